"""Which of a method's tracks are of targets: the others are of lasting false sources, or double another track."""

from dataclasses import replace

import numpy as np
import pandas as pd

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints
from workbench.models import Sources, TrackMarks, class_counts, standard_scores
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE, gate, in_layers


def without_false_tracks(estimate: Estimate, data: Observations, confirm: float) -> Estimate:
    """With the chance of being a target in each track's `existence`, and without those for which it is below `confirm`.

    The detections of those become clutter.
    """
    rows = estimate.tracks
    if rows.empty or estimate.associations is None or (data.scores is None and not _has_solid_boxes(data)):
        return estimate
    row_tracks = rows["track"].to_numpy() - 1
    labels = estimate.associations["label"].replace("", "0").to_numpy(np.int64) - 1
    marks = track_marks(data, labels[data.rows], row_tracks.max() + 1)
    chances = Sources.fit(marks).target_chances(marks)
    if _has_solid_boxes(data):
        chances = _without_doubles(chances, marks, rows)

    is_kept = chances >= confirm
    numbers = is_kept.cumsum()
    names = np.append(np.where(is_kept, numbers.astype(str), ""), "")
    rows = rows.assign(track=numbers[row_tracks], existence=rows["existence"] * chances[row_tracks])
    return replace(
        estimate,
        tracks=rows[is_kept[row_tracks]],
        associations=estimate.associations.assign(label=names[labels].astype(object)),
        diagnostics=estimate.diagnostics | {"false_tracks": int(np.sum(~is_kept))},
        warnings=estimate.warnings + _lost_class_warnings(data, marks, is_kept),
    )


def _has_solid_boxes(data: Observations) -> bool:
    return data.sizes is not None and data.dimensions == 3


def _without_doubles(chances: Floats, marks: TrackMarks, rows: pd.DataFrame) -> Floats:
    """Two solids cannot be in one place. Of two tracks that mostly are, the weaker is a target if the other is none.

    That is how one cyclist has the boxes of a detector of cyclists, and those of a detector of pedestrians.
    """
    track = rows["track"].to_numpy() - 1
    centres = rows[["x", "y", "z"]].to_numpy()
    sizes = rows[["length", "width", "height", "heading"]].to_numpy()
    reaches = np.linalg.norm(sizes[:, :3], axis=1) / 2
    instants = np.unique(rows["time"], return_inverse=True)[1]
    apart = in_layers(centres, instants, reaches.max())
    ones, others = gate(apart, reaches, apart)
    offsets = centres[others] - centres[ones]
    coincide = _is_inside(offsets, sizes[ones]) & _is_inside(offsets, sizes[others])
    pairs, shared_rows = np.unique(np.column_stack([track[ones], track[others]])[coincide], axis=0, return_counts=True)
    pairs = pairs[2 * shared_rows > np.bincount(track)[pairs[:, 0]]]

    ranks = np.argsort(np.lexsort((marks.links, marks.levels)))
    chances = chances.copy()
    for double, original in pairs[np.argsort(-ranks[pairs[:, 0]], kind="stable")]:
        if ranks[original] > ranks[double]:
            chances[double] *= 1 - chances[original]
    return chances


def _is_inside(offsets: Floats, sizes: Floats) -> Bools:
    """(m,) whether points at some offsets (m, 3) from the centres of boxes are in them."""
    headings = np.radians(sizes[:, 3])
    along = offsets[:, 0] * np.sin(headings) + offsets[:, 1] * np.cos(headings)
    across = offsets[:, 0] * np.cos(headings) - offsets[:, 1] * np.sin(headings)
    return np.asarray(np.all(2 * np.abs(np.column_stack([along, across, offsets[:, 2]])) < sizes[:, :3], axis=1))


def _lost_class_warnings(data: Observations, marks: TrackMarks, is_kept: Bools) -> list[str]:
    lost = np.setdiff1d(marks.classes, marks.classes[is_kept])
    if not len(lost):
        return []
    names = " or ".join(data.class_names[number] for number in lost) if data.class_names else "target"
    return [
        f"no {names} is reported: those tracks score like clutter, or double others; to keep all tracks, each with "
        "its existence, set confirm=0"
    ]


def track_marks(data: Observations, track: Ints, count: int) -> TrackMarks:
    """From the `track` (n,) of each detection, which is a number below `count`, or `NONE` for clutter."""
    classes = np.zeros(count, np.int64)
    if data.classes is not None and data.class_names:
        classes = class_counts(track, data.classes, count, len(data.class_names)).argmax(axis=1)

    scores = np.full(len(track), np.nan)
    if data.scores is not None:
        scores = standard_scores(data.scores, data.score_groups, track == NONE)
    is_scored = (track != NONE) & ~np.isnan(scores)
    counts = np.bincount(track[is_scored], minlength=count).astype(np.float64)
    levels = np.bincount(track[is_scored], scores[is_scored], count) / np.maximum(counts, 1)

    # A link joins two successive detections that one sensor has of a track.
    looks = np.zeros(len(data.scans.times), np.int64)
    for sensor in np.unique(data.sensor):
        looks[data.scans.sensor == sensor] = np.arange(np.sum(data.scans.sensor == sensor))
    order = np.lexsort((data.scan, data.sensor, track))
    order = order[track[order] != NONE]
    is_link = (np.diff(track[order]) == 0) & (np.diff(data.sensor[order]) == 0)
    is_gap = is_link & (np.diff(looks[data.scan[order]]) > 1)
    later = track[order[1:]]
    links = np.bincount(later[is_link], minlength=count).astype(np.float64)
    gaps = np.bincount(later[is_gap], minlength=count).astype(np.float64)
    return TrackMarks(classes, levels, counts, links, gaps)
