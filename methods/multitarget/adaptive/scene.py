"""Where targets may appear, where each sensor looks, and where its clutter falls.

What a dataset does not state of these, its `Observations` take from the whole record. Here they come from the latest
detections instead, by the same rules: clutter is spread over the extent of a sensor's readings, and a sensor among
several sees no further and no wider than its detections reach. The step and the usual box come from the first scans.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.models import POSE, Detection, log_evidence_of_map, relative_density
from workbench.problems.multitarget import Observations

from ..filtering.history import rows_of
from .score_ranks import Rankings, rankings_of

SAMPLE = 2000  # of a sensor's detections are remembered, if the window has fewer
TRIMMED = 0.02  # of the readings at each end, so that a stray one does not stretch an extent
LEAST_WIDTH = 20  # of an extent, in standard deviations of a stated noise
THINNEST = 0.01  # of the widest axis of a region, which any other has at least
REACH_MARGIN = 1.05  # a sensor is taken to see this far past its furthest detection
BY_CHANCE = 1e-3  # a gap between bearings that even ones would leave less often than this is a blind sector
CELLS = 64  # on each side of a map of clutter
CIRCLE = 360.0
HEADING = POSE.index("heading")
AXES = ("x", "y", "z")
LIMIT_KEYS = {"range": ("max_range",), "bearing": ("field_of_view",), "range_rate": ("max_range_rate",)}


class Units(NamedTuple):
    """What the values refer to: the time of a step, and any `usual_<size>` of a box that is not stated."""

    step: float
    usual_sizes: dict[str, float]

    @classmethod
    def of(cls, data: Observations) -> "Units":
        """The median gap of the slowest sensor, or 1 if none has looked twice; and the median sizes."""
        medians = []
        for sensor in range(len(data.sensors.names)):
            gaps = np.diff(data.scans.times[data.scans.sensor == sensor])
            if len(gaps):
                medians.append(float(np.quantile(gaps, 0.5, method="lower")))
        sizes = {}
        if data.sizes is not None:
            names = ("usual_length", "usual_width", "usual_height")[-data.dimensions :]
            sizes = dict(zip(names, np.median(data.sizes, axis=0).tolist(), strict=False))
        unstated = {name: size for name, size in sizes.items() if name in data.hindsight}
        return cls(data.model.step or max(medians, default=1.0), unstated)


class Sample(NamedTuple):
    """n detections of one sensor, oldest first.

    Attributes:
        number: (n,) in the record.
        values: (n, e) with any bearing taken from the sensor's heading, and without any box's shape.
        points: (n, d) NaN where the reading does not fix one.
        sites: (n, 2) the sensor's.
        is_clutter: (n,) whether it is known to be in no track.
    """

    number: Ints
    values: Floats
    points: Floats
    sites: Floats
    is_clutter: Bools


Samples = dict[str, Sample]  # by the name of each sensor that has detected anything


def extended(samples: Samples, data: Observations, first: int) -> Samples:
    """With a window's detections, which are numbered from `first`, and as many earlier ones as there is room for."""
    result = dict(samples)
    for index in np.unique(data.sensor).tolist():
        name = data.sensors.names[index]
        rows = np.flatnonzero(data.sensor == index)
        points = np.where(data.readings.located[rows, None], data.points[rows], np.nan)
        sites = data.readings.poses[rows, :2]
        sample = Sample(first + rows, _readings(data, index, rows), points, sites, np.zeros(len(rows), bool))
        old = samples.get(name)
        if old is not None and old.values.shape[1] == sample.values.shape[1]:
            new = rows_of(sample, np.flatnonzero(sample.number > old.number[-1]))
            kept = max(SAMPLE, len(rows))
            sample = Sample(*(np.concatenate(fields)[-kept:] for fields in zip(old, new, strict=True)))
        result[name] = sample
    return result


def relabelled(samples: Samples, first: int, is_clutter: Bools) -> Samples:
    """With `is_clutter` (n,) for the detections that are numbered from `first`."""
    result = {}
    for name, sample in samples.items():
        places = sample.number - first
        is_covered = (places >= 0) & (places < len(is_clutter))
        labels = sample.is_clutter.copy()
        labels[is_covered] = is_clutter[places[is_covered]]
        result[name] = sample._replace(is_clutter=labels)
    return result


