"""Runs the scenarios that every language shares. See conformance/README.md."""

import pytest
from conformance_driver import Driver
from support import ROOT


def scenarios():
    found = []
    for path in sorted(ROOT.glob("conformance/scenarios/*.txt")):
        for line in path.read_text(encoding="utf-8").split("\n"):
            if line.startswith("scenario "):
                found.append((f"{path.stem}: {line.removeprefix('scenario ')}", []))
            elif line and not line.startswith("#"):
                found[-1][1].append(line)
    assert found
    return [pytest.param(steps, id=title) for title, steps in found]


@pytest.mark.parametrize("steps", scenarios())
async def test_scenario(steps):
    await Driver().run(steps)
