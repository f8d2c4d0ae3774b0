"""`binary-evidence`: an unknown but constant number of targets, by Bayesian model selection.

Each candidate number has a particle filter, whose targets start anywhere in the field. A filter's evidence is the
likelihood of its number, so under a flat prior the normalized evidences are the posterior.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.arrays import Floats
from workbench.problems import binary
from workbench.toolkit.particles import normalize

from .priors import centre_on_sensors, diffuse_sigmas
from .smc import Filter, Particles, Smooth, Start, State, Summary

PRUNING_MARGIN = 60.0  # a filter whose log evidence is this far behind the best is dropped


@method("binary-evidence", problem="binary", formerly="binary-rj", label="Binary-evidence")
def unknown_count(
    data: binary.Observations,
    rng: Generator,
    *,
    particles: Particles = 3000,
    spare: Annotated[int, Field(ge=0, le=20, description="Counts tried beyond the highest that a sensor gave.")] = 1,
    smooth: Smooth = False,
) -> Estimate:
    """Infer how many targets there are and where, with no starting states."""
    highest_count = int(data.counts.max(initial=binary.MISSING))
    if highest_count < 1:
        estimate = Estimate.from_arrays(data.space, [], [])
        estimate.fitted = {"targets": 0, "count_posterior": {"0": 1.0}}
        estimate.warnings = ["no sensor ever counted a target"]
        return estimate

    centre, _ = centre_on_sensors(data)
    sigmas = diffuse_sigmas(data)
    candidates = range(highest_count, highest_count + spare + 1)  # a sensor never counts more targets than there are
    filters = []
    for targets in candidates:
        start = Start([str(number) for number in range(targets)], np.tile(centre, (targets, 1)), sigmas)
        filters.append(Filter(data, start, particles, rng, smooth=smooth))
    posterior, states, reports = _run_filters(filters, data)

    winner = int(np.argmax(posterior))
    best = filters[winner]
    estimate = best.estimate(data, states[winner], [*reports[winner], *best.finish(states[winner])])
    estimate.fitted = {
        "targets": best.targets,
        "count_posterior": dict(zip(map(str, candidates), posterior.tolist(), strict=True)),
    }
    if spare and best is filters[-1]:
        estimate.warnings.append(f"the highest count tried, {best.targets}, is the best; raise the option spare")
    return estimate


def _run_filters(filters: list[Filter], data: binary.Observations) -> tuple[Floats, list[State], list[list[Summary]]]:
    """Run the filters side by side. Returns their posterior probabilities, last states and reports.

    One that was dropped has a probability of 0.
    """
    states = [candidate.start() for candidate in filters]
    reports: list[list[Summary]] = [[] for _ in filters]
    log_evidences = np.zeros(len(filters))
    for time, counts in zip(data.times.tolist(), data.counts, strict=True):
        scan = replace(data, times=np.array([time]), counts=counts[None])
        for index in np.flatnonzero(log_evidences > -np.inf):
            states[index], report = filters[index].step(states[index], time, scan)
            if report is not None:
                reports[index].append(report)
            log_evidences[index] = states[index].cloud.log_evidence
        log_evidences[log_evidences <= log_evidences.max() - PRUNING_MARGIN] = -np.inf
    return normalize(log_evidences), states, reports
