"""A run's scores over time, as sums that can be merged over stretches of time and averaged over trials.

Each of these scores is a root of a weighted mean,

    score = (total / weight) ^ (1 / power).

For `rmse` the total is that of the squared errors, the weight is the number of matched points, and the power is 2. For
`rms_gospa` they are GOSPA^p, the number of instants, and p. So the sums over all the times give the metric itself, and
those over any stretch give that stretch's.

The times are the scored instants, and also the scans at which the truth says that no target is there. The metrics do
not count those. But a mean over trials must, or at each time it would be only of the trials that have a target.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from . import sets
from .bounds import BOUND_COLUMNS, least_errors
from .error import covering_points, surplus_counts
from .instants import nearest_index
from .scoring import Scoring
from .series import Sums, added_up, sums_of_matched_points
from .sparse import empty_scans

MOST_TIMES = 1000  # that are kept of a run; a longer one is merged into stretches
TRUE_COUNT = "true"
ESTIMATED_COUNT = "estimated"


class Curves(NamedTuple):
    """The scores of one run, at n times.

    Attributes:
        times: (n,) ascending.
        dated: Whether those are seconds since 1970.
        sums: Of each score, by its name.
    """

    times: Floats
    dated: bool
    sums: dict[str, Sums]

    def merged(self, most: int) -> "Curves":
        """The same at no more than `most` times. Successive ones are joined into stretches, each at its mean time."""
        if len(self.times) <= most:
            return self
        stretch = np.arange(len(self.times)) // math.ceil(len(self.times) / most)
        times = np.bincount(stretch, self.times) / np.bincount(stretch)
        return Curves(times, self.dated, {name: sums.gathered(stretch, len(times)) for name, sums in self.sums.items()})


def curves_of(scoring: Scoring) -> Curves | None:
    """The curves of a run on a dataset. None if that has no truth, or no time to score."""
    if scoring.frames is None or scoring.dataset is None:
        return None
    times = _times(scoring)
    if len(times) == 0:
        return None

    # A false estimate between two of the times adds to the nearer one.
    place = nearest_index(scoring.frames.times, times)
    by_point = sums_of_matched_points(scoring) | {"charged_rmse": _charged_errors(scoring)} | _bounds(scoring)
    sums = {name: in_frames.gathered(place, len(times)) for name, in_frames in by_point.items()}

    distances = scoring.shared(sets.over_time)
    once = np.ones(len(times))
    for name, values in (distances | _counts(scoring)).items():
        sums[name] = Sums(added_up(values, place, len(times)), once)
    sums["rms_gospa"] = Sums(added_up(distances["gospa"] ** scoring.order, place, len(times)), once, scoring.order)
    # OSPA's mean also counts the frames that only the estimate has.
    sums["ospa"] = sums["ospa"]._replace(weights=np.maximum(np.bincount(place, minlength=len(times)), once))
    return Curves(times, scoring.dataset.clock.dated, sums).merged(MOST_TIMES)


def _times(scoring: Scoring) -> Floats:
    """They follow from the data alone, so all the methods of a trial have the same."""
    frames = scoring.aligned
    instants = frames.times[frames.scored]
    if scoring.time_cutoff is not None or scoring.schedule is None:
        return instants
    return np.union1d(instants, empty_scans(scoring.schedule.times, scoring.instants))


def _charged_errors(scoring: Scoring) -> Sums:
    """The terms of `charged_rmse` in each frame."""
    frames = scoring.aligned
    covering = scoring.shared(covering_points)
    frame = frames.truth.frame[covering.truth]
    squared_errors = frames.total(frame, np.minimum(covering.distance, scoring.worst) ** 2)
    uncovered_counts = frames.true_counts - frames.total(frame)
    charges = scoring.worst**2 * (uncovered_counts + surplus_counts(scoring) / 2)
    return Sums(squared_errors + charges, frames.true_counts, power=2)


def _counts(scoring: Scoring) -> dict[str, Floats]:
    """Single events have none, since each is a frame of its own."""
    if scoring.time_cutoff is not None:
        return {}
    return {TRUE_COUNT: scoring.aligned.true_counts, ESTIMATED_COUNT: scoring.aligned.estimated_counts}


def _bounds(scoring: Scoring) -> dict[str, Sums]:
    """The bounds on `rmse` in each frame, over the true points between their track's first detection and its last."""
    table = least_errors(scoring)
    if table is None or scoring.classes:  # KITTI's rules may score in pixels what the bound has in metres
        return {}

    # The rules may have dropped some of the truth's rows.
    keys = ["track", "time"]
    of_rows = scoring.true_tracks[keys].merge(table.drop_duplicates(keys), how="left", on=keys)
    frames = scoring.aligned
    points = frames.truth[of_rows["observed"].to_numpy()[frames.truth.row]]

    sums = {}
    for name, column in BOUND_COLUMNS.items():
        variances = of_rows[column].to_numpy()[points.row] ** 2
        sums[name] = Sums(frames.total(points.frame, variances), frames.total(points.frame), power=2)
    return sums
