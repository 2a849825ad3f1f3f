//! The switch hook. It writes plain data that every entrant reads, so loom sees any overlap.

use super::{THREE, TWO};
use crate::support::{self, Plain, queued, spawn_with};
use gate_core::ErrorCode::{Cancelled, Closed, SwitchFailed};
use gate_core::{CancelToken, Gate, GateOptions, Group, Result, Wait};
use loom::future::block_on;
use std::time::Duration;

/// A gate with the groups "1" and "2". Its hook appends the next one's number to `loaded`.
#[derive(Clone)]
struct Server {
    gate: Gate,
    one: Group,
    two: Group,
    loaded: Plain,
}

/// What a hook that fails appends.
const NOTHING: i64 = 0;

impl Server {
    /// Checks that the group's own switch was the last, and then gives up the seat.
    fn visit<S>(&self, group: &Group, seat: Result<S>) -> Result<()> {
        let _seat = seat?;
        assert_eq!(
            self.loaded.read().last(),
            group.name().parse().ok().as_ref()
        );
        Ok(())
    }
}

/// Checks `scenario` with each kind of patience, after a switch to group "1". The first `failures`
/// switches after that fail.
fn model(preemptions: usize, failures: usize, scenario: fn(&Server)) {
    for seconds in [0, 1] {
        support::model(preemptions, move || {
            let loaded = Plain::default();
            let log = loaded.clone();
            let options = GateOptions::new().patience(Duration::from_secs(seconds));
            let gate = Gate::with_switch_hook(options, move |previous, next| {
                let before = log.read();
                let expected = before.last().filter(|&&last| last != NOTHING);
                assert_eq!(previous.map(str::to_owned), expected.map(i64::to_string));
                if (1..=failures).contains(&before.len()) {
                    log.push(NOTHING);
                    return Err("it did not load".into());
                }
                log.push(next.parse()?);
                Ok(())
            })
            .unwrap();
            let [one, two] = ["1", "2"].map(|name| gate.group(name).unwrap());
            drop(one.acquire().unwrap());
            let server = Server {
                gate,
                one,
                two,
                loaded,
            };
            scenario(&server);
            let snapshot = server.gate.snapshot();
            assert_eq!(
                (snapshot.inside, snapshot.waiting, snapshot.switching_to),
                (0, 0, None)
            );
        });
    }
}

fn visit_one(server: &Server) -> Result<()> {
    server.visit(&server.one, server.one.acquire())
}

fn visit_two(server: &Server) -> Result<()> {
    server.visit(&server.two, server.two.acquire())
}

#[test]
fn g15_a_switch_against_an_entry_to_the_next_group() {
    model(TWO - 1, 0, |server| {
        // Both keep their seats, so only the end of the switch can admit the second.
        let other = spawn_with(server, |server| {
            let permit = server.two.acquire().unwrap();
            server.visit(&server.two, Ok(())).map(|()| permit)
        });
        let _permit = block_on(server.two.acquire_async()).unwrap();
        server.visit(&server.two, Ok(())).unwrap();
        drop(other.join().unwrap().unwrap());
        assert_eq!(server.loaded.read(), [1, 2]);
    });
}

#[test]
fn g15_a_switch_against_an_entry_to_the_previous_group() {
    model(TWO - 1, 0, |server| {
        let other = spawn_with(server, visit_one);
        visit_two(server).unwrap();
        other.join().unwrap().unwrap();
        assert_eq!(
            server.gate.stats().switches,
            server.loaded.read().len() as u64
        );
    });
}

#[test]
fn g15_a_failed_switch_against_the_entry_that_tries_again() {
    model(TWO - 1, 1, |server| {
        let other = spawn_with(server, visit_two);
        let ends = [visit_two(server), other.join().unwrap()];
        let failures = ends.into_iter().filter_map(|end| Some(end.err()?.code()));
        assert!(failures.eq([SwitchFailed]));
        assert_eq!(server.loaded.read(), [1, NOTHING, 2]);
    });
}

#[test]
fn g15_a_dropped_future_against_the_grant_that_would_have_it_switch() {
    model(TWO - 1, 0, |server| {
        let inside = server.one.acquire().unwrap();
        let (first, second) = (queued(&server.two), queued(&server.two));
        let leaver = support::spawn(move || drop(inside));
        drop(first);
        server.visit(&server.two, block_on(second)).unwrap();
        leaver.join().unwrap();
        assert_eq!(server.loaded.read(), [1, 2]);
    });
}

#[test]
fn g15_a_cancelled_thread_against_its_switch_and_the_next_entry() {
    model(THREE, 0, |server| {
        let (inside, token) = (server.one.acquire().unwrap(), CancelToken::new());
        let stop = token.clone();
        let waiter = spawn_with(server, move |server| {
            server.visit(
                &server.two,
                server.two.acquire_with(Wait::forever().cancel_on(&stop)),
            )
        });
        let cancelling = support::spawn(move || token.cancel());
        drop(inside);
        visit_one(server).unwrap();
        cancelling.join().unwrap();
        match waiter.join().unwrap() {
            Ok(()) => assert!(server.loaded.read().contains(&2)),
            Err(error) => assert_eq!((error.code(), server.loaded.read()), (Cancelled, vec![1])),
        }
    });
}

#[test]
fn g15_a_switch_against_a_shutdown() {
    model(THREE, 0, |server| {
        let entrants = [(); 2].map(|()| spawn_with(server, visit_two));
        server.gate.close();
        server.gate.wait_idle().unwrap();
        let has_switched = server.loaded.push(NOTHING) == 3;
        let ends = entrants.map(|entrant| entrant.join().unwrap().map_err(|error| error.code()));
        assert!(ends.iter().all(|end| matches!(end, Ok(()) | Err(Closed))));
        assert_eq!(has_switched, ends.contains(&Ok(())));
    });
}
