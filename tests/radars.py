"""Small radar scenes, drawn with plain NumPy and none of the product's models."""

import numpy as np
import pandas as pd

import workbench

STARTS = np.array([[600.0, 500.0, 200.0], [-700.0, 400.0, 300.0], [300.0, -800.0, 400.0]])
VELOCITIES = np.array([[-6.0, 3.0, 0.0], [4.0, 6.0, 1.0], [7.0, 2.0, -1.0]])
TIMES = 2.0 * np.arange(1, 26)
SIGMAS = {"x": 3.0, "y": 3.0, "z": 3.0, "range": 3.0, "bearing": 0.3, "elevation": 0.3, "range_rate": 0.3}
MODEL = {
    "sigma": 3.0,
    "sigma_a": 0.1,
    "target_speed": 6.0,
    "p_detect": 0.9,
    "clutter_rate": 1.0,
    "p_survive": 0.99,
    "birth_rate": 0.05,
    "region": [-1000, 1000, -1000, 1000],
}


def truth(times=TIMES, dimensions=2):
    """Three targets that go straight."""
    tables = []
    for track, (start, velocity) in enumerate(zip(STARTS, VELOCITIES, strict=True)):
        points = start + np.outer(times, velocity)
        table = pd.DataFrame(points[:, :dimensions], columns=list("xyz"[:dimensions]))
        tables.append(table.assign(track=track, time=times))
    return pd.concat(tables, ignore_index=True)


def readings(points, velocities, site):
    """All that a sensor at the site could read. Velocities are relative to it."""
    sight = points - site
    ranges = np.linalg.norm(sight, axis=1)
    table = pd.DataFrame(points, columns=list("xyz"))
    table["range"] = ranges
    table["bearing"] = np.degrees(np.arctan2(sight[:, 0], sight[:, 1])) % 360
    table["elevation"] = np.degrees(np.arcsin(sight[:, 2] / ranges))
    table["range_rate"] = np.sum(sight * velocities, axis=1) / ranges
    return table


def plots(columns, site=(0, 0, 0), *, velocity=(0, 0, 0), dimensions=2, turn=0, period=2.0, times=TIMES, seed=0):
    """Nine in ten of the targets' readings, and a false one in each scan.

    With a `turn` of 1 or -1, a beam goes clockwise or anticlockwise from north in the `period` before each time.
    """
    rng = np.random.default_rng(seed)
    is_axis = np.arange(3) < dimensions
    tables = []
    for time in times:
        starts = np.vstack([STARTS, rng.uniform([-1000, -1000, 100], [1000, 1000, 500])]) * is_axis
        velocities = np.vstack([VELOCITIES, rng.normal(0, 6, 3)]) * is_axis
        starts[-1] -= time * velocities[-1]
        relative = velocities - velocity
        stamps = np.full(4, time)
        for _ in range(3 if turn else 0):
            bearings = readings(starts + stamps[:, None] * relative, relative, site)["bearing"].to_numpy()
            stamps = time - period + period * (turn * bearings / 360 % 1)
        sites = site + np.outer(stamps, velocity)
        table = readings(starts + stamps[:, None] * velocities, relative, sites)[columns]
        table += rng.normal(size=table.shape) * [SIGMAS[name] for name in columns]
        tables.append(table.assign(time=stamps)[rng.random(4) < [0.9, 0.9, 0.9, 1]])
    return pd.concat(tables, ignore_index=True)


def sites(**places):
    """`sensors.csv`, for sensors that stand still."""
    rows = [{"sensor": name, **dict(zip("xyz", place, strict=False))} for name, place in places.items()]
    return pd.DataFrame(rows)


def dataset(detections, sensors=None, *, dimensions=2, scans=None, **values):
    """With the true model, but for the `values`."""
    model = MODEL | {"region": MODEL["region"] + [0, 600] * (dimensions - 2)}
    for name in ("bearing", "elevation", "range_rate"):
        if name in detections or f"relative_{name}" in detections:
            model[f"sigma_{name}"] = SIGMAS[name]
    tables = {"detections": detections, "sensors": sensors, "scans": scans}
    tables = {name: table for name, table in tables.items() if table is not None}
    model = {key: value for key, value in (model | values).items() if value is not None}
    return workbench.Dataset("multitarget", tables, model)


def errors(tracks):
    """Of each row: the horizontal distance to the nearest target at its time, and which that is."""
    true_points = STARTS[:, :2] + tracks["time"].to_numpy(float)[:, None, None] * VELOCITIES[:, :2]
    distances = np.linalg.norm(true_points - tracks[["x", "y"]].to_numpy(float)[:, None], axis=2)
    return distances.min(axis=1), distances.argmin(axis=1)
