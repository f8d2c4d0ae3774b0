"""Scenarios of the toa problem as it is met in the field: heights, phases, clocks, tags, far sources and faults."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, Drawn, InputError, World, check_limit, scenario
from workbench.arrays import Floats, Ints
from workbench.toolkit import kalman

from .shapes import in_disc, in_scaled_hull
from .tables import labels_of, numbered
from .toa import RADIUS, SOUND_SPEED, Events, OutlierRate, PMiss, Scene, Sensors, Sigma

MEAN_GAP = 20.0  # seconds between events, where a scenario does not say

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
    model: dict[str, Any] = {"signal_speed": SOUND_SPEED, "sigma": sigma}
    if bounded:
        model["heights"] = [0, ceiling]
    return _dataset(_observe(rng, scene, model, p_miss, outlier_rate), model)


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
    model = {
        "signal_speed": PHASE_SPEEDS["P"],
        "sigma": sigma,
        "phase_speeds": PHASE_SPEEDS,
        "heights": [-MAX_DEPTH, 0],
    }
    return _dataset(_observe(rng, scene, model, p_miss, outlier_rate, delay=delay, mislabelled=mislabelled), model)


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

    model = {"signal_speed": WATER_SPEED, "sigma": sigma, "clocks": "fit", "time_keeper": "S1"}
    errors = {"offset": offset, "drift": drift, "wander": wander, "wander_time": max(span, MEAN_GAP)}
    drawn = _observe(rng, scene, model, p_miss, outlier_rate, tag if sync_tags else None, **errors)
    if sync_tags:
        drawn.tables["sync_tags"] = pd.DataFrame({"tag": np.arange(sync_tags), "sensor": numbered("S", sync_tags)})
    return _dataset(drawn, model)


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

    model = {"signal_speed": WATER_SPEED, "sigma": sigma, "target_speed": target_speed}
    drawn = _observe(rng, Scene(sites, places, times), model, p_miss, outlier_rate, tag)

    # Each ping was a track by itself, which shows how many heard it. Now it joins the track of its tag.
    labels = labels_of(drawn)
    pings = drawn.truth["track"].astype(str)
    in_truth = pings.map(labels["label"].value_counts()) > 1
    labels["label"] = labels["tag"].where(labels["label"].isin(pings[in_truth]), "")
    return _dataset(drawn._replace(truth=drawn.truth.assign(track=tag)[in_truth]), model)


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

    model = {"signal_speed": SOUND_SPEED, "sigma": sigma}
    return _dataset(_observe(rng, scene, model, p_miss, outlier_rate), model)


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

    model = {"signal_speed": SOUND_SPEED, "sigma": sigma}
    drawn = _observe(rng, true_scene, model, p_miss, outlier_rate, pickers=pickers)
    labels = labels_of(drawn)
    labels.loc[labels["sensor"] == "S1", "time"] += clock_error
    labels = labels.sort_values("time", ignore_index=True)
    tables = {"arrivals": labels.drop(columns="label"), "sensors": stated_scene.sensors()}
    return _dataset(Drawn(tables, drawn.truth, labels), model)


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


def _observe(
    rng: Generator,
    scene: Scene,
    model: dict[str, Any],
    p_miss: float,
    outlier_rate: float,
    tag: Ints | None = None,
    **simulate: float,
) -> Drawn:
    """The arrivals of a scene, from time 0 on. `tag` (e,) has each event's, if they carry one."""
    events = scene.events() if tag is None else scene.events().assign(tag=tag)
    true_model = model | {"p_miss": p_miss, "outlier_rate": outlier_rate}
    values = {"span": (0, MEAN_GAP), **simulate}
    return World("toa", {"sensors": scene.sensors()}, true_model, truth=events, simulate=values).observe(rng)


def _dataset(drawn: Drawn, model: dict[str, Any]) -> Dataset:
    """As in the field, its model tells nothing of misses and outliers."""
    truth = drawn.truth.drop(columns="tag", errors="ignore")
    return Dataset("toa", drawn.tables, model, truth=truth, labels=drawn.labels)
