"""A scenario of the ranked problem: a RAFOS float, which drifts for a year among moored sound sources."""

from functools import partial
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import GLOBE, Dataset, World, check_limit, scenario
from workbench.arrays import Bools, Floats, Ints
from workbench.problems import ranked
from workbench.toolkit.clocks import LinearClock

from .ranked import NOMINAL_SOUND_SPEED, Beacons, ClutterRate, Keep, PDetect, Sigma, Steps
from .shapes import from_complex, to_complex
from .tables import numbered

DAY = 86400.0  # seconds in a cycle
WINDOW = (0.0, 3600.0)  # the seconds of a cycle in which the float listens
WARM_UP_DAYS = 200  # in which a current forgets that it started from rest


@scenario("ranked-float", problem="ranked")
def ocean_float(
    rng: Generator,
    *,
    clutter_rate: ClutterRate = 2.5,
    p_detect: PDetect = 0.95,
    sigma: Sigma = 1.0,
    beacons: Beacons = 8,
    keep: Keep = 4,
    steps: Steps = 365,
    ranking: Literal["earliest", "strongest"] = "strongest",
    hearing_range: Annotated[float, Field(gt=0, description="Where half the signals are lost, in metres.")] = 650e3,
    clock_error: Annotated[float, Field(ge=0, description="The worst beacon's largest offset, in seconds.")] = 100.0,
    speed_error: Annotated[float, Field(ge=0, lt=0.5, description="The sound speed's largest relative error.")] = 0.02,
    two_beacon_share: Annotated[float, Field(ge=0, le=1, description="The share of days with two beacons.")] = 0.3,
    second_peaks: Annotated[float, Field(ge=0, le=1, description="The chance that a signal has a twin.")] = 0.12,
    missing_days: Annotated[float, Field(ge=0, lt=1, description="The share of days with no record.")] = 0.03,
    surfacing: Annotated[bool, Field(description="Whether the last position is a fix.")] = True,
    latitude: Annotated[float, Field(ge=-90, le=90, description="The middle of the array.")] = -55.0,
    longitude: Annotated[float, Field(ge=-180, le=180, description="The middle of the array.")] = 180.0,
    receiver_step: Annotated[float, Field(description="A step in the float's clock, in seconds.")] = 0.0,
    beacon_step: Annotated[float, Field(description="One in the clock of the beacon then nearest, in seconds.")] = 0.0,
    step_at: Annotated[float, Field(ge=0, lt=1, description="The share of the mission before those steps.")] = 0.5,
) -> Dataset:
    """A RAFOS float in an eddying current, with staggered beacons, wrong clocks and stretches with two beacons.

    The dataset lists what its owner would believe: no clock errors, and sound at 1500 m/s.
    """
    check_limit("steps times peaks", steps * (beacons + clutter_rate), 1e7)
    centre = np.array([latitude, longitude])
    drift = _drift(rng, steps)
    path = GLOBE.move(centre, drift - drift.mean(axis=0))
    sites = GLOBE.move(centre, _moorings(rng, beacons))
    distances = GLOBE.distance(path[:, None], sites)

    transmit = 150.0 + 600.0 * (rng.permutation(beacons) % 5)  # five slots, ten minutes apart
    speed = NOMINAL_SOUND_SPEED * (1 + speed_error * rng.uniform(-1, 1))
    errors = _clock_errors(rng, steps, np.argsort(distances.mean(axis=0)), clock_error)
    step_day = int(step_at * steps)
    clock_steps = np.full(beacons, float(receiver_step))
    clock_steps[distances[step_day].argmin()] += beacon_step
    errors[step_day:] += clock_steps

    days = pd.date_range("2010-01-01", periods=steps)
    truth = pd.DataFrame({"track": "float", "time": days, "lat": path[:, 0], "lon": path[:, 1]})
    listed = {"beacon": numbered("B", beacons), "lat": sites[:, 0], "lon": sites[:, 1], "transmit": transmit}
    model = {
        "signal_speed": NOMINAL_SOUND_SPEED,
        "sigma": 5 * sigma,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "window": WINDOW,
        "keep": keep,
        "ranking": ranking,
        "target_speed": 0.08,
        "step": (days[1] - days[0]).total_seconds(),
    }
    true_model = model | {"signal_speed": speed, "sigma": sigma}
    values = {
        "hearing_range": hearing_range,
        "second_peaks": second_peaks,
        "missing": missing_days,
        "last_fix": surfacing,
    }
    world = World("ranked", {"beacons": pd.DataFrame(listed)}, true_model, truth=truth, simulate=values)
    conditions = ranked.Conditions(delays=errors, audible=partial(_in_service, rng, share=two_beacon_share))
    drawn = ranked.simulate(world, rng, conditions)
    return Dataset("ranked", drawn.tables, model, truth=truth, labels=drawn.labels)


