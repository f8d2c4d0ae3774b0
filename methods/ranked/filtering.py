"""Algorithm 1 of the paper: a particle filter on a random walk, for any likelihood of a cycle."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from workbench import Estimate
from workbench.arrays import Floats
from workbench.problems import ranked

from ..chart import Chart, distances
from ..particles import normalize, radius95, resample
from .labelling import associations, most_probable
from .weights import FLOOR, Cycle

# Each takes the active beacons' expected arrivals (s, particles), the cycle, and its index.
Likelihood = Callable[[Floats, Cycle, int], Floats]  # log weights (particles,)
Marginals = Callable[[Floats, Cycle, int], Floats]  # label probabilities (s, r, particles)

LABEL_PARTICLES = 32  # label probabilities are averaged over this many draws from the posterior
LOST = 0.1  # warn if the last quarter of the record has fewer labels than this share


def run_filter(
    data: ranked.Observations,
    rng: Generator,
    likelihood: Likelihood,
    marginals: Marginals,
    particles: int,
    agility: float,
) -> Estimate:
    """Track from the first fix. The walk's step has a standard deviation of agility * target_speed * dt an axis."""
    model = data.model
    chart = Chart(data.space, data.fixes[0])
    sites = chart.sites(data.beacons)
    sent = (data.transmit + data.offset)[:, None]
    cutoffs = data.cutoffs
    clutter = max(model.clutter_rate, FLOOR) / (model.window[1] - model.window[0])
    gaps = np.abs(np.diff(data.times, prepend=data.fix_times[0]))
    steps = agility * model.target_speed * np.sqrt(gaps * np.minimum(gaps, data.step) if len(gaps) > 1 else gaps**2)

    means, radii = np.empty((len(data.times), 2)), np.empty(len(data.times))
    probabilities = np.zeros((len(data.times), len(data.names), data.arrivals.shape[1]))
    cloud = np.zeros((particles, 2))
    for t, (count, active) in enumerate(zip(data.counts, data.active, strict=True)):
        cloud += steps[t] * rng.standard_normal((particles, 2))
        if count and active.any():
            cycle = Cycle(data.arrivals[t, :count], cutoffs[t], model.sigma, model.p_detect, clutter)
            expected = sent[active] + distances(chart.lens, cloud, sites[active]) / model.signal_speed
            weights = normalize(likelihood(expected, cycle, t))
            means[t] = weights @ cloud
            few = expected.take(resample(weights, LABEL_PARTICLES, rng.random()), axis=1)
            probabilities[t, active, :count] = marginals(few, cycle, t).mean(axis=2)
            cloud = cloud.take(resample(weights, particles, rng.random()), axis=0)
        else:
            means[t] = cloud.mean(axis=0)
        radii[t] = radius95(cloud, means[t])

    labels, probability = most_probable(probabilities)
    estimate = Estimate.from_arrays(data.space, data.times, chart.restore(means), radius95=radii)
    estimate.associations = associations(data, labels, probability)
    estimate.warnings = _doubts(data, labels)
    return estimate


def _doubts(data: ranked.Observations, labels: np.ndarray) -> list[str]:
    doubts = []
    if len(data.times) and data.fix_times[0] > data.times[0] + data.step:
        doubts.append(
            "the first fix is later than the first cycle, but a filter starts from it; ranked-smoother does not"
        )
    if np.any(data.corrections != ranked.FREE):
        doubts.append("the filters do not use corrections; ranked-smoother does")
    last = slice(3 * len(labels) // 4, None)
    if np.sum(labels[last] >= 0) < LOST * data.counts[last].sum():
        doubts.append(
            "almost no arrival of the last quarter fits a beacon: the track is probably lost; "
            "ranked-smoother fits clocks and speed"
        )
    return doubts
