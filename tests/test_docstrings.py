"""Every public name is explained, and every example in a docstring prints what it says."""

import ast
import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest

import netsim
import phymodel

ROOT = Path(__file__).parents[1]
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for package in ("phymodel", "lut", "netsim")
    for path in sorted((ROOT / package).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]
PUBLIC_NAMES = [
    (package.__name__, name)
    for package in (phymodel, netsim)
    for name in package.__all__
    if name != "__version__"
]


@pytest.mark.parametrize("name", MODULES_WITH_EXAMPLES)
def test_the_examples_of_a_module_print_what_they_say(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = importlib.import_module(name)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    # The docstrings come from the source. Doctest's own finder meets those of bound methods such as
    # phymodel.fer twice, and passes over netsim.Scenario, whose `__module__` is its package.
    kinds = ast.Module | ast.ClassDef | ast.FunctionDef
    runner, parser = doctest.DocTestRunner(optionflags=flags), doctest.DocTestParser()
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, kinds) and (docstring := ast.get_docstring(node)):
            runner.run(parser.get_doctest(docstring, vars(module), name, module.__file__, 0))
    written = re.findall(r"^ *>>> ", inspect.getsource(module), re.M)
    assert (runner.tries, runner.failures) == (len(written), 0)


@pytest.mark.parametrize(("package", "name"), PUBLIC_NAMES)
def test_a_public_name_explains_its_arguments_and_has_an_example(package, name):
    thing = getattr(importlib.import_module(package), name)
    text = inspect.getdoc(thing)
    assert ">>> " in text
    if not inspect.isclass(thing):
        assert "Source:" in text and "Returns:" in text
        unexplained = [
            argument
            for argument in inspect.signature(thing).parameters
            if not re.search(rf"^ +(\w+, )*\**{argument}(, \w+)*:", text, re.M)
        ]
        assert unexplained == []
