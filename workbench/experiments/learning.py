"""Learned methods in an experiment. Each is trained before the trials, once for each setting, and its state is stored.

A training has a key, which is a hash of its code, its options and its data (`folds`), and which goes into the keys of
the trials that use it. Settings whose trainings have one key share it. It runs as a task like any trial, and so in the
same workers and under the same protection.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from statistics import fmean
from typing import Any

from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.options import taken_by
from ..running.training import describe_data
from .cells import Cell, ConfiguredMethod, Training
from .fingerprints.functions import Fingerprints
from .folds import Folds
from .keys import hash_inputs
from .runner import Runner
from .sources import is_recording
from .store import Store
from .trial import Attempt, Result, Task


def with_trainings(cells: list[Cell], fingerprints: Fingerprints) -> list[Cell]:
    """Cells that have their keys, with the training of each learned method, which then counts in its fingerprint."""
    if all(configured.method.fit is None for cell in cells for configured in cell.methods):
        return cells
    folds = Folds(cells)

    @cache
    def hash_draws(number: int) -> str:
        cell = cells[number]
        return digest(hash_inputs(cell, fingerprints), cell.source_hashes.all_tables, cell.training_seeds())

    def with_training(number: int, configured: ConfiguredMethod) -> ConfiguredMethod:
        method = configured.method
        if method.fit is None:
            return configured
        training_cells = folds.training_cells(number, method.name)
        options = fingerprints.of_options(method, taken_by(method.fit, configured.options))
        key = digest(fingerprints.of(method.fit), options, [hash_draws(peer) for peer in training_cells])
        fingerprint = digest(configured.fingerprint, key)
        return replace(configured, fingerprint=fingerprint, training=Training(key, training_cells))

    return [
        replace(cell, methods=[with_training(number, configured) for configured in cell.methods])
        for number, cell in enumerate(cells)
    ]


def train_for(
    cells: Sequence[Cell], tasks: Sequence[Task], store: Store, runner: Runner, fingerprints: Fingerprints
) -> tuple[list[Cell], list[Task]]:
    """Train what the tasks need and the store lacks. Returns the cells with their states, and the tasks that can run.

    An attempt whose training has failed is stored as a failure, with that cause.
    """
    needed: dict[str, ConfiguredMethod] = {}
    for task in tasks:
        for attempt in task.attempts:
            configured = cells[task.cell].methods[attempt.method_index]
            if configured.training is not None:
                needed.setdefault(configured.training.key, configured)
    if not needed:
        return list(cells), list(tasks)

    stored_keys = store.training_keys()
    untrained = [configured for key, configured in needed.items() if key not in stored_keys]
    _train(cells, untrained, store, runner, fingerprints)

    states = {key: store.trained(key) for key in needed}
    ready = []
    for cell in cells:
        methods = []
        for configured in cell.methods:
            state = None if configured.training is None else states.get(configured.training.key)
            methods.append(replace(configured, trained=state))
        ready.append(replace(cell, methods=methods))
    return ready, _without_untrained(ready, tasks, store)


def _train(
    cells: Sequence[Cell], methods: Sequence[ConfiguredMethod], store: Store, runner: Runner, fingerprints: Fingerprints
) -> None:
    """Each training is the one task of a cell of its own. It gets the timeout once for each of its datasets."""
    jobs: dict[int, Cell] = {}
    tasks = []
    for number, configured in enumerate(methods):
        training = configured.training
        if training is None or not training.cells:
            continue
        data = [replace(cells[peer], methods=[], metrics=[]) for peer in training.cells]
        jobs[number] = replace(data[0], methods=[configured], trains_on=data)
        dataset_count = sum(len(cell.training_seeds()) for cell in data)
        attempt = Attempt(0, training.key, training.key)
        tasks.append(Task(number, data[0].experiment.seed, (attempt,), timeouts=dataset_count))
    runner.execute(jobs, tasks, store, fingerprints, "Training")


def _without_untrained(cells: Sequence[Cell], tasks: Sequence[Task], store: Store) -> list[Task]:
    remaining = []
    failures = []
    for task in tasks:
        cell = cells[task.cell]
        attempts = []
        for attempt in task.attempts:
            configured = cell.methods[attempt.method_index]
            if configured.training is None or configured.trained is not None:
                attempts.append(attempt)
            else:
                status, cause = _failure_of(cell, configured.method.name, configured.training, store)
                failures.append(Result(attempt.result_key, status, error=cause))
        if attempts:
            remaining.append(task._replace(attempts=tuple(attempts)))
    store.add_results(failures)
    return remaining


def _failure_of(cell: Cell, method: str, training: Training, store: Store) -> tuple[str, str]:
    """The status and the cause of a training that gave no state."""
    if not training.cells:
        return "failed", (
            f"{method} has nothing to train on for {cell.source.name}: it may not see that recording's truth, and no "
            f"other {cell.problem.name} recording here has a truth or labels of its own; add some, or use a scenario"
        )
    status, cause = store.outcome(training.key)
    return status, cause if status == "failed" else f"the training of {method} did not finish: {cause}"


def record_trainings(record: dict[str, Any], cells: Sequence[Cell], store: Store) -> None:
    """Note in each cell of a record what its learned methods trained on, and for how long."""
    trained_for = cache(store.trained)
    for cell, cell_record in zip(cells, record["cells"], strict=False):  # the pooled cells follow
        for name, training in _trainings_of(cell):
            trained = trained_for(training.key)
            names = [cells[peer].source.name for peer in training.cells for _ in cells[peer].training_seeds()]
            has_fixed_truth = isinstance(cell.source, Dataset) and cell.source.truth is not None
            one_truth = has_fixed_truth or (trained is not None and trained.one_truth)
            cell_record.setdefault("training", {})[name] = {
                "key": training.key,
                "cells": training.cells,
                "datasets": len(names),
                "on": _describe_data(cell, names),
                "seconds": None if trained is None else trained.seconds,
                "same_truth": one_truth and not is_recording(cell.source),
            }

    for pool in record["cells"][len(cells) :]:
        members = [record["cells"][number].get("training", {}) for number in pool["pools"]]
        for name in dict.fromkeys(name for member in members for name in member):
            seconds = {member[name]["key"]: member[name]["seconds"] for member in members if name in member}
            finished = [value for value in seconds.values() if value is not None]
            pool.setdefault("training", {})[name] = {
                "on": "other recordings by folds",
                "seconds": fmean(finished) if finished else None,
                "same_truth": False,
            }


def _trainings_of(cell: Cell) -> Iterator[tuple[str, Training]]:
    for configured in cell.methods:
        if configured.training is not None:
            yield configured.method.name, configured.training


def _describe_data(cell: Cell, names: Sequence[str]) -> str:
    if is_recording(cell.source):
        return describe_data(names) or "nothing"
    return f"{len(names)} other draw{'' if len(names) == 1 else 's'} of {cell.source.name}"
