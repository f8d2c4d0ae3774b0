"""A tracker of overlaps as an online method: from observations to its frames, and from its rows to an estimate."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from workbench import Estimate, InputError, Stepper
from workbench.arrays import Floats
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE

from ..filtering import Lag
from .hindsight import Window, hold_back, release
from .tracks import (
    CLASS,
    DETECTION,
    HEIGHT,
    IS_REPORTED,
    NAME,
    NO_CLASS,
    ROW_SIZE,
    SCORE,
    TIME,
    TRACK,
    VX,
    VY,
    WIDTH,
    Tracks,
    X,
    Y,
)

NO_ROWS = np.zeros((0, ROW_SIZE))
CERTAIN = 1e100  # the score of a box that has none, which passes any threshold
UNUSED_VALUES = ("region", "usual_")  # how the names begin of those that observations may take from a whole record

# These are plain tuples, since making a named one would be a tenth of a step.
Classed = tuple[Floats, tuple[str, ...]]  # boxes or rows, and the names of the classes so far
# The tracks, the last frame's number and time, the number of boxes so far, what a lag holds back, and those names.
State = tuple[Tracks, int, float, int, Window, tuple[str, ...]]


def has_image_boxes(data: Observations) -> bool:
    """Whether the detections are one camera's boxes."""
    return data.sizes is not None and data.dimensions == 2 and len(data.sensors.names) == 1


class OverlapStepper(Stepper):
    """It takes one frame in a step. A frame with no box at all is no miss, since the detector may have skipped it.

    Args:
        data: The record, or just its model and sensors.
        frame_step: One of the kernels of `frames`.
        settings: From `settings_of`.
        lag: The method's option.
    """

    renumbered = True

    def __init__(self, data: Observations, frame_step: Callable[..., Any], settings: np.ndarray, lag: Lag) -> None:
        _check(data)
        self.data = data
        self.frame_step = frame_step
        self.settings = settings
        self.lag = math.inf if lag == "all" else lag
        self.hindsight = [name for name in data.hindsight if not name.startswith(UNUSED_VALUES)]
        self.longest_gap = 2 * (settings["lost_track_buffer"][0] + 1) * data.step  # since gaps are rounded to frames

    def start(self) -> State:
        return np.zeros(0, TRACK), -1, math.nan, 0, (), ()

    def scans(self, data: Observations) -> Iterator[tuple[float, Classed]]:
        _check(data)
        count = len(data.points)
        sizes = np.zeros((count, 2)) if data.sizes is None else data.sizes
        scores = np.full(count, CERTAIN) if data.scores is None else data.scores
        classes = np.full(count, NO_CLASS) if data.classes is None else data.classes
        boxes = np.column_stack([data.points, sizes, scores, classes])
        starts = data.scans.starts.tolist()
        for time, first, end in zip(data.scans.times.tolist(), starts, starts[1:], strict=False):
            yield time, (boxes[first:end], data.class_names)

    def step(self, state: State, time: float, scan: Classed) -> tuple[State, Classed | None]:
        tracks, frame, last_time, first, window, known_names = state
        boxes, class_names = scan
        class_names = class_names or known_names
        steps = (time - last_time) / self.data.step
        frame += round(steps) if steps > 1 else 1
        rows = NO_ROWS
        if len(boxes):
            tracks, rows = self.frame_step(tracks, boxes, first, frame, time, self.settings)
        due: Floats | None = rows
        if self.lag:
            window, due = hold_back(window, time, rows, self.lag, self.longest_gap)
        state = tracks, frame, time, first + len(boxes), window, class_names
        return state, None if due is None else (due, class_names)

    def finish(self, state: State) -> list[Classed]:
        *_, window, class_names = state
        return [(release(window), class_names)] if self.lag else []

    def rows(self, reports: Sequence[Classed]) -> dict[str, np.ndarray]:
        return self.data.columns(**self._columns(*_reported(reports)))

    def estimate(self, data: Observations, state: State, reports: Sequence[Classed]) -> Estimate:
        rows, class_names = _reported(reports)
        detections = rows[:, DETECTION].astype(np.int64)
        is_seen = detections != NONE
        labels = np.full(len(data.points), NONE)
        labels[detections[is_seen]] = rows[is_seen, NAME]
        estimate = data.estimate(labels=labels, **self._columns(rows, class_names))
        estimate.hindsight = self.hindsight
        estimate.warnings += self._warnings(data, int(is_seen.sum()))
        return estimate

    def _columns(self, rows: Floats, class_names: tuple[str, ...]) -> dict[str, Any]:
        """The arguments of `Observations.columns`."""
        columns = {
            "track": rows[:, NAME].astype(np.int64),
            "times": rows[:, TIME],
            "points": rows[:, X : Y + 1],
            "sizes": rows[:, WIDTH : HEIGHT + 1],
            "velocities": rows[:, VX : VY + 1] / self.data.step,
        }
        if class_names:
            columns["class"] = np.array([*class_names, ""], object)[rows[:, CLASS].astype(np.int64)]
        if self.data.scores is not None:
            columns["score"] = rows[:, SCORE]
        return columns

    def _warnings(self, data: Observations, tracked_count: int) -> list[str]:
        """Of settings that do not suit the boxes, since nothing here adapts to them."""
        warnings = []
        starting_count = len(data.points)
        if data.scores is not None and len(data.scores):
            settings = self.settings[0]
            threshold = max(settings["track_activation_threshold"], settings["high_conf_det_threshold"])
            starting_count = int(np.sum(data.scores >= threshold))
            least = data.scores.min()
            greatest = data.scores.max()
            if not starting_count or ((least < 0 or greatest > 1) and 0 < threshold < 1):
                warnings.append(
                    f"a track starts from a score of {threshold:g}, and the scores run from {least:g} to {greatest:g}; "
                    "set the thresholds to suit the detector"
                )
        if tracked_count < starting_count / 2:
            warnings.append(
                f"only {tracked_count} of {len(data.points)} boxes are in a track; if boxes move too far to overlap "
                "from one frame to the next, use multi-filter or multi-smoother"
            )
        return warnings


def _check(data: Observations) -> None:
    """A live tracker with no rows yet cannot tell what they will be."""
    if has_image_boxes(data) or not len(data.points):
        return
    if data.sizes is None:
        fault = "the detections have no width and height"
    elif data.dimensions == 3:
        fault = "these boxes are in space"
    else:
        fault = f"there are {len(data.sensors.names)} sensors"
    raise InputError(f"it links one camera's boxes by their overlap, and {fault}; use multi-filter or multi-smoother")


def _reported(reports: Sequence[Classed]) -> Classed:
    rows = np.concatenate([NO_ROWS, *[rows for rows, _ in reports]])
    return rows.compress(rows[:, IS_REPORTED] > 0, axis=0), reports[-1][1] if reports else ()
