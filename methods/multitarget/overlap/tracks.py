"""A track of boxes, and its Kalman filter: constant velocity in each of a box's four coordinates by itself.

Time is counted in frames. A track keeps the filter's state of the frame in which it was last seen, and is moved on only
when it gets a box. So a miss costs nothing, and OC-SORT can go over the gap again.
"""

import math
from typing import Any

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import inline, kernel
from workbench.toolkit.kalman import coast, correct

# The columns of a box, and those that a row of a track has after them.
X, Y, WIDTH, HEIGHT, SCORE, CLASS = range(6)
NAME, TIME, VX, VY, DETECTION, IS_REPORTED, IS_CONFIRMED, ROW_SIZE = range(6, 14)

NO_CLASS = -1
LONGEST_MEMORY = 10  # boxes; the most over which OC-SORT can take a direction

TRACK = np.dtype(
    [
        ("name", np.int64),  # the number of its first detection
        ("mean", np.float64, (4, 2)),  # each coordinate and its velocity
        ("covariance", np.float64, (4, 2, 2)),
        ("box", np.float64, (6,)),  # the last one that it had, but with its class and its mean score
        ("detection", np.int64),  # that box's number
        ("frame", np.int64),  # and its frame
        ("box_count", np.int64),
        ("streak", np.int64),  # the frames in a row in which it has had a box
        ("path", np.float64, (LONGEST_MEMORY, 3)),  # OC-SORT's x, y and frame of the latest boxes, the newest first
        ("direction", np.float64, (2,)),  # OC-SORT's unit vector along that path, or zero
        ("is_reported", np.int64),  # in this frame
        ("is_confirmed", np.int64),
    ]
)

# A method's options, and its filter's variances. A kernel takes them far faster as a record than as a named tuple.
SETTINGS = np.dtype(
    [
        ("lost_track_buffer", np.int64),
        ("minimum_consecutive_frames", np.int64),
        ("minimum_iou_threshold", np.float64),
        ("track_activation_threshold", np.float64),
        ("high_conf_det_threshold", np.float64),
        ("direction_consistency_weight", np.float64),
        ("delta_t", np.int64),
        ("area_and_ratio", np.int64),
        ("initial_variance", np.float64, (4, 2)),
        ("process_noise", np.float64, (4, 2)),
        ("reading_noise", np.float64, (4,)),
    ]
)

Tracks = np.ndarray  # (m,) of `TRACK`
Track = Any  # one of those
Settings = Any  # a record of `SETTINGS`

# Only the ratios of a coordinate's variances matter, so the unit of length does not. Those of x, y, area and ratio are
# the ones that SORT's authors published with their code, where the ratio has no velocity. Those of x, y, width and
# height are the defaults of roboflow's `trackers`, whose filter of the four corners gives the same boxes.
AREA_AND_RATIO_VARIANCES = {
    "initial_variance": [[10, 1e4], [10, 1e4], [10, 1e4], [10, 0]],
    "process_noise": [[1, 0.01], [1, 0.01], [1, 1e-4], [1, 0]],
    "reading_noise": [1, 1, 10, 10],
}
SIDES_VARIANCES = {"initial_variance": 1.0, "process_noise": 0.01, "reading_noise": 0.1}


def settings_of(**options: float) -> np.ndarray:
    """(1,) the record of a method's options. Those that it lacks are 0."""
    variances = AREA_AND_RATIO_VARIANCES if options.get("area_and_ratio") else SIDES_VARIANCES
    settings = np.zeros(1, SETTINGS)
    for name, value in {**options, **variances}.items():
        settings[name] = value
    return settings


@kernel
def still_alive(tracks: Tracks, frame: int, room: int, settings: Settings) -> tuple[Tracks, int]:
    """A copy of the tracks that may get a box in this frame, with `room` for new ones after them; and their count."""
    alive = np.zeros(len(tracks) + room, TRACK)
    count = 0
    for index in range(len(tracks)):
        missed_frames = frame - tracks[index]["frame"] - 1
        if missed_frames <= settings["lost_track_buffer"]:
            alive[count] = tracks[index]
            alive[count]["is_reported"] = False
            count += 1
    return alive, count


