"""The clocks of beacons that are seldom heard.

Given its labels, such a beacon's clock is pinned to a few arrivals, and given that clock, they keep their labels. So a
coincidence would stay for good, and a true signal at another offset would never be found. These clocks are therefore
also drawn with their labels summed out: the present clock competes, by its likelihood, with many candidates from the
prior. That is sampling-importance-resampling, which leaves the posterior as it is because the present clock takes part.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.problems.ranked import FREE
from workbench.toolkit.gaussian import ROOT_TWO_PI, bell

from . import clocks, tuned
from .calibration import Calibration, CalibrationPrior, scale_probability
from .detection import detection_probabilities
from .labels import Labelling
from .mission import Mission, SensorModel
from .tuned import SCALES

CANDIDATES = 600  # so many that some fall within a sigma of any likely offset
FACTORS_PER_LOG = 32  # logarithms are slow, and a product of so many likelihood ratios does not overflow


class _FreeArrivals(NamedTuple):
    """The m arrivals that a beacon could take, in order of time."""

    cycle: Ints
    elapsed: Floats
    residuals: Floats  # in sigmas, under the beacon's present clock
    odds_factors: Floats  # their odds as its signal, but for the density of the residual


def redraw_rare_clocks(
    mission: Mission,
    sensor: SensorModel,
    labelling: Labelling,
    prior: CalibrationPrior,
    calibration: Calibration,
    rng: Generator,
) -> Calibration:
    """The calibration, with a new offset and drift for each beacon that is seldom heard.

    Args:
        mission: The arrivals.
        sensor: Their model, under `calibration`.
        labelling: The other beacons keep the labels that they have in it.
        prior: Gives the candidates.
        calibration: The last draw.
        rng: For the candidates and the choice.
    """
    beacons = len(mission.sent)
    seldom_heard = labelling.heard.sum(axis=0) < tuned.RARE_BEACON_LABELS
    in_service = mission.active.any(axis=0)
    corrected = np.isin(np.arange(beacons), mission.corrections)
    places = clocks.places(beacons)

    values = calibration.values.copy()
    scales = calibration.scales.copy()
    for beacon in np.flatnonzero(seldom_heard & in_service & ~corrected).tolist():
        clock = np.array([places.offsets[beacon], places.drifts[beacon]])
        candidate_scales, candidates = _draw_candidates(prior, scales, clock, rng)
        candidate_scales[:, 0] = scales[clock]
        candidates[:, 0] = values[clock]

        changes = (candidates - values[clock, None]) / sensor.sigma
        reach = np.abs(changes).sum(axis=0).max() + tuned.GATE
        arrivals = _free_arrivals(mission, sensor, labelling, beacon, reach)
        scores = rng.gumbel(size=CANDIDATES)  # with this noise, the best score is a draw by the likelihoods
        _add_log_likelihoods(arrivals, changes, scores, np.ones(CANDIDATES), np.ones(CANDIDATES))

        drawn = scores.argmax()
        scales[clock] = candidate_scales[:, drawn]
        values[clock] = candidates[:, drawn]
    return replace(calibration, values=values, scales=scales)


def _draw_candidates(prior: CalibrationPrior, scales: Ints, clock: Ints, rng: Generator) -> tuple[Ints, Floats]:
    """Scales and values, both (2, CANDIDATES), from the prior of the offset and the drift at the indices `clock`."""
    candidate_scales = np.empty((len(clock), CANDIDATES), np.int64)
    for row, k in enumerate(clock.tolist()):
        probabilities = [scale_probability(scales, prior.groups, k, scale) for scale in range(len(SCALES))]
        thresholds = np.cumsum(probabilities)[:-1]
        candidate_scales[row] = thresholds.searchsorted(rng.random(CANDIDATES))
    sigmas = prior.widest[clock, None] * SCALES[candidate_scales]
    return candidate_scales, sigmas * rng.standard_normal(sigmas.shape)


def _free_arrivals(
    mission: Mission, sensor: SensorModel, labelling: Labelling, beacon: int, reach: float
) -> _FreeArrivals:
    """The arrivals that no other beacon has, within `reach` sigmas of this beacon's expected arrival."""
    ranges = labelling.ranges[:, beacon]
    expected = sensor.sent[:, beacon] + ranges * (1 + sensor.slowness[beacon])
    residuals = (mission.arrivals - expected[:, None]) / sensor.sigma
    taken = (labelling.labels >= 0) & (labelling.labels != beacon)
    free = ~taken & (mission.corrections == FREE) & mission.active[:, beacon, None]
    cycle, slot = np.nonzero(free & (np.abs(residuals) < reach))

    p_detect = sensor.audibility[cycle, beacon] * detection_probabilities(sensor.curve, ranges[cycle])
    p_unheard = 1 - p_detect * labelling.p_stored[cycle, beacon]
    odds_factors = p_detect / p_unheard / (sensor.sigma * sensor.clutter[cycle, slot])
    odds_factors *= np.where(taken[cycle], sensor.pair_factors[cycle, slot], 1).prod(axis=1)
    # `nonzero` gives strided indices, for which the kernel would be compiled a second time.
    return _FreeArrivals(cycle.copy(), mission.elapsed[cycle], residuals[cycle, slot], odds_factors)


@lean
def _add_log_likelihoods(
    arrivals: _FreeArrivals, changes: Floats, scores: Floats, cycle_ratios: Floats, products: Floats
) -> None:
    """Add to `scores` (c,) the log likelihood ratio of each change (2, c) of offset and drift, against no labels.

    A cycle's ratio is 1 plus the odds of its arrivals. `cycle_ratios` and `products` are scratch, and start as ones.
    """
    cycle, elapsed, residuals, odds_factors = arrivals
    offsets = changes[0]
    drifts = changes[1]
    last = len(cycle) - 1
    for k in range(len(cycle)):
        for c in range(len(scores)):
            z = residuals[k] - offsets[c] - elapsed[k] * drifts[c]
            cycle_ratios[c] += odds_factors[k] * bell(z) / ROOT_TWO_PI  # unlike `noise_terms`, it vectorizes
        if k == last or cycle[k + 1] != cycle[k]:
            for c in range(len(scores)):
                products[c] *= cycle_ratios[c]
                cycle_ratios[c] = 1.0
        if k == last or (k + 1) % FACTORS_PER_LOG == 0:
            for c in range(len(scores)):
                scores[c] += math.log(products[c])
                products[c] = 1.0
