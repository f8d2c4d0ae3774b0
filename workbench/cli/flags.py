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
TrainTrials = Annotated[
    int | None,
    typer.Option(metavar="N", help="The draws of a scenario that a learned method trains on; by default 20."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def load(plugins: list[Path] | None) -> None:
    """Load the files of `--plugin`."""
    for file in plugins or []:
        workbench.load_plugin(file)


def dialect(pairs: list[str] | None) -> dict[str, Any]:
    """The values of `--read`. `columns.time=When` is an entry of the table `columns`."""
    settings: dict[str, Any] = {}
    columns = {}
    for key, text in texts(pairs, "--read").items():
        if key.startswith("columns."):
            columns[key.removeprefix("columns.")] = text
        else:
            settings[key] = text
    if columns:
        settings["columns"] = columns
    return settings


def texts(pairs: list[str] | None, flag: str) -> dict[str, str]:
    """The text of each `KEY=VALUE` by its key. `flag` is for messages."""
    by_key: dict[str, str] = {}
    for pair in pairs or []:
        key, _, text = pair.partition("=")
        key = key.strip()
        text = text.strip()
        if not key or not text:
            raise InputError(f"{flag} {pair}: write it as KEY=VALUE")
        if key in by_key and by_key[key] != text:
            raise InputError(f"{flag} gives {key} twice")
        by_key[key] = text
    return by_key


def values(pairs: list[str] | None) -> dict[str, Any]:
    """The values of `--set`. Each is TOML where it can be read so, a list if it has commas, and otherwise text."""
    return {key: _parse_value(text) for key, text in texts(pairs, "--set").items()}


def lists(pairs: list[str] | None, flag: str = "--sweep") -> dict[str, list[Any]]:
    """The values of `--sweep` or `--space`, which have commas between them."""
    return {key: _parse_list(text) for key, text in texts(pairs, flag).items()}


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    try:
        return float(text)  # ".5" and "5." are numbers to everyone but TOML
    except ValueError:
        return _parse_list(text) if "," in text else text


def _parse_list(text: str) -> list[Any]:
    try:
        return list(tomllib.loads(f"value = [{text}]")["value"])
    except tomllib.TOMLDecodeError:
        return [_parse_value(part.strip()) for part in text.split(",")]
