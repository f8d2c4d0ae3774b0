"""The sixth run of MRCLAM: five robots drive among 15 posts, and read the barcodes on those and on each other.

Subjects 1 to 5 are the robots, which are named R1 to R5 here. The others are the posts, L6 to L20.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import workbench
from workbench import Dataset, Download
from workbench.arrays import Floats

from .index import listed

ROBOTS = range(1, 6)
TRUTH_STEP = 0.2  # seconds
CREDIT = (
    "K. Leung et al., the UTIAS Multi-Robot Cooperative Localization and Mapping dataset, University of Toronto. "
    "The files are from a copy in github.com/ericguerrero/MUSI-lab-session-1."
)
TERMS = "It is offered for educational use."


class Logs(NamedTuple):
    """The run's files, with times in seconds from the first sighting.

    Attributes:
        posts: `node, x, y`.
        sightings: `time, robot, seen, range, bearing`, by time. The bearing is in radians, anticlockwise from the
            robot's heading. `seen` is blank where a barcode was misread as nobody's.
        poses: For each robot, `time, x, y, heading` from motion capture; in radians, anticlockwise from x.
    """

    posts: pd.DataFrame
    sightings: pd.DataFrame
    poses: dict[str, pd.DataFrame]

    def positions(self, robot: str, times: Floats) -> dict[str, Floats]:
        """A robot's `x` and `y`, interpolated."""
        poses = self.poses[robot]
        return {axis: np.interp(times, poses["time"], poses[axis]) for axis in ("x", "y")}


def read_logs(download: Download) -> Logs:
    """Read all the files."""

    def read(name: str, *columns: str) -> pd.DataFrame:
        return pd.read_csv(download.file(f"{name}.dat"), sep=r"\s+", comment="#", names=columns)

    subject_of_barcode = read("Barcodes", "subject", "barcode").set_index("barcode")["subject"]
    posts = read("Landmark_Groundtruth", "subject", "x", "y", "x_sd", "y_sd")
    posts["node"] = posts["subject"].map(_name)

    logs = [read(f"Robot{n}_Measurement", "time", "barcode", "range", "bearing").assign(robot=_name(n)) for n in ROBOTS]
    sightings = pd.concat(logs).sort_values("time", kind="stable", ignore_index=True)
    sightings["seen"] = sightings["barcode"].map(subject_of_barcode.map(_name))
    poses = {_name(n): read(f"Robot{n}_Groundtruth", "time", "x", "y", "heading") for n in ROBOTS}

    origin = sightings["time"].min()
    for table in (sightings, *poses.values()):
        table["time"] = (table["time"] - origin).round(3)
    return Logs(posts[["node", "x", "y"]], sightings[["time", "robot", "seen", "range", "bearing"]], poses)


def _name(subject: int) -> str:
    return f"R{subject}" if subject in ROBOTS else f"L{subject}"


@workbench.recording(
    "mrclam6",
    problem="cooperative",
    files=listed("mrclam6"),
    credit=CREDIT,
    terms=TERMS,
    caveats=(
        "A camera measured the ranges, so a robot hears only what it faces, and may have no range for 70 s. Errors "
        "last: successive ones on a link have a correlation of 0.94, and 2% are over 0.5 m. Bearings and odometry "
        "are left out, and the record ends where the first robot's truth does."
    ),
)
def mrclam6(download: Download) -> Dataset:
    """Five robots range to 15 posts and to each other for 13 minutes, with a truth from motion capture."""
    logs = read_logs(download)
    end = min(poses["time"].max() for poses in logs.poses.values())
    sightings = logs.sightings[logs.sightings["time"] <= end].dropna()
    ranges = sightings.rename(columns={"robot": "a", "seen": "b"}).drop(columns="bearing")

    times = np.arange(0, end, TRUTH_STEP)
    tracks = [pd.DataFrame({"track": robot, "time": times, **logs.positions(robot, times)}) for robot in logs.poses]
    truth = pd.concat(tracks).sort_values(["time", "track"], ignore_index=True)

    tables = {"ranges": ranges, "anchors": logs.posts.round(4)}
    model = {"sigma": 0.2, "target_speed": 0.06, "step": 1.0}
    return Dataset("cooperative", tables, model, truth=truth.round(3))
