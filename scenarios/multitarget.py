"""Scenarios of the multitarget problem: two that the field's papers use, one with radars, and one of any size.

Each makes a truth, as an array of states (times, targets, entries) with NaN where a target is not there, and states its
sensors and its model. The problem's simulator does the rest.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Floats
from workbench.models import make_motion

from .shapes import from_complex, to_complex

Sigma = Annotated[float, Field(gt=0, description="The noise of a position on each axis, or of a range.")]
SigmaA = Annotated[float, Field(ge=0, description="Its square is the intensity of a white-noise acceleration.")]
PDetect = Annotated[float, Field(gt=0, le=1, description="The chance that a scan detects a target.")]
Clutter = Annotated[float, Field(ge=0, le=10_000, description="The mean number of false detections a scan.")]
Targets = Annotated[int, Field(ge=1, le=100_000, description="The number of targets.")]
SigmaBearing = Annotated[float, Field(gt=0, le=10, description="In degrees.")]
Scans = Annotated[int, Field(ge=1, le=100_000, description="The number of scans.")]

STATE = ("x", "y", "vx", "vy")


class StraightTrack(NamedTuple):
    """A target that leaves `origin` a scan before its first."""

    origin: tuple[float, float]
    velocity: tuple[float, float]
    first_scan: int
    last_scan: int


TWELVE = (  # Vo and Vo's
    StraightTrack((0, 0), (0, -10), 1, 70),
    StraightTrack((400, -600), (-10, 5), 1, 100),
    StraightTrack((-800, -200), (20, -5), 1, 70),
    StraightTrack((400, -600), (-7, -4), 20, 100),
    StraightTrack((400, -600), (-2.5, 10), 20, 100),
    StraightTrack((0, 0), (7.5, -5), 20, 100),
    StraightTrack((-800, -200), (12, 7), 40, 100),
    StraightTrack((-200, 800), (15, -10), 40, 100),
    StraightTrack((-800, -200), (3, 15), 60, 100),
    StraightTrack((-200, 800), (-3, -15), 60, 100),
    StraightTrack((0, 0), (-20, -15), 80, 100),
    StraightTrack((-200, 800), (15, -5), 80, 100),
)

RADARS = pd.DataFrame({"sensor": ["west", "east"], "x": [-6000.0, 6000.0], "y": [-8000.0, -8000.0]})
RADAR_PERIODS = (2, 3)  # seconds between the scans of each
RADAR_RANGE = 30_000.0
LEG_SECONDS = 20  # an aircraft keeps its turn rate for this long
P_TURNING = 0.4  # in a leg; otherwise it flies straight


@scenario("targets-coalescing", problem="multitarget")
def coalescing(
    rng: Generator,
    *,
    targets: Targets = 4,
    sigma: Sigma = 1.0,
    sigma_a: SigmaA = 0.1,
    p_detect: PDetect = 0.9,
    clutter_rate: Clutter = 10.0,
) -> Dataset:
    """Targets that meet at scan 41 of 81, where one dies.

    After Williams, "Marginal multi-Bernoulli filters" (2015). They meet slowly, and so stay close for many scans.
    """
    meeting = rng.normal([150, 150, 0, 0], np.sqrt(0.1), (targets, 4))
    reversal = np.array([1, 1, -1, -1])
    backwards = reversal * _wander(rng, reversal * meeting, 41, sigma_a)
    forwards = _wander(rng, meeting, 41, sigma_a)
    paths = np.concatenate([backwards[:0:-1], forwards])
    paths[41:, 0] = np.nan
    model = {
        "sigma": sigma,
        "sigma_a": sigma_a,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "p_survive": 0.99,
        "birth_rate": 0.005,
        "target_speed": 1.0,
        "region": [0, 300, 0, 300],
    }
    return observed(rng, paths, model)


@scenario("targets-twelve", problem="multitarget")
def twelve(
    rng: Generator,
    *,
    sigma: Sigma = 10.0,
    sigma_a: SigmaA = 5.0,
    p_detect: PDetect = 0.98,
    clutter_rate: Clutter = 30.0,
) -> Dataset:
    """Twelve straight tracks from four known places, in 100 scans. Only the methods are told of `sigma_a`.

    After Vo and Vo, "Labeled random finite sets and multi-object conjugate priors" (2013).
    """
    paths = np.full((100, len(TWELVE), 4), np.nan)
    for target, track in enumerate(TWELVE):
        scans = np.arange(track.first_scan, track.last_scan + 1)
        ages = scans - track.first_scan + 1
        paths[scans - 1, target, :2] = np.array(track.origin) + np.outer(ages, track.velocity)
        paths[scans - 1, target, 2:] = track.velocity

    origins = sorted({track.origin for track in TWELVE})
    births = pd.DataFrame(origins, columns=["x", "y"], dtype=float).assign(sigma=10.0, sigma_v=10.0, rate=0.03)
    model = {
        "sigma": sigma,
        "sigma_a": sigma_a,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "p_survive": 0.99,
        "target_speed": 10.0,
        "region": [-1000, 1000, -1000, 1000],
    }
    return observed(rng, paths, model, {"births": births})


@scenario("targets-radars", problem="multitarget")
def radars(
    rng: Generator,
    *,
    targets: Targets = 8,
    scans: Scans = 120,
    sigma: Sigma = 15.0,
    sigma_bearing: SigmaBearing = 0.3,
    turn_rate: Annotated[float, Field(ge=0, description="The fastest turn, in degrees a second.")] = 6.0,
    p_detect: PDetect = 0.9,
    clutter_rate: Clutter = 15.0,
    beam_times: Annotated[bool, Field(description="Whether each plot has the time at which the beam passed.")] = False,
) -> Dataset:
    """Aircraft that turn now and then, seen in range and bearing by two radars: one each 2 s, and one each 3 s."""
    check_limit("the detections", scans * (targets + clutter_rate), 2e7)
    paths = flights(rng, targets, 2 * scans, turn_rate)
    sensors = RADARS.assign(period=RADAR_PERIODS) if beam_times else RADARS
    tables = {"sensors": sensors, "scans": scans_of(sensors, RADAR_PERIODS, len(paths))}
    model = {
        "sigma": sigma,
        "sigma_bearing": sigma_bearing,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "max_range": RADAR_RANGE,
        "p_survive": 0.99,
        "birth_rate": 0.05,
        "step": max(RADAR_PERIODS),
        "sigma_a": 5.0,
        "target_speed": 45.0,
        "region": [-15_000, 15_000, -15_000, 15_000],
    }
    return observed(rng, paths, model, tables, first_time=0)


@scenario("targets-crowd", problem="multitarget")
def crowd(
    rng: Generator,
    *,
    targets: Targets = 100,
    scans: Scans = 30,
    spacing: Annotated[float, Field(gt=0, description="The side of the square that each target has.")] = 40.0,
    sigma: Sigma = 1.0,
    sigma_a: SigmaA = 0.2,
    p_detect: PDetect = 0.9,
    clutter: Annotated[float, Field(ge=0, le=100, description="False detections a scan, for each target.")] = 0.3,
) -> Dataset:
    """A steady number of targets that come and go, at one density whatever their number."""
    check_limit("the detections", scans * targets * (1 + clutter + scans / 100), 2e7)
    side = spacing * np.sqrt(targets)
    p_survive = 0.99
    speed = 1.5
    birth_rate = targets * (1 - p_survive)

    births_by_scan = np.append(targets, rng.poisson(birth_rate, scans - 1))
    first_scan = np.repeat(np.arange(scans), births_by_scan)
    count = len(first_scan)
    positions = rng.uniform(0, side, (count, 2))
    velocities = rng.normal(0, speed, (count, 2))
    paths_by_age = _wander(rng, np.column_stack([positions, velocities]), scans, sigma_a)
    lifetimes = rng.geometric(1 - p_survive, count)

    ages = np.arange(scans)[:, None] - first_scan
    paths = paths_by_age[ages, np.arange(count)]
    paths[(ages < 0) | (ages >= lifetimes)] = np.nan
    model = {
        "sigma": sigma,
        "sigma_a": sigma_a,
        "p_detect": p_detect,
        "clutter_rate": clutter * targets,
        "p_survive": p_survive,
        "birth_rate": birth_rate,
        "target_speed": speed,
        "region": [0, side, 0, side],
    }
    return observed(rng, paths, model)


def observed(
    rng: Generator,
    paths: Floats,
    model: dict[str, Any],
    tables: dict[str, pd.DataFrame] | None = None,
    *,
    first_time: int = 1,
    state: tuple[str, ...] = STATE,
) -> Dataset:
    """What the sensors make of the paths, whose states are a unit of time apart. Without scans, they look at each."""
    times = first_time + np.arange(len(paths))
    track, instant = np.nonzero(~np.isnan(paths[..., 0].T))
    columns = dict(zip(state, paths[instant, track].T, strict=True))
    truth = pd.DataFrame({"track": track + 1, "time": times[instant]} | columns)
    tables = {"scans": pd.DataFrame({"time": times})} | (tables or {})
    drawn = World("multitarget", tables, model, truth=truth).observe(rng)
    return Dataset("multitarget", drawn.tables, model, truth=drawn.truth, labels=drawn.labels)


def scans_of(sensors: pd.DataFrame, periods: tuple[int, ...], seconds: int) -> pd.DataFrame:
    """The table of sensors that each look at a period of their own, from the time 0 on."""
    by_sensor = []
    for name, period in zip(sensors["sensor"], periods, strict=True):
        by_sensor.append(pd.DataFrame({"time": np.arange(0, seconds, period), "sensor": name}))
    return pd.concat(by_sensor)


def _wander(rng: Generator, states: Floats, scans: int, sigma_a: float) -> Floats:
    """Paths (scans, targets, 4) at a nearly constant velocity, from the `states` (targets, 4) on."""
    motion = make_motion("constant-velocity", {"sigma_a": sigma_a})
    path = [states]
    for _ in range(scans - 1):
        path.append(motion.sample(path[-1], 1.0, rng))
    return np.array(path)


def flights(rng: Generator, targets: int, seconds: int, turn_rate: float) -> Floats:
    """Paths (seconds, targets, 4) of aircraft at steady speeds, which are near the origin halfway through."""
    moments = np.arange(seconds)[:, None]
    first_headings = rng.uniform(0, 2 * np.pi, targets)
    leg_turns = rng.uniform(-1, 1, (seconds // LEG_SECONDS + 2, targets))  # as shares of the fastest
    leg_turns[rng.random(leg_turns.shape) >= P_TURNING] = 0
    leg = (moments + rng.integers(LEG_SECONDS, size=targets)) // LEG_SECONDS
    turns = leg_turns[leg, np.arange(targets)]
    headings = first_headings + np.radians(turn_rate) * turns.cumsum(axis=0)

    speeds = rng.uniform(40, 80, targets)
    steps = speeds * np.exp(1j * headings)
    halfway_points = to_complex(rng.uniform(-4000, 4000, (targets, 2)))
    first_half = steps[: seconds // 2].sum(axis=0)
    positions = halfway_points + steps.cumsum(axis=0) - first_half
    paths = np.concatenate([from_complex(positions), from_complex(np.gradient(positions, axis=0))], axis=-1)

    birth_times = rng.uniform(-0.4, 0.4, targets) * seconds
    death_times = rng.uniform(0.6, 1.4, targets) * seconds
    paths[(moments < birth_times) | (moments > death_times)] = np.nan
    return paths
