"""`multi-genie`: the smoother that is told whose each detection is. It shows what association costs the others."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from workbench import Estimate, InputError, Truth, method
from workbench.arrays import Ints
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE

from .completing import completed
from .reporting import empty_estimate, estimate_of
from .trajectories.association import by_labels
from .trajectories.reporting import extended, states_of
from .trajectories.search import FIRST_ITERATIONS
from .trajectories.smoothing import Trajectories
from .trajectories.world import World


@method("multi-genie", problem="multitarget", oracle=True, needs_labels=True, label="Multi-genie")
def multi_genie(data: Observations, rng: Generator, truth: Truth) -> Estimate:
    """An oracle: the iterated smoother of the stated model, on the true labels. It is not told when targets end."""
    if truth.labels is None:
        raise InputError("it needs labels.csv")
    track = _true_tracks(data, truth.labels)
    if np.all(track == NONE):
        return empty_estimate(data)
    data, fitted, _ = completed(data)
    world = World(data, data.parts())
    tracks = extended(Trajectories(world, by_labels(world, track), FIRST_ITERATIONS), FIRST_ITERATIONS)

    states, _ = states_of(tracks)
    estimate = estimate_of(data, world.parts, states, tracks.association.track)
    estimate.fitted = fitted
    return estimate


def _true_tracks(data: Observations, labels: pd.Series) -> Ints:
    """(n,) a number for each detection's target, or `NONE`. Of a target's detections in one scan, the first counts."""
    track = pd.factorize(labels.where(labels != ""))[0][data.rows].astype(np.int64)
    is_repeat = pd.DataFrame({"track": track, "scan": data.scan}).duplicated().to_numpy()
    return np.where(is_repeat, NONE, track)
