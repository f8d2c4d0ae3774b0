"""The steps of a filter on one Gaussian, in place, for use inside kernels."""

import math

from ...core.arrays import Floats
from ...core.compiled import lean, lean_inline
from .motion import DampedSteps

ProcessNoise = tuple[
    float, float, float
]  # the variance of a position, its covariance with the velocity, and that one's


@lean_inline
def project(covariance: Floats, gradient: Floats, cross: Floats) -> float:
    """A kernel for the variance h P h' that a state gives to one measured number, before its noise.

    Args:
        covariance: (d, d) P.
        gradient: (k,) h, the measurement's gradient by the first k entries of the state. That by the rest is zero.
        cross: (d,) gets P h', the covariance of the state with the measurement.
    """
    variance = 0.0
    for b in range(len(cross)):
        cross[b] = 0.0
    for a in range(len(gradient)):
        if gradient[a] != 0:
            for b in range(len(cross)):
                cross[b] += gradient[a] * covariance[a, b]
    for a in range(len(gradient)):
        variance += gradient[a] * cross[a]
    return variance


@lean_inline
def correct(mean: Floats, covariance: Floats, cross: Floats, innovation: float, variance: float) -> None:
    """A kernel for the Kalman update by one number.

    Args:
        mean: (d,) is updated.
        covariance: (d, d) is updated.
        cross: (d,) from `project`.
        innovation: What was measured, less what was expected.
        variance: The innovation's: that from `project`, plus the noise's.
    """
    shift(mean, covariance, cross, innovation / variance, 1 / variance)


@lean_inline
def observe(mean: Floats, covariance: Floats, seen: Floats, noise: Floats, cross: Floats) -> float:
    """A kernel for the Kalman update by the first entries of the state, which returns their log density before it.

    Args:
        mean: (d,) is updated.
        covariance: (d, d) is updated.
        seen: (e,) at least two numbers.
        noise: (e, e) in which only the first three may be correlated, as x, y and z are. `blend` takes any.
        cross: (d,) is scratch.
    """
    squared_distance = 0.0
    determinant = 1.0
    for a in range(len(seen)):
        # The number less its regression on the first two has noise that is independent of theirs.
        on_x, on_y = _regression(noise, a)
        for b in range(len(mean)):
            cross[b] = covariance[a, b] - on_x * covariance[0, b] - on_y * covariance[1, b]
        state_variance = cross[a] - on_x * cross[0] - on_y * cross[1]
        noise_variance = noise[a, a] - on_x * noise[0, a] - on_y * noise[1, a]
        variance = state_variance + noise_variance
        innovation = seen[a] - mean[a] - on_x * (seen[0] - mean[0]) - on_y * (seen[1] - mean[1])

        correct(mean, covariance, cross, innovation, variance)
        squared_distance += innovation**2 / variance
        determinant *= 2 * math.pi * variance
    return -(squared_distance + math.log(determinant)) / 2


@lean_inline
def _regression(noise: Floats, a: int) -> tuple[float, float]:
    """The coefficients of the noise of entry `a` on that of the first and the second, where those come before it."""
    if a == 1 and noise[0, 1] != 0:
        return noise[0, 1] / noise[0, 0], 0.0
    if a == 2 and (noise[0, 2] != 0 or noise[1, 2] != 0):
        determinant = noise[0, 0] * noise[1, 1] - noise[0, 1] ** 2
        on_x = (noise[1, 1] * noise[0, 2] - noise[0, 1] * noise[1, 2]) / determinant
        on_y = (noise[0, 0] * noise[1, 2] - noise[0, 1] * noise[0, 2]) / determinant
        return on_x, on_y
    return 0.0, 0.0


@lean_inline
def shift(mean: Floats, covariance: Floats, direction: Floats, move: float, shrink: float) -> None:
    """A kernel for a change of rank one: the form of an update, and of merging, splitting or truncating Gaussians.

    Args:
        mean: (d,) gains move * direction.
        covariance: (d, d) loses shrink * direction direction'.
        direction: (d,).
        move: Any number.
        shrink: Any number; a negative one widens.
    """
    for a in range(len(direction)):
        mean[a] += move * direction[a]
        if direction[a] != 0:
            for b in range(len(direction)):
                covariance[a, b] -= shrink * (direction[a] * direction[b])


@lean_inline
def copy_gaussian(mean: Floats, covariance: Floats, source_mean: Floats, source_covariance: Floats) -> None:
    """A kernel that copies a Gaussian.

    Args:
        mean: (d,) is overwritten.
        covariance: (d, d) is overwritten.
        source_mean: (d,).
        source_covariance: (d, d).
    """
    for a in range(len(mean)):
        mean[a] = source_mean[a]
        for b in range(len(mean)):
            covariance[a, b] = source_covariance[a, b]


@lean_inline
def coast(mean: Floats, covariance: Floats, x: int, v: int, gap: float, intensity: float) -> None:
    """A kernel for the prediction of one axis at nearly constant velocity.

    Args:
        mean: (d,) is moved.
        covariance: (d, d) is moved.
        x: The place of the position in the state.
        v: That of its velocity.
        gap: The time to move over; negative to go back.
        intensity: Of the acceleration: sigma_a squared.
    """
    velocity_noise = intensity * abs(gap)
    shared_noise = velocity_noise * gap / 2
    position_noise = velocity_noise * gap * gap / 3
    _predict(mean, covariance, x, v, gap, 1.0, (position_noise, shared_noise, velocity_noise))


@lean_inline
def predict_damped(mean: Floats, covariance: Floats, steps: DampedSteps, gap: int) -> None:
    """A kernel for the prediction in the plane.

    Args:
        mean: (d,) x, y, vx and vy, and then anything that stays as it is. It is moved.
        covariance: (d, d) is moved.
        steps: From `damped_steps`.
        gap: The one of them to move over.
    """
    noise = steps.position_noise[gap], steps.shared_noise[gap], steps.velocity_noise[gap]
    _predict_plane(mean, covariance, steps.coast[gap], steps.decay[gap], noise)


@lean
def _predict_plane(mean: Floats, covariance: Floats, lead: float, decay: float, noise: ProcessNoise) -> None:
    for x in range(2):
        _predict(mean, covariance, x, x + 2, lead, decay, noise)


@lean_inline
def _predict(mean: Floats, covariance: Floats, x: int, v: int, lead: float, decay: float, noise: ProcessNoise) -> None:
    """F P F' + Q for one axis, where F takes (x, v) to (x + lead * v, decay * v)."""
    position, shared, velocity = noise
    mean[x] += lead * mean[v]
    mean[v] *= decay
    for d in range(len(mean)):
        covariance[x, d] += lead * covariance[v, d]
        covariance[v, d] *= decay
    for d in range(len(mean)):
        covariance[d, x] += lead * covariance[d, v]
        covariance[d, v] *= decay
    covariance[x, x] += position
    covariance[x, v] += shared
    covariance[v, x] += shared
    covariance[v, v] += velocity
