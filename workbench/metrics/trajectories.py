"""The trajectory GOSPA metric, in its linear-programming form.

With W[i, j, t] the weight with which true track i is assigned to estimated track j at time t, and each track's
weights summing to at most 1, the metric's p-th power is the least of

    c^p / 2 (true points + estimated points) - sum of W (c^p - d^p)+ + gamma^p / 2 sum of |W[t + 1] - W[t]|.

Only tracks that are ever within the cutoff c gain from a weight. While two are not, their weight gains nothing and
may as well stay at its least, so one variable serves for each such stretch of time.

Garcia-Fernandez, Rahmathullah and Svensson, "A metric on the space of finite sets of trajectories for evaluation of
multi-target tracking algorithms" (2020).
"""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import linprog
from scipy.sparse import coo_array, eye_array, hstack, vstack

from ..core.arrays import Floats, Ints
from ..core.errors import RunError
from ..core.registry import NONNEGATIVE, metric
from .matching import greatest_gain, groups, ranges
from .scoring import Scoring


@metric("trajectory_gospa", bounds=NONNEGATIVE, costly=True)
def trajectory_gospa(
    scoring: Scoring,
    *,
    switch_penalty: Annotated[
        float | None, Field(gt=0, description="The paper's gamma, a distance; by default the cutoff.")
    ] = None,
    limit: Annotated[int, Field(ge=0, description="The most pairs of points that the program may have.")] = 200_000,
) -> float | None:
    """GOSPA between the two sets of whole tracks, which also charges for switches. It sums over the times."""
    if scoring.frames is None:
        return None
    total = sum(costs.sum() for costs in costs_over_time(scoring, switch_penalty, limit).values())
    return float(total ** (1 / scoring.order))


def costs_over_time(scoring: Scoring, switch_penalty: float | None, limit: int) -> dict[str, Floats]:
    """The four parts of the metric's p-th power in each frame."""
    frames = scoring.aligned
    c = scoring.cutoff
    p = scoring.order
    pairs = frames.near[frames.near.distance < c]
    frame = frames.truth.frame[pairs.truth]
    gains = 1 - (pairs.distance / c) ** p
    true, estimated, couple = frames.track_pairs(pairs.truth, pairs.estimate)

    # Where one assignment for all time gains as much as the best of each frame, no switch can pay.
    weights = np.isin(couple, greatest_gain(true, estimated, np.bincount(couple, gains).astype(np.float64))) * 1.0
    framewise = np.isin(np.arange(len(gains)), greatest_gain(pairs.truth, pairs.estimate, gains))
    group = groups(true, estimated)[couple]
    contested = np.bincount(group, gains * (framewise - weights))[group] > 1e-12
    if contested.sum() > limit:
        raise RunError(
            f"{contested.sum():,} pairs of points are in doubt; raise trajectory_gospa.limit to wait for them"
        )
    switches = np.zeros(len(frames.times))
    if contested.any():
        price = ((switch_penalty or c) / c) ** p / 2
        points = couple[contested], frame[contested], gains[contested]
        weights[contested], switches = _solve(true, estimated, *points, price, len(frames.times))
    matched = frames.total(frame, weights)
    return {
        "localisation": frames.total(frame, weights * pairs.distance**p),
        "missed": c**p / 2 * (frames.total(frames.truth.frame) - matched).clip(0),
        "false": c**p / 2 * (frames.total(frames.estimate.frame) - matched).clip(0),
        "switches": c**p * switches,
    }


def _solve(
    true: Ints, estimated: Ints, couple: Ints, frame: Ints, gains: Floats, price: float, times: int
) -> tuple[Floats, Floats]:
    """The weight of each pair of points, and the cost of the switches into each frame.

    `true` and `estimated` are the tracks of each couple. `couple`, `frame` and `gains` describe the pairs of points.
    """
    near = couple * times + frame
    stretches = np.unique(np.concatenate([couple * times, near, near[frame + 1 < times] + 1]))  # by their first frame
    start = stretches % times
    count = len(stretches)
    later = np.flatnonzero(start > 0)
    shares = vstack([_one_partner(tracks, stretches, times) for tracks in (true, estimated)])

    # Each change of a weight is a rise less a fall.
    steps = eye_array(count, format="csr")
    changes = hstack([steps[later] - steps[later - 1], -eye_array(len(later)), eye_array(len(later))])
    costs = np.concatenate([np.zeros(count), np.full(2 * len(later), price)])
    costs[np.searchsorted(stretches, near)] = -gains
    shares.resize((shares.shape[0], len(costs)))
    found = linprog(costs, shares, np.ones(shares.shape[0]), changes, np.zeros(len(later)), bounds=(0, 1))
    if not found.success:
        raise RunError(f"its linear program failed: {found.message}")
    weights = np.round(found.x[:count], 10)
    moved = price * np.abs(weights[later] - weights[later - 1])
    return weights[np.searchsorted(stretches, near)], np.bincount(start[later], moved, times).astype(np.float64)


def _one_partner(tracks: Ints, stretches: Ints, times: int) -> coo_array:
    """A row for each track and each frame at which one of its weights may change: the sum of its weights then."""
    couples = np.unique(stretches // times)
    couples = couples[np.argsort(tracks[couples], kind="stable")]
    track, frame = np.divmod(np.unique(tracks[stretches // times] * times + stretches % times), times)
    row, place = ranges(np.searchsorted(tracks[couples], track), np.searchsorted(tracks[couples], track, "right"))
    column = np.searchsorted(stretches, couples[place] * times + frame[row], "right") - 1
    return coo_array((np.ones(len(row)), (row, column)), shape=(len(track), len(stretches)))
