"""Which sensors there are, when they looked, and from where."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import seconds, with_skipped_times
from ...core.dataset import Dataset
from ...core.errors import InputError, unknown
from ...core.sorting import runs
from .model import OF_A_SENSOR

REGULAR = 0.75  # of a sensor's gaps must be one step, for the longer ones to have skipped some scans


def sensor_names(dataset: Dataset) -> list[str]:
    """Those of `sensors.csv`, or else those that the other tables name."""
    tables = dataset.tables
    named = {
        name: tables[name]["sensor"] for name in ("sensors", "detections", "scans") if _has(dataset, name, "sensor")
    }
    for table, cells in named.items():
        dataset.reject(table, "sensor", cells == "", "sensor is empty, but given in other rows")
    names = sorted({name for cells in named.values() for name in cells.unique()}) or [""]
    if "sensors" in named:
        names = sorted(named["sensors"].unique())
        for table, cells in named.items():
            dataset.reject(table, "sensor", ~cells.isin(names), lambda cell: unknown("sensor", cell, names))
    if len(names) > 1 and "detections" not in named and len(dataset.observed):
        raise InputError(f"{dataset.where('detections')}: it needs the column 'sensor', since there are {len(names)}")
    return names


def sensor_of(dataset: Dataset, table: str, names: list[str]) -> Ints:
    if not _has(dataset, table, "sensor"):
        return np.zeros(len(dataset.tables[table]), np.int64)
    return pd.Index(names).get_indexer(pd.Index(dataset.tables[table]["sensor"])).astype(np.int64)


def sensor_values(dataset: Dataset, names: list[str]) -> dict[str, Floats]:
    """For each of `OF_A_SENSOR`, every sensor's own value, or else the model's, or else NaN."""
    values = {key: np.full(len(names), getattr(dataset.model, key), np.float64) for key in OF_A_SENSOR}
    for key in (key for key in OF_A_SENSOR if _has(dataset, "sensors", key)):
        own = dataset.tables["sensors"][key].to_numpy(np.float64)
        sensor = sensor_of(dataset, "sensors", names)
        bad = own < 0 if key == "clutter_rate" else own <= 0
        dataset.reject("sensors", key, bad, f"{key} {{}} is not positive")
        most = {"p_detect": 1, "sigma_bearing": 45}.get(key, np.inf)
        given = ~np.isnan(own)
        dataset.reject("sensors", key, own > most, f"{key} {{}} is over {most}")
        values[key][sensor[given][::-1]] = own[given][::-1]
        dataset.reject(
            "sensors", key, given & (own != values[key][sensor]), f"{key} {{}} differs from an earlier row's"
        )
    return values


def schedule(dataset: Dataset, names: list[str], times: Floats, sensor: Ints) -> tuple[Floats, Ints, Ints]:
    """The times and the sensors of the scans, and the scan of each detection."""
    seen, lengths = runs(times + 1j * sensor)  # complex numbers sort by their real part first
    keys = [seen]
    if "scans" in dataset.tables:
        listed = seconds(dataset.tables["scans"]["time"])
        owners = [sensor_of(dataset, "scans", names)] if _has(dataset, "scans", "sensor") else range(len(names))
        keys += [listed + 1j * own for own in owners]
    if (skipped := dataset.skipped.get("detections")) is not None:  # a row with no position still shows a scan
        by = pd.Index(names).get_indexer(pd.Index(skipped["sensor"])) if len(names) > 1 else np.zeros(len(skipped))
        keys.append((seconds(skipped["time"]) + 1j * by)[skipped["time"].notna().to_numpy() & (by >= 0)])
    scans = np.unique(np.concatenate(keys))
    for own in range(len(names) * ("scans" not in dataset.tables)):
        looked = scans.real[scans.imag == own]
        if len(looked) > 2 and np.mean(np.diff(looked) < 1.5 * np.diff(looked).min()) >= REGULAR:
            scans = np.sort(np.append(scans, np.setdiff1d(with_skipped_times(looked), scans.real) - 1j))
    return scans.real.copy(), scans.imag.astype(np.int64), np.repeat(np.searchsorted(scans, seen), lengths)


def usual_step(times: Floats, sensor: Ints) -> float:
    """Between the scans of the slowest sensor."""
    gaps = [np.diff(times[sensor == own]) for own in np.unique(sensor[sensor >= 0])]
    return max((float(np.quantile(own, 0.5, method="lower")) for own in gaps if len(own)), default=1.0)


def stated_sites(dataset: Dataset, names: list[str], origin: Floats, times: Floats, sensor: Ints) -> Floats:
    """(k, 3) where the sensor of each scan was, on the chart about `origin`; NaN if `sensors.csv` does not say."""
    sites = np.full((len(times), 3), np.nan)
    space = dataset.space
    table = dataset.tables.get("sensors", pd.DataFrame({"sensor": []}))
    when = seconds(table["time"]) if "time" in table else np.full(len(table), np.nan)
    if len(table):
        twice = pd.DataFrame({"sensor": table["sensor"], "time": when}).duplicated()
        dataset.reject(
            "sensors", "sensor", twice, "the sensor {} is listed twice; give a moving one a time in each row"
        )
    if not _has(dataset, "sensors", space.columns[0]):
        return sites
    heights = table["z"].fillna(0).to_numpy(np.float64) if "z" in table else np.zeros(len(table))
    points = np.column_stack([space.displacement(origin, space.positions(table)), heights])
    owner = np.where(np.isnan(points).any(axis=1), -1, sensor_of(dataset, "sensors", names))
    for own in np.unique(owner[owner >= 0]):
        rows = np.flatnonzero(owner == own)
        scans = sensor == own
        if len(rows) == 1:
            sites[scans] = points[rows]
            continue
        dataset.reject(
            "sensors", "sensor", (owner == own) & np.isnan(when), "the sensor {} moves, but has no time here"
        )
        rows = rows[np.argsort(when[rows])]
        sites[scans] = np.transpose([np.interp(times[scans], when[rows], axis) for axis in points[rows].T])
        slack = np.median(np.diff(when[rows]))
        if beyond := np.sum((times[scans] < when[rows[0]] - slack) | (times[scans] > when[rows[-1]] + slack)):
            dataset.warnings.append(
                f"{dataset.where('sensors')}: {beyond} scans of {names[own]} are outside the times of its positions, "
                "so it is taken to stand still there"
            )
    return sites


def _has(dataset: Dataset, table: str, column: str) -> bool:
    """Whether any row has a value in it."""
    cells = dataset.tables[table].get(column) if table in dataset.tables else None
    return cells is not None and bool((cells.notna() & (cells != "")).any())
