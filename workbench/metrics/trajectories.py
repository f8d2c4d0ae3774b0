"""The trajectory GOSPA metric, in its linear-programming form.

With W[i, j, t] the weight with which true track i is assigned to estimated track j at time t, and each track's
weights summing to at most 1, the metric's p-th power is the least of

    c^p / 2 (true points + estimated points) - sum of W (c^p - d^p)+ + gamma^p / 2 sum of |W[t + 1] - W[t]|.

Here c is the cutoff, p the order, d the distance of the two tracks at that time, and gamma the switch penalty.

Three things keep the program small. Only pairs of tracks that are ever within the cutoff need a weight. While the two
are further apart, their weight gains nothing and may as well stay at its least, so one variable serves for each such
interval. And a group of tracks is left out of the program if one fixed assignment is already the best in every frame.

Garcia-Fernandez, Rahmathullah and Svensson, "A metric on the space of finite sets of trajectories for evaluation of
multi-target tracking algorithms" (2020).
"""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import linprog
from scipy.sparse import coo_array, eye_array, hstack, vstack

from ..core.arrays import Bools, Floats, Ints
from ..core.errors import RunError
from ..core.registry import NONNEGATIVE, metric
from .frames import Pairs, TrackPairs
from .matching import components, expand_ranges, greatest_gain
from .scoring import Scoring


@metric("trajectory_gospa", bounds=NONNEGATIVE, costly=True, label="T-GOSPA")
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
    parts = costs_over_time(scoring, switch_penalty, limit)
    total = sum(costs.sum() for costs in parts.values())
    return float(total ** (1 / scoring.order))


def costs_over_time(scoring: Scoring, switch_penalty: float | None, limit: int) -> dict[str, Floats]:
    """The four parts of the metric's p-th power in each frame."""
    frames = scoring.aligned
    cutoff = scoring.cutoff
    order = scoring.order
    frame_count = len(frames.times)

    # Gains and switch costs are in units of c^p.
    pairs = frames.near[frames.near.distance < cutoff]
    frame = frames.truth.frame[pairs.truth]
    gains = 1 - (pairs.distance / cutoff) ** order
    track_pairs = frames.track_pairs(pairs.truth, pairs.estimate)

    weights = _best_fixed_assignment(track_pairs, gains)
    contested = _may_gain_by_switching(pairs, track_pairs, gains, weights)
    if contested.sum() > limit:
        raise RunError(
            f"{contested.sum():,} pairs of points are in doubt; raise trajectory_gospa.limit to wait for them"
        )
    switch_costs = np.zeros(frame_count)
    if contested.any():
        gamma = switch_penalty or cutoff
        weights[contested], switch_costs = _solve_linear_program(
            track_pairs._replace(of_points=track_pairs.of_points[contested]),
            frame[contested],
            gains[contested],
            change_cost=(gamma / cutoff) ** order / 2,
            frame_count=frame_count,
        )

    matched = frames.total(frame, weights)
    return {
        "localisation": frames.total(frame, weights * pairs.distance**order),
        "missed": cutoff**order / 2 * (frames.true_counts - matched).clip(0),
        "false": cutoff**order / 2 * (frames.estimated_counts - matched).clip(0),
        "switches": cutoff**order * switch_costs,
    }


def _best_fixed_assignment(track_pairs: TrackPairs, gains: Floats) -> Floats:
    """The weight, 0 or 1, of each pair of points under the best assignment of tracks that never changes."""
    total_gains = np.bincount(track_pairs.of_points, weights=gains).astype(np.float64)
    assigned = greatest_gain(track_pairs.true_track, track_pairs.estimated_track, total_gains)
    return np.isin(track_pairs.of_points, assigned).astype(np.float64)


def _may_gain_by_switching(pairs: Pairs, track_pairs: TrackPairs, gains: Floats, fixed_weights: Floats) -> Bools:
    """Whether each pair of points is in a connected group of tracks for which a switch might pay.

    None can pay where the fixed assignment gains as much as the best assignment of each frame by itself.
    """
    framewise_weights = np.zeros(len(gains))
    framewise_weights[greatest_gain(pairs.truth, pairs.estimate, gains)] = 1

    group = components(track_pairs.true_track, track_pairs.estimated_track)[track_pairs.of_points]
    advantages = np.bincount(group, weights=gains * (framewise_weights - fixed_weights))
    return np.asarray(advantages[group] > 1e-12)


