//! An async switch hook (G15).

use crate::support::*;
use gate_core::ErrorCode::{Deadlock, InvalidArgument, SwitchFailed};
use gate_core::{BoxError, Gate, GateOptions, Group};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock};
use std::task::Poll;
use std::time::Duration;
use tokio::sync::oneshot;
use tokio::task::yield_now;
use tokio::time::timeout;

type EndHook = oneshot::Sender<Result<(), BoxError>>;

/// A gate whose hook logs `PREVIOUS>NEXT`, waits for `end_hook`, and logs `end` however it ends.
struct Paused {
    gate: Gate,
    log: Log,
    running: Arc<Mutex<Option<EndHook>>>,
}

impl Paused {
    fn new(patience: Duration) -> (Self, [Group; 2]) {
        let (log, running) = (Log::default(), Arc::new(Mutex::new(None)));
        let shared = (log.clone(), running.clone());
        let options = GateOptions::new().patience(patience);
        let gate = Gate::with_async_switch_hook(options, move |previous, next| {
            let (log, running) = &shared;
            log.push(format!("{}>{next}", previous.as_deref().unwrap_or("-")));
            let ((end, ended), logs_end) = (oneshot::channel(), log.on_drop("end"));
            *running.lock().unwrap() = Some(end);
            async move {
                let _logs_end = logs_end;
                ended.await.expect("the hook panics")
            }
        })
        .unwrap();
        let groups = ["A", "B"].map(|name| new_group(&gate, name, ANY));
        (Self { gate, log, running }, groups)
    }

    fn end_hook(&self, result: Result<(), BoxError>) {
        let running = self.running.lock().unwrap().take();
        running.unwrap().send(result).unwrap();
    }

    fn switch_to(&self, group: &Group) {
        let request = queued(group);
        self.end_hook(Ok(()));
        drop(outcome(request).unwrap());
    }
}

#[test]
fn g15_a_cancelled_hook_has_ended_before_the_next_entrant_tries_again() {
    for patience in EVERY_PATIENCE {
        let (paused, [a, b]) = Paused::new(patience);
        paused.switch_to(&a);
        let switching = queued(&weighing(&b, 2));
        let next = run_inline(b.acquire_async());
        drop(switching);
        assert_eq!(paused.log.take(), "->A end A>B end ->B");
        paused.end_hook(Ok(()));
        let _inside = next.try_recv().unwrap().unwrap();
        assert_eq!(
            (counts(&paused.gate), paused.gate.stats().switches),
            ((1, 0), 2)
        );
    }
}

#[test]
fn g15_a_hook_that_fails_or_panics_frees_the_gate_though_its_future_is_kept() {
    for panics in [false, true] {
        let (paused, [a, _]) = Paused::new(STRICT);
        let (mut first, mut next) = (queued(&a), queued(&a));
        if panics {
            paused.running.lock().unwrap().take();
            assert!(catch_unwind(AssertUnwindSafe(|| poll_once(&mut first))).is_err());
        } else {
            paused.end_hook(Err("out of memory".into()));
            assert_eq!(poll_once(&mut first).map(failure_code), SwitchFailed.into());
        }
        assert!(poll_once(&mut next).is_pending());
        paused.end_hook(Ok(()));
        assert!(outcome(next).is_ok());
        assert_eq!(paused.log.take(), "->A end ->A end");
    }
}

#[test]
fn g15_a_blocking_entry_is_refused_only_if_it_would_run_the_hook() {
    let _watchdog = watchdog();
    let (paused, [a, b]) = Paused::new(STRICT);
    paused.switch_to(&a);
    let error = b.enter().unwrap_err();
    assert!(error.code() == InvalidArgument && error.message().contains("acquire_async"));
    assert_eq!(failure_code(b.try_acquire()), InvalidArgument);
    drop(a.enter().unwrap());
    assert_eq!(paused.gate.stats().switches, 1);

    let switching = queued(&b);
    std::thread::scope(|threads| {
        spawn_parked(threads, |wait| drop(b.enter_with(wait).unwrap()));
        paused.end_hook(Ok(()));
        drop(outcome(switching).unwrap());
    });
    assert_eq!(paused.log.take(), "->A end A>B end");
}

#[test]
fn g15_cancel_waiters_spares_the_entrant_that_is_switching() {
    let (paused, [a, b]) = Paused::new(STRICT);
    let (switching, _waiters) = (queued(&a), [queued(&a), queued(&b)]);
    assert_eq!(paused.gate.cancel_waiters(), 2);
    paused.end_hook(Ok(()));
    assert!(outcome(switching).is_ok());
}

#[test]
fn g15_the_hook_gets_deadlock_after_an_await_and_its_neighbours_do_not() {
    on_one_worker(async {
        let own = Arc::new(OnceLock::<Gate>::new());
        let known = Arc::downgrade(&own);
        let gate = Gate::with_async_switch_hook(GateOptions::new(), move |_, next| {
            let gate = known.upgrade().unwrap().get().unwrap().clone();
            async move {
                while gate.snapshot().waiting == 0 {
                    yield_now().await;
                }
                let group = gate.group(&next)?;
                assert_eq!(failure_code(group.acquire_async().await), Deadlock);
                assert_eq!(failure_code(group.acquire()), Deadlock);
                assert_eq!(failure_code(gate.wait_idle_async().await), Deadlock);
                Ok(())
            }
        });
        let a = own.get_or_init(|| gate.unwrap()).group("A").unwrap();
        for task in [(); 2].map(|()| tokio::spawn(a.acquire_async())) {
            drop(task.await.unwrap().unwrap());
        }
    });
}

#[test]
fn g15_every_task_finds_its_own_group_loaded_though_hooks_are_cancelled() {
    for patience in EVERY_PATIENCE {
        let (loaded, commits) = (Arc::new(Mutex::new(None::<Arc<str>>)), Counter::default());
        let shared = (loaded.clone(), commits.clone());
        let options = GateOptions::new().patience(patience);
        let gate = Gate::with_async_switch_hook(options, move |previous, next| {
            let (loaded, commits) = shared.clone();
            async move {
                assert_eq!(loaded.lock().unwrap().take(), previous);
                for _ in 0..fastrand::u8(..3) {
                    yield_now().await;
                }
                assert_eq!(loaded.lock().unwrap().replace(next), None);
                commits.bump();
                Ok(())
            }
        })
        .unwrap();
        on_tasks(12, |number| {
            let (group, loaded) = (
                new_group(&gate, &(number % 3).to_string(), 2),
                loaded.clone(),
            );
            async move {
                for round in 0..300 {
                    let mut request = group.acquire_async();
                    let permit = match poll_once(&mut request) {
                        Poll::Ready(permit) => Ok(permit),
                        _ if round % 4 == 0 => continue,
                        _ => timeout(Duration::from_millis(round % 3), request).await,
                    };
                    if let Ok(permit) = permit {
                        let _inside = permit.unwrap();
                        yield_now().await;
                        assert_eq!(loaded.lock().unwrap().as_deref(), Some(group.name()));
                    }
                }
            }
        });
        assert_eq!(
            (gate.stats().switches, counts(&gate)),
            (commits.get() as u64, (0, 0))
        );
    }
}
