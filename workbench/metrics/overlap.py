"""The similarity of a true and an estimated point: of boxes by their intersection over union, else by distance."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..core.errors import InputError
from ..core.outlines import is_solid
from .axes import numbers
from .frames import Frames, Pairs
from .matching import greatest_gain

SIZES = ["width", "height"]
THRESHOLD_TOLERANCE = float(np.finfo(np.float64).eps)  # so that a pair exactly at a threshold matches

# MOTChallenge's classes. The distractors are a person on a vehicle, a static person, a distractor and a reflection.
PEDESTRIAN_CLASS = 1
MOT_CLASSES = range(1, 14)
DISTRACTOR_CLASSES = [2, 7, 8, 12]
UNMOTORIZED_VEHICLE_CLASS = 6  # a distractor too in MOT20
DISTRACTOR_OVERLAP = 0.5  # TrackEval's, whatever the threshold of the metrics is


class Similarities(NamedTuple):
    """The pairs of points whose similarity is above 0. It is at most 1.

    For boxes, the similarity is their intersection over union, and the pair's `distance` is 1 less that.
    """

    pairs: Pairs
    similarity: Floats


def has_boxes(table: pd.DataFrame) -> bool:
    """Whether a table has a `width` and a `height` on the plane. Those of a box in space are not."""
    return set(SIZES) <= set(table.columns) and "lat" not in table and not is_solid(table)


def point_similarities(frames: Frames) -> Similarities:
    """TrackEval's similarity of positions, which falls linearly with distance, through a half at the cutoff."""
    zero_distance = 2 * frames.cutoff
    pairs = frames.around[frames.around.distance < zero_distance]
    return Similarities(pairs, 1 - pairs.distance / zero_distance)


def box_similarities(frames: Frames, tracks: pd.DataFrame, truth: pd.DataFrame) -> Similarities:
    """The intersection over union of boxes, whose positions are their centres. One without a size overlaps nothing."""
    true_sizes = _true_sizes(truth)[frames.truth.row]
    estimated_sizes = np.nan_to_num(numbers(tracks, SIZES), posinf=0).clip(0)[frames.estimate.row]

    # Even the two largest boxes only touch when their centres are this far apart.
    largest_sum = true_sizes.max(axis=0, initial=0) + estimated_sizes.max(axis=0, initial=0)
    pairs = frames.within(float(np.linalg.norm(largest_sum)) / 2)
    true_sizes = true_sizes[pairs.truth]
    estimated_sizes = estimated_sizes[pairs.estimate]

    true_centres, estimated_centres = frames.ends(pairs.truth, pairs.estimate)
    offsets = np.abs(true_centres - estimated_centres)
    common_sides = (true_sizes + estimated_sizes) / 2 - offsets
    common_sides = np.clip(common_sides, 0, np.minimum(true_sizes, estimated_sizes))
    intersections = common_sides.prod(axis=1)
    unions = true_sizes.prod(axis=1) + estimated_sizes.prod(axis=1) - intersections

    intersect = intersections > 0
    overlap = intersections[intersect] / unions[intersect]
    intersecting = Pairs(pairs.truth[intersect], pairs.estimate[intersect], distance=1 - overlap)
    return Similarities(intersecting, overlap)


def _true_sizes(truth: pd.DataFrame) -> Floats:
    sizes = numbers(truth, SIZES)
    is_valid = np.all(np.isfinite(sizes) & (sizes >= 0), axis=1)
    if not is_valid.all():
        row = truth.index[~is_valid][0]
        raise InputError(f"the truth, row {row}: a box needs a width and a height of 0 or more")
    return sizes


class TrueClasses(NamedTuple):
    """What MOTChallenge's rules make of each true row, with any warnings of what they had to assume."""

    counts: Bools
    is_distractor: Bools
    warnings: list[str]


def true_classes(truth: pd.DataFrame, stated: str | None = None) -> TrueClasses:
    """The rows that count are the pedestrians whose `flag` is not 0. `stated` is the rule `classes`.

    Classes that cannot be MOTChallenge's, since one is not among those or none is a pedestrian, are the user's own.
    All of them then count.
    """
    classes, flags = np.nan_to_num(numbers(truth, ["class", "flag"]), nan=1).T  # by default, a pedestrian that counts
    is_pedestrian = classes == PEDESTRIAN_CLASS
    is_flagged = flags != 0
    has_mot_classes = np.isin(classes, MOT_CLASSES).all() and (is_pedestrian.any() or not is_flagged.any())
    if stated == "any" or not has_mot_classes:
        return TrueClasses(is_flagged, np.zeros(len(truth), bool), [])

    warnings = []
    is_left_out = is_flagged & ~is_pedestrian
    if is_left_out.any():
        names = ", ".join(f"{number:g}" for number in np.unique(classes[is_left_out]))
        warnings.append(
            f"only class 1 counts in MOTChallenge, so {is_left_out.sum()} true rows of class {names} are left out; "
            "if the classes are your own, set scoring.classes=any"
        )
    if stated is None and np.any(classes == UNMOTORIZED_VEHICLE_CLASS):
        warnings.append(
            "the truth has class 6, which is a distractor only in MOT20, and no name says that it is of MOT20; "
            "set scoring.classes to mot20 or mot17"
        )
    distractors = [*DISTRACTOR_CLASSES, UNMOTORIZED_VEHICLE_CLASS] if stated == "mot20" else DISTRACTOR_CLASSES
    return TrueClasses(is_flagged & is_pedestrian, np.isin(classes, distractors), warnings)


def on_distractors(frames: Frames, tracks: pd.DataFrame, truth: pd.DataFrame, is_distractor: Bools) -> Bools:
    """Whether each estimated row matches a true one that is a distractor. It is then neither right nor false."""
    pairs, overlap = box_similarities(frames, tracks, truth)
    pairs = pairs[overlap >= DISTRACTOR_OVERLAP - THRESHOLD_TOLERANCE]
    matches = pairs[greatest_gain(pairs.truth, pairs.estimate, 1 - pairs.distance)]
    excused_points = matches.estimate[is_distractor[frames.truth.row[matches.truth]]]

    is_excused = np.zeros(len(tracks), bool)
    is_excused[frames.estimate.row[excused_points]] = True
    return is_excused
