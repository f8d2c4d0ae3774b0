"""Whether a dataset's tables agree with each other, in their rows, their space and their clock."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from .arrays import Bools, Ints
from .cells import first_filled
from .clock import Clock, is_dated, seconds
from .errors import InputError
from .problem import Problem
from .screening import restore_rows, select_rows
from .space import PLANE, Space
from .tables import Table, as_listed, conform, is_placed, labelled, reject

IMPLAUSIBLE_DISTANCE = 3000e3  # metres; two tables of one recording are hardly ever this far apart


class DatasetParts(Protocol):
    """What these checks read of a dataset, while it is being made."""

    problem: Problem
    tables: dict[str, pd.DataFrame]
    kept: dict[str, Bools]
    truth: pd.DataFrame | None
    space: Space
    warnings: list[str]

    def where(self, table: str) -> str: ...


class _Listing(NamedTuple):
    """A table that lists sensors, beacons or anchors."""

    table_name: str
    rows: pd.DataFrame
    name_column: str


def aligned_labels(dataset: DatasetParts, given: pd.DataFrame) -> pd.DataFrame:
    """The labels in the order of the observation rows, whatever order they came in.

    The row of a skipped observation may have the same blanks as the observation, or be complete, or be absent.
    """
    layout = dataset.problem.tables[0]
    observed = dataset.tables[layout.name]
    usable = dataset.kept.get(layout.name, np.ones(len(observed), bool))
    where = dataset.where("labels")
    observed_where = dataset.where(layout.name)

    labels = conform(given, labelled(layout), where, gaps=not usable.all())
    if dataset.problem.named_labels:
        labels = labels.assign(label=as_listed(labels["label"], _listed_names(dataset)))
    elif dataset.truth is not None:
        labels = labels.assign(label=as_listed(labels["label"], set(dataset.truth["track"].unique())))
    if len(labels) not in (len(observed), usable.sum()):
        sizes = f"{len(labels)} rows, but {observed_where} has {len(observed)}"
        raise InputError(f"{where}: it has {sizes}; it needs one row for each observation")

    keys = _key_columns(layout, labels, observed)
    absent = [key for key in keys if key not in observed]
    if absent:
        raise InputError(f"{where}: it has {', '.join(absent)}, but {observed_where} does not")
    has_all_rows = len(labels) == len(observed)
    if has_all_rows and all(_are_equal(labels[key][usable], observed[key][usable]) for key in keys):
        return labels

    # The row of the labels that goes with each usable observation, or -1.
    usable_observations = select_rows(observed[keys], usable)
    label_rows = _row_index(labels[keys]).get_indexer(_row_index(usable_observations))
    unpaired = ~np.isin(np.arange(len(labels)), label_rows)
    if np.any(label_rows < 0):
        reject(where, labels["label"], unpaired, f"no such row is in {observed_where}")

    if not has_all_rows:
        common_columns = labels.columns.intersection(observed.columns)
        from_observations = {name: observed[name].array for name in common_columns if name != "label"}
        return restore_rows(labels.iloc[label_rows], usable).assign(**from_observations)
    order = np.empty(len(labels), np.int64)
    order[usable] = label_rows
    order[~usable] = np.flatnonzero(unpaired)
    return labels.iloc[order]


def _key_columns(layout: Table, labels: pd.DataFrame, observed: pd.DataFrame) -> list[str]:
    """The columns by which a row of the labels is paired with its observation."""
    keys = [column.name for column in layout.columns if not column.optional]
    space = Space.of(labels.columns)
    if layout.position and space is not None:
        keys += space.columns
    if layout.position == "optional":  # other columns may stand for the position
        for column in layout.all_columns():
            if column.optional and column.name in labels and column.name in observed:
                keys.append(column.name)
    return keys


def _are_equal(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns have the same blanks and the same values."""
    blank = first.isna().to_numpy()
    if not np.array_equal(blank, second.isna()):
        return False
    return bool(np.all(first.array[~blank] == second.array[~blank]))


def _row_index(table: pd.DataFrame) -> pd.MultiIndex:
    """An index of the rows' values. Repeats are numbered, so the equal rows of two tables pair up in their order."""
    repeat_numbers = table.groupby(list(table), dropna=False).cumcount()
    return pd.MultiIndex.from_frame(table.assign(_repeat=repeat_numbers))


def places_in(table: pd.DataFrame, rows: pd.DataFrame, keys: Sequence[str]) -> Ints:
    """For each of `rows`, the index of the row of `table` that has the same time and numeric columns `keys`, or -1."""

    def index_of(frame: pd.DataFrame) -> pd.MultiIndex:
        values = frame[list(keys)].astype(float)
        return _row_index(values.assign(time=seconds(frame["time"])))

    return np.asarray(index_of(table).get_indexer(index_of(rows)), np.int64)


