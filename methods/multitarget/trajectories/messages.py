"""The two passes of a smoother along tracks whose models are linear. These are kernels.

A track has a *cell* at each scan, and the cells of all tracks lie one after another. A state is written as its
deviation u from the point that its cell is linearized about.

The forward pass is the Kalman filter. The backward pass gives each cell the likelihood of the track's later detections,
which need not fix the state, and so is kept in information form (Mayne, "A solution of the smoothing problem for linear
dynamic systems", 1966):

    likelihood(u) = exp(log_scale + vector . u - u' matrix u / 2)

Its integral against any Gaussian says how well a track that ends in that Gaussian would go on with those detections.

A mixture of motions is a hidden Markov chain of modes along the track. Both passes then keep one message for each mode,
given that the target came to the cell in it. Forward, the ways into a mode are merged by their moments: the interacting
multiple models. Likelihoods have no moments. So backward, the way on that is the most probable after the forward
message stands for all, and gets their whole weight.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean, lean_inline
from workbench.toolkit import gaussian, kalman


class LinearModel(NamedTuple):
    """That of c cells, with k modes of motion.

    Attributes:
        bounds: (tracks + 1,) where each track's cells begin.
        switching: (c, k, k) the chance of leaving in the mode of a column, after coming in that of a row.
        transitions: (c, k, d, d) to the next cell: u' = transition u + drift + noise.
        drifts: (c, k, d).
        process_noise: (c, k, d, d).
        jacobians: (c, k, e, d) of its detection, whitened: residual = jacobian u + standard noise. Zero if it has none.
            They depend on the mode in which it came, since a plot with its own time was made on the way.
        residuals: (c, k, e).
        log_factors: (c, k) all else by which the cell multiplies its track's odds: surviving, and being missed or not.
    """

    bounds: Ints
    switching: Floats
    transitions: Floats
    drifts: Floats
    process_noise: Floats
    jacobians: Floats
    residuals: Floats
    log_factors: Floats

    def in_modes(self, modes: Ints) -> "LinearModel":
        """With one mode, in which the target comes to each cell as `modes` (c,) says."""
        cells = np.arange(len(modes))[:, None]
        coming = (cells, modes[:, None])
        leaving = (cells, np.roll(modes, -1)[:, None])
        return LinearModel(
            bounds=self.bounds,
            switching=np.ones((len(modes), 1, 1)),
            transitions=self.transitions[leaving],
            drifts=self.drifts[leaving],
            process_noise=self.process_noise[leaving],
            jacobians=self.jacobians[coming],
            residuals=self.residuals[coming],
            log_factors=self.log_factors[coming],
        )


class Likelihoods(NamedTuple):
    """One for each of c cells and k modes: `log_scales` (c, k), `vectors` (c, k, d) and `matrices` (c, k, d, d)."""

    log_scales: Floats
    vectors: Floats
    matrices: Floats


class Backward(NamedTuple):
    """The likelihoods of each cell's later detections.

    Attributes:
        later: Given the mode in which the target came to the cell.
        from_here: The same, with the cell's own detection.
        ways_on: Given the mode in which it leaves. At a track's last cell they say nothing.
    """

    later: Likelihoods
    from_here: Likelihoods
    ways_on: Likelihoods


class _Room(NamedTuple):
    """For the steps in between."""

    deviation: Floats  # (d,)
    vector: Floats  # (d,) h
    matrix: Floats  # (d, d) J
    root: Floats  # (d, d) L, with L L' the noise
    inner: Floats  # (d, d) the Cholesky factor C of I + L' J L
    product: Floats  # (d, d) J L
    whitened: Floats  # (d,) C^-1 L' h


@kernel
def filter_forward(model: LinearModel, prior_means: Floats, prior_covariances: Floats) -> kalman.Mixtures:
    """Each cell's state after its detection. Each track has a prior, under which the modes are equally probable."""
    count, k, d = model.drifts.shape
    filtered = kalman.Mixtures(np.empty((count, k)), np.empty((count, k, d)), np.empty((count, k, d, d)))
    chances, means, covariances = filtered
    room = _new_room(d)
    log_weights = np.empty(k)
    for track in range(len(model.bounds) - 1):
        first = model.bounds[track]
        for cell in range(first, model.bounds[track + 1]):
            for mode in range(k):
                mean = means[cell, mode]
                covariance = covariances[cell, mode]
                if cell == first:
                    kalman.copy_gaussian(mean, covariance, prior_means[track], prior_covariances[track])
                    log_weights[mode] = 0.0
                else:
                    log_weights[mode] = _step_forward(model, filtered, cell - 1, mode, room)
                log_weights[mode] += _update(model, cell, mode, mean, covariance, room.vector)
            _normalize(log_weights, chances[cell])
    return filtered


