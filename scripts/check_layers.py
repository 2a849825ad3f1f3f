"""Checks that the Rust modules depend on each other in one direction only.

In the core, a layer may not name a higher one. In the bindings, modules may not form a cycle.
Comments, strings and test code are ignored.

Usage: check_layers.py [--self-test]
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

CORE = "core/src"
BINDINGS = ["bindings-python/src", "bindings-node/src", "ffi-c/src"]

# The top-level modules of the core, lowest layer first.
LAYERS = {
    "platform": ["sys", "sync", "fork", "error", "limits", "id", "table", "shared_value"],
    "admission": ["admission"],
    "engine": ["engine"],
    "holds": ["hold", "deadlock", "wait"],
    "tools": ["gate", "keyed_lock", "once", "property", "handle", "registry"],
    "host": ["host"],
}
LAYER_OF = {module: layer for layer, modules in LAYERS.items() for module in modules}

# The rule of admission is pure: it takes no lock, uses no atomic and reads no clock.
ADMISSION_MAY_NAME = {"admission", "limits"}
IMPURE = re.compile(r"sync|atomic|Atomic[A-Z]\w*|Instant|SystemTime")

TOKEN = re.compile(
    r"""(?P<skip> //[^\n]* | \s+ )
      | (?P<comment> /\* )
      | (?P<literal> [bc]?r(?P<hashes>\#*)".*?"(?P=hashes) | "(?:\\.|[^"\\])*"
                   | '(?:\\.[^']*|[^'\\])' )
      | \w+ | :: | .""",
    re.VERBOSE | re.DOTALL,
)
TEST_ONLY = re.compile(r"#\[cfg\((test\)|all\((\w+,)*test[,)])")

Name = tuple[str, ...]


class Token(NamedTuple):
    text: str
    line: int


class Mention(NamedTuple):
    """A path in the source. One within the crate is made absolute, and starts with `crate`."""

    place: str
    path: Name
    # The name that a `use` gives it, or "" if it is not imported.
    alias: str


def tokenize(source: str) -> Iterator[Token]:
    start, line = 0, 1
    while match := TOKEN.match(source, start):
        end = match.end()
        if match["comment"]:
            depth = 1
            for mark in re.compile(r"/\*|\*/").finditer(source, end):
                depth += 1 if mark[0] == "/*" else -1
                if depth == 0:
                    end = mark.end()
                    break
        elif not match["skip"]:
            yield Token('""' if match["literal"] else match[0], line)
        line += source.count("\n", start, end)
        start = end


def end_of_item(words: list[str], start: int) -> int:
    """Gives the index after the item, statement, field or match arm that begins at `start`."""
    depth, has_keyword = 0, False
    for index in range(start, len(words)):
        word = words[index]
        depth += (word in "([{") - (word in ")]}")
        if depth < 0:
            return index
        if depth == 0:
            # After these, a comma separates generic arguments and ends nothing.
            has_keyword |= word in {
                "fn",
                "impl",
                "struct",
                "enum",
                "type",
                "const",
                "static",
                "let",
            }
            if word in ";}" or (word == "," and not has_keyword):
                return index + 1
    return len(words)


def read_paths(words: list[str], start: int, prefix: Name) -> tuple[list[tuple[Name, str]], int]:
    """Expands the path or `use` tree at `start`. Gives each path with its alias, and the end."""
    if words[start] == "{":
        paths: list[tuple[Name, str]] = []
        while words[start] != "}" and words[start + 1] != "}":
            more, start = read_paths(words, start + 1, prefix)
            paths += more
        return paths, words.index("}", start) + 1
    path = prefix if prefix and words[start] == "self" else (*prefix, words[start])
    if words[start + 1] == "::" and words[start + 2] != "<":
        return read_paths(words, start + 2, path)
    if words[start + 1] == "as" and words[start + 2].isidentifier():
        return [(path, words[start + 2])], start + 3
    return [(path, path[-1])], start + 1


class Crate:
    """The modules that lib.rs declares, directly or not, and the paths that each mentions."""

    def __init__(self, root: Path, folder: str) -> None:
        self.root, self.folder = root, root / folder
        self.mentions: dict[Name, list[Mention]] = {}
        self.read_module(())

    def read_module(self, module: Name) -> None:
        base = self.folder.joinpath(*module)
        choices = [base.with_suffix(".rs"), base / "mod.rs"] if module else [base / "lib.rs"]
        file = next(choice for choice in choices if choice.exists())
        tokens = list(tokenize(file.read_text()))
        words = [token.text for token in tokens] + [";", ";"]
        children = {words[i + 1] for i, word in enumerate(words) if word == "mod"}
        self.mentions[module] = []
        # The inline modules that are open, each with the index at which it ends.
        inline: list[tuple[str, int]] = []
        index = 0
        while index < len(tokens):
            word = words[index]
            inline = [(name, end) for name, end in inline if end > index]
            scope = (*module, *(name for name, _ in inline))
            if word == "#" and TEST_ONLY.match("".join(words[index : index + 12])):
                index = end_of_item(words, index)
            elif word == "mod":
                if words[index + 2] == ";":
                    self.read_module((*scope, words[index + 1]))
                else:
                    inline.append((words[index + 1], end_of_item(words, index)))
                index += 2
            elif word == "use" and words[index + 1] != "<":
                place = f"{file.relative_to(self.root)}:{tokens[index].line}"
                paths, index = read_paths(words, index + 1 + (words[index + 1] == "::"), ())
                for path, alias in paths:
                    self.mentions[module].append(
                        Mention(place, absolute(path, scope, children), alias)
                    )
            elif word.isidentifier() and words[index + 1] == "::":
                place = f"{file.relative_to(self.root)}:{tokens[index].line}"
                paths, index = read_paths(words, index, ())
                for path, _ in paths:
                    self.mentions[module].append(
                        Mention(place, absolute(path, scope, children), "")
                    )
            else:
                index += 1

    def homes(self, path: Name, *, follow_from_depth: int) -> list[Name]:
        """Gives the modules that `path` names. Re-exports are followed out of every module that
        is at most `follow_from_depth` deep, so 0 follows only those of lib.rs.
        """
        if path[0] != "crate":
            return []
        module = max((name for name in self.mentions if path[1 : len(name) + 1] == name), key=len)
        rest = path[len(module) + 1 :]
        if len(module) > follow_from_depth or not rest:
            return [module]
        imports = [mention for mention in self.mentions[module] if mention.alias]
        found = [(*it.path, *rest[1:]) for it in imports if rest[0] in {it.alias, "*"}]
        found = found or [(*it.path[:-1], *rest) for it in imports if it.alias == "*"]
        if rest == ("*",) and not module:
            found += [("crate", *name) for name in self.mentions if len(name) == 1]
        homes = [
            home
            for target in found
            if target != path
            for home in self.homes(target, follow_from_depth=follow_from_depth)
        ]
        return homes or [module]


def absolute(path: Name, scope: Name, children: set[str]) -> Name:
    if path[0] not in {"self", "super"} | children:
        return path
    while path and path[0] in {"self", "super"}:
        scope, path = scope[: len(scope) - (path[0] == "super")], path[1:]
    return ("crate", *scope, *path)


def layer_faults(core: Crate) -> Iterator[str]:
    rank = list(LAYERS).index
    for module, mentions in core.mentions.items():
        if not module:
            continue
        if module[0] not in LAYER_OF:
            yield f"{CORE}: the module {module[0]} is in no layer; add it to LAYERS in this script"
            continue
        layer = LAYER_OF[module[0]]
        for place, path, _ in mentions:
            named = {home[0] for home in core.homes(path, follow_from_depth=0) if home}
            text = "::".join(path)
            is_impure = named - ADMISSION_MAY_NAME or any(map(IMPURE.fullmatch, path))
            if layer == "admission" and is_impure:
                yield f"{place}: admission must stay pure, but names {text}"
                continue
            for other in sorted(named):
                if rank(LAYER_OF.get(other, layer)) > rank(layer):
                    yield f"{place}: the {layer} layer names {text}, of the {LAYER_OF[other]} layer"


def cycle_faults(crate: Crate) -> Iterator[str]:
    """Looks among the children of each module. A child counts together with its own children."""
    for parent in crate.mentions:
        depth = len(parent)
        places: dict[str, dict[str, str]] = {}
        for module, mentions in crate.mentions.items():
            for place, path, _ in mentions:
                for home in crate.homes(path, follow_from_depth=depth):
                    are_below = all(it[:depth] == parent != it for it in (module, home))
                    if are_below and module[depth] != home[depth]:
                        places.setdefault(module[depth], {}).setdefault(home[depth], place)
        while cycle := find_cycle(places):
            # Taking out the reported edges lets the next cycle be found.
            steps = [f"{places[user].pop(used)} names {used}" for user, used in cycle]
            yield "import cycle: " + "; ".join(steps)


def find_cycle(graph: dict[str, dict[str, str]]) -> list[tuple[str, str]]:
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return list(pairwise(reversed(error.args[1])))
    return []


def faults(root: Path) -> list[str]:
    found = list(layer_faults(Crate(root, CORE)))
    for folder in BINDINGS:
        found += cycle_faults(Crate(root, folder))
    return list(dict.fromkeys(found))


SOUND_TREE = {
    "core/src/lib.rs": "mod sys; mod limits; mod admission; mod engine; mod gate; pub mod host;"
    "pub use gate::{Gate, Group as Team};",
    "core/src/sys.rs": "// crate::gate\n/* /* */ crate::gate */ const A: char = '\"';"
    'const B: &str = r#"" crate::gate"#; mod inner { use super::gate; }',
    "core/src/limits.rs": "",
    "core/src/admission.rs": "use crate::limits::MAX; use std::time::Duration;",
    "core/src/engine/mod.rs": "mod queue; #[cfg(all(test, not(gate_loom)))] mod simulation;",
    "core/src/engine/queue.rs": "use crate::{admission, sys::{self, now}}; pub(crate) fn f() {}"
    "#[cfg(test)] mod tests { fn f() {} use crate::Gate; }",
    "core/src/engine/simulation.rs": "use crate::Gate;",
    "core/src/gate.rs": "use crate::engine::Queue;",
    "core/src/host.rs": "use crate::Gate;",
    "bindings-python/src/lib.rs": "",
    "bindings-node/src/lib.rs": "",
    "ffi-c/src/lib.rs": "mod a; mod b; mod c; use a::A;",
    "ffi-c/src/a.rs": "use crate::b::B;",
    "ffi-c/src/b/mod.rs": "mod x; mod y; pub use x::X; use crate::c;",
    "ffi-c/src/b/x.rs": "use super::{B, y};",
    "ffi-c/src/b/y.rs": "use super::B;",
    "ffi-c/src/c.rs": "",
}

# A file, what is appended to it, and a part of the complaint.
PLANTED_FAULTS = [
    ("core/src/sys.rs", "use crate::engine::Queue;", "platform layer names crate::engine"),
    ("core/src/sys.rs", "fn f<'a>(_: &'a u8) { super::gate::f(); }", "names crate::gate::f"),
    ("core/src/engine/queue.rs", "use crate::{sys::{a, b}, gate::{C, D},};", "crate::gate::D"),
    ("core/src/engine/queue.rs", "use super::super::host;", "of the host layer"),
    ("core/src/engine/queue.rs", "fn f(_: crate::Team) {}", "of the tools layer"),
    ("core/src/engine/queue.rs", "use crate::*;", "of the tools layer"),
    ("core/src/engine/mod.rs", "#[cfg(not(test))] use crate::Gate;", "of the tools layer"),
    ("core/src/engine/mod.rs", "struct S { #[cfg(test)] a: A, b: crate::Gate }", "tools layer"),
    ("core/src/admission.rs", "use std::{fmt, sync::Mutex};", "must stay pure"),
    ("core/src/admission.rs", "fn f() { std::time::Instant::now(); }", "must stay pure"),
    ("core/src/admission.rs", "use crate::sys::now;", "must stay pure"),
    ("core/src/lib.rs", "mod stray;", "stray is in no layer"),
    ("ffi-c/src/c.rs", "use crate::a::A;", "import cycle"),
    ("ffi-c/src/b/y.rs", "fn f(_: crate::A) {}", "import cycle"),
    ("ffi-c/src/b/y.rs", "use super::X;", "import cycle"),
]


def faults_of(files: dict[str, str]) -> list[str]:
    with TemporaryDirectory() as folder:
        for name, source in {"core/src/stray.rs": "", **files}.items():
            Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            Path(folder, name).write_text(source)
        return faults(Path(folder))


def self_test() -> Iterator[str]:
    yield from (f"false alarm: {fault}" for fault in faults_of(SOUND_TREE))
    for file, addition, complaint in PLANTED_FAULTS:
        found = faults_of({**SOUND_TREE, file: f"{SOUND_TREE[file]}\n{addition}"})
        if not any(complaint in fault for fault in found):
            yield f"missed {addition!r} in {file}: found {found}"


def main() -> None:
    match sys.argv[1:]:
        case []:
            complaints = faults(Path(__file__).resolve().parent.parent)
        case ["--self-test"]:
            complaints = list(self_test())
        case _:
            sys.exit(__doc__)
    sys.exit("\n".join(complaints) or None)


if __name__ == "__main__":
    main()
