"""`abc-rj`: section 4.2 of the paper, an ABC chain that jumps between numbers of targets.

The paper gives only the idea. At each time the prior is a list of possible targets, each with a probability of
existence: those that were followed so far, and a new one that may be anywhere. `jump_chain` samples the posterior. The
share of the chain in which a target exists, and the moments of its states there, are carried to the next time.
"""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, SearchRange, method
from workbench.arrays import Bools, Floats, Ints
from workbench.problems import binary
from workbench.toolkit import kalman

from .distance import Tolerance, squared_terms, tolerance_for
from .jump_chain import Chain, Targets, jump_chain
from .likelihood import Singles
from .paper import Particles
from .priors import centre_on_sensors, diffuse_sigmas, start_sigmas
from .sequential import posterior_moments

PRUNED_EXISTENCE = 0.05  # a target that is no more probable is not carried on
REPORTED_EXISTENCE = 0.5  # a target that is more probable is in the tracks


@method("abc-rj", problem="binary", online=True, label="ABC-RJ")
def reversible_jump(
    data: binary.Observations,
    rng: Generator,
    *,
    particles: Particles = 3000,
    tolerance: Tolerance = "calibrated",
    p_birth: Annotated[
        float,
        Field(gt=0, lt=1, description="The chance of a new target at each time."),
        SearchRange(0.001, 0.2, log=True),
    ] = 0.01,
    p_death: Annotated[
        float,
        Field(gt=0, lt=1, description="The chance that a target goes, at each time."),
        SearchRange(0.001, 0.2, log=True),
    ] = 0.01,
) -> Estimate:
    """The paper's reversible jumps: an ABC chain with births and deaths, for an unknown number (section 4.2)."""
    centre, sensors = centre_on_sensors(data)
    scans = list(data.by_time())
    times = np.array([time for time, _ in scans])
    gaps = np.diff(times, prepend=data.start_time)
    motions = kalman.velocity_walk(gaps, data.model.sigma_v)
    first_gap = float(gaps[0]) if len(gaps) else 0.0  # which is the usual one as far as is known at the first counts
    birth_covariance = np.diag(diffuse_sigmas(data, first_gap) ** 2)
    targets = _starting_targets(data, centre)
    next_number = len(data.names)

    reported = []
    count_posteriors = []
    unmet_steps = 0
    for t, (_, scan) in enumerate(scans):
        counts = scan.counts[0]
        births = [p_birth]
        if t == 0 and data.start is None:  # nothing is known of the number, but that it is about the highest count
            births = [0.5] * (max(int(counts.max()), 0) + 1)
        targets = _predict(targets, motions[t], p_death)
        targets = _add_births(targets, births, birth_covariance, next_number)

        expected_count = max(round(targets.existence.sum()), int(counts.max()), 1)
        limit = tolerance_for(tolerance, expected_count, data.model.p_error)(counts)
        terms = squared_terms(counts, len(targets.mean))
        chain, tolerated = jump_chain(targets, sensors, terms, limit, particles, rng)
        if not tolerated:
            unmet_steps += 1

        targets = _posterior(targets, chain)
        next_number = max(next_number, targets.number.max(initial=-1) + 1)
        count_posteriors.append(np.bincount(chain.exists.sum(axis=1)) / particles)
        reported.append(_select(targets, targets.existence > REPORTED_EXISTENCE))

    estimate = _as_estimate(data, times, reported, centre)
    estimate.hindsight = [] if first_gap or data.model.target_speed else ["target_speed"]
    if count_posteriors:
        _report_counts(estimate, times, count_posteriors)
    estimate.diagnostics["empty_steps"] = unmet_steps

    unseen = _count_unseen(targets.mean[targets.existence > REPORTED_EXISTENCE], sensors)
    if unseen:
        estimate.warnings.append(
            f"at the end {unseen} tracks approach no sensor, so no count shows that they are there"
        )
    if unmet_steps > len(times) / 2:
        estimate.warnings.append(
            f"the tolerance was not met in {unmet_steps} of {len(times)} steps; there the nearest states stand in"
        )
    return estimate


