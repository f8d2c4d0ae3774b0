"""Track tables that stand alone, outside a dataset: ours, MOTChallenge's, KITTI's or a lineage of cells."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..core.cells import as_numbers
from ..core.errors import InputError
from ..core.options import validate
from ..core.screening import screen_tracks
from ..core.tables import TRACKS
from . import cell_challenge, kitti, motchallenge
from .dialect import Dialect
from .reader import read_table

FLAG_HEADERS = ("conf", "confidence", "score")  # what a `gt.txt` that has a header may call its flag


class TrueTracks(NamedTuple):
    """A truth, and the rules of `[scoring]` that its files imply."""

    table: pd.DataFrame
    rules: dict[str, Any]


def read_tracks(source: pd.DataFrame | str | Path, where: str, files: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """A checked track table, from a table or its file. `files` is as `[files]` in `dataset.toml`."""
    if isinstance(source, pd.DataFrame):
        return screen_tracks(source, where)
    dialect = validate(Dialect, files or {}, where, "setting")
    return screen_tracks(read_unchecked_tracks(Path(source), dialect), where)


def read_unchecked_tracks(path: Path, dialect: Dialect) -> pd.DataFrame:
    """A file of tracks in any of the formats, as it stands."""
    if _is_named_as_truth(path) or cell_challenge.is_lineage(path):
        return read_truth(path, dialect).table
    if kitti.is_kitti(path):
        return kitti.read_tracks(path, dialect)
    if motchallenge.is_motchallenge(path):
        return _with_ids(motchallenge.read_boxes(path, dialect), path)
    return read_table(path, TRACKS, dialect, text=False)


def with_types(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """The reader leaves the columns that it does not know as text. This gives them types, unless they hold `names`."""
    text_columns = [name for name in table.columns if name not in names and table[name].dtype.kind == "O"]
    return table.assign(**{name: _infer_type(table[name]) for name in text_columns})


def read_truth(path: Path, dialect: Dialect) -> TrueTracks:
    """A truth's file, whose table is still to be checked."""
    if cell_challenge.is_lineage(path):
        return TrueTracks(cell_challenge.read_tracks(path, dialect), {})
    if kitti.is_kitti(path):
        return TrueTracks(*kitti.read_truth(path, dialect))
    if motchallenge.is_motchallenge(path):
        table = _with_ids(motchallenge.read_truth(path, dialect), path)
    else:
        table = read_table(path, TRACKS, dialect, text=False)
        flags = [name for name in FLAG_HEADERS if name in table]
        if _is_named_as_truth(path) and "flag" not in table:
            table = table.rename(columns={flags[0]: "flag"}) if flags else table.assign(flag=1)
    return TrueTracks(table, motchallenge.rules_of_truth(path) if "flag" in table else {})


def _infer_type(text: pd.Series) -> pd.Series:
    """A column of text as the truth values or numbers that it holds, if it holds nothing else."""
    lower_case = text.str.lower()
    if lower_case.isin(["true", "false"]).all():
        return lower_case == "true"

    numbers = as_numbers(text)
    is_number_or_blank = numbers.notna() | lower_case.isin(["", "nan"])
    has_leading_zero = text.str.match(r"0\d")  # "007" is a name.
    if is_number_or_blank.all() and not has_leading_zero.any():
        return numbers
    return text


def _is_named_as_truth(path: Path) -> bool:
    return path.name.lower() == "gt.txt"


def _with_ids(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    if table["time"].duplicated().any() and (table["track"] == -1).all():
        raise InputError(f"{path}: every id is -1, so these are detections and no tracks")
    return table
