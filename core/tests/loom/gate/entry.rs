//! Entering, leaving, cancelling and closing.

use super::{Guarded, THREE, TWO, model};
use crate::support::queued;
use gate_core::ErrorKind::{Cancelled, Closed, Deadlock};
use gate_core::{CancelToken, Gate, Group, Permit, Wait};
use loom::future::block_on;
use loom::thread::JoinHandle;
use std::sync::Arc;

fn owned(group: &Group) -> Permit {
    group.enter_owned(Wait::forever()).unwrap()
}

/// A shortcut works only with records that were last used for its gate.
fn prepare_shortcuts(guarded: &Guarded) {
    drop(owned(&guarded.reads));
    drop([guarded.reads.acquire(), guarded.reads.acquire()]);
    assert!(
        guarded.writes.shortcut().enter().is_some()
            && guarded.writes.shortcut().acquire().is_some()
    );
}

#[test]
fn g1_x8_entry_against_release_in_one_group() {
    model(TWO, |guarded| {
        let other = guarded.spawn(|guarded| guarded.write(guarded.writes.enter().unwrap()));
        guarded.write(owned(&guarded.writes));
        other.join().unwrap();
        assert_eq!(guarded.read(()), 2);
    });
}

#[test]
fn g1_x8_a_turn_changes_between_a_thread_and_a_task() {
    model(TWO, |guarded| {
        let task =
            guarded.spawn(|guarded| guarded.read(block_on(guarded.reads.acquire_async()).unwrap()));
        guarded.write(guarded.writes.enter().unwrap());
        task.join().unwrap();
    });
}

#[test]
fn g4_a_leaver_comes_straight_back() {
    model(TWO - 1, |guarded| {
        let inside = guarded.writes.enter().unwrap();
        let other = guarded.spawn(|guarded| guarded.write(guarded.rewrites.enter().unwrap()));
        guarded.write(inside);
        guarded.write(guarded.writes.enter().unwrap());
        other.join().unwrap();
    });
}

#[test]
fn g1_a_try_against_a_change_of_turn() {
    model(TWO, |guarded| {
        let (inside, next) = (guarded.writes.acquire().unwrap(), queued(&guarded.rewrites));
        let trying = guarded.spawn(|guarded| {
            guarded
                .reads
                .try_enter()
                .unwrap()
                .map(|seat| guarded.read(seat))
        });
        guarded.write(inside);
        guarded.write(block_on(next).unwrap());
        let seen = trying.join().unwrap();
        assert!(seen != Some(1) || !guarded.gate.patience().is_zero());
    });
}

#[test]
fn x8_a_writer_follows_both_of_two_leaving_readers() {
    model(THREE, |guarded| {
        let readers = [(); 2].map(|()| {
            let seat = guarded.reads.acquire().unwrap();
            guarded.spawn(|guarded| guarded.read(seat))
        });
        guarded.write(guarded.writes.enter().unwrap());
        assert_eq!(readers.map(|reader| reader.join().unwrap()), [0, 0]);
    });
}

#[test]
fn g5_one_release_admits_two_parked_threads_of_different_groups() {
    model(THREE, |guarded| {
        let inside = guarded.writes.enter().unwrap();
        let reader = guarded.spawn(|guarded| guarded.read(guarded.reads.enter().unwrap()));
        let writer = guarded.spawn(|guarded| guarded.write(guarded.writes.enter().unwrap()));
        guarded.write(inside);
        assert!(reader.join().unwrap() >= 1);
        writer.join().unwrap();
    });
}

#[test]
fn g5_both_seats_of_a_group_are_filled() {
    model(THREE, |guarded| {
        let inside = guarded.writes.enter().unwrap();
        let readers = [(); 2].map(|()| guarded.spawn(|guarded| guarded.reads.acquire().unwrap()));
        guarded.write(inside);
        drop(readers.map(|reader| reader.join().unwrap()));
    });
}

