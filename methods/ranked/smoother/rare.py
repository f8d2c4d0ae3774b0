"""The clocks of beacons that are seldom heard.

Given its labels, such a beacon's clock is pinned to a few arrivals, and given that clock, they keep their labels:
a coincidence would stay for good, and a true signal at another offset would never be found. So these clocks are
also drawn with their labels summed out, by weighing the present one against many candidates from the prior.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.problems.ranked import FREE

from . import noise, tuned
from .calibration import Calibration, CalibrationPrior, scale_chance
from .labels import Labelling
from .mission import OFFSETS, Mission, Sensing
from .reception import detections
from .tuned import CANDIDATES, SCALES


def redraw_rare_clocks(
    mission: Mission,
    sensing: Sensing,
    labelling: Labelling,
    prior: CalibrationPrior,
    calibration: Calibration,
    rng: Generator,
) -> Calibration:
    """The calibration, with a new offset and drift for each such beacon.

    Args:
        mission: The arrivals.
        sensing: Their model, under `calibration`.
        labelling: The other beacons keep their labels of it.
        prior: Gives the candidates.
        calibration: The last draw.
        rng: For the candidates and the choice.
    """
    values = calibration.values.copy()
    scales = calibration.scales.copy()
    beacons = len(mission.sent)
    labels, _, ranges, storable, heard = labelling
    corrected = np.isin(np.arange(beacons), mission.corrections)
    rare = (heard.sum(axis=0) < tuned.SELDOM) & mission.active.any(axis=0) & ~corrected
    for i in np.flatnonzero(rare).tolist():
        own = [OFFSETS + i, OFFSETS + beacons + i]  # its offset and its drift
        chances = [[scale_chance(scales, prior.groups, k, scale) for scale in range(len(SCALES))] for k in own]
        steps = np.array([np.cumsum(row)[:-1].searchsorted(rng.random(CANDIDATES)) for row in chances])
        clocks = prior.widest[own, None] * SCALES[steps] * rng.standard_normal(steps.shape)
        steps[:, 0], clocks[:, 0] = scales[own], values[own]
        changes = (clocks - values[own, None]) / sensing.sigma

        expected = sensing.sent[:, i] + ranges[:, i] * (1 + sensing.slowness[i])
        errors = (mission.arrivals - expected[:, None]) / sensing.sigma
        taken = (labels >= 0) & (labels != i)
        free = ~taken & (mission.corrections == FREE) & mission.active[:, i, None]
        cycle, slot = np.nonzero(free & (np.abs(errors) < np.abs(changes).sum(axis=0).max() + tuned.GATE))
        chance = sensing.audibility[cycle, i] * detections(sensing.curve, ranges[cycle, i])
        peaks = chance / (1 - chance * storable[cycle, i]) / (sensing.sigma * sensing.clutter[cycle, slot])
        peaks *= np.where(taken[cycle], sensing.overlap[cycle, slot], 1).prod(axis=1)
        fit = rng.gumbel(size=CANDIDATES)
        # `nonzero` gives strided indices, which would have the kernel compiled twice.
        free_arrivals = _Arrivals(cycle.copy(), mission.elapsed[cycle], errors[cycle, slot], peaks)
        _add_fit(free_arrivals, changes, fit, *np.ones((2, CANDIDATES)))
        scales[own], values[own] = steps[:, fit.argmax()], clocks[:, fit.argmax()]
    return replace(calibration, values=values, scales=scales)


class _Arrivals(NamedTuple):
    """Those that are open to a beacon, in order of time."""

    cycle: Ints
    elapsed: Floats
    errors: Floats  # in sigmas, under its present clock
    peaks: Floats  # their odds, but for the density of the error


@lean
def _add_fit(arrivals: _Arrivals, changes: Floats, fit: Floats, odds: Floats, product: Floats) -> None:
    """Add to `fit` (c,) the log likelihood of each change (2, c) of offset and drift. The last two start as ones."""
    (cycle, elapsed, errors, peaks) = arrivals
    last = len(arrivals.cycle) - 1
    offsets = changes[0]
    drifts = changes[1]
    for k in range(len(cycle)):
        for c in range(len(fit)):
            odds[c] += peaks[k] * noise.density(errors[k] - offsets[c] - elapsed[k] * drifts[c])
        if k == last or cycle[k + 1] != cycle[k]:
            for c in range(len(fit)):
                product[c] = product[c] * odds[c]
                odds[c] = 1.0
        if k == last or k % 32 == 31:  # before the product can overflow
            for c in range(len(fit)):
                fit[c] = fit[c] + math.log(product[c])
                product[c] = 1.0