def common_space(dataset: DatasetParts) -> Space:
    """The space of the dataset's positions. Tables that mix `x, y` with `lat, lon` are refused."""
    tables = placed_tables(dataset)
    if dataset.truth is not None:
        tables["truth"] = dataset.truth
    if not tables:
        return PLANE

    spaces = {name: Space.of(table.columns) or PLANE for name, table in tables.items()}
    first = next(iter(spaces))
    for name, space in spaces.items():
        if space is not spaces[first]:
            here = ", ".join(space.columns)
            there = ", ".join(spaces[first].columns)
            raise InputError(f"{dataset.where(name)}: positions are {here}, but {dataset.where(first)} has {there}")
    return spaces[first]


def placed_tables(dataset: DatasetParts) -> dict[str, pd.DataFrame]:
    """The problem's tables that hold positions, without any rows that have none."""
    tables = {}
    for layout in dataset.problem.tables:
        table = dataset.tables.get(layout.name)
        if not layout.position or table is None:
            continue
        space = Space.of(table.columns)
        if space is not None:
            placed = is_placed(table, space)
            tables[layout.name] = table if placed.all() else table[placed]
    return tables


def _listings(dataset: DatasetParts) -> list[_Listing]:
    listings = []
    for layout in dataset.problem.tables:
        if not layout.position or not layout.unordered or layout.optional:
            continue
        first_column = layout.columns[0]
        if first_column.kind == "name":
            listings.append(_Listing(layout.name, dataset.tables[layout.name], first_column.name))
    return listings


def _listed_names(dataset: DatasetParts) -> list[str]:
    """The names of all sensors, beacons and anchors."""
    names: list[str] = []
    for listing in _listings(dataset):
        names.extend(listing.rows[listing.name_column])
    return names


def check_for_duplicates(dataset: DatasetParts) -> None:
    """Warn of sensors, beacons or anchors that differ only in name."""
    for table_name, rows, name_column in _listings(dataset):
        duplicated = rows.drop(columns=name_column).duplicated(keep=False)
        if duplicated.any():
            names = ", ".join(rows.loc[duplicated, name_column].head(6))
            dataset.warnings.append(f"{dataset.where(table_name)}: {names} differ only in name; is one listed twice?")


def check_for_swapped_axes(dataset: DatasetParts) -> None:
    """Refuse a table that is far from another, but would be near it with its latitudes and longitudes swapped."""
    space = dataset.space
    if not space.geographic:
        return
    tables = placed_tables(dataset)
    positions = {name: space.positions(table) for name, table in tables.items() if len(table)}

    for suspect, reference in permutations(positions, 2):
        if np.abs(positions[suspect]).max() > 90:  # such longitudes cannot be latitudes
            continue
        point = positions[suspect][:1]
        distance = space.distance(point, positions[reference]).min()
        distance_if_swapped = space.distance(point[:, ::-1], positions[reference]).min()
        if distance > IMPLAUSIBLE_DISTANCE and distance_if_swapped < distance / 4:
            raise InputError(
                f"{dataset.where(suspect)}: it is {distance / 1e3:.0f} km from {dataset.where(reference)}; "
                "are lat and lon swapped in one of them?"
            )


def common_clock(dataset: DatasetParts, given: Mapping[str, pd.DataFrame]) -> Clock:
    """The clock of the dataset's first time column. Tables that mix dates with plain numbers are refused.

    Args:
        dataset: Its tables have been converted.
        given: The tables as they came, which show how their times were spelt.
    """
    columns = _time_columns(dataset)
    if not columns:
        return Clock()

    first_table, first_times = columns[0]
    for table_name, times in columns:
        if is_dated(times) != is_dated(first_times):
            here = "a date" if is_dated(times) else "a number"
            there = "dates" if is_dated(first_times) else "numbers"
            cause = f"{times.name} is {here}, but the times in {dataset.where(first_table)} are {there}"
            reject(dataset.where(table_name), times, times.notna(), cause)

    if first_table not in given:
        return Clock.of(first_times)
    return Clock.of(first_times, first_filled(given[first_table][first_times.name]))


def _time_columns(dataset: DatasetParts) -> list[tuple[str, pd.Series]]:
    """Each time column that is not all blank, with the name of its table."""
    columns = []
    for layout in dataset.problem.tables:
        table = dataset.tables.get(layout.name)
        for column in layout.columns:
            if table is not None and column.kind == "time" and column.name in table:
                columns.append((layout.name, table[column.name]))
    if dataset.truth is not None:
        columns.append(("truth", dataset.truth["time"]))
    return [(name, times) for name, times in columns if times.notna().any()]
