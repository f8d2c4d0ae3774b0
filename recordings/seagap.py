"""SeaGap's example of seafloor geodesy, turned round: the transponders are known, and the ship is to be found."""

import numpy as np
import pandas as pd

import workbench
from workbench import Dataset, Download
from workbench.arrays import Floats

from .index import listed

DURATION = 6 * 3600  # seconds
# The columns of obsdata.inp. A pose is the GNSS antenna's east, north and up, and the ship's heading, pitch and roll.
TRANSPONDER = 0
ROUND_TRIP = 1
CALL_TIME = 2
POSE_AT_CALL = slice(3, 9)
POSE_AT_REPLY = slice(10, 16)


@workbench.recording(
    "seagap",
    problem="ranked",
    files=listed("seagap"),
    credit="F. Tomita, the example of github.com/f-tommy/SeaGap.",
    licence="MIT",
    caveats=(
        "An arrival is half a round trip, so no clock can be wrong, but those of one call share a slow delay of about "
        "0.4 ms. After one round of the array the ship stays near its centre, where mirror solutions fit nearly as "
        "well. The truth is from GNSS, and the two fixes are its first and last rows."
    ),
)
def seagap(download: Download) -> Dataset:
    """A ship calls four transponders, 2,700 m down, 344 times in six hours."""
    rows = np.loadtxt(download.file("obsdata.inp"))
    lever_arm = np.loadtxt(download.file("tr-ant.inp"))
    midway = (_transducer(rows[:, POSE_AT_CALL], lever_arm) + _transducer(rows[:, POSE_AT_REPLY], lever_arm)) / 2
    replies = pd.DataFrame(midway, columns=["x", "y", "z"])
    replies["time"] = rows[:, CALL_TIME] - rows[0, CALL_TIME]
    replies["arrival"] = rows[:, ROUND_TRIP] / 2
    replies["label"] = [f"T{number:.0f}" for number in rows[:, TRANSPONDER]]

    beacons = pd.DataFrame(np.loadtxt(download.file("pxp-ini.inp"))[:, :3], columns=["x", "y", "z"])
    depths, speeds = np.loadtxt(download.file("ss_prof.inp"), unpack=True)
    each_metre = np.arange(-beacons["z"].mean())
    speed = 1 / np.mean(1 / np.interp(each_metre, depths, speeds))
    beacons["z"] -= replies["z"].mean()  # so that the receiver is at 0
    beacons["beacon"] = [f"T{index + 1}" for index in beacons.index]

    replies = replies[replies["time"] < DURATION].sort_values(["time", "arrival"])
    labels = replies[["time", "arrival", "label"]].round(6)
    track = replies.groupby("time", as_index=False)[["x", "y"]].mean().round(2)

    tables = {"arrivals": labels.drop(columns="label"), "beacons": beacons.round(2), "fixes": track.iloc[[0, -1]]}
    model = {
        "signal_speed": round(speed, 1),
        "sigma": 0.001,
        "p_detect": 0.95,
        "clutter_rate": 0.01,
        "window": [0.0, 4.0],
        "keep": 4,
        "ranking": "earliest",
        "target_speed": 1.0,
    }
    return Dataset("ranked", tables, model, truth=track.assign(track="ship"), labels=labels)


def _transducer(poses: Floats, lever_arm: Floats) -> Floats:
    """Its positions (n, 3), from poses (n, 6) and where it is from the antenna: to starboard, ahead and up."""
    from scipy.spatial.transform import Rotation

    angles = poses[:, 3:] * [-1, 1, 1]  # a heading goes clockwise
    return np.asarray(poses[:, :3] + Rotation.from_euler("ZXY", angles, degrees=True).apply(lever_arm))
