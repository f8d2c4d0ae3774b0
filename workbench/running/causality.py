"""Testing that a method is online: its estimate for a time must not depend on what is measured later.

The method runs again on prefixes of the record. Each must give the rows that the whole record gave, up to the cut, or
up to `lag` scans before it. A method that looks ahead differs at the last of those rows, one that smooths or normalizes
by the whole record differs throughout, and one that starts from its first few scans differs after an early cut.
One that only dates a track's start or its end back differs nowhere but there, so there are cuts at some of those too.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..core.clock import seconds
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from .runs import Run

EARLY_CUTS = (0, 1, 3)  # the number of the last scan that must hold, from 0
LATER_CUTS = (0.13, 0.38, 0.71)  # the same as a share of the record; uneven, so as not to fall in step with any blocks
ROUNDING = 1e-6  # of a column's range
RESOLUTION = 1e-14  # of a value itself: what floats lose far from 0


def check_prefixes(whole: Run, rerun: Callable[[Dataset], Run]) -> str:
    """Raise a `RunError` if a prefix changes an earlier row. Returns a note on what was tried.

    Args:
        whole: A run of a finite lag.
        rerun: Runs its method on another dataset, with the same seed and options.
    """
    dataset = whole.dataset
    times = scan_times(dataset)
    lag = int(whole.lag)
    cuts = 0
    compared = 0
    for last in _last_held_scans(len(times) - lag, _turning_points(whole.tracks, times)):
        cut = times[last + lag]
        try:
            prefix = up_to(dataset, cut)
        except InputError:  # it lacks what any dataset must have, such as a first fix
            continue

        expected = rows_up_to(whole.tracks, times[last])
        try:
            change = first_change(rows_up_to(rerun(prefix).tracks, times[last]), expected, dataset)
        except InputError as error:
            change = f"it refuses the record, and so has no rows until later ones arrive ({error})"
            if expected.empty:
                continue
        if change:
            allowance = f" beyond its lag of {lag}" if lag else ""
            raise RunError(f"it uses later data{allowance}: with the record cut after {_spell(cut, dataset)}, {change}")
        cuts += 1
        compared += len(expected)

    if not compared:
        return "not tested, since it gives no row early enough for a cut to follow; try another scenario"
    return f"tried at {cuts} cuts" + (f", with a lag of {lag}" if lag else "")


def scan_times(dataset: Dataset) -> Floats:
    """The times of the observation rows, ascending. Where a problem joins near ones into a scan, that scan's time."""
    table = dataset.usable.observed
    if "time" not in table:
        return np.zeros(0)
    stamps = np.unique(seconds(table["time"]))
    joined = np.unique(getattr(dataset.observations, "times", stamps))
    scan = np.searchsorted(joined, stamps)
    return np.unique(joined[scan[scan < len(joined)]])


def up_to(dataset: Dataset, time: float) -> Dataset:
    """The dataset as it was at a time: each table of measurements is cut, and all that is known in advance is kept."""
    tables = dict(dataset.tables)
    labels = dataset.labels
    for layout in dataset.problem.tables:
        is_first = layout is dataset.problem.tables[0]
        table = tables.get(layout.name)
        if table is None or "time" not in table or not (is_first or layout.measured):
            continue
        is_early = seconds(table["time"]) <= time + RESOLUTION * abs(time)
        tables[layout.name] = table[is_early]
        if is_first and labels is not None:
            labels = labels[is_early]

    prefix = Dataset(
        dataset.problem,
        tables,
        dataset.model,
        truth=dataset.truth,
        labels=labels,
        name=f"{dataset.name} up to {_spell(time, dataset)}",
        attachments=dataset.attachments,
    )
    prefix.clock = dataset.clock
    return prefix


