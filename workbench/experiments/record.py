"""The record of an experiment: what the store keeps of it, so that its report needs neither its methods nor its files.

A record is a dict of plain values, stored as JSON. Its keys are a part of the store's format.
"""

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
from ..running.simulation import Source
from .cells import Cell
from .fingerprints.files import files_named, hash_file
from .parts import users_parts
from .sources import absolute, files_of, is_recording, location_of

CHOICES = {"metric", "reference", "cutoff", "order", "seed", "keep_tracks"}
MOST_FILES_NAMED = 5


def describe_experiment(cells: Sequence[Cell]) -> dict[str, Any]:
    """The record of the experiment that has these cells."""
    experiment = cells[0].experiment
    methods = {configured.method.name: configured.method for cell in cells for configured in cell.methods}
    metrics = {metric.name: metric for cell in cells for metric, _ in cell.metrics}
    files = {file for cell in cells for file in _files_of(cell)}
    return {
        "choices": experiment.model_dump(include=CHOICES),
        "suite": None if experiment.suite is None else experiment.suite.model_dump(),
        "versions": versions(),
        "hardware": f"{platform.system()} on {_processor()}, {os.cpu_count()} cores",
        "plugins": experiment.plugins,
        "rivals": experiment.model_dump(include={"results", "commands"}),
        "labels": experiment.labels,
        "loaded": loaded_plugins(),
        "parts": [[kind, part.name] for kind, part in users_parts()],
        "files": {str(file): hash_file(file) for file in sorted(files)},
        "cells": [*map(_describe_cell, cells), *_describe_pools(cells)],
        "methods": {name: _describe_method(method, methods.values()) for name, method in methods.items()},
        "metrics": {name: describe_metric(metric) for name, metric in metrics.items()},
    }


def describe_metric(metric: registry.Metric) -> dict[str, Any]:
    """What a report needs to know of a metric."""
    return {
        "better": metric.better,
        "summary": metric.summary,
        "ranked_by": metric.ranked_by,
        "bounds": plain(metric.bounds),
        "label": metric.label,
    }


def loaded_plugins() -> dict[str, str]:
    """The hash of each plugin file, as it was when it was loaded."""
    return {str(file): digest(registry.plugin_sources[file]) for file in registry.plugin_files}


def changed_files(record: dict[str, Any]) -> list[str]:
    """A sentence on the datasets' files that were edited, added or deleted since the experiment; none if none were.

    A folder that is gone altogether is no change: the store has a copy of its tables, and may be on another machine.
    """
    changed = []
    for name, recorded_hash in record.get("files", {}).items():  # older records lack them
        file = Path(name)
        if file.parent.is_dir() and hash_file(file) != recorded_hash:
            changed.append(name)
    if not changed:
        return []

    subject = ", ".join(changed[:MOST_FILES_NAMED])
    if len(changed) > MOST_FILES_NAMED:
        subject += f" and {len(changed) - MOST_FILES_NAMED} more"
    verb = "has" if len(changed) == 1 else "have"
    return [
        f"{subject} {verb} changed since this comparison, whose scores are of the earlier data; "
        "run its experiment again"
    ]


def with_choices(record: dict[str, Any], **choices: str | None) -> dict[str, Any]:
    """The record as if its experiment had named this `metric` or `reference`."""
    given = {key: value for key, value in choices.items() if value is not None}
    if not given:
        return record

    # In the experiment's TOML, a blank line ends the plain keys, and the tables follow.
    plain_keys, _, tables = record["definition"].partition("\n\n")
    definition = to_toml(tomllib.loads(plain_keys) | given)
    if tables:
        definition += f"\n{tables}"
    return record | {"choices": record["choices"] | given, "definition": definition}


def _files_of(cell: Cell) -> set[Path]:
    """Those of its dataset, of its rivals' results, and those that its scenario's and its methods' options name."""
    named = [] if isinstance(cell.source, Dataset) else files_named(cell.source, cell.parameters)
    for configured in cell.methods:
        named += files_named(configured.method, configured.options)
    return {*files_of(cell.source), *cell.result_files(), *map(absolute, named)}


