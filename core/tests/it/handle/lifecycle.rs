//! The rules of `Handle`.

use crate::support::*;
use gate_core::host::{self, Finalizer};
use gate_core::{BoxError, ErrorKind, Failure, Failures, Handle, Lease, OwnedLease};
use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::{Arc, Barrier, mpsc};
use std::thread;

fn failing(message: &'static str) -> Handle<()> {
    let handle = Handle::new(());
    handle.on_finalize(move |_| Err(message)).unwrap();
    handle
}

#[test]
fn h1_ids_are_shared_by_references_and_never_reused() {
    let ids: HashSet<_> = (0..10_000).map(|_| Handle::new(()).id()).collect();
    assert_eq!(ids.len(), 10_000);
    assert!(!ids.contains(&0));

    let handle = Handle::new(1);
    assert_eq!([handle.clone().id(), handle.weak().id()], [handle.id(); 2]);
    assert_eq!(handle, handle.clone());
    assert_ne!(handle, Handle::new(1));
}

#[test]
fn h1_each_finalizer_is_given_the_value() {
    let (report, reported) = mpsc::channel();
    let handle = Handle::new(vec![1]);
    (handle.on_finalize(move |value| report.send(value.clone()))).unwrap();
    handle.on_finalize(|value| value.push(2)).unwrap();
    handle.close().unwrap();
    assert_eq!(reported.try_recv(), Ok(vec![1, 2]));
}

#[test]
fn h2_leases_hold_finalization_off_even_when_every_reference_is_gone() {
    let log = Log::default();
    let handle = Handle::new((7, log.on_drop("dropped")));
    handle.on_finalize(log.finalizer("finalized")).unwrap();
    let (borrowed, owned) = (handle.lease().unwrap(), handle.lease_owned().unwrap());
    handle.close().unwrap();
    assert_eq!(borrowed.0, 7);
    drop(borrowed);
    drop(handle);
    assert_eq!((owned.0, log.take().as_str()), (7, ""));
    drop(owned);
    assert_eq!(log.take(), "finalized dropped");
}

#[test]
fn h2_a_closed_handle_refuses_by_name_with_or_without_a_lease_out() {
    for leased in [false, true] {
        let (log, handle) = (Log::default(), Handle::new(()));
        let lease = leased.then(|| handle.lease());
        handle.close().unwrap();
        for error in [
            handle.lease().unwrap_err(),
            handle.lease_owned().unwrap_err(),
            handle.pin().unwrap_err(),
            handle.on_finalize(log.finalizer("late")).unwrap_err(),
        ] {
            assert_eq!(error.kind(), ErrorKind::Closed);
            assert!((error.message()).starts_with(&format!("handle {} is closed", handle.id())));
        }
        drop(lease);
        assert_eq!(log.take(), "");
    }
}

#[test]
fn h3_finalizers_run_once_newest_first_and_then_the_value_goes() {
    let log = Log::default();
    let handle = Handle::new(log.on_drop("dropped"));
    for name in ["a", "b", "c"] {
        handle.on_finalize(log.finalizer(name)).unwrap();
    }
    drop(handle.lease());
    assert_eq!(log.take(), "");
    let weak = handle.weak();
    handle.close().unwrap();
    assert_eq!(log.take(), "c b a dropped");
    handle.close().unwrap();
    drop((handle, weak));
    assert_eq!(log.take(), "");
}

#[test]
fn h3_close_does_not_wait_and_the_last_thread_finalizes() {
    let _watchdog = watchdog();
    let (report, reported) = mpsc::channel();
    let handle = Handle::new(());
    (handle.on_finalize(move |_| report.send(thread::current().id()))).unwrap();
    let lease = handle.lease_owned().unwrap();
    handle.close().unwrap();
    let user = thread::spawn(move || drop(lease));
    assert_eq!(reported.recv(), Ok(user.thread().id()));
}

#[test]
fn h3_close_does_not_wait_for_a_finalization_under_way() {
    let _watchdog = watchdog();
    let (handle, meet) = (Handle::new(()), Arc::new(Barrier::new(2)));
    let inside = meet.clone();
    let pause = move |_: &mut ()| (0..2).for_each(|_| _ = inside.wait());
    handle.on_finalize(pause).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| handle.close().unwrap());
        meet.wait();
        assert!(handle.close().is_ok());
        meet.wait();
    });
}

#[test]
fn h3_errors_and_panics_stop_nothing_and_are_all_reported() {
    let log = Log::default();
    let handle = Handle::new(OnDrop::new(|| explode("destructor")));
    handle.on_finalize(log.finalizer("oldest")).unwrap();
    handle.on_finalize(|_| explode("second")).unwrap();
    handle.on_finalize(|_| Err("first")).unwrap();
    let expected = ["first", "panicked: second", "panicked: destructor"];
    assert_eq!(messages(handle.close()), expected);
    assert_eq!(log.take(), "oldest");
}

