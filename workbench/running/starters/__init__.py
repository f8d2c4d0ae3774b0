"""Files to start from: a small method, motion or sensor with its test, and a commented dataset."""

import keyword
import re
import textwrap
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from pydantic import BaseModel

from ...core import registry
from ...core.errors import InputError
from ...core.options import describe_fields
from ...core.tables import Table
from ...files.dialect import Dialect
from ...files.staging import staged
from ...files.text import toml_value


def new_method(name: str, problem: str, out: str | Path = ".", *, step: bool = False) -> list[Path]:
    """Write a small working method and its test, and return the two files. No file is replaced.

    Args:
        name: The method's name. Its file is `<name>.py`.
        problem: The problem that it is for.
        out: The folder to write them in.
        step: Whether it is written as a step, which also runs live. There is one for `multitarget` and for `ranked`.
    """
    problem_name = registry.problems[problem].name
    _check_is_new(name, [registry.methods])
    template = problem if (files(__package__) / f"{problem}.txt").is_file() else "other"  # a plugin's problem has none
    if step:
        template = f"step-{problem}"
        if not (files(__package__) / f"{template}.txt").is_file():
            raise InputError(f"there is no step to start from for {problem}; see those for multitarget and ranked")
    scenarios = [scenario.name for scenario in registry.scenarios if scenario.problem == problem_name]
    values = {
        "function": _function_name(name, [problem, "method", "stepper", "field", "np", "pd"]),
        "problem": problem,
        "scenario": scenarios[0] if scenarios else "",
    }
    return _write_plugin(name, template, values, Path(out))


def new_motion(name: str, out: str | Path = ".") -> list[Path]:
    """Write a small working motion and its test, and return the two files. No file is replaced.

    Args:
        name: The motion's name. Its file is `<name>.py`.
        out: The folder to write them in.
    """
    return _new_part("motion", name, Path(out))


def new_sensor(name: str, out: str | Path = ".") -> list[Path]:
    """Write a small working sensor and its test, and return the two files. No file is replaced.

    Args:
        name: The sensor's name. Its file is `<name>.py`.
        out: The folder to write them in.
    """
    return _new_part("sensor", name, Path(out))


def init(problem: str, out: str | Path) -> list[Path]:
    """Write a dataset to fill in: a commented `dataset.toml`, and the header of each table. No file is replaced.

    Args:
        problem: The problem's name.
        out: The dataset's folder.
    """
    definition = registry.problems[problem]
    table_lines = [f"#   {table.name}.csv: {table.describe()}" for table in definition.tables]
    lines = [
        f"# {definition.summary}",
        "#",
        "# Tables; columns in brackets are optional:",
        *table_lines,
        "#   truth.csv: track, time and position (optional file, to score against)",
        "",
        f'problem = "{problem}"',
        "",
        "[model]",
        *_commented_fields(definition.model),
        "",
        "# Only for what the tables do not show.",
        "[files]",
        *_commented_fields(Dialect),
    ]

    texts = {"dataset.toml": "\n".join(lines) + "\n"}
    for table in definition.tables:
        if not table.optional:
            texts[f"{table.name}.csv"] = ",".join(_required_columns(table)) + "\n"
    return _write_new(Path(out), texts)


def _new_part(kind: str, name: str, folder: Path) -> list[Path]:
    """`check` takes a bare name, so it must be free among all that can be checked."""
    _check_is_new(name, [registry.methods, registry.motions, registry.sensors])
    return _write_plugin(name, f"new-{kind}", {"function": _function_name(name, [kind, "np", "float"])}, folder)


def _check_is_new(name: str, registries: list[registry.Registry[Any]]) -> None:
    if not re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII):
        raise InputError(f"the name {name!r} must start with a letter, and hold only letters, digits, - and _")
    for known in registries:
        if name in known:
            raise InputError(f"there is already a {known.kind} {name!r}")


def _write_plugin(name: str, template: str, values: dict[str, str], folder: Path) -> list[Path]:
    """Fill in a template and that of the test."""
    texts = {}
    for file, source in ((f"{name}.py", template), (f"test_{name.replace('-', '_')}.py", "test")):
        text = (files(__package__) / f"{source}.txt").read_text("utf-8")
        texts[file] = Template(text).substitute(values, name=name)
    return _write_new(folder, texts)


def _function_name(plugin: str, imported: list[str]) -> str:
    """A Python name for a plugin's function, which is no keyword and hides nothing that its template needs."""
    name = plugin.replace("-", "_").lower()
    return f"{name}_" if keyword.iskeyword(name) or name in imported else name


def _required_columns(table: Table) -> list[str]:
    names = [column.name for column in table.columns if not column.optional]
    return [*names, "x", "y"] if table.position else names


def _commented_fields(schema: type[BaseModel]) -> list[str]:
    """Lines of TOML, all commented out: for each field its description, and then its key and default."""
    lines = []
    for name, field in describe_fields(schema).items():
        description = field["description"]
        if field["required"]:
            description = f"REQUIRED. {description}"
        choices = re.findall(r"'([^']+)'", field["allowed"])
        if choices:
            description += f" One of {', '.join(map(toml_value, choices))}."
        lines += textwrap.wrap(description, 100, initial_indent="# ", subsequent_indent="# ")

        has_default = field["default"] not in (None, {})
        value = toml_value(field["default"]) if has_default else "..."
        lines.append(f"# {name} = {value}")
    return lines


def _write_new(folder: Path, texts: dict[str, str]) -> list[Path]:
    """Write the files, or none of them if any exists."""
    for name in texts:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: already there; it is left as it is")
    with staged(folder) as scratch:
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
    return [folder / name for name in texts]
