"""Scenarios of the ranked problem: the paper's two in the unit square, a float at sea, and a ship's survey."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import GLOBE, Dataset, check_limit, scenario
from workbench.arrays import Bools, Floats, Ints

ClutterRate = Annotated[float, Field(ge=0, le=1000, description="False arrivals in a cycle, over the whole window.")]
PDetect = Annotated[float, Field(gt=0, le=1, description="The chance that a signal reaches the receiver.")]
Sigma = Annotated[float, Field(gt=0, description="The standard deviation of an arrival time.")]
Beacons = Annotated[int, Field(ge=1, le=1000, description="The number of beacons.")]
Keep = Annotated[int, Field(ge=1, description="Arrivals stored in a cycle.")]
Steps = Annotated[int, Field(ge=2, le=100_000, description="The number of cycles.")]

SQUARE_WINDOW = (0.0, 1.5)  # a little more than the diagonal, at speed 1
DAY = 86400.0
SEA_WINDOW = (0.0, 3600.0)
LISTED_SOUND_SPEED = 1500.0
RING = 600.0  # metres from the middle of a survey to its beacons
SHIP_SPEED, SURVEY_CYCLE, LINE_CYCLES = (
    2.5,
    20,
    50,
)  # m/s, seconds and cycles: a line is twice as long as the ring is wide
YAW = 0.02  # of a cycle's way, by which waves move a ship off its line


@scenario("ranked-line", problem="ranked")
def line(
    rng: Generator,
    *,
    clutter_rate: ClutterRate = 4.0,
    p_detect: PDetect = 0.7,
    sigma: Sigma = 0.02,
    beacons: Beacons = 10,
    keep: Keep = 4,
    steps: Steps = 100,
) -> Dataset:
    """A straight line across the unit square, among random beacons; the earliest arrivals are stored."""
    path = np.linspace((0.1, 0.1), (0.9, 0.9), steps)
    return _in_unit_square(rng, path, clutter_rate, p_detect, sigma, beacons, keep)


@scenario("ranked-spiral", problem="ranked")
def spiral(
    rng: Generator,
    *,
    clutter_rate: ClutterRate = 4.0,
    p_detect: PDetect = 0.7,
    sigma: Sigma = 0.02,
    beacons: Beacons = 10,
    keep: Keep = 4,
    steps: Steps = 200,
) -> Dataset:
    """Two turns of a spiral out from the middle of the unit square, at a nearly even speed."""
    radius = np.sqrt(np.linspace(0.05**2, 0.4**2, steps))
    angle = 4 * np.pi * (radius - radius[0]) / np.ptp(radius)
    path = 0.5 + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return _in_unit_square(rng, path, clutter_rate, p_detect, sigma, beacons, keep)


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
    transmit = 150.0 + 600.0 * (rng.permutation(beacons) % 5)
    speed = LISTED_SOUND_SPEED * (1 + speed_error * rng.uniform(-1, 1))
    errors = _clock_errors(rng, steps, np.argsort(distances.mean(axis=0)), clock_error)
    stepped = int(step_at * steps)
    errors[stepped:] += receiver_step + beacon_step * (np.arange(beacons) == distances[stepped].argmin())
    signals = transmit + errors + distances / speed + sigma * rng.standard_normal(distances.shape)

    # A peak is stored if it stands above the noise, at strength 0, and the strongest are kept.
    strength = 4 * (1 - distances / hearing_range) + rng.logistic(size=distances.shape)
    heard = (strength > 0) & (rng.random(distances.shape) < p_detect) & _in_service(rng, distances, two_beacon_share)
    signals[~heard] = np.nan
    twins = signals + rng.uniform(3, 6, signals.shape) * rng.choice([-1, 1], signals.shape)
    twins[rng.random(signals.shape) >= second_peaks] = np.nan
    clutter = _clutter(rng, steps, clutter_rate, SEA_WINDOW)
    peaks = np.hstack([signals, twins, clutter])
    peaks[rng.random(steps) < missing_days] = np.nan
    strengths = np.hstack(
        [strength, strength * rng.uniform(0.3, 1, strength.shape), rng.exponential(0.7, clutter.shape)]
    )

    days = pd.date_range("2010-01-01", periods=steps)
    labels = _store(days, peaks, peaks if ranking == "earliest" else -strengths, SEA_WINDOW, keep, beacons)
    truth = pd.DataFrame({"track": "float", "time": days, "lat": path[:, 0], "lon": path[:, 1]})
    tables = {
        "arrivals": labels.drop(columns="label"),
        "beacons": pd.DataFrame(
            {"beacon": _names(beacons), "lat": sites[:, 0], "lon": sites[:, 1], "transmit": transmit}
        ),
        "fixes": truth.drop(columns="track").iloc[[0, -1] if surfacing else [0]],
    }
    model = {
        "signal_speed": LISTED_SOUND_SPEED,
        "sigma": 5 * sigma,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "window": SEA_WINDOW,
        "keep": keep,
        "ranking": ranking,
        "target_speed": 0.08,
    }
    return Dataset("ranked", tables, model, truth=truth, labels=labels)


@scenario("ranked-survey", problem="ranked")
def survey(
    rng: Generator,
    *,
    clutter_rate: ClutterRate = 0.2,
    p_detect: PDetect = 0.95,
    sigma: Sigma = 0.001,
    beacons: Beacons = 4,
    keep: Keep = 4,
    steps: Steps = 300,
    depth: Annotated[float, Field(ge=0, le=11e3, description="That of the beacons, in metres.")] = 1500.0,
    dive: Annotated[float, Field(ge=0, le=11e3, description="The receiver's last depth; it sinks evenly.")] = 0.0,
    turn: Annotated[int, Field(ge=0, description="Cycles between two lines, in which no signal is heard.")] = 15,
    jammed: Annotated[bool, Field(description="Whether clutter fills those cycles, which are else empty.")] = False,
) -> Dataset:
    """A ship on straight lines over a ring of deep beacons, which all send at once. It hears nothing while it turns.

    The ring is nearly regular, so each cycle has mirror solutions that fit nearly as well.
    """
    check_limit("steps times peaks", steps * (beacons + clutter_rate + keep), 1e7)
    ring = np.exp(2j * np.pi * (np.arange(beacons) / beacons + rng.random()))
    sites = rng.normal(np.column_stack([RING * ring.real, RING * ring.imag, np.full(beacons, -depth)]), RING / 15)
    level, turning = _survey_lines(rng, steps, turn)
    path = np.column_stack([level, np.linspace(0, -dive, steps)])
    signals = np.linalg.norm(path[:, None] - sites, axis=-1) / LISTED_SOUND_SPEED
    window = (0.0, 1.5 * float(signals.max()))
    signals += sigma * rng.standard_normal(signals.shape)
    signals[(rng.random(signals.shape) >= p_detect) | turning[:, None]] = np.nan
    clutter = _clutter(rng, steps, np.where(turning, jammed * keep, clutter_rate), window)
    peaks = np.hstack([signals, clutter])
    times = pd.RangeIndex(0, SURVEY_CYCLE * steps, SURVEY_CYCLE)
    labels = _store(times, peaks, peaks, window, keep, beacons)
    truth = pd.DataFrame({"track": "ship", "time": times} | dict(zip("xyz", path.T, strict=True)))
    tables = {
        "arrivals": labels.drop(columns="label"),
        "beacons": pd.DataFrame({"beacon": _names(beacons)} | dict(zip("xyz", sites.T, strict=True))),
        "fixes": truth.drop(columns="track").iloc[[0, -1]],
    }
    model = {
        "signal_speed": LISTED_SOUND_SPEED,
        "sigma": sigma,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "window": window,
        "keep": keep,
        "ranking": "earliest",
        "target_speed": SHIP_SPEED,
    }
    return Dataset("ranked", tables, model, truth=truth, labels=labels)


def _survey_lines(rng: Generator, steps: int, turn: int) -> tuple[Floats, Bools]:
    """The path (steps, 2) and when it turns. After each line it swings round, and heads back over the ring."""
    pace = SHIP_SPEED * SURVEY_CYCLE
    heading = 2 * np.pi * rng.random()
    here = -pace * LINE_CYCLES / 2 * np.exp(1j * heading)
    places = []
    phase = np.arange(steps) % (LINE_CYCLES + turn)
    for own in phase:
        if own == 0:
            heading = np.angle(-here) + rng.normal(0, 0.2)
            swing = rng.choice([-1, 1]) * rng.uniform(2, 4)
        elif own >= LINE_CYCLES:
            heading += swing / turn
        places.append(here)
        here += pace * (np.exp(1j * heading) + YAW * (rng.standard_normal(2) @ [1, 1j]))
    return np.column_stack([np.real(places), np.imag(places)]), phase >= LINE_CYCLES


def _in_unit_square(
    rng: Generator, path: Floats, clutter_rate: float, p_detect: float, sigma: float, beacons: int, keep: int
) -> Dataset:
    check_limit("steps times peaks", len(path) * (beacons + clutter_rate), 2e7)
    sites = rng.random((beacons, 2))
    times = pd.RangeIndex(len(path))
    signals = np.linalg.norm(path[:, None] - sites, axis=-1) + sigma * rng.standard_normal((len(path), beacons))
    signals[rng.random(signals.shape) >= p_detect] = np.nan
    peaks = np.hstack([signals, _clutter(rng, len(path), clutter_rate, SQUARE_WINDOW)])
    labels = _store(times, peaks, peaks, SQUARE_WINDOW, keep, beacons)
    truth = pd.DataFrame({"track": "target", "time": times, "x": path[:, 0], "y": path[:, 1]})
    tables = {
        "arrivals": labels.drop(columns="label"),
        "beacons": pd.DataFrame({"beacon": _names(beacons), "x": sites[:, 0], "y": sites[:, 1]}),
        "fixes": truth.drop(columns="track").iloc[:1],
    }
    model = {
        "signal_speed": 1.0,
        "sigma": sigma,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "window": SQUARE_WINDOW,
        "keep": keep,
        "ranking": "earliest",
        "target_speed": float(np.linalg.norm(np.diff(path, axis=0), axis=1).mean()),
    }
    return Dataset("ranked", tables, model, truth=truth, labels=labels)


def _names(beacons: int) -> list[str]:
    return [f"B{number + 1}" for number in range(beacons)]


def _clutter(rng: Generator, steps: int, rate: float | Floats, window: tuple[float, float]) -> Floats:
    """A Poisson number of uniform times in each cycle, padded with NaN."""
    counts = rng.poisson(rate, steps)
    times = rng.uniform(*window, (steps, counts.max()))
    return np.where(np.arange(counts.max()) < counts[:, None], times, np.nan)


def _store(
    times: pd.Index, peaks: Floats, rank: Floats, window: tuple[float, float], keep: int, beacons: int
) -> pd.DataFrame:
    """The `keep` peaks of lowest rank in each cycle's window, labelled. `peaks` has the beacons' first."""
    inside = (peaks >= window[0]) & (peaks <= window[1])
    best = np.argsort(np.where(inside, rank, np.inf), axis=1)[:, :keep]
    cycle, slot = np.nonzero(np.take_along_axis(inside, best, axis=1))
    source = best[cycle, slot]
    labels = np.array([*_names(beacons), ""])[np.minimum(source, beacons)]
    return pd.DataFrame({"time": times[cycle], "arrival": peaks[cycle, source], "slot": slot + 1, "label": labels})


def _drift(rng: Generator, days: int) -> Floats:
    """Daily (east, north) in metres: a weak mean flow, meanders of a month, and eddies that turn in a fortnight."""
    from scipy.signal import lfilter  # slow to import, and every worker imports this module

    def velocity(speed: float, memory: float, period: float) -> Floats:
        decay = np.exp(-1 / memory)
        warm_up = 200
        kicks = rng.standard_normal((days + warm_up, 2)) @ [1, 1j] * speed * np.sqrt(1 - decay**2)
        turning = lfilter([1], [1, -decay * np.exp(2j * np.pi / period)], kicks)[warm_up:]
        return np.column_stack([turning.real, turning.imag])

    flow = np.array([0.015, 0.0]) + velocity(0.03, 25, np.inf) + velocity(0.045, 10, rng.choice([-14, 14]))
    return np.cumsum(flow * DAY, axis=0, dtype=np.float64)


def _moorings(rng: Generator, beacons: int) -> Floats:
    """(east, north) in metres: two loose rows, as along a current."""
    east = np.linspace(-900e3, 900e3, beacons)
    north = 300e3 * (-1.0) ** np.arange(beacons)
    return rng.normal(np.column_stack([east, north]), 70e3)


def _clock_errors(rng: Generator, days: int, nearest_first: Ints, worst: float) -> Floats:
    """(days, beacons) in seconds: small offsets and drifts for all, and a gross offset for one of the nearest."""
    beacons = len(nearest_first)
    offsets = rng.normal(0, worst / 50, beacons)
    offsets[rng.choice(nearest_first[:4])] = worst * rng.uniform(0.3, 1) * rng.choice([-1, 1])
    daily = (rng.normal(0, 1e-4, beacons) + rng.normal(0, 3e-4)) * worst  # each beacon's own, and the float's
    return offsets + daily * np.arange(days)[:, None]


def _in_service(rng: Generator, distances: Floats, share: float) -> Bools:
    """(days, beacons). In one stretch of each half of the mission, only the two nearest beacons get through."""
    audible = np.ones(distances.shape, bool)
    half = len(distances) // 2
    length = round(share * half)
    if not length:
        return audible
    for first in (0, half):
        start = first + rng.integers((half - length) // 4, half - length + 1)
        days = slice(start, start + length)
        audible[days] = np.argsort(np.argsort(distances[days].mean(axis=0))) < 2
    return audible
