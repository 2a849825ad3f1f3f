import pytest
from support import ROOT, run_python

# The model server runs until it is stopped, and has a test file of its own.
EXAMPLES = sorted(it for it in ROOT.glob("examples/python/*.py") if it.stem != "model_server")
assert EXAMPLES


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_example_checks_itself(example):
    assert run_python(example)