@kernel
def filter_backward(model: LinearModel, filtered: kalman.Mixtures, log_endings: Floats) -> Backward:
    """`log_endings` are the log likelihoods of the tracks' ends."""
    count, k, d = model.drifts.shape
    later = _new_likelihoods(count, k, d)
    from_here = _new_likelihoods(count, k, d)
    ways_on = _new_likelihoods(count, k, d)
    room = _new_room(d)
    for track in range(len(model.bounds) - 1):
        last = model.bounds[track + 1] - 1
        for cell in range(last, model.bounds[track] - 1, -1):
            for mode in range(k if cell < last else 0):
                _step_back(model, from_here, ways_on, cell, mode, room)
            for mode in range(k):
                if cell < last:
                    _choose_way_on(model, filtered, ways_on, later, cell, mode, room)
                else:
                    later.log_scales[cell, mode] = log_endings[track]
                _add_detection(model, later, from_here, cell, mode)
    return Backward(later, from_here, ways_on)


@kernel
def log_integrals(
    states: kalman.Mixtures, rows: Ints, likelihoods: Likelihoods, about: Floats, cells: Ints, periods: Floats
) -> Floats:
    """(pairs,) the log of the integral of each row's sum of Gaussians against its cell's likelihoods.

    The Gaussians are one or more sets, with one for each mode. `periods` (d,) are those of the entries that wrap.
    """
    _, components, d = states.means.shape
    k = likelihoods.log_scales.shape[1]
    room = _new_room(d)
    totals = np.full(len(rows), -np.inf)
    for pair, cell in enumerate(cells):
        row = rows[pair]
        for component in range(components):
            if states.chances[row, component] == 0:
                continue
            for a in range(d):
                room.deviation[a] = kalman.wrapped(states.means[row, component, a] - about[cell, a], periods[a])
            covariance = states.covariances[row, component]
            log_term = _log_integral(likelihoods, cell, component % k, room.deviation, covariance, room)
            totals[pair] = np.logaddexp(totals[pair], log_term + math.log(states.chances[row, component]))
    return totals


@kernel
def combine(filtered: kalman.Mixtures, later: Likelihoods) -> kalman.Mixtures:
    """Each cell's state given all the detections of its track: the product of the two passes."""
    count, k, d = filtered.means.shape
    smoothed = kalman.Mixtures(np.empty((count, k)), np.empty((count, k, d)), np.empty((count, k, d, d)))
    room = _new_room(d)
    log_weights = np.empty(k)
    for cell in range(count):
        for mode in range(k):
            mean = filtered.means[cell, mode]
            log_weights[mode] = _log_integral(later, cell, mode, mean, filtered.covariances[cell, mode], room)
            log_weights[mode] += math.log(filtered.chances[cell, mode])

            # With B = L C'^-1, the covariance is B B', and the mean moves by B C^-1 L' h.
            for a in range(d):
                gaussian.whiten(room.inner, room.root[a], d)
                smoothed.means[cell, mode, a] = mean[a] + _dot(room.root[a], room.whitened)
                for b in range(a + 1):
                    smoothed.covariances[cell, mode, a, b] = _dot(room.root[a], room.root[b])
                    smoothed.covariances[cell, mode, b, a] = smoothed.covariances[cell, mode, a, b]
            room.root[:] = 0.0
        _normalize(log_weights, smoothed.chances[cell])
    return smoothed


def smoothed_moments(model: LinearModel, filtered: kalman.Mixtures, ways_on: Likelihoods) -> tuple[Floats, Floats]:
    """The mean (c, d) and the covariance (c, d, d) of each cell, over every way into it with every way on."""
    count, k = filtered.chances.shape
    ways_in = kalman.Mixtures(*(np.repeat(array, k, axis=1) for array in filtered))
    ways_in.chances[:] *= model.switching.reshape(count, k * k)
    chances, means, covariances = combine(ways_in, Likelihoods(*(np.hstack([array] * k) for array in ways_on)))
    return gaussian.moments(means, chances, covariances)


