"""The cooperative problem: robots measure ranges to each other and to anchors whose positions are known.

    range = distance between its two nodes + noise

A robot may also measure its own moves, by odometry, and may know its pose at the start.
"""

from ...core.arrays import Floats
from ...core.dataset import Dataset
from ...core.problem import Problem, Simulator, picture_in
from ...core.registry import add_problem
from ...core.tables import Column, Table
from ...files.loading import Reading
from ...files.pyfg import is_pyfg
from . import factor_graph
from . import scores as _scores  # noqa: F401 (it registers its metrics)
from .marks import marks
from .observations import Model, Observations, observe
from .poses import Odometry, Starts
from .simulating import Simulate, simulate
from .stream import RangeStream

__all__ = ["Model", "Observations", "Odometry", "Starts"]

RANGES = Table(
    "ranges",
    (
        Column("time", "time"),
        Column("a", "name"),
        Column("b", "name"),
        Column("range", sign="nonnegative", quantity="length"),
    ),
    repeats="skipped",
    strays=("time",),
)
ANCHORS = Table(
    "anchors",
    (Column("node", "name"), Column("z", optional=True, quantity="length")),
    position=True,
    unordered=True,
)
ODOMETRY = Table(
    "odometry",
    (
        Column("time", "time"),
        Column("node", "name"),
        Column("forward", quantity="length"),
        Column("turn", quantity="radians"),
        Column("left", optional=True, quantity="length"),
        Column("sigma", optional=True, quantity="length"),
        Column("sigma_turn", optional=True, quantity="radians"),
    ),
    optional=True,
    measured=True,
    repeats="skipped",
    strays=("time",),
)
START = Table(
    "start",
    (
        Column("track", "name"),
        Column("time", "time"),
        Column("z", optional=True, quantity="length"),
        Column("heading", optional=True, quantity="radians"),
    ),
    position=True,
    optional=True,
)


def _read(reading: Reading) -> None:
    if reading.files:
        factor_graph.read(reading)
    _drop_repeated_truth(reading)


def _drop_repeated_truth(reading: Reading) -> None:
    """A logger that is faster than the motion capture writes a pose twice."""
    if "truth" not in reading.paths:
        return
    repeats = reading.table("truth", text=False).duplicated()
    if repeats.any():
        reading.frames["truth"] = reading.table("truth")[~repeats]
        reading.warnings.append(f"{reading.paths['truth']}: {repeats.sum()} rows repeat others exactly, and count once")


def _cutoff(dataset: Dataset) -> float:
    model: Model = dataset.model
    return 10 * model.sigma


def _schedule(dataset: Dataset) -> Floats:
    data: Observations = dataset.observations
    return data.grid


add_problem(
    Problem(
        name="cooperative",
        summary="Localize and track a network of robots from ranges among them and to anchors.",
        tables=(RANGES, ANCHORS, ODOMETRY, START),
        model=Model,
        observe=observe,
        default_method="coop-smoother",
        headline=("charged_rmse", "median_error", "coverage", "radius_score"),
        cutoff=_cutoff,
        draw=picture_in(__name__),
        marks=marks,
        simulator=Simulator(simulate, Simulate),
        read=_read,
        opens=is_pyfg,
        named_tracks=True,
        schedule=_schedule,
        stream=RangeStream,
    )
)
