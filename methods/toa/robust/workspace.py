"""A scene as kernels take it, with room for the one event that they are working on, the current event.

It is made of NumPy records, since Numba passes a record by its address. A tuple of as many arrays is copied at each
call, and takes several times as long to compile.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean_inline
from workbench.models.errors import Noise
from workbench.toolkit.association import NONE

from ..lookup import first_after
from . import tuned
from .events import STATE, TRIPLE, Events
from .scene import Scene

Record: TypeAlias = Any  # an element of a structured array, whose fields a kernel reads as attributes
Records: TypeAlias = Any  # such an array

RANGE_COUNT = len(tuned.HEARING_RANGES)
_NEARBY = 4  # arrivals, over which stepping is faster than bisecting

# Fields without a comment, here and in CHANNEL, are those of `Scene`.
MODEL = np.dtype(
    [
        ("noise", [(name, float) for name in Noise._fields]),
        ("event_rate", float),
        ("radius", float),
        ("gradient", float),
        ("sensor_level", float),
        ("spread", float),  # this, `low` and `high` are the `Heights`
        ("low", float),
        ("high", float),
        ("sigma", float),  # of the first phase
        ("level", float),  # the usual height of an event if that is the same everywhere, or else NaN
        ("ranges", float, RANGE_COUNT),
        ("range_log_priors", float, RANGE_COUNT),
        ("sensor_count", np.int64),
        ("min_arrivals", np.int64),
        ("straight", bool),
        ("curved", bool),  # this and the next three are the globe's `Projection`
        ("cos_lat", float),
        ("sin_lat", float),
        ("unit", float),
    ],
    align=True,
)
EVENT = np.dtype(
    [
        ("state", float, STATE),
        ("covariance", float, (STATE, STATE)),  # within a step of a fit, it holds the information matrix at first
        ("score", float),
        ("range", float),  # of hearing
        ("owner", np.int64),  # it may take only the arrivals that have this owner
        ("held", float, STATE),  # a direction along which a fit does not move it, or zeros
        ("held_covariance", float, STATE),  # the covariance times that direction
        ("held_variance", float),  # the variance along it
        ("scratch", float, STATE),
        ("range_gains", float, RANGE_COUNT),  # scratch for `scoring`
        ("seed_sites", float, (TRIPLE, 3)),  # scratch for `seeds`
    ]
)
CHANNEL = np.dtype(
    [
        ("x", float),
        ("y", float),
        ("z", float),
        ("slowness", float),
        ("delay", float),
        ("sigma", float),
        ("p_detect", float),
        ("arrival_rate", float),  # of all its arrivals; only the search sets it
        ("log_miss_within", float),  # the log probability of missing an event within its hearing range
        ("log_miss_beyond", float),  # and beyond it
        ("point", float, (1, 2)),  # this and `lifted` are its site on the globe
        ("lifted", float, (1, 4)),
        ("sensor", np.int64),
        ("phase", np.int64),
        ("start", np.int64),  # its arrivals are times[start:end]
        ("end", np.int64),
        ("cursor", np.int64),  # the last of them that was looked up
        # The rest are of the current event.
        ("pick", np.int64),  # its arrival, or NONE
        ("observed", float),  # the time of that
        ("weight", float),  # in least squares, or 0 if there is no arrival
        ("residual", float),  # that least squares is to remove
        ("likelihood_ratio", float),  # of the arrival being the event's, against its being clutter
        ("distance", float),
        ("jacobian", float, STATE),  # of the predicted time, by the state
    ]
)


class Workspace(NamedTuple):
    """The records of one scene. Kernels write to them, so each thread needs a workspace to itself."""

    model: Record
    event: Record
    channels: Records  # (c,)
    times: Floats  # this and `clutter` are the scene's
    clutter: Floats

    @staticmethod
    def of(scene: Scene) -> "Workspace":
        event = np.zeros(1, EVENT)[0]
        event["owner"] = NONE
        return Workspace(_model_record(scene), event, _channel_records(scene), scene.times, scene.clutter)


def _model_record(scene: Scene) -> Record:
    model = np.zeros(1, MODEL)[0]
    model["noise"] = scene.noise
    model["event_rate"] = scene.event_rate
    model["radius"] = scene.radius
    model["gradient"] = scene.gradient
    model["sensor_level"] = scene.sensor_level
    model["spread"] = scene.heights.spread
    model["low"] = scene.heights.low
    model["high"] = scene.heights.high
    model["sigma"] = scene.sigmas[0]
    model["level"] = _common_level(scene)
    model["ranges"] = scene.ranges
    model["range_log_priors"] = scene.range_log_priors
    model["sensor_count"] = scene.sensor_count
    model["min_arrivals"] = scene.min_arrivals
    model["straight"] = scene.straight
    if scene.globe is not None:
        for name, value in zip(("curved", "cos_lat", "sin_lat", "unit"), scene.globe.projection, strict=True):
            model[name] = value
    return model


def _common_level(scene: Scene) -> float:
    """The middle of the stated heights, or the height that all sensors share, or else NaN."""
    if scene.heights.bounded:
        return (scene.heights.low + scene.heights.high) / 2
    levels = set(scene.sites[:, 2].tolist())
    return float(levels.pop()) if len(levels) == 1 else np.nan


def _channel_records(scene: Scene) -> Records:
    channels = np.zeros(scene.channel_count, CHANNEL)
    channels["x"] = scene.sites[:, 0]
    channels["y"] = scene.sites[:, 1]
    channels["z"] = scene.sites[:, 2]
    channels["slowness"] = scene.slowness
    channels["delay"] = scene.delays
    channels["sigma"] = scene.sigmas
    channels["p_detect"] = scene.p_detect
    channels["log_miss_within"] = np.log1p(-scene.p_detect)
    channels["log_miss_beyond"] = np.log1p(-scene.p_detect * tuned.HEARD_BEYOND_RANGE)
    channels["sensor"] = scene.sensor
    channels["phase"] = scene.phase
    channels["start"] = scene.starts[scene.sensor]
    channels["end"] = scene.starts[scene.sensor + 1]
    channels["cursor"] = channels["start"]
    if scene.globe is not None:
        channels["point"][:, 0] = scene.globe.points
        channels["lifted"][:, 0] = scene.globe.lifted
    return channels


@lean_inline
def copy_state(source: Floats, target: Floats) -> None:
    """Copy one state to another, as a loop, since a lean kernel cannot assign to a slice."""
    for axis in range(STATE):
        target[axis] = source[axis]


@lean_inline
def store(event: Record, channels: Records, events: Events, row: int) -> None:
    """Write the current event into a row of the table."""
    events.scores[row] = event.score
    events.ranges[row] = event.range
    copy_state(event.state, events.states[row])
    for c in range(len(channels)):
        events.picks[row, c] = channels[c].pick


@lean_inline
def look_up(times: Floats, channel: Record, time: float) -> int:
    """The channel's first arrival at or after `time`, or its `end`. That is mostly near the last one looked up."""
    low = channel.cursor - _NEARBY
    high = channel.cursor + _NEARBY
    if low <= channel.start or times[low] >= time:
        low = channel.start
    if high >= channel.end or times[high] < time:
        high = channel.end

    if high - low > 2 * _NEARBY:
        channel.cursor = first_after(times, low, high, time)
    while channel.cursor > low and times[channel.cursor - 1] >= time:
        channel.cursor -= 1
    while channel.cursor < high and times[channel.cursor] < time:
        channel.cursor += 1
    return int(channel.cursor)
