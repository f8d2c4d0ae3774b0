"""The ranked problem: one receiver stores a few unlabelled arrival times from fixed beacons in each cycle.

    arrival = transmit + offset + distance / signal_speed + noise

The distance is the slant one where beacons or fixes have a height `z`.
A signal may be lost, clutter may take its place, and only `keep` arrivals are stored: the earliest or the strongest.
"""

from ...core.arrays import Floats
from ...core.dataset import Dataset
from ...core.problem import Problem, Simulator, picture_in
from ...core.registry import add_problem
from ...core.tables import Column, Table
from .corrections import CLUTTER, FREE
from .marks import marks
from .model import Model, StatedModel
from .observations import Observations, observe
from .simulating import Conditions, Simulate, draw_stored, simulate
from .stream import CycleStream

__all__ = ["CLUTTER", "FREE", "Conditions", "Model", "Observations", "draw_stored", "simulate"]

ARRIVALS = Table(
    "arrivals",
    (
        Column("time", "time"),
        Column("arrival", blank=True, quantity="duration"),
        Column("slot", "integer", optional=True),
    ),
    repeats="padded",
    strays=("time",),
)
BEACONS = Table(
    "beacons",
    (
        Column("beacon", "name"),
        Column("z", optional=True, quantity="length"),
        Column("transmit", optional=True, quantity="duration"),
        Column("offset", optional=True, quantity="duration"),
        Column("since", "time", optional=True),
        Column("until", "time", optional=True),
    ),
    position=True,
    unordered=True,
)
FIXES = Table(
    "fixes",
    (Column("time", "time"), Column("z", optional=True, quantity="length")),
    position=True,
    measured=True,
    repeats="skipped",
)
CORRECTIONS = Table(
    "corrections",
    (*ARRIVALS.columns, Column("label", "name", blank=True)),
    optional=True,
    measured=True,
)


def _cutoff(dataset: Dataset) -> float:
    """Five standard deviations of one range."""
    model: Model = dataset.observations.model
    return 5 * model.sigma * model.signal_speed


def _schedule(dataset: Dataset) -> Floats:
    data: Observations = dataset.observations
    return data.times


add_problem(
    Problem(
        name="ranked",
        summary="Track a receiver from a few unlabelled arrival times of fixed beacons' signals.",
        tables=(ARRIVALS, BEACONS, FIXES, CORRECTIONS),
        model=StatedModel,
        observe=observe,
        default_method="ranked-smoother",
        headline=("charged_rmse", "label_precision", "label_recall", "coverage", "radius_score"),
        cutoff=_cutoff,
        draw=picture_in(__name__),
        marks=marks,
        simulator=Simulator(simulate, Simulate, draws=("fixes",)),
        named_labels=True,
        schedule=_schedule,
        stream=CycleStream,
    )
)
