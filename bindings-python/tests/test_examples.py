import pytest
from support import ROOT, run_python

EXAMPLES = sorted(ROOT.glob("examples/python/*.py"))
assert EXAMPLES


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_example_checks_itself(example):
    assert run_python(example)
