"""The least error that any method could have at each true row, where the problem has such a bound."""

import pandas as pd

from ..core.errors import InputError
from .scoring import Scoring

STATE_ENTRIES = {"lon": "x", "lat": "y"}  # on the globe, a state is in metres east and north
# The metric that each of a bound's columns gives.
BOUND_COLUMNS = {"pcrb": "filtering", "pcrb_smoothed": "smoothing"}


def least_errors(scoring: Scoring) -> pd.DataFrame | None:
    """`Problem.bound` over the scored axes, or None if the dataset has none. The methods of a trial share it."""
    dataset = scoring.dataset
    if dataset is None or dataset.problem.bound is None:
        return None
    axes = tuple(STATE_ENTRIES.get(axis, axis) for axis in scoring.space.columns)
    if axes not in scoring.known_bounds:
        try:
            scoring.known_bounds[axes] = dataset.problem.bound(dataset, axes)
        except InputError:
            scoring.known_bounds[axes] = None
    return scoring.known_bounds[axes]
