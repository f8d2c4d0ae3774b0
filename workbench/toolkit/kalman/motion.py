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
        shape = (*np.shape(self.coast), 2 * dimensions, 2 * dimensions)

        transition = np.zeros(shape)
        transition[..., x, x] = 1
        transition[..., x, v] = _for_all_axes(self.coast)
        transition[..., v, v] = _for_all_axes(self.decay)

        noise = np.zeros(shape)
        noise[..., x, x] = _for_all_axes(self.position_noise)
        noise[..., x, v] = _for_all_axes(self.shared_noise)
        noise[..., v, x] = _for_all_axes(self.shared_noise)
        noise[..., v, v] = _for_all_axes(self.velocity_noise)
        return Motion(transition, noise)


def constant_velocity(gaps: ArrayLike, sigma_a: float, dimensions: int = 2) -> Motion:
    """Nearly constant velocity: the acceleration is white noise.

    Args:
        gaps: The time, or times (...), to move over.
        sigma_a: The square root of the noise's intensity, in length / time^1.5.
        dimensions: The axes.
    """
    t = _gaps(gaps, sigma_a=sigma_a)
    intensity = sigma_a**2
    steps = DampedSteps(
        coast=t,
        decay=np.ones_like(t),
        position_noise=intensity * t**3 / 3,
        shared_noise=intensity * t**2 / 2,
        velocity_noise=intensity * t,
    )
    return steps.motion(dimensions)


def velocity_walk(gaps: ArrayLike, sigma_v: float, dimensions: int = 2) -> Motion:
    """A straight line over each gap, at whose end the velocity gets a kick.

    Args:
        gaps: The time, or times (...), to move over.
        sigma_v: The kick's standard deviation after a unit of time.
        dimensions: The axes.
    """
    t = _gaps(gaps, sigma_v=sigma_v)
    steps = DampedSteps(
        coast=t,
        decay=np.ones_like(t),
        position_noise=np.zeros_like(t),
        shared_noise=np.zeros_like(t),
        velocity_noise=sigma_v**2 * t,
    )
    return steps.motion(dimensions)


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
    # These are sin(angle) / rate and (1 - cos(angle)) / rate, in forms that hold at a rate of 0.
    ahead = t * np.sinc(angle / np.pi)
    aside = t * np.sin(angle / 2) * np.sinc(angle / (2 * np.pi))
    by_velocity = np.array(
        [
            [ahead, -aside],
            [aside, ahead],
            [np.cos(angle), -np.sin(angle)],
            [np.sin(angle), np.cos(angle)],
        ]
    )
    motion.transition[..., 2:] = np.moveaxis(by_velocity, (0, 1), (-2, -1))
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
    lost = -np.expm1(-u)  # the share of the velocity that is forgotten
    closed_form = 2 * (u - lost) - lost**2
    series = u * u * u * (2 / 3 - u / 2)  # for short gaps, where the closed form cancels
    spread = np.where(u > 1e-3, closed_form, series)
    return DampedSteps(
        coast=memory * lost,
        decay=1 - lost,
        position_noise=(speed * memory) ** 2 * spread + jitter**2 * t,
        shared_noise=speed**2 * memory * lost**2,
        velocity_noise=speed**2 * lost * (2 - lost),
    )


def _for_all_axes(values: Floats) -> Floats:
    return np.asarray(values)[..., None]


def _gaps(gaps: ArrayLike, **sizes: float | Floats) -> Floats:
    at_least_zero(gaps=gaps, **sizes)
    return np.asarray(gaps, np.float64)
