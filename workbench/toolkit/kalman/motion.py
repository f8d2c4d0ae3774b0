"""Motion models. Given an array of gaps, each returns a model for each gap."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats
from ..checks import at_least_zero


@dataclass(frozen=True)
class Motion:
    """Linear motion over a gap of time. Indexing picks among those of several gaps.

    Attributes:
        transition: (..., d, d) F.
        noise: (..., d, d) Q.
    """

    transition: Floats
    noise: Floats

    def __getitem__(self, index: int) -> "Motion":
        return Motion(self.transition[index], self.noise[index])


class DampedSteps(NamedTuple):
    """One axis's motion over each of n gaps, in the form that kernels read. Each field is (n,).

    Attributes:
        coast: The position gains this times the velocity.
        decay: The velocity is multiplied by this.
        position_noise: The variance that the position gains.
        shared_noise: Its covariance with the velocity's noise.
        velocity_noise: The variance that the velocity gains.
    """

    coast: Floats
    decay: Floats
    position_noise: Floats
    shared_noise: Floats
    velocity_noise: Floats

    def motion(self, dimensions: int = 2) -> Motion:
        """The same as matrices.

        Args:
            dimensions: The axes, which all move alike and independently.
        """
        x = np.arange(dimensions)
        v = np.arange(dimensions, 2 * dimensions)
        coast, decay, position, shared, velocity = (np.asarray(part)[..., None] for part in self)
        transition, noise = np.zeros((2, *coast.shape[:-1], 2 * dimensions, 2 * dimensions))
        transition[..., x, x] = 1
        transition[..., x, v] = coast
        transition[..., v, v] = decay
        noise[..., x, x] = position
        noise[..., x, v] = shared
        noise[..., v, x] = shared
        noise[..., v, v] = velocity
        return Motion(transition, noise)


def constant_velocity(gaps: ArrayLike, sigma_a: float, dimensions: int = 2) -> Motion:
    """Nearly constant velocity: the acceleration is white noise.

    Args:
        gaps: The time, or times (...), to move over.
        sigma_a: The square root of the noise's intensity, in length / time^1.5.
        dimensions: The axes.
    """
    t = _gaps(gaps, sigma_a=sigma_a)
    q = sigma_a**2
    return DampedSteps(t, t**0, q * t**3 / 3, q * t**2 / 2, q * t).motion(dimensions)


def velocity_walk(gaps: ArrayLike, sigma_v: float, dimensions: int = 2) -> Motion:
    """A straight line over each gap, at whose end the velocity gets a kick.

    Args:
        gaps: The time, or times (...), to move over.
        sigma_v: The kick's standard deviation after a unit of time.
        dimensions: The axes.
    """
    t = _gaps(gaps, sigma_v=sigma_v)
    return DampedSteps(t, t**0, 0 * t, 0 * t, sigma_v**2 * t).motion(dimensions)


def coordinated_turn(gaps: ArrayLike, rate: float, sigma_a: float) -> Motion:
    """A turn in the plane at a known rate, with the noise of `constant_velocity`.

    Args:
        gaps: The time, or times (...), to move over.
        rate: Radians in a unit of time, anticlockwise.
        sigma_a: As for `constant_velocity`.
    """
    t = np.asarray(gaps, np.float64)
    motion = constant_velocity(gaps, sigma_a)
    angle = rate * t
    ahead = t * np.sinc(angle / np.pi)
    aside = t * np.sin(angle / 2) * np.sinc(angle / (2 * np.pi))
    columns = [[ahead, -aside], [aside, ahead], [np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    motion.transition[..., 2:] = np.moveaxis(np.array(columns), (0, 1), (-2, -1))
    return motion


def damped_steps(gaps: ArrayLike, speed: float, memory: float | Floats, jitter: float = 0.0) -> DampedSteps:
    """A velocity that forgets itself (Ornstein and Uhlenbeck), plus a random walk. `.motion()` gives its matrices.

    A long memory gives straight lines and a short one a random walk, so a fit can choose anything between.

    Args:
        gaps: The time, or times (n,), to move over.
        speed: The standard deviation of the velocity on each axis.
        memory: The time in which the velocity's correlation falls to 1/e; or (n,), one for each gap.
        jitter: The random walk's standard deviation after a unit of time.
    """
    t = _gaps(gaps, speed=speed, memory=memory, jitter=jitter)
    u = t / memory
    lost = -np.expm1(-u)
    spread = np.where(u > 1e-3, 2 * (u - lost) - lost**2, u * u * u * (2 / 3 - u / 2))  # the first form cancels
    noise = (speed * memory) ** 2 * spread + jitter**2 * t, speed**2 * memory * lost**2, speed**2 * lost * (2 - lost)
    return DampedSteps(memory * lost, 1 - lost, *noise)


def _gaps(gaps: ArrayLike, **sizes: float | Floats) -> Floats:
    at_least_zero(gaps=gaps, **sizes)
    return np.asarray(gaps, np.float64)
