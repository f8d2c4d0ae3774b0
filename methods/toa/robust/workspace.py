"""A scene as kernels take it, with room for the one event that they have in hand.

It is made of records, since a record is passed by its address. A tuple of as many arrays is copied at each call, and
takes several times as long to compile.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean_inline
from workbench.toolkit.association import NONE

from ..recording import first_after
from . import tuned
from .events import STATE, Events
from .scene import Scene

Record: TypeAlias = Any  # an element of a structured array, whose fields a kernel reads as attributes
Records: TypeAlias = Any  # such an array
RINGS = len(tuned.RANGES)

MODEL = np.dtype(
    [
        *[(name, float) for name in ("late", "rate", "radius", "spread", "low", "high")],  # as in `Scene`
        ("sigma", float),  # of the first phase
        ("level", float),  # the usual height if it is the same everywhere, or else NaN
        ("ranges", float, RINGS),
        ("range_priors", float, RINGS),
        ("sensors", np.int64),
        ("fewest", np.int64),
        ("straight", bool),
        *[("curved", bool), ("cos_lat", float), ("sin_lat", float), ("unit", float)],  # the globe's projection
    ],
    align=True,
)
EVENT = np.dtype(
    [
        ("state", float, STATE),
        ("covariance", float, (STATE, STATE)),
        ("score", float),
        ("range", float),  # of hearing
        ("owner", np.int64),  # it may take only the arrivals that have this owner
        ("held", float, STATE),  # a direction along which `settle` does not move, or zeros
        ("cross", float, STATE),  # the covariance times that
        ("held_variance", float),  # the variance along it
        ("vector", float, STATE),  # this and the next two are scratch
        ("gains", float, RINGS),
        ("corners", float, (tuned.SEED, 3)),
    ]
)
CHANNEL = np.dtype(
    [
        *[(name, float) for name in ("x", "y", "z", "slowness", "delay", "sigma", "p_detect")],
        ("rate", float),  # of all its arrivals; only the search sets it
        ("missed", float, 2),  # the log of the chance to miss an event within its hearing range, and one beyond
        *[("point", float, (1, 2)), ("lifted", float, (1, 4))],  # its site on the globe
        *[(name, np.int64) for name in ("sensor", "phase", "start", "end")],  # its arrivals are times[start:end]
        ("cursor", np.int64),  # the last of them that was looked up
        # The rest are of the event in hand.
        ("pick", np.int64),  # its arrival, or NONE
        ("observed", float),  # the time of that
        ("weight", float),  # in a fit, or 0 if there is none
        ("error", float),  # its time less the predicted one
        ("odds", float),  # against clutter
        ("distance", float),
        ("slopes", float, STATE),  # of the predicted time, by the state
    ]
)


class Workspace(NamedTuple):
    """Each thread needs its own."""

    model: Record
    event: Record
    channels: Records  # (c,)
    times: Floats  # this and `clutter` are the scene's
    clutter: Floats

    @staticmethod
    def of(scene: Scene) -> "Workspace":
        heights = scene.heights
        globe = scene.globe
        ground = set(scene.sites[:, 2].tolist())
        level = ground.pop() if len(ground) == 1 else np.nan
        model = (
            scene.late,
            scene.rate,
            scene.radius,
            *heights,
            scene.sigmas[0],
            (heights.low + heights.high) / 2 if heights.high < np.inf else level,
            scene.ranges,
            scene.range_priors,
            len(scene.starts) - 1,
            scene.fewest,
            scene.straight,
            *(globe.projection if globe else (False, 0, 0, 0)),
        )
        event = np.zeros(1, EVENT)[0]
        own = np.zeros(len(scene.sites), CHANNEL)
        event["owner"] = NONE
        own["x"], own["y"], own["z"] = scene.sites.T
        own["slowness"], own["delay"], own["sigma"] = scene.slowness, scene.delays, scene.sigmas
        own["p_detect"], own["missed"] = scene.p_detect, np.log1p(scene.p_detect[:, None] * (-1, -tuned.HEARD_BEYOND))
        if globe:
            own["point"][:, 0], own["lifted"][:, 0] = globe.points, globe.lifted
        own["sensor"], own["phase"], own["end"] = scene.sensor, scene.phase, scene.starts[1:][scene.sensor]
        own["start"] = own["cursor"] = scene.starts[scene.sensor]
        return Workspace(np.array([model], MODEL)[0], event, own, scene.times, scene.clutter)


@lean_inline
def load(event: Record, states: Floats, e: int) -> None:
    for i in range(STATE):
        event.state[i] = states[e, i]


@lean_inline
def store(event: Record, channels: Records, events: Events, e: int) -> None:
    events.scores[e], events.ranges[e] = event.score, event.range
    for i in range(STATE):
        events.states[e, i] = event.state[i]
    for c in range(len(channels)):
        events.picks[e, c] = channels[c].pick


@lean_inline
def look_up(times: Floats, channel: Record, time: float) -> int:
    """The channel's first arrival at or after `time`, or its `end`. That is mostly near the last one looked up."""
    low = channel.cursor - tuned.NEARBY
    high = channel.cursor + tuned.NEARBY
    if low <= channel.start or times[low] >= time:
        low = channel.start
    if high >= channel.end or times[high] < time:
        high = channel.end
    if high - low > 2 * tuned.NEARBY:
        channel.cursor = first_after(times, low, high, time)
    while channel.cursor > low and times[channel.cursor - 1] >= time:
        channel.cursor -= 1
    while channel.cursor < high and times[channel.cursor] < time:
        channel.cursor += 1
    return int(channel.cursor)
