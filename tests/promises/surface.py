"""The public surface of the installed workbench, as plain values.

At a release, `python tests/promises/surface.py > tests/promises/COMMIT/surface.json` records it.
"""

import dataclasses
import inspect
import json
from importlib import import_module

import typer

import workbench
from workbench.cli.app import app

PROBLEMS = [f"problems.{name}" for name in ("binary", "cooperative", "linking", "multitarget", "ranked", "toa")]
TOOLKIT = [f"toolkit.{name}" for name in workbench.toolkit.__all__]
HANDED_OVER = {"Run", "Comparison", "Tuning", "Scoring", "Folio", "Reading"}  # their constructors are internal


def parameters(function):
    """Each as [name, kind, default]. A default that is no plain value shows only that there is one."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, int | float | str | tuple | None) else "optional"

    return [[p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()]


def names():
    """The parameters of every public function, class and method by its full name, and None for other attributes."""
    found = {}
    for home in ("", "metrics", "models", "arrays", "compiled", *PROBLEMS, *TOOLKIT):
        module = import_module(f"workbench.{home}".rstrip("."))
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            value = getattr(value, "py_func", value)  # of a kernel
            found[full] = parameters(value) if inspect.isfunction(value) else None
            if inspect.isclass(value) and not issubclass(value, Exception):
                found |= {f"{full}.{member}": own for member, own in members(value).items()}
    return found


def members(kind):
    if hasattr(kind, "model_fields"):
        return dict.fromkeys(kind.model_fields)
    found = dict.fromkeys(field.name for field in dataclasses.fields(kind)) if dataclasses.is_dataclass(kind) else {}
    for name in (name for base in kind.__mro__ if base.__module__.startswith("workbench") for name in vars(base)):
        member = getattr(kind, name, None)
        found[name] = parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    found = {name: own for name, own in found.items() if not name.startswith("_")}
    if "__init__" in vars(kind) and kind.__name__ not in HANDED_OVER:
        found["__init__"] = parameters(kind.__init__)
    return found


def commands():
    """Each command's arguments by their place, and its flags, as [required, repeatable, default]."""
    group, found = typer.main.get_command(app), {}
    for name, command in {"": group, **group.commands}.items():
        for place, p in enumerate(command.params):
            for flag in [*p.opts, *p.secondary_opts] if p.param_type_name == "option" else [f"#{place}"]:
                found[f"{name} {flag}"] = [p.required, p.multiple or p.nargs == -1, str(p.default)]
    return found


def plugins():
    rows = workbench.list_plugins().to_dict("records")
    return {f"{row['kind']} {row['name']}": list(row["options"]) for row in rows}


if __name__ == "__main__":
    parts = {"names": names(), "commands": commands(), "plugins": plugins()}
    lines = {
        part: ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        for part, entries in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}")
