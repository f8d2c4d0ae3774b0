"""The two passes of a smoother along tracks whose models are linear. These are kernels.

A track has a *cell* at each scan, and the cells of all tracks lie one after another. A state is written as its
deviation u from the point that its cell is linearized about.

The forward pass is the Kalman filter. The backward pass gives each cell the likelihood of the track's later detections,
which need not fix the state, and so is kept in information form (Mayne, "A solution of the smoothing problem for linear
dynamic systems", 1966):

    likelihood(u) = exp(log_scale + vector . u - u' matrix u / 2)

Its integral against any Gaussian says how well a track that ends in that Gaussian would go on with those detections.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean, lean_inline
from workbench.toolkit import gaussian, kalman


class LinearModel(NamedTuple):
    """That of c cells.

    Attributes:
        bounds: (tracks + 1,) where each track's cells begin.
        transitions: (c, d, d) to the next cell: u' = transition u + drift + noise.
        drifts: (c, d).
        process_noise: (c, d, d).
        jacobians: (c, e, d) of its detection, whitened: residual = jacobian u + standard noise. Zero if it has none.
        residuals: (c, e).
        log_factors: (c,) all else by which the cell multiplies its track's odds: surviving, and being missed or not.
    """

    bounds: Ints
    transitions: Floats
    drifts: Floats
    process_noise: Floats
    jacobians: Floats
    residuals: Floats
    log_factors: Floats


class Likelihoods(NamedTuple):
    """One for each of c cells: `log_scales` (c,), `vectors` (c, d) and `matrices` (c, d, d)."""

    log_scales: Floats
    vectors: Floats
    matrices: Floats


class _Room(NamedTuple):
    """For `_integrate_noise`."""

    root: Floats  # (d, d) L, with L L' the noise
    inner: Floats  # (d, d) the Cholesky factor C of I + L' J L
    product: Floats  # (d, d) J L
    whitened: Floats  # (d,) C^-1 L' h


@kernel
def filter_forward(model: LinearModel, prior_means: Floats, prior_covariances: Floats) -> tuple[Floats, Floats]:
    """The mean (c, d) and the covariance (c, d, d) of each cell before its detection. Each track has a prior."""
    count, e, d = model.jacobians.shape
    means = np.empty((count, d))
    covariances = np.empty((count, d, d))
    mean = np.empty(d)
    covariance = np.empty((d, d))
    cross = np.empty((d, d))
    for track in range(len(model.bounds) - 1):
        first = model.bounds[track]
        kalman.copy_gaussian(means[first], covariances[first], prior_means[track], prior_covariances[track])
        for cell in range(first, model.bounds[track + 1] - 1):
            kalman.copy_gaussian(mean, covariance, means[cell], covariances[cell])
            for a in range(e):
                jacobian = model.jacobians[cell, a]
                variance = kalman.project(covariance, jacobian, cross[0]) + 1
                kalman.correct(mean, covariance, cross[0], model.residuals[cell, a] - _dot(jacobian, mean), variance)
            transition = model.transitions[cell]
            kalman.project_all(covariance, transition, model.process_noise[cell], cross, covariances[cell + 1])
            for a in range(d):
                means[cell + 1, a] = model.drifts[cell, a] + _dot(transition[a], mean)
    return means, covariances


@kernel
def filter_backward(model: LinearModel, log_endings: Floats) -> tuple[Likelihoods, Likelihoods]:
    """Each cell's likelihood without its own detection, and with it. `log_endings` are those of the tracks' ends."""
    count, e, d = model.jacobians.shape
    later = Likelihoods(np.zeros(count), np.zeros((count, d)), np.zeros((count, d, d)))
    from_here = Likelihoods(np.zeros(count), np.zeros((count, d)), np.zeros((count, d, d)))
    room = _new_room(d)
    vector = np.empty(d)
    matrix = np.empty((d, d))
    for track in range(len(model.bounds) - 1):
        last = model.bounds[track + 1] - 1
        later.log_scales[last] = log_endings[track]
        for cell in range(last, model.bounds[track] - 1, -1):
            if cell < last:
                _step_back(model, from_here, later, cell, vector, matrix, room)
            kalman.copy_gaussian(
                from_here.vectors[cell], from_here.matrices[cell], later.vectors[cell], later.matrices[cell]
            )
            from_here.log_scales[cell] = later.log_scales[cell] + model.log_factors[cell]
            for a in range(e):
                residual = model.residuals[cell, a]
                kalman.shift(
                    from_here.vectors[cell], from_here.matrices[cell], model.jacobians[cell, a], residual, -1.0
                )
                from_here.log_scales[cell] -= residual**2 / 2
    return later, from_here


@kernel
def log_integrals(states: kalman.Mixtures, rows: Ints, likelihoods: Likelihoods, about: Floats, cells: Ints) -> Floats:
    """(pairs,) the log of the integral of each row's sum of Gaussians against its cell's likelihood."""
    _, k, d = states.means.shape
    room = _new_room(d)
    vector = np.empty(d)
    deviation = np.empty(d)
    totals = np.full(len(rows), -np.inf)
    for pair, cell in enumerate(cells):
        row = rows[pair]
        matrix = likelihoods.matrices[cell]
        for component in range(k):
            if states.chances[row, component] == 0:
                continue
            for a in range(d):
                deviation[a] = states.means[row, component, a] - about[cell, a]
            log_term = likelihoods.log_scales[cell] + math.log(states.chances[row, component])
            log_term += _recentre(likelihoods.vectors[cell], matrix, deviation, vector)
            log_term += _integrate_noise(vector, matrix, states.covariances[row, component], room)
            totals[pair] = np.logaddexp(totals[pair], log_term)
    return totals


@kernel
def regress_innovations(model: LinearModel, covariances: Floats, columns: Floats) -> Floats:
    """(p, p) the products of the standardized innovations of p sets of residuals, summed over all the tracks.

    The filter is linear, so one pass serves them all (de Jong, "The diffuse Kalman filter", 1991).

    Args:
        model: Its residuals and drifts belong to the first set. The others have no drift.
        covariances: From `filter_forward`.
        columns: (c, e, p) the sets.
    """
    _, e, d = model.jacobians.shape
    p = columns.shape[2]
    products = np.zeros((p, p))
    means = np.empty((p, d))
    innovations = np.empty(p)
    cross = np.empty(d)
    for track in range(len(model.bounds) - 1):
        means[:] = 0.0
        for cell in range(model.bounds[track], model.bounds[track + 1]):
            covariance = covariances[cell].copy()
            for a in range(e):
                variance = kalman.project(covariance, model.jacobians[cell, a], cross) + 1
                for i in range(p):
                    innovations[i] = columns[cell, a, i] - _dot(model.jacobians[cell, a], means[i])
                    for b in range(d):
                        means[i, b] += cross[b] * innovations[i] / variance
                    for j in range(i + 1):
                        products[i, j] += innovations[i] * innovations[j] / variance
                        products[j, i] = products[i, j]
                kalman.shift(means[0], covariance, cross, 0.0, 1 / variance)
            for i in range(p):
                for b in range(d):
                    cross[b] = _dot(model.transitions[cell, b], means[i])
                for b in range(d):
                    means[i, b] = cross[b] + model.drifts[cell, b] if i == 0 else cross[b]
    return products


@kernel
def _new_room(d: int) -> _Room:
    return _Room(np.zeros((d, d)), np.zeros((d, d)), np.zeros((d, d)), np.zeros(d))


@lean_inline
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for a in range(len(first)):
        total += first[a] * second[a]
    return total


@lean
def _step_back(
    model: LinearModel,
    from_here: Likelihoods,
    later: Likelihoods,
    cell: int,
    vector: Floats,
    matrix: Floats,
    room: _Room,
) -> None:
    """Fills in `later` at a cell, from the next cell's likelihood: over the drift, the noise and the transition."""
    d = len(vector)
    next_matrix = from_here.matrices[cell + 1]
    log_scale = from_here.log_scales[cell + 1] + _recentre(
        from_here.vectors[cell + 1], next_matrix, model.drifts[cell], vector
    )
    later.log_scales[cell] = log_scale + _integrate_noise(vector, next_matrix, model.process_noise[cell], room)

    # With B = J L C'^-1, the noise takes B B' from the matrix, and B C^-1 L' h from the vector.
    for a in range(d):
        gaussian.whiten(room.inner, room.product[a], d)
        vector[a] -= _dot(room.product[a], room.whitened)
        for b in range(a + 1):
            matrix[a, b] = next_matrix[a, b] - _dot(room.product[a], room.product[b])
            matrix[b, a] = matrix[a, b]

    transposed = room.inner
    for a in range(d):
        for b in range(d):
            transposed[a, b] = model.transitions[cell, b, a]
        later.vectors[cell, a] = _dot(transposed[a], vector)
    kalman.project_all(matrix, transposed, later.matrices[cell], room.product, later.matrices[cell])


