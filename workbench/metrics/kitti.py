"""KITTI's rules, as TrackEval applies them: cars and pedestrians are scored apart, by their outlines in an image.

In each frame, the estimates of a class are first matched with the true boxes of that class and of its look-alikes.
One is then neither right nor false if it matches a look-alike or a box that does not count; or if it matches nothing,
and is too low to have been labelled or lies mostly in a region that was not.

Geiger, Lenz and Urtasun, "Are we ready for autonomous driving? The KITTI vision benchmark suite" (2012).
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints
from ..core.clock import seconds
from ..core.errors import InputError
from ..core.outlines import EDGES, KITTI_RATE, as_image_boxes, classes_of, is_solid, outlines_of
from ..core.rules import Rules
from ..core.tables import reject
from .matching import expand_ranges, greatest_gain
from .overlap import DISTRACTOR_OVERLAP, THRESHOLD_TOLERANCE
from .partial import counted_rows

LOOK_ALIKES = {"car": ["van"], "pedestrian": ["person", "person_sitting"]}
OTHER_CLASSES = ["cyclist", "truck", "tram", "misc"]
GREATEST_UNLABELLED_HEIGHT = 25  # pixels
GREATEST_UNLABELLED_SHARE = 0.5


class ClassTables(NamedTuple):
    """What is scored of one class: boxes in the image, with frame numbers as times."""

    tracks: pd.DataFrame
    truth: pd.DataFrame


class FrameClock(NamedTuple):
    """The camera's frames: the time of frame 0, and that from one to the next."""

    start: float
    period: float

    @classmethod
    def of(cls, truth: pd.DataFrame) -> "FrameClock":
        """That of a truth which has rows in most of the frames that it spans."""
        times = np.unique(seconds(truth["time"]))
        if len(times) < 2:
            return cls(float(times.sum()), 1 / KITTI_RATE)
        steps = np.diff(times)
        frame_count = np.rint(steps / np.quantile(steps, 0.25, method="lower")).sum()
        return cls(float(times[0]), float((times[-1] - times[0]) / frame_count))

    def frames(self, times: Floats) -> Floats:
        """The times in frames, which need not be whole."""
        return (times - self.start) / self.period


def tables_by_class(tracks: pd.DataFrame, truth: pd.DataFrame, rules: Rules, truth_name: str) -> dict[str, ClassTables]:
    """The estimate and the truth of each class, less all that the rules leave out."""
    if len(truth) and (classes_of(truth) == "").all():
        raise InputError(f"{truth_name}: KITTI's rules need a column class; or set scoring.match=distance")
    if rules.camera is None and len(tracks) and is_solid(tracks) and not set(EDGES) <= set(tracks):
        raise InputError(
            f"{truth_name}: the estimate's boxes are in space, and there is no camera to see them with; "
            "give --read calibration=FILE, with the sequence's file of calib/"
        )
    true_outlines = outlines_of(truth, rules.camera, rules.image)
    reject(truth_name, truth["track"], np.isnan(true_outlines).any(axis=1), "track {} has no whole box here")

    clock = FrameClock.of(truth)
    true_boxes = _in_frames(truth.assign(counted=counted_rows(truth, truth_name)), true_outlines, clock)
    estimated_boxes = _in_frames(tracks, outlines_of(tracks, rules.camera, rules.image), clock)
    regions = pd.DataFrame(np.reshape(rules.unlabelled or [], (-1, 5)), columns=["time", *EDGES])
    regions["time"] = np.rint(clock.frames(regions["time"].to_numpy())).astype(np.int64)

    tables = {}
    for name, look_alikes in LOOK_ALIKES.items():
        estimates = estimated_boxes[estimated_boxes["class"].isin([name, ""])]
        candidates = true_boxes[true_boxes["class"].isin([name, *look_alikes])]
        counts = (candidates["class"] == name).to_numpy() & candidates["counted"].to_numpy()
        is_scored = _is_scored(estimates, candidates, counts, regions)
        tables[name] = ClassTables(_as_track_table(estimates[is_scored]), _as_track_table(candidates[counts]))
    return tables


