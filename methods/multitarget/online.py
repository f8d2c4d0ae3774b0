"""The five classic filters as methods, with their options."""

from typing import Annotated, Any

from numpy.random import Generator
from pydantic import Field

from workbench import SearchRange, Stepper, stepper
from workbench.problems.multitarget import Observations

from .bernoulli import MultiBernoulli
from .filtering import Lag
from .gm_phd import ProbabilityHypothesisDensity
from .gnn import GlobalNearestNeighbour
from .pmbm import PoissonMultiBernoulliMixture
from .stepping import FilterStepper

Motion = Annotated[
    str | None,
    Field(description="In place of the model's: a registered motion, or turns for a mix of straight, left and right."),
]
TurnRate = Annotated[
    float, Field(gt=0, description="Of the modes of turns, in degrees in the usual time between scans.")
]
Gate = Annotated[
    float, Field(gt=0, description="The radius of a track's gate, in standard deviations."), SearchRange(2.5, 7)
]
Prune = Annotated[
    float,
    Field(gt=0, lt=1, description="A track that is less probable than this is dropped."),
    SearchRange(1e-6, 0.01, log=True),
]
Confirm = Annotated[
    float, Field(gt=0, lt=1, description="The probability from which a track is reported."), SearchRange(0.05, 0.999)
]
Merge = Annotated[
    float, Field(ge=0, description="The squared distance within which components merge."), SearchRange(1, 16, log=True)
]
Hypotheses = Annotated[int, Field(ge=1, le=10_000, description="The most global hypotheses of a cluster.")]
Depth = Annotated[int, Field(ge=1, le=50, description="Leaves that agree on this many scans are merged.")]


@stepper("pmbm", problem="multitarget", label="PMBM")
def pmbm(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.4,
    hypotheses: Hypotheses = 100,
    depth: Depth = 4,
    lag: Lag = 0,
) -> Stepper:
    """The Poisson multi-Bernoulli mixture: it keeps the best ways to explain the scans, and reports the likeliest."""
    return FilterStepper(
        with_motion(data, motion, turn_rate),
        lambda model: PoissonMultiBernoulliMixture(model, prune, confirm, hypotheses, depth),
        gate,
        lag,
        if_tangled=f"too tangled for {hypotheses} hypotheses, so fewer approximated it",
    )


@stepper("jpda", problem="multitarget", label="JPDA")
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
    lag: Lag = 0,
) -> Stepper:
    """Joint probabilistic data association, with existence probabilities: an exact sum in each cluster."""
    return FilterStepper(
        with_motion(data, motion, turn_rate),
        lambda model: MultiBernoulli(model, prune, confirm, largest),
        gate,
        lag,
        if_tangled="too tangled for an exact sum, so belief propagation approximated it",
    )


@stepper("bp-tracker", problem="multitarget", label="BP tracker")
def bp_tracker(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.4,
    lag: Lag = 0,
) -> Stepper:
    """Williams and Lau's tracker: marginals by belief propagation, at a cost in proportion to the gated pairs."""
    # On a cluster of one track or one detection the messages are exact, so its sum is taken at once.
    return FilterStepper(
        with_motion(data, motion, turn_rate), lambda model: MultiBernoulli(model, prune, confirm, 1), gate, lag
    )


@stepper("gm-phd", problem="multitarget", label="GM-PHD")
def gm_phd(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-5,
    merge: Merge = 4.0,
    extract: Annotated[
        float, Field(gt=0, description="The weight from which a component is reported."), SearchRange(0.1, 0.95)
    ] = 0.5,
    lag: Lag = 0,
) -> Stepper:
    """The GM-PHD filter: it associates nothing, and reports the peaks of the targets' density."""
    return FilterStepper(
        with_motion(data, motion, turn_rate),
        lambda model: ProbabilityHypothesisDensity(model, prune, merge, extract),
        gate,
        lag,
    )


@stepper("gnn", problem="multitarget", label="GNN")
def gnn(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.0,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.4,
    lag: Lag = 0,
) -> Stepper:
    """Global nearest neighbour: each scan's one best assignment is taken as true."""
    return FilterStepper(
        with_motion(data, motion, turn_rate), lambda model: GlobalNearestNeighbour(model, prune, confirm), gate, lag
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
