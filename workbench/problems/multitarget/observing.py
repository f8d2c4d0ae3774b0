"""From the tables to the observations: everything is checked, and put into one Cartesian frame."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.consistency import placed_tables
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.sorting import order_within
from . import sensing
from .observations import Births, Observations, Scans, Sensors

CUTOFF = 10  # in standard deviations of a detection
WIDEST = 4000e3  # metres from the chart's centre, where it stretches lengths by 7%
MARGIN = 1.05  # a sensor is taken to see this far past its furthest detection


def observe(dataset: Dataset) -> Observations:
    table = dataset.observed
    space = dataset.space
    names = sensing.sensor_names(dataset)
    times = seconds(table["time"])
    sensor = sensing.sensor_of(dataset, "detections", names)
    values = sensing.sensor_values(dataset, names)
    origin = _origin(dataset)
    scan_times, scan_sensor, scan = sensing.schedule(dataset, names, times, sensor)
    sites = sensing.stated_sites(dataset, names, origin, scan_times, scan_sensor)
    sigma_bearing = np.radians(values["sigma_bearing"])
    points, sight = _points(dataset, origin, sites[scan], sigma_bearing[sensor])
    sizes = _sizes(dataset)
    scores = _whole_column(dataset, "score")
    region = _region(dataset, origin, points, sight)
    if space.geographic and np.abs(points[:, :2]).max(initial=0) > WIDEST:
        dataset.warnings.append(
            f"some detections are over {WIDEST / 1e3:.0f} km from the middle of the rest, where the one chart that is "
            "used distorts lengths by over 7%; split the recording by area"
        )
    sites = _with_middles(sites[:, :2], scan_sensor, points, sensor)
    distances = np.linalg.norm(points[:, :2] - sites[scan], axis=1)
    furthest = np.zeros(len(names))
    dataset.reject("detections", "time", distances > 1.5 * values["max_range"][sensor], "it is far beyond max_range")
    np.maximum.at(furthest, sensor, MARGIN * distances)
    radius = np.where(np.isnan(values["max_range"]), furthest, values["max_range"])
    reach = np.where(np.isnan(values["max_range"]) & (len(names) == 1), np.inf, radius)

    lengths = np.diff(region)[:, 0]
    polar = ~np.isnan(sight[:, 0])
    area = np.clip(np.pi * reach**2, 1e-6 * np.prod(lengths[:2]), np.prod(lengths[:2]))[sensor]
    area[polar] = (2 * np.pi * radius[sensor] * np.maximum(distances, radius[sensor] / 100))[polar]
    rows = order_within(scan, points)
    return Observations(
        space,
        dataset.model,
        origin,
        points[rows],
        times[rows],
        scan[rows],
        sensor[rows],
        rows,
        sight[rows],
        None if sizes is None else sizes[rows],
        None if scores is None else scores[rows],
        1 / (area[rows] * np.prod(lengths[2:])),
        Scans(scan_times, scan_sensor, np.searchsorted(scan[rows], np.arange(len(scan_times) + 1)), sites),
        Sensors(names, values["sigma"], sigma_bearing, values["p_detect"], values["clutter_rate"], reach),
        _births(dataset, origin, points.shape[1]),
        region,
        sensing.usual_step(scan_times, scan_sensor),
    )


def cutoff(dataset: Dataset) -> float | None:
    """From the noise of the usual detection, on its worse axis, if that is stated."""
    noise = dataset.observations.noise()[:, :2, :2]
    known = noise[~np.isnan(noise).any(axis=(1, 2))]
    return CUTOFF * float(np.sqrt(np.median(np.linalg.eigvalsh(known)[:, 1]))) if len(known) else None


def _origin(dataset: Dataset) -> Floats:
    space = dataset.space
    tables = [table for table in placed_tables(dataset).values() if len(table)]
    if not space.geographic or not tables:
        return np.zeros(2)
    x, y, z = space.cartesian(space.positions(tables[0])).mean(axis=0)
    return np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).round(3)


def _points(dataset: Dataset, origin: Floats, sites: Floats, sigma_bearing: Floats) -> tuple[Floats, Floats]:
    """The points (n, d), and the lines of sight (n, 2) of those that have no position of their own."""
    table = dataset.observed
    space = dataset.space
    given = table.reindex(columns=[*space.columns, "range", "bearing"]).to_numpy(np.float64)
    polar = np.isnan(given[:, 0] + given[:, 1])
    heights = _whole_column(dataset, "z")
    if len(table) and not set(space.columns) <= set(table) and not {"range", "bearing"} <= set(table):
        raise InputError(
            f"{dataset.where('detections')}: it needs the columns x, y or lat, lon or range, bearing; the header has "
            f"{', '.join(map(repr, table.columns))}"
        )
    points = space.displacement(origin, np.nan_to_num(given[:, :2]))
    sight = np.full((len(table), 2), np.nan)
    if polar.any():
        unplaced = polar & np.isnan(sites[:, 0])
        dataset.reject("detections", "range", unplaced, "a range needs its sensor's position in sensors.csv")
        ranges = given[polar, 2]
        bearings = np.radians(given[polar, 3])
        if np.abs(given[polar, 3]).max() < 6.3 and np.ptp(given[polar, 3]) > 3:
            dataset.warnings.append(f"{dataset.where('detections')}: bearings are read as degrees; are they radians?")
        if heights is not None:
            ranges = np.sqrt(np.maximum(ranges**2 - (heights - sites[:, 2])[polar] ** 2, 0))
        # An error of bearing pulls a converted point inward on average (Mo, Song, Zhou, Sun and Bar-Shalom, 1998).
        ranges = np.maximum(ranges, 1e-6 * ranges.max() or 1e-6) * np.exp(np.nan_to_num(sigma_bearing[polar]) ** 2 / 2)
        ways = ranges[:, None] * np.column_stack([np.sin(bearings), np.cos(bearings)])
        points[polar] = space.displacement(origin, space.move(space.move(origin, sites[polar, :2]), ways))
        sight[polar] = points[polar] - sites[polar, :2]
    dataset.reject(
        "detections", "time", np.maximum(*np.abs(points).T) > 1e15, "its position is too large; a fill value?"
    )
    return points if heights is None else np.column_stack([points, heights]), sight


def _whole_column(dataset: Dataset, name: str) -> Floats | None:
    """An optional column of the detections, which all rows must have if any has."""
    table = dataset.observed
    if name not in table or (len(table) and table[name].isna().all()):
        return None
    dataset.reject("detections", name, table[name].isna(), f"{name} is empty, but given in other rows")
    return table[name].to_numpy(np.float64)


def _sizes(dataset: Dataset) -> Floats | None:
    widths, heights = (_whole_column(dataset, name) for name in ("width", "height"))
    if widths is None and heights is None:
        return None
    if widths is None or heights is None:
        raise InputError(f"{dataset.where('detections')}: a box needs a width and a height; call an altitude z")
    if dataset.space.geographic or "x" not in dataset.observed or _whole_column(dataset, "z") is not None:
        raise InputError(
            f"{dataset.where('detections')}: boxes need x, y and no z; rename width and height to ignore them"
        )
    return np.column_stack([widths, heights])


def _region(dataset: Dataset, origin: Floats, points: Floats, sight: Floats) -> Floats:
    bounds = _bounds(points) if len(points) else np.zeros((points.shape[1], 2))
    # Detections along one line, or of one still target, must not make the region flat.
    least = max(np.ptp(bounds[:2], axis=1).max() / 100, 2 * CUTOFF * (dataset.model.sigma or 0)) or 1.0
    bounds += np.maximum(least - np.diff(bounds), 0) * [-0.5, 0.5]
    if dataset.model.region is None:
        return bounds
    stated = np.reshape(dataset.model.region, (-1, 2))[: len(bounds)]
    if dataset.space.geographic:
        if np.abs(stated[1]).max() > 90:
            raise InputError(f"{dataset.where('model')}: on the globe, region is [west, east, south, north] in degrees")
        grid = np.stack(np.meshgrid(*np.linspace(stated[1::-1, 0], stated[1::-1, 1], 9).T), axis=-1).reshape(-1, 2)
        charted = dataset.space.displacement(origin, grid)
        stated[:2] = np.column_stack([charted.min(axis=0), charted.max(axis=0)])
    bounds[: len(stated)] = stated
    outside = np.any((points < bounds[:, 0]) | (points > bounds[:, 1]), axis=1)
    outside &= np.isnan(sight[:, 0])  # a radar's clutter reaches as far as it sees
    if outside.sum() > len(points) / 4:
        order = "[west, east, south, north]" if dataset.space.geographic else "[xmin, xmax, ymin, ymax]"
        dataset.warnings.append(
            f"{outside.mean():.0%} of the detections are outside the region, which is read as {order}"
        )
    return bounds


def _bounds(points: Floats) -> Floats:
    return np.array([[axis.min(), axis.max()] for axis in points.T])


def _with_middles(sites: Floats, scan_sensor: Ints, points: Floats, sensor: Ints) -> Floats:
    sites = sites.copy()
    for own in np.intersect1d(scan_sensor[np.isnan(sites[:, 0])], np.flatnonzero(np.bincount(sensor))):
        sites[scan_sensor == own] = _bounds(points[:, :2].compress(sensor == own, axis=0)).mean(axis=1)
    return np.nan_to_num(sites)


def _births(dataset: Dataset, origin: Floats, dimensions: int) -> Births:
    space = dataset.space
    table = dataset.tables.get("births", pd.DataFrame(columns=[*space.columns, "sigma", "sigma_v", "rate"]))
    sigma, sigma_v, rate = (table[name].to_numpy(np.float64) for name in ("sigma", "sigma_v", "rate"))
    for name, values in {"sigma": sigma, "sigma_v": sigma_v, "rate": rate}.items():
        dataset.reject("births", name, values < 0, f"{name} {{}} is negative")
    heights = table.reindex(columns=["z"]).to_numpy(np.float64)
    if dimensions == 3:
        dataset.reject("births", "rate", np.isnan(heights[:, 0]), "it needs a z, as the detections have")
    points = np.column_stack([space.displacement(origin, space.positions(table)), heights])
    return Births(points[:, :dimensions], sigma, sigma_v, rate)
