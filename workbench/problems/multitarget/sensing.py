"""Which sensors there are, when they looked, and from where."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import seconds, with_skipped_times
from ...core.dataset import Dataset
from ...core.errors import InputError, unknown
from ...core.sorting import runs
from ...toolkit.geometry import Chart
from .model import LARGEST_SIGMA_BEARING

NO_SENSOR = -1  # that of a scan in which nothing looked
REGULAR_SHARE = 0.75  # of a sensor's gaps must be one step, for the longer ones to have skipped some scans


class SensorValues(NamedTuple):
    """The values (s,) that each sensor may have for itself: its own, or else the model's, or else NaN."""

    sigma: Floats
    sigma_bearing: Floats  # in degrees
    p_detect: Floats
    clutter_rate: Floats
    max_range: Floats


class Schedule(NamedTuple):
    """k scans, by time and then by sensor, which hold n detections.

    Attributes:
        times: (k,).
        sensor: (k,) an index into the sensors, or `NO_SENSOR`.
        scan_of_detection: (n,) in the order of `detections.csv`.
    """

    times: Floats
    sensor: Ints
    scan_of_detection: Ints


def sensor_names(dataset: Dataset) -> list[str]:
    """Those of `sensors.csv`, or else those that the other tables name, or else one blank name."""
    columns = {}
    for table in ("sensors", "detections", "scans"):
        if _has_any(dataset, table, "sensor"):
            columns[table] = dataset.tables[table]["sensor"]
            dataset.reject(table, "sensor", columns[table] == "", "sensor is empty, but given in other rows")

    if "sensors" in columns:
        names = sorted(columns["sensors"].unique())
        for table, cells in columns.items():
            dataset.reject(table, "sensor", ~cells.isin(names), lambda cell: unknown("sensor", cell, names))
    else:
        mentioned = set()
        for cells in columns.values():
            mentioned.update(cells.unique())
        names = sorted(mentioned) or [""]

    if len(names) > 1 and "detections" not in columns and len(dataset.observed):
        raise InputError(f"{dataset.where('detections')}: it needs the column 'sensor', since there are {len(names)}")
    return names


def sensor_of(dataset: Dataset, table: str, names: list[str]) -> Ints:
    """The index of each row's sensor; 0 if the table names none."""
    rows = dataset.tables[table]
    if not _has_any(dataset, table, "sensor"):
        return np.zeros(len(rows), np.int64)
    return pd.Index(names).get_indexer(pd.Index(rows["sensor"])).astype(np.int64)


def sensor_values(dataset: Dataset, names: list[str]) -> SensorValues:
    """Read and check them. A moving sensor has many rows, which must agree."""
    columns = [_sensor_column(dataset, names, key) for key in SensorValues._fields]
    return SensorValues(*columns)


def _sensor_column(dataset: Dataset, names: list[str], key: str) -> Floats:
    values = np.full(len(names), getattr(dataset.model, key), np.float64)  # None becomes NaN
    if not _has_any(dataset, "sensors", key):
        return values

    cells = dataset.tables["sensors"][key].to_numpy(np.float64)
    too_low = cells < 0 if key == "clutter_rate" else cells <= 0
    dataset.reject("sensors", key, too_low, f"{key} {{}} is not positive")
    highest = {"p_detect": 1, "sigma_bearing": LARGEST_SIGMA_BEARING}.get(key, np.inf)
    dataset.reject("sensors", key, cells > highest, f"{key} {{}} is over {highest}")

    sensor = sensor_of(dataset, "sensors", names)
    is_stated = ~np.isnan(cells)
    stating_sensors, first_rows = np.unique(sensor[is_stated], return_index=True)
    values[stating_sensors] = cells[is_stated][first_rows]
    disagrees = is_stated & (cells != values[sensor])
    dataset.reject("sensors", key, disagrees, f"{key} {{}} differs from an earlier row's")
    return values


def schedule(dataset: Dataset, names: list[str], times: Floats, sensor: Ints) -> Schedule:
    """The scans that `scans.csv` lists, and those that the detections' times (n,) and sensors (n,) show."""
    detected, run_lengths = runs(_scan_keys(times, sensor))  # a scan's detections mostly follow each other
    keys = [detected, *_listed_scans(dataset, names), _scans_of_skipped_rows(dataset, names)]
    scans = np.unique(np.concatenate(keys))
    if "scans" not in dataset.tables:
        for index in range(len(names)):
            scans = _with_empty_scans(scans, index)

    scan_of_detection = np.repeat(np.searchsorted(scans, detected), run_lengths)
    return Schedule(scans.real.copy(), scans.imag.astype(np.int64), scan_of_detection)


