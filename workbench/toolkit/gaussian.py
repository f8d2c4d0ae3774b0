"""The normal distribution, and the linear algebra of small covariances.

Most of these are kernels for inner loops, where the C library's `exp` or a call of LAPACK would take most of the time.
"""

import math

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import lean, lean_inline

__all__ = [
    "ROOT_TWO_PI",
    "bell",
    "cholesky",
    "invert",
    "log_density",
    "merge",
    "moments",
    "normal_cdf",
    "square_root",
    "whiten",
]

ROOT_TWO_PI = math.sqrt(2 * math.pi)
"""The standard normal density is `bell` over this."""

# The table behind `normal_cdf`. Beyond its ends the function is within 1e-10 of 0 or 1.
_REACH = 6.5
_KNOTS_PER_UNIT = 256
_KNOTS = np.arange(-_REACH, _REACH + 0.01, 1 / _KNOTS_PER_UNIT)
_CDF = np.array([0.5 * math.erfc(-z / math.sqrt(2)) for z in _KNOTS])


def log_density(errors: Floats, covariances: Floats) -> Floats:
    """The log density (...) of Gaussians about zero.

    Args:
        errors: (..., d) the points.
        covariances: (..., d, d) positive definite. The leading axes broadcast with those of `errors`.
    """
    roots = np.linalg.cholesky(covariances)
    whitened = np.linalg.inv(roots) @ errors[..., None]
    squared_distances = np.sum(whitened**2, axis=(-2, -1))
    diagonals = np.diagonal(roots, axis1=-2, axis2=-1)
    log_normalizers = np.log(ROOT_TWO_PI * diagonals).sum(axis=-1)
    return np.asarray(-squared_distances / 2 - log_normalizers)


def square_root(covariances: Floats) -> Floats:
    """Matrices R (..., d, d) with R R' equal to the covariance, which turn standard normals into its draws.

    Args:
        covariances: (..., d, d). They may be singular.
    """
    variances, axes = np.linalg.eigh(covariances)
    sigmas = np.sqrt(np.maximum(variances, 0))
    return np.asarray(axes * sigmas[..., None, :])


def moments(
    points: np.ndarray, weights: Floats | None = None, covariances: Floats | None = None, about: Floats | None = None
) -> tuple[Floats, Floats]:
    """Moment matching: the mean (..., d) and the covariance (..., d, d) of a sample, or of a mixture of Gaussians.

    Args:
        points: (..., n, d) the draws, or the components' means.
        weights: (..., n) that sum to 1. By default they are equal.
        covariances: (..., n, d, d) the components' own, for a mixture.
        about: (..., d) takes the mean's place, for the second moments about another estimate, such as the mode.
    """
    if about is not None:
        mean = about
    elif weights is None:
        mean = points.mean(axis=-2, dtype=np.float64)
    else:
        mean = np.einsum("...n,...nd->...d", weights, points)
    deviations = points - mean[..., None, :]
    if weights is None:
        between = deviations.mT @ deviations / points.shape[-2]
    else:
        between = deviations.mT @ (weights[..., None] * deviations)
    if covariances is None:
        return mean, between
    if weights is None:
        return mean, between + covariances.mean(axis=-3)
    return mean, between + np.einsum("...n,...nij->...ij", weights, covariances)


@lean_inline
def merge(
    mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats, share: float, size: int
) -> None:
    """A kernel for the `moments` of a mixture of two Gaussians.

    Args:
        mean: (d,) the first one's. It becomes the mixture's.
        covariance: (d, d) likewise.
        other_mean: (d,) the second one's.
        other_covariance: (d, d).
        share: The second one's part of the total weight.
        size: That of the leading block which is merged. With a constant here, the loops unroll.
    """
    for a in range(size):
        for b in range(size):
            between = (other_mean[a] - mean[a]) * (other_mean[b] - mean[b])
            covariance[a, b] += share * (other_covariance[a, b] - covariance[a, b] + (1 - share) * between)
    for a in range(size):
        mean[a] += share * (other_mean[a] - mean[a])


@lean
def bell(z: float) -> float:
    """A kernel for exp(-z^2 / 2). It has no branch or call, so loops over it vectorize.

    Args:
        z: Up to a size of 8 the result is right to 1e-9 of its value, and beyond that it is 0.
    """
    # Taylor's series gives exp(x) for a 64th of the exponent, and six squarings raise that to the power of 64.
    x = -min(z * z, 64.0) / 128
    series = 1.0
    for power in range(11, 0, -1):
        series = 1 + series * x * (1 / power)
    for _ in range(6):
        series *= series
    return series if z * z < 64 else 0.0


@lean
def normal_cdf(z: float) -> float:
    """A kernel for the standard normal distribution function, to within 5e-7, from a table.

    Args:
        z: Any number, or an infinity.
    """
    clipped = min(z, _REACH) if z > -_REACH else -_REACH
    place = (clipped + _REACH) * _KNOTS_PER_UNIT
    knot = np.uint32(place)  # an unsigned index needs no test for wrapping
    below = _CDF[knot]
    above = _CDF[knot + np.uint32(1)]
    return float(below + (place - knot) * (above - below))


@lean_inline
def cholesky(matrix: Floats, root: Floats, size: int) -> None:
    """A kernel for the lower Cholesky factor. A pivot that rounding leaves at zero is kept tiny.

    Args:
        matrix: Positive semidefinite.
        root: Gets the factor in its lower triangle. It may be `matrix` itself.
        size: That of the leading block which is factored. With a constant here, the loops unroll.
    """
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= root[a, c] * root[b, c]
            if b < a:
                root[a, b] = rest / root[b, b]
            else:
                least_pivot = 1e-14 * abs(matrix[a, a]) + 1e-30
                root[a, a] = math.sqrt(max(rest, least_pivot))


@lean_inline
def whiten(root: Floats, vector: Floats, size: int) -> float:
    """A kernel that solves root z = vector, and returns |z|^2: the squared Mahalanobis distance.

    Args:
        root: From `cholesky`.
        vector: Becomes z.
        size: As for `cholesky`.
    """
    squared = 0.0
    for a in range(size):
        for b in range(a):
            vector[a] -= root[a, b] * vector[b]
        vector[a] /= root[a, a]
        squared += vector[a] ** 2
    return squared


@lean_inline
def invert(matrix: Floats, size: int) -> float:
    """A kernel for Gauss-Jordan elimination, which returns the determinant.

    Args:
        matrix: Positive definite. It becomes its inverse.
        size: As for `cholesky`.
    """
    determinant = 1.0
    for k in range(size):
        pivot = matrix[k, k]
        determinant *= pivot
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return determinant
