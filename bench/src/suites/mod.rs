//! The Rust benchmarks.

pub mod contended;
mod scale;
mod uncontended;

const SUITES: [(&str, fn()); 6] = [
    ("gate", uncontended::gate),
    ("contended", contended::short_holds),
    ("minority", contended::minority),
    ("patience", contended::patience),
    ("tools", uncontended::tools),
    ("scale", scale::all),
];

/// Runs the named suites, or with no names all of them.
pub fn run(names: &[&str]) -> Result<(), Box<dyn std::error::Error>> {
    let known = SUITES.map(|(name, _)| name);
    if let Some(unknown) = names.iter().find(|name| !known.contains(name)) {
        return Err(format!("there is no suite {unknown:?}; choose from {known:?}").into());
    }
    // The C library skips its atomic instructions until a process has had a second thread.
    std::thread::spawn(|| ()).join().expect("it does nothing");
    for (name, suite) in SUITES {
        if names.is_empty() || names.contains(&name) {
            suite();
        }
    }
    Ok(())
}
