"""A scene: the runs of one dataset, with its truth, sites and observations, as the JSON that `scene.js` draws.

A scene is made of layers. A layer holds a table as lists, among them `time, x, y`. Times count from the scene's
`start`, and on the globe x is the longitude. To keep a page small, large tables are thinned and numbers are rounded.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.consistency import placed_tables
from ...core.dataset import Dataset
from ...core.space import Space
from ...core.tables import Table
from ..maps import longitude_latitude
from ..pictures import Drawable

Layer = dict[str, Any]

LENGTH_COLUMNS = ("z", "radius95", "radius", "width", "height")
DIGITS = 5  # that are kept below the scene's size, which resolves a pixel after zooming in a hundredfold
MOST_DECIMALS = 22  # Rounding multiplies by a power of ten, and 1e22 is the greatest that a float holds exactly.
LONGEST_STRIDE = 10  # rows of a track; rather than a longer stride, only a part of the region is shown
ROWS_OF_A_LONG_TRACK = 100  # A longer stride is allowed as long as the mean track keeps this many rows.


def scene_of(dataset: Dataset, runs: Sequence[Drawable], most: int) -> dict[str, Any]:
    """The scene of some runs. No layer has much more than `most` rows, and the scene's `notes` say what is left out."""
    track_tables = [run.tracks for run in runs]
    if dataset.truth is not None:
        track_tables.insert(0, dataset.truth)
    marks_of = dataset.problem.marks or _observed_positions
    mark_tables = [marks_of(run) for run in runs]
    builder = _LayerBuilder(dataset.space, [*track_tables, *mark_tables], most)

    track_layers = [builder.layer(table, "track") for table in builder.thin_tracks(track_tables)]
    truth_layer = None if dataset.truth is None else track_layers.pop(0)

    # Runs often mark the observations alike, and then they share one layer.
    observation_layers: list[Layer] = []
    run_layers = {}
    for run, estimate, marks in zip(runs, track_layers, mark_tables, strict=True):
        layer = builder.observation_layer(marks)
        if layer not in observation_layers:
            observation_layers.append(layer)
        run_layers[run.method] = {"estimate": estimate, "observations": observation_layers.index(layer)}

    site_layers = _site_layers(dataset, builder)
    return {
        "geographic": dataset.space.geographic,
        "dated": dataset.clock.dated,
        "start": builder.start,
        "sites": site_layers,
        "truth": truth_layer,
        "observations": observation_layers,
        "runs": run_layers,
        "notes": list(dict.fromkeys(builder.notes)),
    }


def rounded(values: Any, size: float | None = None) -> list[float | None]:
    """Values rounded to `DIGITS` digits below `size`, by default their median size.

    JSON has neither NaN nor infinity, so those become None.
    """
    values = np.asarray(values, np.float64)
    if size is None:
        size = _median_size(values)
    if 0 < size < math.inf:
        decimals = DIGITS - math.floor(math.log10(size))
        with np.errstate(over="ignore", invalid="ignore"):
            values = np.round(values, min(decimals, MOST_DECIMALS))
    return [value if math.isfinite(value) else None for value in values.tolist()]


