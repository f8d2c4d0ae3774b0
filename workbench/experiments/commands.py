"""The command that replays a row of `trials.csv`."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Any, NamedTuple

from ..files.text import toml_value
from ..running.settings import MODEL, owner_of
from .sources import absolute

DEFAULT_SCORING = {"cutoff": None, "order": 2}


class ReplayCommand(NamedTuple):
    """The command for any trial of one method in one cell. Only the seed differs between those."""

    before_seed: str
    after_seed: str

    def with_seed(self, seed: int) -> str:
        return f"{self.before_seed}{seed}{self.after_seed}"


def settings_of(record: dict[str, Any], cell_number: int, method: str) -> dict[str, Any]:
    """The settings of a recorded cell that bear on one method's trials, and on their scores."""
    cell = record["cells"][cell_number]
    data_keys = set(cell["parameters"]) | {f"{MODEL}.{key}" for key in cell["told"]}
    owners = {method, *cell["scoring"]}
    return {key: value for key, value in cell["settings"].items() if key in data_keys or owner_of(key) in owners}


def replay_command(record: dict[str, Any], cell_number: int, method: str, folder: Path | None) -> ReplayCommand:
    """A shell command; or a line of Python for a function that was only passed, since no command knows that."""
    cell = record["cells"][cell_number]
    only_the_store_has_it = cell["dataset"] is not None and not cell["dataset"]["as_filed"]
    is_learned = method in cell.get("training", {})
    is_rival = any(method in rivals for rivals in record.get("rivals", {}).values())  # older records lack them
    if is_rival and folder is None:
        return ReplayCommand(f"# {method} is replayed from a comparison's folder, `out`, with the seed ", "")
    if folder is not None and (only_the_store_has_it or is_learned or is_rival):
        source = str(absolute(folder))
        settings = cell["swept"]
        arguments = {"scenario": cell["scenario"]}
    else:
        source = cell["source"]
        settings = settings_of(record, cell_number, method)
        choices = record["choices"]
        arguments = {key: choices[key] for key, default in DEFAULT_SCORING.items() if choices[key] != default}

    spelling = record["methods"][method]["spelling"]
    if not record["methods"][method]["listed"]:
        keywords = {"set": settings, **arguments}
        written = "".join(f", {key}={value!r}" for key, value in keywords.items())
        return ReplayCommand(f"workbench.replay({source!r}, {spelling!r}, seed=", f"{written})")

    flags = []
    for key, value in settings.items():
        flags += ["--set", f"{key}={toml_value(value)}"]
    for key, value in arguments.items():
        flags += [f"--{key}", str(value)]
    for file in record["plugins"]:
        flags += ["--plugin", file]
    start = _quoted(["workbench", "replay", source, "--method", spelling, "--seed"])
    return ReplayCommand(f"{start} ", f" {_quoted(flags)}".rstrip())


def _quoted(words: list[str]) -> str:
    """The words as a line for this system's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
