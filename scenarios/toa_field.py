"""Scenarios of the toa problem as it is met in the field: heights, phases, clocks, tags, far sources and faults."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, InputError, check_limit, scenario
from workbench.arrays import Floats, Ints
from workbench.toolkit import kalman

from .shapes import in_disc, in_scaled_hull
from .tables import numbered, position_columns
from .toa import RADIUS, SOUND_SPEED, Events, OutlierRate, PMiss, Scene, Sensors, Sigma, direct_arrivals

MEAN_GAP = 20.0  # seconds between events, where a scenario does not say
UNLABELLED = -1  # the event of an arrival that has none in the truth

# A regional seismic network, in metres and seconds.
PHASE_SPEEDS = {"P": 6000.0, "S": 3430.0}
NETWORK_RADIUS = 50e3
MAX_DEPTH = 15e3

# An array of hydrophones. Tags wait for a random time between two bounds, so that their pings seldom collide.
WATER_SPEED = 1500.0
BAY_RADIUS = 200.0
PING_GAPS = (20, 40)
SYNC_GAPS = (90, 150)
FISH_CORRELATION_TIME = 300.0  # of its velocity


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
    scene = _scene_with_heights(
        rng, in_disc(rng, sensors, RADIUS), events, hull_scale=0.9, event_heights=(0, ceiling), relief=relief
    )
    arrivals = _heard(rng, scene, SOUND_SPEED, sigma, p_miss)
    arrivals = _with_outliers(rng, arrivals, sensors, outlier_rate)
    model: dict[str, Any] = {"signal_speed": SOUND_SPEED, "sigma": sigma}
    if bounded:
        model["heights"] = [0, ceiling]
    return _dataset(arrivals, scene, model)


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
    scene = _scene_with_heights(
        rng, in_disc(rng, sensors, NETWORK_RADIUS), events, hull_scale=0.8, event_heights=(-MAX_DEPTH, 0), relief=500
    )
    picks_by_phase = []
    for phase, speed in enumerate(PHASE_SPEEDS.values()):  # 0 is P, and 1 is S
        picks = _heard(rng, scene, speed, sigma * PHASE_SPEEDS["P"] / speed, p_miss)
        station_delays = rng.uniform(0, delay * (1 + phase), sensors)
        picks["time"] += station_delays[picks["sensor"]]
        is_mislabelled = rng.random(len(picks)) < mislabelled
        picks["phase"] = np.where(is_mislabelled, 1 - phase, phase)
        picks_by_phase.append(picks)

    arrivals = _with_outliers(rng, pd.concat(picks_by_phase), sensors, outlier_rate, phase=len(PHASE_SPEEDS))
    arrivals["phase"] = np.array(list(PHASE_SPEEDS))[arrivals["phase"]]
    model = {
        "signal_speed": PHASE_SPEEDS["P"],
        "sigma": sigma,
        "phase_speeds": PHASE_SPEEDS,
        "heights": [-MAX_DEPTH, 0],
    }
    return _dataset(arrivals, scene, model)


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
    sites = in_disc(rng, sensors, BAY_RADIUS)
    span = events * MEAN_GAP
    check_limit("the sync tags' pings", sync_tags * span / SYNC_GAPS[0], 2e7)

    # Sync tag k is fixed at sensor k. The events share one further tag.
    sync_times = [_ping_times(rng, SYNC_GAPS, span) for _ in range(sync_tags)]
    tag = np.repeat(np.arange(sync_tags + 1), [*map(len, sync_times), events])
    sync_places = sites[tag[tag < sync_tags]]
    places = np.concatenate([sync_places, in_scaled_hull(rng, sites, events, 0, 1)])
    times = np.concatenate([*sync_times, _event_times(rng, events)])
    scene = Scene(sites, places, times)

    arrivals = _heard(rng, scene, WATER_SPEED, sigma, p_miss)
    arrivals["tag"] = tag[arrivals["label"]]
    arrivals = _with_outliers(rng, arrivals, sensors, outlier_rate, tag=sync_tags + 1)

    # A clock's error is a line, and half a period of a sine over the recording.
    parameters = rng.uniform(-1, 1, (sensors, 4)) * [offset, drift, wander, np.pi]
    parameters[0] = 0
    offsets, drifts, amplitudes, first_phases = parameters[arrivals["sensor"]].T
    true_times = arrivals["time"]
    wandering = amplitudes * np.sin(first_phases + np.pi * true_times / max(span, MEAN_GAP))
    arrivals["time"] = true_times + offsets + drifts * true_times + wandering

    model = {"signal_speed": WATER_SPEED, "sigma": sigma, "clocks": "fit", "time_keeper": "S1"}
    if not sync_tags:
        return _dataset(arrivals.drop(columns="tag"), scene, model)
    moorings = pd.DataFrame({"tag": np.arange(sync_tags), "sensor": numbered("S", sync_tags)})
    return _dataset(arrivals, scene, model, sync_tags=moorings)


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
    sites = in_disc(rng, sensors, BAY_RADIUS)
    times_by_tag = [_ping_times(rng, PING_GAPS, duration) for _ in range(tags)]
    places_by_tag = []
    for ping_times in times_by_tag:
        start = in_scaled_hull(rng, sites, 1, 0, 0.5)[0]
        places_by_tag.append(_swim(rng, ping_times, start, target_speed))
    places = np.concatenate(places_by_tag)
    times = np.concatenate(times_by_tag)
    tag = np.repeat(np.arange(tags), list(map(len, times_by_tag)))

    arrivals = _heard(rng, Scene(sites, places, times), WATER_SPEED, sigma, p_miss)
    ping = arrivals["label"].to_numpy()
    in_truth = np.bincount(ping, minlength=len(times)) > 1
    arrivals = arrivals.assign(tag=tag[ping], label=np.where(in_truth, tag, UNLABELLED)[ping])
    arrivals = _with_outliers(rng, arrivals, sensors, outlier_rate, tag=tags)
    model = {"signal_speed": WATER_SPEED, "sigma": sigma, "target_speed": target_speed}
    return _dataset(arrivals, Scene(sites, places[in_truth], times[in_truth]), model, tracks=tag[in_truth])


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
    centre = sites.mean(axis=0)
    array_radius = np.linalg.norm(sites - centre, axis=1).max()

    times = _event_times(rng, events)
    bearings = rng.uniform(0, 2 * np.pi, events)
    ranges = array_radius * (nearest + (furthest - nearest) * rng.random((events, 1)))
    places = centre + ranges * np.column_stack([np.sin(bearings), np.cos(bearings)])
    scene = Scene(sites, places, times)

    arrivals = _heard(rng, scene, SOUND_SPEED, sigma, p_miss)
    arrivals = _with_outliers(rng, arrivals, sensors, outlier_rate)
    return _dataset(arrivals, scene, {"signal_speed": SOUND_SPEED, "sigma": sigma})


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
    stated_scene = Scene(sites, places, _event_times(rng, events))
    true_sites = sites.copy()
    true_sites[0, 0] += position_error
    true_scene = stated_scene._replace(sites=true_sites)

    picks = [_heard(rng, true_scene, SOUND_SPEED, sigma, p_miss) for _ in range(pickers)]
    arrivals = _with_outliers(rng, pd.concat(picks), sensors, outlier_rate)
    arrivals.loc[arrivals["sensor"] == 0, "time"] += clock_error
    return _dataset(arrivals, stated_scene, {"signal_speed": SOUND_SPEED, "sigma": sigma})


def _scene_with_heights(
    rng: Generator, sites: Floats, events: int, *, hull_scale: float, event_heights: tuple[float, float], relief: float
) -> Scene:
    """Events over or under the scaled hull of `sites` (s, 2), which get heights from 0 to `relief`."""
    places = in_scaled_hull(rng, sites, events, 0, hull_scale)
    places = np.column_stack([places, rng.uniform(*event_heights, events)])
    sites = np.column_stack([sites, rng.uniform(0, relief, len(sites))])
    return Scene(sites, places, _event_times(rng, events))


def _event_times(rng: Generator, events: int) -> Floats:
    return np.sort(rng.uniform(0, events * MEAN_GAP, events))


def _ping_times(rng: Generator, gaps: tuple[float, float], span: float) -> Floats:
    """The times up to `span` at which a tag pings, with uniform gaps between two bounds."""
    shortest_gap, longest_gap = gaps
    most_pings = int(span / shortest_gap) + 1
    times = np.cumsum(rng.uniform(shortest_gap, longest_gap, most_pings)) - shortest_gap
    return np.asarray(times[times < span])


def _swim(rng: Generator, times: Floats, start: Floats, speed: float) -> Floats:
    """The places (n, 2) at these times of a fish whose velocity is an Ornstein-Uhlenbeck process."""
    axis_speed = speed / np.sqrt(2)
    motions = kalman.damped_steps(np.diff(times, prepend=0), axis_speed, FISH_CORRELATION_TIME).motion()
    states = [np.append(start, rng.normal(0, axis_speed, 2))]
    for ping in range(len(times)):
        states.append(kalman.sample(states[-1], motions[ping], rng))
    return np.array(states)[1:, :2]


def _heard(rng: Generator, scene: Scene, speed: float, sigma: float, p_miss: float) -> pd.DataFrame:
    """The direct arrivals as a table of `sensor, time, label`, with the sensors and the events as numbers."""
    check_limit("the arrivals", len(scene.sites) * len(scene.times), 2e7)
    direct = direct_arrivals(rng, scene, speed, sigma, p_miss)
    return pd.DataFrame({"sensor": direct.sensor, "time": direct.time, "label": direct.event})


def _with_outliers(rng: Generator, arrivals: pd.DataFrame, sensors: int, rate: float, **choices: int) -> pd.DataFrame:
    """Append false arrivals. `choices` are further columns, each with the number of values that an outlier may have."""
    span = arrivals["time"].to_numpy().max(initial=MEAN_GAP)
    expected_count = rate * span * sensors
    check_limit("the outliers", expected_count, 2e7)
    count = rng.poisson(expected_count)

    outliers = pd.DataFrame({"sensor": rng.integers(sensors, size=count)})
    for column, values in choices.items():
        outliers[column] = rng.integers(values, size=count)
    outliers["time"] = rng.uniform(0, span, count)
    outliers["label"] = UNLABELLED
    return pd.concat([arrivals, outliers], ignore_index=True)


def _dataset(
    arrivals: pd.DataFrame, scene: Scene, model: dict[str, Any], tracks: Ints | None = None, **tables: pd.DataFrame
) -> Dataset:
    """Name the sensors and the labels. Each event is a track by itself, unless `tracks` (e,) gives each one's."""
    names = numbered("S", len(scene.sites))
    label = arrivals["label"]
    labels = arrivals.assign(
        sensor=[names[sensor] for sensor in arrivals["sensor"]],
        label=label.astype(str).where(label != UNLABELLED, ""),
    )
    labels = labels.sort_values("time", ignore_index=True)
    tables["arrivals"] = labels.drop(columns="label")
    tables["sensors"] = pd.DataFrame({"sensor": names} | position_columns(scene.sites))

    if tracks is None:
        tracks = np.arange(len(scene.times))
    truth = pd.DataFrame({"track": tracks, "time": scene.times} | position_columns(scene.places))
    return Dataset("toa", tables, model, truth=truth, labels=labels)
