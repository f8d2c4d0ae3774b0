"""Scenarios of the toa problem as it is met in the field: heights, phases, clocks, tags, far sources and faults."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, InputError, check_limit, scenario
from workbench.arrays import Floats, Ints
from workbench.toolkit import kalman

from .toa import RADIUS, SOUND_SPEED, Events, OutlierRate, PMiss, Sensors, Sigma, in_disc, in_scaled_hull

GAP = 20.0  # seconds between events on average, where a scenario does not say
PHASE_SPEEDS, NETWORK, DEEPEST = {"P": 6000.0, "S": 3430.0}, 50e3, 15e3  # of a regional seismic network
WATER_SPEED, BAY = 1500.0, 200.0  # and the radius of an array of hydrophones
PING_GAPS, SYNC_GAPS, TAG_MEMORY = (20, 40), (90, 150), 300.0  # seconds; tags wait at random, so as seldom to collide


@scenario("toa-heights", problem="toa")
def heights(
    rng: Generator,
    *,
    sensors: Sensors = 10,
    events: Events = 30,
    sigma: Sigma = 0.002,
    p_miss: PMiss = 0.05,
    outlier_rate: OutlierRate = 0.01,
    relief: Annotated[float, Field(ge=0, description="The sensors are from 0 to this high.")] = 10.0,
    ceiling: Annotated[float, Field(ge=0, description="The events are from 0 to this high.")] = 600.0,
    bounded: Annotated[bool, Field(description="Whether the model states those heights.")] = True,
) -> Dataset:
    """Events in the air, over sensors that lie nearly in a plane."""
    sites = in_disc(rng, sensors, RADIUS)
    places = np.column_stack([in_scaled_hull(rng, sites, events, 0, 0.9), rng.uniform(0, ceiling, events)])
    sites = np.column_stack([sites, rng.uniform(0, relief, sensors)])
    times = _times(rng, events)
    arrivals = _with_outliers(rng, _heard(rng, sites, places, times, SOUND_SPEED, sigma, p_miss), sensors, outlier_rate)
    model = {"signal_speed": SOUND_SPEED, "sigma": sigma} | ({"heights": [0, ceiling]} if bounded else {})
    return _dataset(arrivals, sites, places, times, model)


@scenario("toa-phases", problem="toa")
def phases(
    rng: Generator,
    *,
    sensors: Sensors = 14,
    events: Events = 60,
    sigma: Sigma = 0.1,
    p_miss: PMiss = 0.25,
    outlier_rate: OutlierRate = 0.01,
    delay: Annotated[float, Field(ge=0, description="The largest delay of a P pick; an S pick's is twice it.")] = 0.6,
    mislabelled: Annotated[float, Field(ge=0, le=1, description="The share of picks with the wrong phase.")] = 0.1,
) -> Dataset:
    """Earthquakes, whose P and S picks have a delay at each station and may have the wrong label."""
    sites = in_disc(rng, sensors, NETWORK)
    places = np.column_stack([in_scaled_hull(rng, sites, events, 0, 0.8), rng.uniform(-DEEPEST, 0, events)])
    sites = np.column_stack([sites, rng.uniform(0, 500, sensors)])
    times = _times(rng, events)
    parts = []
    for number, speed in enumerate(PHASE_SPEEDS.values()):
        own = _heard(rng, sites, places, times, speed, sigma * PHASE_SPEEDS["P"] / speed, p_miss)
        own["time"] += rng.uniform(0, delay * (1 + number), sensors)[own["sensor"]]
        parts.append(own.assign(phase=number ^ (rng.random(len(own)) < mislabelled)))
    arrivals = _with_outliers(rng, pd.concat(parts), sensors, outlier_rate, phase=2)
    arrivals["phase"] = np.array([*PHASE_SPEEDS])[arrivals["phase"]]
    model = {"signal_speed": PHASE_SPEEDS["P"], "sigma": sigma, "phase_speeds": PHASE_SPEEDS, "heights": [-DEEPEST, 0]}
    return _dataset(arrivals, sites, places, times, model)


@scenario("toa-clocks", problem="toa")
def clocks(
    rng: Generator,
    *,
    sensors: Sensors = 10,
    events: Events = 150,
    sigma: Sigma = 0.001,
    p_miss: PMiss = 0.1,
    outlier_rate: OutlierRate = 0.001,
    sync_tags: Annotated[int, Field(ge=0, description="Tags that are fixed at sensors. With 0, none has a tag.")] = 2,
    offset: Annotated[float, Field(ge=0, description="The largest offset of a clock, in seconds.")] = 120.0,
    drift: Annotated[float, Field(ge=0, lt=0.1, description="The largest drift, in seconds a second.")] = 2e-5,
    wander: Annotated[float, Field(ge=0, description="How far a clock strays from its line, in seconds.")] = 0.003,
) -> Dataset:
    """Pings among hydrophones that each have their own clock. The first keeps the true time."""
    if sync_tags > sensors:
        raise InputError(f"{sync_tags} sync tags need as many sensors, and there are {sensors}")
    sites = in_disc(rng, sensors, BAY)
    span = events * GAP
    check_limit("the sync tags' pings", sync_tags * span / SYNC_GAPS[0], 2e7)
    fixed = [_pings(rng, SYNC_GAPS, span) for _ in range(sync_tags)]
    tag = np.repeat(np.arange(sync_tags + 1), [*map(len, fixed), events])
    places = np.concatenate([sites[tag[tag < sync_tags]], in_scaled_hull(rng, sites, events, 0, 1)])
    times = np.concatenate([*fixed, _times(rng, events)])
    arrivals = _heard(rng, sites, places, times, WATER_SPEED, sigma, p_miss)
    arrivals = _with_outliers(
        rng, arrivals.assign(tag=tag[arrivals["label"]]), sensors, outlier_rate, tag=sync_tags + 1
    )
    errors = rng.uniform(-1, 1, (sensors, 4)) * [offset, drift, wander, np.pi] * (np.arange(sensors) > 0)[:, None]
    (starts, rates, swings, turns) = errors[arrivals["sensor"]].T
    time = arrivals["time"]
    arrivals["time"] = time + starts + rates * time + swings * np.sin(turns + np.pi * time / max(span, GAP))
    model = {"signal_speed": WATER_SPEED, "sigma": sigma, "clocks": "fit", "time_keeper": "S1"}
    if not sync_tags:
        return _dataset(arrivals.drop(columns="tag"), sites, places, times, model)
    listed = pd.DataFrame({"tag": np.arange(sync_tags), "sensor": _names(np.arange(sync_tags))})
    return _dataset(arrivals, sites, places, times, model, sync_tags=listed)


@scenario("toa-tags", problem="toa")
def tags(
    rng: Generator,
    *,
    sensors: Sensors = 8,
    sigma: Sigma = 0.002,
    p_miss: PMiss = 0.5,
    outlier_rate: OutlierRate = 0.001,
    tags: Annotated[int, Field(ge=1, le=1000, description="The number of tagged animals.")] = 3,
    duration: Annotated[float, Field(gt=0, le=1e7, description="In seconds.")] = 1800.0,
    target_speed: Annotated[float, Field(gt=0, description="Their typical speed.")] = 0.2,
) -> Dataset:
    """Tagged fish, many of whose pings reach too few hydrophones for a fix. The truth has those that two heard."""
    check_limit("the pings", tags * duration / PING_GAPS[0], 1e6)
    sites = in_disc(rng, sensors, BAY)
    pings = [_pings(rng, PING_GAPS, duration) for _ in range(tags)]
    places = np.concatenate([_swum(rng, own, in_scaled_hull(rng, sites, 1, 0, 0.5)[0], target_speed) for own in pings])
    times = np.concatenate(pings)
    tag = np.repeat(np.arange(tags), list(map(len, pings)))
    arrivals = _heard(rng, sites, places, times, WATER_SPEED, sigma, p_miss)
    kept = np.bincount(arrivals["label"], minlength=len(times)) > 1
    arrivals = arrivals.assign(tag=tag[arrivals["label"]], label=np.where(kept, tag, -1)[arrivals["label"]])
    arrivals = _with_outliers(rng, arrivals, sensors, outlier_rate, tag=tags)
    model = {"signal_speed": WATER_SPEED, "sigma": sigma, "target_speed": target_speed}
    return _dataset(arrivals, sites, places[kept], times[kept], model, tag[kept])


@scenario("toa-distant", problem="toa")
def distant(
    rng: Generator,
    *,
    sensors: Sensors = 8,
    events: Events = 30,
    sigma: Sigma = 0.002,
    p_miss: PMiss = 0.05,
    outlier_rate: OutlierRate = 0.01,
    nearest: Annotated[float, Field(gt=0, description="The least range of an event, in radii of the array.")] = 4.0,
    furthest: Annotated[float, Field(gt=0, description="The greatest.")] = 12.0,
) -> Dataset:
    """Events far from a small array, which knows their bearing well and their range badly."""
    sites = in_disc(rng, sensors, RADIUS / 10)
    times = _times(rng, events)
    radius = np.linalg.norm(sites - sites.mean(axis=0), axis=1).max()
    turns = rng.uniform(0, 2 * np.pi, events)
    ranges = radius * (nearest + (furthest - nearest) * rng.random((events, 1)))
    places = sites.mean(axis=0) + ranges * np.column_stack([np.sin(turns), np.cos(turns)])
    arrivals = _with_outliers(rng, _heard(rng, sites, places, times, SOUND_SPEED, sigma, p_miss), sensors, outlier_rate)
    return _dataset(arrivals, sites, places, times, {"signal_speed": SOUND_SPEED, "sigma": sigma})


@scenario("toa-faults", problem="toa")
def faults(
    rng: Generator,
    *,
    sensors: Sensors = 10,
    events: Events = 40,
    sigma: Sigma = 0.005,
    p_miss: PMiss = 0.05,
    outlier_rate: OutlierRate = 0.01,
    clock_error: Annotated[float, Field(description="How far the clock of S1 is ahead, in seconds.")] = 0.5,
    position_error: Annotated[float, Field(description="How far east of its stated place S1 is.")] = 0.0,
    pickers: Annotated[int, Field(ge=1, le=10, description="How many mark each arrival, each with an error.")] = 1,
) -> Dataset:
    """An array with faults of which the model says nothing."""
    sites = in_disc(rng, sensors, RADIUS)
    places = in_scaled_hull(rng, sites, events, 0, 0.9)
    times = _times(rng, events)
    true = sites.copy()
    true[0, 0] += position_error
    marks = pd.concat([_heard(rng, true, places, times, SOUND_SPEED, sigma, p_miss) for _ in range(pickers)])
    arrivals = _with_outliers(rng, marks, sensors, outlier_rate)
    arrivals["time"] += clock_error * (arrivals["sensor"] == 0)
    return _dataset(arrivals, sites, places, times, {"signal_speed": SOUND_SPEED, "sigma": sigma})


def _times(rng: Generator, events: int) -> Floats:
    return np.sort(rng.uniform(0, events * GAP, events))


def _pings(rng: Generator, gaps: tuple[float, float], span: float) -> Floats:
    times = np.cumsum(rng.uniform(*gaps, int(span / gaps[0]) + 1)) - gaps[0]
    return np.asarray(times[times < span])


def _swum(rng: Generator, times: Floats, start: Floats, speed: float) -> Floats:
    """(n, 2) the places at these times of a fish whose velocity forgets itself."""
    motions = kalman.damped_steps(np.diff(times, prepend=0), speed / np.sqrt(2), TAG_MEMORY).motion()
    states = [np.append(start, rng.normal(0, speed / np.sqrt(2), 2))]
    for n in range(len(times)):
        states.append(kalman.sample(states[-1], motions[n], rng))
    return np.array(states)[1:, :2]


def _heard(
    rng: Generator, sites: Floats, places: Floats, times: Floats, speed: float, sigma: float, p_miss: float
) -> pd.DataFrame:
    """The arrivals, with their sensors and events as numbers."""
    check_limit("the arrivals", len(sites) * len(times), 2e7)
    event, sensor = np.nonzero(rng.random((len(times), len(sites))) >= p_miss)
    time = rng.normal(times[event] + np.linalg.norm(places[event] - sites[sensor], axis=1) / speed, sigma)
    return pd.DataFrame({"sensor": sensor, "time": time, "label": event})


def _with_outliers(rng: Generator, arrivals: pd.DataFrame, sensors: int, rate: float, **kinds: int) -> pd.DataFrame:
    """`kinds` are further columns, each with the number of values that an outlier may have."""
    span = arrivals["time"].to_numpy().max(initial=GAP)
    check_limit("the outliers", rate * span * sensors, 2e7)
    count = rng.poisson(rate * span * sensors)
    drawn = {name: rng.integers(size, size=count) for name, size in ({"sensor": sensors} | kinds).items()}
    strays = pd.DataFrame(drawn | {"time": rng.uniform(0, span, count), "label": -1})
    return pd.concat([arrivals, strays], ignore_index=True)


def _names(sensors: Ints) -> list[str]:
    return [f"S{number + 1}" for number in sensors]


def _dataset(
    arrivals: pd.DataFrame,
    sites: Floats,
    places: Floats,
    times: Floats,
    model: dict[str, Any],
    tracks: Ints | None = None,
    **tables: pd.DataFrame,
) -> Dataset:
    axes = list("xyz")[: sites.shape[1]]
    label = arrivals["label"]
    labels = arrivals.assign(
        sensor=_names(arrivals["sensor"].to_numpy()), label=label.astype(str).where(label >= 0, "")
    )
    labels = labels.sort_values("time", ignore_index=True)
    tables["arrivals"] = labels.drop(columns="label")
    tables["sensors"] = pd.DataFrame({"sensor": _names(np.arange(len(sites)))} | dict(zip(axes, sites.T, strict=True)))
    truth = {"track": np.arange(len(times)) if tracks is None else tracks, "time": times}
    return Dataset(
        "toa", tables, model, truth=pd.DataFrame(truth | dict(zip(axes, places.T, strict=True))), labels=labels
    )
