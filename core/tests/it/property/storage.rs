//! What Property allocates and gives back, on the test's own thread.

use crate::support::*;
use gate_core::Property;

const MANY: u32 = 20_000;

#[test]
fn p2_a_numeric_add_allocates_nothing_even_with_a_subscriber() {
    own_process!();
    let (integer, double) = (Property::new(0), Property::new(0.0));
    let add = || {
        integer.add(1).unwrap();
        double.add(1.0).unwrap();
    };
    assert_allocates_nothing(add);
    let _subscription = integer.subscribe(|_| ());
    assert_allocates_nothing(add);
}

#[test]
fn p4_subscriptions_backlogs_and_cancelled_waits_leave_nothing() {
    own_process!();
    let property = Property::new(0);
    assert_leaves_nothing(|| {
        queue_and_cancel(MANY, || property.wait_changed_async(0));
        drop(Vec::from_iter(
            (0..MANY).map(|_| property.subscribe(|_| ())),
        ));
        let same = property.clone();
        let _floods = property.subscribe(move |&value| {
            if value == 1 {
                (0..MANY).for_each(|_| same.set(2).unwrap());
            }
        });
        property.set(1).unwrap();
    });
}
