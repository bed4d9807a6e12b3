"""Two habits of the source that a reader relies on, and that no linter checks."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    path.relative_to(ROOT): ast.parse(path.read_text("utf-8"))
    for package in ("phymodel", "lut", "netsim")
    for path in (ROOT / package).rglob("*.py")
}


def test_no_two_shared_classes_have_one_name():
    classes = Counter(
        node.name
        for module in MODULES.values()
        for node in module.body
        if isinstance(node, ast.ClassDef) and not node.name.startswith("_")
    )
    assert [name for name, count in classes.items() if count > 1] == []


def is_phrase(node):
    text = node.value if isinstance(node, ast.Constant) else None
    return isinstance(node, ast.JoinedStr) or (isinstance(text, str) and len(text) > 1)


def test_no_phrase_is_switched_on_by_multiplying_it():
    found = [
        f"{path}:{node.lineno}"
        for path, module in MODULES.items()
        for node in ast.walk(module)
        if isinstance(node, ast.BinOp)
        and isinstance(node.op, ast.Mult)
        and (is_phrase(node.left) or is_phrase(node.right))
    ]
    assert found == []
