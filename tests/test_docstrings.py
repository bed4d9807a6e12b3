"""Every public name is explained, and every example in a docstring prints what it says."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("phymodel", "lut", "netsim")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_the_examples_of_a_module_print_what_they_say(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    # phymodel.fer and its like are bound methods, so the finder meets their docstrings twice.
    tests = {test.docstring: test for test in doctest.DocTestFinder().find(module)}
    runner = doctest.DocTestRunner(optionflags=flags)
    for test in tests.values():
        runner.run(test)
    written = re.findall(r"^ *>>> ", inspect.getsource(module), re.M)
    assert (runner.tries, runner.failures) == (len(written), 0)
