"""A particle filter on the exact likelihood, for a fixed number of targets.

Weighing all targets' new velocities at once would leave few particles alive, and exponentially fewer with each
target. So the likelihood is tempered: it is raised to a power that goes from 0 to 1 in steps, each as large as leaves
a share of the particles effective. After each step the particles are resampled, and every target makes Metropolis
moves given the others. See Del Moral, Doucet and Jasra, "Sequential Monte Carlo samplers" (2006).

Positions get no noise from the dynamics, so resampling would soon thin them out. The transition therefore adds
Gaussian noise, and shrinks the cloud to keep its covariance. That is the kernel of Liu and West, "Combined parameter
and state estimation in simulation-based filtering" (2001). The moves redraw that noise as well as the process noise.
"""

import math

import numpy as np
from numpy.random import Generator

from workbench import check_limit
from workbench.arrays import Floats
from workbench.compiled import side_by_side, stretches
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.particles import normalize, systematic, tempering_step

from . import moves
from .likelihood import Singles, total_of_terms
from .moves import Draws, Population, TemperedLikelihood, Transition

EFFECTIVE_SHARE = 0.6  # of the particles, after a step of tempering
BANDWIDTH = 0.7  # of Liu and West's kernel, in the cloud's standard deviations
INFLATION = 0.008  # the share of the variance that a step of tempering loses to resampling, and gets back
TEMPERING_SAMPLE = 2000  # particles that fix a step of tempering well enough
NOISE_ROWS = 1 << 14  # the moves read their random numbers from a table of this many rows, which is drawn once
WORK_PER_THREAD = 500_000  # particles times targets times sensors that are worth a thread: some milliseconds of moves
RELABEL_HORIZON = 3  # targets are told apart by their positions and by this many steps of their velocities


class Cloud:
    """Equally weighted particles.

    Args:
        mean: (targets, 4) of the Gaussian start.
        sigmas: (4,) its standard deviations.
        particles: Their number, n.
        sensors: (2, s).
        rng: For every draw.

    Attributes:
        states: (n, targets, 4) x, y, vx and vy.
        identity: (n, targets) the row of the start that each descends from.
        log_evidence: The log likelihood of all the counts so far.
    """

    def __init__(self, mean: Floats, sigmas: Floats, particles: int, sensors: Singles, rng: Generator) -> None:
        targets = len(mean)
        check_limit("particles times targets", particles * targets, 1e7)
        self.sensors = sensors
        self.rng = rng
        self.states = np.tile(mean.astype(np.float32), (particles, 1, 1))
        self.identity = np.tile(np.arange(targets), (particles, 1))
        self.log_evidence = 0.0

        # The start's spread is drawn as part of the first transition, so that the first moves can redraw it.
        self._start_covariance: Floats | None = np.diag(sigmas**2)
        self._tempering_steps = 0  # at the last time

        normals = rng.standard_normal((NOISE_ROWS, 4))
        log_uniforms = -rng.exponential(size=NOISE_ROWS)
        self._noise_table = np.column_stack([normals, log_uniforms]).astype(np.float32)

    def advance(self, elapsed: float, sigma_v: float, terms: Singles) -> None:
        """Predict over a time `elapsed`, and update with the `log_terms` of the new counts."""
        transition = self._transition(elapsed, sigma_v)
        population = self._temper(self._predict(transition, terms), transition, terms)
        self.states = population.states
        self.identity = self.identity[population.ancestors]

        if self.states.shape[1] > 1:
            velocity_weight = float(RELABEL_HORIZON * elapsed) ** 2
            for _ in range(2):  # the swaps move the centres
                centres = self.states.mean(axis=0, dtype=np.float64)
                moves.relabel(self.states, self.identity, centres, velocity_weight)

    def moments(self) -> tuple[Floats, Floats]:
        """Each target's mean (targets, 4) and covariance (targets, 4, 4)."""
        return gaussian.moments(self.states.swapaxes(0, 1))

    def _transition(self, elapsed: float, sigma_v: float) -> Transition:
        """Liu and West's kernel followed by the motion, as one Gaussian."""
        states = self.states
        if self._start_covariance is None:
            centre, covariance = self.moments()
            shrinkage = math.sqrt(1 - BANDWIDTH**2)
            states = np.float32(shrinkage) * states + ((1 - shrinkage) * centre).astype(np.float32)
            jitter = (BANDWIDTH**2 + INFLATION * self._tempering_steps) * covariance
        else:
            jitter = np.tile(self._start_covariance, (states.shape[1], 1, 1))
            self._start_covariance = None

        motion = kalman.velocity_walk(elapsed, sigma_v)
        means = states.reshape(-1, 4) @ motion.transition.T.astype(np.float32)
        _, covariances = kalman.predict(np.zeros(4), jitter, motion)
        roots = np.ascontiguousarray(gaussian.square_root(covariances), np.float32)
        return Transition(means.reshape(states.shape), roots)

    def _predict(self, transition: Transition, terms: Singles) -> Population:
        """One child of each particle."""
        normals = self.rng.standard_normal(transition.means.shape, np.float32)
        states = np.empty_like(transition.means)
        moves.place(transition, normals, states)
        log_likelihoods = total_of_terms(states, self.sensors, terms)
        return Population(np.arange(len(states)), normals, states, log_likelihoods)

    def _temper(self, population: Population, transition: Transition, terms: Singles) -> Population:
        """Bring the likelihood in by steps: weigh, resample and move."""
        count = len(population.states)
        thinning = 1 + count // TEMPERING_SAMPLE
        remaining_power = 1.0
        self._tempering_steps = 0
        while remaining_power > 0:
            log_likelihoods = population.log_likelihoods
            if np.ptp(log_likelihoods) > 0:  # equal weights lose nothing to resampling
                self._tempering_steps += 1
            step = tempering_step(log_likelihoods[::thinning], remaining_power, EFFECTIVE_SHARE)
            remaining_power -= step

            best = log_likelihoods.max()
            self.log_evidence += step * best + math.log(np.mean(np.exp(step * (log_likelihoods - best))))
            survivors = systematic(normalize(step * log_likelihoods), count, self.rng)
            population = Population._make(field.take(survivors, axis=0) for field in population)
            self._move(population, transition, TemperedLikelihood(self.sensors, terms, 1 - remaining_power))
        return population

    def _move(self, population: Population, transition: Transition, likelihood: TemperedLikelihood) -> None:
        """Particles move independently, on numbers that are drawn beforehand, so the threads change no result."""
        count, targets, _ = population.states.shape
        first_rows = self.rng.integers(NOISE_ROWS - 8, size=(count, targets))  # 8 rows are room for the strides

        def move_part(part: slice) -> None:
            particles = Population._make(field[part] for field in population)
            moves.move(particles, transition, likelihood, Draws(self._noise_table, first_rows[part]))

        work_per_particle = targets * max(len(likelihood.terms), 1)
        side_by_side(move_part, stretches(count, WORK_PER_THREAD // work_per_particle))
