"""`abc-rj`: section 4.2 of the paper, an ABC chain that jumps between numbers of targets.

The paper gives only the idea. At each time the prior is a list of possible targets, each there or not with its own
odds: those that were followed so far, and a new one that may be anywhere. The chain has three moves:

    birth   a possible target is drawn from its prior          accepted with min(1, odds)
    death   a target is removed                                accepted with min(1, 1 / odds)
    move    a target takes a step that keeps its prior         always accepted

and each is refused unless the counts stay within the tolerance. A birth draws from the prior itself, so the densities
cancel and Green's Jacobian is 1. The share of the chain in which a target is there gives its odds at the next time.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, check_limit, method
from workbench.arrays import Bools, Floats
from workbench.compiled import kernel
from workbench.problems import binary
from workbench.toolkit import gaussian, kalman

from .following import moments, squared_terms, tolerance_for
from .likelihood import Singles, anywhere, centred, tally, total
from .paper import Particles, Tolerance

JUMPS = 0.3  # the share of the proposals that are births or deaths
STRIDES = (1.0, 0.3, 0.1, 0.03)  # of a move, in widths of the prior: the data may leave all of it, or a sliver
HEAT = 1 / 32  # times the sensors: the distance beyond the tolerance that is let pass at the start of the burn-in
TRIES = 3  # of the burn-in, which can end in a local minimum of the distance
FORGOTTEN = 0.05  # a target that is less probable is not carried on


class Targets(NamedTuple):
    """m possible targets: their number (m,), the chance (m,) that each is there, and its state's law if it is."""

    number: np.ndarray
    chance: Floats
    mean: Floats
    covariance: Floats


class Chain(NamedTuple):
    """The states (length, m, 4) of the possible targets, and whether (length, m) each is there."""

    states: Singles
    there: Bools


@method("abc-rj", problem="binary")
def reversible_jump(
    data: binary.Observations,
    rng: Generator,
    *,
    particles: Particles = 3000,
    tolerance: Tolerance = "calibrated",
    p_birth: Annotated[float, Field(gt=0, lt=1, description="The chance of a new target at each time.")] = 0.01,
    p_death: Annotated[float, Field(gt=0, lt=1, description="The chance that a target goes, at each time.")] = 0.01,
) -> Estimate:
    """The paper's reversible jumps: an ABC chain with births and deaths, for an unknown number (section 4.2)."""
    centre, sensors = centred(data)
    newcomer = np.diag(anywhere(data) ** 2)
    motions = kalman.velocity_walk(np.diff(data.times, prepend=data.start_time), data.model.sigma_v)
    targets = _at_the_start(data, centre)
    named = len(data.names)
    rows = [np.empty((0, 7))]
    posteriors = []
    unmet = 0
    for t, counts in enumerate(data.counts):
        # With no start, nothing is known at first of the number, but that it is about the highest count.
        births = [0.5] * (int(data.counts.max()) + 1) if t == 0 and data.start is None else [p_birth]
        mean, covariance = kalman.predict(targets.mean, targets.covariance, motions[t])
        new = len(births)
        targets = Targets(
            np.append(targets.number, named + np.arange(new)),
            np.append(targets.chance * (1 - p_death), births),
            np.vstack([mean, np.zeros((new, 4))]),
            np.vstack([covariance, np.tile(newcomer, (new, 1, 1))]),
        )
        expected = max(round(targets.chance.sum()), int(counts.max()), 1)
        limit = tolerance_for(tolerance, expected, data.model.p_error)(counts)
        chain, tolerated = jump_chain(targets, sensors, squared_terms(counts, len(targets.mean)), limit, particles, rng)
        posteriors.append(np.bincount(chain.there.sum(axis=1)) / particles)
        targets = _summarize(targets, chain)
        unmet = unmet + (not tolerated)
        named = max(named, targets.number.max(initial=-1) + 1)
        found = np.column_stack([np.full(len(targets.mean), t), targets.number, targets.chance, targets.mean + centre])
        rows.append(found[targets.chance > 0.5])

    estimate = _estimate(data, np.concatenate(rows), posteriors)
    estimate.diagnostics["empty_steps"] = unmet
    there = targets.mean[targets.chance > 0.5]
    if gone := np.sum(np.all(there[:, 2:] @ sensors <= np.sum(there[:, :2] * there[:, 2:], axis=1)[:, None], axis=1)):
        estimate.warnings.append(f"at the end {gone} tracks approach no sensor, so no count shows that they are there")
    if unmet > len(posteriors) / 2:
        estimate.warnings.append(
            f"the tolerance was not met in {unmet} of {len(posteriors)} steps; there the nearest states stand in"
        )
    return estimate


