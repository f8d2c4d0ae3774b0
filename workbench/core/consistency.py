"""Whether a dataset's tables agree with each other, in their rows, their space and their clock."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Protocol

import numpy as np
import pandas as pd

from .arrays import Bools, Ints
from .clock import Clock, is_dated, seconds
from .errors import InputError
from .problem import Problem
from .screening import only, spread
from .space import PLANE, Space
from .tables import as_listed, conform, is_blank, is_placed, labelled, reject

FAR = 3000e3  # metres; two tables of one recording are hardly ever this far apart


class Parts(Protocol):
    """What these checks read of a dataset, while it is being made."""

    problem: Problem
    tables: dict[str, pd.DataFrame]
    kept: dict[str, Bools]
    truth: pd.DataFrame | None
    space: Space
    warnings: list[str]

    def where(self, table: str) -> str: ...


def aligned_labels(dataset: Parts, given: pd.DataFrame) -> pd.DataFrame:
    """The labels in the order of the observation rows, whatever order they came in.

    The row of a skipped observation may be as blank as that is, or whole, or absent.
    """
    layout = dataset.problem.tables[0]
    where = dataset.where("labels")
    observed = dataset.tables[layout.name]
    kept = dataset.kept.get(layout.name, np.ones(len(observed), bool))
    labels = conform(given, labelled(layout), where, gaps=not kept.all())
    if dataset.problem.named_labels:
        listed = [name for rows, column in _rosters(dataset).values() for name in rows[column]]
        labels = labels.assign(label=as_listed(labels["label"], listed))
    keys = [column.name for column in layout.columns if not column.optional]
    if layout.position and (space := Space.of(labels.columns)):
        keys += space.columns
    if layout.position == "optional":  # other columns may stand for it
        keys += [column.name for column in layout.columns if column.optional and column.name in {*labels} & {*observed}]
    if len(labels) not in (len(observed), kept.sum()):
        sizes = f"{len(labels)} rows, but {dataset.where(layout.name)} has {len(observed)}"
        raise InputError(f"{where}: it has {sizes}; it needs one row for each observation")
    if absent := [key for key in keys if key not in observed]:
        raise InputError(f"{where}: it has {', '.join(absent)}, but {dataset.where(layout.name)} does not")
    if len(labels) == len(observed) and all(_equal(labels[key][kept], observed[key][kept]) for key in keys):
        return labels
    places = row_index(labels[keys]).get_indexer(row_index(only(observed[keys], kept)))
    spare = np.setdiff1d(np.arange(len(labels)), places)
    if np.any(places < 0):
        strange = np.isin(np.arange(len(labels)), spare)
        reject(where, labels["label"], strange, f"no such row is in {dataset.where(layout.name)}")
    if len(labels) < len(observed):
        shared = {
            name: observed[name].array for name in labels.columns.intersection(observed.columns) if name != "label"
        }
        return spread(labels.iloc[places], kept).assign(**shared)
    order = np.empty(len(labels), np.int64)
    order[kept] = places
    order[~kept] = spare
    return labels.iloc[order]


def _equal(ours: pd.Series, theirs: pd.Series) -> bool:
    blank = ours.isna().to_numpy()
    return np.array_equal(blank, theirs.isna()) and bool(np.all(ours.array[~blank] == theirs.array[~blank]))


def row_index(table: pd.DataFrame) -> pd.MultiIndex:
    """An index of the rows' values, by which the equal rows of two tables pair up in their order."""
    return pd.MultiIndex.from_frame(table.assign(_repeat=table.groupby(list(table), dropna=False).cumcount()))


def places_in(table: pd.DataFrame, rows: pd.DataFrame, keys: Sequence[str]) -> Ints:
    """For each of `rows`, the place in `table` of a row with its time and its numbers `keys`, or -1."""
    ours, theirs = (row_index(own[list(keys)].astype(float).assign(time=seconds(own["time"]))) for own in (table, rows))
    return np.asarray(ours.get_indexer(theirs), np.int64)


def common_space(dataset: Parts) -> Space:
    placed = placed_tables(dataset)
    if dataset.truth is not None:
        placed["truth"] = dataset.truth
    spaces = {name: Space.of(table.columns) or PLANE for name, table in placed.items()}
    first = next(iter(spaces), "")
    for name, space in spaces.items():
        if space is not spaces[first]:
            here = ", ".join(space.columns)
            there = ", ".join(spaces[first].columns)
            raise InputError(f"{dataset.where(name)}: positions are {here}, but {dataset.where(first)} has {there}")
    return spaces.get(first, PLANE)


def placed_tables(dataset: Parts) -> dict[str, pd.DataFrame]:
    """The problem's tables that hold positions, less any rows that have none."""
    placed = {}
    for layout in dataset.problem.tables:
        table = dataset.tables.get(layout.name)
        if layout.position and table is not None and (space := Space.of(table.columns)):
            rows = is_placed(table, space)
            placed[layout.name] = table if rows.all() else table[rows]
    return placed


def _rosters(dataset: Parts) -> dict[str, tuple[pd.DataFrame, str]]:
    """The tables that list sensors, beacons or anchors, each with its column of names."""
    return {
        layout.name: (dataset.tables[layout.name], layout.columns[0].name)
        for layout in dataset.problem.tables
        if layout.position and layout.unordered and not layout.optional and layout.columns[0].kind == "name"
    }


def check_for_twins(dataset: Parts) -> None:
    """Warn of sensors, beacons or anchors that differ only in name."""
    for table, (rows, name) in _rosters(dataset).items():
        twins = rows.loc[rows.drop(columns=name).duplicated(keep=False), name]
        if len(twins):
            doubt = f"{', '.join(twins.head(6))} differ only in name; is one listed twice?"
            dataset.warnings.append(f"{dataset.where(table)}: {doubt}")


def check_for_swapped_axes(dataset: Parts) -> None:
    """Refuse a table that is far from another, but would be near it with its latitudes and longitudes swapped."""
    space = dataset.space
    if not space.geographic:
        return
    places = {name: space.positions(table) for name, table in placed_tables(dataset).items() if len(table)}
    for name, other in permutations(places, 2):
        if np.abs(places[name]).max() <= 90:
            first = places[name][:1]
            given, swapped = (space.distance(point, places[other]).min() for point in (first, first[:, ::-1]))
            if given > FAR and swapped < given / 4:
                raise InputError(
                    f"{dataset.where(name)}: it is {given / 1e3:.0f} km from {dataset.where(other)}; "
                    "are lat and lon swapped in one of them?"
                )


def common_clock(dataset: Parts, given: Mapping[str, pd.DataFrame]) -> Clock:
    """`given` are the tables as they came, which show how their times were spelt."""
    timed = [
        (layout.name, dataset.tables[layout.name][column.name])
        for layout in dataset.problem.tables
        for column in layout.columns
        if column.kind == "time" and column.name in dataset.tables.get(layout.name, ())
    ]
    if dataset.truth is not None:
        timed.append(("truth", dataset.truth["time"]))
    timed = [(name, times) for name, times in timed if times.notna().any()]
    if not timed:
        return Clock()
    first, example = timed[0]
    for name, times in timed:
        if is_dated(times) != is_dated(example):
            kinds = ("a date", "numbers") if is_dated(times) else ("a number", "dates")
            cause = f"{times.name} is {kinds[0]}, but the times in {dataset.where(first)} are {kinds[1]}"
            reject(dataset.where(name), times, times.notna(), cause)
    cells = given[first][example.name] if first in given else ()
    return Clock.of(example, next((cell for cell in cells if not is_blank(cell)), None))
