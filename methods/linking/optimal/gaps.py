"""The prior of a link's span in frames, and the evidence against a gap that other features give."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.toolkit import pseudo_counts
from workbench.toolkit.association import FramePairs

from . import tuned
from .model import Options


class Overlaps(NamedTuple):
    """Where features of different frames cover each other's centres.

    Attributes:
        frames_ahead: (n,) from each detection to the first later frame with a feature over it, or infinity.
        frames_behind: (n,) the same for earlier frames.
        factor: On the odds of a gap across such a frame. It is 1 where features overlap freely.
    """

    frames_ahead: Floats
    frames_behind: Floats
    factor: float


def find_overlaps(pairs: FramePairs, radius: Floats) -> Overlaps:
    """Those among the gated pairs, from each detection's `radius` (n,), which is 0 where it is not known."""
    frames_ahead = np.full(len(radius), np.inf)
    frames_behind = np.full(len(radius), np.inf)
    double_overlaps = _fill_overlaps(pairs, radius, frames_ahead, frames_behind)

    # The first feature over one in the next frame may be itself. A second shows that different features can overlap.
    overlapping_share = double_overlaps / len(radius)
    factor = tuned.MIN_OVERLAP_FACTOR + (overlapping_share / tuned.COMMON_OVERLAP) ** 2
    return Overlaps(frames_ahead, frames_behind, min(factor, 1.0))


@lean
def _fill_overlaps(pairs: FramePairs, radius: Floats, frames_ahead: Floats, frames_behind: Floats) -> int:
    """Lower the counts of frames, and return how often the next frame has a further feature over a detection."""
    double_overlaps = 0
    for i in range(len(radius)):
        for pair in range(pairs.starts[i], pairs.starts[i + 1]):
            j = pairs.target[pair]
            rise = pairs.heights[j] - pairs.heights[i]
            squared_distance = pairs.shift[pair, 0] ** 2 + pairs.shift[pair, 1] ** 2 + rise**2
            if squared_distance < max(radius[i], radius[j]) ** 2:
                span = pairs.frame[j] - pairs.frame[i]
                if span == 1 and frames_ahead[i] == 1:
                    double_overlaps += 1
                frames_ahead[i] = min(frames_ahead[i], span)
                frames_behind[j] = min(frames_behind[j], span)
    return double_overlaps


def first_span_probabilities(max_gap: int) -> Floats:
    """`Parameters.p_span` of the first pass, which links only to the next frame unless the search is long."""
    max_span = 1 + max_gap
    if max_span <= tuned.LONG_SEARCH:
        return np.ones(1)
    weights = 1 / np.arange(1, 1 + max_span)  # each order of magnitude is as likely as any other
    return np.asarray(weights / weights.sum())


def fit_span_probabilities(spans: Ints, options: Options, *, gaps_tried: bool) -> Floats:
    """`Parameters.p_span`: a geometric distribution, and perhaps a tail of blinks.

    Args:
        spans: (k,) the frames that each link spans.
        options: The method's.
        gaps_tried: Whether those links were chosen with gaps allowed. If not, their lack of gaps tells nothing.
    """
    gaps = spans - 1
    p_blink = np.zeros(1 + options.max_gap)

    # If most links skip frames, each frame has only a few of the tracks, and a long gap is no blink.
    mostly_adjacent = pseudo_counts.quantile(gaps.astype(np.float64), 0.5, prior=0, pseudo_count=1) == 0
    if options.max_gap > tuned.MAX_GAP and mostly_adjacent:
        p_blink = _blink_probabilities(gaps, options.max_gap)
        gaps = gaps[gaps <= tuned.MAX_GAP]

    misses = int(gaps.sum())
    p_miss = options.first_p_miss
    if gaps_tried or misses:
        chances = misses + len(gaps)
        p_miss = pseudo_counts.mean(misses, chances, prior=tuned.PRIOR_P_MISS, pseudo_count=tuned.P_MISS_PSEUDO_COUNT)

    p_span = (1 - p_miss) * p_miss ** np.arange(1 + options.max_gap)
    p_span[1:] /= options.gap_penalty
    return np.asarray(p_span + p_blink)


def _blink_probabilities(gaps: Ints, max_gap: int) -> Floats:
    """The probability of a blink of 0, 1, ... `max_gap` frames. Beyond `tuned.MAX_GAP` it falls as 1 / length."""
    shortest = tuned.MAX_GAP + 1
    weights = np.zeros(1 + max_gap)
    weights[shortest:] = 1 / np.arange(shortest, 1 + max_gap)

    pseudo_count = tuned.P_MISS_PSEUDO_COUNT  # links, of which one is a blink
    blinks = np.sum(gaps >= shortest)
    share = pseudo_counts.mean(blinks, len(gaps), prior=1 / pseudo_count, pseudo_count=pseudo_count)
    return np.asarray(share * weights / weights.sum())
