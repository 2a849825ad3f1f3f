"""Checks the links of every Markdown page, and writes out its programs for `make test-docs`.

Usage: check_docs.py FOLDER
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

EXTENSIONS = {"rust": "rs", "c": "c", "cpp": "cpp", "csharp": "cs", "python": "py", "js": "mjs"}
NOT_PROGRAMS = {"sh", "text"}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def broken_links(page: Path) -> Iterator[str]:
    for link in re.findall(r"\]\(([^):]+)\)", FENCED.sub("", page.read_text())):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield f"{page}: the link to {link} leads nowhere"


def write_programs(page: Path, folder: Path) -> Iterator[str]:
    """Yields a complaint for each block that would otherwise escape being run."""
    stem = "_".join(page.with_suffix("").parts).replace("-", "_").lower()
    for number, (language, code) in enumerate(FENCED.findall(page.read_text()), 1):
        if language in EXTENSIONS:
            (folder / f"{stem}_{number}.{EXTENSIONS[language]}").write_text(code)
        elif language not in NOT_PROGRAMS:
            yield f"{page}: block {number} is marked {language!r}, which nothing runs"


def main() -> None:
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    tracked = subprocess.check_output(["git", "ls-files", "*.md"], text=True)
    faults: list[str] = []
    for page in map(Path, tracked.splitlines()):
        faults += [*broken_links(page), *write_programs(page, folder)]
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
