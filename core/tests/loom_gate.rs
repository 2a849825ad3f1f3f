//! loom models of the waiting engine and the gate.
//!
//! Time stands still under loom, so a patience of zero is strict and any other lasts for ever. A
//! lost wake-up shows as loom's "deadlock", and a missing ordering as a race on a `Room`.
#![cfg(gate_loom)]

mod loom_support;

use gate_core::ErrorKind::{Cancelled, Closed, Deadlock};
use gate_core::{Acquire, CancelToken, Gate, GateOptions, Group, GroupOptions, Permit, Wait};
use loom::cell::UnsafeCell;
use loom::future::block_on;
use loom::thread::JoinHandle;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Waker};
use std::time::Duration;

/// A gate, and the data that it guards.
struct Room {
    gate: Gate,
    writes: Group,
    /// A second group of one.
    rewrites: Group,
    /// Two at a time.
    reads: Group,
    nests: Group,
    data: UnsafeCell<u32>,
}

// SAFETY: loom fails the model if accesses to the cell race.
unsafe impl Sync for Room {}

impl Room {
    fn new(patience: Duration) -> Arc<Self> {
        let gate = Gate::with_options(GateOptions::new().patience(patience)).unwrap();
        let group = |name, limit| {
            let options = GroupOptions::new().limit(limit);
            gate.group_with(name, options.reentrant(name == "nests"))
        };
        Arc::new(Self {
            writes: group("writes", 1).unwrap(),
            rewrites: group("rewrites", 1).unwrap(),
            reads: group("reads", 2).unwrap(),
            nests: group("nests", 1).unwrap(),
            data: UnsafeCell::new(0),
            gate,
        })
    }

    /// Changes the data, and then gives up `seat`.
    fn write<S>(&self, _seat: S) -> u32 {
        // SAFETY: loom checks that nobody else is using the cell.
        self.data.with_mut(|data| unsafe {
            *data += 1;
            *data
        })
    }

    fn read<S>(&self, _seat: S) -> u32 {
        // SAFETY: loom checks that nobody is writing the cell.
        self.data.with(|data| unsafe { *data })
    }

    fn spawn<R: 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> R + 'static,
    ) -> JoinHandle<R> {
        let room = self.clone();
        loom_support::spawn(move || work(&room))
    }

    #[track_caller]
    fn assert_empty(&self) {
        let snapshot = self.gate.snapshot();
        assert_eq!((snapshot.inside, snapshot.waiting), (0, 0));
    }
}

/// Checks `scenario` with each kind of patience.
fn model(preemptions: usize, scenario: fn(&Arc<Room>)) {
    for seconds in [0, 1] {
        loom_support::model(preemptions, move || {
            let room = Room::new(Duration::from_secs(seconds));
            // The first use of a loom static would order the threads, so it is made here.
            drop(room.writes.acquire());
            scenario(&room);
            room.assert_empty();
        });
    }
}

/// Bounds for models of two threads and of three.
const TWO: usize = 4;
const THREE: usize = 2;

fn queued(group: &Group) -> Acquire {
    let mut request = group.acquire_async();
    let polled = Pin::new(&mut request).poll(&mut Context::from_waker(Waker::noop()));
    assert!(polled.is_pending());
    request
}

fn owned(group: &Group) -> Permit {
    group.enter_owned(Wait::forever()).unwrap()
}

/// A shortcut works only with records that were last used for its gate.
fn prepare_shortcuts(room: &Room) {
    drop(owned(&room.reads));
    drop([room.reads.acquire(), room.reads.acquire()]);
    assert!(room.writes.shortcut().enter().is_some() && room.writes.shortcut().acquire().is_some());
}

#[test]
fn g1_x8_entry_against_release_in_one_group() {
    model(TWO, |room| {
        let other = room.spawn(|room| room.write(room.writes.enter().unwrap()));
        room.write(owned(&room.writes));
        other.join().unwrap();
        assert_eq!(room.read(()), 2);
    });
}

#[test]
fn g1_x8_a_turn_changes_between_a_thread_and_a_task() {
    model(TWO, |room| {
        let task = room.spawn(|room| room.read(block_on(room.reads.acquire_async()).unwrap()));
        room.write(room.writes.enter().unwrap());
        task.join().unwrap();
    });
}

#[test]
fn g4_a_leaver_comes_straight_back() {
    model(TWO - 1, |room| {
        let inside = room.writes.enter().unwrap();
        let other = room.spawn(|room| room.write(room.rewrites.enter().unwrap()));
        room.write(inside);
        room.write(room.writes.enter().unwrap());
        other.join().unwrap();
    });
}