#[test]
fn h3_an_error_object_comes_back_as_it_was() {
    let handle = Handle::new(());
    let fail = |_: &mut ()| Err(std::io::Error::from_raw_os_error(28));
    handle.on_finalize(fail).unwrap();
    let Some(Failure::Error(error)) = handle.close().unwrap_err().into_iter().next() else {
        panic!("expected an error");
    };
    let error = error.downcast::<std::io::Error>().unwrap();
    assert_eq!(error.raw_os_error(), Some(28));
}

#[test]
fn h3_failures_reach_whichever_call_finalized() {
    let handle = failing("lease");
    let lease = handle.lease().unwrap();
    handle.close().unwrap();
    assert_eq!(messages(Lease::release(lease)), ["lease"]);

    let lease = failing("closed").lease_owned().unwrap();
    OwnedLease::handle(&lease).close().unwrap();
    assert_eq!(messages(OwnedLease::release(lease)), ["closed"]);

    let lease = failing("last reference").lease_owned().unwrap();
    assert_eq!(messages(OwnedLease::release(lease)), ["last reference"]);

    let handle = failing("release");
    handle.clone().release().unwrap();
    assert_eq!(messages(handle.release()), ["release"]);
}

#[test]
fn h3_failures_of_a_drop_reach_the_hook_also_while_unwinding() {
    own_process!();
    thread_local!(static HEARD: Log = Log::default());
    Failures::set_unhandled_hook(|failures| {
        HEARD.with(|heard| heard.push(&failures[0]));
        panic!("a faulty hook is contained too");
    });
    drop(failing("handle"));

    let handle = failing("lease");
    let lease = handle.lease();
    handle.close().unwrap();
    drop(lease);

    let unwound = std::panic::catch_unwind(|| {
        let handle = Handle::new(());
        handle.on_finalize(|_| explode("inner")).unwrap();
        explode("outer");
    });
    assert!(unwound.is_err());
    assert_eq!(HEARD.with(Log::take), "handle lease panicked: inner");
}

#[test]
fn h4_the_last_strong_reference_closes() {
    let log = Log::default();
    let handle = Handle::new(log.on_drop("dropped"));
    handle.on_finalize(log.finalizer("finalized")).unwrap();
    let (copy, weak) = (handle.clone(), handle.weak());
    drop(handle);
    assert!(!copy.is_closed());
    drop(copy);
    assert_eq!(log.take(), "finalized dropped");
    assert!(weak.upgrade().is_none());
}

#[test]
fn h4_an_explicit_close_breaks_a_cycle() {
    let log = Log::default();
    let handle = Handle::new(log.on_drop("dropped"));
    let (own, weak) = (handle.clone(), handle.weak());
    handle.on_finalize(move |_| drop(own)).unwrap();
    drop(handle);
    assert_eq!(log.take(), "");
    weak.upgrade().unwrap().close().unwrap();
    assert_eq!(log.take(), "dropped");
}

#[test]
fn h4_a_long_chain_ends_in_order_on_a_small_stack_and_loses_no_failure() {
    const LINKS: usize = 50_000;
    let walk = || {
        let (report, reported) = mpsc::channel();
        let mut head = failing("tail");
        for link in (0..LINKS).rev() {
            let (next, report) = (head, report.clone());
            head = Handle::new(());
            let end_next = move |_: &mut ()| {
                report.send(link).unwrap();
                next.release()
            };
            head.on_finalize(end_next).unwrap();
        }
        assert!(head.release().unwrap_err().to_string().ends_with("tail"));
        assert!(reported.try_iter().eq(0..LINKS));

        let log = Log::default();
        let own = |next: Handle<OnDrop>, _| Handle::new(OnDrop::new(|| drop(next)));
        drop((0..LINKS).fold(Handle::new(log.on_drop("tail")), own));
        assert_eq!(log.take(), "tail");
    };
    let small = thread::Builder::new().stack_size(256 * 1024);
    small.spawn(walk).unwrap().join().unwrap();
}

#[test]
fn h4_a_handle_in_a_thread_local_is_finalized_when_the_thread_ends() {
    thread_local!(static KEPT: RefCell<Option<Handle<OnDrop>>> = const { RefCell::new(None) });
    let log = Log::default();
    let handle = Handle::new(log.on_drop("dropped"));
    thread::spawn(|| KEPT.set(Some(handle))).join().unwrap();
    assert_eq!(log.take(), "dropped");
}

