"""MRCLAM as a problem of tracking: three robots are cameras whose poses are known, and the barcodes are withheld."""

import numpy as np
import pandas as pd

from workbench import Dataset, Download, recording

from .index import listed
from .mrclam import CREDIT, TERMS, Logs, read_logs

CAMERAS = ("R1", "R2", "R3")
FIELD_OF_VIEW = 66  # degrees: twice the widest bearing in the files
SAME_PICTURE = 0.05  # seconds: a picture's sightings are stamped up to 3 ms apart, and pictures at least 149 ms
IN_SIGHT = 1.0  # seconds before and after a sighting of a robot, in which it counts


@recording(
    "mrclam-cameras",
    problem="multitarget",
    files=listed("mrclam6"),
    parts=("6", "6-bearings"),
    credit=CREDIT,
    terms=TERMS,
    caveats="Both parts are the run of mrclam6; 6-bearings lacks the ranges, and so can seldom place a robot. The "
    "cameras' poses come from motion capture, and pictures with nothing in them are missing. Range errors of about "
    "0.2 m last, and posts stand about as close together. A robot counts only within a second of being seen. An "
    "estimate is scored only within 1 m of a target that counts, with a cutoff of 0.5 m.",
)
def mrclam_cameras(download: Download) -> Dataset:
    """Three moving cameras with a narrow view watch two robots and 15 posts for 15 minutes."""
    logs = _from_first_poses(read_logs(download))
    sightings = pd.concat([_seen_by(camera, logs) for camera in CAMERAS])
    sightings = sightings.sort_values(["time", "sensor", "bearing"]).round(3)
    poses = sightings.drop_duplicates(["time", "sensor"])[["sensor", "time", "x", "y", "heading"]]
    of_targets = sightings[sightings["seen"].notna() & ~sightings["seen"].isin(CAMERAS)]

    detections = of_targets[["time", "sensor", "range", "bearing"]]
    model = {"sigma_bearing": 1.0, "max_range": 8.0, "target_speed": 0.06}
    if download.part == "6-bearings":
        detections = detections.drop(columns="range")
    else:
        model["sigma"] = 0.2
    tables = {
        "detections": detections,
        "sensors": poses.assign(field_of_view=FIELD_OF_VIEW),
        "scans": poses[["time", "sensor"]],
    }
    tracks = [_true_track(str(name), seen["time"].to_numpy(), logs) for name, seen in of_targets.groupby("seen")]
    truth = pd.concat(tracks).sort_values(["track", "time"]).round(3)
    return Dataset("multitarget", tables, model, truth=truth, scoring={"within": 1, "cutoff": 0.5})


def _from_first_poses(logs: Logs) -> Logs:
    """The logs, with times from when motion capture first has every robot."""
    origin = max(poses["time"].min() for poses in logs.poses.values())

    def shifted(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(time=(table["time"] - origin).round(3))

    return Logs(logs.posts, shifted(logs.sightings), {robot: shifted(poses) for robot, poses in logs.poses.items()})


def _seen_by(camera: str, logs: Logs) -> pd.DataFrame:
    """Its sightings, each with its picture's time and pose. Angles become degrees, clockwise from y."""
    sightings = logs.sightings[logs.sightings["robot"] == camera]
    pictures = (sightings["time"].diff() > SAME_PICTURE).cumsum()
    times = sightings["time"].groupby(pictures).transform("first").to_numpy()
    poses = logs.poses[camera]
    heading = np.interp(times, poses["time"], np.unwrap(poses["heading"]))
    return sightings.assign(
        time=times,
        sensor=camera,
        heading=(90 - np.degrees(heading)) % 360,
        bearing=(90 - np.degrees(heading + sightings["bearing"])) % 360,
        **logs.positions(camera, times),
    )


def _true_track(name: str, seen_at: np.ndarray, logs: Logs) -> pd.DataFrame:
    """A target at each whole second from its first sighting to its last. The track is its number."""
    times = np.arange(np.ceil(seen_at.min()), seen_at.max())
    track = pd.DataFrame({"track": int(name[1:]), "time": times})
    if name not in logs.poses:
        post = logs.posts.set_index("node").loc[name]
        return track.assign(x=post["x"], y=post["y"], counted=1)
    is_counted = np.abs(times[:, None] - seen_at).min(axis=1) <= IN_SIGHT
    return track.assign(**logs.positions(name, times), counted=is_counted.astype(int))