#[test]
fn x3_a_dropped_future_against_its_grant() {
    model(TWO, |guarded| {
        let inside = guarded.writes.acquire().unwrap();
        let (first, second) = (queued(&guarded.writes), queued(&guarded.rewrites));
        let leaver = guarded.spawn(|guarded| guarded.write(inside));
        drop(first);
        assert_eq!(guarded.write(block_on(second).unwrap()), 2);
        leaver.join().unwrap();
    });
}

#[test]
fn x3_a_dropped_future_unblocks_a_thread_behind_it() {
    model(TWO, |guarded| {
        let _inside = guarded.reads.acquire().unwrap();
        let writer = queued(&guarded.writes);
        let reader = guarded.spawn(|guarded| guarded.read(guarded.reads.enter().unwrap()));
        drop(writer);
        reader.join().unwrap();
    });
}

/// Whether the wait got its seat, and was not cancelled.
fn write_unless_cancelled(guarded: &Arc<Guarded>, token: &CancelToken) -> JoinHandle<bool> {
    let token = token.clone();
    guarded.spawn(move |guarded| {
        let seat = guarded.writes.enter_with(Wait::forever().cancel_on(&token));
        let refused = |error: &gate_core::Error| assert_eq!(error.kind(), Cancelled);
        seat.inspect_err(refused)
            .map(|seat| guarded.write(seat))
            .is_ok()
    })
}

#[test]
fn x3_a_token_always_ends_the_wait() {
    model(TWO, |guarded| {
        let (_inside, token) = (guarded.writes.enter().unwrap(), CancelToken::new());
        let waiter = write_unless_cancelled(guarded, &token);
        token.cancel();
        assert!(!waiter.join().unwrap());
    });
}

#[test]
fn x3_a_token_against_a_grant() {
    model(TWO, |guarded| {
        let (inside, token) = (guarded.writes.enter().unwrap(), CancelToken::new());
        let waiter = write_unless_cancelled(guarded, &token);
        token.cancel();
        guarded.write(inside);
        let entered = waiter.join().unwrap();
        assert_eq!(guarded.read(()), 1 + u32::from(entered));
    });
}

#[test]
fn x3_a_cancelled_thread_passes_its_turn_on() {
    model(THREE, |guarded| {
        let (inside, token) = (guarded.writes.enter().unwrap(), CancelToken::new());
        let waiter = write_unless_cancelled(guarded, &token);
        let next = guarded.spawn(|guarded| guarded.write(guarded.writes.enter().unwrap()));
        token.cancel();
        guarded.write(inside);
        waiter.join().unwrap();
        next.join().unwrap();
    });
}

#[test]
fn g9_close_against_a_thread_and_a_task_that_are_joining_the_queue() {
    model(THREE, |guarded| {
        let _inside = guarded.writes.enter().unwrap();
        let thread = guarded.spawn(|guarded| guarded.writes.acquire());
        let task = guarded.spawn(|guarded| block_on(guarded.reads.acquire_async()));
        guarded.gate.close();
        for waiter in [thread, task] {
            assert_eq!(waiter.join().unwrap().unwrap_err().kind(), Closed);
        }
    });
}

#[test]
fn g9_close_against_a_grant_and_a_cancel() {
    model(THREE, |guarded| {
        let inside = guarded.writes.acquire().unwrap();
        let (first, second) = (queued(&guarded.writes), queued(&guarded.writes));
        let leaver = guarded.spawn(|guarded| guarded.write(inside));
        let closer = guarded.spawn(|guarded| guarded.gate.close());
        drop(first);
        match block_on(second) {
            Ok(seat) => assert_eq!(guarded.write(seat), 2),
            Err(error) => assert_eq!(error.kind(), Closed),
        }
        leaver.join().unwrap();
        closer.join().unwrap();
    });
}

