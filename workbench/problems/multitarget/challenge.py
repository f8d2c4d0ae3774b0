"""A MOTChallenge sequence's folder as a dataset: `det/det.txt`, and any `gt/gt.txt` and `seqinfo.ini`."""

import configparser
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...files.decoding import decode, read_bytes
from ...files.loading import Reading
from ...files.motchallenge import read_boxes, read_truth

DETECTIONS = "det/det.txt"
TRUTH = "gt/gt.txt"
ABOUT = "seqinfo.ini"
MOST_FRAMES = 10_000_000


def read(reading: Reading) -> None:
    """Times are frame numbers, and every frame is a scan. A table of our own in the folder comes first."""
    folder = reading.folder
    paths = reading.paths
    if paths["detections"].exists() or not (folder / DETECTIONS).exists():
        return
    boxes = read_boxes(folder / DETECTIONS).drop(columns="track")
    paths["detections"] = folder / DETECTIONS
    reading.frames["detections"] = boxes
    if "truth" not in paths and (folder / TRUTH).exists():
        paths["truth"] = folder / TRUTH
        reading.frames["truth"] = read_truth(folder / TRUTH)
    if "scans" not in paths:
        last = max(int(boxes["time"].dropna().to_numpy().max(initial=0)), _stated_length(folder / ABOUT))
        if last > MOST_FRAMES:
            raise InputError(f"{folder}: it has a frame {last}, and the limit is {MOST_FRAMES}")
        paths["scans"], reading.frames["scans"] = folder / ABOUT, pd.DataFrame({"time": np.arange(1, last + 1)})


def _stated_length(path: Path) -> int:
    if not path.exists():
        return 0
    about = configparser.ConfigParser(interpolation=None)
    try:
        about.read_string(decode(read_bytes(path), path))
        return about.getint("Sequence", "seqLength", fallback=0)
    except (configparser.Error, ValueError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
