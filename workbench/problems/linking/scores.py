"""Metrics of linking. A link joins two successive detections of one label; an unlabelled one stands alone."""

import math

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.consistency import places_in
from ...core.dataset import Dataset
from ...core.lineage import COLUMNS, lineage_edges
from ...core.registry import NONNEGATIVE, SHARE, metric
from ...metrics.scoring import Scoring


@metric("tracks_recovered", problem="linking", better="higher", bounds=SHARE, label="Tracks recovered")
def tracks_recovered(scoring: Scoring) -> float | None:
    """Share of the true tracks that have all their detections, and no others, under one label."""
    return scoring.shared(_link_scores).get("recovered")


@metric("link_f1", problem="linking", better="higher", bounds=SHARE, label="Link F1")
def link_f1(scoring: Scoring) -> float | None:
    """The harmonic mean of `link_precision` and `link_recall`."""
    return scoring.shared(_link_scores).get("f1")


@metric("link_precision", problem="linking", better="higher", bounds=SHARE, ranked_by="link_f1", label="Link precision")
def link_precision(scoring: Scoring) -> float | None:
    """Share of the links made that are true."""
    return scoring.shared(_link_scores).get("precision")


@metric("link_recall", problem="linking", better="higher", bounds=SHARE, ranked_by="link_f1", label="Link recall")
def link_recall(scoring: Scoring) -> float | None:
    """Share of the true links that are made."""
    return scoring.shared(_link_scores).get("recall")


@metric("lineage_f1", problem="linking", better="higher", bounds=SHARE, label="Lineage F1")
def lineage_f1(scoring: Scoring) -> float | None:
    """F1 score of the links from a track's last detection to the first of each that splits or merges from it."""
    dataset = scoring.dataset
    truth = scoring.truth
    true_labels = scoring.shared(_true_labels)
    if dataset is None or true_labels is None or truth is None:
        return None
    if not any(name in truth for name in COLUMNS):
        return None

    times = dataset.observations.times
    labels = _estimated_labels(scoring, dataset)
    true_edges = _lineage(true_labels, times, truth)
    made_edges = set() if labels is None else _lineage(labels, times, scoring.tracks)
    if not true_edges and not made_edges:
        return math.nan
    return 2 * len(true_edges & made_edges) / (len(true_edges) + len(made_edges))


@metric("split_f1", problem="linking", better="higher", bounds=SHARE, label="Split F1")
def split_f1(scoring: Scoring) -> float | None:
    """F1 score of the detections that the method split, against those that hold several true eddies."""
    return scoring.shared(_split_scores).get("f1")


@metric(
    "merges_repaired", problem="linking", better="higher", bounds=SHARE, ranked_by="split_f1", label="Merges repaired"
)
def merges_repaired(scoring: Scoring) -> float | None:
    """Share of the detections that hold several true eddies which the method split."""
    return scoring.shared(_split_scores).get("merged")


@metric("singles_split", problem="linking", bounds=SHARE, ranked_by="split_f1", label="Singles split")
def singles_split(scoring: Scoring) -> float | None:
    """Share of the detections that hold one true eddy which the method split."""
    return scoring.shared(_split_scores).get("single")


@metric("mean_lifetime", problem="linking", better=None, bounds=NONNEGATIVE, label="Mean lifetime")
def mean_lifetime(scoring: Scoring, *, shortest: int = 2) -> float | None:
    """Mean lifetime in frames, first to last, of the tracks that last at least `shortest`."""
    if scoring.dataset is None:
        return None
    frame_counts = lifetimes(scoring.tracks, scoring.dataset.observations.step)
    return _mean(frame_counts[frame_counts >= shortest])


def lifetimes(tracks: pd.DataFrame, step: float) -> Floats:
    """The frames of length `step` that each track spans, in the order in which the table first names them."""
    track, names = pd.factorize(tracks["track"])
    first = np.full(len(names), np.inf)
    last = np.full(len(names), -np.inf)
    times = seconds(tracks["time"])
    np.minimum.at(first, track, times)
    np.maximum.at(last, track, times)
    return np.asarray(np.round((last - first) / step) + 1)


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan


