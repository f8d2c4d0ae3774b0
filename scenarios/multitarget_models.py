"""Scenarios of the multitarget problem whose motion or sensors are not linear: turns, Doppler, bearings and boxes.

They state the very model that their sensors are drawn from, except that `targets-biased` keeps its offsets to itself.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Floats
from workbench.models import make_motion

from .multitarget import (
    RADAR_RANGE,
    Clutter,
    PDetect,
    Scans,
    Sigma,
    SigmaA,
    SigmaBearing,
    Targets,
    flights,
    observed,
    scans_of,
)
from .shapes import from_complex


class TurningTrack(NamedTuple):
    """A target that leaves `origin` a scan before its first, and turns by `turn` degrees a scan, clockwise."""

    origin: tuple[float, float]
    velocity: tuple[float, float]
    turn: float
    first_scan: int
    last_scan: int


TEN = (  # after Vo and Vo's
    TurningTrack((1000, 1500), (-10, -10), -0.25, 1, 100),
    TurningTrack((-250, 1000), (20, 3), 2 / 3, 10, 100),
    TurningTrack((-1500, 250), (11, 10), 1, 10, 100),
    TurningTrack((-1500, 250), (43, 0), 0, 10, 66),
    TurningTrack((250, 750), (11, 5), -0.5, 20, 80),
    TurningTrack((-250, 1000), (-12, -12), -1, 40, 100),
    TurningTrack((1000, 1500), (0, -10), -0.5, 40, 100),
    TurningTrack((250, 750), (-50, 0), 0.5, 40, 72),  # it ends in view, or no method could know that it had
    TurningTrack((1000, 1500), (-50, 0), 0.5, 60, 100),
    TurningTrack((250, 750), (-40, 25), -0.5, 60, 100),
)
TEN_BIRTH_RATES = {(-1500, 250): 0.02, (-250, 1000): 0.02, (250, 750): 0.03, (1000, 1500): 0.03}

POSTS = pd.DataFrame(
    {"sensor": ["west", "east", "north"], "x": [-2500.0, 2500.0, 0.0], "y": [-1500.0, -1500.0, 2800.0]}
)
SHIP_SPEED = 40.0  # several times a target's: one sensor finds a range only by outmanoeuvring the target
SHIP_LEG = 25  # scans, after which it has swung from one side of its course to the other

BIASED = pd.DataFrame(
    {"sensor": ["west", "east", "north"], "x": [-9000.0, 9000.0, 0.0], "y": [-6000.0, -6000.0, 10_000.0]}
)
BIASED_PERIODS = (2, 3, 4)  # seconds between the scans of each


@scenario("targets-turning", problem="multitarget")
def turning(
    rng: Generator,
    *,
    sigma: Sigma = 10.0,
    sigma_bearing: SigmaBearing = 2.0,
    sigma_a: SigmaA = 5.0,
    sigma_turn: Annotated[float, Field(ge=0, description="The same for the turn rate, in degrees.")] = 1.0,
    p_detect: PDetect = 0.98,
    clutter_rate: Clutter = 15.0,
) -> Dataset:
    """Ten coordinated turns from four known places, in 100 scans of a radar that sees a half disc of 2000 m.

    After the nonlinear example of Vo and Vo, "Labeled random finite sets and multi-object conjugate priors" (2013). As
    there, the turns are exact, and only the methods are told of `sigma_a` and `sigma_turn`.
    """
    motion = make_motion("coordinated-turn", {"sigma_a": 0.0, "sigma_turn": 0.0})
    paths = np.full((100, len(TEN), len(motion.state)), np.nan)
    for target, track in enumerate(TEN):
        scans = np.arange(track.first_scan, track.last_scan + 1)
        starts = np.tile([*track.origin, *track.velocity, track.turn], (len(scans), 1)).astype(float)
        paths[scans - 1, target] = motion.move(starts, np.arange(1, len(scans) + 1, dtype=float))[0]

    births = pd.DataFrame(list(TEN_BIRTH_RATES), columns=["x", "y"], dtype=float)
    births = births.assign(sigma=50.0, sigma_v=50.0, rate=list(TEN_BIRTH_RATES.values()))
    radar = pd.DataFrame({"sensor": ["radar"], "x": 0.0, "y": 0.0, "heading": 0.0, "field_of_view": 180.0})
    model = {
        "motion": "coordinated-turn",
        "sigma_a": sigma_a,
        "sigma_turn": sigma_turn,
        "target_speed": 50.0,
        "target_turn": 6.0,
        "sigma": sigma,
        "sigma_bearing": sigma_bearing,
        "max_range": 2000.0,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "p_survive": 0.99,
        "region": [-2000, 2000, 0, 2000],
    }
    dataset = observed(rng, paths, model, {"sensors": radar, "births": births}, state=motion.state)
    dataset.scoring = {"cutoff": 100.0}  # the paper's
    return dataset


@scenario("targets-doppler", problem="multitarget")
def doppler(
    rng: Generator,
    *,
    targets: Targets = 6,
    scans: Scans = 100,
    sigma: Sigma = 15.0,
    sigma_bearing: SigmaBearing = 1.0,
    sigma_range_rate: Annotated[float, Field(gt=0, description="The noise of a range rate.")] = 0.5,
    sigma_a: SigmaA = 1.0,
    p_detect: PDetect = 0.8,
    clutter_rate: Clutter = 40.0,
) -> Dataset:
    """Targets that come and go in thick clutter, before a radar that measures range, bearing and range rate."""
    radar = pd.DataFrame({"sensor": ["radar"], "x": 0.0, "y": -2000.0})
    model = {
        "sigma": sigma,
        "sigma_bearing": sigma_bearing,
        "sigma_range_rate": sigma_range_rate,
        "max_range": 8000.0,
        "max_range_rate": 60.0,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "sigma_a": sigma_a,
        "target_speed": 12.0,
        "region": [-1500, 1500, -1000, 2000],
    }
    return _from_the_model(rng, radar, model, targets, scans, cutoff=150.0)


@scenario("targets-bearings", problem="multitarget")
def bearings(
    rng: Generator,
    *,
    targets: Targets = 4,
    scans: Scans = 100,
    moving: Annotated[bool, Field(description="Whether one sensor weaves past, in place of three still ones.")] = False,
    sigma_bearing: SigmaBearing = 0.5,
    sigma_a: SigmaA = 0.2,
    p_detect: PDetect = 0.95,
    clutter_rate: Clutter = 2.0,
) -> Dataset:
    """Targets that come and go, of which three listening posts hear only the bearings; or one that moves does."""
    model = {
        "sigma_bearing": sigma_bearing,
        "field_of_view": 360.0,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "sigma_a": sigma_a,
        "target_speed": 4.0,
        "region": [-1000, 1000, -1000, 1000],
    }
    if moving:
        return _from_the_model(rng, _weaving_ship(scans), model, targets, scans, cutoff=400.0)
    return _from_the_model(rng, POSTS, model, targets, scans, cutoff=150.0)


@scenario("targets-biased", problem="multitarget")
def biased(
    rng: Generator,
    *,
    targets: Targets = 8,
    scans: Scans = 100,
    position_offset: Annotated[float, Field(ge=0, description="The spread of a site's error, on each axis.")] = 60.0,
    range_offset: Annotated[float, Field(ge=0, description="That of a radar's error in all its ranges.")] = 60.0,
    north_offset: Annotated[float, Field(ge=0, le=10, description="That of its north, in degrees.")] = 0.7,
    time_offset: Annotated[float, Field(ge=0, le=10, description="That of its clock, in seconds.")] = 0.5,
    sigma: Sigma = 15.0,
    sigma_bearing: SigmaBearing = 0.2,
    p_detect: PDetect = 0.9,
    clutter_rate: Clutter = 10.0,
) -> Dataset:
    """Aircraft seen by three radars, of which two have offsets in position, range, north and time that are not stated.

    The radar `west` has none. An offset that all shared would move the whole picture, and no method could find it.
    """
    check_limit("the detections", 3 * scans * (targets + clutter_rate), 2e7)
    paths = flights(rng, targets, 2 * scans, turn_rate=3.0)
    spreads = {
        "offset_x": position_offset,
        "offset_y": position_offset,
        "offset_range": range_offset,
        "offset_bearing": north_offset,
        "offset_time": time_offset,
    }
    offsets = {name: [0.0, *rng.normal(0, spread, len(BIASED) - 1)] for name, spread in spreads.items()}
    model = {
        "sigma": sigma,
        "sigma_bearing": sigma_bearing,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "max_range": RADAR_RANGE,
        "p_survive": 0.99,
        "birth_rate": 0.1,
        "step": max(BIASED_PERIODS),
        "sigma_a": 3.0,
        "target_speed": 45.0,
        "region": [-12_000, 12_000, -12_000, 12_000],
    }
    tables = {"sensors": BIASED.assign(**offsets), "scans": scans_of(BIASED, BIASED_PERIODS, len(paths))}
    drawn = observed(rng, paths, model, tables, first_time=0)
    return Dataset("multitarget", drawn.tables | {"sensors": BIASED}, model, truth=drawn.truth, labels=drawn.labels)


@scenario("targets-boxes", problem="multitarget")
def boxes(
    rng: Generator,
    *,
    targets: Targets = 6,
    scans: Scans = 100,
    sigma: Sigma = 2.0,
    sigma_a: SigmaA = 0.2,
    p_detect: PDetect = 0.9,
    clutter_rate: Clutter = 1.0,
) -> Dataset:
    """People who come and go before a camera, as a detector's boxes in pixels and frames."""
    model = {
        "usual_width": 60.0,
        "usual_height": 150.0,
        "sigma": sigma,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "sigma_a": sigma_a,
        "target_speed": 3.0,
        "region": [0, 1920, 0, 1080],
    }
    return _from_the_model(rng, pd.DataFrame({"sensor": ["camera"]}), model, targets, scans, cutoff=50.0)


