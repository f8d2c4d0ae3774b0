"""The Cramer-Rao bound on an event's position, the cutoffs that allow for it, and an estimate's error against it.

An arrival time changes with the event's position along the unit vector u from the event to the sensor. The event's
own time is unknown too, and eliminating it subtracts the mean of those vectors. So the Fisher information is

    sum over the sensors of (u - mean u)(u - mean u)' / (sigma * signal_speed)^2,

and the trace of its inverse is the least mean squared error that an unbiased estimate can have. See Kay,
"Fundamentals of Statistical Signal Processing: Estimation Theory", chapter 3.
"""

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
MOST_SAMPLED_EVENTS = 1000  # of the true ones, for that median


def cramer_rao(data: Observations, positions: Floats, heard: Bools) -> Floats:
    """The least mean squared error (n,) of events at `positions` (n, 2) whose times are unknown.

    `heard` (n, s) marks the sensors that each reached. The bound is infinite where they cannot fix it.
    """
    directions = data.space.displacement(positions[:, None], data.sensors)
    distances = np.linalg.norm(directions, axis=-1, keepdims=True)
    directions /= np.maximum(distances, 1e-300)

    weights = heard[..., None].astype(np.float64)
    heard_counts = np.maximum(weights.sum(axis=1, keepdims=True), 1)
    mean_direction = np.sum(directions * weights, axis=1, keepdims=True) / heard_counts
    centred = (directions - mean_direction) * weights
    information = centred.mT @ centred

    # The trace of the inverse of a 2 by 2 matrix is its own trace over its determinant.
    determinant = np.linalg.det(information)
    trace = np.trace(information, axis1=1, axis2=2)
    bound = np.full(len(trace), np.inf)
    np.divide(trace, determinant, out=bound, where=determinant > 1e-12)

    range_sigma = data.model.sigma * data.model.signal_speed
    return np.asarray(bound * range_sigma**2)


def time_cutoff(dataset: Dataset) -> float:
    """How far apart in time an estimated event and a true one may be, and still match.

    It is wider where the true events are so far that no method could place most of them within the usual one.
    """
    data = dataset.observations
    truth = dataset.truth
    usual_cutoff = float(CUTOFF * dataset.model.sigma)
    if truth is None or truth.empty:
        return usual_cutoff

    stride = 1 + len(truth) // MOST_SAMPLED_EVENTS
    positions = data.space.positions(truth)[::stride]
    heard = np.ones((len(positions), len(data.names)), bool)
    distance_bound = math.sqrt(np.median(cramer_rao(data, positions, heard)))
    time_bound = distance_bound / data.model.signal_speed
    if usual_cutoff < time_bound < math.inf:
        return float(LOOSE_CUTOFF * time_bound)
    return usual_cutoff


def distance_cutoff(dataset: Dataset) -> float:
    """How far the signal travels in the `time_cutoff`."""
    return float(time_cutoff(dataset) * dataset.model.signal_speed)


@metric("error_over_bound", problem="toa", bounds=NONNEGATIVE, ranked_by="ospa", label="Error / CRB")
def error_over_bound(scoring: Scoring) -> float | None:
    """Root mean square of the matched events' errors, each over its Cramer-Rao bound; an efficient method has 1."""
    dataset = scoring.dataset
    truth = scoring.truth
    if dataset is None or truth is None:
        return None
    data: Observations = dataset.observations
    model = data.model
    if model.heights or model.phase_speeds or model.clocks == "fit" or model.target_speed:
        return None  # the bound is that of the plain model

    matched = scoring.events.truth
    if not len(matched):
        return math.nan
    positions = data.space.positions(truth)[matched]
    heard = _heard(data, truth, dataset.labels)[matched]
    bounds = cramer_rao(data, positions, heard)
    errors = data.space.distance(positions, data.space.positions(scoring.tracks)[scoring.events.estimate])
    return math.sqrt(np.mean(errors**2 / bounds))  # the bound is horizontal, whatever the axes are


def _heard(data: Observations, truth: pd.DataFrame, labels: pd.DataFrame | None) -> Bools:
    """(events, sensors) which sensors heard each true event. Without labels, all are taken to have."""
    shape = (len(truth), len(data.names))
    if labels is None:
        return np.ones(shape, bool)

    event_names = pd.Index(truth["track"]).drop_duplicates()
    event = event_names.get_indexer(pd.Index(labels["label"]))
    labelled = event >= 0
    heard = np.zeros(shape, bool)
    heard[event[labelled], data.sensor[labelled]] = True
    return heard
