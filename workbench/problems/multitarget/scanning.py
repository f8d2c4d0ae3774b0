"""When the sensors looked. A scan is one look at everything in view, so a target is detected or missed once in it.

Rows of one scan need not share a time. They may differ by jitter, or come from a turning antenna, which stamps each
plot as the beam passes it. A scan's time is then that of its end, and each row keeps its lag.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.clock import seconds, with_skipped_times
from ...core.dataset import Dataset
from ...core.frames import frame_times
from ...core.sorting import runs
from .measuring import Measured
from .sensing import has_any, sensor_of
from .turning import turns_of

NO_SENSOR = -1  # that of a scan in which nothing looked
PERIOD_TOLERANCE = 0.1  # an antenna's rate may differ by this share from the one on its data sheet
REGULAR_SHARE = 0.75  # of a sensor's gaps must be one step, for the longer ones to have skipped some scans
LEAST_STRIDES = 8  # that show a detector to skip frames: so many gaps are all even by a chance of 1 in 256


class Schedule(NamedTuple):
    """k scans, by time and then by sensor, which hold n detections.

    Attributes:
        times: (k,).
        sensor: (k,) an index into the sensors, or `NO_SENSOR`.
        scan_of_detection: (n,) in the order of `detections.csv`.
        periods: That of each sensor's antenna, if its plots have their own times; else None.
        hindsight: What had to be taken from the whole record to find the scans.
    """

    times: Floats
    sensor: Ints
    scan_of_detection: Ints
    periods: list[float | None]
    hindsight: tuple[str, ...] = ()


class _Looks(NamedTuple):
    """Of one sensor: the time of each detection's scan, the times of any further scans, and its antenna's period."""

    of_detections: Floats
    others: Floats
    period: float | None
    hindsight: tuple[str, ...] = ()


def schedule(dataset: Dataset, names: list[str], measured: list[Measured], periods: list[float | None]) -> Schedule:
    """The scans that `scans.csv` lists, and those that the detections show. `periods` are the stated ones."""
    keys_of_detections = np.empty(len(dataset.observed), complex)
    other_keys = []
    idle_times = []
    found_periods = []
    hindsight: tuple[str, ...] = ()
    for sensor, detections in enumerate(measured):
        listed = _listed_times(dataset, names, sensor)
        looks = _looks(detections, listed, _times_of_skipped_rows(dataset, names, sensor), periods[sensor])
        keys_of_detections[detections.rows] = _scan_keys(looks.of_detections, sensor)
        is_idle = _is_idle(looks)
        other_keys.append(_scan_keys(looks.others[~is_idle], sensor))
        idle_times.append(looks.others[is_idle])
        found_periods.append(looks.period)
        hindsight += looks.hindsight
        _warn_of_another_period(dataset, names[sensor], periods[sensor], looks.period)

    detected, run_lengths = runs(keys_of_detections)  # a scan's detections mostly follow each other
    scans = np.unique(np.concatenate([detected, *other_keys]))
    if any(len(times) for times in idle_times):
        unlooked = np.setdiff1d(np.concatenate(idle_times), scans.real)
        scans = np.sort(np.append(scans, _scan_keys(unlooked, NO_SENSOR)))
        if dataset.model.step is None:
            hindsight += ("step",)
    if "scans" not in dataset.tables:
        for sensor in range(len(names)):
            scans = _with_empty_scans(scans, sensor)

    scan_of_detection = np.repeat(np.searchsorted(scans, detected), run_lengths)
    return Schedule(scans.real.copy(), scans.imag.astype(np.int64), scan_of_detection, found_periods, hindsight)


def usual_step(scans: Schedule) -> float:
    """The time between the scans of the slowest sensor; 1 if none looks twice.

    That is its first gap, which is known at once, unless that is unlike its median one.
    """
    first, median = _slowest_gaps(scans)
    return first if starts_as_usual(scans) else median


def starts_as_usual(scans: Schedule) -> bool:
    """Whether the first gap of the slowest sensor stands for the rest."""
    first, median = _slowest_gaps(scans)
    return abs(first / median - 1) < PERIOD_TOLERANCE


def _slowest_gaps(scans: Schedule) -> tuple[float, float]:
    """The first and the median, of the sensor whose median is the longest."""
    gaps_by_sensor = []
    for sensor in np.unique(scans.sensor[scans.sensor != NO_SENSOR]):
        gaps = np.diff(scans.times[scans.sensor == sensor])
        if len(gaps):
            gaps_by_sensor.append((float(gaps[0]), float(np.quantile(gaps, 0.5, method="lower"))))
    return max(gaps_by_sensor, key=lambda gaps: gaps[1], default=(1.0, 1.0))


def _warn_of_another_period(dataset: Dataset, name: str, stated: float | None, found: float | None) -> None:
    if stated and found and abs(found / stated - 1) > PERIOD_TOLERANCE:
        dataset.warnings.append(
            f"the period of {name or 'the sensor'} is {stated:g}, but its bearings turn once in {found:.3g}, and that "
            "is used"
        )


def _looks(detections: Measured, listed: Floats, skipped: Floats, period: float | None) -> _Looks:
    stamps = detections.stamps
    distinct = np.unique(runs(stamps)[0])
    others = np.concatenate([listed, skipped])
    if period is None and np.isin(distinct, listed).all():
        return _Looks(stamps, others, None)

    turns = turns_of(detections, period)
    if turns is not None:
        turns = turns.with_listed_ends(stamps, np.unique(listed))
        looks = _Looks(turns.ends, turns.empty_turns(others), turns.period)
        if np.isin(turns.ends, listed).all() or (turns.by_beam and turns.period == period):
            return looks
        return looks._replace(hindsight=("period" if turns.by_beam else "scans.csv",))
    frames = frame_times(np.concatenate([stamps, skipped]))
    frames = _with_listed_times(frames, np.unique(listed))
    return _Looks(frames[: len(stamps)], np.concatenate([listed, frames[len(stamps) :]]), period)


def _is_idle(looks: _Looks) -> Bools:
    """Whether each of the `others` is a frame that a detector skips, since it runs only on every n-th.

    That shows in detections that are never in successive frames, and mostly n apart. A rate such as 10 frames of 25
    makes that n or n + 1. Within a longer gap it is taken to have run on every n-th, and seen nothing.
    """
    frames = np.union1d(looks.others, runs(looks.of_detections)[0])
    detected = np.flatnonzero(np.isin(frames, looks.of_detections))
    gaps = np.diff(detected)
    if len(gaps) < LEAST_STRIDES or gaps.min() == 1:
        return np.zeros(len(looks.others), bool)
    stride = gaps.min()
    if np.gcd.reduce(gaps) < stride and np.mean(gaps <= stride + 1) < REGULAR_SHARE:
        return np.zeros(len(looks.others), bool)

    frame = np.searchsorted(frames, looks.others)
    following = np.searchsorted(detected, frame, "right")
    since = frame - detected[np.maximum(following - 1, 0)]
    until = np.append(detected, len(frames) + stride)[following] - frame
    return np.asarray((since % stride != 0) | (until < stride))


def _with_listed_times(frames: Floats, listed: Floats) -> Floats:
    """If `scans.csv` has the nominal times of jittered frames, each takes the one within a quarter step."""
    if len(listed) < 2 or not len(frames):
        return frames
    nearest = listed[np.searchsorted((listed[1:] + listed[:-1]) / 2, frames)]
    is_near = np.abs(frames - nearest) < np.median(np.diff(listed)) / 4
    return np.where(is_near, nearest, frames)


def _scan_keys(times: Floats, sensor: int) -> np.ndarray:
    """Each pair as one complex number. NumPy sorts those by time and then by sensor, far faster than it sorts rows."""
    return np.asarray(times + 1j * sensor)


def _listed_times(dataset: Dataset, names: list[str], sensor: int) -> Floats:
    """Those of `scans.csv`. If that names no sensors, all of them look at each of its times."""
    if "scans" not in dataset.tables:
        return np.zeros(0)
    times = seconds(dataset.tables["scans"]["time"])
    if has_any(dataset, "scans", "sensor"):
        return np.asarray(times[sensor_of(dataset, "scans", names) == sensor])
    return times


def _times_of_skipped_rows(dataset: Dataset, names: list[str], sensor: int) -> Floats:
    """A row of the detections that has no reading still shows that its sensor looked."""
    skipped = dataset.skipped.get("detections")
    if skipped is None:
        return np.zeros(0)
    times = seconds(skipped["time"])
    is_known = ~np.isnan(times)
    if len(names) > 1:
        is_known &= pd.Index(names).get_indexer(pd.Index(skipped["sensor"])) == sensor
    return times[is_known]


def _with_empty_scans(scans: np.ndarray, sensor: int) -> np.ndarray:
    """The sorted keys, with a scan of no sensor at each other time that this sensor's regular schedule skips."""
    times = scans.real[scans.imag == sensor]
    if len(times) <= 2:
        return scans
    gaps = np.diff(times)
    is_one_step = gaps < 1.5 * gaps.min()
    if is_one_step.mean() < REGULAR_SHARE:
        return scans
    skipped_times = np.setdiff1d(with_skipped_times(times), scans.real)
    return np.sort(np.append(scans, _scan_keys(skipped_times, NO_SENSOR)))
