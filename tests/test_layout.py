"""The core knows methods and scenarios only as plugins, and they know only its public names."""

import ast
from importlib import import_module
from pathlib import Path

import workbench.compiled
from workbench.core import registry

ROOT = Path(__file__).parents[1]


def imports(folder):
    """(file, absolute module, names) of every import under `folder`, as it is installed."""
    for file in (ROOT / folder).rglob("*.py"):
        package = ["workbench"] * (folder != "workbench") + list(file.parent.relative_to(ROOT).parts)
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name, []) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else []
                yield file, ".".join([*base, *filter(None, [node.module])]), [alias.name for alias in node.names]


def test_the_core_imports_no_method_and_no_scenario():
    found = [f"{module}.{name}" for _, module, names in imports("workbench") for name in names or [""]]
    assert len(found) > 100
    plugins = ("workbench.methods", "workbench.scenarios", "workbench.recordings")
    assert not [name for name in found if name.startswith(plugins)]


def test_methods_scenarios_and_examples_import_only_public_names():
    problems = {path.name for path in (ROOT / "workbench" / "problems").iterdir()}
    public = {"workbench": set(workbench.__all__), "workbench.problems": problems}
    public["workbench.arrays"] = {"Floats", "Ints", "Bools"}
    public["workbench.compiled"] = set(workbench.compiled.__all__)
    for name in (problem.name for problem in registry.problems):
        public[f"workbench.problems.{name}"] = set(import_module(f"workbench.problems.{name}").__all__)
    public["workbench.models"] = set(workbench.models.__all__)
    public["workbench.models.errors"] = set(workbench.models.errors.__all__)
    public["workbench.toolkit"] = set(workbench.toolkit.__all__)
    for name in workbench.toolkit.__all__:
        public[f"workbench.toolkit.{name}"] = set(getattr(workbench.toolkit, name).__all__)
    for folder in ("methods", "scenarios", "recordings", "examples"):
        for file, module, names in imports(folder):
            if module.startswith("workbench") and not module.startswith(f"workbench.{folder}"):
                assert module in public and set(names) <= public[module], f"{file}: {module} {names}"


def test_every_public_name_loads():
    assert all(getattr(workbench, name) is not None for name in workbench.__all__)
