"""Three more filters as methods, with their options: `glmb`, `lmb` and `mht`."""

from typing import Annotated

from numpy.random import Generator
from pydantic import Field

from workbench import SearchRange, Stepper, stepper
from workbench.problems.multitarget import Observations

from .filtering import Lag
from .glmb import Budget, GeneralizedLabelledMultiBernoulli
from .lmb import LabelledMultiBernoulli, Merging
from .mht import MultipleHypothesisTracker
from .online import Confirm, Gate, Merge, Motion, Prune, TurnRate, with_motion
from .stepping import FilterStepper

MostHypotheses = Annotated[int, Field(ge=1, le=10_000, description="The most hypotheses of a cluster.")]


@stepper("glmb", problem="multitarget", label="δ-GLMB")
def glmb(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-4,
    hypotheses: MostHypotheses = 300,
    samples: Annotated[int, Field(ge=1, le=100_000, description="The Gibbs sweeps of a cluster in a scan.")] = 1000,
    tempering: Annotated[
        float, Field(gt=0, le=1, description="The power of the weights by which it samples."), SearchRange(0.3, 1)
    ] = 0.7,
    depth: Annotated[int, Field(ge=1, le=50, description="The scans, for each sensor, that bind a cluster.")] = 2,
    lag: Lag = 0,
) -> Stepper:
    """The generalized labelled multi-Bernoulli filter: it samples which targets exist and what each has given."""
    seed = int(rng.integers(2**63))
    budget = Budget(samples, tempering, prune)
    return FilterStepper(
        with_motion(data, motion, turn_rate),
        lambda model: GeneralizedLabelledMultiBernoulli(model, hypotheses, depth, budget, seed),
        gate,
        lag,
        if_tangled="too tangled for its hypotheses to hold most of the probability, so the best few approximated it",
    )


@stepper("lmb", problem="multitarget", label="LMB")
def lmb(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.5,
    retain: Annotated[
        float, Field(gt=0, lt=1, description="A confirmed track is reported down to this."), SearchRange(0.05, 0.95)
    ] = 0.4,
    hypotheses: MostHypotheses = 100,
    components: Annotated[int, Field(ge=1, le=1000, description="The most components of a track's mixture.")] = 10,
    merge: Merge = 4.0,
    lag: Lag = 0,
) -> Stepper:
    """The labelled multi-Bernoulli filter: each track has one existence, and a mixture of the states it may have."""
    return FilterStepper(
        with_motion(data, motion, turn_rate),
        lambda model: LabelledMultiBernoulli(model, prune, confirm, retain, hypotheses, Merging(components, merge)),
        gate,
        lag,
        if_tangled=f"too tangled for {hypotheses} hypotheses, so fewer approximated it",
    )


@stepper("mht", problem="multitarget", label="MHT")
def mht(
    data: Observations,
    rng: Generator,
    *,
    motion: Motion = None,
    turn_rate: TurnRate = 10.0,
    gate: Gate = 4.5,
    prune: Prune = 1e-4,
    confirm: Confirm = 0.4,
    depth: Annotated[int, Field(ge=1, le=50, description="The N of N-scan pruning, for each sensor.")] = 5,
    leaves: Annotated[int, Field(ge=1, le=10_000, description="The most leaves of a track's tree.")] = 30,
    lag: Lag = 0,
) -> Stepper:
    """Track-oriented multiple hypothesis tracking: it reports the compatible tracks of the greatest total score."""
    return FilterStepper(
        with_motion(data, motion, turn_rate),
        lambda model: MultipleHypothesisTracker(model, prune, confirm, leaves, depth),
        gate,
        lag,
        if_tangled="too tangled to prove its best hypothesis, so a beam search approximated it",
    )
