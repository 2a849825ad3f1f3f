//! A blocking switch hook (G15).

use crate::support::*;
use futures_executor::block_on;
use gate_core::ErrorCode::{Closed, Deadlock, SwitchFailed, Timeout};
use gate_core::{Gate, GateOptions, Group, GroupOptions, Wait};
use std::error::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, Mutex, OnceLock};
use std::task::Poll;
use std::thread;
use std::time::{Duration, Instant};

type WayIn = fn(&Group) -> gate_core::Result<()>;

const EVERY_WAY_IN: [WayIn; 7] = [
    |group| group.enter().map(drop),
    |group| group.try_enter().map(|guard| drop(guard.unwrap())),
    |group| group.enter_with(PATIENT).map(drop),
    |group| group.enter_owned(PATIENT).map(drop),
    |group| group.acquire().map(drop),
    |group| group.try_acquire().map(|permit| drop(permit.unwrap())),
    |group| outcome(group.acquire_async()).map(drop),
];

#[test]
fn g15_every_way_in_runs_the_hook_on_its_own_thread_and_only_for_a_change() {
    let _watchdog = watchdog();
    let me = thread::current().id();
    for enter in EVERY_WAY_IN {
        let (gate, [a, b], log) = hooked_gate(PATIENT, move |_| {
            assert_eq!(thread::current().id(), me);
            Ok(())
        });
        for group in [&a, &a, &weighing(&b, 3), &b, &a] {
            enter(group).unwrap();
            assert!(b.shortcut().enter().is_none() && b.shortcut().acquire().is_none());
        }
        assert_eq!((log.take(), counts(&gate)), ("->A A>B B>A".into(), (0, 0)));
    }
}

#[test]
fn g15_a_failure_or_a_panic_frees_the_whole_weight_and_forgets_the_previous_group() {
    let _watchdog = watchdog();
    for enter in EVERY_WAY_IN {
        let (gate, [a, b], log) = hooked_gate(STRICT, |next| match next {
            "B" => Err("out of memory".into()),
            "C" => panic!("the hook panics"),
            _ => Ok(()),
        });
        enter(&a).unwrap();
        let error = enter(&weighing(&b, 3)).unwrap_err();
        assert_eq!(error.code(), SwitchFailed);
        assert_eq!(error.source().unwrap().to_string(), "out of memory");
        enter(&a).unwrap();
        let panics = weighing(&gate.group("C").unwrap(), 2);
        assert!(catch_unwind(AssertUnwindSafe(|| enter(&panics))).is_err());
        enter(&a).unwrap();
        assert_eq!(log.take(), "->A A>B ->A A>C ->A");
        assert_eq!((counts(&gate), gate.stats().switches), ((0, 0), 3));
    }
}

#[test]
fn g15_a_hook_that_enters_its_own_gate_gets_deadlock_in_every_form() {
    let _watchdog = watchdog();
    for outer in EVERY_WAY_IN {
        let own = Arc::new(OnceLock::<Gate>::new());
        let known = Arc::downgrade(&own);
        let (gate, _, log) = hooked_gate(PATIENT, move |_| {
            let own = known.upgrade().unwrap();
            let gate = own.get().unwrap();
            for inner in EVERY_WAY_IN {
                for name in ["nests", "B"] {
                    assert_eq!(failure_code(inner(&gate.group(name)?)), Deadlock);
                }
            }
            assert_eq!(failure_code(gate.wait_idle()), Deadlock);
            let idle = poll_once(&mut Box::pin(gate.wait_idle_async()));
            assert_eq!(idle.map(failure_code), Poll::Ready(Deadlock));
            // Whatever takes no seat works.
            gate.group("B")?.set_limit(2)?;
            let snapshot = gate.snapshot();
            assert_eq!((snapshot.inside, snapshot.active), (0, None));
            assert_eq!(snapshot.switching_to.as_deref(), Some("nests"));
            assert_eq!((gate.cancel_waiters(), gate.stats().switches), (0, 0));
            Ok(())
        });
        let nests = gate
            .group_with("nests", GroupOptions::new().reentrant(true))
            .unwrap();
        own.set(gate).unwrap();
        outer(&nests).unwrap();
        // Once the hook has returned, its thread may nest and acquire as usual.
        let _inside = nests.enter().unwrap();
        EVERY_WAY_IN.iter().for_each(|inner| inner(&nests).unwrap());
        assert_eq!(log.take(), "->nests");
    }
}

/// A gate whose hook waits at the barrier twice: to say that it has begun, and to be let go.
fn pausing_gate(patience: Duration) -> (Gate, [Group; 2], Log, Arc<Barrier>) {
    let barrier = Arc::new(Barrier::new(2));
    let step = barrier.clone();
    let (gate, groups, log) = hooked_gate(patience, move |_| {
        step.wait();
        step.wait();
        Ok(())
    });
    (gate, groups, log, barrier)
}

