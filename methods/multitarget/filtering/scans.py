"""A record as a sequence of scans. A scan holds only what its own rows say, so a filter cannot look ahead."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Marks, Observations, Parts
from workbench.toolkit import gaussian, kalman

from .births import Starts, starts_at
from .cues import Cues
from .traits import Traits

UNMEASURED = 1e3  # the noise of a reading that a row lacks, over the extent of such readings


class Scan(NamedTuple):
    """One look of a sensor, with m detections.

    Attributes:
        time: That of its end.
        sensor: An index into the parts' sensors, or -1 if nothing looked.
        pose: (7,) the sensor's, at that time.
        first: The number of its first detection in the record.
        readings: The detections.
        uniform: (m,) the density of one false reading at each.
        lags: (m,) their own times less the scan's; None if they have none.
        poses: (m, 7) the sensor's, at those times.
        starts: The track that each would start.
        marks: Their classes' names and their scores.
        classes: (m,) the numbers of those classes.
        score_groups: (m,) those of the scales that the scores are on.
        features: (m, f) of their appearance.
        cues: What all that is worth. A `LearningFilter` gives them,
        traits: And with them the detections' own.
    """

    time: float
    sensor: int
    pose: Floats
    first: int
    readings: kalman.Readings
    uniform: Floats
    lags: Floats | None
    poses: Floats
    starts: Starts
    marks: Marks = Marks()
    classes: Ints | None = None
    score_groups: Ints | None = None
    features: Floats | None = None
    cues: Cues | None = None
    traits: Traits | None = None

    @property
    def has_marks(self) -> bool:
        """Whether its detections have scores, classes or features."""
        return self.score_groups is not None or self.classes is not None or self.features is not None


class CompleteReadings(NamedTuple):
    """The values (n, e), the noise (n, e, e) and the clutter's density (n,) of a record's readings, with no NaN."""

    values: Floats
    noise: Floats
    uniform: Floats


def complete_readings(data: Observations, parts: Parts) -> CompleteReadings:
    """A reading that a row lacks gets a noise so wide that it says nothing, and clutter gets the same density in it."""
    values = data.readings.values
    noise = data.reading_noise(parts.sensors)
    uniform = data.readings.uniform
    rows, columns = np.nonzero(np.isnan(values))
    if not len(rows):
        return CompleteReadings(values, noise, uniform)

    values = np.nan_to_num(values)
    uniform = uniform.copy()
    for sensor, detection in enumerate(parts.detections):
        for column, (least, greatest) in enumerate(detection.limits):
            lacking = rows[(columns == column) & (data.sensor[rows] == sensor)]
            sigma = UNMEASURED * (greatest - least)
            values[lacking, column] = (least + greatest) / 2
            noise[lacking, column, column] = sigma**2
            uniform[lacking] /= gaussian.ROOT_TWO_PI * sigma
    return CompleteReadings(values, noise, uniform)


def scans_of(data: Observations, parts: Parts, variance_factors: Floats | None = None) -> Iterator[Scan]:
    """What depends on one row alone is worked out for all the rows at once, which is far quicker.

    Any `variance_factors` (n, 1, 1) are on the noise of the readings.
    """
    values, noise, uniform = complete_readings(data, parts)
    if variance_factors is not None:
        noise = noise * variance_factors
    starts = starts_at(data, parts, values, noise)
    lags = data.readings.lags
    marks = data.marks
    score_groups = None if data.scores is None else data.score_groups
    has_lags = np.bincount(data.scan, lags != 0, len(data.scans.times)) > 0
    bounds = data.scans.starts.tolist()
    for scan, (time, sensor) in enumerate(zip(data.scans.times.tolist(), data.scans.sensor.tolist(), strict=True)):
        rows = slice(bounds[scan], bounds[scan + 1])
        periods = parts.sensors[sensor].periods
        readings = kalman.Readings(values[rows], noise[rows], periods)
        e = len(periods)
        if e < values.shape[1]:
            readings = kalman.Readings(values[rows, :e].copy(), noise[rows, :e, :e].copy(), periods)
        yield Scan(
            time=time,
            sensor=sensor,
            pose=data.scans.poses[scan],
            first=rows.start,
            readings=readings,
            uniform=uniform[rows],
            lags=lags[rows] if has_lags[scan] else None,
            poses=data.readings.poses[rows],
            starts=starts.of(rows),
            marks=marks.take(rows),
            classes=None if data.classes is None else data.classes[rows],
            score_groups=None if score_groups is None else score_groups[rows],
            features=None if data.features is None else data.features[rows],
        )
