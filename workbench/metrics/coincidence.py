"""Events: tracks of one row, whose estimated time is itself in error. They match in space and in time."""

import math

import numpy as np
import pandas as pd

from ..core.clock import seconds
from ..core.space import PLANE, Space
from .frames import Pairs
from .matching import most_then_cheapest, ranges


def match_events(tracks: pd.DataFrame, truth: pd.DataFrame, cutoff: float, time_cutoff: float) -> Pairs:
    """As many pairs of rows as lie within both cutoffs, and among such matchings the closest."""
    space = Space.of(truth.columns) or PLANE
    true = seconds(truth["time"])
    estimated = seconds(tracks["time"])
    order = np.argsort(estimated)
    first = np.searchsorted(estimated[order], true - time_cutoff)
    i, place = ranges(first, np.searchsorted(estimated[order], true + time_cutoff, "right"))
    j = order[place]
    pairs = Pairs(i, j, space.distance(space.positions(truth)[i], space.positions(tracks)[j]))
    near = pairs[np.flatnonzero(pairs.distance <= cutoff)]
    costs = (near.distance / cutoff) ** 2 + ((true[near.truth] - estimated[near.estimate]) / time_cutoff) ** 2
    return near[most_then_cheapest(near.truth, near.estimate, costs)]


def implied_time_cutoff(tracks: pd.DataFrame, truth: pd.DataFrame) -> float | None:
    """The median time between the true events, if two bare tables hold events and not frames; otherwise None."""
    if not (len(tracks) and tracks["track"].is_unique and truth["track"].is_unique):
        return None
    true = np.unique(seconds(truth["time"]))
    estimated = seconds(tracks["time"])
    if np.isin(estimated, true).all() or not np.any(estimated % 1):
        return None
    return float(np.median(np.diff(true))) if len(true) > 1 else math.inf
