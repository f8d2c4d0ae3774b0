"""Telling arrivals from the fill values with which an instrument pads its empty slots.

A fill value is blank, or lies outside the listening window, or is one value that is written again and again.
"""

import numpy as np
import pandas as pd

from ...core import sorting
from ...core.arrays import Bools, Floats
from ...core.clock import seconds
from ...core.dataset import Dataset
from .model import SEA_SOUND_SPEED, extent

IMPOSSIBLE_FACTOR = 20  # with no stated window, an arrival this many times later than any plausible one is a fill value


def usable_rows(dataset: Dataset) -> Bools:
    """(rows,) whether each row of arrivals holds a true one. It warns of the others."""
    table = dataset.tables["arrivals"]
    window = dataset.model.window
    arrivals = table["arrival"].to_numpy(np.float64)

    # Two signals may coincide. But a value that fills three slots of one cycle is a fill value wherever it fills two.
    copies = _copies_in_cycle(table, arrivals)
    repeated = (copies >= 2) & np.isin(arrivals, arrivals[copies >= 3])
    outside = _outside_window(dataset, arrivals)
    usable: Bools = ~(np.isnan(arrivals) | repeated | outside)

    if outside.any() and not usable.any():
        cause = f"arrival {{}} is outside the window {list(window)}, as all are; are their units the same?"
        dataset.reject("arrivals", "arrival", outside, cause)
    filled = np.flatnonzero(repeated | outside)
    if len(filled):
        first = f"{arrivals[filled[0]]:g} in row {table.index[filled[0]]}"
        dataset.warnings.append(
            f"{len(filled)} arrivals are outside the window or repeated within a cycle, "
            f"and count as fill values (first: {first})"
        )
    if np.sum(copies[usable] == 2) > usable.sum() / 2:  # as when the copies have other slots
        dataset.warnings.append("most arrivals are listed twice; were the same rows pasted again?")
    return usable


def is_known_late(dataset: Dataset, usable: Bools) -> bool:
    """Whether a pair of arrivals counts as fill values only because a later cycle has three of them."""
    table = dataset.tables["arrivals"]
    arrivals = table["arrival"].to_numpy(np.float64)
    copies = _copies_in_cycle(table, arrivals)
    times = seconds(table["time"])
    is_pair = (copies == 2) & ~usable & ~_outside_window(dataset, arrivals)
    for value in np.unique(arrivals[is_pair]):
        if times[is_pair & (arrivals == value)].min() < times[(copies >= 3) & (arrivals == value)].min():
            return True
    return False


def column_or_zero(table: pd.DataFrame, column: str) -> Floats:
    """An optional column, with 0 for its blanks, or for all rows if it is absent."""
    if column not in table:
        return np.zeros(len(table))
    return table[column].fillna(0).to_numpy(np.float64)


def _copies_in_cycle(table: pd.DataFrame, arrivals: Floats) -> Floats:
    """(rows,) how many rows of its cycle have each row's value."""
    keys = ["time", "arrival"]
    repeated = sorting.repeated(table, keys) & ~np.isnan(arrivals)
    if not repeated.any():  # as is usual, and this is far quicker than grouping
        return np.ones(len(table))
    return table.groupby(keys)["arrival"].transform("size").to_numpy(np.float64)


def _outside_window(dataset: Dataset, arrivals: Floats) -> Bools:
    window = dataset.model.window
    if window is not None:
        return np.asarray((arrivals < window[0]) | (arrivals > window[1]))

    sizes = np.abs(arrivals[~np.isnan(arrivals)])
    usual = np.median(sizes) if len(sizes) else 0.0
    plausible = max(usual, _latest_signal(dataset))
    return np.asarray(np.abs(arrivals) > IMPOSSIBLE_FACTOR * plausible)


def _latest_signal(dataset: Dataset) -> float:
    """When the last signal to be sent would arrive, if it had to cross the whole scene."""
    beacons = dataset.tables["beacons"]
    fixes = dataset.tables["fixes"]
    send_times = column_or_zero(beacons, "transmit") + column_or_zero(beacons, "offset")
    heights = np.concatenate([column_or_zero(beacons, "z"), column_or_zero(fixes, "z")])
    diagonal = np.hypot(extent(dataset), np.ptp(heights))
    speed = dataset.model.signal_speed or SEA_SOUND_SPEED
    return float(np.abs(send_times).max() + diagonal / speed)
