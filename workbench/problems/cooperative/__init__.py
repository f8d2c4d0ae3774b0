"""The cooperative problem: robots measure ranges to each other and to anchors whose positions are known."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ...core.problem import Problem, picture_in
from ...core.registry import NONNEGATIVE, add_problem, metric
from ...core.tables import Column, Table
from .marks import marks
from .observations import Model, Observations, observe
from .poses import Odometry, Starts

if TYPE_CHECKING:
    from ...files.loading import Reading
    from ...metrics.scoring import Scoring

__all__ = ["Model", "Observations", "Odometry", "Starts"]

RANGE = Column("range", sign="nonnegative")
HEIGHT = Column("z", optional=True)


@metric("iteration_error", problem="cooperative", bounds=NONNEGATIVE, ranked_by="charged_median")
def iteration_error(scoring: Scoring) -> dict[str, float] | None:
    """The median robot's error after each iteration of each step, for a method that gives the table `iterations`."""
    if scoring.truth is None or scoring.dataset is None or "iterations" not in scoring.tables:
        return None
    space = scoring.dataset.space
    table = scoring.tables["iterations"]
    table = table.assign(step=pd.factorize(table["time"], sort=True)[0])
    true = table[["track", "time"]].merge(scoring.truth, how="left")
    errors = table.assign(error=space.distance(space.positions(table), space.positions(true))).dropna()
    medians = errors.groupby(["step", "iteration"])["error"].median().reset_index()
    return {f"{step:.0f}.{n:.0f}": error for step, n, error in medians.to_numpy()}


def _drop_repeated_truth(reading: Reading) -> None:
    """A logger that is faster than the motion capture writes a pose twice."""
    if "truth" in reading.paths and (repeats := reading.table("truth", text=False).duplicated()).any():
        reading.frames["truth"] = reading.table("truth")[~repeats]
        reading.warnings.append(f"{reading.paths['truth']}: {repeats.sum()} rows repeat others exactly, and count once")


add_problem(
    Problem(
        name="cooperative",
        summary="Localize and track a network of robots from ranges among them and to anchors.",
        tables=(
            Table("ranges", (Column("time", "time"), Column("a", "name"), Column("b", "name"), RANGE)),
            Table("anchors", (Column("node", "name"), HEIGHT), position=True, unordered=True),
            Table(
                "odometry",
                (
                    Column("time", "time"),
                    Column("node", "name"),
                    Column("forward"),
                    Column("turn"),
                    *(Column(name, optional=True) for name in ("left", "sigma", "sigma_turn")),
                ),
                optional=True,
                measured=True,
            ),
            Table(
                "start",
                (Column("track", "name"), Column("time", "time"), HEIGHT, Column("heading", optional=True)),
                position=True,
                optional=True,
            ),
        ),
        model=Model,
        observe=observe,
        default_method="coop-smoother",
        headline=("charged_rmse", "median_error", "coverage", "radius_score"),
        cutoff=lambda dataset: 10 * dataset.model.sigma,
        draw=picture_in(__name__),
        marks=marks,
        read=_drop_repeated_truth,
        named_tracks=True,
        schedule=lambda dataset: dataset.observations.grid,
    )
)
