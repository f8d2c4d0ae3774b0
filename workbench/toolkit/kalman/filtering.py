"""Predict, update and smooth, for any number of Gaussians. None of them changes its arguments."""

import math

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.compiled import lean, lean_inline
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
        jacobians: (..., m, d) those of that prediction, by the state.
    """
    means = np.asarray(means)
    covariances = np.asarray(covariances)
    innovations = np.asarray(innovations)
    jacobians = np.asarray(jacobians)
    noise = _covariance(noise)
    m = innovations.shape[-1]
    d = means.shape[-1]
    if covariances.shape[-2:] != (d, d) or noise.shape[-2:] != (m, m) or jacobians.shape[-2:] != (m, d):
        shapes = f"{covariances.shape}, {noise.shape} and {jacobians.shape}"
        raise ValueError(f"P, R and H must end in {(d, d)}, {(m, m)} and {(m, d)}, but they are {shapes}")

    variances = _diagonals(noise)
    if np.count_nonzero(noise) > np.count_nonzero(variances):
        innovations, jacobians = _decorrelated(innovations, noise, jacobians)
        variances = np.ones(m)

    # The kernel works in place, and takes one leading axis.
    vector_batches = {vectors.shape[:-1] for vectors in (means, innovations, variances)}
    batches = vector_batches | {covariances.shape[:-2], jacobians.shape[:-2]}
    batch = np.broadcast_shapes(*batches) if len(batches) > 1 else batches.pop()
    new_means = _flat_copy(means, batch, (d,))
    new_covariances = _flat_copy(covariances, batch, (d, d))
    _update_each(
        new_means,
        new_covariances,
        _flat_copy(innovations, batch, (m,)),
        _flat_copy(variances, batch, (m,)),
        _flat_copy(jacobians, batch, (m, d)),
        np.empty((3, d)),
    )
    return new_means.reshape(*batch, d), new_covariances.reshape(*batch, d, d)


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
        predicted_means, predicted_covariances = predict(means[t], covariances[t], motion)
        gain = smoothing_gain(covariances[t], motion.transition, predicted_covariances)
        means[t] += _times(gain, means[t + 1] - predicted_means)
        covariances[t] += gain @ (covariances[t + 1] - predicted_covariances) @ gain.mT
    return means, covariances


def smoothing_gain(covariances: Floats, transitions: Floats, predicted_covariances: Floats) -> Floats:
    """(..., d, d) how a state's mean follows that of the next state: P F' over the predicted covariance."""
    return np.asarray(covariances @ transitions.mT @ _pseudo_inverse(predicted_covariances))


def _times(matrices: Floats, vectors: Floats) -> Floats:
    if matrices.ndim == 2:
        return vectors @ matrices.T
    return (matrices @ vectors[..., None])[..., 0]


def _diagonals(matrices: Floats) -> Floats:
    return matrices.diagonal(axis1=-2, axis2=-1)


def _pseudo_inverse(covariances: Floats) -> Floats:
    """Taken of the correlations, so that what counts as singular does not depend on the units."""
    sigmas = np.sqrt(_diagonals(covariances)) + 1e-150
    scales = sigmas[..., None] * sigmas[..., None, :]
    return np.asarray(np.linalg.pinv(covariances / scales, hermitian=True) / scales)


def _covariance(noise: Floats) -> Floats:
    noise = np.asarray(noise, np.float64)
    square = noise.ndim >= 2 and noise.shape[-1] == noise.shape[-2]
    if not (square and _diagonals(noise).min(initial=0) >= 0):
        raise ValueError(f"the noise must be a covariance (m, m), such as sigma**2 * np.eye(m), and not {noise}")
    return noise


def _flat_copy(array: Floats, batch: tuple[int, ...], item_shape: tuple[int, ...]) -> Floats:
    copy = np.empty(batch + item_shape)
    copy[...] = array
    return copy.reshape(math.prod(batch), *item_shape)


def _decorrelated(innovations: Floats, noise: Floats, jacobians: Floats) -> tuple[Floats, Floats]:
    """Measurements with the same information, and independent noise of variance 1.

    One that is missing gets a Jacobian of zero, so that it changes nothing.
    """
    measured = ~np.isnan(innovations)
    both_measured = measured[..., None] & measured[..., None, :]
    noise = np.where(both_measured, noise, np.eye(noise.shape[-1]))
    innovations = np.where(measured, innovations, 0)
    jacobians = np.where(measured[..., None], jacobians, 0)
    whitening = np.asarray(np.linalg.inv(np.linalg.cholesky(noise)), np.float64)
    return _times(whitening, innovations), whitening @ jacobians


@lean
def _update_each(
    means: Floats, covariances: Floats, innovations: Floats, noise: Floats, jacobians: Floats, scratch: Floats
) -> None:
    """With independent noise, the numbers of a measurement can be taken one after another."""
    correction = scratch[0]  # of the mean, by the numbers so far
    cross = scratch[1]
    d = len(correction)
    for n in range(len(means)):
        correction.fill(0.0)
        for k in range(innovations.shape[1]):
            gradient = jacobians[n, k]
            innovation = innovations[n, k]
            variance = project(covariances[n], gradient, cross) + noise[n, k]
            if math.isnan(innovation) or variance == 0:
                continue
            for a in range(d):
                innovation -= gradient[a] * correction[a]
            correct(correction, covariances[n], cross, innovation, variance)
            for a in range(d):
                cross[a] /= variance
            _add_joseph_term(covariances[n], gradient, cross, noise[n, k], scratch[2])
        for a in range(d):
            means[n, a] += correction[a]


@lean_inline
def _add_joseph_term(covariance: Floats, gradient: Floats, gain: Floats, noise: float, rounding: Floats) -> None:
    """Joseph's form adds (r K - P h') K' to the updated P. That is zero but for rounding errors, which it cancels."""
    project(covariance, gradient, rounding)
    for a in range(len(gain)):
        rounding[a] = (noise * gain[a] - rounding[a]) / 2
    for a in range(len(gain)):
        for b in range(len(gain)):
            covariance[a, b] += rounding[a] * gain[b] + gain[a] * rounding[b]
