//! A Once's run as begin, commit and abort, for callers that run the factory themselves.

use crate::fault::{Fault, Result};
use crate::handle::gate_handle_t;
use crate::kinds;
use crate::lease::{LeaseSlot, Stored, gate_view};
use crate::once::{FactoryError, ONCES, Once, after_begin, gate_once_t};
use crate::pointer::{In, Out};
use crate::request::{self, gate_request_t};
use crate::sanitizer::Clock;
use crate::status::{call, gate_status, produce};
use crate::wait::{gate_wait_options, waiting};
use gate_core::host::{Lock, Table, follow_run};
use gate_core::{Begin, PermitId, Run};
use std::ffi::c_void;
use std::sync::Arc;

/// The sole right to run a Once's factory. End it, from any thread, with gate_run_commit,
/// gate_run_fail or gate_run_abort.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct gate_run_t {
    pub id: u64,
}

/// What the caller of gate_once_begin is to do: make the value if `run.id` is not 0; else fail if
/// `failure` is not 0; else use `view`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct gate_begun {
    pub run: gate_run_t,
    /// The value. For a failure, its detail or an empty view.
    pub view: gate_view,
    /// The code of a cached, shared or followed failure, or 0.
    pub failure: i32,
}

/// The end of gate_once_begin_async. What `begun` holds is yours if `status` is GATE_OK.
pub type gate_begun_callback =
    Option<extern "C" fn(context: *mut c_void, status: gate_status, begun: gate_begun)>;

struct OpenRun {
    /// Whoever removes the entry takes this, even while another call still borrows the entry.
    run: Lock<Option<Run<Stored, FactoryError>>>,
    once: Once,
    clock: Clock,
}

/// Each slot's note is the run's seat.
static RUNS: Table<OpenRun, 1> = Table::new(kinds::RUN);

impl gate_run_t {
    fn take(self) -> Result<Run<Stored, FactoryError>> {
        let entry = RUNS.get(self.id)?;
        RUNS.remove(self.id)?;
        entry.clock.release();
        let run = entry.run.lock().take();
        Ok(run.expect("only one call removes an entry"))
    }
}

fn issue(begin: Begin<Stored, FactoryError>, once: &Once, clock: Clock) -> Result<gate_begun> {
    after_begin(clock, &begin);
    let mut begun = gate_begun::default();
    match begin {
        Begin::Ready(value) => begun.view = gate_view::issue(value)?,
        Begin::Failed(error) => {
            begun.view = gate_view::issue_if_any(error.detail.clone())?;
            begun.failure = error.code;
        }
        Begin::Run(run) => {
            let PermitId(seat) = run.id();
            let (run, once) = (Lock::new(Some(run)), once.clone());
            begun.run.id = RUNS.insert_with_notes(OpenRun { run, once, clock }, [seat])?;
        }
    }
    Ok(begun)
}

/// Waits until there is a result, or until it is this thread's turn to make one. The run belongs to
/// this thread, which gets GATE_DEADLOCK if it asks again meanwhile. `wait` may be NULL.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_begin(
    once: gate_once_t,
    wait: In<gate_wait_options>,
    out: Out<gate_begun>,
) -> gate_status {
    produce(out, || {
        let entry = ONCES.get(once.id)?;
        issue(
            waiting(wait, |wait| entry.once.begin(wait))?,
            &entry.once,
            entry.clock,
        )
    })
}

/// Like gate_once_begin, for a run that belongs to no thread.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_begin_detached(
    once: gate_once_t,
    wait: In<gate_wait_options>,
    out: Out<gate_begun>,
) -> gate_status {
    produce(out, || {
        let entry = ONCES.get(once.id)?;
        issue(
            waiting(wait, |wait| entry.once.begin_detached(wait))?,
            &entry.once,
            entry.clock,
        )
    })
}

/// The async form of gate_once_begin_detached.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_begin_async(
    once: gate_once_t,
    callback: gate_begun_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let (once, clock) = ONCES
            .get(once.id)
            .map(|entry| (entry.once.clone(), entry.clock))?;
        request::start(callback, context, request, once.clone(), async move {
            issue(once.begin_async().await?, &once, clock)
        })
    })
}

/// Shields a run from the caller that was given it. Call this first, then start the factory apart from
/// that caller, and let the caller wait on this request. Cancelling it leaves the run alone.
///
/// `begun` has the run's value or failure. If the run is abandoned, the request goes on as
/// gate_once_begin_async, and so may give a new run. If it is aborted, the status is GATE_CANCELLED.
#[unsafe(no_mangle)]
pub extern "C" fn gate_run_follow_async(
    run: gate_run_t,
    callback: gate_begun_callback,
    context: *mut c_void,
    request: Out<gate_request_t>,
) -> gate_status {
    call(|| {
        let (once, clock) = RUNS
            .get(run.id)
            .map(|entry| (entry.once.clone(), entry.clock))?;
        let follower = follow_run(&once, PermitId(gate_run_seat(run)));
        request::start(callback, context, request, once.clone(), async move {
            issue(follower.await?, &once, clock)
        })
    })
}

/// For an async factory that is part of `run`: gives GATE_DEADLOCK if asking this Once would wait for
/// that very run. Any other `run`, also a null or ended one, gives GATE_OK.
#[unsafe(no_mangle)]
pub extern "C" fn gate_once_check_reentry(once: gate_once_t, run: gate_run_t) -> gate_status {
    call(|| {
        let [seat] = RUNS.notes(run.id).unwrap_or_default();
        Ok(ONCES.get(once.id)?.once.check_reentry(PermitId(seat))?)
    })
}

/// Identifies the run for gate_declare_held_seats. A null or ended run gives 0. The result is not a
/// permit: never release it.
#[unsafe(no_mangle)]
pub extern "C" fn gate_run_seat(run: gate_run_t) -> u64 {
    let [seat] = RUNS.notes(run.id).unwrap_or_default();
    seat
}

/// Ends the run with a value. `out`, which may be NULL, leases the value that its caller should use:
/// this one, unless gate_once_set stored another meanwhile. If the call fails, the run goes on.
#[unsafe(no_mangle)]
pub extern "C" fn gate_run_commit(
    run: gate_run_t,
    value: gate_handle_t,
    out: Out<gate_view>,
) -> gate_status {
    call(|| {
        let value = value.lease()?;
        let slot = out.is_wanted().then(LeaseSlot::reserve).transpose()?;
        let answer = run.take()?.commit(value);
        if let Some(slot) = slot {
            out.put(slot.fill(answer));
        }
        Ok(())
    })
}

/// Ends the run with a failure: a `code` other than 0, and a `detail` such as an exception, which may
/// be null. They are stored under `cache_errors`, and go to the waiters under `share_errors`.
/// Otherwise one waiter tries again.
#[unsafe(no_mangle)]
pub extern "C" fn gate_run_fail(run: gate_run_t, code: i32, detail: gate_handle_t) -> gate_status {
    call(|| {
        if code == 0 {
            return Err(Fault::invalid(
                "the code of a failed run is 0, which means success; give another",
            ));
        }
        let detail = (detail.id != 0)
            .then(|| detail.lease())
            .transpose()?
            .map(Arc::new);
        run.take()?.fail(FactoryError { code, detail });
        Ok(())
    })
}

/// Ends a run that was cancelled or interrupted. Nothing is stored, and one waiter takes over.
#[unsafe(no_mangle)]
pub extern "C" fn gate_run_abort(run: gate_run_t) -> gate_status {
    call(|| run.take().map(drop))
}
