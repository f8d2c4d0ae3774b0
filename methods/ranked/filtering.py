"""Algorithm 1 of the paper: a particle filter on a random walk, for any likelihood of a cycle."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from workbench import Estimate
from workbench.arrays import Floats
from workbench.problems import ranked
from workbench.toolkit import particles
from workbench.toolkit.association import Scan
from workbench.toolkit.geometry import Chart

from .labelling import associations, most_probable

# Each takes the active beacons' expected arrivals (s, particles), the cycle, and its index.
Likelihood = Callable[[Floats, Scan, int], Floats]  # log weights (particles,)
Marginals = Callable[[Floats, Scan, int], Floats]  # label probabilities (s, r, particles)

LABEL_PARTICLES = 32  # label probabilities are averaged over this many draws from the posterior
LOST = 0.1  # warn if the last quarter of the record has fewer labels than this share


def track(
    data: ranked.Observations, rng: Generator, likelihood: Likelihood, marginals: Marginals, count: int, agility: float
) -> Estimate:
    """Track from the first fix. The walk's step has a standard deviation of agility * target_speed * dt an axis."""
    model = data.model
    chart = Chart(data.space, data.fixes[0])
    sites = chart.sites(data.beacons)
    sent = (data.transmit + data.offset)[:, None]
    slowness = 1 / model.signal_speed
    scans = data.scans
    rises = data.rises
    all_active = np.asarray(data.active.all(axis=1))
    informative = (data.counts > 0) & data.active.any(axis=1)
    gaps = np.abs(np.diff(data.times, prepend=data.fix_times[0]))
    steps = agility * model.target_speed * np.sqrt(gaps * np.minimum(gaps, data.step) if len(gaps) > 1 else gaps**2)

    weighed: dict[int, Floats] = {}  # the expected arrivals that the last weights came from

    def walk(t: int, states: Floats) -> tuple[Floats, float]:
        return states + steps[t] * rng.standard_normal(states.shape), 0.0

    def weigh(t: int, states: Floats) -> Floats | None:
        if not informative[t]:
            return None
        own, times = (sites, sent) if all_active[t] else (sites.take(data.active[t]), sent[data.active[t]])
        weighed[t] = own.distances(states)
        if data.heights is not None:
            weighed[t] = np.hypot(weighed[t], rises[t, data.active[t], None])
        weighed[t] *= slowness
        weighed[t] += times
        return likelihood(weighed[t], scans[t], t)

    means = np.empty((len(data.times), 2))
    radii = np.empty(len(data.times))
    probabilities = np.zeros((len(data.times), len(data.names), data.arrivals.shape[1]))
    for t, cloud in enumerate(particles.run_filter(np.zeros((count, 2)), len(data.times), walk, weigh, rng)):
        if t in weighed:
            few = weighed.pop(t).take(particles.systematic(cloud.weights, LABEL_PARTICLES, rng), axis=1)
            each = marginals(few, scans[t], t)
            probabilities[t, data.active[t], : data.counts[t]] = each.sum(axis=2) / each.shape[2]
        means[t], radii[t] = cloud.mean, particles.radius95(cloud.resampled, cloud.mean)

    labels, probability = most_probable(probabilities)
    estimate = Estimate.from_arrays(data.space, data.times, chart.restore(means), radius95=radii)
    if data.receiver_heights is not None:
        estimate.tracks.insert(4, "z", data.receiver_heights)
    estimate.associations = associations(data, labels, probability)
    estimate.warnings = _warnings(data, labels)
    return estimate


def _warnings(data: ranked.Observations, labels: np.ndarray) -> list[str]:
    found = []
    if len(data.times) and data.fix_times[0] > data.times[0] + data.step:
        found.append(
            "the first fix is later than the first cycle, but a filter starts from it; ranked-smoother does not"
        )
    if np.any(data.corrections != ranked.FREE):
        found.append("the filters do not use corrections; ranked-smoother does")
    last = slice(3 * len(labels) // 4, None)
    if np.sum(labels[last] >= 0) < LOST * data.counts[last].sum():
        found.append(
            "almost no arrival of the last quarter fits a beacon: the track is probably lost; "
            "ranked-smoother fits clocks and speed"
        )
    return found
