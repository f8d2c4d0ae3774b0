"""Running one trial of a comparison again, in this process, and the command that does so."""

import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .. import registry
from ..dataset import Dataset
from ..estimate import Estimate
from ..files.loading import reconfigured
from ..files.text import toml_value
from ..simulation import draw_dataset
from ..tracking import Run, apply, choose_method
from .settings import Settings
from .sources import find_source, keys_of, problem_of


def replay(
    source: str | Path | Dataset,
    method: str | Callable[..., Estimate],
    *,
    seed: int,
    set: Mapping[str, Any] | None = None,
) -> Run:
    """The run of one row of `trials.csv`, from that row's scenario or dataset, method and seed."""
    found = find_source(source)
    (name,) = registry.names_of([method], problem_of(found).name)
    settings = Settings.sort(set or {}, keys_of(found), [registry.methods[name]])
    if isinstance(found, Dataset):
        dataset = (reconfigured(found, settings.values) if settings.values else found).for_trial(seed)
    else:
        dataset = draw_dataset(found, seed, settings.values)
    return apply(choose_method(dataset, name), dataset, seed, settings.options.get(name, {}))


def replay_command(record: dict[str, Any], number: int, method: str, seed: int) -> str:
    cell = record["cells"][number]
    own = {
        key: value
        for key, value in cell["settings"].items()
        if key in cell["parameters"] or key.startswith(f"{method}.")
    }
    if not record["methods"][method]["listed"]:  # no command knows a function that was only passed
        return f"workbench.replay({cell['source']!r}, {method!r}, seed={seed}, set={own})"
    words = ["workbench", "replay", cell["source"], "--method", method, "--seed", str(seed)]
    for key, value in own.items():
        words += ["--set", f"{key}={toml_value(value)}"]
    for file in record["plugins"]:
        words += ["--plugin", file]
    return shlex.join(words)
