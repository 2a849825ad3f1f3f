//! Threads do everything at once to shared handles; every callback must still end exactly once.

use crate::support::*;
use gate_core::{Handle, Registry};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread;

const THREADS: u64 = 6;
const STEPS: usize = 20_000;

/// How often one value or callback was called, and dropped.
#[derive(Default)]
struct Counter {
    calls: AtomicUsize,
    drops: AtomicUsize,
}

#[derive(Default)]
struct Context(Arc<Counter>);

impl Context {
    fn call(&self) {
        self.0.calls.fetch_add(1, Relaxed);
    }

    fn is_untouched(&self) -> bool {
        (self.0.calls.load(Relaxed), self.0.drops.load(Relaxed)) == (0, 0)
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        self.0.drops.fetch_add(1, Relaxed);
    }
}

/// Each counter, with the number of calls that it must end on.
type DropCounts = Vec<(Arc<Counter>, usize)>;

fn fresh(drop_counts: &mut DropCounts) -> Handle<Context> {
    let value = Context::default();
    drop_counts.push((value.0.clone(), 1));
    let handle = Handle::new(value);
    handle.on_finalize(|value| value.call()).unwrap();
    handle
}

fn churn(seed: u64, slots: &[Mutex<Handle<Context>>], everyone: &Registry<Context>) -> DropCounts {
    let (mut random, mut drop_counts) = (fastrand::Rng::with_seed(seed), DropCounts::new());
    // Only this thread adds to it, so it knows which callbacks are owed.
    let (mine, mut kept) = (Registry::new(), Vec::new());
    for _ in 0..STEPS {
        let place = &slots[random.usize(..slots.len())];
        let handle = place.lock().unwrap().clone();
        let context = Context::default();
        let counter = context.0.clone();
        let mut calls = false;
        match random.u8(..10) {
            0 | 1 => *place.lock().unwrap() = fresh(&mut drop_counts),
            2 => handle.close().unwrap(),
            3 => calls = handle.on_finalize(move |_| context.call()).is_ok(),
            4 if !mine.contains(&handle) => {
                calls = mine.add_with(&handle, move |_| context.call()).is_ok();
            }
            5 => kept.extend(handle.weak().upgrade().and_then(|it| it.lease_owned().ok())),
            6 => drop(handle.pin().map(|it| Handle::<Context>::unpin(it).unwrap())),
            7 => _ = everyone.add(&handle),
            8 => _ = everyone.remove(&handle),
            _ => (everyone.broadcast(|value| assert!(value.is_untouched()))).unwrap(),
        }
        drop_counts.push((counter, calls.into()));
        assert!(kept.iter().all(|lease| lease.is_untouched()));
        if kept.len() > 3 {
            kept.clear();
        }
    }
    // Dropping `mine` would cancel what is still owed.
    while let Some(lease) = mine.iter().next() {
        gate_core::OwnedLease::handle(&lease).close().unwrap();
    }
    wait_until(|| mine.is_empty());
    drop_counts
}

#[test]
fn each_finalizer_callback_and_destructor_runs_exactly_once() {
    let _watchdog = watchdog();
    let (mut drop_counts, everyone) = (DropCounts::new(), Registry::new());
    let slots = [(); 4].map(|()| Mutex::new(fresh(&mut drop_counts)));
    thread::scope(|scope| {
        let (slots, everyone) = (&slots, &everyone);
        let start = |seed| scope.spawn(move || churn(seed, slots, everyone));
        for thread in Vec::from_iter((0..THREADS).map(start)) {
            drop_counts.extend(thread.join().unwrap());
        }
    });
    drop(slots);
    assert!(everyone.is_empty());
    for (counter, calls) in drop_counts {
        let counts = (counter.calls.load(Relaxed), counter.drops.load(Relaxed));
        assert_eq!(counts, (calls, 1));
    }
}
