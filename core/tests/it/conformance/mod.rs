//! Runs the scenarios that every language shares. conformance/README.md gives their format.

mod gates;
mod operations;
mod requests;
mod world;

use crate::support::*;
use std::path::Path;
use world::World;

/// Gives the number of scenarios, and a report for each that failed.
fn run(text: &str) -> (usize, Vec<String>) {
    let mut lines = (text.lines().zip(1..))
        .filter(|(line, _)| !line.is_empty() && !line.starts_with('#'))
        .peekable();
    let (mut count, mut reports) = (0, Vec::new());
    while let Some((title, _)) = lines.next() {
        assert!(title.starts_with("scenario "), "no scenario has {title:?}");
        let mut steps = Vec::new();
        while let Some((step, number)) = lines.next_if(|(line, _)| !line.starts_with("scenario ")) {
            steps.push((number, step));
        }
        count += 1;
        reports.extend(World::play(&steps).map(|fault| format!("{title}: {fault}")));
    }
    (count, reports)
}

#[test]
fn every_scenario_passes() {
    let _watchdog = watchdog();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../conformance/scenarios");
    let (mut total, mut failed) = (0, 0);
    for file in folder.read_dir().unwrap() {
        let path = file.unwrap().path();
        if path.extension().is_some_and(|ending| ending == "txt") {
            let (count, reports) = run(&std::fs::read_to_string(&path).unwrap());
            for report in &reports {
                eprintln!("{}: {report}", path.file_name().unwrap().display());
            }
            total += count;
            failed += reports.len();
        }
    }
    assert!(total > 0, "no scenario in {}", folder.display());
    assert_eq!(failed, 0, "of {total} scenarios");
}

#[test]
fn a_wrong_scenario_fails() {
    for (steps, fault) in [
        ("once.peek o -> 1", "gave -"),
        ("once.open o", "unknown operation"),
        ("on f once.peek o -> 1\nonce.get o f 1 -> 1", "gave -"),
        ("on f fail", "never ran"),
        ("once.start r o -> running", "left running"),
    ] {
        let (_, reports) = run(&format!("scenario wrong\nonce.new o false\n{steps}"));
        assert!(reports.concat().contains(fault), "{steps}: {reports:?}");
    }
}