class Scene(NamedTuple):
    """What some detections show.

    Attributes:
        samples: Those.
        units: Of the values.
        region: (d, 2) where targets appear.
        views: Of each sensor, without its rates.
        maps: For each, None or (CELLS, CELLS) the density of clutter over an even one, by its first two readings.
        rankings: The scores of the latest boxes.
    """

    samples: Samples
    units: Units
    region: Floats
    views: tuple[Detection, ...]
    maps: tuple[Floats | None, ...]
    rankings: Rankings

    @classmethod
    def of(cls, data: Observations, samples: Samples, units: Units) -> "Scene":
        """`data` gives just what is stated, and the scores."""
        region = data.region.copy()
        stated = stated_axes(data)
        if stated < data.dimensions:
            points = np.concatenate([sample.points for sample in samples.values()])
            region[stated:] = _extent(points[~np.isnan(points[:, 0])], data.model.sigma or 0.0)[stated:]

        views = []
        maps = []
        for index, name in enumerate(data.sensors.names):
            no_rows = np.zeros(0, np.int64)
            none = Sample(no_rows, _readings(data, index, no_rows), data.points[:0], np.zeros((0, 2)), no_rows > 0)
            sample = samples.get(name, none)
            views.append(_view(data, index, sample, region, is_alone=samples.keys() == {name}))
            maps.append(_clutter_map(views[-1], data.sensors.measures[index], sample.values[sample.is_clutter]))
        return cls(samples, units, region, tuple(views), tuple(maps), rankings_of(data))

    def knows_sensors_of(self, data: Observations) -> bool:
        """Whether it has a view of each sensor of some scans, and a sample of each that has a detection there."""
        names = data.sensors.names
        return len(names) == len(self.views) and all(
            names[index] in self.samples for index in set(data.sensor.tolist())
        )

    def log_occam_factor(self, data: Observations, first: int) -> float:
        """For the detections from the number `first` on, which the maps were fitted to and so explain too well.

        It is their marginal likelihood given the earlier ones, over their likelihood under the maps.
        """
        total = 0.0
        for index, name in enumerate(data.sensors.names):
            clutter_map = self.maps[index]
            if clutter_map is not None:
                clutter = rows_of(self.samples[name], np.flatnonzero(self.samples[name].is_clutter))
                places = _unit_places(self.views[index], data.sensors.measures[index], clutter.values)
                is_earlier = clutter.number < first
                total += log_evidence_of_map(places) - log_evidence_of_map(places[is_earlier])
                total -= np.log(_looked_up(clutter_map, places[~is_earlier])).sum()
        return total

    def setting_of(self, data: Observations) -> Observations:
        """With this region, these views and these units. The rows are left as they are."""
        model = data.model.model_copy(update=self.units.usual_sizes) if self.units.usual_sizes else data.model
        sensors = replace(data.sensors, views=self.views)
        return replace(data, model=model, sensors=sensors, region=self.region, step=self.units.step)

    def applied(self, data: Observations) -> Observations:
        """Some scans, with nothing left in them that came from the whole record."""
        data = self.setting_of(data)
        uniform = np.ones(len(data.sensor))
        poses = data.scans.poses.copy()
        for index in set(data.scans.sensor.tolist()) - {-1}:
            rows = np.flatnonzero(data.sensor == index)
            view = self.views[index]
            measures = data.sensors.measures[index]
            uniform[rows] = _clutter_density(view, self.maps[index], measures, _readings(data, index, rows))
            if _has_no_site(data, index):
                poses[data.scans.sensor == index, :2] = view.limits[:2].mean(axis=1)
        if data.sizes is not None and data.box is not None:
            uniform *= np.exp(data.box.log_density(data.box.of(data.readings.values)))
        return replace(data, readings=replace(data.readings, uniform=uniform), scans=replace(data.scans, poses=poses))


def is_learned(name: str, data: Observations) -> bool:
    """Whether a scene takes the place of something in `data.hindsight`."""
    if name == "region":
        return not needs_region(data)
    return name.startswith(("step", "usual_", "min_", "max_", "field_of_view", "the sensor's position"))


