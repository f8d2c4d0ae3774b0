"""The flags that several commands share, and the reading of `KEY=VALUE`."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import workbench

from ..core.errors import InputError

Seed = Annotated[int, typer.Option(help="The seed of all randomness.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A scenario's parameter, a dataset's model value, METHOD.OPTION, or model.KEY for what methods are told.",
    ),
]
Plugins = Annotated[list[Path] | None, typer.Option("--plugin", metavar="FILE.py", help="Load a plugin file.")]
Read = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="A setting of [files], such as dates=day-first.")
]
Cutoff = Annotated[
    float | None, typer.Option(help="The distance beyond which points do not match; metres on the globe.")
]
Order = Annotated[float, typer.Option(help="The power p of OSPA and GOSPA.")]
DetectionJobs = Annotated[
    int | None, typer.Option("--jobs", help="Processes that detect in grids; by default one for each core. 0 for none.")
]
DetectionScheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Detect in grids on this Dask scheduler.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def load(plugins: list[Path] | None) -> None:
    for file in plugins or []:
        workbench.load_plugin(file)


def dialect(pairs: list[str] | None) -> dict[str, Any]:
    """`--read`: `columns.time=When` is an entry of the table `columns`."""
    given = texts(pairs, "--read")
    columns = {key.removeprefix("columns."): given.pop(key) for key in list(given) if key.startswith("columns.")}
    return {**given, "columns": columns} if columns else dict(given)


def texts(pairs: list[str] | None, flag: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in pairs or []:
        key, _, text = (part.strip() for part in pair.partition("="))
        if not key or not text:
            raise InputError(f"{flag} {pair}: write it as KEY=VALUE")
        if found.setdefault(key, text) != text:
            raise InputError(f"{flag} gives {key} twice")
    return found


def values(pairs: list[str] | None) -> dict[str, Any]:
    """`--set`: a value is TOML where it can be read so, a list if it has commas, and otherwise text."""
    return {key: _value(text) for key, text in texts(pairs, "--set").items()}


def lists(pairs: list[str] | None, flag: str = "--sweep") -> dict[str, list[Any]]:
    """`--sweep`: values between commas."""
    return {key: _list(text) for key, text in texts(pairs, flag).items()}


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    try:
        return float(text)  # ".5" and "5." are numbers to everyone but TOML
    except ValueError:
        return _list(text) if "," in text else text


def _list(text: str) -> list[Any]:
    try:
        return list(tomllib.loads(f"value = [{text}]")["value"])
    except tomllib.TOMLDecodeError:
        return [_value(part.strip()) for part in text.split(",")]
