"""Each error as a series over time."""

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import RunError, warn
from . import honesty, ospa2, sets, trajectories
from .error import matched_points
from .identity import clear
from .scoring import Chosen, Scoring


def over_time(scoring: Scoring, metrics: Chosen) -> pd.DataFrame:
    """A row for each frame, with `time` in seconds. Needs a truth."""
    frames = scoring.aligned
    options = {metric.function: own for metric, own in metrics}
    matches, switches, fragmentations = scoring.shared(clear)
    true = frames.total(frames.truth.frame)
    estimated = frames.total(frames.estimate.frame)
    matched = frames.total(frames.truth.frame[matches.truth])
    counts = {
        "true": true,
        "estimated": estimated,
        "misses": true - matched,
        "false_positives": estimated - matched,
        "switches": frames.total(switches),
        "fragmentations": frames.total(fragmentations),
    }
    columns = {"time": frames.times, "scored": frames.scored} | {name: own.astype(int) for name, own in counts.items()}
    columns |= errors_over_time(scoring)
    if ospa2.ospa2 in options:
        columns["ospa2"] = ospa2.over_windows(scoring, **options[ospa2.ospa2])
    if trajectories.trajectory_gospa in options:
        try:
            parts = trajectories.costs_over_time(scoring, **options[trajectories.trajectory_gospa])
            columns["trajectory_gospa"] = sum(parts.values()) ** (1 / scoring.order)
            columns |= {f"trajectory_gospa_{name}": costs for name, costs in parts.items()}
        except RunError as error:
            warn(f"trajectory_gospa is left out: {error}")
    return pd.DataFrame(columns)


def errors_over_time(scoring: Scoring) -> dict[str, Floats]:
    """In each frame: RMSE, the distances between sets, and how honest the stated uncertainty is. Needs a truth."""
    frames = scoring.aligned
    along = scoring.shared(matched_points)

    def mean(values: Floats) -> Floats:
        known = ~np.isnan(values)
        frame = frames.truth.frame[along.truth[known]]
        counts = frames.total(frame)
        return frames.total(frame, values[known]) / np.where(counts > 0, counts, np.nan)

    columns = {"rmse": np.sqrt(mean(along.distance**2)), **scoring.shared(sets.over_time)}
    for name, compute in (("coverage", honesty.covered), ("nees", honesty.normalized_errors)):
        if (values := scoring.shared(compute)) is not None:
            columns[name] = mean(values)
    return columns
