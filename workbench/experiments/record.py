"""What the store keeps about an experiment, so that its report needs neither its code nor its data."""

import os
import platform
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .. import registry
from ..dataset import Dataset
from ..files.runs import versions
from .plan import Cell
from .sources import location_of


def describe_experiment(cells: Sequence[Cell]) -> dict[str, Any]:
    methods = {entrant.method.name: entrant.method for cell in cells for entrant in cell.entrants}
    metrics = {metric.name: metric for cell in cells for metric, _ in cell.metrics}
    return {
        "definition": cells[0].experiment.toml(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "hardware": f"{platform.system()} on {_processor()}, {os.cpu_count()} cores",
        "plugins": cells[0].experiment.plugins,
        "cells": [*map(_describe_cell, cells), *_pools(cells)],
        "methods": {name: _describe_method(method) for name, method in methods.items()},
        "metrics": {name: {"better": metric.better, "summary": metric.summary} for name, metric in metrics.items()},
    }


def list_trials(cells: Sequence[Cell]) -> Iterator[tuple[int, int, str, int, str]]:
    for number, cell in enumerate(cells):
        for trial in range(cell.trials):
            seed = cell.seed(trial)
            for entrant in cell.entrants:
                yield number, trial, entrant.method.name, seed, entrant.key(seed)


def _describe_cell(cell: Cell) -> dict[str, Any]:
    return {
        "scenario": cell.source.name,
        "summary": "A dataset." if isinstance(cell.source, Dataset) else cell.source.summary,
        "problem": cell.problem.name,
        "headline": list(dict.fromkeys(filter(None, [cell.experiment.metric, *cell.problem.headline]))),
        "parameters": cell.parameters,
        "swept": cell.swept,
        "options": {entrant.method.name: entrant.options for entrant in cell.entrants},
        "illustrated": cell.illustrated,
        "source": location_of(cell.source),
        "settings": cell.experiment.set | cell.swept,
    }


def _pools(cells: Sequence[Cell]) -> Iterator[dict[str, Any]]:
    """A further cell for the datasets of each problem together, at each set of swept values."""
    groups: dict[str, list[int]] = {}
    for number, cell in enumerate(cells):
        if isinstance(cell.source, Dataset):
            groups.setdefault(repr((cell.problem.name, cell.swept)), []).append(number)
    for numbers in (numbers for numbers in groups.values() if len(numbers) > 1):
        first = cells[numbers[0]]
        options = {entrant.method.name: entrant.options for n in numbers for entrant in cells[n].entrants}
        name = f"all {len(numbers)} {first.problem.name} datasets"
        summary = "Each dataset counts as one trial."
        yield _describe_cell(first) | {
            "scenario": name,
            "summary": summary,
            "parameters": {},
            "options": options,
            "pools": numbers,
        }


def _processor() -> str:
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open() as lines:
        return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return platform.processor() or platform.machine()


def _describe_method(method: registry.Method) -> dict[str, Any]:
    rank = registry.rank(method.name)
    return {"oracle": method.oracle, "listed": method.listed, "summary": method.summary, "rank": rank}
