"""A rival's `.mat` file, in any of the shapes in which MATLAB's users keep tracks."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.dataset import Dataset
from ...core.errors import InputError
from ...files.mat_reader import read_mat, table_from

LABEL_VARIABLES = ("associations", "labels", "label")
PER_TRACK = ("track", "parent", "merged_into", "class")


class MatOutput(NamedTuple):
    """What the file holds, still to be checked. The labels and the CPU seconds are None if it lacks them."""

    tracks: pd.DataFrame
    labels: pd.DataFrame | None
    seconds: Any


def read_mat_output(path: Path, dataset: Dataset) -> MatOutput:
    """The tracks are the variable `tracks`, or else plain variables, one for each column, or else the only variable."""
    variables = read_mat(path)
    seconds = variables.pop("seconds", None)
    header = variables.pop("columns", None)
    given_labels = [variables.pop(name) for name in LABEL_VARIABLES if name in variables]

    if "tracks" in variables:
        tracks = _table(variables["tracks"], header, dataset, f"{path}, tracks")
    elif "time" in variables:
        tracks = _table(variables, header, dataset, str(path))
    elif len(variables) == 1:
        ((name, value),) = variables.items()
        tracks = _table(value, header, dataset, f"{path}, {name}")
    else:
        raise InputError(f"{path}: it has no variable called tracks, but {', '.join(variables) or 'none at all'}")

    if not given_labels or np.size(given_labels[0]) == 0:
        return MatOutput(tracks, None, seconds)
    struct = given_labels[0] if _is_struct(given_labels[0]) else {"label": given_labels[0]}
    labels = table_from([struct] if isinstance(struct, dict) else struct, f"{path}, associations")
    if "label" in labels and "track" in tracks and not dataset.problem.named_labels:
        labels["label"] = _without_unassigned(labels["label"], tracks["track"])
    return MatOutput(tracks, labels, seconds)


def _is_struct(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and all(isinstance(row, dict) for row in value))


def _table(value: Any, header: Any, dataset: Dataset, where: str) -> pd.DataFrame:
    """The table of a struct or of a matrix. A matrix has the usual four columns, unless a `header` names others."""
    names = ["track", "time", *dataset.space.columns] if header is None else np.atleast_1d(header).tolist()
    if np.size(value) == 0:
        return pd.DataFrame(columns=names, dtype=np.float64)
    if _is_struct(value):
        structs = [value] if isinstance(value, dict) else value
        return table_from([_columns_in(struct, dataset) for struct in structs], where)

    matrix = np.atleast_2d(value)
    if matrix.shape[1:] != (len(names),):
        raise InputError(
            f"{where}: its size is {' by '.join(map(str, matrix.shape))}, but a matrix has the {len(names)} columns "
            f"{', '.join(map(str, names))}; name any others in a cell array called columns, or save a struct of columns"
        )
    return table_from([dict(zip(names, matrix.T, strict=True))], where)


def _columns_in(struct: dict[str, Any], dataset: Dataset) -> dict[str, Any]:
    """The fields that have a value for each time. One name may stand for all, as in a struct for each track."""
    fields = {name.lower(): value for name, value in struct.items()}
    if "id" in fields:
        fields.setdefault("track", fields.pop("id"))
    if "time" not in fields:
        return fields

    row_count = np.size(fields["time"])
    for name in fields.keys() & set(PER_TRACK):
        if np.size(fields[name]) <= 1 and row_count != 1:
            fields[name] = [fields[name] if np.size(fields[name]) else ""] * row_count
    needed = {"track", *dataset.space.columns}
    return {name: value for name, value in fields.items() if name in needed or _is_column(value, row_count)}


def _is_column(value: Any, row_count: int) -> bool:
    """A covariance for each row is none, and nor is a struct of settings."""
    return not _is_struct(value) and np.ndim(value) <= 1 and np.size(value) in (row_count, 0)


def _without_unassigned(labels: pd.Series, track_names: pd.Series) -> pd.Series:
    """Trackers in MATLAB count from 1, and mark clutter by 0 or -1. So those are blank, unless a track is called so."""
    if labels.dtype.kind != "f":
        return labels
    return labels.mask(labels.isin([0, -1]) & ~labels.isin(pd.to_numeric(track_names, errors="coerce")))
