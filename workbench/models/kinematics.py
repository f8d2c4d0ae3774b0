"""The built-in motions, after Li and Jilkov, "Survey of maneuvering target tracking. Part I: dynamic models" (2003).

Each is written as a user's own would be. They work in the plane and in space, and with one `dt` or one for each state.
All but the random walk take `sigma_a`, so a dataset can change its motion and keep its other values.
"""

import math
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field

from ..core.arrays import Floats, Ints
from ..core.registry import motion
from ..toolkit import kalman

POSITION = ("x", "y", "z")
VELOCITY = ("vx", "vy", "vz")
ACCELERATION = ("ax", "ay", "az")

SigmaA = Annotated[float, Field(ge=0, description="Its square is the intensity of a white-noise acceleration.")]
Memory = Annotated[float, Field(gt=0, description="The time in which the correlation falls to 1/e.")]
Gaps = float | Floats
Moved = tuple[Floats, Floats]  # the means, and the covariance of the noise


@motion("constant-velocity", state=POSITION + VELOCITY, linear=True, general=True)
def constant_velocity(states: Floats, dt: Gaps, *, sigma_a: SigmaA) -> Moved:
    """Nearly straight lines: the acceleration is white noise."""
    dimensions = states.shape[1] // 2
    means = states.astype(np.float64)
    means[:, :dimensions] += (dt * states[:, dimensions:].T).T
    return means, _acceleration_noise(dt, sigma_a, dimensions)


@motion("random-walk", state=POSITION, linear=True, general=True)
def random_walk(
    states: Floats,
    dt: Gaps,
    *,
    sigma_walk: Annotated[float, Field(ge=0, description="The move on each axis after a unit of time.")] = 1.0,
) -> Moved:
    """Diffusion, with no velocity. With a `sigma_walk` of 0, a target stands still."""
    return states, np.multiply.outer(sigma_walk**2 * dt, np.eye(states.shape[1]))


