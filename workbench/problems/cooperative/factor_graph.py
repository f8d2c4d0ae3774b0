"""A file of PyFactorGraph's as a dataset.

Its landmarks are the anchors, its poses the truth, and the factors between a robot's successive poses the odometry.
Whatever else it holds is refused, or named in a warning.
"""

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...core.tables import reject
from ...files.loading import Reading
from ...files.pyfg import Graph, read_graph

POSE_NAME = r"^(?P<track>\D+)(?P<number>\d+)$"


def read(reading: Reading) -> None:
    """Read the graph that is the dataset. A table that the user names comes first."""
    path, *others = reading.files
    if others:
        raise InputError(f"{others[0]}: a graph is a dataset by itself, so it cannot be joined to {path}")
    graph = read_graph(path, reading.dialect)
    for kind, rows in {"VERTEX_SE2": graph.poses, "VERTEX_XY": graph.landmarks, "EDGE_RANGE": graph.ranges}.items():
        if rows.empty:
            raise InputError(f"{path}: it has no {kind}, and a graph needs poses, a landmark and ranges")

    conversion = Conversion(graph, str(path))
    converters = {
        "ranges": conversion.ranges,
        "anchors": conversion.anchors,
        "odometry": conversion.odometry,
        "start": conversion.start,
        "truth": conversion.truth,
    }
    for name, convert in converters.items():
        if name in reading.paths:
            continue
        table = convert()
        if len(table):
            reading.paths[name] = path
            reading.frames[name] = table
    if "sigma" not in reading.stated_model:
        reading.implied_model["sigma"] = conversion.sigma()
    reading.warnings += [f"{path}: {warning}" for warning in conversion.warnings]


