"""Intel's drives through an office, on which a Wi-Fi client measured round trips to ten access points."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import workbench
from workbench import Dataset, Download

from .index import listed

PARTS = {f"office{number}": f"Office{number}_80MHz.csv" for number in (1, 3, 5)}
COLUMNS = ["time", "x", "y", "z", "range", "anchor_x", "anchor_y", "anchor_z", "anchor"]
CREDIT = (
    "Intel Corporation (Banin, Bar-Shalom, Dvorecki and Amizur, 2018), "
    "github.com/intel/WiFi-Location-Core-PE-and-Measurement-Database."
)
LICENCE = "BSD-3-Clause"
SIGN_STEP = 4  # seconds
SIGN_END = 300


class Drive(NamedTuple):
    """The tables of one drive, with times in seconds from its first range, and a truth at each whole second."""

    ranges: pd.DataFrame
    anchors: pd.DataFrame
    truth: pd.DataFrame


def _read_drive(download: Download) -> Drive:
    rows = pd.read_csv(download.file(), names=COLUMNS)
    rows["time"] -= rows["time"].min()
    rows["anchor"] = "AP" + rows["anchor"].astype(str)
    rows = rows.round(3)

    ranges = pd.DataFrame({"time": rows["time"], "a": "client", "b": rows["anchor"], "range": rows["range"]})
    anchors = rows.groupby("anchor", as_index=False)[["anchor_x", "anchor_y", "anchor_z"]].first()
    seconds = np.arange(int(rows["time"].max()) + 1)
    positions = {axis: np.interp(seconds, rows["time"], rows[axis]) for axis in ("x", "y", "z")}
    truth = pd.DataFrame({"track": "client", "time": seconds, **positions})
    return Drive(ranges, anchors.set_axis(["node", "x", "y", "z"], axis=1), truth.round(3))


@workbench.recording(
    "wifi",
    problem="cooperative",
    files=listed("wifi"),
    parts=PARTS,
    credit=CREDIT,
    licence=LICENCE,
    caveats=(
        "Many paths go through walls: about 30% of the ranges are over 4 m too long, mostly the far ones, and such an "
        "error lasts while the client stands still. The model does not state the client's height, which is 1.4 m."
    ),
)
def wifi(download: Download) -> Dataset:
    """A Wi-Fi client ranges to ten access points, on three drives of 8 to 12 minutes through an office."""
    drive = _read_drive(download)
    tables = {"ranges": drive.ranges, "anchors": drive.anchors}
    return Dataset("cooperative", tables, {"sigma": 1.0, "target_speed": 0.3, "step": 1.0}, truth=drive.truth)


@workbench.recording(
    "wifi-signs",
    problem="binary",
    files=listed("wifi"),
    parts=PARTS,
    credit=CREDIT,
    licence=LICENCE,
    caveats=(
        "No sensor gave these bits. Each says whether the median range to an access point is less in the next 4 s than "
        "in the last, and about a quarter are wrong. The start is from the truth, and the model is a guess."
    ),
)
def wifi_signs(download: Download) -> Dataset:
    """Five minutes of each Wi-Fi drive, as a bit for each access point every 4 s: whether the client approaches."""
    drive = _read_drive(download)
    window_starts = np.arange(SIGN_STEP, SIGN_END + 1, SIGN_STEP)
    times = window_starts[1:]

    windows = drive.ranges.assign(time=drive.ranges["time"] // SIGN_STEP * SIGN_STEP)
    medians = windows.pivot_table("range", index="time", columns="b", aggfunc="median").reindex(window_starts)
    changes = medians.diff().reset_index().melt("time", var_name="sensor", value_name="change").dropna()
    counts = changes[["time", "sensor"]].assign(count=(changes["change"] < 0).astype(int))

    truth = drive.truth.set_index("time")[["track", "x", "y"]]
    velocities = {f"v{axis}": np.gradient(truth[axis]) for axis in ("x", "y")}
    start = truth.assign(**velocities).loc[[SIGN_STEP]].reset_index()

    sensors = drive.anchors.rename(columns={"node": "sensor"}).drop(columns="z")
    tables = {"counts": counts.sort_values(["time", "sensor"]), "sensors": sensors, "start": start.round(3)}
    model = {"sigma_v": 0.06, "p_error": 0.25, "start_sigma": 0.5, "start_sigma_v": 0.1}
    return Dataset("binary", tables, model, truth=truth.loc[times].reset_index())
