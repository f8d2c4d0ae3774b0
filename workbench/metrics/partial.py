"""A partial truth: one that lacks some targets, or has some that no method could be asked to find.

A true row whose `counted` is 0 is never missed, and it excuses the one estimate that matches it. With
`scoring.within`, only the estimates that near a counted true point are scored at all.

Both rules act on the points of each frame. Were they to drop rows, another row would stand for the instant instead.
`scoring.partial` acts on whole tracks: one that never comes near the truth may be of a target that it does not list.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Bools
from ..core.cells import blank_cells
from ..core.tables import reject
from .axes import numbers
from .frames import Frames
from .matching import greatest_gain
from .overlap import Similarities


def counted_rows(truth: pd.DataFrame, where: str) -> Bools:
    """Whether each true row counts, as it does unless its `counted` is 0 or false."""
    if "counted" not in truth:
        return np.ones(len(truth), bool)
    cells = truth["counted"]
    values = numbers(truth, ["counted"])[:, 0]
    words = cells.astype(str).str.strip().str.lower().to_numpy()
    is_yes = (values == 1) | (words == "true") | np.asarray(blank_cells(cells, words=True))
    is_no = (values == 0) | (words == "false")
    reject(where, cells, ~(is_yes | is_no), "counted must be 1 or 0, and not {}")
    return np.asarray(is_yes)


def excused(frames: Frames, matchable: Similarities, is_counted: Bools) -> Bools:
    """Whether each estimated point matches a true one that does not count, in the best matching of its frame."""
    pairs, similarity = matchable
    matches = pairs[greatest_gain(pairs.truth, pairs.estimate, similarity)]
    is_excused = np.zeros(len(frames.estimate), bool)
    is_excused[matches.estimate] = ~is_counted[matches.truth]
    return is_excused


def near_the_truth(frames: Frames, is_counted: Bools, distance: float) -> Bools:
    """Whether each estimated point is within `distance` of a true one that counts."""
    pairs = frames.within(distance)
    is_near = np.zeros(len(frames.estimate), bool)
    is_near[pairs.estimate[is_counted[pairs.truth]]] = True
    return is_near


def without_labels_of(tracks: ArrayLike, associations: pd.DataFrame, true_labels: pd.DataFrame) -> pd.DataFrame:
    """The associations, less the labels of these tracks on observations that have no true label."""
    is_theirs = associations["label"].astype(str).isin(np.asarray(tracks).astype(str)).to_numpy()
    is_unlabelled = (true_labels["label"] == "").to_numpy()
    return associations.assign(label=associations["label"].mask(is_theirs & is_unlabelled, ""))


def with_points(frames: Frames, true: Bools, estimated: Bools) -> Frames:
    """The frames with just some of their points. One that is no instant goes with its last point."""
    is_kept = frames.scored.copy()
    is_kept[frames.estimate.frame[estimated]] = True
    new_frame = np.cumsum(is_kept) - 1

    truth = frames.truth[true]
    estimate = frames.estimate[estimated]
    return replace(
        frames,
        times=frames.times[is_kept],
        scored=frames.scored[is_kept],
        truth=replace(truth, frame=new_frame[truth.frame]),
        estimate=replace(estimate, frame=new_frame[estimate.frame]),
    )