class Conversion:
    """Makes the tables of a graph. They keep the file's row numbers, for messages.

    Attributes:
        poses: By name, and in each robot's order, with its `track`, its `row` in the file and the `previous` pose.
        intervals: The time from each pose's previous one.
        warnings: What the tables made so far leave out or assume.
    """

    def __init__(self, graph: Graph, where: str) -> None:
        self.graph = graph
        self.where = where
        self.warnings: list[str] = []

        names = graph.poses["name"]
        parts = names.str.extract(POSE_NAME)
        reject(where, names, parts["track"].isna(), "a pose's name is its robot's and a number, as A17 is, and not {}")
        reject(where, names, graph.poses["time"].isna(), "the pose {} has no time")
        poses = graph.poses.assign(track=parts["track"], number=parts["number"].map(int))
        poses = poses.sort_values(["track", "number"])
        by_robot = poses.groupby("track")
        self.intervals = by_robot["time"].diff()
        reject(where, poses["name"], self.intervals < 0, "the pose {} is earlier than its robot's previous one")
        if self.intervals.max() == 0:
            raise InputError(f"{where}: each robot's poses all have one time, and tracking needs their real times")
        self.poses = poses.assign(previous=by_robot["name"].shift(), row=poses.index).set_index("name")

    def truth(self) -> pd.DataFrame:
        """All the poses' positions."""
        return self.poses.set_index("row")[["track", "time", "x", "y"]]

    def anchors(self) -> pd.DataFrame:
        """Each landmark at its prior, or else at its true position."""
        landmarks = self.graph.landmarks
        priors = self.graph.landmark_priors
        anchors = landmarks
        if len(priors):
            self.warnings.append("the landmarks' priors are taken as exact, and their covariances are not used")
            anchors = pd.concat([priors, landmarks[~landmarks["name"].isin(priors["name"])]])
        return anchors[["name", "x", "y"]].rename(columns={"name": "node"})

    def start(self) -> pd.DataFrame:
        """Each robot's prior, or else its first true pose."""
        priors = self.graph.pose_priors
        priors = priors.drop(columns="time").join(self.poses[["track", "time"]], on="name")
        if len(priors):
            self.warnings.append("the poses' priors are the starts, and their covariances are not used")

        firsts = self.poses[self.poses["previous"].isna()].set_index("row")
        firsts = firsts[~firsts["track"].isin(priors["track"])]
        if len(firsts):
            self.warnings.append(f"with no prior, these start at their first true pose: {', '.join(firsts['track'])}")
        starts = pd.concat([table for table in (priors, firsts) if len(table)])
        return starts[["track", "time", "x", "y", "angle"]].rename(columns={"angle": "heading"})

    def ranges(self) -> pd.DataFrame:
        """Each between two robots or landmarks, at one time."""
        ranges = self.graph.ranges
        pose_times = ranges[["a", "b"]].apply(lambda names: names.map(self.poses["time"]))
        is_apart = (pose_times["a"] - pose_times["b"]).abs() > self.intervals.max()
        reject(self.where, ranges["a"], is_apart, "this range from {} is to a pose of another time, and cannot be used")

        nodes = {end: ranges[end].map(self.poses["track"]).fillna(ranges[end]) for end in ("a", "b")}
        # Landmarks do not move, so any time will do for a range between two.
        times = self._times("ranges", ranges["time"], pose_times.mean(axis=1)).fillna(self.poses["time"].min())
        return pd.DataFrame({"time": times, **nodes, "range": ranges["range"]})

    def odometry(self) -> pd.DataFrame:
        """A row for each pose but a robot's first, if the robot has odometry. A move that the graph lacks is blank."""
        moves = self.graph.moves
        is_closure = moves["a"] != moves["b"].map(self.poses["previous"])
        closure = "only odometry, from a pose to its robot's next, can be used; remove this loop closure from {}"
        reject(self.where, moves["a"], is_closure, closure)
        reject(self.where, moves["b"], moves["b"].duplicated(), "this is a second move to {}")

        is_correlated = moves[["cov_xy", "cov_x_angle", "cov_y_angle"]].any(axis=None)
        if is_correlated or not np.allclose(moves["var_x"], moves["var_y"], atol=0, equal_nan=True):
            self.warnings.append("a move's variances in x and y are averaged, and its correlations are not used")
        odometry = pd.DataFrame(
            {
                "time": self._times("moves", moves["time"], moves["b"].map(self.poses["time"])),
                "node": moves["b"].map(self.poses["track"]),
                "forward": moves["x"],
                "left": moves["y"],
                "turn": moves["angle"],
                "sigma": np.sqrt((moves["var_x"] + moves["var_y"]) / 2),
                "sigma_turn": np.sqrt(moves["var_angle"]),
            }
        )

        unreached = self.poses.drop(moves["b"]).dropna(subset="previous").set_index("row")
        lost = unreached[unreached["track"].isin(odometry["node"])].rename(columns={"track": "node"})
        if lost.empty:
            return odometry
        self.warnings.append(f"no EDGE_SE2 leads to {len(lost)} of the poses, so those moves count as lost")
        return pd.concat([odometry, lost[["time", "node"]]])

    def sigma(self) -> float:
        """The root of the ranges' mean variance."""
        variances = self.graph.ranges["variance"]
        sigma = float(np.sqrt(variances.mean()))
        if not sigma > 0:
            raise InputError(f"{self.where}: its ranges have no variance; set sigma, their standard deviation")
        if variances.nunique() > 1:
            stated = f"{np.sqrt(variances.min()):.3g} to {np.sqrt(variances.max()):.3g}"
            self.warnings.append(f"the ranges' standard deviations, of {stated}, are replaced by one: {sigma:.3g}")
        return sigma

    def _times(self, factors: str, stamps: pd.Series, pose_times: pd.Series) -> pd.Series:
        """The factors' own stamps, unless most are over half an interval from their poses' times.

        A graph's solver needs no stamps, so some files have 0 for all of them.
        """
        if (stamps - pose_times).abs().median() > self.intervals.mean() / 2:
            self.warnings.append(f"the times of the {factors} do not agree with their poses', which are used instead")
            return pose_times
        return stamps.fillna(pose_times)