@lean_inline
def _recentre(vector: Floats, matrix: Floats, centre: Floats, new_vector: Floats) -> float:
    """A likelihood in the deviation from `centre`: it fills in the new vector, and returns the log factor."""
    log_factor = 0.0
    for a in range(len(vector)):
        new_vector[a] = vector[a] - _dot(matrix[a], centre)
        log_factor += centre[a] * (vector[a] + new_vector[a]) / 2
    return log_factor


@lean
def _integrate_noise(vector: Floats, matrix: Floats, noise: Floats, room: _Room) -> float:
    """The log of the mean of exp(h . u - u' J u / 2), for a Gaussian u about 0 whose covariance may be singular."""
    d = len(vector)
    root, inner, product, whitened = room
    gaussian.cholesky(noise, root, d)
    for b in range(d):
        whitened[b] = 0.0
        for a in range(d):
            product[a, b] = 0.0
        for c in range(b, d):
            whitened[b] += root[c, b] * vector[c]
            for a in range(d):
                product[a, b] += matrix[a, c] * root[c, b]
    for a in range(d):
        for b in range(a + 1):
            inner[a, b] = 1.0 if a == b else 0.0
            for c in range(a, d):
                inner[a, b] += root[c, a] * product[c, b]
    gaussian.cholesky(inner, inner, d)

    log_integral = gaussian.whiten(inner, whitened, d) / 2
    for a in range(d):
        log_integral -= math.log(inner[a, a])
    return log_integral