def _scan_keys(times: Floats, sensor: Ints | int) -> np.ndarray:
    """Each pair as one complex number. NumPy sorts those by time and then by sensor, far faster than it sorts rows."""
    return np.asarray(times + 1j * sensor)


def _listed_scans(dataset: Dataset, names: list[str]) -> list[np.ndarray]:
    """The keys of `scans.csv`. If that names no sensors, all of them look at each of its times."""
    if "scans" not in dataset.tables:
        return []
    times = seconds(dataset.tables["scans"]["time"])
    if _has_any(dataset, "scans", "sensor"):
        return [_scan_keys(times, sensor_of(dataset, "scans", names))]
    return [_scan_keys(times, index) for index in range(len(names))]


def _scans_of_skipped_rows(dataset: Dataset, names: list[str]) -> np.ndarray:
    """A row of the detections that has no position still shows that its sensor looked."""
    skipped = dataset.skipped.get("detections")
    if skipped is None:
        return np.zeros(0, complex)
    times = seconds(skipped["time"])
    sensor = np.zeros(len(skipped), np.int64)
    if len(names) > 1:
        sensor = pd.Index(names).get_indexer(pd.Index(skipped["sensor"]))
    is_known = ~np.isnan(times) & (sensor >= 0)
    return _scan_keys(times[is_known], sensor[is_known])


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


def usual_step(scans: Schedule) -> float:
    """The median time between the scans of the slowest sensor; 1 if none looks twice."""
    steps = []
    for sensor in np.unique(scans.sensor[scans.sensor != NO_SENSOR]):
        gaps = np.diff(scans.times[scans.sensor == sensor])
        if len(gaps):
            steps.append(float(np.quantile(gaps, 0.5, method="lower")))
    return max(steps, default=1.0)


def stated_sites(dataset: Dataset, names: list[str], chart: Chart, scans: Schedule) -> Floats:
    """(k, 3) where the sensor of each scan was, on the chart and in height; NaN if `sensors.csv` does not say."""
    sites = np.full((len(scans.times), 3), np.nan)
    table = dataset.tables.get("sensors")
    if table is None or table.empty:
        return sites

    row_times = seconds(table["time"]) if "time" in table else np.full(len(table), np.nan)
    is_repeat = pd.DataFrame({"sensor": table["sensor"], "time": row_times}).duplicated()
    cause = "the sensor {} is listed twice; give a moving one a time in each row"
    dataset.reject("sensors", "sensor", is_repeat, cause)
    if not _has_any(dataset, "sensors", dataset.space.columns[0]):
        return sites

    heights = table["z"].fillna(0).to_numpy(np.float64) if "z" in table else np.zeros(len(table))
    row_points = np.column_stack([chart.flatten(dataset.space.positions(table)), heights])
    row_sensor = sensor_of(dataset, "sensors", names)
    is_placed = ~np.isnan(row_points).any(axis=1)

    for sensor in np.unique(row_sensor[is_placed]):
        its_rows = is_placed & (row_sensor == sensor)
        its_scans = scans.sensor == sensor
        if its_rows.sum() == 1:
            sites[its_scans] = row_points[its_rows]
            continue
        is_untimed = its_rows & np.isnan(row_times)
        dataset.reject("sensors", "sensor", is_untimed, "the sensor {} moves, but has no time here")
        path = _Path(row_times[its_rows], row_points[its_rows])
        sites[its_scans] = _along_path(dataset, names[sensor], path, scans.times[its_scans])
    return sites


class _Path(NamedTuple):
    """A moving sensor's times (m,) and points (m, 3), in any order."""

    times: Floats
    points: Floats


def _along_path(dataset: Dataset, name: str, path: _Path, scan_times: Floats) -> Floats:
    """The sensor's points (k, 3) at its scans, by linear interpolation. It warns of scans beyond the path's ends."""
    order = np.argsort(path.times)
    times = path.times[order]
    margin = np.median(np.diff(times))
    is_beyond = (scan_times < times[0] - margin) | (scan_times > times[-1] + margin)
    if is_beyond.any():
        dataset.warnings.append(
            f"{dataset.where('sensors')}: {is_beyond.sum()} scans of {name} are outside the times of its positions, "
            "so it is taken to stand still there"
        )
    return np.column_stack([np.interp(scan_times, times, values) for values in path.points[order].T])


def _has_any(dataset: Dataset, table: str, column: str) -> bool:
    """Whether any row has a value in it."""
    if table not in dataset.tables or column not in dataset.tables[table]:
        return False
    cells = dataset.tables[table][column]
    return bool((cells.notna() & (cells != "")).any())
