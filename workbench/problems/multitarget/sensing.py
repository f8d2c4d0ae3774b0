"""Which sensors there are, their values, and where they were."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core import registry
from ...core.arrays import Floats, Ints
from ...core.cells import blank_cells
from ...core.clock import seconds
from ...core.consistency import placed_tables
from ...core.dataset import Dataset
from ...core.errors import InputError, unknown
from ...core.space import Space
from ...models import POSE, motion_keys, sensor_keys
from ...models.detection import HEADING
from ...toolkit.geometry import Chart, EquidistantChart
from .model import LARGEST_SIGMA_BEARING
from .tables import limit_keys

VIEW_KEYS = ("min_range", "max_range", "field_of_view", "max_range_rate", "period")
COMMON_KEYS = ("model", "sigma", "p_detect", "clutter_rate", "offset_time", "group_distance", *VIEW_KEYS)
HIGHEST = {
    "p_detect": 1,
    "sigma_bearing": LARGEST_SIGMA_BEARING,
    "sigma_elevation": LARGEST_SIGMA_BEARING,
    "field_of_view": 360,
}
NEAR = 1000e3  # metres from a chart's centre, within which it stretches lengths by under 1%
VELOCITY = slice(POSE.index("vx"), None)


class Platform(NamedTuple):
    """What carries a sensor: its poses (m, 7) at some ascending times (m,). One that stands still has one."""

    times: Floats
    poses: Floats
    has_site: bool
    has_heading: bool

    def at(self, times: Floats) -> Floats:
        """(n, 7) by linear interpolation. Beyond the ends it stays where it was."""
        if len(self.times) == 1:
            return self.poses.repeat(len(times), axis=0)
        before = np.clip(self.times.searchsorted(times, "right") - 1, 0, len(self.times) - 2)
        shares = (times - self.times[before]) / (self.times[before + 1] - self.times[before])
        changes = self.poses[before + 1] - self.poses[before]
        return np.asarray(self.poses[before] + np.clip(shares, 0, 1)[:, None] * changes)


def stated_region(dataset: Dataset, space: Space) -> Floats:
    """(2 or 3, 2) the model's least and greatest values. On the globe, east is counted on from west."""
    region = np.array(dataset.model.region, np.float64).reshape(-1, 2)
    west, east = region[0]
    if west > east and not space.geographic:
        cause = "should be [xmin, xmax, ymin, ymax], with each least value below the greatest"
        raise InputError(f"{dataset.where('model')}: region {cause}")
    if west > east:
        region[0, 1] = west + ((east - west) % 360 or 360)
    return region


def chart_for(dataset: Dataset) -> Chart:
    """On the plane, it changes nothing. On the globe it is centred on the region, or else on the first positions."""
    space = dataset.space
    if space.geographic and dataset.model.region is not None:
        (west, east), (south, north) = stated_region(dataset, space)[:2]
        return _chart_about(dataset, np.array([[np.clip((south + north) / 2, -90, 90), (west + east) / 2]]))
    tables = [table for table in placed_tables(dataset).values() if len(table)]
    if not space.geographic or not tables:
        return EquidistantChart(space, np.zeros(2))
    positions = space.positions(tables[0])
    return _chart_about(dataset, positions if reaches_far(dataset) else _first_positions(dataset, tables[0]))


def reaches_far(dataset: Dataset) -> bool:
    """Whether the first positions would be a poor centre for the chart, so that it takes that of all."""
    tables = [table for table in placed_tables(dataset).values() if len(table)]
    if not dataset.space.geographic or dataset.model.region is not None or not tables:
        return False
    chart = _chart_about(dataset, _first_positions(dataset, tables[0]))
    return bool(np.abs(chart.flatten(dataset.space.positions(tables[0]))).max() > NEAR)


def _first_positions(dataset: Dataset, table: pd.DataFrame) -> Floats:
    times = np.nan_to_num(seconds(table["time"])) if "time" in table else np.zeros(len(table))
    return np.asarray(dataset.space.positions(table)[times == times.min()])


