"""The mean of several sets of tracks, each of which is about as probable as the best.

Where links are in doubt, their mean position errs less than that of any one set, and their spread is part of its error.
Each set numbers its tracks in its own way, so its rows are first matched to those of the best set, time by time. A row
is reported if most of the sets have it, which is the choice that GOSPA rewards (Rahmathullah, Garcia-Fernandez and
Svensson, "Generalized optimal sub-pattern assignment metric", 2017).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, side_by_side
from workbench.toolkit import gaussian
from workbench.toolkit.association import NONE, gate_boxes, match_rows

from . import tuned
from .reporting import Rows


class Consensus(NamedTuple):
    """What several sets of tracks say together.

    Attributes:
        rows: On the tracks of the best set.
        existence: (m,) the share of the sets that have each row.
        ambiguous_tracks: The number of tracks whose start leads to another's end, in many of the sets.
    """

    rows: Rows
    existence: Floats
    ambiguous_tracks: int


class _Matching(NamedTuple):
    """A sampled set, in terms of the best one."""

    track: Ints  # (m,) the best set's track for each row, or NONE
    exchanged: Ints  # the best set's tracks whose start leads to another's end


def consensus(best: Rows, samples: list[Rows], noise_variance: float) -> Consensus:
    """Averages the `best` set with the `samples`. `noise_variance` is that of a usual detection."""
    if not samples or not len(best.track):
        return Consensus(best, np.ones(len(best.track)), 0)
    radii = tuned.MATCH_GATE * np.sqrt(best.covariances[:, 0, 0] + best.covariances[:, 1, 1] + noise_variance)
    threads = 1 if len(radii) < tuned.DETECTIONS_PER_THREAD else None
    matchings = side_by_side(partial(_match_to_best, best, radii), samples, threads)

    # One number is the key of a track and an instant. Each set gives at most one row for a key.
    instant_count = max(rows.instant.max(initial=0) for rows in (best, *samples)) + 1
    keys = [best.track * instant_count + best.instant]
    means = [best.means]
    covariances = [best.covariances]
    exchanges = np.zeros(best.track.max() + 1)
    for sample, matching in zip(samples, matchings, strict=True):
        matched = np.flatnonzero(matching.track != NONE)
        sample_keys = matching.track[matched] * instant_count + sample.instant[matched]
        sample_keys, first = np.unique(sample_keys, return_index=True)
        keys.append(sample_keys)
        means.append(sample.means[matched[first]])
        covariances.append(sample.covariances[matched[first]])
        exchanges[matching.exchanged] += 1

    distinct_keys, group, counts = np.unique(np.concatenate(keys), return_inverse=True, return_counts=True)
    mean, covariance = _match_moments(group, len(counts), np.concatenate(means), np.concatenate(covariances))
    existence = counts / len(keys)
    kept = existence > 0.5
    track, instant = np.divmod(distinct_keys[kept], instant_count)
    ambiguous_tracks = np.count_nonzero(exchanges >= tuned.AMBIGUOUS_SHARE * len(samples))
    return Consensus(Rows(track, instant, mean[kept], covariance[kept]), existence[kept], int(ambiguous_tracks))


@kernel
def _match_moments(group: Ints, count: int, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The mean and the covariance of each of `count` groups of equally probable Gaussians."""
    d = means.shape[1]
    group_means = np.zeros((count, d))
    group_covariances = np.zeros((count, d, d))
    sizes = np.zeros(count)
    for row, number in enumerate(group):
        sizes[number] += 1
        gaussian.merge(
            group_means[number], group_covariances[number], means[row], covariances[row], 1 / sizes[number], d
        )
    return group_means, group_covariances


def _match_to_best(best: Rows, radii: Floats, sample: Rows) -> _Matching:
    """A row that matches none of `best` goes with the last row of its track that does, or else with the next."""
    track = _match_rows_by_position(best, radii, sample)
    by_track = np.lexsort((sample.instant, sample.track))
    for order in (by_track, by_track[::-1]):
        matched_places = np.where(track[order] != NONE, np.arange(len(order)), 0)
        last_matched = order[np.maximum.accumulate(matched_places)]
        same_track = sample.track[last_matched] == sample.track[order]
        track[order] = np.where(same_track, track[last_matched], NONE)

    is_first = np.diff(sample.track[by_track], prepend=NONE) != 0
    is_last = np.roll(is_first, -1)
    track_at_start = track[by_track[is_first]]
    track_at_end = track[by_track[is_last]]
    return _Matching(track, track_at_start[track_at_start != track_at_end])


def _match_rows_by_position(best: Rows, radii: Floats, sample: Rows) -> Ints:
    """(m,) the track of `best` for each row of the `sample`, or `NONE`, by least squares within the `radii`."""
    # The instants are laid side by side along x, out of each other's reach, so that one assignment solves them all.
    spacing = 2 * (np.ptp(np.concatenate([best.means[:, 0], sample.means[:, 0]])) + radii.max())
    best_points = best.means[:, :2] + np.outer(best.instant, [spacing, 0])
    sample_points = sample.means[:, :2] + np.outer(sample.instant, [spacing, 0])

    starts, columns = gate_boxes(best_points, np.column_stack([radii, radii]), sample_points, tuned.CANDIDATES)
    rows = np.repeat(np.arange(len(best_points)), np.diff(starts))
    squared_distances = np.sum((best_points[rows] - sample_points[columns]) ** 2, axis=1)
    taken = match_rows(starts, columns, radii[rows] ** 2 - squared_distances, len(sample_points))

    matched = taken != NONE
    track = np.full(len(sample_points), NONE)
    track[columns[taken[matched]]] = best.track[matched]
    return track
