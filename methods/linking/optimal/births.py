"""The rival explanation of a link: that one track ends, and that a new feature is born.

A new feature is like any other: it is as dense as the detections near it, and its height, log radius and log amplitude
are Gaussian, with the moments of all the detections'. Those are the distributions of the values themselves. They have
nothing to do with the noise of a link, which is in `noise`.
"""

import math

import numpy as np
from scipy.special import expit

from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit import pseudo_counts
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import tuned
from .model import SAMPLE_SIZE, Parameters, Steps

NEWTON_STEPS = 6


def area_density(cell: Ints, cell_side: float, kind: Ints, frame: Ints) -> Floats:
    """The detections of each one's kind (n,) in a unit of area and a frame: halfway between its cell's and the mean."""
    count = len(cell)
    cell_counts = np.bincount(cell)
    nearby = (cell_counts[cell] + count / len(cell_counts)) / 2
    kind_share = np.bincount(kind)[kind] / count
    frames = np.count_nonzero(np.bincount(frame))
    return np.asarray(nearby * kind_share / (frames * cell_side**2))


def feature_density(per_area: Floats, endpoints: np.ndarray, heights: Floats, parameters: Parameters) -> Floats:
    """`Model.feature_density`: that by area, times the densities of each detection's sizes and height."""
    log_density = _log_density(endpoints["log_radius"], parameters.radius_scale)
    log_density = log_density + _log_density(endpoints["log_amplitude"], parameters.amplitude_scale)
    if parameters.height_scale:
        log_density = log_density + _log_density(heights, parameters.height_scale)
    return np.asarray(per_area * np.exp(log_density))


def _log_density(values: Floats, change_scale: float) -> Floats | float:
    """That of each value (n,) among all. One that is NaN has 0, just as its change has a factor of 1 in a link.

    The values are taken to spread at least as far as one of them changes, or being alike would count against a link.
    """
    given = values[~np.isnan(values)]
    if not len(given):
        return 0.0
    spread = max(given.std(), tuned.MIN_BIRTH_SPREAD * change_scale)
    z = np.minimum(np.abs(values - given.mean()) / spread, tuned.MAX_BIRTH_Z_SCORE)
    return np.asarray(np.nan_to_num(-z * z / 2 - math.log(ROOT_TWO_PI * spread)))


def standard_sizes(endpoints: np.ndarray) -> Floats:
    """The z-scores (n, s) of the log sizes that any detection has. One that is not known is 0."""
    columns = [np.zeros((len(endpoints), 0))]
    for size in ("log_radius", "log_amplitude"):
        values = endpoints[size]
        if not np.isnan(values).all():
            z = np.nan_to_num((values - np.nanmean(values)) / np.nanstd(values))
            columns.append(np.clip(z, -tuned.MAX_BIRTH_Z_SCORE, tuned.MAX_BIRTH_Z_SCORE)[:, None])
    return np.hstack(columns)


def standard_ages(frame: Ints, steps: Steps) -> tuple[Floats, Floats]:
    """The log (n,) of the frames that each detection's track has lasted, and of those that it will, less their means.

    Where the record cuts a track off, that is not known, and is 0.
    """
    first_frame = frame.copy()
    last_frame = frame.copy()
    if len(steps.source):
        is_first = np.append(True, steps.source[1:] != steps.target[:-1])
        is_last = np.roll(is_first, -1)
        track = np.cumsum(is_first) - 1
        first_frame[steps.target] = frame[steps.source[is_first]][track]
        last_frame[steps.source] = frame[steps.target[is_last]][track]

    ages = np.log1p(frame - first_frame)
    remaining_lives = np.log1p(last_frame - frame)
    return (
        np.where(first_frame > 0, ages - ages.mean(), 0),
        np.where(last_frame < frame.max(), remaining_lives - remaining_lives.mean(), 0),
    )


def continuation_odds(continues: Bools, is_established: Bools, could_continue: Bools, traits: Floats) -> Floats:
    """The odds (n,) that each detection's track continues on one side, given its traits and the other side.

    A detection that has a past is likelier to have a future than one that has none, which may be clutter. And features
    often grow from nothing and fade away, so that a large or a young one is not about to end.

    Args:
        continues: (n,) whether each is linked on the side in question.
        is_established: (n,) whether it is linked on the other side.
        could_continue: (n,) whether there is a frame on the side in question.
        traits: (n, t) its sizes, and the length of its track on the other side.
    """

    def odds_among(group: Bools) -> float:
        counted = group & could_continue
        continuing = np.count_nonzero(counted & continues)
        ending = np.count_nonzero(counted) - continuing
        return float(pseudo_counts.mean(continuing, ending, prior=tuned.PRIOR_ODDS, pseudo_count=1))

    odds = np.where(is_established, odds_among(is_established), odds_among(~is_established))
    sample = np.flatnonzero(could_continue)[:: 1 + len(odds) // SAMPLE_SIZE]
    predictors = np.column_stack([is_established, ~is_established, traits])
    coefficients = _logistic_regression(predictors[sample], continues[sample], np.log(odds[sample]))
    return np.asarray(odds * np.exp(predictors @ coefficients))


def _logistic_regression(predictors: Floats, outcomes: Bools, known_log_odds: Floats) -> Floats:
    """The coefficients (p,) of what `predictors` (k, p) add to some log odds (k,), under standard normal priors."""
    coefficients = np.zeros(predictors.shape[1])
    for _ in range(NEWTON_STEPS):
        chances = expit(known_log_odds + predictors @ coefficients)
        gradient = predictors.T @ (outcomes - chances) - coefficients
        curvature = (predictors.T * (chances * (1 - chances))) @ predictors + np.eye(len(coefficients))
        change = np.linalg.solve(curvature, gradient)
        coefficients += change / max(np.abs(change).max(), 1)  # a longer step may overshoot
    return coefficients