def locates(data: Observations, sensor: int) -> bool:
    """Whether a sensor's readings convert to a position, with no need of a region to search in."""
    measures = set(data.sensors.measures[sensor])
    has_height = data.dimensions == 2 or bool(measures & {"z", "elevation"})
    is_built_in = "model" not in data.sensors.stated[sensor]
    return is_built_in and has_height and ("x" in measures or {"range", "bearing"} <= measures)


def unused_sensors(data: Observations) -> list[int]:
    """Those that read only angles and whose clutter is not stated, if another sensor gives positions.

    Any run of bearings that changes slowly fits some target. So false ones that last, as from a shore, would be learned
    as targets, and would spoil the values of the other sensors too.
    """
    if needs_region(data):
        return []
    reads_angles = [set(measures) <= {"bearing", "elevation"} for measures in data.sensors.measures]
    return np.flatnonzero(reads_angles & np.isnan(data.sensors.clutter_rate)).tolist()


def needs_region(data: Observations) -> bool:
    """Whether there is no learning it: no sensor gives positions, or a user's sensor is inverted within it."""
    has_plugin = any("model" in stated for stated in data.sensors.stated)
    return has_plugin or not any(locates(data, sensor) for sensor in range(len(data.sensors.names)))


def stated_axes(data: Observations) -> int:
    """How many of the first axes of `data.region` are taken as they are."""
    return data.dimensions if needs_region(data) else min(len(data.model.region or ()) // 2, data.dimensions)


def _has_no_site(data: Observations, sensor: int) -> bool:
    return data.sensors.measures[sensor][0] == "x" and not data.platforms[sensor].has_site


def _readings(data: Observations, sensor: int, rows: Ints) -> Floats:
    """The `Sample.values` of some of a sensor's detections."""
    measures = data.sensors.measures[sensor]
    size = data.dimensions if "log_height" in measures else len(measures)
    if not len(rows):
        return np.zeros((0, size))
    values: Floats = data.readings.values[rows, :size]
    if "bearing" in measures:
        values[:, measures.index("bearing")] -= data.readings.poses[rows, HEADING]
    return values


def _view(data: Observations, sensor: int, sample: Sample, region: Floats, *, is_alone: bool) -> Detection:
    stated = data.sensors.stated[sensor]
    measures = data.sensors.measures[sensor]
    view = replace(
        data.sensors.views[sensor],
        limits=_limits(data, sensor, sample.values, region, is_alone=is_alone),
        max_range=stated.get("max_range", np.inf),
        field_of_view=stated.get("field_of_view", CIRCLE),
        centre=0.0,
    )
    if is_alone or "model" in stated:
        return view

    if "max_range" not in stated and ("x" in measures or "range" in measures):
        sites = view.limits[:2].mean(axis=1) if _has_no_site(data, sensor) else sample.sites
        distances = np.linalg.norm(sample.points[:, :2] - sites, axis=1)
        if "range" in measures:
            distances = sample.values[:, measures.index("range")]
        view = replace(view, max_range=REACH_MARGIN * np.nanmax(distances, initial=0))
    if "field_of_view" not in stated and "bearing" in measures and not needs_region(data):
        least, greatest = view.limits[measures.index("bearing")]
        view = replace(view, field_of_view=greatest - least, centre=(least + greatest) / 2)
    return view


def _limits(data: Observations, sensor: int, values: Floats, region: Floats, *, is_alone: bool) -> Floats:
    """(e, 2) of a sensor's clutter: the stated ones, or else those of its readings `values`."""
    stated = data.sensors.stated[sensor]
    limits = data.sensors.views[sensor].limits.copy()
    for column, name in enumerate(data.sensors.measures[sensor][: values.shape[1]]):
        readings = values[~np.isnan(values[:, column]), column]
        sigma = stated.get(f"sigma_{name}", stated.get("sigma", 0.0) if name in (*AXES, "range") else 0.0)
        if name in AXES[: data.dimensions]:
            axis = AXES.index(name)
            limits[column] = region[axis]
            if axis >= stated_axes(data) and not is_alone and len(readings):
                limits[column] = _interval(readings, max(LEAST_WIDTH * sigma, THINNEST * np.ptp(region[axis])))
        elif not all(key in stated for key in LIMIT_KEYS.get(name, (f"min_{name}", f"max_{name}"))):
            limits[column] = (_arc if name == "bearing" else _interval)(readings, LEAST_WIDTH * sigma)
    return limits


def _extent(points: Floats, sigma: float) -> Floats:
    """(d, 2) of points (n, d). Those along one line, or of one still target, must not make it flat."""
    span = np.ptp(points[:, :2], axis=0).max()
    widest = max(np.ptp(_interval(values, 1e-9 * span)) for values in points.T[:2])
    return np.array([_interval(values, max(THINNEST * widest, LEAST_WIDTH * sigma)) for values in points.T])


def _interval(values: Floats, least_width: float) -> tuple[float, float]:
    """That from which they are even draws. On average, n draws part it into n + 1 equal gaps."""
    count = len(values)
    ascending = np.sort(values) if count else np.zeros(1)
    left_out = round(TRIMMED * count)
    least = ascending[left_out]
    greatest = ascending[-1 - left_out]
    width = max((greatest - least) * (count + 1) / max(count - 1 - 2 * left_out, 1), least_width) or 1.0
    middle = (least + greatest) / 2
    return middle - width / 2, middle + width / 2


def _arc(degrees: Floats, least_width: float) -> tuple[float, float]:
    """The same for angles. Among n even ones, a gap exceeds a share g with the chance n (1 - g)^(n - 1)."""
    count = len(degrees)
    if count:
        ascending = np.sort(degrees % CIRCLE)
        gaps = np.diff(ascending, append=ascending[0] + CIRCLE)
        widest = np.argmax(gaps)
        if count * (1 - gaps[widest] / CIRCLE) ** (count - 1) < BY_CHANCE:
            opposite = ascending[widest] + gaps[widest] / 2
            least, greatest = _interval((degrees - opposite) % CIRCLE + opposite, least_width)
            if greatest - least < CIRCLE:
                return least, greatest
    return -CIRCLE / 2, CIRCLE / 2


def _unit_places(view: Detection, measures: tuple[str, ...], values: Floats) -> Floats:
    """(n, 2) the first two readings, from 0 to 1 within the limits; -1 if not read."""
    offsets = values[:, :2] - view.limits[:2, 0]
    if "bearing" in measures[:2]:
        offsets[:, measures.index("bearing")] %= CIRCLE
    return np.asarray(np.nan_to_num(offsets / np.ptp(view.limits[:2], axis=1), nan=-1))


def _clutter_map(view: Detection, measures: tuple[str, ...], clutter: Floats) -> Floats | None:
    """None for points on a line of one reading, where a map would be sharper than any track."""
    if len(measures) < 2 or not len(clutter) or not np.ptp(clutter[:, :2], axis=0).all():
        return None
    cells = (np.indices((CELLS, CELLS)).reshape(2, -1).T + 0.5) / CELLS
    places = np.concatenate([cells, _unit_places(view, measures, clutter)])
    return relative_density(places, np.arange(len(places)) >= len(cells))[: len(cells)].reshape(CELLS, CELLS)


def _clutter_density(view: Detection, clutter_map: Floats | None, measures: tuple[str, ...], values: Floats) -> Floats:
    """(n,) that of one false reading at each. Positions spread over their limits, or over a smaller view."""
    widths = np.ptp(view.limits[: values.shape[1]], axis=1)
    if measures[0] == "x" and clutter_map is None:
        area = np.pi * (view.max_range**2 - view.min_range**2) * view.field_of_view / CIRCLE
        widths[:2] *= np.sqrt(np.clip(area / (widths[0] * widths[1]), 1e-6, 1))
    density: Floats = np.exp(~np.isnan(values) @ -np.log(widths))
    if clutter_map is None:
        return density
    return density * _looked_up(clutter_map, _unit_places(view, measures, values))


def _looked_up(clutter_map: Floats, places: Floats) -> Floats:
    """(n,) its values at some `_unit_places`, and 1 outside it."""
    density = np.ones(len(places))
    is_inside = (np.abs(places - 0.5) < 0.5).all(axis=1)
    column, row = (places[is_inside].T * CELLS).astype(np.int64)
    density[is_inside] = clutter_map[column, row]
    return density