@kernel
def regress_innovations(model: LinearModel, prior_covariances: Floats, columns: Floats) -> Floats:
    """(p, p) the products of the standardized innovations of p sets of residuals, summed over all the tracks.

    The filter is linear, so one pass serves them all (de Jong, "The diffuse Kalman filter", 1991).

    Args:
        model: With one mode. Its residuals and drifts belong to the first set. The others have no drift.
        prior_covariances: (tracks, d, d).
        columns: (c, e, p) the sets.
    """
    _, _, e, d = model.jacobians.shape
    p = columns.shape[2]
    products = np.zeros((p, p))
    means = np.empty((p, d))
    innovations = np.empty(p)
    cross = np.empty(d)
    product = np.empty((d, d))
    for track in range(len(model.bounds) - 1):
        means[:] = 0.0
        covariance = prior_covariances[track].copy()
        for cell in range(model.bounds[track], model.bounds[track + 1]):
            for a in range(e):
                variance = kalman.project(covariance, model.jacobians[cell, 0, a], cross) + 1
                for i in range(p):
                    innovations[i] = columns[cell, a, i] - _dot(model.jacobians[cell, 0, a], means[i])
                    for b in range(d):
                        means[i, b] += cross[b] * innovations[i] / variance
                    for j in range(i + 1):
                        products[i, j] += innovations[i] * innovations[j] / variance
                        products[j, i] = products[i, j]
                kalman.shift(means[0], covariance, cross, 0.0, 1 / variance)
            transition = model.transitions[cell, 0]
            kalman.project_all(covariance.copy(), transition, model.process_noise[cell, 0], product, covariance)
            for i in range(p):
                for b in range(d):
                    cross[b] = _dot(transition[b], means[i])
                for b in range(d):
                    means[i, b] = cross[b] + model.drifts[cell, 0, b] if i == 0 else cross[b]
    return products


@kernel
def _new_room(d: int) -> _Room:
    vectors = np.zeros((3, d))
    matrices = np.zeros((4, d, d))
    return _Room(vectors[0], vectors[1], matrices[0], matrices[1], matrices[2], matrices[3], vectors[2])


@kernel
def _new_likelihoods(count: int, k: int, d: int) -> Likelihoods:
    return Likelihoods(np.zeros((count, k)), np.zeros((count, k, d)), np.zeros((count, k, d, d)))


@lean_inline
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for a in range(len(first)):
        total += first[a] * second[a]
    return total


@lean_inline
def _normalize(log_weights: Floats, chances: Floats) -> None:
    """Fills in the chances. None is 0, so a mode that seems ruled out can still be taken up in hindsight."""
    log_total = log_weights[0]
    for mode in range(1, len(chances)):
        log_total = np.logaddexp(log_total, log_weights[mode])
    for mode in range(len(chances)):
        chances[mode] = math.exp(log_weights[mode] - log_total) + 1e-300


@lean
def _step_forward(model: LinearModel, filtered: kalman.Mixtures, cell: int, mode: int, room: _Room) -> float:
    """Fills in the next cell's prediction in one mode, and returns the log of that mode's chance."""
    chances, means, covariances = filtered
    mean = room.vector
    covariance = room.matrix
    d = len(mean)
    kalman.copy_gaussian(mean, covariance, means[cell, mode], covariances[cell, mode])
    chance = chances[cell, mode] * model.switching[cell, mode, mode]
    for source in range(chances.shape[1]):
        if source != mode:
            weight = chances[cell, source] * model.switching[cell, source, mode]
            chance += weight
            gaussian.merge(mean, covariance, means[cell, source], covariances[cell, source], weight / chance, d)

    transition = model.transitions[cell, mode]
    noise = model.process_noise[cell, mode]
    kalman.project_all(covariance, transition, noise, room.product, covariances[cell + 1, mode])
    for a in range(d):
        means[cell + 1, mode, a] = model.drifts[cell, mode, a] + _dot(transition[a], mean)
    return math.log(chance)


