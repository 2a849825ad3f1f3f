//! Who owns a seat, and how it ends: G6 to G8.

use crate::support::*;
use gate_core::ErrorKind::{Deadlock, InvalidHandle};
use gate_core::{ErrorKind, Gate, Group, Permit, PermitId, Wait};
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Barrier, mpsc};
use std::thread;

/// Far more gates than a thread has cached records for.
const MANY_GATES: usize = 200;

fn owned(group: &Group) -> Permit {
    group.enter_owned(Wait::forever()).unwrap()
}

fn drop_elsewhere(value: impl Send + 'static) {
    thread::spawn(|| drop(value)).join().unwrap();
}

fn many_groups() -> Vec<Group> {
    let group = |_| new_group(&Gate::new(), "A", 1);
    (0..MANY_GATES).map(group).collect()
}

/// Whether this thread is refused as being inside already.
fn is_inside(group: &Group) -> bool {
    matches!(group.try_enter(), Err(error) if error.kind() == Deadlock)
}

#[test]
fn g6_a_second_release_frees_nobody_elses_seat() {
    for take in [owned, |group: &Group| group.acquire().unwrap()] {
        let (gate, [a, b, c]) = gate_of(STRICT, [1, 1, 1]);
        let first = take(&a);
        let copy = first.id();
        copy.release().unwrap();
        // This takes the same record.
        let second = take(&b);
        let _third = queued(&c);
        assert_eq!(failure(copy.release()), InvalidHandle);
        drop(first);
        assert!(!copy.is_held() && second.id().is_held());
        assert_eq!(counts(&gate), (1, 1));
    }
}

#[test]
fn g6_of_racing_releases_one_succeeds() {
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(STRICT, [ANY]);
    let ids: Vec<_> = (0..5000).map(|_| a.acquire().unwrap().into_id()).collect();
    let (_bystander, together) = (a.acquire().unwrap(), Barrier::new(3));
    let release_all = || {
        together.wait();
        ids.iter().filter(|id| id.release().is_ok()).count()
    };
    let released = thread::scope(|scope| {
        [(); 3]
            .map(|()| scope.spawn(release_all))
            .map(|thread| thread.join().unwrap())
    });
    assert_eq!(released.iter().sum::<usize>(), ids.len());
    assert_eq!(counts(&gate), (1, 0));
}

#[test]
fn x5_no_id_releases_a_guard() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let spent = owned(&a).id();
    let _inside = a.enter().unwrap();
    for id in [0, u64::MAX, spent.0, spent.0 + 1, spent.0 + 2] {
        assert_eq!(failure(PermitId(id).release()), InvalidHandle);
        assert!(a.reenter(PermitId(id)).unwrap().is_none());
    }
    assert_eq!(counts(&gate), (1, 0));
}

#[test]
fn g7_reentry_with_another_group_waiting_never_hangs() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let (gate, [a, b]) = gate_of(patience, [ANY, 1]);
        let nests = reentrant_group(&gate);
        for outer in [&a, &nests] {
            thread::scope(|scope| {
                let _inside = outer.enter().unwrap();
                spawn_waiter(scope, &gate, || drop(b.enter().unwrap()));
                for inner in [&a, &b, &nests] {
                    let refusal = (outer != &nests || inner != &nests).then_some(Deadlock);
                    let kind = |error: gate_core::Error| error.kind();
                    assert_eq!(inner.enter().err().map(kind), refusal);
                    assert_eq!(inner.try_enter().err().map(kind), refusal);
                    assert_eq!(inner.enter_owned(PATIENT).err().map(kind), refusal);
                }
                assert_eq!(counts(&gate), (1, 1));
            });
        }
        assert_idle(&gate);
    }
}

#[test]
fn g7_a_panic_frees_the_seat_and_its_owner() {
    let gate = Gate::new();
    let nests = reentrant_group(&gate);
    let body = || {
        let _scopes = (nests.enter(), owned(&nests), nests.enter());
        panic!("on purpose");
    };
    assert!(catch_unwind(AssertUnwindSafe(body)).is_err());
    assert!(!is_inside(&gate.group("other").unwrap()));
    assert_idle(&gate);
}

#[test]
fn g7_nested_scopes_share_a_seat_until_the_last_ends_wherever_it_does() {
    let gate = Gate::new();
    let (nests, other) = (reentrant_group(&gate), gate.group("other").unwrap());
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..60 {
        let mut ends: Vec<Box<dyn FnOnce()>> = Vec::new();
        let mut innermost_id = None;
        for _ in 0..4 {
            if random.bool() {
                let guard = nests.enter().unwrap();
                ends.push(Box::new(|| drop(guard)));
                continue;
            }
            let permit = match innermost_id.filter(|_| random.bool()) {
                Some(outer) => nests.reenter(outer).unwrap().unwrap(),
                None => owned(&nests),
            };
            innermost_id = Some(permit.id());
            let end = [drop, drop_elsewhere][random.usize(..2)];
            ends.push(Box::new(move || end(permit)));
        }
        random.shuffle(&mut ends);
        for end in ends {
            assert!(counts(&gate) == (1, 0) && is_inside(&other));
            end();
        }
        assert!(counts(&gate) == (0, 0) && !is_inside(&other));
    }
}

#[test]
fn g7_a_long_chain_of_task_reentries_ends_without_recursion() {
    let gate = Gate::new();
    let nests = reentrant_group(&gate);
    let mut innermost = nests.acquire().unwrap();
    for _ in 0..50_000 {
        innermost = nests.reenter(innermost.id()).unwrap().unwrap();
    }
    assert_eq!(counts(&gate), (1, 0));
    drop(innermost);
    assert_idle(&gate);
}

