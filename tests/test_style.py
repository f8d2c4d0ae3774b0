"""The rules of style in CONTRIBUTING.md that ruff has no check for."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def breaches(source):
    for number, line in enumerate(source.splitlines(), 1):
        if "# fmt:" in line:
            yield number, "the formatter is switched off"
    for node in ast.walk(ast.parse(source)):
        if getattr(node, "id", None) == "own" or getattr(node, "arg", None) == "own":
            yield node.lineno, "`own` does not say what it holds"
        if isinstance(node, ast.Assign) and is_packed(node.targets[0], node.value):
            yield node.lineno, "one statement makes several assignments"


def is_packed(target, value):
    """Whether it is `a, b = x, y`, other than a swap."""
    if not (isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple)):
        return False
    return sorted(map(ast.unparse, target.elts)) != sorted(map(ast.unparse, value.elts))


@pytest.mark.parametrize("source", ["f(1)  # fmt: skip", "own = 1", "def f(own): ...", "a, b = 1, 2"])
def test_each_breach_is_seen(source):
    assert len(list(breaches(source))) == 1


def test_the_source_has_no_breach():
    folders = ("workbench", "methods", "scenarios", "recordings")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    found = []
    for file in files:
        for line, cause in breaches(file.read_text(encoding="utf-8")):
            found.append(f"{file.relative_to(ROOT)}:{line}: {cause}")
    assert len(files) > 100
    assert found == []
