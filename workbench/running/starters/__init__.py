"""Files to start from: a small method with its test, and a commented dataset."""

import keyword
import re
import textwrap
from importlib.resources import files
from pathlib import Path
from string import Template

from pydantic import BaseModel

from ...core import registry
from ...core.errors import InputError
from ...core.options import describe_fields
from ...core.tables import Table
from ...files.dialect import Dialect
from ...files.staging import staged
from ...files.text import toml_value


def new_method(name: str, problem: str, out: str | Path = ".") -> list[Path]:
    """Write a small working method and its test, and return the two files. No file is replaced.

    Args:
        name: The method's name. Its file is `<name>.py`.
        problem: The problem that it is for.
        out: The folder to write them in.
    """
    scenario = next((own.name for own in registry.scenarios if own.problem == registry.problems[problem].name), None)
    if not re.fullmatch(r"[A-Za-z][\w-]*", name, re.ASCII):
        raise InputError(f"the name {name!r} must start with a letter, and hold only letters, digits, - and _")
    if name in registry.methods:
        raise InputError(f"there is already a method {name!r}")
    function = name.replace("-", "_").lower()
    if keyword.iskeyword(function) or function in (problem, "method", "np", "pd"):
        function += "_"
    own = files(__package__) / f"{problem}.txt"
    texts = {
        f"{name}.py": own if own.is_file() else files(__package__) / "other.txt",
        f"test_{name.replace('-', '_')}.py": files(__package__) / "test.txt",
    }
    values = {"name": name, "function": function, "problem": problem, "scenario": scenario or ""}
    return _write_new(
        Path(out), {file: Template(text.read_text("utf-8")).substitute(values) for file, text in texts.items()}
    )


def init(problem: str, out: str | Path) -> list[Path]:
    """Write a dataset to fill in: a commented `dataset.toml`, and the header of each table. No file is replaced.

    Args:
        problem: The problem's name.
        out: The dataset's folder.
    """
    found = registry.problems[problem]
    tables = [f"#   {table.name}.csv: {table.describe()}" for table in found.tables]
    lines = [
        f"# {found.summary}",
        "#",
        "# Tables; columns in brackets are optional:",
        *tables,
        "#   truth.csv: track, time and position (optional file, to score against)",
        "",
        f'problem = "{problem}"',
        "",
        "[model]",
        *_commented(found.model),
        "",
        "# Only for what the tables do not show.",
        "[files]",
        *_commented(Dialect),
    ]
    headers = {f"{table.name}.csv": ",".join(_required(table)) + "\n" for table in found.tables if not table.optional}
    return _write_new(Path(out), {"dataset.toml": "\n".join(lines) + "\n"} | headers)


def _required(table: Table) -> list[str]:
    names = [column.name for column in table.columns if not column.optional]
    return [*names, "x", "y"] if table.position else names


def _commented(schema: type[BaseModel]) -> list[str]:
    lines = []
    for name, field in describe_fields(schema).items():
        about = f"REQUIRED. {field['description']}" if field["required"] else field["description"]
        if choices := re.findall(r"'([^']+)'", field["allowed"]):
            about += f" One of {', '.join(map(toml_value, choices))}."
        value = "..." if field["default"] in (None, {}) else toml_value(field["default"])
        lines += [*textwrap.wrap(about, 100, initial_indent="# ", subsequent_indent="# "), f"# {name} = {value}"]
    return lines


def _write_new(folder: Path, texts: dict[str, str]) -> list[Path]:
    for name in texts:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: already there; it is left as it is")
    with staged(folder) as scratch:
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
    return [folder / name for name in texts]