def describe_gaps(tracks: pd.DataFrame) -> list[str]:
    """Warnings of what an estimate lacks for these rules."""
    if tracks.empty:
        return []
    warnings = []
    if not {"width", "height"} <= set(tracks) and not set(EDGES) <= set(tracks):
        warnings.append(
            "the estimate has no boxes, so by KITTI's rules it finds nothing; or set scoring.match=distance"
        )

    classes = classes_of(tracks)
    if (classes == "").any():
        warnings.append(f"{(classes == '').sum()} estimated rows have no class, so each is a car and a pedestrian")
    known = {"", *LOOK_ALIKES, *OTHER_CLASSES}.union(*LOOK_ALIKES.values())
    unknown = sorted(set(classes) - known)
    if unknown:
        warnings.append(f"KITTI's rules score car and pedestrian, and leave out the classes {', '.join(unknown[:5])}")
    return warnings


def _in_frames(table: pd.DataFrame, outlines: Floats, clock: FrameClock) -> pd.DataFrame:
    """Each track's outline in each frame, from the row that is nearest to it in time. No box is an empty one."""
    frames = clock.frames(seconds(table["time"]))
    boxes = pd.DataFrame(np.nan_to_num(outlines), columns=EDGES)
    boxes["track"] = table["track"].to_numpy()
    boxes["time"] = np.rint(frames).astype(np.int64)
    boxes["class"] = classes_of(table).to_numpy()
    if "counted" in table:
        boxes["counted"] = table["counted"].to_numpy()
    nearest_first = np.argsort(np.abs(frames - np.rint(frames)), kind="stable")
    return boxes.iloc[nearest_first].drop_duplicates(["track", "time", "class"]).sort_index()


def _is_scored(estimates: pd.DataFrame, candidates: pd.DataFrame, counts: Bools, regions: pd.DataFrame) -> Bools:
    """Whether each estimate is scored. `counts` says which of the true `candidates` are."""
    areas = _areas(estimates[EDGES].to_numpy())
    rows, true_rows, common = _intersections(estimates, candidates)
    overlap = common / (areas[rows] + _areas(candidates[EDGES].to_numpy())[true_rows] - common)
    close = np.flatnonzero(overlap >= DISTRACTOR_OVERLAP - THRESHOLD_TOLERANCE)
    matches = close[greatest_gain(true_rows[close], rows[close], overlap[close])]

    heights = (estimates["bottom"] - estimates["top"]).to_numpy()
    is_scored = heights > GREATEST_UNLABELLED_HEIGHT + THRESHOLD_TOLERANCE
    rows_in_regions, _, covered = _intersections(estimates, regions)
    is_mostly_inside = covered / areas[rows_in_regions] > GREATEST_UNLABELLED_SHARE + THRESHOLD_TOLERANCE
    is_scored[rows_in_regions[is_mostly_inside]] = False

    is_scored[rows[matches]] = counts[true_rows[matches]]
    return np.asarray(is_scored)


def _intersections(first: pd.DataFrame, second: pd.DataFrame) -> tuple[Ints, Ints, Floats]:
    """The pairs of outlines that intersect in a frame: their places in the two tables, and their common area."""
    order = np.argsort(second["time"].to_numpy(), kind="stable")
    frames = second["time"].to_numpy()[order]
    wanted = first["time"].to_numpy()
    first_rows, places = expand_ranges(np.searchsorted(frames, wanted), np.searchsorted(frames, wanted, "right"))
    second_rows = order[places]

    pairs = np.stack([first[EDGES].to_numpy()[first_rows], second[EDGES].to_numpy()[second_rows]])
    common = _areas(np.hstack([pairs[..., :2].max(axis=0), pairs[..., 2:].min(axis=0)]))
    intersect = common > 0
    return first_rows[intersect], second_rows[intersect], common[intersect]


def _areas(outlines: Floats) -> Floats:
    return np.asarray((outlines[:, 2:] - outlines[:, :2]).clip(0).prod(axis=1))


def _as_track_table(boxes: pd.DataFrame) -> pd.DataFrame:
    return boxes[["track", "time"]].assign(**as_image_boxes(boxes[EDGES].to_numpy()))
