"""The Cramer-Rao bound on an event's position, and cutoffs that allow for it, and an estimate's error against it."""

import math

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.dataset import Dataset
from ...core.registry import NONNEGATIVE, metric
from ...metrics.scoring import Scoring
from .observations import Observations

CUTOFF = 15  # in standard deviations of an arrival: about 100 m and 0.3 s in the paper's scenario
LOOSE_CUTOFF = 10  # times the median bound, where that is beyond the cutoff; far events' errors have long tails


def cramer_rao(data: Observations, positions: Floats, heard: Bools) -> Floats:
    """The least mean squared error (n,) of events at `positions` (n, 2) whose times are unknown.

    `heard` (n, s) marks the sensors that each reached. The bound is infinite where they cannot fix it.
    """
    towards = data.space.displacement(positions[:, None], data.sensors)
    towards /= np.maximum(np.linalg.norm(towards, axis=-1, keepdims=True), 1e-300)
    weights = heard[..., None].astype(np.float64)
    mean = np.sum(towards * weights, axis=1, keepdims=True) / np.maximum(weights.sum(axis=1, keepdims=True), 1)
    spread = (towards - mean) * weights  # taking out the mean accounts for the unknown time
    information = spread.transpose(0, 2, 1) @ spread
    determinant = np.linalg.det(information)
    trace = np.trace(information, axis1=1, axis2=2)
    bound = np.divide(trace, determinant, out=np.full(len(trace), np.inf), where=determinant > 1e-12)
    return np.asarray(bound * (data.model.sigma * data.model.signal_speed) ** 2)


def time_cutoff(dataset: Dataset) -> float:
    """It is wider where the true events are so far that no method could place most of them within the usual one."""
    data = dataset.observations
    usual = CUTOFF * dataset.model.sigma
    if dataset.truth is None or dataset.truth.empty:
        return float(usual)
    places = data.space.positions(dataset.truth)[:: 1 + len(dataset.truth) // 1000]
    bounds = cramer_rao(data, places, np.ones((len(places), len(data.names)), bool))
    bound = math.sqrt(np.median(bounds)) / data.model.signal_speed
    return float(LOOSE_CUTOFF * bound if usual < bound < math.inf else usual)


@metric("error_over_bound", problem="toa", bounds=NONNEGATIVE, ranked_by="ospa")
def error_over_bound(scoring: Scoring) -> float | None:
    """Root mean square of the matched events' errors, each over its Cramer-Rao bound; an efficient method has 1."""
    dataset = scoring.dataset
    truth = scoring.truth
    if dataset is None or truth is None:
        return None
    data: Observations = dataset.observations
    model = data.model
    if model.heights or model.phase_speeds or model.clocks == "fit" or model.target_speed:  # the bound is not theirs
        return None
    heard = np.full((len(truth), len(data.names)), dataset.labels is None)
    if dataset.labels is not None:
        event = pd.Index(truth["track"]).drop_duplicates().get_indexer(pd.Index(dataset.labels["label"]))
        heard[event[event >= 0], data.sensor[event >= 0]] = True
    rows = scoring.events.truth
    bounds = cramer_rao(data, data.space.positions(truth)[rows], heard[rows])
    return math.sqrt(np.mean(scoring.events.distance**2 / bounds)) if len(rows) else math.nan