@lean
def _update(model: LinearModel, cell: int, mode: int, mean: Floats, covariance: Floats, cross: Floats) -> float:
    """By a cell's detection, in place. It returns the log of the cell's factor on the odds."""
    log_density = float(model.log_factors[cell, mode])
    for a in range(model.residuals.shape[2]):
        jacobian = model.jacobians[cell, mode, a]
        variance = kalman.project(covariance, jacobian, cross) + 1
        innovation = model.residuals[cell, mode, a] - _dot(jacobian, mean)
        kalman.correct(mean, covariance, cross, innovation, variance)
        log_density -= (innovation**2 / variance + math.log(variance)) / 2
    return log_density


@lean
def _step_back(
    model: LinearModel, from_here: Likelihoods, ways_on: Likelihoods, cell: int, mode: int, room: _Room
) -> None:
    """Fills in the likelihood of leaving a cell in one mode: over the drift, the noise and the transition."""
    vector = room.vector
    matrix = room.matrix
    d = len(vector)
    drift = model.drifts[cell, mode]
    ways_on.log_scales[cell, mode] = _log_integral(
        from_here, cell + 1, mode, drift, model.process_noise[cell, mode], room
    )

    # With B = J L C'^-1, the noise takes B B' from the matrix, and B C^-1 L' h from the vector.
    for a in range(d):
        gaussian.whiten(room.inner, room.product[a], d)
        vector[a] -= _dot(room.product[a], room.whitened)
        for b in range(a + 1):
            matrix[a, b] = from_here.matrices[cell + 1, mode, a, b] - _dot(room.product[a], room.product[b])
            matrix[b, a] = matrix[a, b]

    transposed = room.inner
    new_matrix = ways_on.matrices[cell, mode]
    for a in range(d):
        for b in range(d):
            transposed[a, b] = model.transitions[cell, mode, b, a]
            new_matrix[a, b] = 0.0
        ways_on.vectors[cell, mode, a] = _dot(transposed[a], vector)
    kalman.project_all(matrix, transposed, new_matrix, room.product, new_matrix)


@lean
def _choose_way_on(
    model: LinearModel,
    filtered: kalman.Mixtures,
    ways_on: Likelihoods,
    later: Likelihoods,
    cell: int,
    mode: int,
    room: _Room,
) -> None:
    """Fills in `later` for one mode: the best way on, scaled so that the forward message finds the weight of all."""
    k = model.switching.shape[1]
    best = 0
    log_factor = 0.0
    if k > 1:
        log_best = -np.inf
        log_total = -np.inf
        for way in range(k):
            log_term = _log_integral(
                ways_on, cell, way, filtered.means[cell, mode], filtered.covariances[cell, mode], room
            )
            log_term += math.log(model.switching[cell, mode, way] + 1e-300)
            log_total = np.logaddexp(log_total, log_term)
            if log_term > log_best:
                best = way
                log_best = log_term
        log_factor = math.log(model.switching[cell, mode, best] + 1e-300) + log_total - log_best
    later.log_scales[cell, mode] = ways_on.log_scales[cell, best] + log_factor
    kalman.copy_gaussian(
        later.vectors[cell, mode], later.matrices[cell, mode], ways_on.vectors[cell, best], ways_on.matrices[cell, best]
    )


@lean
def _add_detection(model: LinearModel, later: Likelihoods, from_here: Likelihoods, cell: int, mode: int) -> None:
    vector = from_here.vectors[cell, mode]
    matrix = from_here.matrices[cell, mode]
    kalman.copy_gaussian(vector, matrix, later.vectors[cell, mode], later.matrices[cell, mode])
    from_here.log_scales[cell, mode] = later.log_scales[cell, mode] + model.log_factors[cell, mode]
    for a in range(model.residuals.shape[2]):
        residual = model.residuals[cell, mode, a]
        kalman.shift(vector, matrix, model.jacobians[cell, mode, a], residual, -1.0)
        from_here.log_scales[cell, mode] -= residual**2 / 2


@lean
def _log_integral(
    likelihoods: Likelihoods, cell: int, mode: int, mean: Floats, covariance: Floats, room: _Room
) -> float:
    """That of one likelihood against one Gaussian. The room is left with its steps."""
    matrix = likelihoods.matrices[cell, mode]
    log_scale = likelihoods.log_scales[cell, mode] + _recentre(
        likelihoods.vectors[cell, mode], matrix, mean, room.vector
    )
    return float(log_scale + _integrate_noise(room.vector, matrix, covariance, room))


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
    root, inner, product, whitened = room[3:]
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
