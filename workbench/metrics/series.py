"""Each error as a series over time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.errors import RunError, warn
from . import honesty, ospa2, sets, state, trajectories
from .error import matched_points
from .identity import clear
from .kitti import FrameClock
from .scoring import Chosen, Scoring


class Sums(NamedTuple):
    """A score at n times, as the root of a mean: (totals / weights) ^ (1 / power).

    Attributes:
        totals: (n,) sums of powers, such as of squared errors.
        weights: (n,) the number of things in each sum. It is 0 where the score has no value.
        power: 2 for a root mean square, and 1 for a plain mean.
    """

    totals: Floats
    weights: Floats
    power: float = 1

    def means(self) -> Floats:
        """(n,) the mean of the powers, or NaN."""
        return np.asarray(self.totals / np.where(self.weights > 0, self.weights, np.nan))

    def scores(self) -> Floats:
        """(n,) the score, or NaN."""
        return np.asarray(self.means() ** (1 / self.power))

    def gathered(self, place: Ints, count: int) -> "Sums":
        """The sums at `count` other times, where `place` (n,) says which of those each of these joins."""
        return Sums(added_up(self.totals, place, count), added_up(self.weights, place, count), self.power)


def added_up(values: Floats, place: Ints, count: int) -> Floats:
    """(count,) the sum of the `values` that have each `place`."""
    return np.bincount(place, values, count).astype(np.float64)


def over_time(scoring: Scoring, metrics: Chosen) -> pd.DataFrame:
    """A table with a row for each frame, whose `time` is a float. Needs a truth."""
    frames = scoring.aligned
    columns: dict[str, np.ndarray] = {"time": frames.times, "scored": frames.scored}
    columns |= _counts_of_classes(scoring) if scoring.classes else _clear_counts(scoring)
    columns |= _errors(scoring)

    options_by_function = {metric.function: options for metric, options in metrics}
    if ospa2.ospa2 in options_by_function:
        columns["ospa2"] = ospa2.over_windows(scoring, **options_by_function[ospa2.ospa2])
    if trajectories.trajectory_gospa in options_by_function:
        options = options_by_function[trajectories.trajectory_gospa]
        try:
            parts = trajectories.costs_over_time(scoring, **options)
        except RunError as error:
            warn(f"trajectory_gospa is left out: {error}")
        else:
            columns["trajectory_gospa"] = np.sum(list(parts.values()), axis=0) ** (1 / scoring.order)
            columns |= {f"trajectory_gospa_{name}": costs for name, costs in parts.items()}
    return pd.DataFrame(columns)


def sums_of_matched_points(scoring: Scoring) -> dict[str, Sums]:
    """In each frame, the sums behind the RMSEs, and the coverage and NEES of any stated uncertainty. Needs a truth."""
    matched = scoring.shared(matched_points)
    sums = {"rmse": _frame_sums(scoring, matched.distance, power=2)}

    for name, find_part in (("height_rmse", state.height), ("velocity_rmse", state.velocity)):
        part = scoring.shared(find_part)
        if part is not None:
            sums[name] = _frame_sums(scoring, state.errors(scoring, part, matched), power=2)

    for name, compute in (("coverage", honesty.covered), ("nees", honesty.normalized_errors)):
        values = scoring.shared(compute)
        if values is not None:
            sums[name] = _frame_sums(scoring, values, power=1)
    return sums


def _errors(scoring: Scoring) -> dict[str, Floats]:
    """In each frame: the RMSEs, OSPA and GOSPA, and the coverage and NEES."""
    errors = {name: sums.scores() for name, sums in sums_of_matched_points(scoring).items()}
    return {"rmse": errors["rmse"]} | scoring.shared(sets.over_time) | errors


def _clear_counts(scoring: Scoring) -> dict[str, Ints]:
    frames = scoring.aligned
    result = scoring.shared(clear)
    matched = frames.total(frames.truth.frame[result.matches.truth])
    counts = {
        "true": frames.true_counts,
        "estimated": frames.estimated_counts,
        "misses": frames.true_counts - matched,
        "false_positives": frames.estimated_counts - matched,
        "switches": frames.total(result.switch_frames),
        "fragmentations": frames.total(result.fragmentation_frames),
    }
    return {name: values.astype(int) for name, values in counts.items()}


def _counts_of_classes(scoring: Scoring) -> dict[str, Ints]:
    """CLEAR's counts under KITTI's rules, summed over the classes. Each frame joins the row nearest to it."""
    frames = scoring.aligned
    frame_numbers = FrameClock.of(scoring.true_tracks).frames(frames.times)
    midpoints = (frame_numbers[1:] + frame_numbers[:-1]) / 2
    totals: dict[str, Ints] = {}
    for of_class in scoring.classes.values():
        rows = np.searchsorted(midpoints, of_class.aligned.times)
        for name, counts in _clear_counts(of_class).items():
            totals[name] = totals.get(name, 0) + frames.total(rows, counts).astype(int)
    return totals


def _frame_sums(scoring: Scoring, values: Floats, power: float) -> Sums:
    """The sums in each frame of `values`, of which there is one for each of `matched_points`. NaNs are left out."""
    frames = scoring.aligned
    known = ~np.isnan(values)
    true_points = scoring.shared(matched_points).truth[known]
    frame = frames.truth.frame[true_points]
    return Sums(frames.total(frame, values[known] ** power), frames.total(frame), power)
