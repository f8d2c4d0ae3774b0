"""Rows of detections as plain columns, whether they come from a dataset or from a live scan."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.stepping import Columns
from .tables import DETECTIONS


class Rows(NamedTuple):
    """m rows of a table.

    Attributes:
        columns: (m,) each of those that hold numbers, with NaN for a blank. Times are seconds.
        numbers: (m,) their places in the table.
        header: All of the table's columns.
        where: How messages name it.
        warnings: The list that gets any.
        refuse: It raises an `InputError`, given a column, the places of some rows and a cause.
        classes: (m,) the names of their classes, with "" for a blank; or None.
        features: (m, f) their appearance, with NaN for a blank; or None.
    """

    columns: Columns
    numbers: Ints
    header: Sequence[str]
    where: str
    warnings: list[str]
    refuse: Callable[[str, Ints, str], None]
    classes: np.ndarray | None = None
    features: Floats | None = None

    @classmethod
    def of(cls, dataset: Dataset) -> "Rows":
        """All of a dataset's."""
        table = dataset.observed
        names = [column.name for column in DETECTIONS.all_columns() if column.kind == "number"]
        columns = {name: table[name].to_numpy(np.float64) for name in (*names, *dataset.space.columns) if name in table}
        columns["time"] = seconds(table["time"])
        where = dataset.where("detections")
        refuse = partial(_refuse_in_dataset, dataset)
        rows = cls(columns, np.arange(len(table)), list(table.columns), where, dataset.warnings, refuse)
        return rows._replace(classes=class_cells(table), features=_features(table))

    @classmethod
    def of_scan(cls, time: float, columns: Columns) -> "Rows":
        """Those of a live scan. They have its time, unless they have their own."""
        count = len(next(iter(columns.values()), ()))
        numeric = {name: cells for name, cells in columns.items() if cells.dtype.kind == "f"}
        features = _features(columns)
        if features is not None:
            numeric = {name: cells for name, cells in numeric.items() if not name.startswith(DETECTIONS.numbered)}
        if "time" not in numeric:
            numeric["time"] = np.full(count, time)
        refuse = partial(_refuse_in_scan, numeric)
        return cls(numeric, np.arange(count), list(columns), "the scan", [], refuse, class_cells(columns), features)

    def take(self, rows: Ints) -> "Rows":
        """Some of them, in order."""
        if len(rows) == len(self.numbers):
            return self
        columns = {name: cells[rows] for name, cells in self.columns.items()}
        classes = None if self.classes is None else self.classes[rows]
        features = None if self.features is None else self.features[rows]
        return self._replace(columns=columns, numbers=self.numbers[rows], classes=classes, features=features)

    def reject(self, column: str, is_bad: Bools, cause: str) -> None:
        """Raise an `InputError` if any of the rows (m,) is bad. In the `cause`, {} stands for its cell."""
        if is_bad.any():
            self.refuse(column, self.numbers[is_bad], cause)

    def complete_column(self, name: str) -> Floats | None:
        """An optional column, which all rows must have if any has."""
        if name not in self.columns:
            return None
        is_blank = np.isnan(self.columns[name])
        if len(is_blank) and is_blank.all():
            return None
        self.reject(name, is_blank, f"{name} is empty, but given in other rows")
        return self.columns[name]


def class_cells(table: pd.DataFrame | Columns) -> np.ndarray | None:
    """(m,) the column `class`, or else `kind`, unless all its cells are blank."""
    for name in ("class", "kind"):
        if name in table:
            cells = np.asarray(table[name], object)
            if not len(cells) or (cells != "").any():
                return cells
    return None


def _features(table: pd.DataFrame | Columns) -> Floats | None:
    columns = [np.asarray(table[column.name], np.float64) for column in DETECTIONS.numbered_columns(table)]
    return np.column_stack(columns) if columns else None


def _refuse_in_dataset(dataset: Dataset, column: str, rows: Ints, cause: str) -> None:
    dataset.reject("detections", column, np.isin(np.arange(len(dataset.observed)), rows), cause)


def _refuse_in_scan(columns: Columns, column: str, rows: Ints, cause: str) -> None:
    raise InputError(cause.replace("{}", str(columns[column][rows[0]])))
