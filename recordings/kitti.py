"""KITTI: a lidar detector's boxes in space, from a moving car. The files are in KITTI's and AB3DMOT's formats."""

import numpy as np

from workbench import Dataset, Download, load, recording

from .index import listed

DRIVES = ("0006", "0008", "0010", "0012", "0013", "0014", "0015")
BOX = ["x", "y", "z", "length", "width", "height", "heading", "class"]


@recording(
    "kitti",
    problem="multitarget",
    files=listed("kitti"),
    parts={name: f"{name}.txt" for name in DRIVES},
    credit='Geiger, Lenz and Urtasun, "Are we ready for autonomous driving? The KITTI vision benchmark suite" (2012). '
    'The detections are by Shi, Wang and Li, "PointRCNN: 3D object proposal generation and detection from point cloud" '
    "(2019), as github.com/xinshuoweng/AB3DMOT has them.",
    licence="For non-commercial use",
    terms="KITTI allows no commercial use, and AB3DMOT's detections are for non-commercial research only.",
    caveats="Positions are relative to the car, whose own motion is not given. Cars, pedestrians and cyclists were "
    "detected apart, so an object may have two boxes. A heading may be reversed, and a score is no probability. Boxes "
    "are scored by KITTI's rules, but with outlines projected from the true boxes in space into a 1242 x 375 image, so "
    "scores, above all for pedestrians, differ from those on KITTI's own label files.",
)
def kitti(download: Download) -> Dataset:
    """Cars, pedestrians and cyclists in seven drives, as PointRCNN's boxes in space."""
    drive = load(
        download.files("detection/*"),
        tables={"truth": download.file("label/*")},
        files={"calibration": str(download.file("calib/*"))},
    )
    assert drive.truth is not None
    detections = drive.observed[["time", *BOX, "score"]].sort_values(["time", "x"]).round(2)
    truth = drive.truth[["track", "time", *BOX, "counted"]].round(2)
    scoring = {"camera": drive.scoring["camera"], "unlabelled": np.round(drive.scoring["unlabelled"], 1).tolist()}
    return Dataset("multitarget", {"detections": detections}, truth=truth, scoring=scoring)