def _describe_cell(cell: Cell) -> dict[str, Any]:
    source = cell.source
    return {
        "scenario": source.name,
        "summary": _summary_of(source),
        "recording": is_recording(source),
        "collection": _collection_of(source),
        "developed_on": cell.experiment.case_of(source).developed_on,
        "problem": cell.problem.name,
        "headline": cell.problem.headline,
        "parameters": cell.parameters,
        "swept": cell.swept,
        "options": {configured.method.name: configured.options for configured in cell.methods},
        "illustrated": cell.illustrated,
        "source": location_of(source),
        "settings": cell.experiment.set | cell.swept,
        "told": cell.told,
        "folder_stem": cell.folder_stem if cell.experiment.rival_names else None,
        "scoring": cell.metric_hashes,
        "drawing": cell.drawing_hash,
        "dataset": _describe_dataset(source, cell.source_hashes.all_tables) if isinstance(source, Dataset) else None,
    }


def _collection_of(source: Source) -> str | None:
    return source.collection if isinstance(source, Dataset) else None


def _summary_of(source: Source) -> str:
    if not isinstance(source, Dataset):
        return source.summary
    return "A dataset whose truth each trial observes afresh." if source.is_scenario else "A dataset."


def _describe_dataset(dataset: Dataset, tables_hash: str) -> dict[str, Any]:
    """`as_filed` is whether its folder, read with no further arguments, gives its tables."""
    return {
        "tables": tables_hash,
        "model": dataset.model.model_dump(exclude_unset=True),
        "scoring": dataset.scoring,
        "simulate": dataset.simulate.model_dump(exclude_unset=True) if dataset.is_scenario else None,
        "attached": bool(dataset.attachments),
        "as_filed": dataset.location is not None and not any(dataset.location[1].values()),
    }


def _describe_pools(cells: Sequence[Cell]) -> Iterator[dict[str, Any]]:
    """A further cell for each collection, and for a user's recordings of each problem, at each combination of values.

    Two lone recordings of the catalogue, such as of aircraft and of earthquakes, are no samples of one thing.
    """
    groups: dict[str, list[int]] = {}
    for number, cell in enumerate(cells):
        source = cell.source
        if isinstance(source, Dataset) and is_recording(source):
            key = repr((cell.problem.name, source.collection or source.catalogue_name, cell.swept))
            groups.setdefault(key, []).append(number)

    for numbers in groups.values():
        if len(numbers) < 2:
            continue
        members = [cells[number] for number in numbers]
        options = {configured.method.name: configured.options for cell in members for configured in cell.methods}
        first = _describe_cell(members[0])
        yield first | {
            "scenario": f"all {len(members)} {first['collection'] or first['problem']} datasets",
            "summary": "Each dataset counts as one trial.",
            "recording": False,
            "parameters": {},
            "options": options,
            "pools": numbers,
        }


def _describe_method(method: registry.Method, methods: Collection[registry.Method]) -> dict[str, Any]:
    return {
        "oracle": method.oracle,
        "online": method.online,
        "listed": method.listed,
        "summary": method.summary,
        "rank": _colour_rank(method, methods),
        "spelling": method.spelling,
        "label": method.label,
    }


def _colour_rank(method: registry.Method, methods: Collection[registry.Method]) -> int:
    """The place that gives a method its colour. Variants come after the other methods of their problem."""
    if method.variant_of is None:
        return registry.rank(method.name)
    rivals = [rival for rival in methods if rival.problem == method.problem]
    ranks = [registry.rank(rival.name) for rival in rivals if rival.variant_of is None]
    variants = [rival for rival in rivals if rival.variant_of is not None]
    return max(ranks, default=-1) + 1 + variants.index(method)


def _processor() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8", errors="replace") as lines:
        for line in lines:
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
