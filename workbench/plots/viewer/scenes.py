"""A scene: the runs of one dataset, with its truth, sites and observations, as the columns that `scene.js` draws.

A layer has the lists `time, x, y`, with times from the scene's `start`, and on the globe longitude as x.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.consistency import placed_tables
from ...core.dataset import Dataset
from ...core.space import Space
from ..pictures import Drawable

Layer = dict[str, Any]
SIZES = ("z", "radius95", "radius", "width", "height")
DIGITS = 5  # below the scene's size: a pixel, after zooming in a hundredfold
LONGEST_STRIDE = 10  # rows of a track; rather than a coarser one, a part of the region is shown


def scene_of(dataset: Dataset, runs: Sequence[Drawable], most: int) -> dict[str, Any]:
    """No layer has more than about `most` rows, and `notes` says what was left out for that."""
    tracks = [table for table in (dataset.truth, *(run.tracks for run in runs)) if table is not None]
    marks = [(dataset.problem.marks or _own_places)(run) for run in runs]
    view = _View.of(dataset.space, [*tracks, *marks], most)
    layers = [view.layer(table, "track") for table in view.fewer_tracks(tracks)]
    truth = None if dataset.truth is None else layers.pop(0)
    observed: list[Layer] = []
    shown = {}
    for run, estimate, own in zip(runs, layers, marks, strict=True):
        if (layer := view.observations(own)) not in observed:
            observed.append(layer)
        shown[run.method] = {"estimate": estimate, "observations": observed.index(layer)}
    placed = placed_tables(dataset)
    placed.pop(dataset.problem.tables[0].name, None)
    names = {own.name: next((c.name for c in own.columns if c.kind == "name"), "") for own in dataset.problem.tables}
    return {
        "geographic": dataset.space.geographic,
        "dated": dataset.clock.dated,
        "start": view.start,
        "sites": {name: view.layer(view.fewer(table, name), names[name]) for name, table in placed.items()},
        "truth": truth,
        "observations": observed,
        "runs": shown,
        "notes": list(dict.fromkeys(view.notes)),
    }


def _own_places(run: Drawable) -> pd.DataFrame:
    table = run.dataset.observed
    return table[[name for name in ("time", *run.dataset.space.columns) if name in table]]


@dataclass
class _View:
    """How one scene's tables are thinned and rounded. `size` and `span` are its extent in space and in time."""

    space: Space
    centre: Floats
    size: float
    start: float
    span: float
    most: int
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, space: Space, tables: Sequence[pd.DataFrame], most: int) -> "_View":
        """The first table with positions sets the place, so that a wild estimate does not coarsen the truth."""
        placed = (space.positions(table) for table in tables if Space.of(table.columns))
        points = next((own[known] for own in placed if (known := np.isfinite(own).all(axis=1)).any()), np.zeros((1, 2)))
        times = np.concatenate([[], *(seconds(table["time"].dropna()) for table in tables if "time" in table)])
        start, end = (times.min(), times.max()) if len(times) else (0.0, 0.0)
        centre = space.centre(points[:: 1 + len(points) // 1000])
        view = cls(space, centre, 0.0, float(start), float(end - start), most)
        view.size = float(np.ptp(view.xy(points), axis=0).max())
        return view

    def xy(self, positions: Floats) -> Floats:
        """Longitudes run on across the date line."""
        if not self.space.geographic:
            return positions
        return np.column_stack([(positions[:, 1] - self.centre[1] + 180) % 360 - 180 + self.centre[1], positions[:, 0]])

    def fewer_tracks(self, tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
        """Sorted by track and time. All are thinned alike, so that truth and estimate can still be compared."""
        tables = [own.iloc[np.lexsort((seconds(own["time"]), pd.factorize(own["track"])[0]))] for own in tables]
        rows = max(map(len, tables), default=0)
        if rows <= self.most:
            return tables
        tracks = max(own["track"].nunique() for own in tables)
        # A few long tracks bear any stride.
        stride = min(math.ceil(rows / self.most), max(LONGEST_STRIDE, rows // tracks // 100))
        places = [own.groupby("track", sort=False).cumcount() for own in tables]
        ends = [own["track"] != own["track"].shift(-1) for own in tables]
        tables = [own[(n % stride == 0) | end] for own, n, end in zip(tables, places, ends, strict=True)]
        self.notes.append(f"Tracks show one row in {stride}, and their ends.")
        if crowded := [self._away(own) for own in tables if len(own) > 2 * self.most]:
            reach = min(np.partition(own, self.most)[self.most] for own in crowded)
            tables = [own[self._away(own) <= reach].iloc[: 2 * self.most] for own in tables]
            self.notes.append("Only the tracks in the middle of the region are shown.")
        return tables

    def fewer(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        """At random, since a stride could fall in step with a list of sensors."""
        if len(table) <= self.most:
            return table
        self.notes.append(f"Of {len(table):,} {name}, {self.most:,} are shown.")
        return table.iloc[np.sort(np.random.default_rng(0).choice(len(table), self.most, replace=False))]

    def observations(self, marks: pd.DataFrame) -> Layer:
        """`marks` are as `Problem.marks` gives them."""
        table = self.fewer(marks, "observations")
        layer = self.layer(table, "label")
        if "text" in table:
            layer["text"] = table["text"].astype(str).tolist()
        for name in table.columns.difference(["time", "label", "text", *self.space.columns, *SIZES], sort=False)[:1]:
            numeric = table[name].dtype.kind in "iuf"
            values = table[name].to_numpy(np.float64) if numeric else table[name].astype(str).tolist()
            layer["reading"] = {"name": str(name), "values": rounded(values) if numeric else values}
        return layer

    def layer(self, table: pd.DataFrame, names: str) -> Layer:
        """The column `names` becomes `name`: each row's place in the list `names`."""
        xy = self.xy(self.space.positions(table.reindex(columns=list(self.space.columns))))
        layer: Layer = {"x": rounded(xy[:, 0], self.size), "y": rounded(xy[:, 1], self.size)}
        if "time" in table:
            layer["time"] = rounded(seconds(table["time"]) - self.start, self.span / 10)
        for name in (name for name in SIZES if name in table):
            values = pd.to_numeric(table[name], errors="coerce").to_numpy(np.float64)
            layer[name] = rounded(values, 100 * _usual(values))
        if names in table:
            places, distinct = pd.factorize(table[names].astype(object).fillna(""))
            layer |= {"name": places.tolist(), "names": list(map(str, distinct))}
        return layer

    def _away(self, table: pd.DataFrame) -> Floats:
        away: Floats = np.abs(self.xy(self.space.positions(table)) - self.xy(self.centre[None])).max(axis=1)
        return away


def rounded(values: Any, size: float | None = None) -> list[float | None]:
    """To `DIGITS` below `size`, which is by default their usual one. JSON has no NaN, so that becomes None."""
    values = np.asarray(values, np.float64)
    size = _usual(values) if size is None else size
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.round(values, min(DIGITS - math.floor(math.log10(size)), 22)) if 0 < size < math.inf else values
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _usual(values: Floats) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else 0.0
