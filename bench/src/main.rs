//! Benchmarks of libgate beside its peers, and the report over those of every language.

mod measure;
mod memory;
mod peers;
mod report;
mod row;
mod suites;

use std::path::Path;
use std::process::ExitCode;

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let done = match arguments[..] {
        ["run", ref names @ ..] => suites::run(names),
        ["report", results] => report::write(Path::new(results)),
        _ => Err("usage: gate-bench run [SUITE...] | report RESULTS_FOLDER".into()),
    };
    done.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
