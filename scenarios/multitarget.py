"""Scenarios of the multitarget problem: two that the field's papers use, one with radars, and one of any size.

Each draws the targets' paths as an array (scans, targets, 2), with NaN where a target is not there. `_detect` turns
that into detections: each target is seen with `p_detect` and Gaussian noise, among a Poisson number of false ones.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, check_limit, scenario
from workbench.arrays import Floats
from workbench.toolkit import kalman

from .shapes import from_complex, to_complex
from .tables import position_columns

Sigma = Annotated[float, Field(gt=0, description="The noise of a position on each axis, or of a range.")]
SigmaA = Annotated[float, Field(ge=0, description="Its square is the intensity of a white-noise acceleration.")]
PDetect = Annotated[float, Field(gt=0, le=1, description="The chance that a scan detects a target.")]
Clutter = Annotated[float, Field(ge=0, le=10_000, description="The mean number of false detections a scan.")]
Targets = Annotated[int, Field(ge=1, le=100_000, description="The number of targets.")]
Scans = Annotated[int, Field(ge=1, le=100_000, description="The number of scans.")]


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
    reversed_meeting = meeting * [1, 1, -1, -1]
    backwards = _wander(rng, reversed_meeting, 41, sigma_a)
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
    return _dataset(rng, paths, model)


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
    paths = np.full((100, len(TWELVE), 2), np.nan)
    for target, track in enumerate(TWELVE):
        scans = np.arange(track.first_scan, track.last_scan + 1)
        ages = scans - track.first_scan + 1
        paths[scans - 1, target] = np.array(track.origin) + np.outer(ages, track.velocity)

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
    return _dataset(rng, paths, model, births=births)


@scenario("targets-radars", problem="multitarget")
def radars(
    rng: Generator,
    *,
    targets: Targets = 8,
    scans: Scans = 120,
    sigma: Sigma = 15.0,
    sigma_bearing: Annotated[float, Field(gt=0, le=10, description="In degrees.")] = 0.3,
    turn_rate: Annotated[float, Field(ge=0, description="The fastest turn, in degrees a second.")] = 6.0,
    p_detect: PDetect = 0.9,
    clutter_rate: Clutter = 15.0,
) -> Dataset:
    """Aircraft that turn now and then, seen in range and bearing by two radars: one each 2 s, and one each 3 s."""
    check_limit("the detections", scans * (targets + clutter_rate), 2e7)
    seconds = 2 * scans
    paths = _flights(rng, targets, seconds, turn_rate)

    detections_by_radar = []
    scans_by_radar = []
    for (name, *site), period in zip(RADARS.itertuples(index=False), RADAR_PERIODS, strict=True):
        times = np.arange(0, seconds, period)
        polar = _range_and_bearing(paths[::period] - site)
        seen = _detect(rng, polar, times, [sigma, sigma_bearing], p_detect, clutter_rate, [0, RADAR_RANGE, 0, 360])
        ranges = seen.pop("x").abs()
        bearings = seen.pop("y") % 360
        detections_by_radar.append(seen.assign(sensor=name, range=ranges, bearing=bearings))
        scans_by_radar.append(pd.DataFrame({"time": times, "sensor": name}))
    labels = _in_time_order(detections_by_radar)
    all_scans = _in_time_order(scans_by_radar)

    model = {
        "sigma": sigma,
        "sigma_bearing": sigma_bearing,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "max_range": RADAR_RANGE,
        "p_survive": 0.99,
        "birth_rate": 0.05,
        "sigma_a": 5.0,
        "target_speed": 45.0,
        "region": [-15_000, 15_000, -15_000, 15_000],
    }
    times = np.unique(all_scans["time"])
    tables = {"detections": labels.drop(columns="label"), "sensors": RADARS, "scans": all_scans}
    return Dataset("multitarget", tables, model, truth=_truth(paths[times], times), labels=labels)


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
    return _dataset(rng, paths, model)


def _wander(rng: Generator, states: Floats, scans: int, sigma_a: float) -> Floats:
    """Paths (scans, targets, 2) at a nearly constant velocity, from the `states` (targets, 4) on."""
    motion = kalman.constant_velocity(1.0, sigma_a)
    path = [states]
    for _ in range(scans - 1):
        path.append(kalman.sample(path[-1], motion, rng))
    return np.array(path)[..., :2]


def _flights(rng: Generator, targets: int, seconds: int, turn_rate: float) -> Floats:
    """Paths (seconds, targets, 2) of aircraft at steady speeds, which are near the origin halfway through."""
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
    paths = from_complex(halfway_points + steps.cumsum(axis=0) - first_half)

    birth_times = rng.uniform(-0.4, 0.4, targets) * seconds
    death_times = rng.uniform(0.6, 1.4, targets) * seconds
    paths[(moments < birth_times) | (moments > death_times)] = np.nan
    return paths


def _range_and_bearing(offsets: Floats) -> Floats:
    """What a radar reads (..., 2) of offsets east and north (..., 2), with bearings in degrees; NaN out of range."""
    east = offsets[..., 0]
    north = offsets[..., 1]
    ranges = np.hypot(east, north)
    bearings = np.degrees(np.arctan2(east, north))
    polar = np.stack([ranges, bearings], axis=-1)
    polar[ranges > RADAR_RANGE] = np.nan
    return polar


def _in_time_order(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)


def _truth(paths: Floats, times: np.ndarray) -> pd.DataFrame:
    """A row for each target at each scan at which it is there, track after track."""
    is_present = ~np.isnan(paths[..., 0])
    track, scan = np.nonzero(is_present.T)
    return pd.DataFrame({"track": track + 1, "time": times[scan]} | position_columns(paths[scan, track]))


def _detect(
    rng: Generator, paths: Floats, times: np.ndarray, sigma: Any, p_detect: float, clutter_rate: float, region: Any
) -> pd.DataFrame:
    """A table of `time, x, y, label`, in a random order within each scan.

    `sigma` is a number, or one for each axis. The clutter is uniform in `region`: the bounds of x, and those of y.
    """
    present = _truth(paths, times).rename(columns={"track": "label"}).astype({"label": str})
    detected = present[rng.random(len(present)) < p_detect]
    detected[["x", "y"]] += rng.normal(0, sigma, (len(detected), 2))

    clutter_counts = rng.poisson(clutter_rate, len(times))
    clutter = pd.DataFrame({"label": "", "time": np.repeat(times, clutter_counts)})
    clutter[["x", "y"]] = rng.uniform(region[::2], region[1::2], (len(clutter), 2))

    detections = pd.concat([detected, clutter])[["time", "x", "y", "label"]]
    order = np.lexsort((rng.random(len(detections)), detections["time"]))
    return detections.iloc[order].reset_index(drop=True)


def _dataset(rng: Generator, paths: Floats, model: dict[str, Any], **more_tables: pd.DataFrame) -> Dataset:
    """What one sensor of positions makes of the paths, at the times 1, 2, 3 and so on."""
    times = np.arange(1, len(paths) + 1)
    labels = _detect(rng, paths, times, model["sigma"], model["p_detect"], model["clutter_rate"], model["region"])
    tables = {"detections": labels.drop(columns="label"), "scans": pd.DataFrame({"time": times})}
    return Dataset("multitarget", tables | more_tables, model, truth=_truth(paths, times), labels=labels)
