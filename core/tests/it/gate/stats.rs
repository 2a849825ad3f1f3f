//! A gate's totals (G16).

use crate::support::*;
use gate_core::{CancelToken, ErrorCode, GroupOptions, Stats, Wait};
use std::sync::Mutex;
use std::time::{Duration, Instant};

#[test]
fn g16_waited_covers_each_wait_however_it_ends_and_no_hold() {
    let _watchdog = watchdog();
    let (gate, [a, b]) = gate_of(STRICT, [1, 1]);
    let (pause, inside) = (Duration::from_millis(5), a.acquire().unwrap());
    let start = Instant::now();
    let (granted, dropped) = (queued(&b), queued(&b));
    assert_eq!(failure_code(b.acquire_with(pause)), ErrorCode::Timeout);
    drop((dropped, inside));
    let elapsed = start.elapsed();
    let stats = gate.stats();
    assert!(
        (2 * pause..=3 * elapsed).contains(&stats.groups[1].waited),
        "{stats:?}"
    );
    assert_eq!((stats.groups[1].waits, stats.groups[1].timeouts), (3, 1));
    assert_eq!(stats.groups[0].waited, Duration::ZERO);
    drop(outcome(granted).unwrap());
    assert_eq!(gate.stats(), stats);
}

#[test]
fn g16_a_call_that_never_queues_counts_nowhere() {
    let (gate, [a]) = gate_of(STRICT, [1]);
    let (_inside, token) = (a.enter().unwrap(), CancelToken::new());
    let before = gate.stats();
    token.cancel();
    assert!(a.enter().is_err() && a.acquire_with(Duration::ZERO).is_err());
    assert!(a.acquire_with(Wait::forever().cancel_on(&token)).is_err());
    drop(a.acquire_async());
    gate.close();
    assert!(a.acquire().is_err());
    assert_eq!(gate.stats(), before);
}

fn assert_no_lower(now: &Stats, before: &Stats) {
    assert!(now.switches >= before.switches);
    for (now, before) in now.groups.iter().zip(&before.groups) {
        assert!(now.waits >= before.waits && now.waited >= before.waited);
        assert!(now.timeouts >= before.timeouts && now.rejected >= before.rejected);
        assert!(now.timeouts <= now.waits, "{now:?}");
    }
}

#[test]
fn g16_totals_only_rise_and_are_exact_under_contention() {
    let _watchdog = watchdog();
    for patience in EVERY_PATIENCE {
        let gate = new_gate(patience);
        let options = GroupOptions::new().limit(2).max_waiting(1);
        let groups = ["A", "B"].map(|name| gate.group_with(name, options).unwrap());
        let [switches, timeouts, rejected] = [(); 3].map(|()| Counter::default());
        let last = Mutex::new(None);
        on_threads(5, |_| {
            let mut seen = gate.stats();
            for round in 0..3000 {
                let side = fastrand::usize(..2);
                let timeout = Duration::from_nanos([1, 20_000, 1_000_000][round % 3]);
                match groups[side].enter_with(timeout) {
                    Ok(_inside) => {
                        if last.lock().unwrap().replace(side) != Some(side) {
                            switches.bump();
                        }
                        maybe_yield();
                    }
                    Err(error) if error.code() == ErrorCode::Full => _ = rejected.bump(),
                    Err(_) => _ = timeouts.bump(),
                }
                if round % 16 == 0 {
                    let before = std::mem::replace(&mut seen, gate.stats());
                    assert_no_lower(&seen, &before);
                }
            }
        });
        let Stats {
            switches: counted,
            groups,
            ..
        } = gate.stats();
        assert_eq!(
            groups[0].timeouts + groups[1].timeouts,
            timeouts.get() as u64
        );
        assert_eq!(
            groups[0].rejected + groups[1].rejected,
            rejected.get() as u64
        );
        // A grant that meets its own timeout counts as an entry, though its caller never sees it.
        let least = switches.get() as u64;
        assert!((least..=least + 2 * timeouts.get() as u64).contains(&counted));
    }
}

#[test]
fn g16_no_switch_is_lost_on_the_fast_path() {
    let _watchdog = watchdog();
    let (gate, groups) = gate_of(PATIENT, [ANY; 3]);
    let (last, switches) = (Mutex::new(None), Counter::default());
    on_threads(3, |_| {
        for _ in 0..30_000 {
            let index = fastrand::usize(..3);
            let _inside = groups[index].enter().unwrap();
            if last.lock().unwrap().replace(index) != Some(index) {
                switches.bump();
            }
        }
    });
    assert_eq!(gate.stats().switches, switches.get() as u64);
}
