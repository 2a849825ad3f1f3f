//! Forking at any moment of other threads' use of Once, OnceMap, Property and KeyedLock.

use crate::support::*;
use gate_core::{ErrorKind, KeyedLock, Once, OnceMap, Property, Result};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

#[derive(Default)]
struct Tools {
    once: Once<u8>,
    map: OnceMap<u8, u8>,
    property: Property<Arc<u8>>,
    locks: KeyedLock,
}

impl Tools {
    fn use_each(&self, key: u8) -> [Result<()>; 4] {
        let _subscription = self.property.subscribe(|_| ());
        self.once.reset();
        self.map.reset(&key);
        [
            self.once.get_or_init(|| key).map(drop),
            self.map.get_or_init(&key, || key).map(drop),
            self.property.set(Arc::new(key)),
            self.locks.write(key).map(drop),
        ]
    }
}

#[test]
fn x6_a_child_forked_amid_contention_gets_service_or_forked_and_never_hangs() {
    own_process!();
    let (tools, done) = (Tools::default(), Arc::new(AtomicBool::new(false)));
    let child = || {
        for outcome in (0..2).flat_map(|key| tools.use_each(key)) {
            let kind = outcome.map_err(|error| error.kind());
            assert!(matches!(kind, Ok(()) | Err(ErrorKind::Forked)));
        }
        assert!(Tools::default().use_each(0).iter().all(Result::is_ok));
    };
    on_threads(4, |number| {
        if number == 0 {
            let done = done.clone();
            let _stop = OnDrop::new(move || done.store(true, SeqCst));
            (0..500).for_each(|_| in_forked_child(child));
        }
        while !done.load(SeqCst) {
            assert!(tools.use_each(fastrand::u8(..2)).iter().all(Result::is_ok));
            thread::yield_now();
        }
    });
}