@motion("ornstein-uhlenbeck", state=POSITION + VELOCITY, linear=True, general=True)
def ornstein_uhlenbeck(states: Floats, dt: Gaps, *, sigma_a: SigmaA, memory: Memory = 10.0) -> Moved:
    """A velocity that forgets itself: straight over short times, and a random walk over long ones."""
    stationary_speed = sigma_a * math.sqrt(memory / 2)
    return _moved(states, kalman.damped_steps(dt, stationary_speed, memory).motion(states.shape[1] // 2))


@motion("constant-acceleration", state=POSITION + VELOCITY + ACCELERATION, linear=True, general=True)
def constant_acceleration(
    states: Floats,
    dt: Gaps,
    *,
    sigma_a: SigmaA,
    memory: Annotated[float, Field(gt=0, description="The jerk's intensity is (sigma_a / memory) squared.")] = 10.0,
) -> Moved:
    """Nearly parabolas: the acceleration is in the state, and its change is white noise."""
    return _moved(states, _with_acceleration(dt, 0.0, sigma_a / memory, states.shape[1] // 3))


@motion("singer", state=POSITION + VELOCITY + ACCELERATION, linear=True, general=True)
def singer(states: Floats, dt: Gaps, *, sigma_a: SigmaA, memory: Memory = 10.0) -> Moved:
    """Manoeuvres that last for a while: the acceleration forgets itself.

    Its variance is sigma_a^2 / (2 memory), so over long times the velocity wanders as at constant velocity. See Singer,
    "Estimating optimal tracking filter performance for manned maneuvering targets" (1970).
    """
    return _moved(states, _with_acceleration(dt, 1 / memory, sigma_a / memory, states.shape[1] // 3))


@motion("coordinated-turn", state=(*POSITION, *VELOCITY, "turn"), general=True)
def coordinated_turn(
    states: Floats,
    dt: Gaps,
    *,
    sigma_a: SigmaA,
    sigma_turn: Annotated[
        float, Field(ge=0, description="Its square is the intensity of a white noise on the turn rate, in degrees.")
    ] = 1.0,
) -> Moved:
    """Level turns, whose rate is in the state: degrees in a unit of time, clockwise."""
    size = states.shape[1] - 1
    means = states.copy()
    means[:, :size] = _turned(states[:, :size], dt, states[:, size])
    noise = np.zeros((*np.shape(dt), size + 1, size + 1))
    noise[..., :size, :size] = _acceleration_noise(dt, sigma_a, size // 2)
    noise[..., size, size] = sigma_turn**2 * dt
    return means, noise


@motion("steady-turn", state=POSITION + VELOCITY, linear=True, general=True)
def steady_turn(
    states: Floats,
    dt: Gaps,
    *,
    sigma_a: SigmaA,
    turn_rate: Annotated[float, Field(description="Degrees in a unit of time, clockwise.")] = 3.0,
) -> Moved:
    """Level turns at a known rate, as a mode of a mixture."""
    return _turned(states, dt, turn_rate), _acceleration_noise(dt, sigma_a, states.shape[1] // 2)


def _moved(states: Floats, matrices: kalman.Motion) -> Moved:
    return np.einsum("...ab,...b->...a", matrices.transition, states), matrices.noise


def _acceleration_noise(dt: Gaps, sigma_a: float, dimensions: int) -> Floats:
    if not np.greater_equal(dt, 0).all():
        raise ValueError("dt must be a time that is not negative")
    powers, unit_noise = _acceleration_noise_terms(dimensions)
    return np.asarray(sigma_a**2 * unit_noise * np.power.outer(dt, np.arange(4)).take(powers, axis=-1))


@cache
def _acceleration_noise_terms(dimensions: int) -> tuple[Ints, Floats]:
    """Each entry of that covariance grows as a power of the time: the powers, and the entries after a unit of time."""
    powers = np.kron([[3, 2], [2, 1]], np.eye(dimensions, dtype=np.int64))
    return powers, kalman.constant_velocity(1.0, 1.0, dimensions).noise


def _turned(states: Floats, dt: Gaps, rates: Gaps) -> Floats:
    """Positions and velocities (n, d) after a turn. The chord of an arc points halfway between its two headings."""
    dimensions = states.shape[1] // 2
    half_angles = rates * (dt * math.pi / 360) + 1e-300  # so that the chord of a straight line is not 0 / 0
    sines = np.sin(half_angles)
    half_turns = np.cos(half_angles) - 1j * sines
    halfway = (states[:, dimensions] + 1j * states[:, dimensions + 1]) * half_turns
    chords = halfway * (dt * (sines / half_angles))
    velocities = halfway * half_turns

    turned = states.copy()
    turned[:, 0] += chords.real
    turned[:, 1] += chords.imag
    turned[:, dimensions] = velocities.real
    turned[:, dimensions + 1] = velocities.imag
    if dimensions == 3:
        turned[:, 2] += dt * states[:, 5]
    return turned


def _with_acceleration(dt: Gaps, damping: float, sigma_jerk: float, dimensions: int) -> kalman.Motion:
    """For a' = -damping a + white noise. The closed form cancels badly at short gaps, so a series is summed instead.

    It converges fast on a short enough part of the gap, which is then doubled: F(2t) = F F, and Q(2t) = F Q F' + Q.
    """
    drift = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -damping]])
    doublings = math.ceil(math.log2(1 + 4 * damping * np.max(dt, initial=0)))
    part = np.asarray(dt, np.float64)[..., None, None] / 2**doublings

    transition = transition_term = np.eye(3)
    noise = noise_term = np.diag([0, 0, sigma_jerk**2]) * part
    for order in range(1, 14):
        transition_term = drift @ transition_term * part / order
        noise_term = (drift @ noise_term + noise_term @ drift.T) * part / (order + 1)
        transition = transition + transition_term
        noise = noise + noise_term
    for _ in range(doublings):
        noise = transition @ noise @ transition.mT + noise
        transition = transition @ transition

    axes = np.eye(dimensions)
    return kalman.Motion(np.asarray(np.kron(transition, axes)), np.kron(noise, axes))