#[test]
fn g1_a_try_against_a_change_of_turn() {
    model(TWO, |room| {
        let (inside, next) = (room.writes.acquire().unwrap(), queued(&room.rewrites));
        let trying = room.spawn(|room| room.reads.try_enter().unwrap().map(|seat| room.read(seat)));
        room.write(inside);
        room.write(block_on(next).unwrap());
        let seen = trying.join().unwrap();
        assert!(seen != Some(1) || !room.gate.patience().is_zero());
    });
}

#[test]
fn x8_a_writer_follows_both_of_two_leaving_readers() {
    model(THREE, |room| {
        let readers = [(); 2].map(|()| {
            let seat = room.reads.acquire().unwrap();
            room.spawn(|room| room.read(seat))
        });
        room.write(room.writes.enter().unwrap());
        assert_eq!(readers.map(|reader| reader.join().unwrap()), [0, 0]);
    });
}

#[test]
fn g5_one_release_serves_two_sleepers_of_different_groups() {
    model(THREE, |room| {
        let inside = room.writes.enter().unwrap();
        let reader = room.spawn(|room| room.read(room.reads.enter().unwrap()));
        let writer = room.spawn(|room| room.write(room.writes.enter().unwrap()));
        room.write(inside);
        assert!(reader.join().unwrap() >= 1);
        writer.join().unwrap();
    });
}

#[test]
fn g5_both_seats_of_a_group_are_filled() {
    model(THREE, |room| {
        let inside = room.writes.enter().unwrap();
        let readers = [(); 2].map(|()| room.spawn(|room| room.reads.acquire().unwrap()));
        room.write(inside);
        drop(readers.map(|reader| reader.join().unwrap()));
    });
}

#[test]
fn x3_a_dropped_future_against_its_grant() {
    model(TWO, |room| {
        let inside = room.writes.acquire().unwrap();
        let (first, second) = (queued(&room.writes), queued(&room.rewrites));
        let leaver = room.spawn(|room| room.write(inside));
        drop(first);
        assert_eq!(room.write(block_on(second).unwrap()), 2);
        leaver.join().unwrap();
    });
}

#[test]
fn x3_a_dropped_future_unblocks_a_thread_behind_it() {
    model(TWO, |room| {
        let _inside = room.reads.acquire().unwrap();
        let writer = queued(&room.writes);
        let reader = room.spawn(|room| room.read(room.reads.enter().unwrap()));
        drop(writer);
        reader.join().unwrap();
    });
}

/// Whether the wait got its seat, and was not cancelled.
fn write_unless_cancelled(room: &Arc<Room>, token: &CancelToken) -> JoinHandle<bool> {
    let token = token.clone();
    room.spawn(move |room| {
        let seat = room.writes.enter_with(Wait::forever().cancel_on(&token));
        let refused = |error: &gate_core::Error| assert_eq!(error.kind(), Cancelled);
        seat.inspect_err(refused)
            .map(|seat| room.write(seat))
            .is_ok()
    })
}

#[test]
fn x3_a_token_always_ends_the_wait() {
    model(TWO, |room| {
        let (_inside, token) = (room.writes.enter().unwrap(), CancelToken::new());
        let waiter = write_unless_cancelled(room, &token);
        token.cancel();
        assert!(!waiter.join().unwrap());
    });
}

#[test]
fn x3_a_token_against_a_grant() {
    model(TWO, |room| {
        let (inside, token) = (room.writes.enter().unwrap(), CancelToken::new());
        let waiter = write_unless_cancelled(room, &token);
        token.cancel();
        room.write(inside);
        let entered = waiter.join().unwrap();
        assert_eq!(room.read(()), 1 + u32::from(entered));
    });
}

#[test]
fn x3_a_cancelled_thread_passes_its_turn_on() {
    model(THREE, |room| {
        let (inside, token) = (room.writes.enter().unwrap(), CancelToken::new());
        let waiter = write_unless_cancelled(room, &token);
        let next = room.spawn(|room| room.write(room.writes.enter().unwrap()));
        token.cancel();
        room.write(inside);
        waiter.join().unwrap();
        next.join().unwrap();
    });
}

