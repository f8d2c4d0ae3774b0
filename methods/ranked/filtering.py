"""A bootstrap particle filter, for any likelihood of a cycle's arrivals.

This is Algorithm 1 of Li, Pareek, Ravikumar, Balwada and Speer, "Tracking with ranked signals" (2015). All particles
start at the first fix. In each cycle they move as `moving` says, each predicts when the beacons' signals would arrive
at its position, and the likelihood weighs those predictions against the stored arrivals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from workbench import Estimate, Stepper
from workbench.arrays import Floats, Ints
from workbench.problems import ranked
from workbench.toolkit import particles
from workbench.toolkit.geometry import Sites

from .labelling import associations, most_probable
from .moving import Movement

LABEL_PARTICLES = 32  # the labels' probabilities are averaged over this many draws from the posterior
LOST_SHARE = 0.1  # the track is probably lost if a smaller share of the last quarter's arrivals has a label


class State(NamedTuple):
    """Equally weighted particles, and their time."""

    particles: Floats
    time: float


class Report(NamedTuple):
    """The estimate of one cycle.

    Attributes:
        time: The cycle's.
        position: (2,) on the chart.
        radius: Its `radius95`.
        height: The receiver's, or None.
        probabilities: (s, r) that each beacon in service sent each arrival, or None if nothing was weighed.
    """

    time: float
    position: Floats
    radius: float
    height: float | None
    probabilities: Floats | None


class ParticleFilter(Stepper):
    """It tracks the receiver from its first fix. A subclass says how a cycle's arrivals weigh the particles.

    Args:
        data: The model, the beacons and the first fix.
        rng: For the motion and the resampling.
        count: The number of particles.
        agility: That of `Movement`.
    """

    def __init__(self, data: ranked.Observations, rng: Generator, count: int, agility: float) -> None:
        self.data = data
        self.rng = rng
        self.count = count
        self.movement = Movement(data, agility)
        self.sites = self.movement.chart.sites(data.beacons)
        self.hindsight = [name for name in data.hindsight if name.isidentifier()]  # those that are model values

    def likelihood(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        """The log weights (particles,), from the expected arrivals (s, particles) of the beacons in service."""
        raise NotImplementedError

    def marginals(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        """The labels' probabilities (s, r, particles), from the same."""
        raise NotImplementedError

    def start(self) -> State:
        return State(self.movement.start(self.count, self.rng), float(self.data.fix_times[0]))

    def step(self, state: State, time: float, scan: ranked.Observations) -> tuple[State, Report]:
        states = self.movement.advance(state.particles, abs(time - state.time), scan.step, self.rng)
        weights = np.full(self.count, 1 / self.count)
        resampled = states
        probabilities = None
        if scan.counts[0] and scan.active.any():
            expected = expected_arrivals(scan, self.sites, states[:, :2])
            weights = particles.normalize(self.likelihood(expected, scan))
            drawn = particles.systematic(weights, LABEL_PARTICLES, self.rng)
            by_particle = self.marginals(expected.take(drawn, axis=1), scan)
            probabilities = by_particle.sum(axis=2) / by_particle.shape[2]
            resampled = states.take(particles.systematic(weights, self.count, self.rng), axis=0)

        position = (weights @ states)[:2]
        height = None if scan.receiver_heights is None else scan.receiver_heights[0]
        report = Report(time, position, particles.radius95(resampled, position), height, probabilities)
        return State(resampled, time), report

    def rows(self, reports: Sequence[Report]) -> dict[str, np.ndarray]:
        points = np.array([report.position for report in reports]).reshape(-1, 2)
        columns = {"track": np.zeros(len(reports), np.int64), "time": np.array([report.time for report in reports])}
        columns |= zip(self.data.space.columns, self.movement.chart.restore(points).T, strict=True)
        if self.data.heights is not None:
            columns["z"] = np.array([report.height or 0.0 for report in reports])
        columns["radius95"] = np.array([report.radius for report in reports])
        return columns

    def estimate(self, data: ranked.Observations, state: State, reports: Sequence[Report]) -> Estimate:
        probabilities = np.zeros((len(data.times), len(data.names), data.arrivals.shape[1]))
        for report in reports:
            if report.probabilities is not None:
                t = np.searchsorted(data.times, report.time)
                probabilities[t, data.active[t], : data.counts[t]] = report.probabilities

        labels, probability = most_probable(probabilities)
        estimate = Estimate(pd.DataFrame(self.rows(reports)), associations(data, labels, probability))
        estimate.warnings = self.movement.warnings + filter_warnings(data, labels)
        estimate.hindsight = data.hindsight
        return estimate

    def diagnose(self, state: State, reports: Sequence[Report]) -> list[str]:
        labelled = 0
        arrivals = 0
        for report in reports[3 * len(reports) // 4 :]:
            if report.probabilities is not None:
                labels, _ = most_probable(report.probabilities[None])
                labelled += int(np.sum(labels >= 0))
                arrivals += labels.size
        return self.movement.warnings + _warnings(self.data, labelled, arrivals)


def expected_arrivals(cycle: ranked.Observations, sites: Sites, positions: Floats) -> Floats:
    """The measurement model: when each beacon's signal arrives, by the listed clocks and signal speed.

    That is (s, particles) for the s beacons in service, at positions (particles, 2) on the chart of all the `sites`.
    """
    active = cycle.active[0]
    ranges = (sites if active.all() else sites.take(active)).distances(positions)
    if cycle.heights is not None:
        ranges = np.hypot(ranges, cycle.rises[0, active, None])
    slowness = 1 / cycle.model.signal_speed
    return ranges * slowness + (cycle.transmit + cycle.offset)[active, None]


def filter_warnings(data: ranked.Observations, labels: Ints | None = None) -> list[str]:
    """What a filter has ignored, and whether any `labels` (n, r) of its arrivals show that it is lost."""
    warnings = []
    if len(data.times) and data.fix_times[0] > data.times[0] + data.step:
        warnings.append(
            "the first fix is later than the first cycle, but a filter starts from it; ranked-smoother does not"
        )
    if labels is None:
        return warnings + _warnings(data, labelled=0, arrivals=0)
    last_quarter = slice(3 * len(labels) // 4, None)
    labelled = int(np.sum(labels[last_quarter] >= 0))
    return warnings + _warnings(data, labelled, int(data.counts[last_quarter].sum()))


def _warnings(data: ranked.Observations, labelled: int, arrivals: int) -> list[str]:
    """Those that a live tracker has too. Of so many `arrivals` in the last quarter, so many are `labelled`."""
    warnings = []
    if np.any(data.corrections != ranked.FREE):
        warnings.append("the filters do not use corrections; ranked-smoother does")
    if labelled < LOST_SHARE * arrivals:
        advice = "ranked-smoother fits clocks and speed"
        if data.motion is not None:
            unit = "seconds" if data.dated else "the unit of time"
            advice = f"check the values of the motion {data.motion.name}, whose dt is {data.step:g} in {unit}; {advice}"
        warnings.append(f"almost no arrival of the last quarter fits a beacon: the track is probably lost; {advice}")
    return warnings
