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
SEQUENCE_INFO = "seqinfo.ini"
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
        last_detected = int(boxes["time"].dropna().to_numpy().max(initial=0))
        last_frame = max(last_detected, _stated_length(folder / SEQUENCE_INFO))
        if last_frame > MOST_FRAMES:
            raise InputError(f"{folder}: it has a frame {last_frame}, and the limit is {MOST_FRAMES}")
        paths["scans"] = folder / SEQUENCE_INFO
        reading.frames["scans"] = pd.DataFrame({"time": np.arange(1, last_frame + 1)})


def _stated_length(path: Path) -> int:
    """The number of frames by `seqinfo.ini`, or 0 if it does not say."""
    if not path.exists():
        return 0
    parser = configparser.ConfigParser(interpolation=None)
    try:
        parser.read_string(decode(read_bytes(path), path))
        return parser.getint("Sequence", "seqLength", fallback=0)
    except (configparser.Error, ValueError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