def _solve_linear_program(
    track_pairs: TrackPairs, frame: Ints, gains: Floats, change_cost: float, frame_count: int
) -> tuple[Floats, Floats]:
    """The optimal weight of each pair of points, and the cost of the switches into each frame.

    Args:
        track_pairs: The pairs of tracks, and that of each pair of points.
        frame: The frame of each pair of points.
        gains: What each pair of points gains at a weight of 1.
        change_cost: The cost of changing a weight by 1.
        frame_count: The number of frames.
    """
    # A weight holds for one pair of tracks over an interval of frames. Its key is `pair * frame_count + first frame`.
    # An interval starts at frame 0, at each frame in which the tracks are near, and after each such frame.
    initial_keys = track_pairs.of_points * frame_count
    point_keys = initial_keys + frame
    following_keys = point_keys[frame + 1 < frame_count] + 1
    weight_keys = np.unique(np.concatenate([initial_keys, point_keys, following_keys]))
    weight_count = len(weight_keys)
    weight_of_points = np.searchsorted(weight_keys, point_keys)
    first_frames = weight_keys % frame_count
    successors = np.flatnonzero(first_frames > 0)  # each follows the weight before it, of the same pair of tracks
    change_count = len(successors)

    # The variables are the weights, and a rise and a fall for each change: W[t] - W[t - 1] - rise + fall = 0.
    # At the optimum one of the two is 0, so their sum is the absolute change.
    identity = eye_array(weight_count, format="csr")
    differences = identity[successors] - identity[successors - 1]
    change_constraints = hstack([differences, -eye_array(change_count), eye_array(change_count)])
    costs = np.concatenate([np.zeros(weight_count), np.full(2 * change_count, change_cost)])
    costs[weight_of_points] = -gains

    true_sums = _weight_sums(track_pairs.true_track, weight_keys, frame_count)
    estimated_sums = _weight_sums(track_pairs.estimated_track, weight_keys, frame_count)
    sum_constraints = vstack([true_sums, estimated_sums])
    sum_count = sum_constraints.shape[0]
    sum_constraints.resize((sum_count, len(costs)))

    solution = linprog(
        costs,
        A_ub=sum_constraints,
        b_ub=np.ones(sum_count),
        A_eq=change_constraints,
        b_eq=np.zeros(change_count),
        bounds=(0, 1),
    )
    if not solution.success:
        raise RunError(f"its linear program failed: {solution.message}")

    weights = np.round(solution.x[:weight_count], 10)  # without the solver's noise, so that 0 and 1 are exact
    change_costs = change_cost * np.abs(weights[successors] - weights[successors - 1])
    switch_costs = np.bincount(first_frames[successors], weights=change_costs, minlength=frame_count)
    return weights[weight_of_points], switch_costs.astype(np.float64)


def _weight_sums(track_of_pair: Ints, weight_keys: Ints, frame_count: int) -> coo_array:
    """The matrix that sums a track's weights. It has a row for each track and frame at which one of them may change.

    Args:
        track_of_pair: The true track of each pair of tracks, or else the estimated one.
        weight_keys: The ascending key of each weight.
        frame_count: The number of frames.
    """
    pair_of_weight, first_frames = np.divmod(weight_keys, frame_count)
    row_keys = np.unique(track_of_pair[pair_of_weight] * frame_count + first_frames)
    row_track, row_frame = np.divmod(row_keys, frame_count)

    # A row has an entry for each pair that its track is in.
    pairs = np.unique(pair_of_weight)
    pairs = pairs[np.argsort(track_of_pair[pairs], kind="stable")]
    starts = np.searchsorted(track_of_pair[pairs], row_track)
    stops = np.searchsorted(track_of_pair[pairs], row_track, "right")
    rows, entry_pairs = expand_ranges(starts, stops)

    # That entry is in the column of the pair's weight whose interval holds the row's frame.
    entry_keys = pairs[entry_pairs] * frame_count + row_frame[rows]
    columns = np.searchsorted(weight_keys, entry_keys, "right") - 1
    shape = (len(row_keys), len(weight_keys))
    return coo_array((np.ones(len(rows)), (rows, columns)), shape=shape)
