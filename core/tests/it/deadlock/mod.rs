//! Deadlock detection. Its delay is process-wide, so each test has its own process.

mod cycles;
mod false_alarms;
mod graphs;
mod own_thread;
mod settings;
mod switch_and_idle;
mod weights;

use crate::support::*;
use gate_core::ErrorKind::{self, Deadlock};
use gate_core::{Group, Permit, Result, Wait};
use std::sync::Barrier;
use std::thread;

type Ask<'a> = &'a (dyn Fn(Wait<'_>) -> Result<Permit> + Sync);

/// Two threads each hold one thing and ask for another. Gives what each request came to.
fn in_a_cycle(sides: [(Ask<'_>, Ask<'_>); 2]) -> [Option<ErrorKind>; 2] {
    cross(sides, |_, _| ())
}

/// As [`in_a_cycle`], but takes `way_out` after both have had time to look for a cycle and found none.
fn crossed(sides: [(Ask<'_>, Ask<'_>); 2], way_out: impl FnOnce()) -> [Option<ErrorKind>; 2] {
    cross(sides, |slices, has_ended| {
        slices
            .iter()
            .for_each(|it| it.wait_for_a_whole_one(has_ended));
        way_out();
    })
}

fn cross(
    sides: [(Ask<'_>, Ask<'_>); 2],
    meanwhile: impl FnOnce(&[Slices], &dyn Fn() -> bool),
) -> [Option<ErrorKind>; 2] {
    let (both_hold, slices) = (Barrier::new(2), [Slices::default(), Slices::default()]);
    let run = |side: usize| {
        let (hold, want) = sides[side];
        let _held = hold(Wait::forever()).unwrap();
        both_hold.wait();
        let wanted = want(Wait::forever().through(&slices[side]));
        wanted.err().map(|error| error.kind())
    };
    thread::scope(|scope| {
        let threads = [0, 1].map(|side| scope.spawn(move || run(side)));
        meanwhile(&slices, &|| {
            threads.iter().any(|thread| thread.is_finished())
        });
        threads.map(|thread| thread.join().unwrap())
    })
}

fn scoped(group: &Group, weight: usize) -> impl Fn(Wait<'_>) -> Result<Permit> + use<> {
    let group = weighing(group, weight);
    move |wait| group.enter_owned(wait)
}

fn lone(limit: usize) -> Group {
    new_group(&new_gate(STRICT), "A", limit)
}

#[track_caller]
fn assert_one_deadlock(ends: [Option<ErrorKind>; 2]) {
    assert!(
        ends == [Some(Deadlock), None] || ends == [None, Some(Deadlock)],
        "{ends:?}"
    );
}
