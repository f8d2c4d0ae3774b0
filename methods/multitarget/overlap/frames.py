"""Each tracker's step through one frame.

Bewley, Ge, Ott, Ramos and Upcroft, "Simple online and realtime tracking" (2016). Zhang et al., "ByteTrack: multi-object
tracking by associating every detection box" (2022). Cao, Pang, Weng, Khirodkar and Kitani, "Observation-centric SORT:
rethinking SORT for robust multi-object tracking" (2023).

A step takes the tracks, the frame's boxes (n, 6), the number of the first of those, the frame's number and time, and
the settings (1,). It returns new tracks and their rows, and leaves the old ones as they are.
"""

import math

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import inline, kernel
from workbench.toolkit.association import NONE

from .matching import are_compatible, match, no_matching, overlaps_of
from .tracks import (
    CLASS,
    LONGEST_MEMORY,
    SCORE,
    Settings,
    Track,
    Tracks,
    X,
    Y,
    filter_box,
    predicted_boxes,
    remember,
    rows_of,
    start,
    still_alive,
)


@kernel
def byte_step(
    before: Tracks, boxes: Floats, first: int, frame: int, time: float, all_settings: np.ndarray
) -> tuple[Tracks, Floats]:
    """ByteTrack matches the confident boxes first, and then the rest. It is SORT if all count as confident."""
    settings = all_settings[0]
    tracks, count = still_alive(before, frame, len(boxes), settings)
    overlaps = overlaps_of(predicted_boxes(tracks[:count], frame, settings), boxes)
    is_confident = boxes[:, SCORE] >= settings["high_conf_det_threshold"]
    matching = no_matching(count, len(boxes))
    match(matching, overlaps, overlaps, is_confident, settings["minimum_iou_threshold"])
    match(matching, overlaps, overlaps, ~is_confident, settings["minimum_iou_threshold"])

    # A track that is missed before it is confirmed is dropped.
    cross = np.empty(2)
    count = 0
    for index, column in enumerate(matching.box_of_track):
        track = tracks[index]
        if column != NONE:
            filter_box(track, boxes[column], frame - track["frame"], cross, settings)
            remember(track, boxes[column], first + column, frame)
            track["streak"] += 1
            track["is_confirmed"] |= track["streak"] >= settings["minimum_consecutive_frames"]
            track["is_reported"] = track["is_confirmed"]
        if column != NONE or track["streak"] >= settings["minimum_consecutive_frames"]:
            tracks[count] = track
            count += 1

    for column, box in enumerate(boxes):
        is_free = is_confident[column] and not matching.is_taken[column]
        if is_free and box[SCORE] >= settings["track_activation_threshold"]:
            tracks[count] = tracks[-1]  # which is still blank
            start(tracks[count], box, first + column, frame, settings)
            tracks[count]["streak"] = 1
            count += 1
    return tracks[:count], rows_of(tracks[:count], frame, time)


