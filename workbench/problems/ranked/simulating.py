"""Observing any path by a receiver that stores a few arrival times in each cycle.

In each cycle the receiver sees peaks: one for each beacon that it hears, perhaps a twin of that, and a Poisson number
of false ones. They are held as an array (cycles, peaks) of arrival times, with the beacons' first and NaN for none. It
stores the `keep` earliest or strongest of those within its window.

A strength is in units of the noise's scale above the level at which a peak is seen. A signal's is logistic, about a
mean that falls evenly from `NEAR_STRENGTH` at the beacon to 0 at `hearing_range`.

A fault that is None draws no random numbers. One that is 0 does, so that the points of a sweep share theirs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from ...core.arrays import Bools, Floats
from ...core.errors import InputError, check_limit
from ...core.world import Drawn, SimulateValues, World
from ...models.errors import Drift, Series
from .fill_values import column_or_zero
from .model import SEA_SOUND_SPEED, SEA_TIMING_NOISE, Model
from .observations import heights_between_fixes, service_times

MOST_PEAKS = 2e7
NEAR_STRENGTH = 4.0  # at which 98% of the signals are seen
FALSE_STRENGTH = 0.7  # the mean of a false peak's, which is exponential
TWIN_STRENGTHS = (0.3, 1)  # the least and the greatest, as shares of its signal's


class Simulate(SimulateValues):
    """The values of `[simulate]`."""

    step: float | None = Field(None, gt=0, description="The time between cycles; by default as in the tables.")
    hearing_range: float | None = Field(None, gt=0, description="The distance at which half the signals are lost.")
    second_peaks: float | None = Field(None, ge=0, le=1, description="The chance that a signal has a twin.")
    twin_gap: float = Field(6.0, gt=0, description="A twin comes between half of this and this before or after.")
    missing: float | None = Field(None, ge=0, le=1, description="The share of cycles with no record.")
    clock_error: float | None = Field(None, ge=0, description="The standard deviation of a beacon's unlisted offset.")
    drift: float = Field(0, description="What the receiver's clock gains in unit time.")
    last_fix: bool = Field(default=False, description="Without fixes.csv: whether the last position is a fix too.")
    shared_delay: float | None = Field(None, ge=0, description="The standard deviation of a delay of all arrivals.")
    delay_duration: float | None = Field(None, gt=0, description="How long that lasts; by default a tenth of the time.")


class Conditions(NamedTuple):
    """What a scenario knows of its n cycles and s beacons, and its dataset does not tell.

    Attributes:
        delays: (n, s) added to the arrival times, as wrong clocks do.
        audible: Gives (n, s) whether each signal can get through, from the distances (n, s).
        clutter_rates: (n,) in place of the model's one.
    """

    delays: Floats | None = None
    audible: Callable[[Floats], Bools] | None = None
    clutter_rates: Floats | None = None


def simulate(world: World, rng: Generator, conditions: Conditions | None = None) -> Drawn:
    """The arrivals that the receiver stores along the truth's one track, and its fixes if it has none.

    Args:
        world: It has the beacons.
        rng: The source of all randomness.
        conditions: Faults that differ from cycle to cycle.
    """
    conditions = conditions or Conditions()
    values = world.simulate
    beacons = world.tables["beacons"]
    world.need_rows("beacons")
    world.need(*(() if world.space.geographic else ("signal_speed", "sigma")), "window", "keep")
    times = _cycles(world)
    check_limit(f"{world.name}: cycles times peaks", len(times) * (len(beacons) + world.model.clutter_rate), MOST_PEAKS)
    truth = world.paths.at(np.zeros(len(times), np.int64), times)

    distances = _distances(world, truth, times)
    signals = _signal_times(rng, world, times, distances, conditions)
    is_heard = service_times(beacons, world.clock).include(times)
    strengths = None
    if values.hearing_range is not None or world.model.ranking == "strongest":
        fading = distances / (values.hearing_range or np.inf)
        strengths = NEAR_STRENGTH * (1 - fading) + rng.logistic(size=distances.shape)
        is_heard &= (strengths > 0) | (values.hearing_range is None)
    is_heard &= rng.random(distances.shape) < world.model.p_detect
    if conditions.audible is not None:
        is_heard &= conditions.audible(distances)
    signals[~is_heard] = np.nan

    twins = _twins(rng, world, signals)
    clutter_rates = world.model.clutter_rate if conditions.clutter_rates is None else conditions.clutter_rates
    clutter = _false_peaks(rng, len(times), clutter_rates, world.model.window)
    peaks = np.hstack([signals, twins, clutter])
    if values.missing is not None:
        peaks[rng.random(len(times)) < values.missing] = np.nan

    rank = peaks
    if strengths is not None and world.model.ranking == "strongest":
        twin_strengths = strengths[:, : twins.shape[1]] * rng.uniform(*TWIN_STRENGTHS, twins.shape)
        rank = -np.hstack([strengths, twin_strengths, rng.exponential(FALSE_STRENGTH, clutter.shape)])
    labels = _stored(world, truth["time"], peaks, rank)
    fixes = _fixes(world, truth)
    _warn_of_untold_heights(world, truth, heights_between_fixes(fixes, times))
    tables = {"arrivals": labels.drop(columns="label"), "beacons": beacons, "fixes": fixes}
    return Drawn(tables, truth, labels)


def draw_stored(expected: Floats, model: Model, rng: Generator) -> Floats:
    """(n, keep) what a receiver stores in each of n cycles, under `[model]` alone.

    Each row ascends, and is padded with the window's end.

    Args:
        expected: (n, s) when each beacon's signal would arrive without noise.
        model: The observations' own.
        rng: For the noise, the losses, the clutter and any strengths.
    """
    signals = expected + model.sigma * rng.standard_normal(expected.shape)
    signals[rng.random(expected.shape) >= model.p_detect] = np.nan
    clutter = _false_peaks(rng, len(expected), model.clutter_rate, model.window)
    peaks = np.hstack([signals, clutter])
    window_start, window_end = model.window
    in_window = (peaks >= window_start) & (peaks <= window_end)
    peaks = np.where(in_window, peaks, window_end)
    if model.ranking == "strongest":
        strengths = [rng.logistic(NEAR_STRENGTH, size=signals.shape), rng.exponential(FALSE_STRENGTH, clutter.shape)]
        strongest = np.argsort(np.where(in_window, -np.hstack(strengths), np.inf), axis=1)[:, : model.keep]
        peaks = np.take_along_axis(peaks, strongest, axis=1)
    stored = np.sort(peaks, axis=1)[:, : model.keep]
    return np.pad(stored, [(0, 0), (0, model.keep - stored.shape[1])], constant_values=window_end)


def _cycles(world: World) -> Floats:
    """The times at which the receiver listens, within the life of the one track."""
    paths = world.paths
    if len(paths.names) != 1:
        remedy = "; choose one as tracks in [simulate]" if len(paths.names) else ""
        raise InputError(f"{world.where('truth')}: it has {len(paths.names)} tracks, and there is one receiver{remedy}")
    times = world.times(world.simulate.step)
    return times[paths.present(times)[1]]


def _distances(world: World, truth: pd.DataFrame, times: Floats) -> Floats:
    """(n, s) the slant ones. Where the truth has no `z`, the receiver is as high as its fixes say."""
    beacons = world.tables["beacons"]
    heights = heights_between_fixes(world.tables.get("fixes", pd.DataFrame()), times)
    if "z" in truth:
        heights = np.where(truth["z"].isna(), heights, truth["z"])
    rises = column_or_zero(beacons, "z") - heights[:, None]
    displacements = world.space.displacement(world.space.positions(truth)[:, None], world.space.positions(beacons))
    return np.asarray(np.linalg.norm(np.dstack([displacements, rises]), axis=-1))


def _signal_times(rng: Generator, world: World, times: Floats, distances: Floats, conditions: Conditions) -> Floats:
    """(n, s) when each beacon's signal would arrive in each cycle."""
    beacons = world.tables["beacons"]
    sent = column_or_zero(beacons, "transmit") + column_or_zero(beacons, "offset")
    if world.simulate.clock_error is not None:
        sent = rng.normal(sent, world.simulate.clock_error)
    if conditions.delays is not None:
        sent = sent + conditions.delays
    if world.simulate.shared_delay is not None:
        duration = world.simulate.delay_duration or float(np.ptp(times)) / 10 or 1.0
        cycles = Series.of(times, np.zeros(len(times), np.int64))
        sent = sent + Drift(world.simulate.shared_delay, duration).sample(cycles, rng)[:, None]

    gained = world.simulate.drift * (times[:, None] - times[:1])
    travel_times = distances / (world.model.signal_speed or SEA_SOUND_SPEED)
    noise = (world.model.sigma or SEA_TIMING_NOISE) * rng.standard_normal(distances.shape)
    return np.asarray(sent + gained + travel_times + noise)


