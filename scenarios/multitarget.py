"""Scenarios of the multitarget problem: two that the field's papers use, one with radars, and one of any size."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, check_limit, scenario
from workbench.arrays import Floats
from workbench.toolkit import kalman

Sigma = Annotated[float, Field(gt=0, description="The noise of a position on each axis, or of a range.")]
SigmaA = Annotated[float, Field(ge=0, description="Its square is the intensity of a white-noise acceleration.")]
PDetect = Annotated[float, Field(gt=0, le=1, description="The chance that a scan detects a target.")]
Clutter = Annotated[float, Field(ge=0, le=10_000, description="The mean number of false detections a scan.")]
Targets = Annotated[int, Field(ge=1, le=100_000, description="The number of targets.")]
Scans = Annotated[int, Field(ge=1, le=100_000, description="The number of scans.")]

# Vo and Vo's: x, y, vx and vy a scan before each is born, and its first and last scan.
TWELVE = np.array(
    [
        [0, 0, 0, -10, 1, 70],
        [400, -600, -10, 5, 1, 100],
        [-800, -200, 20, -5, 1, 70],
        [400, -600, -7, -4, 20, 100],
        [400, -600, -2.5, 10, 20, 100],
        [0, 0, 7.5, -5, 20, 100],
        [-800, -200, 12, 7, 40, 100],
        [-200, 800, 15, -10, 40, 100],
        [-800, -200, 3, 15, 60, 100],
        [-200, 800, -3, -15, 60, 100],
        [0, 0, -20, -15, 80, 100],
        [-200, 800, 15, -5, 80, 100],
    ]
)
RADARS = pd.DataFrame({"sensor": ["west", "east"], "x": [-6000.0, 6000.0], "y": [-8000.0, -8000.0]})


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
    reverse = np.array([1, 1, -1, -1])
    before, after = (_wander(rng, meeting * way, 41, sigma_a) for way in (reverse, 1))
    paths = np.concatenate([before[:0:-1], after])
    paths[41:, 0] = np.nan
    model = {
        "sigma_a": sigma_a,
        "p_survive": 0.99,
        "birth_rate": 0.005,
        "target_speed": 1.0,
        "region": [0, 300, 0, 300],
    }
    return _dataset(rng, paths, model | {"sigma": sigma, "p_detect": p_detect, "clutter_rate": clutter_rate})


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
    scans = np.arange(1, 101)[:, None]
    (first, last) = TWELVE[:, 4:].T
    paths = TWELVE[:, :2] + (scans - first + 1)[..., None] * TWELVE[:, 2:4]
    paths[(scans < first) | (scans > last)] = np.nan
    births = pd.DataFrame(np.unique(TWELVE[:, :2], axis=0), columns=["x", "y"])
    model = {"sigma_a": sigma_a, "p_survive": 0.99, "target_speed": 10.0, "region": [-1000, 1000, -1000, 1000]}
    model |= {"sigma": sigma, "p_detect": p_detect, "clutter_rate": clutter_rate}
    return _dataset(rng, paths, model, births=births.assign(sigma=10.0, sigma_v=10.0, rate=0.03))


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
    reach = 30_000.0
    headings = rng.uniform(0, 2 * np.pi, targets)
    legs = rng.uniform(-1, 1, (seconds // 20 + 2, targets)) * (rng.random((seconds // 20 + 2, targets)) < 0.4)
    turns = legs[(np.arange(seconds)[:, None] + rng.integers(20, size=targets)) // 20, np.arange(targets)]
    steps = rng.uniform(40, 80, targets) * np.exp(1j * (headings + np.radians(turn_rate) * turns.cumsum(axis=0)))
    places = rng.uniform(-4000, 4000, (targets, 2)) @ [1, 1j] + steps.cumsum(axis=0) - steps[: seconds // 2].sum(axis=0)
    paths = np.stack([places.real, places.imag], axis=-1)
    moments = np.arange(seconds)[:, None]
    born = rng.uniform(-0.4, 0.4, targets) * seconds
    dead = rng.uniform(0.6, 1.4, targets) * seconds
    paths[(moments < born) | (moments > dead)] = np.nan
    parts = []
    looks = []
    for (name, *site), period in zip(RADARS.itertuples(index=False), (2, 3), strict=True):
        times = np.arange(0, seconds, period)
        (east, north) = np.moveaxis(paths[::period] - site, -1, 0)
        polar = np.stack([np.hypot(east, north), np.degrees(np.arctan2(east, north))], axis=-1)
        polar[polar[..., 0] > reach] = np.nan
        seen = _detect(rng, polar, times, [sigma, sigma_bearing], p_detect, clutter_rate, [0, reach, 0, 360])
        parts.append(seen.assign(sensor=name, range=seen.pop("x").abs(), bearing=seen.pop("y") % 360))
        looks.append(pd.DataFrame({"time": times, "sensor": name}))
    labels, looked = (pd.concat(own).sort_values("time", kind="stable", ignore_index=True) for own in (parts, looks))
    model = {
        "sigma": sigma,
        "sigma_bearing": sigma_bearing,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "max_range": reach,
        "p_survive": 0.99,
        "birth_rate": 0.05,
        "sigma_a": 5.0,
        "target_speed": 45.0,
        "region": [-15_000, 15_000, -15_000, 15_000],
    }
    times = np.unique(looked["time"])
    tables = {"detections": labels.drop(columns="label"), "sensors": RADARS, "scans": looked}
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
    first = np.repeat(np.arange(scans), np.append(targets, rng.poisson(targets * (1 - p_survive), scans - 1)))
    states = np.column_stack([rng.uniform(0, side, (len(first), 2)), rng.normal(0, speed, (len(first), 2))])
    ages = np.arange(scans)[:, None] - first
    paths = _wander(rng, states, scans, sigma_a)[ages, np.arange(len(first))]
    paths[(ages < 0) | (ages >= rng.geometric(1 - p_survive, len(first)))] = np.nan
    model = {"sigma": sigma, "sigma_a": sigma_a, "p_detect": p_detect, "clutter_rate": clutter * targets}
    model |= {"p_survive": p_survive, "birth_rate": targets * (1 - p_survive), "target_speed": speed}
    return _dataset(rng, paths, model | {"region": [0, side, 0, side]})


def _wander(rng: Generator, states: Floats, scans: int, sigma_a: float) -> Floats:
    """(scans, targets, 2), from the `states` on."""
    motion = kalman.constant_velocity(1.0, sigma_a)
    path = [states]
    for _ in range(scans - 1):
        path.append(kalman.sample(path[-1], motion, rng))
    return np.array(path)[..., :2]


def _truth(paths: Floats, times: np.ndarray) -> pd.DataFrame:
    """`paths` are (scans, targets, 2), with NaN where a target is not there."""
    track, scan = np.nonzero(~np.isnan(paths[..., 0].T))
    return pd.DataFrame(
        {"track": track + 1, "time": times[scan], "x": paths[scan, track, 0], "y": paths[scan, track, 1]}
    )


def _detect(
    rng: Generator, paths: Floats, times: np.ndarray, sigma: Any, p_detect: float, clutter_rate: float, region: Any
) -> pd.DataFrame:
    """`time, x, y, label`, in a random order within each scan."""
    true = _truth(paths, times).rename(columns={"track": "label"}).astype({"label": str})
    true = true[rng.random(len(true)) < p_detect]
    true[["x", "y"]] += rng.normal(0, sigma, (len(true), 2))
    false = pd.DataFrame({"label": "", "time": np.repeat(times, rng.poisson(clutter_rate, len(times)))})
    false[["x", "y"]] = rng.uniform(region[::2], region[1::2], (len(false), 2))
    both = pd.concat([true, false])[["time", "x", "y", "label"]]
    return both.iloc[np.lexsort((rng.random(len(both)), both["time"]))].reset_index(drop=True)


def _dataset(rng: Generator, paths: Floats, model: dict[str, Any], **more: pd.DataFrame) -> Dataset:
    times = np.arange(1, len(paths) + 1)
    labels = _detect(rng, paths, times, *(model[key] for key in ("sigma", "p_detect", "clutter_rate", "region")))
    tables = {"detections": labels.drop(columns="label"), "scans": pd.DataFrame({"time": times})} | more
    return Dataset("multitarget", tables, model, truth=_truth(paths, times), labels=labels)
