"""The smoothing pass: Rauch, Tung and Striebel's recursion, on the mean and covariance of each filtered target.

The dynamics are linear and Gaussian, so only the filtered laws are approximated. Tracing particles back instead
would leave the early times with a handful of ancestors.
"""

import numpy as np

from workbench.arrays import Floats


def dynamics(elapsed: float, sigma_v: float) -> tuple[Floats, Floats]:
    """Eq. 1 on x, y, vx and vy: the transition matrix and the covariance of its noise."""
    return np.eye(4) + elapsed * np.eye(4, k=2), np.diag([0.0, 0, 1, 1]) * sigma_v**2 * elapsed


def smooth_backwards(means: Floats, covariances: Floats, gaps: Floats, sigma_v: float) -> tuple[Floats, Floats]:
    """From filtered `means` (n, targets, 4) and `covariances` (n, targets, 4, 4); `gaps` (n,) lead up to each time."""
    means, covariances = means.copy(), covariances.copy()
    for t in range(len(means) - 2, -1, -1):
        motion, noise = dynamics(gaps[t + 1], sigma_v)
        predicted = motion @ covariances[t] @ motion.T + noise
        gain = covariances[t] @ motion.T @ np.linalg.pinv(predicted, hermitian=True)
        means[t] += np.einsum("jab,jb->ja", gain, means[t + 1] - means[t] @ motion.T)
        covariances[t] += gain @ (covariances[t + 1] - predicted) @ gain.transpose(0, 2, 1)
    return means, covariances
