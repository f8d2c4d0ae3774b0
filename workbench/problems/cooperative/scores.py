"""Metrics of the cooperative problem."""

import numpy as np
import pandas as pd

from ...core.registry import NONNEGATIVE, metric
from ...metrics.scoring import Scoring


@metric(
    "iteration_error", problem="cooperative", bounds=NONNEGATIVE, ranked_by="charged_median", label="Error at iteration"
)
def iteration_error(scoring: Scoring) -> dict[str, float] | None:
    """The median robot's error after each iteration of each step, for a method that gives the table `iterations`."""
    if scoring.truth is None or scoring.dataset is None or "iterations" not in scoring.tables:
        return None
    space = scoring.space
    estimates = scoring.tables["iterations"]
    truth = estimates[["track", "time"]].merge(scoring.truth, how="left")
    steps, _ = pd.factorize(estimates["time"], sort=True)
    errors = space.distance(space.positions(estimates), space.positions(truth))

    table = estimates.assign(step=steps, error=errors)[np.isfinite(errors)].dropna()
    medians = table.groupby(["step", "iteration"])["error"].median().reset_index()
    return {f"{step:.0f}.{iteration:.0f}": error for step, iteration, error in medians.to_numpy()}
