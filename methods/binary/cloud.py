"""A particle filter on the exact likelihood, for a fixed number of targets.

Weighing all targets' new velocities at once would leave few particles alive, and exponentially fewer with each
target. So the likelihood is brought in by steps, each as large as keeps a share of the particles, and after each
every target makes Metropolis moves of its own, given the others.

Positions get no noise from the dynamics, so resampling would soon thin them out. The transition therefore adds
Gaussian noise, and shrinks the cloud to keep its covariance (Liu and West's kernel). The moves act on both.
"""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from workbench import check_limit
from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline, side_by_side, stretches
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.particles import normalize, systematic, tempering_step

from .likelihood import Singles, tally, total, total_of_terms

KEPT = 0.6  # the effective share of particles that a step of tempering keeps
JITTER = 0.7  # the kernel's width, in the cloud's standard deviations
INFLATION = 0.008  # the share of the variance that a step of tempering loses to resampling, and gets back
SAMPLE = 2000  # particles that fix a temperature well enough
NOISE = 1 << 14  # moves draw their noise from a table of this many rows
PIECE = 500_000  # particles times targets times sensors that are worth a thread: some milliseconds of moves
HORIZON = 3  # targets are told apart by their positions and by this many steps of their velocities


class Cloud:
    """Equally weighted particles.

    Attributes:
        states: (n, targets, 4) x, y, vx and vy.
        identity: (n, targets) the row of the start that each descends from.
        log_evidence: Of all the counts so far.
    """

    def __init__(self, mean: Floats, spread: Floats, particles: int, sensors: Singles, rng: Generator) -> None:
        """`mean` (targets, 4) and `spread` (4,) are those of the Gaussian start."""
        check_limit("particles times targets", particles * len(mean), 1e7)
        self.states = np.tile(mean.astype(np.float32), (particles, 1, 1))
        self.sensors = sensors
        self.rng = rng
        self.log_evidence = 0.0
        self.identity = np.tile(np.arange(len(mean)), (particles, 1))
        self._tempered = 0
        self._pending: Floats | None = np.diag(spread**2)  # not drawn yet, so that the first moves can redraw it
        self._noise = np.column_stack([rng.standard_normal((NOISE, 4)), -rng.exponential(size=NOISE)]).astype(
            np.float32
        )

    def advance(self, elapsed: float, sigma_v: float, terms: Singles) -> None:
        """Predict, and bring in one time's `log_terms`."""
        means, roots = self._transition(elapsed, sigma_v)
        normals = self.rng.standard_normal(means.shape, np.float32)
        self.states = np.empty_like(means)
        _place(means, roots, normals, self.states)
        fits = total_of_terms(self.states, self.sensors, terms)
        ancestors = np.arange(len(means))
        left = 1.0
        self._tempered = 0
        while left > 0:
            self._tempered += int(np.ptp(fits) > 0)
            step = tempering_step(fits[:: 1 + len(fits) // SAMPLE], left, KEPT)
            self.log_evidence += step * fits.max() + math.log(np.mean(np.exp(step * (fits - fits.max()))))
            chosen = systematic(normalize(step * fits), len(fits), self.rng)
            left = left - step
            ancestors = ancestors[chosen]
            normals = normals.take(chosen, 0)
            self.states = self.states.take(chosen, 0)
            self._move(means, ancestors, roots, normals, terms, 1 - left, fits)
        self.identity = self.identity[ancestors]
        if means.shape[1] > 1:
            for _ in range(2):
                _align(
                    self.states,
                    self.identity,
                    self.states.mean(axis=0, dtype=np.float64),
                    float(HORIZON * elapsed) ** 2,
                )

    def moments(self) -> tuple[Floats, Floats]:
        """Each target's mean (targets, 4) and covariance (targets, 4, 4)."""
        mean = self.states.mean(axis=0, dtype=np.float64)
        deviations = (self.states - mean).transpose(1, 0, 2)
        return mean, deviations.transpose(0, 2, 1) @ deviations / len(self.states)

    def _move(
        self,
        means: Singles,
        ancestors: Ints,
        roots: Singles,
        normals: Singles,
        terms: Singles,
        power: float,
        fits: Floats,
    ) -> None:
        """Each particle moves by itself, and its random numbers are drawn beforehand."""
        rows = self.rng.integers(NOISE - 8, size=means.shape[:2])

        def move_some(own: slice) -> None:
            move(
                means,
                ancestors[own],
                roots,
                normals[own],
                self.states[own],
                self.sensors,
                terms,
                power,
                self._noise,
                rows[own],
                fits[own],
                np.empty(len(terms), np.int32),
                np.empty(len(terms), np.float32),
            )

        side_by_side(move_some, stretches(len(means), PIECE // (means.shape[1] * max(len(terms), 1))))

    def _transition(self, elapsed: float, sigma_v: float) -> tuple[Singles, Singles]:
        """Each particle's mean (n, targets, 4), and a square root of each target's covariance (targets, 4, 4)."""
        motion = kalman.velocity_walk(elapsed, sigma_v)
        states = self.states
        if self._pending is None:
            centre, covariance = self.moments()
            keep = math.sqrt(1 - JITTER**2)
            noise = (JITTER**2 + INFLATION * self._tempered) * covariance
            states = np.float32(keep) * states + ((1 - keep) * centre).astype(np.float32)
        else:
            noise = np.tile(self._pending, (states.shape[1], 1, 1))
            self._pending = None
        roots = gaussian.square_root(kalman.predict(np.zeros(4), noise, motion)[1])
        means = (states.reshape(-1, 4) @ motion.transition.T.astype(np.float32)).reshape(states.shape)
        return means, np.ascontiguousarray(roots, np.float32)


@lean_inline
def _coordinate(means: Singles, roots: Singles, n: int, j: int, k: int, z: tuple[float, float, float, float]) -> float:
    found: float = means[n, j, k]
    for other in range(4):
        found += roots[j, k, other] * z[other]
    return found


@lean
def _place(means: Singles, roots: Singles, normals: Singles, states: Singles) -> None:
    for n in range(len(means)):
        for j in range(means.shape[1]):
            z = normals[n, j, 0], normals[n, j, 1], normals[n, j, 2], normals[n, j, 3]
            for k in range(4):
                states[n, j, k] = _coordinate(means, roots, n, j, k, z)


@lean_inline
def _gain(sensors: Singles, gains: Singles, x: float, y: float, vx: float, vy: float) -> float:
    here = x * vx + y * vy
    found = np.float32(0)
    for s in range(len(gains)):
        found += gains[s] if sensors[0, s] * vx + sensors[1, s] * vy > here else np.float32(0)
    return float(found)


STRIDES = np.array([(stride, math.sqrt(1 - stride**2)) for stride in (0.9, 0.5, 0.2)], np.float32)


@lean
def move(
    means: Singles,
    ancestors: Ints,
    roots: Singles,
    normals: Singles,
    states: Singles,
    sensors: Singles,
    terms: Singles,
    power: float,
    noise: Singles,
    rows: Ints,
    fits: Floats,
    approached: NDArray[np.int32],
    gains: Singles,
) -> None:
    """Crank-Nicolson proposals keep the transition's law, so only the likelihood decides. `fits` gets its new value."""
    for n in range(len(states)):
        for s in range(len(gains)):
            approached[s] = 0
        for j in range(states.shape[1]):
            tally(sensors, states[n, j, 0], states[n, j, 1], states[n, j, 2], states[n, j, 3], 1, approached)
        for j in range(states.shape[1]):
            x = states[n, j, 0]
            y = states[n, j, 1]
            vx = states[n, j, 2]
            vy = states[n, j, 3]
            tally(sensors, x, y, vx, vy, -1, approached)
            for s in range(len(gains)):
                others = np.uint32(min(max(approached[s], 0), states.shape[1] - 1))
                gains[s] = terms[s, others + np.uint32(1)] - terms[s, others]
            current = _gain(sensors, gains, x, y, vx, vy)
            for attempt in range(len(STRIDES)):
                row = rows[n, j] + attempt
                stride = STRIDES[attempt, 0]
                keep = STRIDES[attempt, 1]
                z = (
                    keep * normals[n, j, 0] + stride * noise[row, 0],
                    keep * normals[n, j, 1] + stride * noise[row, 1],
                    keep * normals[n, j, 2] + stride * noise[row, 2],
                    keep * normals[n, j, 3] + stride * noise[row, 3],
                )
                new = (
                    _coordinate(means, roots, ancestors[n], j, 0, z),
                    _coordinate(means, roots, ancestors[n], j, 1, z),
                    _coordinate(means, roots, ancestors[n], j, 2, z),
                    _coordinate(means, roots, ancestors[n], j, 3, z),
                )
                proposed = _gain(sensors, gains, new[0], new[1], new[2], new[3])
                if power * (proposed - current) > noise[row, 4]:
                    (x, y, vx, vy) = new
                    current = proposed
                    normals[n, j, 0], normals[n, j, 1], normals[n, j, 2], normals[n, j, 3] = z
            states[n, j, 0] = x
            states[n, j, 1] = y
            states[n, j, 2] = vx
            states[n, j, 3] = vy
            tally(sensors, x, y, vx, vy, 1, approached)
        fits[n] = total(terms, approached)


@lean
def _align(states: Singles, identity: Ints, centres: Floats, weight: float) -> None:
    """The sensors cannot tell targets apart, so swap any two of a particle that are then nearer to the centres."""
    for n in range(len(states)):
        for i in range(states.shape[1]):
            for j in range(i):
                gain = 0.0
                for k in range(4):
                    gain += (
                        (states[n, j, k] - states[n, i, k]) * (centres[i, k] - centres[j, k]) * (weight if k > 1 else 1)
                    )
                if gain > 0:
                    identity[n, i], identity[n, j] = identity[n, j], identity[n, i]
                    for k in range(4):
                        states[n, i, k], states[n, j, k] = states[n, j, k], states[n, i, k]