def _starting_targets(data: binary.Observations, centre: Floats) -> Targets:
    mean = np.empty((0, 4)) if data.start is None else data.start - centre
    count = len(mean)
    covariance = np.tile(np.diag(start_sigmas(data) ** 2), (count, 1, 1))
    return Targets(np.arange(count), np.ones(count), mean, covariance)


def _predict(targets: Targets, motion: kalman.Motion, p_death: float) -> Targets:
    mean, covariance = kalman.predict(targets.mean, targets.covariance, motion)
    return Targets(targets.number, targets.existence * (1 - p_death), mean, covariance)


def _add_births(targets: Targets, existence: list[float], covariance: Floats, first_number: int) -> Targets:
    """Append a possible target about the sensors' centre for each probability of `existence`."""
    count = len(existence)
    births = Targets(
        number=first_number + np.arange(count),
        existence=np.array(existence),
        mean=np.zeros((count, 4)),
        covariance=np.tile(covariance, (count, 1, 1)),
    )
    return _concatenate([targets, births])


def _posterior(prior: Targets, chain: Chain) -> Targets:
    """The targets that are probable enough, each with the moments of the sweeps in which it exists."""
    existence = chain.exists.mean(axis=0)
    survivors = np.flatnonzero(existence > PRUNED_EXISTENCE)
    posterior = _select(prior._replace(existence=existence), survivors)
    for row, target in enumerate(survivors):
        states = chain.states[chain.exists[:, target], target]
        mean, covariance = posterior_moments(states[:, None], prior.covariance[target])
        posterior.mean[row] = mean[0]
        posterior.covariance[row] = covariance[0]
    return posterior


def _select(targets: Targets, rows: Ints | Bools) -> Targets:
    return Targets._make(field[rows] for field in targets)


def _concatenate(parts: list[Targets]) -> Targets:
    return Targets._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


def _count_unseen(states: Floats, sensors: Singles) -> int:
    """How many of the targets (m, 4) approach no sensor."""
    velocities = states[:, 2:]
    thresholds = np.sum(states[:, :2] * velocities, axis=1)
    recedes = velocities @ sensors <= thresholds[:, None]
    return int(np.sum(recedes.all(axis=1)))


def _as_estimate(data: binary.Observations, times: Floats, targets_by_time: list[Targets], centre: Floats) -> Estimate:
    no_targets = Targets(
        number=np.empty(0, np.int64),
        existence=np.empty(0),
        mean=np.empty((0, 4)),
        covariance=np.empty((0, 4, 4)),
    )
    rows = _concatenate([no_targets, *targets_by_time])
    row_times = times.repeat([len(targets.number) for targets in targets_by_time])
    states = rows.mean + centre

    # A target of the start keeps its name, and the others get the numbers that are no such name.
    numerals = map(str, range(rows.number.max(initial=0) + len(data.names) + 1))
    new_names = [name for name in numerals if name not in data.names]
    names = np.array(data.names + new_names, object)[rows.number]
    return Estimate.from_arrays(
        data.space, row_times, states[:, :2], names, vx=states[:, 2], vy=states[:, 3], existence=rows.existence
    )


def _report_counts(estimate: Estimate, times: Floats, posteriors: list[Floats]) -> None:
    """Add the distribution of the number of targets at each time, and the mean of those distributions."""
    width = max(map(len, posteriors))
    padded = [np.pad(posterior, (0, width - len(posterior))) for posterior in posteriors]
    table = pd.DataFrame(padded, pd.Index(times, name="time")).rename_axis(columns="targets")
    estimate.tables["count_posterior"] = table.melt(value_name="probability", ignore_index=False).reset_index()

    overall = table.mean()
    estimate.fitted = {
        "targets": int(overall.argmax()),
        "count_posterior": {str(count): probability for count, probability in overall.items() if probability},
    }
