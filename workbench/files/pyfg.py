"""PyFactorGraph's text: a line for each variable or factor of a graph, which begins with its kind.

The variables are the robots' poses and the landmarks, at their true values. A pose's name is its robot's and a number,
as in A17. A factor ends in the upper triangle of its covariance, where g2o's files have the inverse of that.
The format is that of github.com/MarineRoboticsGroup/PyFactorGraph, in `io/pyfg_text.py`.
"""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ..core.errors import InputError, unknown
from ..core.tables import Column, reject
from .bare_rows import BareRows, as_table, read_rows
from .dialect import Dialect

SUFFIXES = (".pyfg", ".pyfg.gz")
NAMES = ("name", "a", "b")  # all other values are numbers
POSE_COVARIANCE = ("var_x", "cov_xy", "cov_x_angle", "var_y", "cov_y_angle", "var_angle")
LAYOUTS = {  # in the order of `Graph`
    "VERTEX_SE2": ("time", "name", "x", "y", "angle"),
    "VERTEX_XY": ("name", "x", "y"),
    "VERTEX_SE2:PRIOR": ("time", "name", "x", "y", "angle", *POSE_COVARIANCE),
    "VERTEX_XY:PRIOR": ("time", "name", "x", "y", "var_x", "cov_xy", "var_y"),
    "EDGE_SE2": ("time", "a", "b", "x", "y", "angle", *POSE_COVARIANCE),
    "EDGE_RANGE": ("time", "a", "b", "range", "variance"),
}
SPATIAL_KINDS = (
    "VERTEX_SE3:QUAT",
    "VERTEX_XYZ",
    "VERTEX_SE3:QUAT:PRIOR",
    "VERTEX_XYZ:PRIOR",
    "EDGE_SE3:QUAT",
    "EDGE_SE3_XYZ",
)
REFUSED_KINDS = {
    **dict.fromkeys(SPATIAL_KINDS, "is in three dimensions, and only a graph in the plane can be read"),
    "EDGE_SE2_XY": "measures a landmark's position, and only ranges to it can be used; remove such rows",
}


class Graph(NamedTuple):
    """A planar graph. Each table has the columns of its `LAYOUTS`, and is indexed by the file's row numbers.

    Attributes:
        poses: The robots' true poses.
        landmarks: Their true positions.
        pose_priors: What is known of some poses.
        landmark_priors: What is known of some landmarks.
        moves: Where the pose `b` was measured to be, in the frame of `a`.
        ranges: Between two poses or landmarks.
    """

    poses: pd.DataFrame
    landmarks: pd.DataFrame
    pose_priors: pd.DataFrame
    landmark_priors: pd.DataFrame
    moves: pd.DataFrame
    ranges: pd.DataFrame


def is_pyfg(path: Path) -> bool:
    """Whether a file is named as one in this format."""
    return path.name.lower().endswith(SUFFIXES)


def read_graph(path: Path, dialect: Dialect) -> Graph:
    """Read a file, and check that each of its factors is on variables that it declares."""
    rows_by_kind: dict[str, BareRows] = {kind: {} for kind in LAYOUTS}
    for number, (kind, *values) in read_rows(path, dialect).items():
        _check_row(kind, values, f"{path}, row {number}")
        rows_by_kind[kind][number] = values

    graph = Graph(*(_table(rows, LAYOUTS[kind], path, dialect) for kind, rows in rows_by_kind.items()))
    _check_names(graph, str(path))
    return graph


def _check_row(kind: str, values: list[str], where: str) -> None:
    if kind in REFUSED_KINDS:
        raise InputError(f"{where}: {kind} {REFUSED_KINDS[kind]}")
    if kind not in LAYOUTS:
        raise InputError(f"{where}: {unknown('kind of row', kind, LAYOUTS)}")
    layout = LAYOUTS[kind]
    if len(values) != len(layout):
        raise InputError(f"{where}: {kind} has {len(values)} values, and needs {len(layout)}: {', '.join(layout)}")


def _table(rows: BareRows, layout: tuple[str, ...], path: Path, dialect: Dialect) -> pd.DataFrame:
    columns = [Column(name, "name" if name in NAMES else "number") for name in layout]
    table = as_table(rows, columns, path, dialect)
    for name in layout:
        if name.startswith("var"):
            reject(str(path), table[name], table[name] < 0, "the variance {} is negative")
    return table


def _check_names(graph: Graph, where: str) -> None:
    poses = graph.poses["name"]
    landmarks = graph.landmarks["name"]
    variables = pd.concat([poses, landmarks])
    reject(where, variables, variables.duplicated(), "{} is declared twice")

    for names in (graph.pose_priors["name"], graph.moves["a"], graph.moves["b"]):
        reject(where, names, ~names.isin(poses), "no VERTEX_SE2 declares the pose {}")
    for names in (graph.ranges["a"], graph.ranges["b"]):
        reject(where, names, ~names.isin(variables), "no VERTEX_SE2 or VERTEX_XY declares {}")
    names = graph.landmark_priors["name"]
    reject(where, names, ~names.isin(landmarks), "no VERTEX_XY declares the landmark {}")