#[test]
fn g15_others_wait_for_the_hook_and_may_give_up_meanwhile() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a, b], log, step) = pausing_gate(patience);
        thread::scope(|threads| {
            // Its timeout covers its wait, and not its hook.
            let first = threads.spawn(|| a.acquire_with(Duration::from_nanos(1)).unwrap());
            step.wait();
            assert!(!is_free(&a) && !is_free(&b));
            give_up_in_every_way("\"A\"", |wait| a.enter_with(wait).map(drop));
            let others = [(); 2].map(|()| spawn_parked(threads, |wait| a.acquire_with(wait)));
            step.wait();
            let _inside = (
                first.join().unwrap(),
                others.map(|it| it.join().unwrap().unwrap()),
            );
            assert_eq!((log.take(), counts(&gate)), ("->A".into(), (3, 0)));
        });
    }
}

#[test]
fn g15_closing_during_a_switch_lets_its_entrant_finish_and_nobody_else_in() {
    let _watchdog = watchdog();
    let (gate, [a, b], log, step) = pausing_gate(PATIENT);
    thread::scope(|threads| {
        let first = threads.spawn(|| a.acquire().unwrap());
        step.wait();
        let waiters = [queued(&a), queued(&b)];
        gate.close();
        let idle = Task::waiting(gate.wait_idle_async());
        step.wait();
        let inside = first.join().unwrap();
        assert_eq!(waiters.map(|it| failure_code(outcome(it))), [Closed; 2]);
        assert!(!idle.is_woken());
        drop(inside);
        idle.finish().unwrap();
    });
    assert_eq!(
        (failure_code(b.enter()), log.take()),
        (Closed, "->A".into())
    );
}

#[test]
fn g15_patience_runs_from_the_end_of_the_switch() {
    let _watchdog = watchdog();
    let patience = Duration::from_millis(100);
    let (_gate, [a, b], _, step) = pausing_gate(patience);
    thread::scope(|threads| {
        let first = threads.spawn(|| a.acquire().unwrap());
        step.wait();
        let (_waiter, queued_by) = (queued(&b), Instant::now());
        wait_until(|| queued_by.elapsed() > patience);
        let before_the_end = Instant::now();
        step.wait();
        let _inside = first.join().unwrap();
        wait_until(|| !is_free(&a));
        assert!(before_the_end.elapsed() >= patience);
    });
}

#[test]
fn g15_a_grant_that_is_dropped_before_its_hook_began_is_no_switch() {
    let (gate, [a, b], log) = hooked_gate(STRICT, |_| Ok(()));
    let (inside, granted, next) = (a.acquire().unwrap(), queued(&b), queued(&a));
    drop((inside, granted));
    let inside = outcome(next).unwrap();
    assert!(is_free(&a));
    drop(inside);
    drop(b.acquire().unwrap());
    assert_eq!((log.take(), gate.stats().switches), ("->A A>B".into(), 2));
}

#[test]
fn g15_every_entrant_finds_its_own_group_loaded_though_hooks_fail() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (loaded, load) = (
            Arc::new(Mutex::new(None::<String>)),
            Arc::new(Load::default()),
        );
        let [successes, failures, reported] = [(); 3].map(|()| Counter::default());
        let shared = (
            loaded.clone(),
            load.clone(),
            successes.clone(),
            failures.clone(),
        );
        let gate = Gate::with_switch_hook(
            GateOptions::new().patience(patience),
            move |previous, next| {
                let (loaded, load, successes, failures) = &shared;
                assert_eq!(loaded.lock().unwrap().take().as_deref(), previous);
                assert_ne!(previous, Some(next));
                assert_eq!(load.visit(1, maybe_yield), 1);
                if fastrand::u8(..4) == 0 {
                    failures.bump();
                    return Err("it did not load".into());
                }
                successes.bump();
                *loaded.lock().unwrap() = Some(next.to_owned());
                Ok(())
            },
        )
        .unwrap();
        let groups =
            [("A", 1), ("B", 3), ("C", ANY)].map(|(name, limit)| new_group(&gate, name, limit));
        on_threads(6, |_| {
            for _ in 0..1500 {
                let group = &groups[fastrand::usize(..3)];
                let permit = match fastrand::u8(..5) {
                    0 => group.enter_owned(Wait::forever()),
                    1 => block_on(group.acquire_async()),
                    2 => group.acquire_with(Duration::ZERO),
                    3 => group.acquire_with(Duration::from_micros(20)),
                    _ => match poll_once(&mut group.acquire_async()) {
                        Poll::Ready(permit) => permit,
                        Poll::Pending => continue,
                    },
                };
                match permit {
                    Ok(_inside) => {
                        load.visit(1, maybe_yield);
                        assert_eq!(loaded.lock().unwrap().as_deref(), Some(group.name()));
                    }
                    Err(error) if error.code() == SwitchFailed => _ = reported.bump(),
                    Err(error) => assert_eq!(error.code(), Timeout),
                }
            }
        });
        assert_eq!(reported.get(), failures.get());
        assert_eq!(
            (gate.stats().switches, counts(&gate)),
            (successes.get() as u64, (0, 0))
        );
    }
}
