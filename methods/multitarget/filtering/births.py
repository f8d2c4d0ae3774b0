"""The targets that have not been detected yet, and the track that each detection would start.

They are a Poisson process: an expected number in each tile of the region, and at each place of `births.csv`. A step
adds the newborn ones, and a look takes away those that it would have detected. So a sensor that turns to a new sector
expects to find targets there, and none starts outside the region. They are not moved.

A detection that locates its target starts a Gaussian about that point, and about its box's shape. Any other updates
each tile that it fits, and the results are merged into a few. See García-Fernández, Williams, Granström and Svensson,
"Poisson multi-Bernoulli mixture filter: direct derivation and implementation" (2018), section V.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel
from workbench.models import Birth, Detection, Sensor
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.association import members_of

from .pairing import Pairs
from .tracks import flattened

SUREST = 0.999  # the most that p_detect and p_survive are taken to be, so that no miss is impossible
UNFORESEEN = 0.05  # the least share of births that is in the region, so that a track which was lost can start again
LEAST_BIRTHS = 1e-3  # a step
FLAT = 1e4  # a prior with so many times a point's variance is as good as even
LEAST_VIEW = 0.05  # of the region, that the first look is taken to be a sample of


class Starts(NamedTuple):
    """The state of a new target that gave each of m detections, if targets appear evenly in the region.

    Attributes:
        means: (m, d).
        covariances: (m, d, d).
        tile: (m,) the one that it is in.
        density: (m,) that of the reading, for one target in that tile; 0 if it is not located.
        located: (m,) whether the reading fixes a position.
    """

    means: Floats
    covariances: Floats
    tile: Ints
    density: Floats
    located: Bools

    def of(self, rows: slice) -> "Starts":
        """Those of some detections."""
        return Starts(self.means[rows], self.covariances[rows], self.tile[rows], self.density[rows], self.located[rows])


def region_rate(birth: Birth) -> float:
    """The births in the region that a method allows for."""
    return float(max(birth.rate, UNFORESEEN * birth.places.rate.sum(), LEAST_BIRTHS))


def targets_at_first_look(birth: Birth, detection: Detection, count: int, share_in_view: float) -> float:
    """How many are in the region already: what a look of `count` clearly holds beyond its clutter, or could hide.

    If most targets start at known places, the clutter hides only the region's share of that.
    """
    doubt = np.sqrt(detection.clutter_rate)
    hidden = max(doubt, 1) * region_rate(birth) / (region_rate(birth) + birth.places.rate.sum())
    detected = max(count - detection.clutter_rate - 2 * doubt, hidden)
    return float(detected / detection.p_detect / max(share_in_view, LEAST_VIEW))


def starts_at(data: Observations, parts: Parts, values: Floats, noise: Floats) -> Starts:
    """Those of a record's detections at their scans' times, given their complete `values` and `noise`."""
    motion = parts.motion
    count, size = data.points.shape
    d = len(motion.state)
    means = np.zeros((count, d))
    means[:, :size] = data.points
    covariances = np.zeros((count, d, d))
    covariances.reshape(count, d * d)[:, :: d + 1] = (data.scale[:, None] * motion.spreads) ** 2  # the diagonals
    covariances[:, :size, :size] = data.point_noise(noise)

    located = data.readings.located
    density = located / math.prod(parts.birth.tile_sides.tolist())
    if motion.box is not None and count:
        shape = motion.shape_entries
        means[:, shape] = values[:, size:]
        covariances[:, shape[:, None], shape] = noise[:, size:, size:]
        density *= np.exp(motion.box.log_density(values[:, size:]))
    if data.readings.jacobians is not None:
        for index, sensor in enumerate(parts.sensors):
            rows = (located & (data.sensor == index)).nonzero()[0]
            if not len(rows):
                continue
            e = len(sensor.measures)
            readings = kalman.Readings(values[rows, :e], noise[rows, :e, :e], sensor.periods)
            poses = data.readings.poses[rows]
            states, densities = _under_flat_prior(means[rows], covariances[rows], sensor, poses, readings, size)
            means[rows] = states.means[:, 0]
            covariances[rows] = states.covariances[:, 0]
            density[rows] *= densities
    density *= parts.birth.chance_inside(means, covariances)

    lagged = data.readings.lags.nonzero()[0]
    if len(lagged):
        models = motion.linearize(means[lagged], covariances[lagged], -data.readings.lags[lagged])
        means[lagged] = models.values
        covariances[lagged] = kalman.propagate(models, covariances[lagged])
    return Starts(means, covariances, parts.birth.tile_of(data.points), density, located)


def _under_flat_prior(
    means: Floats, covariances: Floats, sensor: Sensor, poses: Floats, readings: kalman.Readings, size: int
) -> tuple[kalman.Mixtures, Floats]:
    """The states after the readings, and the readings' density for one target in a unit of volume.

    The sensor is linearized about the given Gaussians, whose positions are then widened until they say nothing.
    """
    models = sensor.linearize(means, covariances, poses)
    wide = covariances.copy()
    wide[:, :size, :size] *= FLAT
    priors = kalman.Mixtures(np.ones((len(means), 1)), means[:, None], wide[:, None])
    numbers = np.arange(len(means))
    readings = kalman.Readings(*map(np.ascontiguousarray, readings))
    *states, densities = kalman.update_pairs(priors, numbers, models, numbers, readings, numbers)
    volumes = gaussian.ROOT_TWO_PI**size * np.sqrt(np.linalg.det(wide[:, :size, :size]))
    return kalman.Mixtures(*states), densities * volumes


def newborn(starts: Starts, undetected: Floats, pairs: Pairs | None, stretches: int) -> tuple[Floats, kalman.Mixtures]:
    """For each detection: the density (m,) of undetected targets that would give it, and the state of such a one.

    Args:
        starts: Those of the detections.
        undetected: (tiles + places,) the expected numbers.
        pairs: Of any tiles and places with the detections, numbered as `undetected` is.
        stretches: The Gaussians that a state has.
    """
    count = len(starts.density)
    weights = undetected[starts.tile] * starts.density
    if pairs is None and stretches == 1:
        return weights, kalman.Mixtures(np.ones((count, 1)), starts.means[:, None], starts.covariances[:, None])

    no_terms = (np.zeros(0, np.int64), weights[:0], starts.means[:0], starts.covariances[:0])
    terms = (
        no_terms if pairs is None else (pairs.columns, undetected[pairs.rows] * pairs.density, *flattened(pairs.states))
    )
    totals, chances, means, covariances = _mixed(weights, starts.means, starts.covariances, *terms, stretches)
    return totals, kalman.Mixtures(chances, means, covariances)


@kernel
def _mixed(
    weights: Floats,
    means: Floats,
    covariances: Floats,
    columns: Ints,
    pair_weights: Floats,
    pair_means: Floats,
    pair_covariances: Floats,
    stretches: int,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each detection's own Gaussian with those of its pairs: their weight, and the arrays of their `Mixtures`."""
    count, d = means.shape
    size = count + len(columns)
    pair_starts, pairs_by_column = members_of(columns, count)
    term_weights = np.empty(size)
    term_means = np.empty((size, d))
    term_covariances = np.empty((size, d, d))
    firsts = np.empty(count + 1, np.int64)
    totals = weights.copy()
    term = 0
    for m in range(count):
        firsts[m] = term
        its_pairs = pairs_by_column[pair_starts[m] : pair_starts[m + 1]]
        if weights[m] > 0 or not len(its_pairs):  # the point of a reading that locates nothing is arbitrary
            term_weights[term] = weights[m] + 1e-300
            kalman.copy_gaussian(term_means[term], term_covariances[term], means[m], covariances[m])
            term += 1
        for pair in its_pairs:
            totals[m] += pair_weights[pair]
            term_weights[term] = pair_weights[pair] + 1e-300
            kalman.copy_gaussian(term_means[term], term_covariances[term], pair_means[pair], pair_covariances[pair])
            term += 1
    firsts[count] = term
    states = kalman.reduce_mixtures(term_weights, term_means, term_covariances, firsts, stretches)
    return totals, states.chances, states.means, states.covariances
