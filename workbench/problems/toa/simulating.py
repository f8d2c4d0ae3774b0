"""Observing any truth by sensors that record arrival times.

    arrival = event's time + distance / speed + noise + the error of the sensor's clock

Each sensor hears each phase of each event unless it misses it, and adds outliers that are uniform in time. While they
are drawn, arrivals are a table of `sensor, time, event` and perhaps `phase` and `tag`, which all hold numbers.

A fault that is None draws no random numbers. One that is 0 does, so that the points of a sweep share theirs.
"""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from ...core.arrays import Floats
from ...core.clock import REMAINDER, remainders, seconds
from ...core.errors import InputError, check_limit
from ...core.space import Space
from ...core.world import Drawn, SimulateValues, World
from .emissions import events_of, sensor_heights
from .observations import NEGLIGIBLE_ROUNDING

MOST_ARRIVALS = 2e7
NO_EVENT = -1

Positive = Annotated[float | None, Field(gt=0)]
Size = Annotated[float | None, Field(ge=0)]
Chance = Annotated[float | None, Field(ge=0, le=1)]


class Simulate(SimulateValues):
    """The values of `[simulate]`."""

    step: Positive = Field(None, description="The time between a track's events; by default each row is one.")
    sync_step: Positive = Field(None, description="The mean time between the pings of a sync tag that the truth lacks.")
    span: tuple[float, float] | None = Field(None, description="Two times between which the sensors record, at least.")
    reach: Positive = Field(None, description="The distance beyond which nothing is heard.")
    echoes: Chance = Field(None, description="The chance that an arrival has an echo.")
    echo_delay: float = Field(0.5, gt=0, description="The longest time by which an echo is late.")
    pickers: int = Field(1, ge=1, le=10, description="How many mark each arrival, each with an error.")
    delay: Size = Field(None, description="A sensor's largest delay of the first phase; of the second, twice that.")
    mislabelled: Chance = Field(None, description="The share of picks that are taken for the next phase.")
    offset: Size = Field(None, description="The largest offset of a clock from the time keeper's.")
    drift: Size = Field(None, lt=0.1, description="The largest drift of a clock, in seconds a second.")
    wander: Size = Field(None, description="The largest amplitude of a sine by which a clock strays from its line.")
    wander_time: Positive = Field(None, description="Half the period of that sine; by default the recording's length.")


class _Span(NamedTuple):
    """When the sensors record."""

    start: float
    end: float


def simulate(world: World, rng: Generator) -> Drawn:
    """The arrivals of the truth's events, in order of time."""
    world.need_rows("sensors")
    for key in ("p_miss", "outlier_rate"):
        if getattr(world.model, key) is None:
            world.warn("model", f"{key} is not set, so the arrivals are drawn with {key} = 0")

    events = events_of(world, rng)
    origin = _origin(world, events)
    event_times = seconds(events["time"]) - origin + remainders(events)
    arrivals = _direct_arrivals(rng, world, event_times, _distances(world, events))
    tag_names = None
    if "tag" in events:
        tag, tag_names = pd.factorize(events["tag"])
        arrivals["tag"] = tag[arrivals["event"]]

    arrivals = _with_echoes(rng, world, arrivals)
    span = _span(world, origin, event_times, arrivals)
    arrivals = _with_outliers(rng, world, arrivals, span, 0 if tag_names is None else len(tag_names))
    arrivals["time"] = _clock_readings(rng, world, arrivals, span)
    arrivals = arrivals.sort_values("time", ignore_index=True)

    labels = pd.DataFrame({"sensor": world.tables["sensors"]["sensor"].to_numpy()[arrivals["sensor"]]})
    labels = labels.assign(**_time_columns(world, origin, arrivals["time"].to_numpy()))
    labels["label"] = np.append(events["track"].astype(str), "")[arrivals["event"]]  # NO_EVENT takes the last
    if "phase" in arrivals:
        labels["phase"] = np.array(list(world.model.phase_speeds))[arrivals["phase"]]
    if tag_names is not None:
        labels["tag"] = tag_names[arrivals["tag"]]
    return Drawn(world.tables | {"arrivals": labels.drop(columns="label")}, events, labels)


def _origin(world: World, events: pd.DataFrame) -> float:
    """A whole time to count from. It is 0, unless floats of the times' size are too coarse for the noise."""
    times = seconds(events["time"])
    is_coarse = np.spacing(np.abs(times).max(initial=0)) > NEGLIGIBLE_ROUNDING * world.model.sigma
    return float(np.floor(times.min())) if len(times) and (is_coarse or world.clock.dated) else 0.0


def _time_columns(world: World, origin: float, elapsed: Floats) -> dict[str, pd.Series | Floats]:
    """The arrivals' times in the dataset's terms, with all their digits."""
    if world.clock.dated:
        return {"time": world.clock.column(np.full(len(elapsed), origin), elapsed)}
    times = origin + elapsed
    return {"time": times, REMAINDER: elapsed - (times - origin)} if origin else {"time": times}


def _distances(world: World, events: pd.DataFrame) -> Floats:
    """(e, s) along the surface if there are no heights, and otherwise along straight lines."""
    sensors = world.tables["sensors"]
    copies = world.simulate.pickers * len(world.model.phase_speeds or [""])
    check_limit(f"{world.name}: events times sensors", len(events) * len(sensors) * copies, MOST_ARRIVALS)
    places = world.space.positions(events)
    sites = world.space.positions(sensors)
    heights = sensor_heights(world)
    if heights is None:
        return world.space.distance(places[:, None], sites)

    places = _in_three_dimensions(world.space, places, events["z"].to_numpy(np.float64))
    sites = _in_three_dimensions(world.space, sites, heights)
    return np.asarray(np.linalg.norm(places[:, None] - sites, axis=-1))


