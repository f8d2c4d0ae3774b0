"""A trial's dataset as a rival gets it: all that our methods are told, in the same order, and nothing else."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Ints
from ...core.dataset import Dataset
from ...core.tables import Table
from ...files import motchallenge
from ...files.mat_writer import write_mat
from ...files.reader import wanted_columns
from ...files.saving import save
from ..fingerprints.functions import Fingerprints

MAT_FILE = "dataset.mat"
CALIBRATION = ("camera", "image")  # the rules of scoring that describe a sensor; the others may come from the truth
ANSWER_COLUMNS = ("label", "track", "id")
FEWEST_MISSES = 20  # of the guess in `order_gives_labels_away`, below which chance may halve them


def without_answers(dataset: Dataset, told: Mapping[str, Any]) -> Dataset:
    """The dataset with the `told` model, less its truth, its labels, its seed and the columns that no method gets."""
    blind = copy(dataset.with_model(**told) if told else dataset)
    blind.truth = None
    blind.labels = None
    blind.simulation = None
    blind.scoring = {name: rule for name, rule in dataset.scoring.items() if name in CALIBRATION}
    for layout in dataset.problem.tables:
        for column in _undeclared_columns(blind, layout):
            fewer = blind.tables | {layout.name: blind.tables[layout.name].drop(columns=column)}
            if column in ANSWER_COLUMNS or not _changes_observations(blind, fewer):
                blind.tables = fewer
    return blind


def write_trial(dataset: Dataset, folder: Path) -> None:
    """Write a dataset folder that also holds the same as a `.mat` file, and any boxes as MOTChallenge's detections."""
    save(dataset, folder)
    tables = {**dataset.tables, "truth": dataset.truth, "labels": dataset.labels}
    variables = {
        "name": folder.name,
        "problem": dataset.problem.name,
        "model": dataset.model.model_dump(),
        **{name: table for name, table in tables.items() if table is not None},
    }
    write_mat(variables, folder / MAT_FILE, dataset.clock)
    if motchallenge.fits_detections(dataset.usable.observed):
        motchallenge.write_detections(dataset.usable.observed, folder / motchallenge.DETECTIONS)


def order_gives_labels_away(dataset: Dataset) -> bool:
    """Whether a row's true label follows from that of the row before, far better than if the rows were sorted.

    That is so in a file that lists track after track, or the targets of each scan in one order. Sorting is by time and
    then by any one column, since an order that the rows' own values give is no secret.
    """
    if dataset.labels is None or "time" not in dataset.observed:
        return False
    rows = dataset.observed.reset_index(drop=True)
    labels = pd.factorize(dataset.labels["label"])[0]
    keys = [name for name in wanted_columns(dataset.problem.tables[0]) if name in rows]
    orders = [rows.sort_values(list({"time": 0, key: 0}), kind="stable").index for key in keys if key != "time"]
    misses_if_sorted = min((_misses(labels[order]) for order in orders), default=0)
    return misses_if_sorted >= FEWEST_MISSES and _misses(labels) < misses_if_sorted / 2


def _misses(labels: Ints) -> int:
    """How often it is wrong to guess that each label is followed by its commonest follower."""
    pairs = pd.DataFrame({"before": labels[:-1], "after": labels[1:]})
    hits = pairs.value_counts().groupby("before").max()
    return len(pairs) - int(np.sum(hits))


def _undeclared_columns(dataset: Dataset, layout: Table) -> list[str]:
    if layout.name not in dataset.tables:
        return []
    header = dataset.tables[layout.name].columns
    declared = {*wanted_columns(layout), *(column.name for column in layout.numbered_columns(header))}
    return [name for name in header if name not in declared]


def _changes_observations(dataset: Dataset, tables: Mapping[str, pd.DataFrame]) -> bool:
    """Whether methods would get anything else from these tables. A plugin may read a column that it never declared."""

    def received(given: Mapping[str, pd.DataFrame]) -> str:
        rebuilt = Dataset(dataset.problem, given, dataset.model, attachments=dataset.attachments)
        return Fingerprints().of_observations(rebuilt)

    with suppress(Exception):  # the problem cannot do without the column
        return received(tables) != received(dataset.tables)
    return True
