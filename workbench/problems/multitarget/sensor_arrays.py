"""The parts of the observations that describe the sensors: their scans, their values and their readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...models import POSE, Detection


@dataclass(frozen=True)
class Scans:
    """k scans, in the order of time. Without `scans.csv`, the times that a regular sensor skips are among them.

    Attributes:
        times: (k,) sensors that scan at once have a scan each. That of a turning antenna is the end of its turn.
        sensor: (k,) an index into the sensors, or -1 if nothing looked.
        starts: (k + 1,) scan i has the detections from starts[i] to starts[i + 1].
        sites: (k, 2) where its sensor was; if that is not stated, the middle of that sensor's detections.
        poses: (k, 7) the same with the other fields of `models.Pose`.
    """

    times: Floats
    sensor: Ints
    starts: Ints
    sites: Floats
    poses: Floats = field(default_factory=lambda: np.zeros((0, len(POSE))))


@dataclass(frozen=True)
class Sensors:
    """The values (s,) of each sensor: its own, or else the model's, or else NaN.

    Attributes:
        names: One blank name if the detections have none.
        sigma: Of a position on each axis, or of a range.
        sigma_bearing: In radians.
        p_detect: Of a target that is within its reach.
        clutter_rate: The mean number of its false detections in a scan.
        reach: Its `max_range`. Without one: infinite if it is alone, and else a little past its furthest detection.
        measures: What each reads, such as ("range", "bearing").
        stated: All the values of each, by their names in `sensors.csv`.
        views: Where each looks, and where its clutter falls.
    """

    names: list[str]
    sigma: Floats
    sigma_bearing: Floats
    p_detect: Floats
    clutter_rate: Floats
    reach: Floats
    measures: Sequence[tuple[str, ...]] = ()
    stated: Sequence[Mapping[str, Any]] = ()
    views: Sequence[Detection] = ()

    @classmethod
    def of(
        cls,
        names: list[str],
        measures: Sequence[tuple[str, ...]],
        stated: Sequence[Mapping[str, Any]],
        views: Sequence[Detection],
    ) -> "Sensors":
        """With the arrays filled in from the rest.

        Args:
            names: As the attribute.
            measures: Likewise.
            stated: Likewise.
            views: Likewise, but `stated` has their rates.
        """

        def column(*keys: str) -> Floats:
            """The first of the keys that each sensor has."""
            return np.array([next((values[key] for key in keys if key in values), np.nan) for values in stated], float)

        p_detect = column("p_detect")
        clutter_rate = column("clutter_rate")
        views = [replace(view, p_detect=p_detect[n], clutter_rate=clutter_rate[n]) for n, view in enumerate(views)]
        reach = np.array([view.max_range for view in views])
        sigma = column("sigma_range", "sigma")
        sigma_bearing = np.radians(column("sigma_bearing"))
        return cls(names, sigma, sigma_bearing, p_detect, clutter_rate, reach, measures, stated, views)


@dataclass(frozen=True)
class Readings:
    """What n detections measured, in the order of `Observations.points`. No sensor measures more than e numbers.

    Attributes:
        values: (n, e) in the order of its sensor's `measures`, less any stated offset. NaN is not measured.
        lags: (n,) its own time less that of its scan. A turning antenna's are negative.
        poses: (n, 7) its sensor's, at that time.
        located: (n,) whether it fixes a position. If not, its point is just one that fits, and its `noise` is wide.
        uniform: (n,) the density of one false reading there.
        row_noise: (n, e, e) the covariances that rows state, with NaN for a variance that is the sensor's; or None.
        jacobians: (n, e, d) of the readings by the position, at the point; None if all are positions.
    """

    values: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    lags: Floats = field(default_factory=lambda: np.zeros(0))
    poses: Floats = field(default_factory=lambda: np.zeros((0, len(POSE))))
    located: Bools = field(default_factory=lambda: np.zeros(0, bool))
    uniform: Floats = field(default_factory=lambda: np.zeros(0))
    row_noise: Floats | None = None
    jacobians: Floats | None = None

    def take(self, rows: Ints) -> "Readings":
        """Those of some detections.

        Args:
            rows: Their numbers.
        """
        arrays = {name: values.take(rows, axis=0) for name, values in vars(self).items() if values is not None}
        return Readings(**arrays)