def first_change(rows: pd.DataFrame, expected: pd.DataFrame, dataset: Dataset) -> str:
    """How some tracks first differ from the expected ones, beyond rounding; or "" if they do not.

    Args:
        rows: Tracks, with times as floats, in any order.
        expected: The same.
        dataset: It spells the time.
    """
    rows = rows.assign(time=_snapped(rows["time"].to_numpy(), np.unique(expected["time"])))
    found = rows.astype({"track": str}).set_index(["time", "track"])
    wanted = expected.astype({"track": str}).set_index(["time", "track"])
    keys = wanted.index.union(found.index).sort_values()
    is_lost = ~keys.isin(found.index)
    is_added = ~keys.isin(wanted.index)

    columns = wanted.columns.union(found.columns, sort=False)
    found = found.reindex(index=keys, columns=columns)
    wanted = wanted.reindex(index=keys, columns=columns)
    differences = {name: _differ(found[name], wanted[name]) for name in columns}
    is_changed = np.any([is_lost, is_added, *differences.values()], axis=0)
    if not is_changed.any():
        return ""

    row = int(is_changed.argmax())
    time, track = keys[row]
    at_time = keys.get_level_values("time") == time
    lost = keys[at_time & is_lost].get_level_values("track")
    added = keys[at_time & is_added].get_level_values("track")
    when = f"at {_spell(time, dataset)}"
    if len(lost) and len(added):
        return f"track {lost[0]} {when} is renamed: there is a track {added[0]} in its place"
    if len(lost):
        return f"the row of track {lost[0]} {when} is lost"
    if len(added):
        return f"a row of track {added[0]} {when} is added"
    name = next(name for name in columns if differences[name][row])
    return f"{name} of track {track} {when} is {_show(found[name].iloc[row])}, not {_show(wanted[name].iloc[row])}"


def _turning_points(tracks: pd.DataFrame, times: Floats) -> list[int]:
    """Within the record, the first and the last scan at which a track appears, and likewise at which one is gone."""
    scans = pd.Series(np.searchsorted(times, seconds(tracks["time"]))).groupby(tracks["track"].to_numpy())
    points = []
    for events in (scans.min(), scans.max() + 1):
        within = np.unique(events[(events > 0) & (events < len(times) - 1)])
        points += [*within[:1].tolist(), *within[-1:].tolist()]
    return points


def _last_held_scans(scans: int, turning_points: list[int]) -> list[int]:
    """Ascending, from the first scan to the last but one."""
    wanted = {*EARLY_CUTS, *(int(share * scans) for share in LATER_CUTS), *turning_points, scans - 2}
    return sorted(scan for scan in wanted if 0 <= scan <= scans - 2)


def rows_up_to(tracks: pd.DataFrame, time: float) -> pd.DataFrame:
    """Those of some tracks, as `first_change` takes them."""
    tracks = tracks.assign(time=seconds(tracks["time"]))
    return tracks[tracks["time"] <= time + RESOLUTION * abs(time)]


def _snapped(times: Floats, known: Floats) -> Floats:
    """Each time, or the one of the ascending `known` that it equals but for rounding. An event's time is estimated."""
    if not len(known):
        return times
    midpoints = (known[:-1] + known[1:]) / 2
    nearest = known[np.searchsorted(midpoints, times)]
    return np.where(_are_close(times, nearest), nearest, times)


def _differ(found: pd.Series, wanted: pd.Series) -> Bools:
    """Whether each pair of cells differs. Two blanks do not."""
    if found.dtype.kind in "iuf" and wanted.dtype.kind in "iuf":
        return ~_are_close(found.to_numpy(np.float64, na_value=np.nan), wanted.to_numpy(np.float64, na_value=np.nan))
    return np.asarray(_texts(found) != _texts(wanted))


def _are_close(values: Floats, expected: Floats) -> Bools:
    """Rounding is judged by a column's range, since its origin may be far off; or by its size, up to 1, if larger."""
    finite = expected[np.isfinite(expected)]
    scale = max(np.ptp(finite), min(np.abs(finite).max(), 1.0)) if len(finite) else 0.0
    return np.isclose(values, expected, rtol=RESOLUTION, atol=ROUNDING * scale, equal_nan=True)


def _texts(cells: pd.Series) -> np.ndarray:
    return np.where(cells.isna(), "", cells.to_numpy(object).astype(str))


def _show(cell: object) -> str:
    if pd.isna(cell) or cell == "":
        return "blank"
    return f"{cell:.10g}" if isinstance(cell, float) else str(cell)


def _spell(time: float, dataset: Dataset) -> str:
    """A time as the dataset writes it."""
    clock = dataset.clock
    return f"time {_show(clock.text(clock.column(np.array([time]))).iloc[0])}"