#[test]
fn g7_a_scope_that_ends_on_another_thread_frees_its_owner() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let scope = owned(&a);
    let error = a.enter().unwrap_err();
    assert!(error.message().contains("async form"), "{error}");
    drop_elsewhere(scope);
    drop(a.enter().unwrap());
    assert_idle(&gate);
}

#[test]
fn g7_scopes_outlive_their_thread_and_burden_no_other() {
    let _watchdog = watchdog();
    let groups = many_groups();
    let on_a_new_thread = |work: fn(&Group) -> Option<Permit>| {
        let all = || groups.iter().map(work).collect::<Vec<_>>();
        thread::scope(|scope| scope.spawn(all).join().unwrap())
    };
    for _ in 0..3 {
        let scopes = on_a_new_thread(|group| Some(owned(group)));
        on_a_new_thread(|group| {
            assert!(group.try_enter().unwrap().is_none());
            Some(owned(&Gate::new().group("unrelated").unwrap()))
        });
        assert!(scopes.iter().flatten().all(|scope| scope.id().is_held()));
        drop(scopes);
        assert!(groups.iter().all(is_free));
    }
}

#[test]
fn g7_a_thread_knows_which_of_many_gates_it_is_in() {
    let groups = many_groups();
    let mut scopes: Vec<Option<Box<dyn FnOnce()>>> = groups.iter().map(|_| None).collect();
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..5000 {
        let which = random.usize(..MANY_GATES);
        let group = &groups[which];
        assert_eq!(is_inside(group), scopes[which].is_some());
        assert_eq!(is_free(group), scopes[which].is_none());
        if let Some(end) = scopes[which].take() {
            end();
        } else if random.bool() {
            let guard = group.enter().unwrap();
            scopes[which] = Some(Box::new(|| drop(guard)));
        } else {
            let permit = group.shortcut().enter().unwrap_or_else(|| owned(group));
            let end = [drop, drop_elsewhere][usize::from(random.u8(..10) == 0)];
            scopes[which] = Some(Box::new(move || end(permit)));
        }
    }
}

/// Runs `body` on a new thread, and then its result from a thread-local's destructor there.
/// `early` makes that thread-local before the thread first uses the library, so that it dies later.
fn at_thread_exit<R: Send + 'static, F: FnOnce() -> R + 'static>(
    early: bool,
    body: impl FnOnce() -> F + Send + 'static,
) -> R {
    struct OnDrop(Option<Box<dyn FnOnce()>>);
    impl Drop for OnDrop {
        fn drop(&mut self) {
            self.0.take().unwrap()();
        }
    }
    thread_local!(static LAST_WORDS: RefCell<Option<OnDrop>> = const { RefCell::new(None) });
    let (report, reports) = mpsc::channel();
    let thread = thread::spawn(move || {
        if early {
            LAST_WORDS.with(|_| ());
        }
        let last_words = body();
        let say = move || report.send(last_words()).unwrap();
        LAST_WORDS.set(Some(OnDrop(Some(Box::new(say)))));
    });
    thread.join().unwrap();
    reports.recv().unwrap()
}

#[test]
fn x5_every_form_works_in_a_thread_local_destructor() {
    let _watchdog = watchdog();
    for (early, used_before) in [(true, true), (false, true), (true, false)] {
        let (gate, [a]) = gate_of(STRICT, [1]);
        let errors = at_thread_exit(early, move || {
            let scope = used_before.then(|| owned(&a));
            move || {
                drop(scope);
                let guard = a.enter().unwrap();
                let (again, request) = (failure(a.enter()), queued(&a));
                drop(guard);
                let permit = outcome(request).unwrap();
                let waited = failure(a.enter_with(std::time::Duration::from_millis(1)));
                drop(permit);
                drop(owned(&a));
                [again, waited]
            }
        });
        assert_eq!(errors, [Deadlock, ErrorKind::Timeout]);
        assert_idle(&gate);
    }
}

#[test]
fn g7_a_thread_local_destructor_is_still_inside_its_threads_scopes() {
    for early in [false, true] {
        let gate = Gate::new();
        let (nests, other) = (reentrant_group(&gate), gate.group("other").unwrap());
        let seen = at_thread_exit(early, move || {
            let scope = owned(&nests);
            move || {
                let seen = (nests.try_enter().unwrap().is_some(), is_inside(&other));
                drop(scope);
                seen
            }
        });
        assert_eq!(seen, (true, true), "early: {early}");
        assert_idle(&gate);
    }
}

#[test]
fn g7_a_thread_local_destructor_is_still_inside_more_gates_than_there_are_cached_records() {
    let groups: Vec<_> = (0..40).map(|_| Gate::new().group("a").unwrap()).collect();
    let inside = at_thread_exit(true, move || {
        let scopes: Vec<_> = groups.iter().map(owned).collect();
        move || {
            let inside = groups.iter().filter(|group| is_inside(group)).count();
            drop(scopes);
            inside
        }
    });
    assert_eq!(inside, 40);
}

#[test]
fn a_thread_local_destructor_that_waits_for_its_own_scope_gets_deadlock() {
    let _watchdog = watchdog();
    let (gate, [a]) = gate_of(STRICT, [1]);
    let error = at_thread_exit(true, move || {
        drop(owned(&a));
        move || {
            let _inside = a.enter().unwrap();
            failure(a.acquire())
        }
    });
    assert_eq!(error, Deadlock);
    assert_idle(&gate);
}

#[test]
fn g8_detached_permits_have_no_owner() {
    let (gate, [a]) = gate_of(STRICT, [3]);
    let first = a.acquire().unwrap();
    let scope = a.enter().unwrap();
    let second = a.acquire().unwrap();
    assert_eq!(counts(&gate), (3, 0));
    drop_elsewhere((first, second));
    assert!(is_inside(&a));
    drop(scope);
    assert_idle(&gate);
}