@kernel
def observation_centric_step(
    before: Tracks, boxes: Floats, first: int, frame: int, time: float, all_settings: np.ndarray
) -> tuple[Tracks, Floats]:
    """OC-SORT trusts a track's own boxes more than its filter: for its direction, to find it again, and over a gap."""
    settings = all_settings[0]
    tracks, count = still_alive(before, frame, len(boxes), settings)
    overlaps = overlaps_of(predicted_boxes(tracks[:count], frame, settings), boxes)
    is_confident = boxes[:, SCORE] >= settings["high_conf_det_threshold"]
    matching = no_matching(count, len(boxes))
    gains = overlaps + _momentum(tracks[:count], boxes, frame, settings)
    match(matching, gains, overlaps, is_confident, settings["minimum_iou_threshold"])

    # Recovery: what has stopped, or was hidden, is looked for where it was last seen.
    last_boxes = np.empty((count, CLASS + 1))
    for index in range(count):
        for column in range(CLASS + 1):
            last_boxes[index, column] = tracks[index]["box"][column]
    overlaps = overlaps_of(last_boxes, boxes)
    match(matching, overlaps, overlaps, is_confident, settings["minimum_iou_threshold"])

    # After each miss a track must prove itself again. In the first frames none has had the time.
    least_streak = settings["minimum_consecutive_frames"]
    for index, column in enumerate(matching.box_of_track):
        track = tracks[index]
        if column == NONE:
            track["streak"] = 0
            continue
        _follow_path(track, boxes[column], frame, settings)
        _filter_over_gap(track, boxes[column], frame - track["frame"], settings)
        remember(track, boxes[column], first + column, frame)
        track["streak"] += 1
        track["is_reported"] = track["streak"] >= least_streak or frame <= least_streak
        track["is_confirmed"] |= track["is_reported"]

    for column, box in enumerate(boxes):
        if is_confident[column] and not matching.is_taken[column]:
            start(tracks[count], box, first + column, frame, settings)
            tracks[count]["path"][:, 2] = -np.inf  # its path begins with its first match
            count += 1
    return tracks[:count], rows_of(tracks[:count], frame, time)


@kernel
def _momentum(tracks: Tracks, boxes: Floats, frame: int, settings: Settings) -> Floats:
    """(m, n) what each pair gains if the box lies in the direction in which the track was going.

    That is the box's score times the weight, times a half straight ahead and minus a half straight behind. The weight
    is added to every pair of one class, so that all gain something and the assignment is complete, as in the paper.
    """
    weight = settings["direction_consistency_weight"]
    gains = np.zeros((len(tracks), len(boxes)))
    for row in range(len(tracks)):
        track = tracks[row]
        for column, box in enumerate(boxes):
            if are_compatible(box[CLASS], track["box"][CLASS]):
                way_x, way_y = _way_to(track, box, frame, settings)
                cosine = way_x * track["direction"][X] + way_y * track["direction"][Y]
                agreement = math.asin(min(max(cosine, -1.0), 1.0)) / math.pi
                gains[row, column] = weight * (1 + agreement * min(max(box[SCORE], 0.0), 1.0))
    return gains


@inline
def _way_to(track: Track, box: Floats, frame: int, settings: Settings) -> tuple[float, float]:
    """The unit vector to a box from the track's earliest within `delta_t` frames, or else from its last; or zero."""
    path = track["path"]
    back = 0
    while back + 1 < LONGEST_MEMORY and path[back + 1, 2] >= frame - settings["delta_t"]:
        back += 1
    step_x = box[X] - path[back, X]
    step_y = box[Y] - path[back, Y]
    length = math.sqrt(step_x**2 + step_y**2)
    if length == 0 or path[back, 2] == -np.inf:
        return 0.0, 0.0
    return step_x / length, step_y / length


@inline
def _follow_path(track: Track, box: Floats, frame: int, settings: Settings) -> None:
    """Take the direction to a new box, and put that box at the head of the path."""
    way_x, way_y = _way_to(track, box, frame, settings)
    track["direction"][X] = way_x
    track["direction"][Y] = way_y
    path = track["path"]
    for back in range(LONGEST_MEMORY - 1, 0, -1):
        for entry in range(3):
            path[back, entry] = path[back - 1, entry]
    path[0, X] = box[X]
    path[0, Y] = box[Y]
    path[0, 2] = frame


@kernel
def _filter_over_gap(track: Track, box: Floats, gap: int, settings: Settings) -> None:
    """The re-update: each frame of a gap gets a virtual box, on the straight line from the last box to the new one.

    That line ends at the new box, and the frame's ordinary update follows it. So after a gap that box counts twice.
    """
    cross = np.empty(2)
    virtual = np.empty(4)
    for step in range(1, gap + 1):
        for axis in range(4):
            virtual[axis] = track["box"][axis] + (box[axis] - track["box"][axis]) * step / gap
        filter_box(track, virtual, 1, cross, settings)
    if gap > 1:
        filter_box(track, box, 0, cross, settings)
