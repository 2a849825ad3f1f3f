//! Checks that `include/gate.h` keeps every promise in `abi-baseline.txt`, and lets it add more.
//! `make abi-baseline` records the additions.

use std::collections::BTreeSet;
use std::path::Path;
use std::{env, fs};

/// These may change from one release to the next.
const FREE_TO_CHANGE: [&str; 3] = ["GATE_VERSION", "GATE_MAX_", "_OPTIONS_INIT"];

/// One line for each constant, type and function. A struct that carries its size may grow, so it
/// gets a line for each of its fields, with those before it.
fn promises(header: &str) -> BTreeSet<String> {
    let after_comment = |piece| str::split_once(piece, "*/").map_or(piece, |(_, code)| code);
    let code: String = header.split("/*").map(after_comment).collect();
    let (declarations, _inline_helpers) = code.split_once("static inline").unwrap();
    let (directives, statements): (Vec<_>, Vec<_>) = (declarations.lines())
        .filter(|line| !line.contains("extern \"C\""))
        .partition(|line| line.starts_with('#'));

    let is_fixed = |line: &&str| !FREE_TO_CHANGE.iter().any(|name| line.contains(name));
    let defines = directives
        .into_iter()
        .filter(|line| line.starts_with("#define"));
    let mut promises: BTreeSet<_> = defines.filter(is_fixed).map(str::to_owned).collect();

    let mut words = Vec::new();
    for word in statements.iter().flat_map(|line| line.split_whitespace()) {
        words.push(word);
        if word.ends_with(';') && words.contains(&"{") == words.contains(&"}") {
            let statement = std::mem::take(&mut words).join(" ");
            match statement.split_once("} ") {
                Some((fields, name)) if fields.contains("{ size_t size;") => promises.extend(
                    (fields.match_indices(';'))
                        .map(|(end, _)| format!("{}; ... }} {name}", &fields[..end])),
                ),
                _ => promises.extend([statement]),
            }
        }
    }
    promises
}

fn read(path: &str) -> String {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

fn broken_by(header: &str) -> Vec<String> {
    let (kept, baseline) = (promises(header), read("tests/abi-baseline.txt"));
    let broken = baseline.lines().filter(|promise| !kept.contains(*promise));
    broken.map(str::to_owned).collect()
}

#[test]
fn the_header_keeps_the_baseline() {
    let header = read("../include/gate.h");
    let broken = broken_by(&header);
    assert!(
        broken.is_empty(),
        "gate.h changed or lost these, which breaks its users: {broken:#?}"
    );
    if env::var_os("GATE_WRITE_BASELINE").is_some() {
        let lines: String = promises(&header)
            .into_iter()
            .map(|line| line + "\n")
            .collect();
        fs::write("tests/abi-baseline.txt", lines).unwrap();
    }
}

#[test]
fn changes_break_the_baseline_and_additions_do_not() {
    let header = read("../include/gate.h");
    for (old, new, breaks) in [
        ("GATE_CLOSED 3", "GATE_CLOSED 12", true),
        (
            "gate_close(gate_t gate)",
            "gate_close(gate_t gate, int how)",
            true,
        ),
        ("gate_status gate_free(gate_t gate);", "", true),
        (
            "typedef int32_t gate_bool;",
            "typedef int8_t gate_bool;",
            true,
        ),
        ("} gate_view;", "int extra; } gate_view;", true),
        (
            "uint64_t patience_ns;",
            "int extra; uint64_t patience_ns;",
            true,
        ),
        ("} gate_options;", "int64_t extra; } gate_options;", false),
        ("} gate_totals;", "int64_t extra; } gate_totals;", false),
        ("} gate_entry;", "int64_t extra; } gate_entry;", true),
        (
            "gate_status gate_free(",
            "void gate_extra(void); gate_status gate_free(",
            false,
        ),
    ] {
        assert!(header.contains(old), "{old}");
        assert_eq!(
            !broken_by(&header.replace(old, new)).is_empty(),
            breaks,
            "{old} to {new}"
        );
    }
}