def _twins(rng: Generator, world: World, signals: Floats) -> Floats:
    """Second peaks (n, s) near some of the signals, and NaN for the others. (n, 0) if signals have none."""
    if world.simulate.second_peaks is None:
        return signals[:, :0]
    gap = world.simulate.twin_gap
    delays = rng.uniform(gap / 2, gap, signals.shape) * rng.choice([-1, 1], signals.shape)
    has_twin = rng.random(signals.shape) < world.simulate.second_peaks
    return np.where(has_twin, signals + delays, np.nan)


def _false_peaks(rng: Generator, cycles: int, rate: float | Floats, window: tuple[float, float]) -> Floats:
    """(n, k) a Poisson number of uniform times in each cycle's window, padded with NaN."""
    counts = rng.poisson(rate, cycles)
    width = counts.max(initial=0)
    times = rng.uniform(*window, (cycles, width))
    times[np.arange(width) >= counts[:, None]] = np.nan
    return times


def _stored(world: World, times: pd.Series, peaks: Floats, rank: Floats) -> pd.DataFrame:
    """The labelled arrivals: in each cycle, the `keep` peaks of lowest `rank` among those within the window."""
    window_start, window_end = world.model.window
    in_window = (peaks >= window_start) & (peaks <= window_end)
    best_peaks = np.argsort(np.where(in_window, rank, np.inf), axis=1)[:, : world.model.keep]
    is_filled = np.take_along_axis(in_window, best_peaks, axis=1)
    cycle, slot = np.nonzero(is_filled)
    peak = best_peaks[cycle, slot]

    names = np.append(world.tables["beacons"]["beacon"], "")  # any peak after the beacons' is false
    labels = names[np.minimum(peak, len(names) - 1)]
    return pd.DataFrame({"time": times.array[cycle], "arrival": peaks[cycle, peak], "slot": slot + 1, "label": labels})


def _warn_of_untold_heights(world: World, truth: pd.DataFrame, told: Floats) -> None:
    """The methods take the receiver's height from its fixes. That matters if it is off by more than a range's error."""
    if "z" not in truth:
        return
    largest_error = (truth["z"] - told).abs().max()
    if largest_error > (world.model.sigma or SEA_TIMING_NOISE) * (world.model.signal_speed or SEA_SOUND_SPEED):
        world.warn("truth", f"z is up to {largest_error:.3g} from what the fixes tell the methods")


def _fixes(world: World, truth: pd.DataFrame) -> pd.DataFrame:
    """Those of `fixes.csv`, or else the first position and perhaps the last."""
    if "fixes" in world.tables:
        return world.tables["fixes"]
    known = truth.filter(["time", *world.space.columns, "z"])
    return known.iloc[[0, -1]] if world.simulate.last_fix and len(known) > 1 else known.head(1)
