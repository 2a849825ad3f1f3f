"""Copies the native module's docstrings into its stubs, which is where editors look for them.

Usage: document_stubs.py STUBS [--check]

Run it with libgate installed, after changing a doc comment. With --check it only compares.
"""

import ast
import inspect
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from libgate import _native

Definition = ast.ClassDef | ast.FunctionDef


def outdated(parent: ast.Module | ast.ClassDef, owner: object) -> Iterator[tuple[Definition, str]]:
    """Yields each public definition whose docstring differs, with the right one."""
    for node in parent.body:
        if isinstance(node, Definition) and not node.name.startswith("_"):
            native = getattr(owner, node.name)
            if (doc := inspect.cleandoc(native.__doc__)) != ast.get_docstring(node):
                yield node, doc
            if isinstance(node, ast.ClassDef):
                yield from outdated(node, native)


def document(lines: list[str], node: Definition, doc: str) -> None:
    ending = '\n"""\n' if "\n" in doc else '"""\n'
    text = textwrap.indent(f'"""{doc}{ending}', " " * (node.col_offset + 4))
    first = node.body[0]
    if ast.get_docstring(node) is not None:
        lines[first.lineno - 1 : first.end_lineno] = [text]
    elif isinstance(node, ast.ClassDef):
        lines.insert(node.lineno, text)
    else:
        lines[first.lineno - 1] = lines[first.lineno - 1].removesuffix(" ...\n") + "\n" + text


def main() -> None:
    stubs = Path(sys.argv[1])
    source = stubs.read_text()
    changes = list(outdated(ast.parse(source), _native))
    if changes and sys.argv[2:] == ["--check"]:
        names = ", ".join(node.name for node, _ in changes)
        sys.exit(f"{stubs} has outdated docstrings for {names}; run `make python-stubs`")
    lines = source.splitlines(keepends=True)
    for node, doc in reversed(changes):
        document(lines, node, doc)
    if changes:
        stubs.write_text("".join(lines))


if __name__ == "__main__":
    main()