class _LayerBuilder:
    """Thins and rounds the tables of one scene, all to the same scale.

    Attributes:
        start: The scene's first time, in seconds.
        notes: Sentences that tell the reader what was left out.
    """

    def __init__(self, space: Space, tables: Sequence[pd.DataFrame], most_rows: int) -> None:
        self.notes: list[str] = []
        self._space = space
        self._most_rows = most_rows

        self.start, end = _time_range(tables)
        self._duration = end - self.start

        positions = _first_positions(space, tables)
        stride = 1 + len(positions) // 1000
        self._centre = space.centre(positions[::stride])
        self._extent = float(np.ptp(self._xy(positions), axis=0).max())

    def thin_tracks(self, tables: Sequence[pd.DataFrame]) -> list[pd.DataFrame]:
        """Sort track tables by track and time, and thin all alike, so that truth and estimate can still be compared."""
        tables = [_by_track_and_time(table) for table in tables]
        rows = max(map(len, tables), default=0)
        if rows <= self._most_rows:
            return tables

        track_count = max(table["track"].nunique() for table in tables)
        needed_stride = math.ceil(rows / self._most_rows)
        allowed_stride = max(LONGEST_STRIDE, rows // track_count // ROWS_OF_A_LONG_TRACK)
        stride = min(needed_stride, allowed_stride)
        self.notes.append(f"Tracks show one row in {stride}, and their ends.")
        return self._crop([_every_nth_row(table, stride) for table in tables])

    def sample(self, table: pd.DataFrame, noun: str) -> pd.DataFrame:
        """Thin a table at random, since a fixed stride could fall in step with a repeating list of sensors."""
        if len(table) <= self._most_rows:
            return table
        self.notes.append(f"Of {len(table):,} {noun}, {self._most_rows:,} are shown.")
        rows = np.random.default_rng(0).choice(len(table), self._most_rows, replace=False)
        return table.iloc[np.sort(rows)]

    def observation_layer(self, marks: pd.DataFrame) -> Layer:
        """The layer of a table that `Problem.marks` gives. Its first further column is plotted against time."""
        table = self.sample(marks, "observations")
        layer = self.layer(table, "label")
        if "text" in table:
            layer["text"] = table["text"].astype(str).tolist()

        standard_columns = ["time", "label", "text", *self._space.columns, *LENGTH_COLUMNS]
        further_columns = table.columns.difference(standard_columns, sort=False)
        if len(further_columns):
            layer["reading"] = _reading(table[further_columns[0]])
        return layer

    def layer(self, table: pd.DataFrame, name_column: str) -> Layer:
        """A table as lists. The `name_column` becomes the distinct `names`, and each row's index there, `name`."""
        # Where the table has no position, as for an arrival time, reindexing gives NaN.
        position_columns = table.reindex(columns=list(self._space.columns))
        x, y = self._xy(self._space.positions(position_columns)).T
        layer: Layer = {"x": rounded(x, self._extent), "y": rounded(y, self._extent)}

        if "time" in table:
            elapsed = seconds(table["time"]) - self.start
            layer["time"] = rounded(elapsed, self._duration / 10)
        for column in LENGTH_COLUMNS:
            if column in table:
                lengths = pd.to_numeric(table[column], errors="coerce").to_numpy(np.float64)
                layer[column] = rounded(lengths, 100 * _median_size(lengths))
        if name_column in table:
            indices, names = pd.factorize(table[name_column].astype(object).fillna(""))
            layer["name"] = indices.tolist()
            layer["names"] = [str(name) for name in names]
        return layer

    def _crop(self, tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
        """If any table is still far too long, keep only a square around the centre, the same for all of them."""
        limit = 2 * self._most_rows
        half_widths = []
        for table in tables:
            if len(table) > limit:
                distances = np.partition(self._distances_from_centre(table), self._most_rows)
                half_widths.append(distances[self._most_rows])
        if not half_widths:
            return tables

        self.notes.append("Only the tracks in the middle of the region are shown.")
        cropped = []
        for table in tables:
            inside = self._distances_from_centre(table) <= min(half_widths)
            cropped.append(table[inside].iloc[:limit])
        return cropped

    def _distances_from_centre(self, table: pd.DataFrame) -> Floats:
        """(n,) the greater of each row's distances along x and along y."""
        offsets = self._xy(self._space.positions(table)) - self._xy(self._centre[None])
        distances: Floats = np.abs(offsets).max(axis=1)
        return distances

    def _xy(self, positions: Floats) -> Floats:
        if not self._space.geographic:
            return positions
        return longitude_latitude(positions, self._centre[1])


def _site_layers(dataset: Dataset, builder: _LayerBuilder) -> dict[str, Layer]:
    """A layer for each table with positions, such as the sensors, other than the table of observations."""
    layouts = {layout.name: layout for layout in dataset.problem.tables}
    observations_name = dataset.problem.tables[0].name
    layers = {}
    for name, table in placed_tables(dataset).items():
        if name != observations_name:
            layers[name] = builder.layer(builder.sample(table, name), _name_column(layouts[name]))
    return layers


def _name_column(layout: Table) -> str:
    names = [column.name for column in layout.columns if column.kind == "name"]
    return names[0] if names else ""


def _observed_positions(run: Drawable) -> pd.DataFrame:
    """The marks of a problem that defines none: its observations' times and positions."""
    table = run.dataset.observed
    wanted = ("time", *run.dataset.space.columns)
    return table[[column for column in wanted if column in table]]


def _reading(column: pd.Series) -> dict[str, Any]:
    is_numeric = column.dtype.kind in "iuf"
    values = rounded(column.to_numpy(np.float64)) if is_numeric else column.astype(str).tolist()
    return {"name": str(column.name), "values": values}


def _first_positions(space: Space, tables: Sequence[pd.DataFrame]) -> Floats:
    """The finite positions of the first table that has any.

    They set the scene's centre and extent. The truth comes first, so a wild estimate cannot coarsen its rounding.
    """
    for table in tables:
        if Space.of(table.columns):
            positions = space.positions(table)
            finite = np.isfinite(positions).all(axis=1)
            if finite.any():
                return positions[finite]
    return np.zeros((1, 2))


def _time_range(tables: Sequence[pd.DataFrame]) -> tuple[float, float]:
    columns = [seconds(table["time"].dropna()) for table in tables if "time" in table]
    times = np.concatenate([np.empty(0), *columns])
    if len(times) == 0:
        return 0.0, 0.0
    return float(times.min()), float(times.max())


def _by_track_and_time(table: pd.DataFrame) -> pd.DataFrame:
    track_numbers = pd.factorize(table["track"])[0]
    order = np.lexsort((seconds(table["time"]), track_numbers))
    return table.iloc[order]


def _every_nth_row(table: pd.DataFrame, stride: int) -> pd.DataFrame:
    """One row in `stride` of each track of a sorted table, and each track's last row."""
    row_in_track = table.groupby("track", sort=False).cumcount()
    is_last = table["track"] != table["track"].shift(-1)
    return table[(row_in_track % stride == 0) | is_last]


def _median_size(values: Floats) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else 0.0
