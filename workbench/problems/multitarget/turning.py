"""The turns of an antenna, from plots that each have their own time.

If the plots have bearings, the beam's rate is their change over time, and a turn starts when the beam passes north.
For example, plots at 90 degrees after 1 s and at 180 after 2 s show a period of 4 s, and a turn from 0 to 4 s. Without
bearings, the period is the usual time after which a plot recurs in nearly the same place.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...models.detection import HEADING
from .measuring import Measured

ON_BEAM = 0.02  # of a turn: the median distance of a plot's bearing from the beam, at its time
LEAST_TURNS = 3
REGULAR_SHARE = 0.8  # of the gaps; plots that filled so many of a clock's ticks by chance would be two to a tick
SAMPLE = 1000  # plots, among which recurrences are looked for
NEIGHBOURS = 4  # of a plot, which may be the same target's
RECURRENCE_WIDTH = 0.02  # the times of recurrence agree to within this share of the period
RECURRENCE_SHARE = 0.04  # of the neighbours; about 1% agree by chance
LEAST_RECURRENCES = 10


class Turns(NamedTuple):
    """The end (m,) of each plot's turn, the period, and whether each turn's own bearings gave its end."""

    ends: Floats
    period: float
    by_beam: bool = False

    def with_listed_ends(self, stamps: Floats, listed: Floats) -> "Turns":
        """An end that was fitted gives way to a `listed` time that is as good as the same, and after its `stamps`."""
        if not len(listed):
            return self
        nearest = listed[np.searchsorted((listed[1:] + listed[:-1]) / 2, self.ends)]
        is_near = np.abs(nearest - self.ends) < ON_BEAM * self.period
        is_near &= ~np.isin(self.ends, self.ends[stamps > nearest])
        return self._replace(ends=np.where(is_near, nearest, self.ends))

    def empty_turns(self, times: Floats) -> Floats:
        """The ends of the turns that have no plot, but are listed as a scan at one of the `times`."""
        ends = np.unique(self.ends)
        latest = ends[np.maximum(np.searchsorted(ends, times) - 1, 0)]
        candidates = latest + self.period * np.round((times - latest) / self.period)
        nearest = ends[np.searchsorted((ends[1:] + ends[:-1]) / 2, candidates)]
        return np.asarray(candidates[np.abs(candidates - nearest) > self.period / 2])


def turns_of(plots: Measured, period: float | None) -> Turns | None:
    """None if each look has one time, or if the plots show no period. `period` is the stated one."""
    distinct = np.unique(plots.stamps)
    if len(distinct) < 2:
        return None
    usual_gap = float(np.quantile(np.diff(distinct), 0.25))
    if period is not None and usual_gap > period / 2:
        return None

    are_times_shared = len(plots.stamps) >= 2 * len(distinct)
    is_regular = np.mean(np.abs(np.diff(distinct) / usual_gap - 1) < RECURRENCE_WIDTH) > REGULAR_SHARE
    if period is None and is_regular and not are_times_shared:  # plain scans, even if a target goes round and round
        return None

    turns = _by_bearing(plots, period)
    if turns is None and period is not None:  # the stated one may be wrong
        turns = _by_bearing(plots, None)
    if period is None and (turns is not None or not are_times_shared):
        period = _recurrence_time(plots)
        if period is not None and period < 2 * usual_gap:  # targets recur at each time, as one that circles the sensor
            return None
    if turns is None and period is not None:
        return _by_period(plots.stamps, period)
    return turns


def next_north(times: Floats, bearings: Floats, period: float, after: float) -> float | None:
    """When the beam that gave some plots next passes north; None if they do not show a beam of that period."""
    is_known = ~np.isnan(bearings)
    if is_known.sum() < 3 or np.ptp(times[is_known]) < 4 * ON_BEAM * period:  # else a beam that stood still might fit
        return None
    for direction in (1, -1):
        turns_to_north = (times[is_known] - after) / period - direction * bearings[is_known] / 360
        mean = np.angle(np.exp(2j * np.pi * turns_to_north).sum()) / (2 * np.pi)
        if np.quantile(np.abs((turns_to_north - mean + 0.5) % 1 - 0.5), 0.75) < ON_BEAM:
            return float(after + mean % 1 * period)
    return None


def _by_bearing(plots: Measured, period: float | None) -> Turns | None:
    """The antenna may turn either way, and steadily against north or against its platform."""
    bearings = plots.column("bearing")
    if "bearing" not in plots.measures and "x" in plots.measures:
        bearings = np.degrees(np.arctan2(plots.column("x") - plots.poses[:, 0], plots.column("y") - plots.poses[:, 1]))
    if np.isnan(bearings).any():
        return None
    headings = plots.poses[:, HEADING]
    for angles in [bearings, bearings - headings] if np.ptp(headings) > 0 else [bearings]:
        for direction in (1, -1):
            turns = _follow_beam(plots.stamps, direction * angles / 360 % 1, period)
            if turns is not None:
                return turns
    return None


def _follow_beam(times: Floats, phases: Floats, period: float | None) -> Turns | None:
    """`phases` are the bearings, in turns from 0 to 1. Each plot says when its turn began, and those must agree."""
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    advances = np.diff(phases[order]) % 1
    is_step = (gaps > 0) & (advances > 0)
    if is_step.sum() < 2 * LEAST_TURNS:
        return None
    stated = period
    if period is None:
        period = float(np.median(gaps[is_step] / advances[is_step]))
    slips = (gaps / period - advances + 0.5) % 1 - 0.5
    if np.median(np.abs(slips[is_step])) > ON_BEAM:
        return None

    turn = np.zeros(len(times), np.int64)
    turn[order[1:]] = np.round(gaps / period - np.diff(phases[order])).cumsum()
    numbers, turn = np.unique(turn, return_inverse=True)
    if len(numbers) < LEAST_TURNS or np.count_nonzero(gaps) < 1.2 * len(numbers):  # one time a turn is a plain scan
        return None
    period = float(np.polyfit(numbers[turn] + phases, times - times.min(), 1)[0])
    if stated is not None and abs(period / stated - 1) < ON_BEAM / 2:  # then no turn depends on a later one
        period = stated
    ends = np.bincount(turn, times + (1 - phases) * period) / np.bincount(turn)
    if np.median(np.abs(ends[turn] - times - (1 - phases) * period)) > ON_BEAM * period:
        return None
    np.maximum.at(ends, turn, times)
    return Turns(ends[turn], period, by_beam=True)


def _recurrence_time(plots: Measured) -> float | None:
    """The shortest time between neighbouring plots that is common. Its multiples may be common too."""
    first = np.argsort(plots.stamps, kind="stable")[:SAMPLE]
    if len(first) < LEAST_RECURRENCES:
        return None
    times = plots.stamps[first]
    readings = np.nan_to_num(plots.values[first])
    readings = (readings - readings.mean(axis=0)) / np.maximum(readings.std(axis=0), 1e-300)
    squares = np.sum(readings**2, axis=1)
    squared_distances = squares[:, None] + squares - 2 * readings @ readings.T
    nearest = np.argpartition(squared_distances, NEIGHBOURS + 1, axis=1)[:, : NEIGHBOURS + 1]
    lags = np.abs(times[nearest] - times[:, None]).ravel()
    lags = np.sort(lags[lags > 0])

    agreeing = np.searchsorted(lags, lags * (1 + RECURRENCE_WIDTH), "right") - np.arange(len(lags))
    if agreeing.max(initial=0) < max(RECURRENCE_SHARE * len(lags), LEAST_RECURRENCES):
        return None
    shortest = lags[np.argmax(agreeing >= agreeing.max() / 2)]
    return float(np.median(lags[np.abs(lags / shortest - 1) < 2 * RECURRENCE_WIDTH]))


def _by_period(times: Floats, period: float) -> Turns | None:
    """Turns are cut in the widest gap between the plots' phases, so that few targets are near a cut."""
    phases = np.sort((times - times.min()) % period)
    widest = np.argmax(np.diff(phases, append=period))
    last_phase = phases[widest]
    turn = np.ceil((times - times.min() - last_phase) / period - 1e-9)
    if len(np.unique(times)) < 1.2 * len(np.unique(turn)):
        return None
    return Turns(times.min() + last_phase + turn * period, period)