#[test]
fn g9_close_against_a_thread_and_a_task_that_are_joining_the_queue() {
    model(THREE, |room| {
        let _inside = room.writes.enter().unwrap();
        let thread = room.spawn(|room| room.writes.acquire());
        let task = room.spawn(|room| block_on(room.reads.acquire_async()));
        room.gate.close();
        for waiter in [thread, task] {
            assert_eq!(waiter.join().unwrap().unwrap_err().kind(), Closed);
        }
    });
}

#[test]
fn g9_close_against_a_grant_and_a_cancel() {
    model(THREE, |room| {
        let inside = room.writes.acquire().unwrap();
        let (first, second) = (queued(&room.writes), queued(&room.writes));
        let leaver = room.spawn(|room| room.write(inside));
        let closer = room.spawn(|room| room.gate.close());
        drop(first);
        match block_on(second) {
            Ok(seat) => assert_eq!(room.write(seat), 2),
            Err(error) => assert_eq!(error.kind(), Closed),
        }
        leaver.join().unwrap();
        closer.join().unwrap();
    });
}

#[test]
fn g6_two_releases_by_id_against_reuse_of_the_record() {
    fn race(room: &Arc<Room>, first: Permit) {
        let id = first.into_id();
        let other = room.spawn(move |_| id.release().is_ok());
        let released_here = id.release().is_ok();
        let next = [owned(&room.reads), room.reads.acquire().unwrap()];
        assert_ne!(other.join().unwrap(), released_here);
        assert!(next.iter().all(|permit| permit.id().is_held()));
        assert_eq!(room.gate.snapshot().inside, 2);
    }
    model(TWO, |room| race(room, room.reads.acquire().unwrap()));
    model(TWO, |room| race(room, owned(&room.reads)));
}

#[test]
fn g7_a_nested_scope_ends_on_another_thread_as_the_outer_does() {
    model(TWO, |room| {
        let outer = room.nests.enter().unwrap();
        let inner = owned(&room.nests);
        let other = room.spawn(|room| room.read(inner));
        room.read(outer);
        match room.writes.enter() {
            Ok(seat) => assert_eq!(room.write(seat), 1),
            Err(error) => assert_eq!(error.kind(), Deadlock),
        }
        other.join().unwrap();
    });
}

#[test]
fn g7_nesting_against_the_end_of_the_outer_scope() {
    model(TWO - 1, |room| {
        let outer = owned(&room.nests);
        let other = room.spawn(|room| {
            drop(outer);
            room.write(room.writes.enter().unwrap())
        });
        room.write(room.nests.enter().unwrap());
        other.join().unwrap();
    });
}

#[test]
fn g7_a_task_reenters_as_its_permit_is_released() {
    model(TWO - 1, |room| {
        let id = room.nests.acquire().unwrap().into_id();
        let other = room.spawn(move |room| {
            id.release().unwrap();
            // This takes the same record.
            room.write(room.writes.acquire().unwrap())
        });
        if let Some(inner) = room.nests.reenter(id).unwrap() {
            room.write(inner);
        }
        other.join().unwrap();
    });
}

#[test]
fn a_shortcut_against_entry_in_another_group() {
    model(TWO, |room| {
        prepare_shortcuts(room);
        let other = room.spawn(|room| room.write(room.rewrites.enter().unwrap()));
        let shortcut = room.writes.shortcut();
        let entered = shortcut.enter().map(|seat| room.write(seat));
        let acquired = shortcut.acquire().map(|seat| room.write(seat));
        other.join().unwrap();
        assert_eq!(
            room.read(()) as usize,
            1 + entered.iter().chain(&acquired).count()
        );
    });
}

#[test]
fn a_shortcut_against_a_release_that_hands_the_seat_on() {
    model(TWO, |room| {
        prepare_shortcuts(room);
        let inside = room.writes.acquire().unwrap();
        let next = queued(&room.writes);
        let leaver = room.spawn(|room| room.write(inside));
        let shortcut = room.writes.shortcut();
        assert!(shortcut.acquire().is_none());
        // A blocking caller may go first, but only while the queue is patient.
        if let Some(seat) = shortcut.enter() {
            assert!(!room.gate.patience().is_zero());
            room.write(seat);
        }
        leaver.join().unwrap();
        drop(next);
    });
}

#[test]
fn g9_a_shortcut_against_the_freeing_of_its_gate() {
    model(TWO, |room| {
        let group = Gate::new().group("doomed").unwrap();
        let (shortcut, inside) = (group.shortcut(), owned(&group));
        let other = room.spawn(move |_| drop((group, inside)));
        drop(shortcut.enter());
        other.join().unwrap();
        assert!(shortcut.enter().is_some());
    });
}
