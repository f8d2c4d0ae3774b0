"""`multi-filter` as a method, with its options."""

from numpy.random import Generator

from workbench import Stepper, stepper
from workbench.problems.multitarget import Observations

from ..filtering import Lag
from ..online import Confirm, Depth, Gate, Hypotheses, Motion, Prune, TurnRate, with_motion
from ..pmbm import PoissonMultiBernoulliMixture
from .stepping import AdaptiveStepper


@stepper("multi-filter", problem="multitarget", label="Multi-filter")
def multi_filter(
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
    """Ours, online: a PMBM filter that learns noise, clutter, detection, births and manoeuvres as it goes."""
    online = AdaptiveStepper(
        with_motion(data, motion, turn_rate),
        lambda model: PoissonMultiBernoulliMixture(model, prune, confirm, hypotheses, depth),
        gate,
        lag,
    )
    if "step" in data.hindsight and (motion or "").casefold() == "turns":  # `turn_rate` is for the record's step
        online.hindsight = [*online.hindsight, "step"]
    return online
