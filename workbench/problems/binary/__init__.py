"""The binary problem: at each time, each sensor counts how many of the targets are approaching it.

    position += velocity * dt,    velocity += noise of standard deviation sigma_v * sqrt(dt)

A sensor takes each target's direction wrongly with probability `p_error`, and cannot tell the targets apart.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import pandas as pd

from ...core.problem import Problem, picture_in
from ...core.registry import NONNEGATIVE, SHARE, add_problem, metric
from ...core.tables import Column, Table
from ...metrics.error import error_at
from .observations import MISSING, Model, Observations, observe

if TYPE_CHECKING:
    from ...metrics.scoring import Scoring
    from ...plots.pictures import Drawable

__all__ = ["MISSING", "Model", "Observations"]


@metric("final_rmse", problem="binary", bounds=NONNEGATIVE)
def final_rmse(scoring: Scoring) -> float | None:
    """RMSE at the truth's last instant, after the best matching at that time, charged as `charged_rmse` is."""
    frames = scoring.frames
    if frames is None:
        return None
    return error_at(scoring, frames, frames.times[frames.truth.frame[-1]]) if len(frames.truth) else math.nan


@metric("right_targets", problem="binary", better="higher", bounds=SHARE, ranked_by="charged_rmse")
def right_targets(scoring: Scoring) -> float | None:
    """1 if there are as many tracks as true targets, and otherwise 0."""
    return (
        None if scoring.truth is None else float(scoring.tracks["track"].nunique() == scoring.truth["track"].nunique())
    )


def _counts_at_sensors(run: Drawable) -> pd.DataFrame:
    counts = run.dataset.observed.dropna(subset=["count"])
    sensors = run.dataset.tables["sensors"]
    table = counts[["time", "sensor"]].assign(text=counts["count"].astype(int))
    return table.merge(sensors[["sensor", *run.dataset.space.columns]]).rename(columns={"sensor": "label"})


add_problem(
    Problem(
        name="binary",
        summary="Track several targets from sensors that count how many are approaching.",
        tables=(
            Table("counts", (Column("time", "time"), Column("sensor", "name"), Column("count", "integer", blank=True))),
            Table("sensors", (Column("sensor", "name"),), position=True, unordered=True),
            Table(
                "start",
                (Column("track", "name"), Column("time", "time"), Column("vx"), Column("vy")),
                position=True,
                optional=True,
                unordered=True,
            ),
        ),
        model=Model,
        observe=observe,
        default_method=lambda dataset: "binary-smc" if "start" in dataset.tables else "binary-evidence",
        headline=("charged_rmse", "final_rmse", "coverage", "radius_score", "right_targets"),
        cutoff=lambda dataset: dataset.observations.extent / 4,
        draw=picture_in(__name__),
        marks=_counts_at_sensors,
        schedule=lambda dataset: dataset.observations.times,
    )
)
