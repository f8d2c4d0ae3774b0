"""A bootstrap particle filter, for any likelihood of a cycle's arrivals.

This is Algorithm 1 of Li, Pareek, Ravikumar, Balwada and Speer, "Tracking with ranked signals" (2015). All particles
start at the first fix. In each cycle they move as `moving` says, each predicts when the beacons' signals would arrive
at its position, and the likelihood weighs those predictions against the stored arrivals.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from workbench import Estimate
from workbench.arrays import Floats, Ints
from workbench.problems import ranked
from workbench.toolkit import particles
from workbench.toolkit.association import Scan
from workbench.toolkit.geometry import Chart

from .labelling import associations, most_probable
from .moving import Movement

# Both take the expected arrivals (s, particles) of the beacons in service, the cycle, and the cycle's index.
Likelihood = Callable[[Floats, Scan, int], Floats]  # returns log weights (particles,)
Marginals = Callable[[Floats, Scan, int], Floats]  # returns the labels' probabilities (s, r, particles)

LABEL_PARTICLES = 32  # the labels' probabilities are averaged over this many draws from the posterior
LOST_SHARE = 0.1  # the track is probably lost if a smaller share of the last quarter's arrivals has a label


def track(
    data: ranked.Observations, rng: Generator, likelihood: Likelihood, marginals: Marginals, count: int, agility: float
) -> Estimate:
    """Track the receiver from its first fix.

    Args:
        data: The recording.
        rng: For the motion and the resampling.
        likelihood: Weighs the particles.
        marginals: Gives the probabilities of the labels.
        count: The number of particles.
        agility: That of `Movement`.
    """
    movement = Movement(data, agility)
    chart = movement.chart
    predictor = _ArrivalPredictor(data, chart)
    scans = data.scans
    informative = (data.counts > 0) & data.active.any(axis=1)
    expected_by_cycle: dict[int, Floats] = {}  # `weigh` leaves them here, for the labels of the same cycle

    def move(t: int, states: Floats) -> tuple[Floats, float]:
        return movement.advance(states, t, rng), 0.0

    def weigh(t: int, states: Floats) -> Floats | None:
        if not informative[t]:
            return None
        expected_by_cycle[t] = predictor.expected_arrivals(t, states[:, :2])
        return likelihood(expected_by_cycle[t], scans[t], t)

    cycles = len(data.times)
    means = np.empty((cycles, 2))
    radii = np.empty(cycles)
    probabilities = np.zeros((cycles, len(data.names), data.arrivals.shape[1]))
    start = movement.start(count, rng)
    for t, cloud in enumerate(particles.run_filter(start, cycles, move, weigh, rng)):
        if informative[t]:
            drawn = particles.systematic(cloud.weights, LABEL_PARTICLES, rng)
            expected = expected_by_cycle.pop(t).take(drawn, axis=1)
            by_particle = marginals(expected, scans[t], t)
            probabilities[t, data.active[t], : data.counts[t]] = by_particle.sum(axis=2) / by_particle.shape[2]
        means[t] = cloud.mean[:2]
        radii[t] = particles.radius95(cloud.resampled, cloud.mean)

    labels, probability = most_probable(probabilities)
    estimate = Estimate.from_arrays(data.space, data.times, chart.restore(means), radius95=radii)
    if data.receiver_heights is not None:
        estimate.tracks.insert(4, "z", data.receiver_heights)
    estimate.associations = associations(data, labels, probability)
    estimate.warnings = movement.warnings + _warnings(data, labels)
    return estimate


class _ArrivalPredictor:
    """The measurement model: when each beacon's signal arrives, by the listed clocks and signal speed."""

    def __init__(self, data: ranked.Observations, chart: Chart) -> None:
        self.sites = chart.sites(data.beacons)
        self.sent = (data.transmit + data.offset)[:, None]
        self.slowness = 1 / data.model.signal_speed
        self.rises = None if data.heights is None else data.rises
        self.active = data.active
        self.all_active = np.asarray(data.active.all(axis=1))

    def expected_arrivals(self, t: int, positions: Floats) -> Floats:
        """(s, particles) for the s beacons that are in service in cycle t, at positions (particles, 2) on the chart."""
        sites = self.sites
        sent = self.sent
        if not self.all_active[t]:
            sites = sites.take(self.active[t])
            sent = sent[self.active[t]]

        ranges = sites.distances(positions)
        if self.rises is not None:
            ranges = np.hypot(ranges, self.rises[t, self.active[t], None])
        return ranges * self.slowness + sent


def _warnings(data: ranked.Observations, labels: Ints) -> list[str]:
    warnings = []
    if len(data.times) and data.fix_times[0] > data.times[0] + data.step:
        warnings.append(
            "the first fix is later than the first cycle, but a filter starts from it; ranked-smoother does not"
        )
    if np.any(data.corrections != ranked.FREE):
        warnings.append("the filters do not use corrections; ranked-smoother does")

    last_quarter = slice(3 * len(labels) // 4, None)
    labelled = np.sum(labels[last_quarter] >= 0)
    if labelled < LOST_SHARE * data.counts[last_quarter].sum():
        advice = "ranked-smoother fits clocks and speed"
        if data.motion is not None:
            unit = "seconds" if data.dated else "the unit of time"
            advice = f"check the values of the motion {data.motion.name}, whose dt is {data.step:g} in {unit}; {advice}"
        warnings.append(f"almost no arrival of the last quarter fits a beacon: the track is probably lost; {advice}")
    return warnings
