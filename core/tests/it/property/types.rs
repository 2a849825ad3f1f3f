//! The types that a property holds, and what a `Ref` can do.

use gate_core::{ErrorKind, Number, Once, Property, Value};
use std::sync::{Arc, mpsc};

#[test]
fn a_bare_literal_makes_an_i64_or_an_f64() {
    fn doubled<V: Number>(value: V) -> V {
        made(value).add(value).unwrap()
    }
    fn made<V: Value>(value: V) -> Property<V> {
        Property::new(value)
    }
    assert_eq!(Property::new(2).get().pow(40), 1 << 40);
    assert_eq!(
        Property::new(0.25).get().sqrt().to_bits(),
        0.5_f64.to_bits()
    );
    assert_eq!(doubled(1 << 40), 1 << 41);
}

#[test]
fn p2_each_number_has_its_own_range() {
    macro_rules! check {
        ($($type:ty)+) => {$(
            let property = Property::from(<$type>::MIN);
            assert_eq!(property.swap(<$type>::MAX), Ok(<$type>::MIN));
            assert_eq!(property.add(<$type>::MAX).unwrap_err().kind(), ErrorKind::LimitExceeded);
            assert_eq!(property.compare_and_set(&<$type>::MAX, 2 as $type), Ok(true));
            assert_eq!(property.add(3 as $type), Ok(5 as $type));
        )+};
    }
    check!(u64 usize u32 i32 f32);
    let named = Property::named_from("bytes", 0_u64).unwrap();
    assert_eq!(named.name(), Some("bytes"));
}

#[test]
fn p1_a_string_is_read_whole_and_written_as_any_value() {
    let status = Property::new("idle".to_owned());
    let (tell, told) = mpsc::channel();
    let _subscription = status.subscribe(move |status| tell.send(status.clone()).unwrap());
    let before = status.get();
    assert_eq!(status.swap("busy".to_owned()).unwrap(), "idle");
    assert_eq!(status.compare_and_set(&before, String::new()), Ok(false));
    assert_eq!(
        status.compare_and_set(&"busy".to_owned(), "done".to_owned()),
        Ok(true)
    );
    assert_eq!(status.update(|old| format!("{old}!")).unwrap(), "done!");
    assert_eq!(format!("{before} {:>6}", status.get()), "idle  done!");
    assert!(told.try_iter().eq(["busy", "done", "done!"]));
}

#[test]
fn a_clone_of_a_ref_keeps_the_same_value() {
    struct NotClone(u8);
    let once = Once::new();
    let first = once.get_or_init(|| NotClone(7)).unwrap();
    let second = first.clone();
    assert!(std::ptr::eq::<NotClone>(&*first, &*second));
    drop((first, once));
    assert_eq!(second.0, 7);
    assert_eq!(Property::new(Arc::new(7)).get().to_string(), "7");
}
