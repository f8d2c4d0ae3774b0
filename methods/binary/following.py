"""What the paper's samplers share: the prior of each time, the distance and its tolerance, and the loop over time.

In a step with no acceptance, the estimate is the prediction: each target goes straight on.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from workbench import Estimate
from workbench.arrays import Floats, Ints
from workbench.problems import binary
from workbench.toolkit import gaussian, kalman

from .likelihood import Singles, centred, count_table, known_start, total_of_terms

Carried = Literal["mean", "spread", "draws"]
QUANTILES = {"calibrated": 2.33, "typical": 0.0}  # of the true state's distance, in standard deviations: 99% and 50%
PRIOR_DRAWS = 4  # a covariance leans to the predicted one by so many draws, since a few accepted ones would collapse it


class Step(NamedTuple):
    """One time, about the sensors' centre.

    Attributes:
        mean: (targets, 4) the prediction.
        root: (targets, 4, 4) a square root of its covariance.
        draw: States (count, targets, 4) from the prior, eq. 1.
        past: (times, targets, 2) the velocities that were estimated so far, from the start's on.
        sensors: (2, s).
        counts: (s,).
    """

    mean: Floats
    root: Floats
    draw: Callable[[int], Singles]
    past: Floats
    sensors: Singles
    counts: Ints

    def distances(self, states: Singles) -> Floats:
        return total_of_terms(states, self.sensors, squared_terms(self.counts, len(self.mean)))


Sampler = Callable[[Step], tuple[Singles, float]]  # the states to average, and the share of proposals accepted


def squared_terms(counts: Ints, targets: int) -> Singles:
    """Eq. 10: what each sensor adds (s, targets + 1) for each number that approach it; 0 if it gave no count."""
    return np.asarray((np.arange(targets + 1) - counts[:, None]) ** 2 * (counts != binary.MISSING)[:, None], np.float32)


def tolerance_for(rule: str | float, targets: int, p_error: float) -> Callable[[Ints], float]:
    """A function of one time's counts. The paper's N_s (p N_t)^2 is far below the true state's own distance."""
    k = np.arange(targets + 1)
    chances = count_table(targets, p_error) / (targets + 1)
    squares = (k[:, None] - k) ** 2
    mean = float(np.sum(chances * squares))
    variance = max(float(np.sum(chances * squares**2)) - mean**2, 0)

    def tolerance(counts: Ints) -> float:
        sensors = int(np.sum(counts != binary.MISSING))
        if isinstance(rule, str) and rule in QUANTILES:
            return float(sensors * mean + QUANTILES[rule] * np.sqrt(sensors * variance) + 1)
        return max(sensors * (p_error * targets) ** 2, 1.0) if rule == "paper" else float(rule)

    return tolerance


def moments(states: Singles, predicted: Floats) -> tuple[Floats, Floats]:
    """The means (targets, 4) and covariances of accepted `states` (n, targets, 4), in which a chain repeats some."""
    mean = states.mean(axis=0, dtype=np.float64)
    offsets = (states - mean).swapaxes(0, 1)
    repeats = np.unique(states[..., 2].sum(axis=1), return_counts=True)[1]
    distinct = len(states) ** 2 / (repeats @ repeats)
    scatter = offsets.mT @ offsets * distinct / len(states)
    return mean, (scatter + PRIOR_DRAWS * predicted) / (distinct - 1 + PRIOR_DRAWS)


def follow(data: binary.Observations, rng: Generator, sample: Sampler, carry: Carried, keep: bool) -> Estimate:
    """Estimate each time by the mean of what `sample` accepts. `carry` is what the next prior knows of those."""
    model = data.model
    (centre, sensors) = centred(data)
    mean = known_start(data) - centre
    covariance = np.tile(np.diag(np.repeat([model.start_sigma, model.start_sigma_v], 2) ** 2), (len(mean), 1, 1))
    motions = kalman.velocity_walk(np.diff(data.times, prepend=data.start_time), model.sigma_v)  # eq. 1
    path = np.repeat(mean[None], len(data.times) + 1, axis=0)
    parents = None
    rates = []
    kept = []
    for t, counts in enumerate(data.counts):
        mean, covariance = kalman.predict(mean, covariance, motions[t])
        root = gaussian.square_root(covariance)
        draw = _gaussians(mean, root, rng) if parents is None else _children(parents, motions[t], rng)
        states, rate = sample(Step(mean, root, draw, path[: t + 1, :, 2:], sensors, counts))
        if len(states):
            mean, covariance = moments(states, covariance)
        if carry == "mean":
            covariance = np.zeros_like(covariance)
        parents = states if carry == "draws" and len(states) else None
        path[t + 1] = mean
        rates.append(rate)
        kept.append(states if keep else states[:0])

    estimate = _table(data, list(path[1:, None]), centre)
    estimate.tracks["acceptance"] = np.repeat(rates, len(mean))
    empty = np.flatnonzero(np.array(rates) == 0)
    estimate.diagnostics = {
        "acceptance_rate": float(np.mean(rates or [0])),
        "empty_steps": len(empty),
        "empty_times": data.times[empty],
    }
    if len(empty) > len(rates) / 2:
        estimate.warnings.append(
            f"nothing was accepted in {len(empty)} of {len(rates)} steps; there the tracks go straight on"
        )
    if keep:
        estimate.tables["samples"] = _table(data, kept, centre).tracks
    return estimate


def _gaussians(mean: Floats, root: Floats, rng: Generator) -> Callable[[int], Singles]:
    def draw(count: int) -> Singles:
        offsets = rng.standard_normal((count, *mean.shape)).swapaxes(0, 1) @ root.mT
        return np.ascontiguousarray(mean + offsets.swapaxes(0, 1), np.float32)

    return draw


def _children(parents: Singles, motion: kalman.Motion, rng: Generator) -> Callable[[int], Singles]:
    return lambda count: kalman.sample(rng.choice(parents, count).astype(np.float64), motion, rng).astype(np.float32)


def _table(data: binary.Observations, draws: list[np.ndarray], centre: Floats) -> Estimate:
    """From the states (n, targets, 4) of each time."""
    states = np.concatenate([np.empty((0, len(data.names), 4)), *draws]).reshape(-1, 4) + centre
    times = data.times.repeat([len(own) * len(data.names) for own in draws])
    names = np.tile(data.names, len(states) // len(data.names))
    return Estimate.from_arrays(data.space, times, states[:, :2], names, vx=states[:, 2], vy=states[:, 3])
