"""A learned tracker for boxes in video: a classifier scores the possible links, and an assignment picks among them.

Try: workbench compare targets-boxes --plugin examples/link_scorer.py --method link-scorer --method bytetrack
"""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from sklearn.ensemble import HistGradientBoostingClassifier

from workbench import Dataset, Estimate, method
from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations
from workbench.toolkit import association

Frames = Annotated[int, Field(ge=1, description="The most frames that a link may span.")]
MATCH = 0.5  # the overlap from which MOTChallenge counts a box as a target's


def has_image_boxes(data: Observations) -> bool:
    return data.sizes is not None and data.dimensions == 2 and len(data.sensors.names) == 1


def overlap(first: Floats, second: Floats) -> Floats:
    """(n,) the intersection over union of two sets of boxes (n, 4), each a centre, a width and a height."""
    low = np.maximum(first[:, :2] - first[:, 2:] / 2, second[:, :2] - second[:, 2:] / 2)
    high = np.minimum(first[:, :2] + first[:, 2:] / 2, second[:, :2] + second[:, 2:] / 2)
    shared = np.clip(high - low, 0, None).prod(axis=1)
    return shared / (first[:, 2:].prod(axis=1) + second[:, 2:].prod(axis=1) - shared)


def candidates(data: Observations, frames: int) -> tuple[Ints, Ints, pd.DataFrame]:
    """The earlier and the later box of each possible link, and its features. No box moves by more than its height."""
    boxes = np.column_stack([data.points, data.sizes])
    heights = boxes[:, 3]
    pairs = association.gate_frames(data.space, data.times, data.points, heights.max(initial=0) / data.step, frames)
    is_near = np.hypot(*pairs.shift.T) < heights[pairs.sources()]
    earlier = pairs.sources()[is_near]
    later = pairs.target[is_near]

    scores = np.ones(len(boxes)) if data.scores is None else data.scores
    features = pd.DataFrame({"gap": pairs.frame[later] - pairs.frame[earlier]})
    features["overlap"] = overlap(boxes[earlier], boxes[later])
    features[["shift_x", "shift_y"]] = np.abs(pairs.shift[is_near]) / heights[earlier, None]
    features[["width_change", "height_change"]] = np.abs(np.log(boxes[later, 2:] / boxes[earlier, 2:]))
    features[["earlier_score", "later_score"]] = np.column_stack([scores[earlier], scores[later]])
    for name, box in ("behind_best_successor", earlier), ("behind_best_predecessor", later):
        features[name] = features.groupby([box, "gap"])["overlap"].transform("max") - features["overlap"]
    return earlier, later, features


def true_targets(dataset: Dataset) -> Ints:
    """(n,) a number for the target that each box is of, or -1 for a false box."""
    data = dataset.observations
    truth = dataset.reveal().tracks.reset_index(drop=True).reset_index(names="row")
    pairs = pd.DataFrame({"time": data.times}).reset_index(names="box").merge(truth, on="time")
    boxes = np.column_stack([data.points, data.sizes])[pairs["box"]]
    overlaps = overlap(boxes, pairs[["x", "y", "width", "height"]].to_numpy(float))
    matches = pairs.iloc[association.best_matching(pairs["box"].to_numpy(), pairs["row"].to_numpy(), overlaps - MATCH)]

    targets = np.full(len(data.times), -1)
    targets[matches["box"]] = pd.factorize(matches["track"])[0]
    return targets


def train(datasets: list[Dataset], rng: Generator, *, frames: Frames = 10) -> HistGradientBoostingClassifier:
    """Learn to tell whether two boxes are of one target."""
    examples = []
    answers = []
    for dataset in datasets:
        earlier, later, features = candidates(dataset.observations, frames)
        targets = true_targets(dataset)
        examples.append(features)
        answers.append((targets[earlier] == targets[later]) & (targets[earlier] >= 0))
    classifier = HistGradientBoostingClassifier(random_state=rng.integers(2**31))
    return classifier.fit(pd.concat(examples), np.concatenate(answers))


@method("link-scorer", problem="multitarget", fit=train, suits=has_image_boxes)
def link_scorer(
    data: Observations,
    rng: Generator,
    fitted: HistGradientBoostingClassifier,
    *,
    frames: Frames = 10,
    min_length: Annotated[int, Field(ge=1, description="The fewest boxes of a track.")] = 3,
) -> Estimate:
    """Link the boxes that a trained classifier takes for one target's, over the shortest gaps first."""
    earlier, later, features = candidates(data, frames)
    log_odds = fitted.decision_function(features) if len(features) else np.zeros(0)

    links = np.zeros(0, int)
    for gap in range(1, frames + 1):
        is_taken = np.isin(earlier, earlier[links]) | np.isin(later, later[links])
        free = np.flatnonzero((features["gap"] == gap) & ~is_taken)
        links = np.append(links, free[association.best_matching(earlier[free], later[free], log_odds[free])])

    track = association.number_tracks(data.times, earlier[links], later[links]).track
    kept = np.bincount(track)[track] >= min_length
    width, height = data.sizes[kept].T
    return Estimate.from_arrays(
        data.space, data.times[kept], data.points[kept], track[kept], width=width, height=height
    )