def jump_chain(
    targets: Targets, sensors: Singles, terms: Singles, tolerance: float, length: int, rng: Generator
) -> tuple[Chain, bool]:
    """A chain of the posterior, and whether it is within the tolerance. If not, it is as near as it came.

    It must first find a tolerated state. So through a burn-in of the same length, a distance beyond the tolerance is
    penalized more and more, until it is forbidden.

    Args:
        targets: The prior.
        sensors: (2, s).
        terms: (s, m + 1) from `squared_terms`.
        tolerance: A distance must be below it.
        length: The sweeps over all the possible targets that are kept.
        rng: For the proposals and the acceptances.
    """
    check_limit("particles times possible targets", length * len(targets.mean), 5e7)
    chain = Chain(np.empty((length, *targets.mean.shape), np.float32), np.empty((length, len(targets.mean)), bool))
    log_odds = np.log(targets.chance / (1 - targets.chance))
    roots = gaussian.square_root(targets.covariance)
    limit = math.ceil(tolerance) - 1.0  # the greatest distance that is tolerated, since distances are whole
    return chain, any(_run(targets.mean, roots, log_odds, sensors, terms, limit, rng, chain) == 0 for _ in range(TRIES))


@kernel
def _run(
    means: Floats,
    roots: Floats,
    log_odds: Floats,
    sensors: Singles,
    terms: Singles,
    limit: float,
    rng: Generator,
    chain: Chain,
) -> float:
    """Returns the last distance beyond the limit. A target's state is its mean + root @ normals."""
    states = means.copy()
    normals = np.zeros(means.shape)
    there = log_odds > 0
    tried = np.empty((2, 4))
    z = tried[0]
    new = tried[1]
    approached = np.zeros(len(terms), np.int32)
    length = len(chain.there)
    for j in range(len(means)):
        tally(sensors, states[j, 0], states[j, 1], states[j, 2], states[j, 3], int(there[j]), approached)
    excess = max(total(terms, approached) - limit, 0.0)
    for n in range(-length, length):
        heat = HEAT * len(terms) * (min(n, 0) / length) ** 2
        for j in range(len(means)):
            jump = rng.random() < JUMPS
            if not (jump or there[j]):
                continue
            stays = there[j] != jump
            stride = 1.0 if jump else STRIDES[int(rng.random() * len(STRIDES))]
            allowed = rng.standard_exponential() + (log_odds[j] if stays else -log_odds[j]) * jump
            for k in range(4):
                z[k] = math.sqrt(1 - stride**2) * normals[j, k] + stride * rng.standard_normal()
            for k in range(4):
                new[k] = means[j, k]
                for other in range(4):
                    new[k] += roots[j, k, other] * z[other]
            x, y, vx, vy = states[j]
            tally(sensors, x, y, vx, vy, -int(there[j]), approached)
            tally(sensors, new[0], new[1], new[2], new[3], int(stays), approached)
            proposed = max(total(terms, approached) - limit, 0.0)
            if allowed > 0 if proposed == excess else proposed - excess < allowed * heat:
                excess = proposed
                there[j] = stays
                for k in range(4):
                    states[j, k], normals[j, k] = new[k], z[k]
            else:
                tally(sensors, new[0], new[1], new[2], new[3], -int(stays), approached)
                tally(sensors, x, y, vx, vy, int(there[j]), approached)
        for j in range(len(means) if n >= 0 else 0):
            chain.there[n, j] = there[j]
            for k in range(4):
                chain.states[n, j, k] = states[j, k]
    return excess


def _at_the_start(data: binary.Observations, centre: Floats) -> Targets:
    mean = np.empty((0, 4)) if data.start is None else data.start - centre
    covariance = np.diag(np.repeat([data.model.start_sigma, data.model.start_sigma_v], 2) ** 2)
    return Targets(np.arange(len(mean)), np.ones(len(mean)), mean, np.tile(covariance, (len(mean), 1, 1)))


def _summarize(prior: Targets, chain: Chain) -> Targets:
    chance = chain.there.mean(axis=0)
    kept = np.flatnonzero(chance > FORGOTTEN)
    mean = prior.mean[kept]
    covariance = prior.covariance[kept]
    for row, j in enumerate(kept):
        (mean[row],), (covariance[row],) = moments(chain.states[chain.there[:, j], j : j + 1], covariance[row])
    return Targets(prior.number[kept], chance[kept], mean, covariance)


def _estimate(data: binary.Observations, rows: Floats, posteriors: list[Floats]) -> Estimate:
    """From `rows` of the time's index, the target's number, its chance and its state."""
    t, number, chance, x, y, vx, vy = rows.T
    taken = set(data.names)
    fresh = [name for name in map(str, range(int(number.max(initial=0)) + len(taken) + 1)) if name not in taken]
    names = np.array(data.names + fresh, object)[number.astype(int)]
    times = data.times[t.astype(int)]
    places = np.column_stack([x, y])
    estimate = Estimate.from_arrays(data.space, times, places, names, vx=vx, vy=vy, existence=chance)
    if posteriors:
        longest = max(map(len, posteriors))
        padded = [np.pad(own, (0, longest - len(own))) for own in posteriors]
        table = pd.DataFrame(padded, pd.Index(data.times, name="time")).rename_axis(columns="targets")
        overall = table.mean()
        estimate.tables["count_posterior"] = table.melt(value_name="probability", ignore_index=False).reset_index()
        estimate.fitted = {
            "targets": int(overall.argmax()),
            "count_posterior": {str(count): share for count, share in overall.items() if share},
        }
    return estimate
