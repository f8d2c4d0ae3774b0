"""PyOcto's side of the toa benchmarks. It expects earthquakes, so other times are scaled to a speed of 6 km/s."""

from collections.abc import Callable
from typing import Any

from harness import serve

import numpy as np
import pandas as pd
import pyocto

KM = 0.05  # of PyOcto's, in a metre: an array of 2 km becomes one of 100


def associate(
    sensors: list,
    sensor: list,
    times: list,
    speed: float,
    sigma: float,
    picks: int,
    tolerance: float,
    node: float,
    slack: float,
    edt: float,
    splits: tuple[int, int] = (8, 6),
    refinements: int = 3,
    slicing: float = 1200,
) -> Callable[[], Any]:
    """`tolerance` for a pick and `slack` for a node of the search are in sigmas, and `node` is in ranges of one sigma.

    `edt` is the width of the exponential location loss in sigmas, or 0 for the absolute loss. `splits` are the
    depth and the return of its search for a location, and `slicing` is the length of its blocks, in its own seconds.
    """
    stretch, centre = KM * speed / 6, np.mean(sensors, axis=0)
    sites, noise = (np.array(sensors) - centre) * KM, sigma * stretch
    stations = pd.DataFrame({"id": np.arange(len(sites)).astype(str), "x": sites[:, 0], "y": sites[:, 1], "z": 0.0})
    table = pd.DataFrame({"station": np.array(sensor).astype(str), "time": np.array(times) * stretch, "phase": "P"})
    west, south = sites.min(axis=0)
    east, north = sites.max(axis=0)
    associator = pyocto.OctoAssociator(
        (west, east),
        (south, north),
        (0, 0.01),
        pyocto.VelocityModel0D(6, 3, slack * noise),
        time_before=np.hypot(east - west, north - south) / 6,
        min_node_size=node * 6 * noise,
        min_node_size_location=noise,
        pick_match_tolerance=tolerance * noise,
        min_interevent_time=0,
        n_picks=picks,
        n_p_picks=picks,
        n_s_picks=0,
        n_p_and_s_picks=0,
        min_pick_fraction=0,
        n_threads=1,
        exponential_edt=edt > 0,
        edt_pick_std=edt * noise,
        location_split_depth=splits[0],
        location_split_return=splits[1],
        refinement_iterations=refinements,
        time_slicing=slicing,
    )

    def job() -> dict[str, Any]:
        events = associator.associate(table, stations)[0].reindex(columns=["time", "x", "y"])
        x, y = (events[["x", "y"]].to_numpy(float) / KM + centre).T
        return {"track": np.arange(len(x)), "time": events["time"].to_numpy(float) / stretch, "x": x, "y": y}

    return job


def earthquakes(
    sites: list,
    sensor: list,
    times: list,
    phase: list,
    speeds: list,
    deepest: float,
    delays: list,
    tolerance: float,
    picks: int,
) -> Callable[[], Any]:
    """P and S picks as they are. `sites` (s, 3) are in km with z up, `delays` (2, s) and `tolerance` in seconds."""
    x, y, up = np.transpose(sites)
    stations = pd.DataFrame({"id": np.arange(len(x)).astype(str), "x": x, "y": y, "z": -up})
    stations["p_residual"], stations["s_residual"] = delays
    table = pd.DataFrame({"station": np.array(sensor).astype(str), "time": times, "phase": phase})
    associator = pyocto.OctoAssociator(
        (x.min(), x.max()),
        (y.min(), y.max()),
        (0, deepest),
        pyocto.VelocityModel0D(*speeds, tolerance),
        time_before=np.hypot(np.ptp(x), np.ptp(y)) / speeds[1],
        pick_match_tolerance=tolerance,
        min_node_size=5,
        min_node_size_location=0.5,
        min_interevent_time=1,
        n_picks=picks,
        n_p_picks=3,
        n_s_picks=0,
        n_p_and_s_picks=0,
        min_pick_fraction=0,
        n_threads=1,
    )

    def job() -> dict[str, Any]:
        events = associator.associate(table, stations)[0]
        return {name: events[name].to_numpy(float) for name in ("time", "x", "y", "z")}

    return job


serve(associate, earthquakes)
