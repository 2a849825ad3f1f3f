//! Futures that run under a seat, such as an async factory.
//!
//! Such a seat belongs to no thread. But while a thread polls the future, whatever it does is that
//! future's doing, which is how one is seen to wait for itself. The exception is a waker that it sets
//! off, which may run another task: that one can await the seat, though it cannot block for it.

use super::PermitId;
use crate::engine::waker_depth;
use crate::sync::per_thread;
use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::{Pin, pin};

per_thread! {
    /// The seats of the futures that this thread is polling now, each with its waker depth.
    static SEATS: RefCell<Vec<(PermitId, u32)>> = RefCell::new(Vec::new());
}

/// Whether a future anywhere on this thread's stack has a seat in the gate.
pub(super) fn includes(gate_id: u64) -> bool {
    depth_of(gate_id).is_some()
}

/// Whether the task that is running has.
pub(super) fn task_includes(gate_id: u64) -> bool {
    depth_of(gate_id).is_some_and(|depth| depth == waker_depth())
}

fn depth_of(gate_id: u64) -> Option<u32> {
    let found = SEATS.try_with(|seats| {
        (seats.borrow().iter()).find_map(|&(seat, depth)| seat.is_seat_in(gate_id).then_some(depth))
    });
    found.ok().flatten()
}

fn during<R>(seat: PermitId, run: impl FnOnce() -> R) -> R {
    struct Pop;
    impl Drop for Pop {
        fn drop(&mut self) {
            SEATS.with(|seats| seats.borrow_mut().pop());
        }
    }
    let pushed = SEATS.try_with(|seats| seats.borrow_mut().push((seat, waker_depth())));
    let _pop = pushed.ok().map(|()| Pop);
    run()
}

/// Awaits `future` as the owner of `seat`. Its destructors count as part of it, and have run by the
/// time this ends or is dropped, so that a cancelled one cannot overlap the seat's next holder.
pub async fn poll_inside<F: Future>(seat: PermitId, future: F) -> F::Output {
    struct Inside<'a, F>(PermitId, Pin<&'a mut Option<F>>);
    impl<F> Drop for Inside<'_, F> {
        fn drop(&mut self) {
            during(self.0, || self.1.set(None));
        }
    }
    let future = pin!(Some(future));
    let mut inside = Inside(seat, future);
    poll_fn(|context| {
        let future = inside.1.as_mut().as_pin_mut();
        during(seat, || future.expect("only `drop` takes it").poll(context))
    })
    .await
}