def _in_three_dimensions(space: Space, positions: Floats, heights: Floats) -> Floats:
    """Cartesian coordinates (n, 3). On the globe, a height is along the ellipsoid's normal."""
    if not space.geographic:
        return np.column_stack([positions, heights])
    lat, lon = np.radians(positions).T
    up = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return np.asarray(space.cartesian(positions) + heights[:, None] * up)


def _direct_arrivals(rng: Generator, world: World, event_times: Floats, distances: Floats) -> pd.DataFrame:
    """What each picker marks of each phase."""
    speeds = world.model.phase_speeds or {"": world.model.signal_speed}
    parts = []
    for _ in range(world.simulate.pickers):
        for phase, speed in enumerate(speeds.values()):
            picks = _picks(rng, world, event_times, distances, speed)
            if world.simulate.delay is not None:
                delays = rng.uniform(0, world.simulate.delay * (1 + phase), distances.shape[1])
                picks["time"] += delays[picks["sensor"]]
            if world.model.phase_speeds:
                picks["phase"] = phase
                if world.simulate.mislabelled is not None:
                    is_mislabelled = rng.random(len(picks)) < world.simulate.mislabelled
                    picks["phase"] = (phase + is_mislabelled) % len(speeds)
            parts.append(picks)
    return pd.concat(parts, ignore_index=True)


def _picks(rng: Generator, world: World, event_times: Floats, distances: Floats, speed: float) -> pd.DataFrame:
    """The arrivals of one phase. A slower one is less sharp: `sigma` is that at `signal_speed`."""
    model = world.model
    is_heard = rng.random(distances.shape) >= (model.p_miss or 0)
    is_heard &= distances <= (world.simulate.reach or np.inf)
    event, sensor = np.nonzero(is_heard)
    sigma = model.sigma if speed == model.signal_speed else model.sigma * model.signal_speed / speed
    times = rng.normal(event_times[event] + distances[event, sensor] / speed, sigma)
    return pd.DataFrame({"sensor": sensor, "time": times, "event": event})


def _with_echoes(rng: Generator, world: World, arrivals: pd.DataFrame) -> pd.DataFrame:
    """An echo has its arrival's tag and phase, but counts as belonging to no event."""
    if world.simulate.echoes is None:
        return arrivals
    has_echo = rng.random(len(arrivals)) < world.simulate.echoes
    delays = rng.uniform(0, world.simulate.echo_delay, len(arrivals))
    echoes = arrivals.assign(time=arrivals["time"] + delays, event=NO_EVENT)
    return pd.concat([arrivals, echoes[has_echo]], ignore_index=True)


def _span(world: World, origin: float, event_times: Floats, arrivals: pd.DataFrame) -> _Span:
    """It covers the events, their arrivals, and the value `span` or else the arrivals of the recording."""
    covered = [event_times, arrivals["time"].to_numpy()]
    if world.simulate.span is not None:
        if world.clock.dated:
            raise InputError(f"{world.where('model')}: span takes numbers, but the times are dates")
        start, end = np.subtract(world.simulate.span, origin)
        return _Span(event_times.min(initial=start), np.concatenate(covered).max(initial=end))

    if "arrivals" in world.tables:
        covered.append(seconds(world.tables["arrivals"]["time"]) - origin)
    times = np.concatenate(covered)
    return _Span(times.min(), times.max()) if len(times) else _Span(0, 0)


def _with_outliers(rng: Generator, world: World, arrivals: pd.DataFrame, span: _Span, tag_count: int) -> pd.DataFrame:
    """A Poisson number of false arrivals, each at any sensor, and with any phase and tag."""
    sensor_count = len(world.tables["sensors"])
    expected_count = (world.model.outlier_rate or 0) * (span.end - span.start) * sensor_count
    check_limit(f"{world.where('model')}: the outliers", expected_count, MOST_ARRIVALS)
    count = rng.poisson(expected_count)

    outliers = {"sensor": rng.integers(sensor_count, size=count), "event": np.full(count, NO_EVENT)}
    if "phase" in arrivals:
        outliers["phase"] = rng.integers(len(world.model.phase_speeds), size=count)
    if "tag" in arrivals:
        outliers["tag"] = rng.integers(max(tag_count, 1), size=count)
    times = rng.uniform(span.start, span.end, count)
    return pd.concat([arrivals, pd.DataFrame(outliers).assign(time=times)], ignore_index=True)


def _clock_readings(rng: Generator, world: World, arrivals: pd.DataFrame, span: _Span) -> Floats:
    """The arrivals' times on their sensors' clocks. The time keeper, or else the first sensor, has the true time."""
    values = world.simulate
    times = arrivals["time"].to_numpy(np.float64)
    bounds = (values.offset, values.drift, values.wander)
    if all(bound is None for bound in bounds):
        return times

    names = world.tables["sensors"]["sensor"]
    parameters = rng.uniform(-1, 1, (len(names), 4)) * [*(bound or 0 for bound in bounds), np.pi]
    parameters[np.argmax(names == world.model.time_keeper)] = 0
    offsets, drifts, amplitudes, first_phases = parameters[arrivals["sensor"]].T
    elapsed = times - span.start
    half_period = values.wander_time or (span.end - span.start) or 1.0
    wandering = amplitudes * np.sin(first_phases + np.pi * elapsed / half_period)
    return np.asarray(times + offsets + drifts * elapsed + wandering)