def _from_the_model(
    rng: Generator, sensors: pd.DataFrame, model: dict[str, Any], targets: int, scans: int, cutoff: float
) -> Dataset:
    """The truth is drawn too. It starts with so many targets, and births make up for deaths on average."""
    p_survive = 0.99
    model = model | {"p_survive": p_survive, "birth_rate": targets * (1 - p_survive)}
    values = {"scans": scans, "step": 1.0, "targets": targets}
    drawn = World("multitarget", {"sensors": sensors}, model, simulate=values).observe(rng)
    scoring = {"cutoff": cutoff}
    return Dataset("multitarget", drawn.tables, model, truth=drawn.truth, labels=drawn.labels, scoring=scoring)


def _weaving_ship(scans: int) -> pd.DataFrame:
    """It goes round the region, and swings by up to a right angle to each side of that course."""
    times = np.arange(scans, dtype=float)
    radius = 1600.0
    swings = np.pi / 2 * np.sin(np.pi * times / SHIP_LEG)
    headway = SHIP_SPEED * np.cos(swings)
    courses = headway.cumsum() / radius  # anticlockwise from east
    steps = SHIP_SPEED * np.exp(1j * (courses + swings))
    positions: Floats = from_complex(-1j * (radius + 300) + steps.cumsum() - steps[0])
    return pd.DataFrame({"sensor": "ship", "time": times, "x": positions[:, 0], "y": positions[:, 1]})