#[test]
fn g6_two_releases_by_id_against_reuse_of_the_record() {
    fn race(guarded: &Arc<Guarded>, first: Permit) {
        let id = first.into_id();
        let other = guarded.spawn(move |_| id.release().is_ok());
        let released_here = id.release().is_ok();
        let next = [owned(&guarded.reads), guarded.reads.acquire().unwrap()];
        assert_ne!(other.join().unwrap(), released_here);
        assert!(next.iter().all(|permit| permit.id().is_held()));
        assert_eq!(guarded.gate.snapshot().inside, 2);
    }
    model(TWO, |guarded| {
        race(guarded, guarded.reads.acquire().unwrap())
    });
    model(TWO, |guarded| race(guarded, owned(&guarded.reads)));
}

#[test]
fn g7_a_nested_scope_ends_on_another_thread_as_the_outer_does() {
    model(TWO, |guarded| {
        let outer = guarded.nests.enter().unwrap();
        let inner = owned(&guarded.nests);
        let other = guarded.spawn(|guarded| guarded.read(inner));
        guarded.read(outer);
        match guarded.writes.enter() {
            Ok(seat) => assert_eq!(guarded.write(seat), 1),
            Err(error) => assert_eq!(error.kind(), Deadlock),
        }
        other.join().unwrap();
    });
}

#[test]
fn g7_nesting_against_the_end_of_the_outer_scope() {
    model(TWO - 1, |guarded| {
        let outer = owned(&guarded.nests);
        let other = guarded.spawn(|guarded| {
            drop(outer);
            guarded.write(guarded.writes.enter().unwrap())
        });
        guarded.write(guarded.nests.enter().unwrap());
        other.join().unwrap();
    });
}

#[test]
fn g7_a_task_reenters_as_its_permit_is_released() {
    model(TWO - 1, |guarded| {
        let id = guarded.nests.acquire().unwrap().into_id();
        let other = guarded.spawn(move |guarded| {
            id.release().unwrap();
            // This takes the same record.
            guarded.write(guarded.writes.acquire().unwrap())
        });
        if let Some(inner) = guarded.nests.reenter(id).unwrap() {
            guarded.write(inner);
        }
        other.join().unwrap();
    });
}

#[test]
fn a_shortcut_against_entry_in_another_group() {
    model(TWO, |guarded| {
        prepare_shortcuts(guarded);
        let other = guarded.spawn(|guarded| guarded.write(guarded.rewrites.enter().unwrap()));
        let shortcut = guarded.writes.shortcut();
        let entered = shortcut.enter().map(|seat| guarded.write(seat));
        let acquired = shortcut.acquire().map(|seat| guarded.write(seat));
        other.join().unwrap();
        assert_eq!(
            guarded.read(()) as usize,
            1 + entered.iter().chain(&acquired).count()
        );
    });
}

#[test]
fn a_shortcut_against_a_release_that_hands_the_seat_on() {
    model(TWO, |guarded| {
        prepare_shortcuts(guarded);
        let inside = guarded.writes.acquire().unwrap();
        let next = queued(&guarded.writes);
        let leaver = guarded.spawn(|guarded| guarded.write(inside));
        let shortcut = guarded.writes.shortcut();
        assert!(shortcut.acquire().is_none());
        // A blocking caller may go first, but only while the queue is patient.
        if let Some(seat) = shortcut.enter() {
            assert!(!guarded.gate.patience().is_zero());
            guarded.write(seat);
        }
        leaver.join().unwrap();
        drop(next);
    });
}

#[test]
fn g9_a_shortcut_against_the_freeing_of_its_gate() {
    model(TWO, |guarded| {
        let group = Gate::new().group("freed").unwrap();
        let (shortcut, inside) = (group.shortcut(), owned(&group));
        let other = guarded.spawn(move |_| drop((group, inside)));
        drop(shortcut.enter());
        other.join().unwrap();
        assert!(shortcut.enter().is_some());
    });
}
