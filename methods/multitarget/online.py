"""The five online filters as methods: their options, and the estimate that a run of one makes."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE

from .bernoulli import MultiBernoulli
from .completing import completed
from .diagnosis import filter_warnings
from .filtering import Filter, Model, Tracks, run
from .gm_phd import ProbabilityHypothesisDensity
from .gnn import GlobalNearestNeighbour
from .linked import without_other_sensors
from .pmbm import PoissonMultiBernoulliMixture
from .reporting import States, empty_estimate, estimate_of

Motion = Annotated[
    str | None,
    Field(description="In place of the model's: a registered motion, or turns for a mix of straight, left and right."),
]
TurnRate = Annotated[
    float, Field(gt=0, description="Of the modes of turns, in degrees in the usual time between scans.")
]
Gate = Annotated[float, Field(gt=0, description="The radius of a track's gate, in standard deviations.")]
Prune = Annotated[float, Field(gt=0, lt=1, description="A track that is less probable than this is dropped.")]
Confirm = Annotated[float, Field(gt=0, lt=1, description="The probability from which a track is reported.")]


@method("pmbm", problem="multitarget", online=True)
def pmbm(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.4,
    hypotheses: Annotated[int, Field(ge=1, le=10_000, description="The most global hypotheses of a cluster.")] = 100,
    depth: Annotated[int, Field(ge=1, le=50, description="Leaves that agree on this many scans are merged.")] = 4,
) -> Estimate:
    """The Poisson multi-Bernoulli mixture: it keeps the best ways to explain the scans, and reports the likeliest."""
    return track(
        with_motion(data, motion, turn_rate),
        lambda model: PoissonMultiBernoulliMixture(model, prune, confirm, hypotheses, depth),
        gate,
        if_tangled=f"too tangled for {hypotheses} hypotheses, so fewer approximated it",
    )


@method("jpda", problem="multitarget", online=True)
def jpda(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.4,
    largest: Annotated[int, Field(ge=0, le=20, description="The most tracks, or detections, of an exact sum.")] = 10,
) -> Estimate:
    """Joint probabilistic data association, with existence probabilities: an exact sum in each cluster."""
    return track(
        with_motion(data, motion, turn_rate),
        lambda model: MultiBernoulli(model, prune, confirm, largest),
        gate,
        if_tangled="too tangled for an exact sum, so belief propagation approximated it",
    )


@method("bp-tracker", problem="multitarget", online=True)
def bp_tracker(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.4,
) -> Estimate:
    """Williams and Lau's tracker: marginals by belief propagation, at a cost in proportion to the gated pairs."""
    # On a cluster of one track or one detection the messages are exact, so its sum is taken at once.
    return track(with_motion(data, motion, turn_rate), lambda model: MultiBernoulli(model, prune, confirm, 1), gate)


@method("gm-phd", problem="multitarget", online=True)
def gm_phd(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-5,
    merge: Annotated[float, Field(ge=0, description="The squared distance within which components merge.")] = 4.0,
    extract: Annotated[float, Field(gt=0, description="The weight from which a component is reported.")] = 0.5,
) -> Estimate:
    """The GM-PHD filter: it associates nothing, and reports the peaks of the targets' density."""
    return track(
        with_motion(data, motion, turn_rate),
        lambda model: ProbabilityHypothesisDensity(model, prune, merge, extract),
        gate,
    )


@method("gnn", problem="multitarget", online=True)
def gnn(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.0,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.4,
) -> Estimate:
    """Global nearest neighbour: each scan's one best assignment is taken as true."""
    return track(
        with_motion(data, motion, turn_rate), lambda model: GlobalNearestNeighbour(model, prune, confirm), gate
    )


def with_motion(data: Observations, motion: str | None, turn_rate: float) -> Observations:
    """The observations under a method's options `motion` and `turn_rate`."""
    if motion is None:
        return data
    choice: Any = motion
    if motion.casefold() == "constant-velocity":
        choice = motion.casefold()
    elif motion.casefold() == "turns":
        turns = [{"name": "steady-turn", "turn_rate": sign * turn_rate / data.step} for sign in (-1, 1)]
        choice = ["constant-velocity", *turns]
    return data.with_values({"motion": choice})


def track(data: Observations, make_filter: Callable[[Model], Filter], gate: float, if_tangled: str = "") -> Estimate:
    """Run a filter on a record. Values that are not stated come from the smoother's fit.

    Args:
        data: The record.
        make_filter: Makes it from its model.
        gate: For that model.
        if_tangled: The end of a warning, for scans whose association was approximated.
    """
    if not len(data.points):
        return empty_estimate(data)
    whole, fitted, misleading = completed(data)
    used = np.flatnonzero(~np.isin(whole.sensor, misleading))
    data = without_other_sensors(whole, used)
    parts = data.parts()
    reports: dict[float | None, Tracks] = {}  # of several scans at one time, the last counts
    labels = np.full(len(data.points), NONE)
    for belief, reported in run(make_filter(Model.of(data, parts, gate)), data):
        reports[belief.time] = reported
        labels[reported.last] = reported.name

    rows = Tracks.joined(list(reports.values()))
    times = np.repeat(np.array(list(reports), np.float64), [len(tracks.name) for tracks in reports.values()])
    states = States(rows.name, times, *rows.moments(), existence=np.minimum(rows.weight, 1))
    all_labels = np.full(len(whole.points), NONE)
    all_labels[used] = labels
    estimate = estimate_of(
        whole, parts, states, all_labels, sizes=None if data.sizes is None else data.sizes[rows.last]
    )
    estimate.fitted = fitted
    if if_tangled and belief.approximated:
        estimate.warnings.append(
            f"in {belief.approximated} of {len(data.scans.times)} scans a cluster was {if_tangled}"
        )
    estimate.warnings += filter_warnings(data, parts, states, rows.last, labels)
    if misleading:
        names = ", ".join(data.sensors.names[sensor] for sensor in misleading)
        estimate.warnings.append(f"{names}: not used, since a filter would take errors that last for independent ones")
    if fitted:
        estimate.warnings.append(
            f"{', '.join(fitted)}: not given, and so fitted to the whole record; to be strictly online, give them "
            "under [model]"
        )
    return estimate