def _chart_about(dataset: Dataset, positions: Floats) -> Chart:
    x, y, z = dataset.space.cartesian(positions).mean(axis=0)
    lat = np.arctan2(z, np.hypot(x, y))
    lon = np.arctan2(y, x)
    return EquidistantChart(dataset.space, np.degrees([lat, lon]).round(3))


def north_on_chart(chart: Chart, points: Floats) -> Floats:
    """(n,) the direction of true north at points (n, 2), in degrees clockwise from the chart's."""
    if not chart.space.geographic:
        return np.zeros(len(points))
    east, north = (chart.flatten(chart.space.move(chart.restore(points), np.array([0, 100.0]))) - points).T
    return np.asarray(np.degrees(np.arctan2(east, north)))


def sensor_names(dataset: Dataset) -> list[str]:
    """Those of `sensors.csv`, or else those that the other tables name, or else one blank name."""
    columns = {}
    for table in ("sensors", "detections", "scans"):
        if has_any(dataset, table, "sensor"):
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
    if not has_any(dataset, table, "sensor"):
        return np.zeros(len(rows), np.int64)
    return pd.Index(names).get_indexer(pd.Index(rows["sensor"])).astype(np.int64)


def sensor_values(dataset: Dataset, names: list[str]) -> list[dict[str, Any]]:
    """The stated values of each sensor: its own, or else the model's. A moving sensor's rows must agree."""
    keys = [*COMMON_KEYS, *sensor_keys(), *limit_keys()]
    shared = {key: value for key, value in _shared_values(dataset).items() if key in keys}
    values = [dict(shared) for _ in names]
    for key in keys:
        if has_any(dataset, "sensors", key):
            for sensor, value in _stated_column(dataset, names, key).items():
                values[sensor][key] = value

    for name, its_values in zip(names, values, strict=True):
        _check_values(f"{dataset.where('sensors' if 'sensors' in dataset.tables else 'model')}: {name}", its_values)
    return values


def _shared_values(dataset: Dataset) -> dict[str, Any]:
    """Those of `[model]`. A `period` or a `heading` there is the motion's if that takes one, as a spring may."""
    taken = set(motion_keys(dataset.model.motion)) & {*VIEW_KEYS, "heading"}
    return {key: value for key, value in dataset.model.stated().items() if key not in taken}


def _stated_column(dataset: Dataset, names: list[str], key: str) -> dict[int, Any]:
    """The value of each sensor that has one."""
    cells = dataset.tables["sensors"][key]
    if key in COMMON_KEYS[1:] or key.startswith(("sigma_", "offset_")):
        numbers = cells.to_numpy(np.float64)
        if key in ("clutter_rate", "min_range", "group_distance"):
            dataset.reject("sensors", key, numbers < 0, f"{key} {{}} is negative")
        elif not key.startswith("offset_"):
            dataset.reject("sensors", key, numbers <= 0, f"{key} {{}} is not positive")
        highest = HIGHEST.get(key, np.inf)
        dataset.reject("sensors", key, numbers > highest, f"{key} {{}} is over {highest}")

    is_stated = ~np.asarray(blank_cells(cells, words=True))
    sensor = sensor_of(dataset, "sensors", names)
    firsts = cells[is_stated].groupby(sensor[is_stated]).first()
    disagrees = is_stated & (cells.to_numpy() != firsts.reindex(sensor).to_numpy())
    dataset.reject("sensors", key, disagrees, f"{key} {{}} differs from an earlier row's")
    return dict(zip(firsts.index.tolist(), firsts.tolist(), strict=True))


def _check_values(where: str, values: dict[str, Any]) -> None:
    where = where.removesuffix(": ")
    if "model" in values and values["model"] not in registry.sensors:
        known = [plugin.name for plugin in registry.sensors]
        raise InputError(f"{where}: {unknown('sensor model', values['model'], known)}; load a plugin with --plugin")
    if values.get("min_range", 0) >= values.get("max_range", np.inf):
        raise InputError(f"{where}: min_range must be below max_range")
    for key, value in values.items():
        is_numeric = key.startswith("offset_") or key in limit_keys()
        if is_numeric and not (isinstance(value, int | float) and np.isfinite(value)):
            raise InputError(f"{where}: {key} = {value!r}: should be a number")
    for least, greatest in zip(limit_keys()[::2], limit_keys()[1::2], strict=True):
        if values.get(least, -np.inf) >= values.get(greatest, np.inf):
            raise InputError(f"{where}: {least} must be below {greatest}")


