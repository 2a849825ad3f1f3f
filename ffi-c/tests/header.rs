//! Checks that `include/gate.h` is what the sources generate. `make header` rewrites it.

use gate_core::{GateOptions, limits};
use std::path::Path;
use std::{env, fs};

/// The modules with public items, in the order that the header presents them.
const MODULES: &[&str] = &[
    "lib",
    "status",
    "context",
    "wait",
    "held_seats",
    "request",
    "hook",
    "gate",
    "group",
    "permit",
    "enter",
    "switch",
    "idle",
    "snapshot",
    "stats",
    "handle",
    "lease",
    "once",
    "run",
    "key",
    "equals",
    "once_map",
    "registry",
    "property/mod",
    "property/number",
    "property/object",
    "property/write",
    "keyed_lock",
];

/// Rewrites each `Out<T>` or `In<T>` as the pointer that it is.
fn unwrap_pointers(source: &str, wrapper: &str, pointer: &str) -> String {
    let mut pieces = source.split(wrapper);
    let start = pieces.next().unwrap().to_owned();
    pieces.fold(start, |text, piece| {
        text + pointer + &piece.replacen('>', "", 1)
    })
}

/// All of `MODULES` as one file, less the lines that would mislead cbindgen.
fn flattened_source(package: &Path) -> String {
    let read = |module| fs::read_to_string(package.join(format!("src/{module}.rs"))).unwrap();
    let source: String = MODULES.iter().map(read).collect();
    let is_module = |line: &&str| line.starts_with("mod ") && line.ends_with(';');
    let is_item = |line: &&str| {
        !["//!", "#![", "pub(crate) type "]
            .iter()
            .any(|start| line.starts_with(start))
    };
    let source = source
        .lines()
        .filter(|line| is_item(line) && !is_module(line))
        .collect::<Vec<_>>()
        .join("\n");
    unwrap_pointers(
        &unwrap_pointers(&source, " Out<", " *mut "),
        " In<",
        " *const ",
    )
}

fn version_and_limits() -> String {
    let defines: [(&str, &str, &dyn std::fmt::Debug); 6] = [
        (
            "The version of this header.",
            "VERSION",
            &env!("CARGO_PKG_VERSION"),
        ),
        (
            "The most groups in one gate.",
            "MAX_GROUPS",
            &limits::MAX_GROUPS,
        ),
        (
            "The largest limit, weight or max_waiting of a group.",
            "MAX_LIMIT",
            &limits::MAX_LIMIT,
        ),
        (
            "The most live handles of one kind.",
            "MAX_HANDLES",
            &limits::MAX_HANDLES,
        ),
        (
            "The most bytes in a name or a key.",
            "MAX_NAME_BYTES",
            &limits::MAX_NAME_BYTES,
        ),
        (
            "The patience of a gate that is given none.",
            "DEFAULT_PATIENCE_NS",
            &GateOptions::DEFAULT_PATIENCE.as_nanos(),
        ),
    ];
    let define = |(doc, name, value)| format!("\n/** {doc} */\n#define GATE_{name} {value:?}");
    defines.map(define).join("\n")
}

/// cbindgen gives even a one-line comment three lines.
fn join_short_comments(header: &str) -> String {
    let mut lines = Vec::new();
    for line in header.lines() {
        lines.push(line.to_owned());
        if let [.., open, text, close] = &lines[..]
            && (open.trim(), close.trim()) == ("/**", "*/")
        {
            let joined = format!("{open}{} */", text.trim_start().trim_start_matches('*'));
            lines.splice(lines.len() - 3.., [joined]);
        }
    }
    lines.join("\n") + "\n"
}

fn generate(package: &Path) -> String {
    let source = Path::new(env!("CARGO_TARGET_TMPDIR")).join("gate_h.rs");
    fs::write(&source, flattened_source(package)).unwrap();
    let mut header = Vec::new();
    cbindgen::Builder::new()
        .with_config(cbindgen::Config::from_file(package.join("cbindgen.toml")).unwrap())
        .with_after_include(version_and_limits())
        .with_src(source)
        .generate()
        .unwrap()
        .write(&mut header);
    join_short_comments(str::from_utf8(&header).unwrap())
}

#[test]
fn the_committed_header_matches_the_sources() {
    let package = Path::new(env!("CARGO_MANIFEST_DIR"));
    let (path, generated) = (package.join("../include/gate.h"), generate(package));
    if env::var_os("GATE_WRITE_HEADER").is_some() {
        fs::write(&path, &generated).unwrap();
    }
    let committed = fs::read_to_string(path).unwrap();
    let difference = committed
        .lines()
        .zip(generated.lines())
        .find(|(old, new)| old != new);
    assert!(
        committed == generated,
        "include/gate.h has drifted, at {difference:?}; run `make header`"
    );
}
