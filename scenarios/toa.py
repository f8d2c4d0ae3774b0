"""Scenarios of the toa problem: those of Venkateswaran and Madhow (2012), and a long recording with echoes."""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from scipy.spatial import Delaunay

from workbench import Dataset, check_limit, scenario
from workbench.arrays import Floats

Sensors = Annotated[int, Field(ge=3, le=500, description="The number of sensors.")]
Events = Annotated[int, Field(ge=0, le=1_000_000, description="The number of events.")]
Sigma = Annotated[float, Field(gt=0, description="The standard deviation of an arrival time.")]
PMiss = Annotated[float, Field(ge=0, lt=1, description="The chance that a sensor misses an event.")]
OutlierRate = Annotated[float, Field(ge=0, le=100, description="False arrivals at a sensor in a second.")]

SOUND_SPEED = 340.0
RADIUS = 1020.0
DURATION = 5.0
# Section III: four sensors where the paper's first two half-hyperbolas cross, and two where the other two do.
SIX_SENSORS = (12.894, -15.055), (0.669, -0.187), (1.902, 2.090), (2.932, 3.343), (12.750, -15.011), (1.204, 1.100)


@scenario("toa-inside", problem="toa")
def inside(
    rng: Generator,
    *,
    sensors: Sensors = 8,
    events: Events = 3,
    sigma: Sigma = 0.02,
    p_miss: PMiss = 0.05,
    outlier_rate: OutlierRate = 0.03,
) -> Dataset:
    """Events within five seconds, well inside the hull of random sensors."""
    sites = in_disc(rng, sensors, RADIUS)
    places = in_scaled_hull(rng, sites, events, 0, 0.75)
    times = rng.uniform(0, DURATION, events)
    return _record(rng, sites, places, times, DURATION, sigma, p_miss, outlier_rate)


@scenario("toa-outside", problem="toa")
def outside(
    rng: Generator,
    *,
    sensors: Sensors = 8,
    events: Events = 3,
    sigma: Sigma = 0.02,
    p_miss: PMiss = 0.05,
    outlier_rate: OutlierRate = 0.03,
) -> Dataset:
    """Events within five seconds, just outside the hull of an array of half the size."""
    sites = in_disc(rng, sensors, RADIUS / 2)
    places = in_scaled_hull(rng, sites, events, 1, 1.3)
    times = rng.uniform(0, DURATION, events)
    return _record(rng, sites, places, times, DURATION, sigma, p_miss, outlier_rate)


@scenario("toa-ambiguous", problem="toa")
def ambiguous(
    rng: Generator,
    *,
    sensors: Annotated[int, Field(ge=6, le=500, description="Those beyond six are random.")] = 6,
    events: Annotated[int, Field(ge=2, le=100, description="Those beyond two are random.")] = 2,
    sigma: Sigma = 0.002,
) -> Dataset:
    """The paper's six sensors, which cannot tell its two events from another pair. The signal speed is 1."""
    sites = np.concatenate([SIX_SENSORS, rng.uniform(-5, 10, (sensors - 6, 2))])
    places = np.concatenate([[(1, 0), (3, 3.2)], rng.uniform(0, 4, (events - 2, 2))])
    times = np.concatenate([[4.3, 2.7], rng.uniform(0, DURATION, events - 2)])
    return _record(rng, sites, places, times, DURATION, sigma, 0, 0, speed=1)


@scenario("toa-stream", problem="toa")
def stream(
    rng: Generator,
    *,
    sensors: Sensors = 16,
    events: Events = 100,
    sigma: Sigma = 0.02,
    p_miss: PMiss = 0.05,
    outlier_rate: OutlierRate = 0.03,
    rate: Annotated[float, Field(ge=1e-4, description="Events in a second.")] = 0.6,
    echoes: Annotated[float, Field(ge=0, le=1, description="The chance that an arrival has an echo.")] = 0.0,
) -> Dataset:
    """A recording of any length. An echo comes 0.03 to 0.5 s after its arrival."""
    sites = in_disc(rng, sensors, RADIUS)
    places = in_scaled_hull(rng, sites, events, 0, 0.75)
    times = rng.uniform(0, events / rate, events)
    return _record(rng, sites, places, times, events / rate, sigma, p_miss, outlier_rate, echoes=echoes)


def in_disc(rng: Generator, count: int, radius: float) -> Floats:
    points = radius * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    return np.column_stack([points.real, points.imag])


def in_scaled_hull(rng: Generator, sites: Floats, count: int, inner: float, outer: float) -> Floats:
    """Uniform between two copies of the sensors' hull, scaled about the mean of its corners."""
    edges = sites[Delaunay(sites).convex_hull]
    centre = edges.mean(axis=(0, 1))
    areas = np.abs(np.linalg.det(edges - centre))
    start, end = edges[rng.choice(len(edges), count, p=areas / areas.sum())].transpose(1, 0, 2)
    rim = start + rng.random((count, 1)) * (end - start)
    return np.asarray(centre + np.sqrt(rng.uniform(inner**2, outer**2, (count, 1))) * (rim - centre))


def _record(
    rng: Generator,
    sites: Floats,
    places: Floats,
    times: Floats,
    duration: float,
    sigma: float,
    p_miss: float,
    outlier_rate: float,
    *,
    speed: float = SOUND_SPEED,
    echoes: float = 0.0,
) -> Dataset:
    check_limit("the arrivals", len(sites) * (len(times) + outlier_rate * duration), 2e7)
    places = places[np.argsort(times)]
    times = np.sort(times)
    event, sensor = np.nonzero(rng.random((len(times), len(sites))) >= p_miss)
    direct = rng.normal(times[event] + np.linalg.norm(places[event] - sites[sensor], axis=1) / speed, sigma)
    echoed = rng.random(len(direct)) < echoes
    end = duration + np.linalg.norm(sites[:, None] - sites, axis=-1).max() / speed
    strays = rng.poisson(outlier_rate * end * len(sites))
    false = np.concatenate([direct[echoed] + rng.uniform(0.03, 0.5, echoed.sum()), rng.uniform(0, end, strays)])
    names = np.array([f"S{number + 1}" for number in range(len(sites))])
    labels = pd.DataFrame(
        {
            "sensor": names[np.concatenate([sensor, sensor[echoed], rng.integers(len(sites), size=strays)])],
            "time": np.concatenate([direct, false]),
            "label": np.concatenate([event.astype(str), np.full(len(false), "")]),
        }
    ).sort_values("time", ignore_index=True)
    tables = {
        "arrivals": labels.drop(columns="label"),
        "sensors": pd.DataFrame({"sensor": names, "x": sites[:, 0], "y": sites[:, 1]}),
    }
    truth = pd.DataFrame({"track": np.arange(len(times)), "time": times, "x": places[:, 0], "y": places[:, 1]})
    model = {"signal_speed": speed, "sigma": sigma, "p_miss": p_miss, "outlier_rate": outlier_rate}
    return Dataset("toa", tables, model, truth=truth, labels=labels)
