"""What the store keeps about an experiment, so that its report needs neither its code nor its data."""

import os
import platform
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

from .. import registry
from ..dataset import Dataset
from ..files.runs import versions
from .plan import Cell, problem_of


def describe_experiment(cells: Sequence[Cell]) -> dict[str, Any]:
    methods = {entrant.method.name: entrant.method for cell in cells for entrant in cell.entrants}
    metrics = {metric.name: metric for cell in cells for metric, _ in cell.metrics}
    return {
        "definition": cells[0].experiment.toml(),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "hardware": f"{platform.system()} on {platform.machine()}, {os.cpu_count()} cores",
        "cells": [_describe_cell(cell) for cell in cells],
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
        "problem": problem_of(cell.source).name,
        "headline": problem_of(cell.source).headline,
        "parameters": cell.parameters,
        "swept": cell.swept,
        "options": {entrant.method.name: entrant.options for entrant in cell.entrants},
        "illustrated": cell.illustrated,
    }


def _describe_method(method: registry.Method) -> dict[str, Any]:
    return {"oracle": method.oracle, "summary": method.summary, "rank": registry.rank(method.name)}
