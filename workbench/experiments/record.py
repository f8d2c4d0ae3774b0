"""What the store keeps about an experiment, so that its report needs neither its methods nor its files."""

import os
import platform
import tomllib
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.versions import versions
from ..files.text import plain, to_toml
from .cells import Cell
from .sources import location_of

CHOICES = {"metric", "reference", "cutoff", "order", "seed", "keep_tracks"}


def describe_experiment(cells: Sequence[Cell]) -> dict[str, Any]:
    methods = {entrant.method.name: entrant.method for cell in cells for entrant in cell.entrants}
    metrics = {metric.name: metric for cell in cells for metric, _ in cell.metrics}
    return {
        "choices": cells[0].experiment.model_dump(include=CHOICES),
        "versions": versions(),
        "hardware": f"{platform.system()} on {_processor()}, {os.cpu_count()} cores",
        "plugins": cells[0].experiment.plugins,
        "loaded": loaded_plugins(),
        "cells": [*map(_describe_cell, cells), *_pools(cells)],
        "methods": {name: _describe_method(method, methods.values()) for name, method in methods.items()},
        "metrics": {name: describe_metric(metric) for name, metric in metrics.items()},
    }


def loaded_plugins() -> dict[str, str]:
    """A hash of each plugin file, as it was when it was loaded."""
    return {str(file): digest(registry.plugin_sources[file]) for file in registry.plugin_files}


def describe_metric(metric: registry.Metric) -> dict[str, Any]:
    about = {"better": metric.better, "summary": metric.summary, "ranked_by": metric.ranked_by}
    return about | {"bounds": plain(metric.bounds)}


def with_choices(record: dict[str, Any], **choices: str | None) -> dict[str, Any]:
    """The record as if its experiment had named this `metric` or `reference`."""
    if not (given := {key: value for key, value in choices.items() if value is not None}):
        return record
    head, _, tables = record["definition"].partition("\n\n")
    definition = to_toml(tomllib.loads(head) | given) + (tables and f"\n{tables}")
    return record | {"choices": record["choices"] | given, "definition": definition}


def _describe_cell(cell: Cell) -> dict[str, Any]:
    return {
        "scenario": cell.source.name,
        "summary": "A dataset." if isinstance(cell.source, Dataset) else cell.source.summary,
        "problem": cell.problem.name,
        "headline": cell.problem.headline,
        "parameters": cell.parameters,
        "swept": cell.swept,
        "options": {entrant.method.name: entrant.options for entrant in cell.entrants},
        "illustrated": cell.illustrated,
        "source": location_of(cell.source),
        "settings": cell.experiment.set | cell.swept,
        "told": cell.told,
        "scoring": cell.scoring,
        "drawing": cell.drawing,
        "dataset": _describe_dataset(cell.source, cell.tables) if isinstance(cell.source, Dataset) else None,
    }


def _describe_dataset(dataset: Dataset, tables: str) -> dict[str, Any]:
    """`as_filed` is whether its folder, read as it stands, gives its tables."""
    return {
        "tables": tables,
        "model": dataset.model.model_dump(exclude_unset=True),
        "attached": bool(dataset.attachments),
        "as_filed": dataset.location is not None and not any(dataset.location[1].values()),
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
    with suppress(OSError, StopIteration), Path("/proc/cpuinfo").open(encoding="utf-8", errors="replace") as lines:
        return next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return platform.processor() or platform.machine()


def _describe_method(method: registry.Method, methods: Collection[registry.Method]) -> dict[str, Any]:
    """Its `rank` gives it its colour. Variants come after the methods of their problem."""
    rank = registry.rank(method.base)
    if method.variant_of is not None:
        alike = [other for other in methods if other.problem == method.problem]
        named = [registry.rank(other.name) for other in alike if other.variant_of is None]
        rank = max(named, default=-1) + 1 + [other for other in alike if other.variant_of].index(method)
    about = {"oracle": method.oracle, "online": method.online, "listed": method.listed, "summary": method.summary}
    return about | {"rank": rank, "spelling": method.spelling}
