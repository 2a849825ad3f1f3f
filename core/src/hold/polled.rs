//! Callbacks and futures that run under a seat, such as an async factory or a switch hook.
//!
//! Such a seat belongs to no thread. But while a thread runs the callback or polls the future, every
//! request that it makes comes from that code, which is how the code is seen to wait for itself. The
//! exception is a waker that the code sets off, which may run another task. That task can await the
//! seat, though it cannot block for it.

use super::{HoldSnapshot, PermitId};
use crate::engine::waker_depth;
use crate::sync::per_thread;
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::{Pin, pin};

per_thread! {
    /// The seats of the code that this thread is running now, each with its waker depth.
    static SEATS: RefCell<Vec<(HoldSnapshot, u32)>> = RefCell::new(Vec::new());
}

/// Whether code anywhere on this thread's stack runs under a seat in the gate.
pub fn thread_is_inside(gate_id: u64) -> bool {
    depth_of(gate_id).is_some()
}

/// Whether the running task does.
pub fn task_is_inside(gate_id: u64) -> bool {
    depth_of(gate_id).is_some_and(|depth| depth == waker_depth())
}

fn depth_of(gate_id: u64) -> Option<u32> {
    let found = SEATS.try_with(|seats| {
        let is_in_gate = |hold: &HoldSnapshot| hold.gate_id == gate_id && hold.is_held();
        (seats.borrow().iter()).find_map(|(hold, depth)| is_in_gate(hold).then_some(*depth))
    });
    found.ok().flatten()
}

/// The seats that code on this thread's stack runs under.
pub(super) fn holdings() -> Vec<HoldSnapshot> {
    let holds = SEATS.try_with(|seats| seats.borrow().iter().map(|(hold, _)| *hold).collect());
    holds.unwrap_or_default()
}

/// Runs `run` as the owner of `hold`, unless that has ended.
pub fn run_inside<R>(hold: Option<HoldSnapshot>, run: impl FnOnce() -> R) -> R {
    struct Pop;
    impl Drop for Pop {
        fn drop(&mut self) {
            SEATS.with(|seats| seats.borrow_mut().pop());
        }
    }
    let push = |hold| SEATS.try_with(|seats| seats.borrow_mut().push((hold, waker_depth())));
    let _pop = hold.and_then(|hold| push(hold).ok()).map(|()| Pop);
    run()
}

/// Awaits `future` as the owner of `seat`. Its destructors count as part of it, and have run by the
/// time this ends or is dropped, so that a cancelled one cannot overlap the seat's next holder.
pub async fn poll_inside<F: Future>(seat: PermitId, future: F) -> F::Output {
    struct Inside<'a, F>(Option<HoldSnapshot>, Pin<&'a mut Option<F>>);
    impl<F> Drop for Inside<'_, F> {
        fn drop(&mut self) {
            run_inside(self.0, || self.1.set(None));
        }
    }
    let future = pin!(Some(future));
    let mut inside = Inside(seat.snapshot(), future);
    poll_fn(|context| {
        let future = inside.1.as_mut().as_pin_mut();
        run_inside(inside.0, || {
            future.expect("only `drop` takes it").poll(context)
        })
    })
    .await
}
