"""How alike a true and an estimated point are: boxes by their intersection over union, and points by distance."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError
from .frames import Frames, Pairs
from .matching import greatest_gain

SIZES = ["width", "height"]
SLACK = float(np.finfo(np.float64).eps)  # a pair exactly at a threshold matches
DISTRACTORS = [2, 7, 8, 12]  # MOTChallenge's classes: person on a vehicle, static person, distractor, reflection


class Likeness(NamedTuple):
    """The pairs whose similarity, of at most 1, is above 0. The `distance` of two boxes is 1 less their overlap."""

    pairs: Pairs
    similarity: Floats


def has_boxes(table: pd.DataFrame) -> bool:
    return set(SIZES) <= set(table.columns) and "lat" not in table


def numbers(table: pd.DataFrame, columns: list[str]) -> Floats:
    """(rows, columns) of further columns, which a file gives as text. NaN for a blank, or a column that is absent."""
    found = [pd.to_numeric(table[name], errors="coerce") if name in table else np.nan for name in columns]
    return np.column_stack([np.broadcast_to(np.asarray(own, np.float64), len(table)) for own in found])


def of_points(frames: Frames) -> Likeness:
    """As TrackEval has it for positions: the similarity falls linearly, through a half at the cutoff."""
    pairs = frames.around[frames.around.distance < 2 * frames.cutoff]
    return Likeness(pairs, 1 - pairs.distance / (2 * frames.cutoff))


def of_boxes(frames: Frames, tracks: pd.DataFrame, truth: pd.DataFrame) -> Likeness:
    """A box's position is its centre. An estimate without a size overlaps nothing."""
    true = numbers(truth, SIZES)
    if len(bad := np.flatnonzero(~np.all(np.isfinite(true) & (true >= 0), axis=1))):
        raise InputError(f"the truth, row {truth.index[bad[0]]}: a box needs a width and a height of 0 or more")
    true = true[frames.truth.row]
    estimated = np.nan_to_num(numbers(tracks, SIZES), posinf=0).clip(0)[frames.estimate.row]
    pairs = frames.within(float(np.linalg.norm(true.max(axis=0, initial=0) + estimated.max(axis=0, initial=0))) / 2)
    a = true[pairs.truth]
    b = estimated[pairs.estimate]
    apart = np.abs(np.subtract(*frames.ends(pairs.truth, pairs.estimate)))
    common = np.clip((a + b) / 2 - apart, 0, np.minimum(a, b)).prod(axis=1)
    meet = common > 0
    overlap = common[meet] / (a.prod(axis=1) + b.prod(axis=1) - common)[meet]
    return Likeness(Pairs(pairs.truth[meet], pairs.estimate[meet], 1 - overlap), overlap)


def without_distractors(frames: Frames, tracks: pd.DataFrame, truth: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """TrackEval's preparation, by the truth's `class` and `flag`: only pedestrians that are not flagged 0 count.

    An estimate that matches a distractor is neither right nor false, and is dropped.
    """
    kind, flag = np.nan_to_num(numbers(truth, ["class", "flag"]), nan=1).T
    pairs, overlap = of_boxes(frames, tracks, truth)
    pairs = pairs[overlap >= 0.5 - SLACK]
    best = pairs[greatest_gain(pairs.truth, pairs.estimate, 1 - pairs.distance)]
    dropped = frames.estimate.row[best.estimate[np.isin(kind[frames.truth.row[best.truth]], DISTRACTORS)]]
    return tracks[~np.isin(np.arange(len(tracks)), dropped)], truth[(kind == 1) & (flag != 0)]
