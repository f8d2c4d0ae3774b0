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


@metric("tracks_recovered", problem="linking", better="higher", bounds=SHARE)
def tracks_recovered(scoring: Scoring) -> float | None:
    """Share of the true tracks that have all their detections, and no others, under one label."""
    return scoring.shared(_shares).get("recovered")


@metric("link_f1", problem="linking", better="higher", bounds=SHARE)
def link_f1(scoring: Scoring) -> float | None:
    """The harmonic mean of `link_precision` and `link_recall`."""
    return scoring.shared(_shares).get("f1")


@metric("link_precision", problem="linking", better="higher", bounds=SHARE, ranked_by="link_f1")
def link_precision(scoring: Scoring) -> float | None:
    """Share of the links made that are true."""
    return scoring.shared(_shares).get("precision")


@metric("link_recall", problem="linking", better="higher", bounds=SHARE, ranked_by="link_f1")
def link_recall(scoring: Scoring) -> float | None:
    """Share of the true links that are made."""
    return scoring.shared(_shares).get("recall")


@metric("lineage_f1", problem="linking", better="higher", bounds=SHARE)
def lineage_f1(scoring: Scoring) -> float | None:
    """F1 score of the links from a track's last detection to the first of each that splits or merges from it."""
    dataset = scoring.dataset
    truth = scoring.truth
    if dataset is None or dataset.labels is None or truth is None or not set(COLUMNS) & set(truth):
        return None
    times = dataset.observations.times
    labels = _labels(scoring, dataset)
    real = set(map(tuple, lineage_edges(dataset.labels["label"], times, truth).T))
    made = set() if labels is None else set(map(tuple, lineage_edges(labels, times, scoring.tracks).T))
    return 2 * len(real & made) / (len(real) + len(made)) if real or made else math.nan


@metric("split_f1", problem="linking", better="higher", bounds=SHARE)
def split_f1(scoring: Scoring) -> float | None:
    """F1 score of the detections that the method split, against those that hold several true eddies."""
    return scoring.shared(_splits).get("f1")


@metric("merges_repaired", problem="linking", better="higher", bounds=SHARE, ranked_by="split_f1")
def merges_repaired(scoring: Scoring) -> float | None:
    """Share of the detections that hold several true eddies which the method split."""
    return scoring.shared(_splits).get("merged")


@metric("singles_split", problem="linking", bounds=SHARE, ranked_by="split_f1")
def singles_split(scoring: Scoring) -> float | None:
    """Share of the detections that hold one true eddy which the method split."""
    return scoring.shared(_splits).get("single")


@metric("mean_lifetime", problem="linking", better=None, bounds=NONNEGATIVE)
def mean_lifetime(scoring: Scoring, *, shortest: int = 2) -> float | None:
    """Mean lifetime in frames, first to last, of the tracks that last at least `shortest`."""
    if scoring.dataset is None:
        return None
    lives = lifetimes(scoring.tracks, scoring.dataset.observations.step)
    return _mean(lives[lives >= shortest])


def lifetimes(tracks: pd.DataFrame, step: float) -> Floats:
    """Each track's, in frames of length `step`."""
    track, names = pd.factorize(tracks["track"])
    first = np.full(len(names), np.inf)
    last = np.full(len(names), -np.inf)
    times = seconds(tracks["time"])
    np.minimum.at(first, track, times)
    np.maximum.at(last, track, times)
    return np.asarray(np.round((last - first) / step) + 1)


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan


def _codes(labels: pd.Series) -> Ints:
    codes = pd.factorize(labels)[0]
    return np.where(labels.to_numpy() == "", len(codes) + np.arange(len(codes)), codes)


def _successors(codes: Ints, times: Floats) -> Ints:
    order = np.lexsort((times, codes))
    following = np.full(len(codes), -1)
    joined = np.diff(codes[order]) == 0
    following[order[:-1][joined]] = order[1:][joined]
    return following


def _labels(scoring: Scoring, dataset: Dataset) -> pd.Series | None:
    """The estimate's own, or else the track that has each detection's very time and position, if any has."""
    if scoring.associations is not None:
        return scoring.associations["label"]
    rows = places_in(scoring.tracks, dataset.observed, dataset.space.columns)
    return pd.Series(np.append(scoring.tracks["track"], "")[rows]) if np.any(rows >= 0) else None


def _shares(scoring: Scoring) -> dict[str, float]:
    dataset = scoring.dataset
    if dataset is None or dataset.labels is None or (labels := _labels(scoring, dataset)) is None:
        return {}
    given = _codes(labels)
    true = _codes(dataset.labels["label"])
    made, real = (_successors(codes, dataset.observations.times) for codes in (given, true))
    # A track is whole if each of its links is made, and nothing is linked to its start or from its end.
    wrong = (made != real) | (np.bincount(given)[given] != np.bincount(true)[true])
    tracks = np.unique(true[dataset.labels["label"].to_numpy() != ""])
    return {
        "recovered": _mean(np.bincount(true, wrong)[tracks] == 0),
        "precision": _mean((made == real)[made >= 0]),
        "recall": _mean((made == real)[real >= 0]),
        "f1": _mean(np.concatenate([(made == real)[made >= 0], (made == real)[real >= 0]])),
    }


def _splits(scoring: Scoring) -> dict[str, float]:
    """Needs the column `eddies` in labels.csv, and reads the method's column `pieces`."""
    labels = scoring.dataset.labels if scoring.dataset else None
    associations = scoring.associations
    if associations is None or labels is None or "eddies" not in labels:
        return {}
    held = labels["eddies"].to_numpy(np.float64)
    split = associations["pieces"].to_numpy(np.float64) > 1 if "pieces" in associations else np.zeros(len(held), bool)
    both = np.concatenate([split[held > 1], held[split] > 1])
    return {"merged": _mean(split[held > 1]), "single": _mean(split[held == 1]), "f1": _mean(both)}
