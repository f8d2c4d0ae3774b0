"""The life of a chain: a Markov chain over the bands of its scores, from which it may also hide, or end.

A target's score sinks as it goes behind another, and is still low when it comes out. So who vanishes, and who returns,
can be told from the scores. The length of a gap is a histogram over octaves: 2 frames, 3 to 4, 5 to 8, and so on.

Targets and false chains each have their own such model, and a chain's *kind* is summed over. Both are fitted by
expectation-maximization, as ratios of counts. What tells the kinds apart at first is the prior: false chains have low
scores. They also stay brief, or the fit would take every faint target for one; `false_sources` judges those that last.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean_inline
from workbench.models import relative_density
from workbench.toolkit.association import NONE

from .clip import Clip

TARGET = 0
FALSE = 1
PSEUDO_COUNT = 5.0  # boxes in each band that a prior counts as


class _Prior(NamedTuple):
    """Of one kind of chain."""

    p_hide: float  # after a box
    p_end: float
    band_ratio: float  # of the share of each band of scores to that of the band below, over the same for all boxes
    octave_ratio: float  # of the probability of each octave of gaps to that of the one before
    present_share: float  # of a usual frame's boxes, that are of this kind at the start
    longest_life: float  # in boxes, on average


PRIORS = (_Prior(0.05, 0.01, 1.0, 0.8, 1.0, np.inf), _Prior(0.1, 0.5, 0.5, 0.25, 0.02, 5.0))
LONGEST_FALSE_CHAIN = 5 * PRIORS[FALSE].longest_life  # under 1% are longer, so one that is has another cause


class Lives(NamedTuple):
    """For n boxes in b bands of scores. The first axis is the kind, and all but the shares are log probabilities.

    Attributes:
        starts: (2, n) the intensity of chains that begin with each box.
        ends: (2, n) of no further box after each.
        goes_on: (2, b, b) of a box in the next frame, in each band.
        hides: (2, b) of a gap.
        gaps: (2, frames + 1) of its length, from one box to the next.
        returns: (2, b) of the band after it.
        death_shares: (2, n) the chance that a chain which ends there has died, and is not hidden until the last frame.
        birth_shares: (2, n) the same that one which begins there is born, and was not hidden since the first frame.
    """

    starts: Floats
    ends: Floats
    goes_on: Floats
    hides: Floats
    gaps: Floats
    returns: Floats
    death_shares: Floats
    birth_shares: Floats


@lean_inline
def log_link(lives: Lives, kind: int, earlier_band: int, later_band: int, frames: int) -> float:
    """The log probability that a chain's next box comes so many frames on, in that band."""
    if frames == 1:
        return float(lives.goes_on[kind, earlier_band, later_band])
    return float(lives.hides[kind, earlier_band] + lives.gaps[kind, frames] + lives.returns[kind, later_band])


def first_lives(clip: Clip) -> Lives:
    """Those of the priors. As many chains start as end."""
    unlinked = np.full(len(clip), NONE)
    nothing = np.zeros(len(clip))
    kinds = []
    for prior, share in zip(PRIORS, (0.9, 0.1), strict=True):
        kinds.append(_fit_kind(clip, unlinked, nothing, nothing, prior, prior_births=share * prior.p_end * len(clip)))
    return Lives(*map(np.array, zip(*kinds, strict=True)))


def fit_lives(clip: Clip, successor: Ints, target_chances: Floats, old: Lives) -> Lives:
    """One step of EM, from each box's `successor` and its chance of being a target's."""
    kinds = []
    for kind, chances in enumerate([target_chances, 1 - target_chances]):
        kinds.append(_fit_kind(clip, successor, chances, old.death_shares[kind], PRIORS[kind], prior_births=1.0))
    return Lives(*map(np.array, zip(*kinds, strict=True)))


def _fit_kind(
    clip: Clip, successor: Ints, weights: Floats, death_shares: Floats, prior: _Prior, prior_births: float
) -> Lives:
    """The `Lives` of one kind, without that axis. Each box counts by its weight."""
    band = clip.band
    frame = clip.frame
    count = band.max() + 1
    shares = np.bincount(band) / len(clip)
    prior_shares = _normalized(shares * prior.band_ratio ** np.arange(count))

    heads = np.flatnonzero(successor != NONE)
    lengths = frame[successor[heads]] - frame[heads]
    next_heads = heads[lengths == 1]
    gap_heads = heads[lengths > 1]
    gaps = _gap_probabilities(lengths[lengths > 1], weights[gap_heads], clip.frame_count, prior)
    longer_gaps = np.maximum(1 - gaps.cumsum(), 0)
    return_counts = np.bincount(band[successor[gap_heads]], weights[gap_heads], count)
    returns = _normalized(return_counts + PSEUDO_COUNT * prior_shares)

    # What follows a box of each band. Nothing can be seen to follow the last frame.
    frames_left = clip.frame_count - 1 - frame
    last_weights = weights * (successor == NONE) * (frames_left > 0)
    cells = band[next_heads] * count + band[successor[next_heads]]
    pair_counts = np.bincount(cells, weights[next_heads], count**2).reshape(count, count)
    goes_on = pair_counts + PSEUDO_COUNT * (1 - prior.p_hide - prior.p_end) * prior_shares
    hides = np.bincount(band[gap_heads], weights[gap_heads], count) + PSEUDO_COUNT * prior.p_hide
    hides += np.bincount(band, last_weights * (1 - death_shares), count)
    deaths = np.bincount(band, last_weights * death_shares, count) + PSEUDO_COUNT * prior.p_end
    deaths = np.maximum(deaths, (goes_on.sum(axis=1) + hides) / prior.longest_life)
    totals = goes_on.sum(axis=1) + hides + deaths
    p_die = (deaths / totals)[band]
    ends = np.where(frames_left > 0, p_die + (hides / totals)[band] * longer_gaps[frames_left], 1.0)

    # A chain is born, or is there in the first frame, or is hidden then.
    first_weights = weights * (frame > 0)
    first_weights[successor[heads]] = 0
    births = np.bincount(band, first_weights, count) + prior_births * prior_shares
    born = births[band] * relative_density(clip.places, first_weights > 0.5)
    present = (frame == 0) * prior.present_share * len(clip) * shares[band]
    hidden = hides.sum() * longer_gaps[frame] * returns[band]
    return Lives(
        starts=np.log((born + present + hidden) / clip.frame_count) + clip.first_log_density,
        ends=np.log(ends),
        goes_on=np.log(goes_on / totals[:, None]),
        hides=np.log(hides / totals),
        gaps=np.log(np.maximum(gaps, np.finfo(float).tiny)),
        returns=np.log(returns),
        death_shares=p_die / ends,
        birth_shares=born / (born + present + hidden),
    )


def _gap_probabilities(lengths: Ints, weights: Floats, longest: int, prior: _Prior) -> Floats:
    """(longest + 1,) of each length from 0, given some that were seen."""
    octave = np.maximum(np.ceil(np.log2(np.maximum(np.arange(longest + 1), 1))).astype(np.int64) - 1, 0)
    octaves = np.arange(octave[-1] + 1)
    pseudo_counts = PSEUDO_COUNT / 2 * _normalized(prior.octave_ratio**octaves)
    of_octaves = _normalized(np.bincount(octave[lengths], weights, len(octaves)) + pseudo_counts)
    probabilities = (of_octaves / 2.0**octaves)[octave]
    probabilities[:2] = 0
    return np.asarray(probabilities)


def _normalized(counts: Floats) -> Floats:
    return np.asarray(counts / counts.sum())
