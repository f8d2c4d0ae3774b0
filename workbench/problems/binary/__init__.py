"""The binary problem: at each time, each sensor counts how many of the targets are approaching it.

    position += velocity * dt,    velocity += noise of standard deviation sigma_v * sqrt(dt)

A sensor takes each target's direction wrongly with probability `p_error`, and cannot tell the targets apart.
"""

from ...core.arrays import Floats
from ...core.dataset import Dataset
from ...core.problem import Problem, Simulator, picture_in
from ...core.registry import add_problem
from ...core.tables import Column, Table
from . import scores as _scores  # noqa: F401 (it registers its metrics)
from .counts import count_table
from .marks import marks
from .observations import MISSING, Model, Observations, observe
from .simulating import Simulate, simulate
from .stream import CountStream

__all__ = ["MISSING", "Model", "Observations", "count_table"]

COUNTS = Table(
    "counts",
    (Column("time", "time"), Column("sensor", "name"), Column("count", "integer", blank=True)),
    repeats="skipped",
    strays=("time",),
)
SENSORS = Table("sensors", (Column("sensor", "name"),), position=True, unordered=True)
START = Table(
    "start",
    (Column("track", "name"), Column("time", "time"), Column("vx", quantity="speed"), Column("vy", quantity="speed")),
    position=True,
    optional=True,
    unordered=True,
)


def _default_method(dataset: Dataset) -> str:
    """Without a start, the number of targets must be inferred too."""
    return "binary-smc" if "start" in dataset.tables else "binary-evidence"


def _cutoff(dataset: Dataset) -> float:
    data: Observations = dataset.observations
    return data.extent / 4


def _schedule(dataset: Dataset) -> Floats:
    data: Observations = dataset.observations
    return data.times


add_problem(
    Problem(
        name="binary",
        summary="Track several targets from sensors that count how many are approaching.",
        tables=(COUNTS, SENSORS, START),
        model=Model,
        observe=observe,
        default_method=_default_method,
        headline=("charged_rmse", "final_rmse", "coverage", "radius_score", "right_targets"),
        cutoff=_cutoff,
        draw=picture_in(__name__),
        marks=marks,
        simulator=Simulator(simulate, Simulate),
        schedule=_schedule,
        stream=CountStream,
    )
)
