"""Predict, update and smooth, for any number of Gaussians. None of them changes its arguments."""

import math

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.compiled import lean
from ..gaussian import square_root
from .kernels import correct, project
from .motion import Motion


def predict(means: Floats, covariances: Floats, motion: Motion) -> tuple[Floats, Floats]:
    """The means and covariances after a gap.

    Args:
        means: (..., d).
        covariances: (..., d, d).
        motion: One for all, or one for each.
    """
    transition = motion.transition
    means = np.asarray(means)
    return _times(transition, means), transition @ covariances @ transition.mT + motion.noise


def sample(states: Floats, motion: Motion, rng: Generator) -> Floats:
    """A draw (..., d) of where each state is after a gap, as a particle filter or a simulator needs it.

    Args:
        states: (..., d).
        motion: One for all, or one for each.
        rng: For the noise.
    """
    moved = _times(motion.transition, np.asarray(states))
    return moved + _times(square_root(motion.noise), rng.standard_normal(moved.shape))


def expect(
    means: Floats, covariances: Floats, noise: Floats, observation: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean (..., m) and covariance (..., m, m) of what each track would show, for a gate or a likelihood.

    Args:
        means: (..., d).
        covariances: (..., d, d).
        noise: (m, m) R, or one for each.
        observation: (m, d) H, or one for each. By default the first m entries of the state are seen.
    """
    noise = _covariance(noise)
    matrix = np.eye(noise.shape[-1], np.shape(means)[-1]) if observation is None else np.asarray(observation)
    return predict(means, covariances, Motion(matrix, noise))


def update(
    means: Floats, covariances: Floats, seen: Floats, noise: Floats, observation: Floats | None = None
) -> tuple[Floats, Floats]:
    """The Kalman update of each track by one measurement, in Joseph's form, which stays positive definite.

    Args:
        means: (..., d).
        covariances: (..., d, d).
        seen: (..., m) the measurements. An entry that is NaN was not measured.
        noise: (m, m) R, or one for each.
        observation: (m, d) H, or one for each. By default the first m entries of the state are seen.
    """
    means = np.asarray(means)
    seen = np.asarray(seen)
    matrix = np.eye(seen.shape[-1], means.shape[-1]) if observation is None else np.asarray(observation)
    return update_linearized(means, covariances, seen - _times(matrix, means), noise, matrix)


def update_linearized(
    means: Floats, covariances: Floats, innovations: Floats, noise: Floats, jacobians: Floats
) -> tuple[Floats, Floats]:
    """The extended Kalman update: `update`, for measurements that are not linear in the state.

    Args:
        means: (..., d).
        covariances: (..., d, d).
        innovations: (..., m) each measurement less what its mean predicts. An entry that is NaN was not measured.
        noise: (m, m) R, or one for each.
        jacobians: (..., m, d) the slopes of that prediction.
    """
    means, covariances, innovations, jacobians = map(np.asarray, (means, covariances, innovations, jacobians))
    noise = _covariance(noise)
    m = innovations.shape[-1]
    d = means.shape[-1]
    if covariances.shape[-2:] != (d, d) or noise.shape[-2:] != (m, m) or jacobians.shape[-2:] != (m, d):
        shapes = f"{covariances.shape}, {noise.shape} and {jacobians.shape}"
        raise ValueError(f"P, R and H must end in {(d, d)}, {(m, m)} and {(m, d)}, but they are {shapes}")
    variances = noise.diagonal(0, -2, -1)
    if np.count_nonzero(noise) > np.count_nonzero(variances):
        innovations, jacobians = _decorrelated(innovations, noise, jacobians)
        variances = np.ones(m)
    parts = (means, 1), (covariances, 2), (innovations, 1), (variances, 1), (jacobians, 2)
    leading = {part.shape[:-own] for part, own in parts}
    batch = np.broadcast_shapes(*leading) if len(leading) > 1 else leading.pop()
    rows = [_flat_copy(part, batch, part.shape[-own:]) for part, own in parts]
    _update_each(rows[0], rows[1], rows[2], rows[3], rows[4], np.empty((3, d)))
    return rows[0].reshape(*batch, d), rows[1].reshape(*batch, d, d)


def smooth(means: Floats, covariances: Floats, motions: Motion) -> tuple[Floats, Floats]:
    """The means and covariances given all the measurements, by the recursion of Rauch, Tung and Striebel.

    Args:
        means: (times, ..., d) the filter's, after each update.
        covariances: (times, ..., d, d).
        motions: One for all. Or with the times on the first axis, that of the gap which leads up to each; the first is
            not used. One for each track is (times, tracks, d, d).
    """
    means = np.array(means, np.float64)
    covariances = np.array(covariances, np.float64)
    if motions.transition.ndim > 2 and len(motions.transition) != len(means):
        raise ValueError(f"there are {len(means)} times, but motions for {len(motions.transition)}")
    for t in range(len(means) - 2, -1, -1):
        motion = motions[t + 1] if motions.transition.ndim > 2 else motions
        expected, predicted = predict(means[t], covariances[t], motion)
        sizes = np.sqrt(predicted.diagonal(0, -2, -1)) + 1e-150
        scales = sizes[..., None] * sizes[..., None, :]  # so that what counts as singular does not depend on the units
        gain = covariances[t] @ motion.transition.mT @ (np.linalg.pinv(predicted / scales, hermitian=True) / scales)
        means[t] += _times(gain, means[t + 1] - expected)
        covariances[t] += gain @ (covariances[t + 1] - predicted) @ gain.mT
    return means, covariances


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return vectors @ matrices.T if matrices.ndim == 2 else (matrices @ vectors[..., None])[..., 0]


def _covariance(noise: Floats) -> Floats:
    noise = np.asarray(noise, np.float64)
    if noise.ndim < 2 or noise.shape[-1] != noise.shape[-2] or not noise.diagonal(0, -2, -1).min(initial=0) >= 0:
        raise ValueError(f"the noise must be a covariance (m, m), such as sigma**2 * np.eye(m), and not {noise}")
    return noise


def _flat_copy(array: Floats, batch: tuple[int, ...], own: tuple[int, ...]) -> Floats:
    copy = np.empty(batch + own)
    copy[...] = array
    return copy.reshape(math.prod(batch), *own)


def _decorrelated(innovations: Floats, noise: Floats, jacobians: Floats) -> tuple[Floats, Floats]:
    """Measurements with the same information, and independent noise of variance 1. A missing one gets no slope."""
    given = ~np.isnan(innovations)
    own = np.where(given[..., None] & given[..., None, :], noise, np.eye(noise.shape[-1]))
    whitening = np.asarray(np.linalg.inv(np.linalg.cholesky(own)), np.float64)
    return _times(whitening, np.where(given, innovations, 0)), whitening @ (jacobians * given[..., None])


@lean
def _update_each(
    means: Floats, covariances: Floats, innovations: Floats, noise: Floats, jacobians: Floats, scratch: Floats
) -> None:
    """With independent noise, the numbers of a measurement can be taken one after another."""
    moved = scratch[0]
    cross = scratch[1]
    rest = scratch[2]
    for n in range(len(means)):
        covariance = covariances[n]
        moved.fill(0.0)
        for k in range(innovations.shape[1]):
            gradient = jacobians[n, k]
            innovation = innovations[n, k]
            variance = project(covariance, gradient, cross) + noise[n, k]
            if innovation != innovation or variance == 0:
                continue
            for a in range(len(moved)):
                innovation -= gradient[a] * moved[a]
            correct(moved, covariance, cross, innovation, variance)
            # Joseph's form adds (r K - P h') K' to that. It is zero, but for the rounding that it makes up for.
            project(covariance, gradient, rest)
            for a in range(len(moved)):
                cross[a] /= variance
                rest[a] = (noise[n, k] * cross[a] - rest[a]) / 2
            for a in range(len(moved)):
                for b in range(len(moved)):
                    covariance[a, b] += rest[a] * cross[b] + cross[a] * rest[b]
        for a in range(len(moved)):
            means[n, a] += moved[a]
