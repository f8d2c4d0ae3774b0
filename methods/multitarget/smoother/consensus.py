"""The mean of several sets of tracks, each of which is about as probable as the best.

Where links are in doubt, their mean position errs less than that of any one set, and their spread is part of its error.
A row is reported if most of the sets have it, which is the choice that GOSPA rewards.
"""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import side_by_side
from workbench.toolkit.association import NONE, gate_boxes, match_rows

from . import tuned
from .reporting import Rows


def consensus(best: Rows, samples: list[Rows], noise: float) -> tuple[Rows, Floats, int]:
    """Rows on the tracks of `best`, the share of the sets that have each, and how many tracks are in doubt.

    `noise` is the usual variance of a detection. A track is in doubt if many sets give its start another's end.
    """
    if not samples or not len(best.track):
        return best, np.ones(len(best.track)), 0
    instants = max(own.instant.max(initial=0) for own in (best, *samples)) + 1
    reach = tuned.STRAY * np.sqrt(best.covariances[:, 0, 0] + best.covariances[:, 1, 1] + noise)
    keys, means, covariances = [best.track * instants + best.instant], [best.means], [best.covariances]
    exchanges = np.zeros(best.track.max() + 1)
    matched = side_by_side(lambda own: _tracks_in(best, own, reach), samples, 1 if len(reach) < tuned.PIECE else None)
    for own, (track, by_track) in zip(samples, matched, strict=True):
        first = np.diff(own.track[by_track], prepend=NONE) != 0
        starts, ends = track[by_track[first]], track[by_track[np.roll(first, -1)]]
        exchanges[starts[starts != ends]] += 1
        order = np.flatnonzero(track != NONE)
        key, once = np.unique(track[order] * instants + own.instant[order], return_index=True)
        keys.append(key)
        means.append(own.means[order[once]])
        covariances.append(own.covariances[order[once]])
    key, row, counts = np.unique(np.concatenate(keys), return_inverse=True, return_counts=True)
    points, kept = np.concatenate(means), 2 * counts > len(keys)
    mean = _averages(row, counts, points)
    apart = points - mean[row]
    spread = _averages(row, counts, np.concatenate(covariances) + apart[:, :, None] * apart[:, None])
    rows = Rows(*np.divmod(key[kept], instants), mean[kept], spread[kept])
    return rows, counts[kept] / len(keys), int(np.sum(exchanges >= tuned.DOUBTFUL * len(samples)))


def _averages(row: Ints, counts: Ints, values: Floats) -> Floats:
    columns = values.reshape(len(values), np.prod(values.shape[1:])).T
    return np.transpose([np.bincount(row, own, len(counts)) / counts for own in columns]).reshape(-1, *values.shape[1:])


def _tracks_in(best: Rows, own: Rows, reach: Floats) -> tuple[Ints, Ints]:
    """The track of `best` whose row each row is matched to, or else that which its own track is nearest in time to.

    Also the rows in the order of their own tracks and times.
    """
    width = 2 * (np.ptp(np.concatenate([best.means, own.means])[:, 0]) + reach.max())
    here, there = (rows.means[:, :2] + np.outer(rows.instant, [width, 0]) for rows in (best, own))
    starts, columns = gate_boxes(here, np.column_stack([reach, reach]), there, tuned.CANDIDATES)
    rows = np.repeat(np.arange(len(here)), np.diff(starts))
    taken = match_rows(
        starts, columns, reach[rows] ** 2 - np.sum((here[rows] - there[columns]) ** 2, axis=1), len(there)
    )
    track = np.full(len(there), NONE)
    track[columns[taken[taken != NONE]]] = best.track[taken != NONE]
    by_track = np.lexsort((own.instant, own.track))
    for order in (by_track, by_track[::-1]):
        source = order[np.maximum.accumulate(np.where(track[order] != NONE, np.arange(len(order)), 0))]
        track[order] = np.where(own.track[source] == own.track[order], track[source], NONE)
    return track, by_track
