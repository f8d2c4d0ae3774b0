"""Drawing what the robots know of their own motion, `odometry.csv` and `start.csv`, from any truth.

A robot faces the way that it is about to move, and keeps its heading while it stands. A move is the displacement from
one pose to the next, in the frame of the first, with the turn between them. A first pose is told without error.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.errors import InputError
from ...core.world import World

ERROR_KEYS = {"sigma": "sigma_move", "sigma_turn": "sigma_turn"}  # those of `[simulate]`, by the odometry's columns


def own_motion(rng: Generator, world: World, times: Floats) -> dict[str, pd.DataFrame]:
    """Those of the two tables that are wanted. Without rows of its own, the odometry is read at the `times`."""
    wanted = [name for name in ("odometry", "start") if world.draws(name, getattr(world.simulate, name))]
    if not wanted:
        return {}
    starts = _start_times(world)
    readings = _reading_times(world, times) if "odometry" in wanted else starts.head(0)
    poses = _poses(world, pd.concat([readings, starts]).drop_duplicates(["robot", "time"]))

    tables = {}
    if "odometry" in wanted:
        tables["odometry"] = _odometry(rng, world, poses[poses["robot"].isin(readings["robot"])])
    if "start" in wanted:
        first_poses = starts.merge(poses)
        start = world.paths.at(first_poses["robot"].to_numpy(), first_poses["time"].to_numpy())
        start["heading"] = first_poses["heading"]
        told = start.filter(["track", "time", *world.space.columns, "z", "heading"])
        tables["start"] = told.filter(world.tables.get("start", told).columns)
    return tables


def _start_times(world: World) -> pd.DataFrame:
    """The `robot` and the `time` of each first pose: as in `start.csv`, or else where the truth begins."""
    given = world.tables.get("start")
    if given is None:
        return pd.DataFrame({"robot": np.arange(len(world.paths.names)), "time": world.paths.first})
    return _within_truth(world, given, "track")[["robot", "time"]]


def _reading_times(world: World, times: Floats) -> pd.DataFrame:
    """The `robot` and the `time` of each reading of the odometry, and any errors that a recording states for it."""
    given = world.tables.get("odometry")
    if given is not None and len(given) and world.simulate.step is None:
        return _within_truth(world, given, "node").filter(["robot", "time", *ERROR_KEYS])
    robot, instant = world.paths.present(times)
    return pd.DataFrame({"robot": robot, "time": times[instant]})


def _within_truth(world: World, table: pd.DataFrame, name_column: str) -> pd.DataFrame:
    """The rows that fall in their robot's life, with its number as `robot`, and with times as floats."""
    robot = world.paths.names.get_indexer(pd.Index(table[name_column]))
    rows = table.assign(robot=robot, time=seconds(table["time"]))[robot >= 0]
    return rows[world.paths.exists(rows["robot"].to_numpy(), rows["time"].to_numpy())]


def _poses(world: World, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows by time and then by robot, with the position and the `heading`."""
    poses = rows.sort_values(["time", "robot"], ignore_index=True)
    robot = poses["robot"].to_numpy(np.int64)
    times = poses["time"].to_numpy(np.float64)
    poses[list(world.space.columns)] = world.space.positions(world.paths.at(robot, times))

    east, north = world.paths.velocities(robot, times).T
    headings = pd.Series(np.arctan2(north, east)).where(np.hypot(east, north) > 0)
    poses["heading"] = headings.groupby(robot).ffill().groupby(robot).bfill().fillna(0)
    return poses


def _odometry(rng: Generator, world: World, poses: pd.DataFrame) -> pd.DataFrame:
    earlier = poses.groupby("robot").shift()
    is_move = earlier["time"].notna()
    earlier = earlier[is_move]
    later = poses[is_move]
    sigmas = _errors(world, later)

    east, north = world.space.displacement(world.space.positions(earlier), world.space.positions(later)).T
    facing = np.exp(1j * earlier["heading"].to_numpy())
    moves = (east + 1j * north) / facing  # forward + i left
    turns = np.angle(np.exp(1j * later["heading"].to_numpy()) / facing)
    odometry = {
        "time": world.clock.column(later["time"].to_numpy()),
        "node": world.paths.names[later["robot"]],
        "forward": rng.normal(moves.real, sigmas["sigma"]),
        "left": rng.normal(moves.imag, sigmas["sigma"]),
        "turn": rng.normal(turns + world.simulate.drift, sigmas["sigma_turn"]),
    }
    return pd.DataFrame(odometry | sigmas)


def _errors(world: World, moves: pd.DataFrame) -> dict[str, Floats]:
    """The standard deviations (k,) of the moves, by their column: those of `[simulate]`, or else the recording's."""
    sigmas = {}
    missing = []
    for column, key in ERROR_KEYS.items():
        stated = getattr(world.simulate, key)
        if stated is not None:
            sigmas[column] = np.full(len(moves), stated)
        elif column in moves and moves[column].notna().any():
            sigmas[column] = moves[column].fillna(moves[column].median()).abs().to_numpy(np.float64)
        else:
            missing.append(key)
    if missing:
        needs = " and ".join(missing)
        raise InputError(f"{world.where('model')}: to draw odometry, [simulate] needs {needs}; or set odometry = false")
    return sigmas