def platforms(dataset: Dataset, names: list[str], chart: Chart) -> list[Platform]:
    """That of each sensor, on the chart."""
    heading = _shared_values(dataset).get("heading")
    unplaced = Platform(np.zeros(1), np.zeros((1, len(POSE))), has_site=False, has_heading=heading is not None)
    unplaced.poses[0, HEADING] = heading or 0.0
    table = dataset.tables.get("sensors")
    if table is None or table.empty:
        return [unplaced] * len(names)

    times = seconds(table["time"]) if "time" in table else np.full(len(table), np.nan)
    is_repeat = pd.DataFrame({"sensor": table["sensor"], "time": times}).duplicated()
    cause = "the sensor {} is listed twice; give a moving one a time in each row"
    dataset.reject("sensors", "sensor", is_repeat, cause)

    poses = table.reindex(columns=[*dataset.space.columns, *POSE[2:]]).to_numpy(np.float64, copy=True)
    if heading is not None:
        poses[:, HEADING] = np.nan_to_num(poses[:, HEADING], nan=heading)
    is_placed = ~np.isnan(poses[:, :2]).any(axis=1)
    poses[~is_placed, :2] = np.nan
    poses[is_placed, :2] = chart.flatten(poses[is_placed, :2])
    poses[is_placed, HEADING] += north_on_chart(chart, poses[is_placed, :2])

    sensor = sensor_of(dataset, "sensors", names)
    has_pose = is_placed | ~np.isnan(poses[:, HEADING])
    found = []
    for index in range(len(names)):
        rows = has_pose & (sensor == index)
        if rows.sum() > 1:
            dataset.reject("sensors", "sensor", rows & np.isnan(times), "the sensor {} moves, but has no time here")
        found.append(_platform(np.nan_to_num(times[rows]), poses[rows]) if rows.any() else unplaced)
    return found


def _platform(times: Floats, poses: Floats) -> Platform:
    """Blanks are filled from the other rows. A velocity that is not stated is that of the path."""
    order = np.argsort(times)
    times = times[order]
    poses = poses[order]
    is_stated = ~np.isnan(poses)
    has_field = np.asarray(is_stated.any(axis=0))
    poses[is_stated[:, HEADING], HEADING] = np.unwrap(poses[is_stated[:, HEADING], HEADING], period=360)
    for field, rows in enumerate(is_stated.T):
        poses[:, field] = np.interp(times, times[rows], poses[rows, field]) if rows.any() else 0.0
    if len(times) > 1:
        path_velocities = np.gradient(poses[:, :3], times, axis=0)
        poses[:, VELOCITY] = np.where(has_field[VELOCITY], poses[:, VELOCITY], path_velocities)
    return Platform(times, poses, has_site=bool(has_field[0]), has_heading=bool(has_field[HEADING]))


def warn_of_scans_beyond_path(dataset: Dataset, name: str, platform: Platform, scan_times: Floats) -> None:
    """A moving sensor's poses should span its scans, give or take a step."""
    if len(platform.times) == 1:
        return
    margin = np.median(np.diff(platform.times))
    is_beyond = (scan_times < platform.times[0] - margin) | (scan_times > platform.times[-1] + margin)
    if is_beyond.any():
        dataset.warnings.append(
            f"{dataset.where('sensors')}: {is_beyond.sum()} scans of {name} are outside the times of its positions, "
            "so it is taken to stand still there"
        )


def has_any(dataset: Dataset, table: str, column: str) -> bool:
    """Whether any row has a value in it."""
    if table not in dataset.tables or column not in dataset.tables[table]:
        return False
    cells = dataset.tables[table][column]
    return bool((cells.notna() & (cells != "")).any())
