"""Events: tracks of one row, whose estimated time is itself in error. They match in space and in time."""

import math

import numpy as np
import pandas as pd

from ..core.clock import seconds
from ..core.space import Space
from .axes import horizontal_space
from .frames import Pairs
from .matching import expand_ranges, most_then_cheapest


def match_events(
    tracks: pd.DataFrame, truth: pd.DataFrame, cutoff: float, time_cutoff: float, space: Space | None = None
) -> Pairs:
    """Pair the rows of two tables one to one: as many pairs as lie within both cutoffs, and then the closest.

    Distances are in `space`, which by default is the horizontal one.
    """
    candidates = coinciding(tracks, truth, cutoff, time_cutoff, space or horizontal_space(truth))
    lags = seconds(truth["time"])[candidates.truth] - seconds(tracks["time"])[candidates.estimate]
    costs = (candidates.distance / cutoff) ** 2 + (lags / time_cutoff) ** 2
    return candidates[most_then_cheapest(candidates.truth, candidates.estimate, costs)]


def coinciding(tracks: pd.DataFrame, truth: pd.DataFrame, cutoff: float, time_cutoff: float, space: Space) -> Pairs:
    """All the pairs of rows that lie within both cutoffs."""
    true_times = seconds(truth["time"])
    estimated_times = seconds(tracks["time"])

    # The candidates of a true event are a range of the estimated events in order of time.
    order = np.argsort(estimated_times)
    sorted_times = estimated_times[order]
    starts = np.searchsorted(sorted_times, true_times - time_cutoff)
    stops = np.searchsorted(sorted_times, true_times + time_cutoff, "right")
    true_rows, ranks = expand_ranges(starts, stops)
    estimated_rows = order[ranks]

    true_positions = space.positions(truth)[true_rows]
    estimated_positions = space.positions(tracks)[estimated_rows]
    distances = space.distance(true_positions, estimated_positions)
    return Pairs(true_rows, estimated_rows, distances)[distances <= cutoff]


def implied_time_cutoff(tracks: pd.DataFrame, truth: pd.DataFrame) -> float | None:
    """The median time between the true events, if two tables without a dataset hold events; otherwise None."""
    all_tracks_have_one_row = tracks["track"].is_unique and truth["track"].is_unique
    if len(tracks) == 0 or not all_tracks_have_one_row:
        return None

    # Estimated times that are the truth's own, or whole numbers, are those of frames and were not estimated.
    true_times = np.unique(seconds(truth["time"]))
    estimated_times = seconds(tracks["time"])
    if np.isin(estimated_times, true_times).all() or not np.any(estimated_times % 1):
        return None
    if len(true_times) < 2:
        return math.inf
    return float(np.median(np.diff(true_times)))
