"""The search: a forward pass that finds the clocks and the labels together.

A clock that is a minute off gets no labels, and without labels nothing corrects it. So a search adds the calibration to
the filter's state, as far as the offsets:

    x, y, vx, vy, slow delay, slowness, receiver drift, s offsets.

An offset enters the state when its beacon is first heard, in two children: as nearly right, and as grossly wrong. Until
then its variance is 0. It leaves the state again if more misses than hits follow, since one chance arrival would
otherwise fix the clock of a distant beacon for good. Any clock may also step, so that the labels go on across a step.

`forward` and `update` run the search. This module has what only a search needs.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.compiled import lean
from workbench.problems.ranked import CLUTTER
from workbench.toolkit.kalman import shift

from . import tuned
from .clocks import OFFSETS, RECEIVER, RECEIVER_DRIFT, SLOWNESS
from .mixture import Mixture
from .motion import STATE

# Places in a search's state.
STATE_SLOWNESS = STATE + SLOWNESS
STATE_DRIFT = STATE + RECEIVER_DRIFT
STATE_OFFSETS = STATE + OFFSETS


class SearchPrior(NamedTuple):
    """The standard deviations with which a search adds the calibration to its state. In a plain filter all are 0."""

    slowness: float = 0.0
    receiver_drift: float = 0.0
    small_offset: float = 0.0
    gross_offset: float = 0.0
    beacon_drift: float = 0.0  # over the whole mission
    step: float = 0.0  # 0 if no clock may step
    hits_before_step: int = 0  # a beacon's clock may step only after more hits than this


@lean
def predict_offsets(mixture: Mixture, h: int, process_noise: float) -> None:
    """Move the offsets of hypothesis h on by one gap.

    A random walk stands in for each beacon's drift. An offset whose misses outweigh its hits leaves the state.
    """
    mean = mixture.means[h]
    covariance = mixture.covariances[h]
    hits = mixture.hits[h]
    for beacon in range(len(hits)):
        offset = STATE_OFFSETS + beacon
        if hits[beacon] > 0:
            covariance[offset, offset] += process_noise
        elif covariance[offset, offset] > 0:
            hits[beacon] = 0.0
            mean[offset] = 0.0
            for a in range(len(mean)):
                covariance[offset, a] = 0.0
                covariance[a, offset] = 0.0


@lean
def step_receiver_clock(mixture: Mixture, h: int, step_sigma: float) -> None:
    """Make h the hypothesis that the receiver's clock has just stepped, which moves all offsets in the state alike."""
    direction = mixture.vector
    for a in range(len(direction)):
        is_offset_in_state = a >= STATE_OFFSETS and mixture.covariances[h, a, a] > 0
        direction[a] = 1.0 if is_offset_in_state else 0.0
    shift(mixture.means[h], mixture.covariances[h], direction, 0.0, -(step_sigma**2))
    mixture.weights[h] *= tuned.SEARCH_P_STEP
    mixture.stepped[h] = RECEIVER


def confirmed_labels(labels: Ints, corrections: Ints) -> Ints:
    """A search's labels (n, r), without those that have too few others of their beacon in nearby cycles.

    Each such label may be a chance arrival that was given an offset of its own. The user's labels all stay.
    """
    cycle, slot = np.nonzero(labels >= 0)
    reach = tuned.CONFIRMATION_CYCLES
    # One key orders the labels by beacon and then by time, with the beacons too far apart to be neighbours.
    keys = labels[cycle, slot] * (len(labels) + reach) + cycle
    ordered = np.sort(keys)
    neighbours = ordered.searchsorted(keys + reach, "right") - ordered.searchsorted(keys - reach) - 1

    isolated = (neighbours < tuned.CONFIRMATION_LABELS) & (corrections[cycle, slot] < 0)
    confirmed = labels.copy()
    confirmed[cycle[isolated], slot[isolated]] = CLUTTER
    return confirmed