def _lineage(labels: pd.Series, times: Floats, tracks: pd.DataFrame) -> set[tuple[int, int]]:
    """The pairs of rows of detections that a split or a merge joins."""
    ends, starts = lineage_edges(labels, times, tracks)
    return set(zip(ends, starts, strict=True))


def _true_labels(scoring: Scoring) -> pd.Series | None:
    """The dataset's own; or else the true tracks' names, if each row of the truth is one of the detections."""
    dataset = scoring.dataset
    if dataset is not None and dataset.labels is not None:
        return dataset.labels["label"]
    truth = scoring.truth
    if dataset is None or truth is None or truth.empty:
        return None
    keys = [name for name in (*dataset.space.columns, "z") if name in truth and name in dataset.observed]
    rows = places_in(truth, dataset.observed, keys)
    if len(np.unique(rows[rows >= 0])) < len(truth):
        return None
    return pd.Series(np.append(truth["track"], "")[rows])  # a row of -1 takes the blank


def _estimated_labels(scoring: Scoring, dataset: Dataset) -> pd.Series | None:
    """The estimate's own, or else the track that has each detection's very time and position, if any has."""
    if scoring.associations is not None:
        return scoring.associations["label"]
    rows = places_in(scoring.tracks, dataset.observed, dataset.space.columns)
    if not np.any(rows >= 0):
        return None
    names = np.append(scoring.tracks["track"], "")  # a row of -1 takes the blank
    return pd.Series(names[rows])


def _track_numbers(labels: pd.Series) -> Ints:
    """A number for each label, and one of its own for each detection that has none."""
    numbers, _ = pd.factorize(labels)
    unused_numbers = len(numbers) + np.arange(len(numbers))
    return np.where(labels.to_numpy() == "", unused_numbers, numbers)


def _successors(track: Ints, times: Floats) -> Ints:
    """For each detection, the next one of its track, or -1."""
    order = np.lexsort((times, track))
    is_link = np.diff(track[order]) == 0
    successors = np.full(len(track), -1)
    successors[order[:-1][is_link]] = order[1:][is_link]
    return successors


def _link_scores(scoring: Scoring) -> dict[str, float]:
    dataset = scoring.dataset
    true_labels = scoring.shared(_true_labels)
    if dataset is None or true_labels is None:
        return {}
    labels = _estimated_labels(scoring, dataset)
    if labels is None:
        return {}

    times = dataset.observations.times
    estimated_track = _track_numbers(labels)
    true_track = _track_numbers(true_labels)
    estimated_next = _successors(estimated_track, times)
    true_next = _successors(true_track, times)

    agrees = estimated_next == true_next
    made_link_is_true = agrees[estimated_next >= 0]
    true_link_is_made = agrees[true_next >= 0]

    # A track is whole if each of its links is made, and nothing is linked to its start or from its end.
    estimated_length = np.bincount(estimated_track)[estimated_track]
    true_length = np.bincount(true_track)[true_track]
    is_wrong = ~agrees | (estimated_length != true_length)
    errors_by_track = np.bincount(true_track, is_wrong)
    labelled_tracks = np.unique(true_track[true_labels.to_numpy() != ""])
    return {
        "recovered": _mean(errors_by_track[labelled_tracks] == 0),
        "precision": _mean(made_link_is_true),
        "recall": _mean(true_link_is_made),
        "f1": _mean(np.concatenate([made_link_is_true, true_link_is_made])),  # 2 right / (made + true)
    }


def _split_scores(scoring: Scoring) -> dict[str, float]:
    """It needs the column `eddies` in labels.csv, and reads the method's column `pieces`."""
    labels = scoring.dataset.labels if scoring.dataset else None
    associations = scoring.associations
    if associations is None or labels is None or "eddies" not in labels:
        return {}

    eddy_counts = labels["eddies"].to_numpy(np.float64)
    is_merged = eddy_counts > 1
    is_split = np.zeros(len(labels), bool)
    if "pieces" in associations:
        is_split = associations["pieces"].to_numpy(np.float64) > 1
    return {
        "merged": _mean(is_split[is_merged]),
        "single": _mean(is_split[eddy_counts == 1]),
        "f1": _mean(np.concatenate([is_split[is_merged], is_merged[is_split]])),
    }
