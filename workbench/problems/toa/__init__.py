"""The toa problem: sensors record unlabelled arrival times of an unknown number of events.

    arrival = event's time + distance / signal_speed + noise

A sensor may miss an event, and may record outliers that belong to none. An event may send several phases, each at its
own speed, and may carry a tag. The sensors share one clock, unless the model says otherwise.
"""

from ...core.clock import REMAINDER
from ...core.problem import Problem, Simulator, picture_in
from ...core.registry import add_problem
from ...core.tables import Column, Table
from .bound import distance_cutoff, time_cutoff
from .differences import arrivals_from_differences
from .marks import marks
from .observations import Model, Observations, observe
from .reading import read
from .simulating import Simulate, simulate

__all__ = ["Model", "Observations", "arrivals_from_differences"]

ARRIVALS = Table(
    "arrivals",
    (
        Column("sensor", "name"),
        Column("time", "time"),
        Column("phase", "name", optional=True),
        Column("tag", "name", optional=True),
        Column(REMAINDER, optional=True, quantity="duration"),
    ),
    strays=("time",),
)
SENSORS = Table(
    "sensors",
    (Column("sensor", "name"), Column("z", optional=True, quantity="length")),
    position=True,
    unordered=True,
)
SYNC_TAGS = Table(
    "sync_tags",
    (Column("tag", "name"), Column("sensor", "name")),
    optional=True,
)

add_problem(
    Problem(
        name="toa",
        summary="Find when and where events happened, from their unlabelled arrival times at sensors.",
        tables=(ARRIVALS, SENSORS, SYNC_TAGS),
        model=Model,
        observe=observe,
        default_method="toa-robust",
        headline=("ospa", "right_count", "location_error", "event_precision", "event_recall"),
        cutoff=distance_cutoff,
        time_cutoff=time_cutoff,
        draw=picture_in(__name__),
        marks=marks,
        read=read,
        simulator=Simulator(simulate, Simulate),
    )
)
