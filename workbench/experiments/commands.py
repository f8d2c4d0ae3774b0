"""The command that replays a row of `trials.csv`."""

import os
import shlex
import subprocess
from pathlib import Path
from typing import Any

from ..files.text import toml_value
from ..running.settings import MODEL, owner_of

USUAL = {"cutoff": None, "order": 2}


def settings_of(record: dict[str, Any], number: int, method: str) -> dict[str, Any]:
    """Those of a recorded cell that bear on one method's trials, and on their scores."""
    cell = record["cells"][number]
    whole = {*cell["parameters"], *(f"{MODEL}.{key}" for key in cell["told"])}
    owners = {method, *cell["scoring"]}
    return {key: own for key, own in cell["settings"].items() if key in whole or owner_of(key) in owners}


def replay_command(record: dict[str, Any], number: int, method: str, folder: Path | None) -> tuple[str, str]:
    """What comes before the trial's seed, and after it."""
    cell = record["cells"][number]
    about = record["methods"][method]
    own = settings_of(record, number, method)
    rules = {key: record["choices"][key] for key, usual in USUAL.items() if record["choices"][key] != usual}
    source = cell["source"]
    if folder is not None and cell["dataset"] and not cell["dataset"]["as_filed"]:  # only the store has it
        source, rules = os.path.abspath(folder), {"scenario": cell["scenario"]}  # noqa: PTH100 (a link keeps its name)
        own = cell["swept"]
    if not about["listed"]:  # no command knows a function that was only passed
        more = "".join(f", {key}={value!r}" for key, value in ({"set": own} | rules).items())
        return f"workbench.replay({source!r}, {about['spelling']!r}, seed=", f"{more})"
    words = [word for key, value in own.items() for word in ("--set", f"{key}={toml_value(value)}")]
    words += [word for key, value in rules.items() for word in (f"--{key}", str(value))]
    words += [word for file in record["plugins"] for word in ("--plugin", file)]
    start = _joined(["workbench", "replay", source, "--method", about["spelling"], "--seed"])
    return f"{start} ", f" {_joined(words)}".rstrip()


def _joined(words: list[str]) -> str:
    """Quoted for this system's shell."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
