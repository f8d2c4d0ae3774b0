"""Scenarios of the toa problem: those of Venkateswaran and Madhow (2012), and a long recording with echoes."""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Floats

from .shapes import in_disc, in_scaled_hull
from .tables import labels_of, numbered, position_columns

Sensors = Annotated[int, Field(ge=3, le=500, description="The number of sensors.")]
Events = Annotated[int, Field(ge=0, le=1_000_000, description="The number of events.")]
Sigma = Annotated[float, Field(gt=0, description="The standard deviation of an arrival time.")]
PMiss = Annotated[float, Field(ge=0, lt=1, description="The chance that a sensor misses an event.")]
OutlierRate = Annotated[float, Field(ge=0, le=100, description="False arrivals at a sensor in a second.")]

SOUND_SPEED = 340.0
RADIUS = 1020.0  # of the paper's array, in metres
DURATION = 5.0  # seconds within which the paper's events happen
ECHO_DELAYS = (0.03, 0.5)  # the least and the greatest, in seconds
# Section III: four sensors where the paper's first two half-hyperbolas cross, and two where the other two do.
SIX_SENSORS = (
    (12.894, -15.055),
    (0.669, -0.187),
    (1.902, 2.090),
    (2.932, 3.343),
    (12.750, -15.011),
    (1.204, 1.100),
)
TWO_PLACES = ((1, 0), (3, 3.2))  # of that section's events
TWO_TIMES = (4.3, 2.7)


class Scene(NamedTuple):
    """The truth: the sensors' `sites` (s, d), and the events' `places` (e, d) and `times` (e,)."""

    sites: Floats
    places: Floats
    times: Floats

    def sensors(self) -> pd.DataFrame:
        """The table of the sensors."""
        return pd.DataFrame({"sensor": numbered("S", len(self.sites))} | position_columns(self.sites))

    def events(self) -> pd.DataFrame:
        """The true tracks, in which each event is one."""
        return pd.DataFrame({"track": np.arange(len(self.times)), "time": self.times} | position_columns(self.places))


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
    return _record(rng, Scene(sites, places, times), DURATION, sigma, p_miss, outlier_rate)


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
    return _record(rng, Scene(sites, places, times), DURATION, sigma, p_miss, outlier_rate)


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
    places = np.concatenate([TWO_PLACES, rng.uniform(0, 4, (events - 2, 2))])
    times = np.concatenate([TWO_TIMES, rng.uniform(0, DURATION, events - 2)])
    return _record(rng, Scene(sites, places, times), DURATION, sigma, p_miss=0, outlier_rate=0, speed=1)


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
    duration = events / rate
    times = rng.uniform(0, duration, events)
    return _record(rng, Scene(sites, places, times), duration, sigma, p_miss, outlier_rate, echoes=echoes)


def _record(
    rng: Generator,
    scene: Scene,
    duration: float,
    sigma: float,
    p_miss: float,
    outlier_rate: float,
    *,
    speed: float = SOUND_SPEED,
    echoes: float = 0.0,
) -> Dataset:
    """The dataset of a scene. Events are numbered in order of time."""
    sites = scene.sites
    check_limit("the arrivals", len(sites) * (len(scene.times) + outlier_rate * duration), 2e7)
    order = np.argsort(scene.times)
    scene = Scene(sites, scene.places[order], scene.times[order])
    tables = {"sensors": scene.sensors()}
    model = {"signal_speed": speed, "sigma": sigma, "p_miss": p_miss, "outlier_rate": outlier_rate}
    direct = World("toa", tables, model | {"outlier_rate": 0}, truth=scene.events()).observe(rng)

    # The recording goes on until the last event's signal can have crossed the array.
    diameter = np.linalg.norm(sites[:, None] - sites, axis=-1).max()
    end = duration + diameter / speed
    labels = _with_clutter(rng, labels_of(direct), tables["sensors"]["sensor"], end, outlier_rate, echoes)
    tables["arrivals"] = labels.drop(columns="label")
    return Dataset("toa", tables, model, truth=direct.truth, labels=labels)


def _with_clutter(
    rng: Generator, direct: pd.DataFrame, names: pd.Series, end: float, outlier_rate: float, echoes: float
) -> pd.DataFrame:
    """Add echoes and outliers. These scenarios draw them in an order of their own, which a seed's data depend on."""
    sensor = pd.Index(names).get_indexer(pd.Index(direct["sensor"]))
    by_event = direct.iloc[np.lexsort((sensor, direct["label"].astype(int)))]
    echoed = by_event[rng.random(len(by_event)) < echoes]
    outliers = rng.poisson(outlier_rate * end * len(names))
    echo_times = echoed["time"].to_numpy() + rng.uniform(*ECHO_DELAYS, len(echoed))
    outlier_times = rng.uniform(0, end, outliers)
    outlier_sensors = names.to_numpy()[rng.integers(len(names), size=outliers)]

    columns = {
        "sensor": np.concatenate([direct["sensor"], echoed["sensor"], outlier_sensors]),
        "time": np.concatenate([direct["time"], echo_times, outlier_times]),
        "label": np.append(direct["label"], [""] * (len(echoed) + outliers)),
    }
    return pd.DataFrame(columns).sort_values("time", ignore_index=True)