@kernel
def predicted_boxes(tracks: Tracks, frame: int, settings: Settings) -> Floats:
    """(m, 6) where the tracks should be in a frame."""
    boxes = np.empty((len(tracks), CLASS + 1))
    for index in range(len(tracks)):
        track = tracks[index]
        box = boxes[index]
        gap = frame - track["frame"]
        for axis in range(4):
            box[axis] = track["mean"][axis, 0] + gap * track["mean"][axis, 1]
        box[CLASS] = track["box"][CLASS]
        if settings["area_and_ratio"]:
            area = box[2]
            if area <= 0:  # a box stops shrinking in the frame before it would vanish
                area %= -track["mean"][2, 1]
            ratio = box[3]
            box[WIDTH] = math.sqrt(area * ratio)
            box[HEIGHT] = math.sqrt(area / ratio)
    return boxes


@inline
def start(track: Track, box: Floats, detection: int, frame: int, settings: Settings) -> None:
    """Make a blank track that of one box, at rest."""
    track["name"] = detection
    for axis in range(4):
        track["mean"][axis, 0] = _coordinate(box, axis, settings)
        for entry in range(2):
            track["covariance"][axis, entry, entry] = settings["initial_variance"][axis, entry]
    remember(track, box, detection, frame)


@kernel
def filter_box(track: Track, box: Floats, gap: int, cross: Floats, settings: Settings) -> None:
    """Predict over `gap` frames, and update with a box. `cross` (2,) is scratch."""
    for axis in range(4):
        mean = track["mean"][axis]
        covariance = track["covariance"][axis]
        for _ in range(gap):
            if axis == 2 and settings["area_and_ratio"] and mean[0] + mean[1] <= 0:
                mean[1] = 0.0
            coast(mean, covariance, 0, 1, 1.0, 0.0)
            covariance[0, 0] += settings["process_noise"][axis, 0]
            covariance[1, 1] += settings["process_noise"][axis, 1]
        cross[0] = covariance[0, 0]
        cross[1] = covariance[0, 1]
        innovation = _coordinate(box, axis, settings) - mean[0]
        correct(mean, covariance, cross, innovation, covariance[0, 0] + settings["reading_noise"][axis])


@inline
def remember(track: Track, box: Floats, detection: int, frame: int) -> None:
    """Note a box as the track's last."""
    for axis in range(4):
        track["box"][axis] = box[axis]
    track["box_count"] += 1
    track["box"][SCORE] += (box[SCORE] - track["box"][SCORE]) / track["box_count"]
    if box[CLASS] != NO_CLASS or track["box_count"] == 1:
        track["box"][CLASS] = box[CLASS]
    track["detection"] = detection
    track["frame"] = frame


@kernel
def rows_of(tracks: Tracks, frame: int, time: float) -> Floats:
    """(k, ROW_SIZE) a row for each track that has a box in this frame. A lag may yet report those that are not now."""
    rows = np.empty((len(tracks), ROW_SIZE))
    count = 0
    for track in tracks:
        if track["frame"] != frame:
            continue
        row = rows[count]
        for column in range(CLASS + 1):
            row[column] = track["box"][column]
        row[NAME] = track["name"]
        row[TIME] = time
        row[VX] = track["mean"][X, 1]
        row[VY] = track["mean"][Y, 1]
        row[DETECTION] = track["detection"]
        row[IS_REPORTED] = track["is_reported"]
        row[IS_CONFIRMED] = track["is_confirmed"]
        count += 1
    return rows[:count]


@inline
def _coordinate(box: Floats, axis: int, settings: Settings) -> float:
    if axis < 2 or not settings["area_and_ratio"]:
        return float(box[axis])
    return float(box[WIDTH] * box[HEIGHT] if axis == 2 else box[WIDTH] / box[HEIGHT])
