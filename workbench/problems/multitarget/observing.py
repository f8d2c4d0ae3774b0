"""From the tables to the observations.

`sensing` finds the sensors and their scans, `conversion` puts the detections into one Cartesian frame, and `coverage`
says where clutter can be. Here their results are sorted by scan.
"""

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.sorting import order_within
from ...toolkit.geometry import Chart
from . import sensing
from .conversion import chart_for, complete_column, convert
from .coverage import find_coverage, find_region
from .observations import Births, Observations, Scans, Sensors

CUTOFF = 10  # in standard deviations of a detection
CHART_RADIUS = 4000e3  # metres from the chart's centre, where it stretches lengths by 7%


def observe(dataset: Dataset) -> Observations:
    """Check the tables against each other, and turn them into arrays."""
    names = sensing.sensor_names(dataset)
    values = sensing.sensor_values(dataset, names)
    sigma_bearing = np.radians(values.sigma_bearing)
    times = seconds(dataset.observed["time"])
    sensor = sensing.sensor_of(dataset, "detections", names)
    schedule = sensing.schedule(dataset, names, times, sensor)
    scan = schedule.scan_of_detection

    chart = chart_for(dataset)
    stated_sites = sensing.stated_sites(dataset, names, chart, schedule)
    detections = convert(dataset, chart, stated_sites[scan], sigma_bearing[sensor])
    sizes = _box_sizes(dataset)
    scores = complete_column(dataset, "score")

    region = find_region(dataset, chart, detections)
    _warn_of_distortion(dataset, detections.points)
    coverage = find_coverage(dataset, detections, schedule, stated_sites[:, :2], values.max_range, region)

    rows = order_within(scan, detections.points)
    scan_starts = np.searchsorted(scan[rows], np.arange(len(schedule.times) + 1))
    return Observations(
        space=dataset.space,
        model=dataset.model,
        origin=chart.centre,
        points=detections.points[rows],
        times=times[rows],
        scan=scan[rows],
        sensor=sensor[rows],
        rows=rows,
        sight=detections.sight[rows],
        sizes=None if sizes is None else sizes[rows],
        scores=None if scores is None else scores[rows],
        uniform=coverage.uniform[rows],
        scans=Scans(schedule.times, schedule.sensor, scan_starts, coverage.sites),
        sensors=Sensors(names, values.sigma, sigma_bearing, values.p_detect, values.clutter_rate, coverage.reach),
        births=_births(dataset, chart, dimensions=len(region)),
        region=region,
        step=sensing.usual_step(schedule),
    )


def cutoff(dataset: Dataset) -> float | None:
    """The distance at which an estimate is lost: from the median detection's noise on its worse axis, if stated."""
    covariances = dataset.observations.noise()[:, :2, :2]
    is_stated = ~np.isnan(covariances).any(axis=(1, 2))
    if not is_stated.any():
        return None
    larger_variances = np.linalg.eigvalsh(covariances[is_stated])[:, 1]
    return CUTOFF * float(np.sqrt(np.median(larger_variances)))


def _box_sizes(dataset: Dataset) -> Floats | None:
    """(n, 2) the widths and heights, if the detections are boxes."""
    where = dataset.where("detections")
    widths = complete_column(dataset, "width")
    heights = complete_column(dataset, "height")
    if widths is None and heights is None:
        return None
    if widths is None or heights is None:
        raise InputError(f"{where}: a box needs a width and a height; call an altitude z")
    if dataset.space.geographic or "x" not in dataset.observed or complete_column(dataset, "z") is not None:
        raise InputError(f"{where}: boxes need x, y and no z; rename width and height to ignore them")
    return np.column_stack([widths, heights])


def _warn_of_distortion(dataset: Dataset, points: Floats) -> None:
    if dataset.space.geographic and np.abs(points[:, :2]).max(initial=0) > CHART_RADIUS:
        dataset.warnings.append(
            f"some detections are over {CHART_RADIUS / 1e3:.0f} km from the middle of the rest, where the one chart "
            "that is used distorts lengths by over 7%; split the recording by area"
        )


def _births(dataset: Dataset, chart: Chart, dimensions: int) -> Births:
    table = dataset.tables.get("births")
    if table is None:
        table = pd.DataFrame(columns=[*dataset.space.columns, "sigma", "sigma_v", "rate"])

    columns = {}
    for name in ("sigma", "sigma_v", "rate"):
        columns[name] = table[name].to_numpy(np.float64)
        dataset.reject("births", name, columns[name] < 0, f"{name} {{}} is negative")

    points = chart.flatten(dataset.space.positions(table))
    if dimensions == 3:
        heights = table["z"].to_numpy(np.float64) if "z" in table else np.full(len(table), np.nan)
        dataset.reject("births", "rate", np.isnan(heights), "it needs a z, as the detections have")
        points = np.column_stack([points, heights])
    return Births(points, **columns)
