"""A box for each target at every time of its life, by the smoother of Rauch, Tung and Striebel.

How much it smooths follows from the fitted model: a box that errs little beside its own motion stays as it was read.
Each step has the volatility that the filter found there, and an edge that jumps gets a wider variance, as it did there.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel, lean
from workbench.models import EdgeTables
from workbench.toolkit.association import NONE

from .lives import TARGET
from .solution import Solution

ANYWHERE = 1e4  # the variance of a target's edges before it is first seen, in squared scales


class Smoothed(NamedTuple):
    """m rows, by track and then by time."""

    track: Ints
    instant: Ints  # among the clip's times
    box: Ints  # the track's latest, or else its first
    edges: Floats  # (m, 2, 2)
    velocities: Floats  # (m, 2) of the centre in a step, less the camera's
    covariances: Floats  # (m, 4, 4) of the centre and that velocity


def smoothed(solution: Solution) -> Smoothed:
    """The rows of all its tracks."""
    clip = solution.clip
    tables = solution.terms.tables
    order = solution.chains.order
    order = order[solution.in_track[order]]
    successor = solution.successor[order]
    lives = solution.lives

    # A box's rows last until the next box. A target that more likely hid than died, or was born, reaches to that end.
    instants = clip.instant[order]
    ticks = clip.ticks[order]
    reach = len(tables.fading) - 1
    lasts = (successor == NONE) & (lives.death_shares[TARGET, order] < 0.5)
    stops = np.where(successor == NONE, instants + 1, clip.instant[successor])
    stops[lasts] = np.searchsorted(clip.instant_ticks, ticks[lasts] + reach, "right")
    was_there = (solution.context.heads.neighbour[order] == NONE) & (lives.birth_shares[TARGET, order] < 0.5)
    starts = np.where(was_there, np.searchsorted(clip.instant_ticks, ticks - reach), instants)
    spans = stops - starts
    box = np.repeat(order, spans)
    instant = np.arange(len(box)) + np.repeat(stops - spans.cumsum(), spans)
    track = solution.chains.track[box]
    gaps = np.where(np.diff(track, prepend=NONE) == 0, np.diff(clip.instant_ticks[instant], prepend=0), NONE)

    states = solution.context.states
    sizes = states.means[box, :, 1] - states.means[box, :, 0]
    fading = tables.fading[np.abs(clip.instant_ticks[instant] - clip.ticks[box])]
    volatilities = np.exp(states.log_volatilities[box] * fading[:, None])
    scales = solution.motion.squared_scales(sizes) * volatilities
    noises = (scales * solution.terms.boxes.noise_factors[box, None])[:, :, None, None] * tables.noises
    readings = solution.terms.boxes.edges[box]
    means, covariances = _smooth(tables, gaps, scales, readings, noises, instant == clip.instant[box])

    # On each axis, the centre and its rate of change are two linear functions of the state.
    centre = tables.transitions[0, :, :2].mean(axis=1)
    rate = (tables.transitions[1, :, :2].mean(axis=1) - centre) / clip.tick
    functions = np.stack([centre, rate], axis=1)
    joint = np.zeros((len(box), 4, 4))
    for axis in range(2):
        joint[:, axis::2, axis::2] = functions[axis] @ covariances[:, axis] @ functions[axis].T
    widening = (stdtrit(tables.degrees_of_freedom, 0.975) / ndtri(0.975)) ** 2  # from the scale of Student's t
    edges = means[:, :, :2] + clip.at_instants(solution.shifts)[instant][:, :, None]
    return Smoothed(track, instant, box, edges, np.sum(rate * means, axis=2), widening * joint)


@kernel
def _smooth(
    tables: EdgeTables, gaps: Ints, scales: Floats, readings: Floats, noises: Floats, is_read: Bools
) -> tuple[Floats, Floats]:
    """The states (m, 2, d) and their covariances. A track begins where its gap is `NONE`."""
    count = len(gaps)
    size = tables.first_covariances.shape[1]
    means = np.zeros((count, 2, size))
    covariances = np.empty((count, 2, size, size))
    predictions = np.empty((count, size, size))
    for axis in range(2):
        for row, gap in enumerate(gaps):
            if gap == NONE:
                mean = np.zeros(size)
                mean[:2] = readings[row, axis]
                covariance = scales[row, axis] * tables.first_covariances[axis]
                covariance[:2, :2] = noises[row, axis] if is_read[row] else ANYWHERE * scales[row, axis] * np.eye(2)
            else:
                transition = tables.transitions[gap, axis]
                mean = transition @ means[row - 1, axis]
                covariance = transition @ covariances[row - 1, axis] @ transition.T
                covariance += scales[row, axis] * tables.process_noises[gap, axis]
                innovations = readings[row, axis] - mean[:2]
                noise = noises[row, axis].copy()
                if is_read[row]:
                    _widen(tables, gap, axis, scales[row, axis], innovations, covariance, noise)
                predictions[row] = covariance
                if is_read[row]:
                    gain = np.linalg.solve(covariance[:2, :2] + noise, covariance[:2]).T
                    mean += gain @ innovations
                    covariance -= gain @ covariance[:2]
            means[row, axis] = mean
            covariances[row, axis] = (covariance + covariance.T) / 2

        for row in range(count - 1, 0, -1):
            if gaps[row] != NONE:
                transition = tables.transitions[gaps[row], axis]
                gain = np.linalg.solve(predictions[row], transition @ covariances[row - 1, axis]).T
                means[row - 1, axis] += gain @ (means[row, axis] - transition @ means[row - 1, axis])
                covariances[row - 1, axis] += gain @ (covariances[row, axis] - predictions[row]) @ gain.T
    return means, covariances


@lean
def _widen(
    tables: EdgeTables, gap: int, axis: int, scale: float, innovations: Floats, covariance: Floats, noise: Floats
) -> None:
    """Shares the excess variance of an edge that jumps between its predicted `covariance` and its reading's `noise`."""
    for edge in range(2):
        excess = (innovations[edge] ** 2 - covariance[edge, edge] - noise[edge, edge]) / (tables.degrees_of_freedom + 1)
        if excess > 0:
            lasting = tables.process_noises[gap, axis, edge, edge] + tables.jump_odds * tables.noises[axis, edge, edge]
            share = scale * lasting / (scale * lasting + noise[edge, edge])
            covariance[edge, edge] += share * excess
            noise[edge, edge] += (1 - share) * excess