def _drift(rng: Generator, days: int) -> Floats:
    """Daily positions (days, 2), in metres east and north: a weak mean flow, meanders, and eddies that turn."""
    mean_flow = np.array([0.015, 0.0])
    meanders = _current(rng, days, speed=0.03, correlation_days=25, period=np.inf)
    eddies = _current(rng, days, speed=0.045, correlation_days=10, period=rng.choice([-14, 14]))
    velocities = mean_flow + meanders + eddies
    return np.cumsum(velocities * DAY, axis=0, dtype=np.float64)


def _current(rng: Generator, days: int, *, speed: float, correlation_days: float, period: float) -> Floats:
    """Velocities (days, 2) with `speed` on each axis: a first-order autoregression that turns once in a `period`."""
    from scipy.signal import lfilter  # slow to import, and every worker imports this module

    decay = np.exp(-1 / correlation_days)
    rotation = np.exp(2j * np.pi / period)
    normals = to_complex(rng.standard_normal((WARM_UP_DAYS + days, 2)))
    innovations = normals * speed * np.sqrt(1 - decay**2)
    velocities = lfilter([1], [1, -decay * rotation], innovations)
    return from_complex(velocities[WARM_UP_DAYS:])


def _moorings(rng: Generator, beacons: int) -> Floats:
    """The beacons' positions (beacons, 2), in metres east and north: two loose rows, as along a current."""
    east = np.linspace(-900e3, 900e3, beacons)
    north = 300e3 * (-1.0) ** np.arange(beacons)
    return rng.normal(np.column_stack([east, north]), 70e3)


def _clock_errors(rng: Generator, days: int, nearest_first: Ints, worst: float) -> Floats:
    """Errors (days, beacons) in seconds: small offsets and drifts, and a gross offset for one of the nearest."""
    beacons = len(nearest_first)
    offsets = rng.normal(0, worst / 50, beacons)
    gross_offset = worst * rng.uniform(0.3, 1) * rng.choice([-1, 1])
    offsets[rng.choice(nearest_first[:4])] = gross_offset

    beacon_drifts = rng.normal(0, 1e-4, beacons)  # in a day, as shares of `worst`
    float_drift = rng.normal(0, 3e-4)
    clocks = LinearClock(offsets, (beacon_drifts + float_drift) * worst)
    return np.asarray(clocks.error(np.arange(days)[:, None]))


def _in_service(rng: Generator, distances: Floats, share: float) -> Bools:
    """Which beacons get through (days, beacons). In a stretch of each half of the mission, only the two nearest do."""
    audible = np.ones(distances.shape, bool)
    half = len(distances) // 2
    length = round(share * half)
    if not length:
        return audible

    slack = half - length
    for first_day in (0, half):
        start = first_day + rng.integers(slack // 4, slack + 1)
        days = slice(start, start + length)
        nearest_first = np.argsort(distances[days].mean(axis=0))
        audible[days, nearest_first[2:]] = False
    return audible