#[test]
fn h5_a_pin_alone_keeps_a_callback_until_it_has_fired() {
    type Callback = Box<dyn Fn() + Send + Sync>;
    let log = Log::default();
    let (inner, logs_drop) = (log.clone(), log.on_drop("freed"));
    let callback: Callback = Box::new(move || (&logs_drop, inner.push("fired")).1);
    let token = Handle::new(callback).pin().unwrap();
    assert_eq!(log.take(), "");
    Handle::<Callback>::unpin(token).unwrap().lease().unwrap()();
    assert_eq!(log.take(), "fired freed");
}

#[test]
fn h5_a_token_is_redeemed_once_and_a_bad_one_costs_nothing() {
    let handle = Handle::new(1_u8);
    let spent = handle.pin().unwrap();
    assert_eq!(Handle::unpin(spent).as_ref(), Ok(&handle));
    let token = handle.pin().unwrap();
    for bad in [spent, 0, 1, u64::MAX, token + 1] {
        let error = Handle::<u8>::unpin(bad).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidHandle);
    }
    let wrong_type = Handle::<i8>::unpin(token).unwrap_err();
    assert_eq!(wrong_type.kind(), ErrorKind::InvalidHandle);
    assert_eq!(Handle::unpin(token), Ok(handle));
}

#[test]
fn h5_a_pin_does_not_prevent_close() {
    let log = Log::default();
    let handle = Handle::new(log.on_drop("dropped"));
    let token = handle.pin().unwrap();
    handle.close().unwrap();
    assert_eq!(log.take(), "dropped");
    assert!(Handle::<OnDrop>::unpin(token).unwrap().is_closed());
}

#[test]
fn h6_a_weak_handle_upgrades_until_the_close() {
    let handle = Handle::new(5);
    let weak = handle.weak();
    assert_eq!(weak.clone().upgrade().as_ref(), Some(&handle));
    let _lease = handle.lease().unwrap();
    handle.close().unwrap();
    assert_eq!((weak.upgrade(), handle.weak().upgrade()), (None, None));
}

/// Makes, uses and closes another handle, and tries everything on `closed`.
fn call_back_in(closed: &Handle<Option<OnDrop>>) {
    let other = Handle::new(());
    other.on_finalize(|_| ()).unwrap();
    Handle::<()>::unpin(other.pin().unwrap()).unwrap();
    other.close().unwrap();
    assert!(closed.lease().is_err() && closed.on_finalize(|_| ()).is_err());
    closed.close().unwrap();
}

#[test]
fn x1_finalizers_and_destructors_may_call_back_in() {
    let _watchdog = watchdog();
    let (log, handle) = (Log::default(), Handle::new(None));
    let reentrant = || {
        let (log, handle) = (log.clone(), handle.clone());
        OnDrop::new(move || {
            call_back_in(&handle);
            log.push("ok");
        })
    };
    let (in_finalizer, as_value, refused) = (reentrant(), reentrant(), reentrant());
    handle.on_finalize(|_| drop(in_finalizer)).unwrap();
    handle.on_finalize(|value| *value = Some(as_value)).unwrap();
    handle.close().unwrap();
    handle.on_finalize(|_| drop(refused)).unwrap_err();
    assert_eq!(log.take(), "ok ok ok");
}

#[test]
fn x6_a_child_runs_only_its_own_finalizers() {
    own_process!();
    let log = Log::default();
    let handle = Handle::new(log.on_drop("dropped"));
    handle.on_finalize(log.finalizer("parent")).unwrap();
    let token = handle.pin().unwrap();
    in_forked_child(|| {
        let handle = Handle::<OnDrop>::unpin(token).unwrap();
        handle.on_finalize(log.finalizer("child")).unwrap();
        handle.close().unwrap();
        assert_eq!(log.take(), "child dropped");
    });
    Handle::<OnDrop>::unpin(token).unwrap().close().unwrap();
    assert_eq!(log.take(), "parent dropped");
}

#[test]
fn a_collector_sees_the_value_and_finalizers_until_finalization() {
    struct Named(&'static str);

    impl Finalizer<&'static str> for Named {
        fn finalize(self: Box<Self>, value: &mut &'static str) -> Result<(), BoxError> {
            Err(format!("{} {value}", self.0).into())
        }
    }

    let (log, handle) = (Log::default(), Handle::new("value"));
    host::add_finalizer(&handle, Named("flush")).unwrap();
    handle.on_finalize(|_| ()).unwrap();
    let seen = || {
        let note = |name: &str| {
            log.push(name);
            Ok::<(), ()>(())
        };
        let name = |any: &dyn std::any::Any| note(any.downcast_ref().map_or("?", |Named(it)| it));
        host::inspect_handle(&handle, |value| note(value), name).unwrap();
        log.take()
    };
    let lease = handle.lease().unwrap();
    handle.close().unwrap();
    assert_eq!(seen(), "value flush ?");
    assert_eq!(messages(Lease::release(lease)), ["flush value"]);
    assert_eq!(seen(), "");
}
