"""The errors of the odometry and of the known poses.

    p(t + 1) - p(t) = scale * shift * exp(i heading(t)) + noise,    heading(t + 1) - heading(t) = turn + drift + noise

Both noises are Student's, since wheels slip, and their stated sizes are multiplied by factors that are learnt.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench.arrays import Floats

from ..odometry import START_HEADING, Complexes
from . import tuned
from .system import Geometry, Linearized


class Reckoning:
    """The rows are the k moves' x, their y and their turns, and then each known number of the poses."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        network = geometry.network
        self.robots = len(network.names)
        poses = network.poses
        moves = network.moves
        self.origins = np.empty(0, np.int64) if moves is None else np.flatnonzero(moves.known)  # rows of the states
        own: list[np.ndarray] = [np.empty(0)] * 4 if moves is None else [part[moves.known] for part in moves[1:]]
        self.shifts, self.turns, self.sigmas, self.turn_sigmas = own
        self.drivers = (np.cumsum(network.driven) - 1)[self.origins % self.robots]
        self.factors = np.ones(2)  # on the sigmas of the shifts and of the turns
        headings = np.where(network.driven[poses.robots], poses.headings, np.nan)
        known = np.column_stack([poses.places, headings])[:, : geometry.width]
        self.pose, self.axis = np.nonzero(np.isfinite(known))
        self.cells = (poses.steps * self.robots + poses.robots)[self.pose] * geometry.width + self.axis
        self.angular = self.axis == network.dimensions
        self.known = known[self.pose, self.axis]
        self.known_sigmas = np.where(self.angular, START_HEADING, poses.sigmas[self.pose])
        self.count = 3 * len(self.origins) + len(self.cells)

    def errors(self, flat: Floats, values: Floats) -> Floats:
        """In sigmas. `values` are each driven robot's log scale and drift."""
        before = flat[self.origins]
        after = flat[self.origins + self.robots]
        missed = self._driven(flat, values) - ((after - before)[:, :2] @ [1, 1j])
        veered = _wrapped(self.turns + values[1::2][self.drivers] - (after - before)[:, -1])
        off = self.known - flat.ravel()[self.cells]
        errors = np.concatenate([missed.real, missed.imag, veered, np.where(self.angular, _wrapped(off), off)])
        return np.asarray(errors / self._widths)

    def cost(self, flat: Floats, values: Floats) -> float:
        freedom = tuned.ODOMETRY_FREEDOM
        return (freedom + 1) / 2 * float(np.log1p(self.errors(flat, values) ** 2 / freedom).sum())

    def linearize(self, flat: Floats, values: Floats) -> tuple[Floats, sparse.csr_array, Floats]:
        """Reweighted errors, and the Jacobians of their predictions by the states and by `values`."""
        errors = self.errors(flat, values)
        driven = self._driven(flat, values)
        width = self.geometry.width
        roots = np.sqrt((tuned.ODOMETRY_FREEDOM + 1) / (tuned.ODOMETRY_FREEDOM + errors**2))
        k = len(driven)
        before = np.tile(self.origins * width, 3)
        own = before + np.repeat([0, 1, width - 1], k)
        moved = np.arange(3 * k)
        entries = [
            (moved, own + self.robots * width, np.ones(3 * k)),
            (moved, own, -np.ones(3 * k)),
            (moved[: 2 * k], before[: 2 * k] + width - 1, np.append(driven.imag, -driven.real)),
            (np.arange(3 * k, self.count), self.cells, np.ones(len(self.cells))),
        ]
        row, column, slope = (np.concatenate(part) for part in zip(*entries, strict=True))
        scales = roots / self._widths
        jacobian = sparse.csr_array((slope * scales[row], (row, column)), shape=(self.count, flat.size))
        by_values = np.zeros((self.count, len(values)))
        columns = 2 * np.tile(self.drivers, 3) + np.repeat([0, 0, 1], k)
        by_values[moved, columns] = -np.concatenate([driven.real, driven.imag, np.ones(k)]) * scales[moved]
        return roots * errors, jacobian, by_values

    def learn(self, system: Linearized, rng: Generator) -> None:
        """MacKay's rule for the two factors. The system's last rows are these."""
        k = len(self.origins)
        first = len(system.errors) - self.count
        for n, rows in enumerate([slice(first, first + 2 * k), slice(first + 2 * k, first + 3 * k)][: 2 * bool(k)]):
            squares = self.factors[n] ** 2 * float(np.sum(system.errors[rows] ** 2))
            determined = system.freedom(system.jacobian[rows], rng)
            imagined = tuned.ODOMETRY_WEIGHT * min(self.factors[n], 1) ** 2
            factor = math.sqrt((squares + imagined) / (determined + tuned.ODOMETRY_WEIGHT))
            self.factors[n] = max(factor, tuned.LEAST_ODOMETRY)

    def contradicted(self, flat: Floats, values: Floats) -> list[str]:
        """The robots whose known pose the fit has left."""
        network = self.geometry.network
        far = np.abs(self.errors(flat, values)[3 * len(self.origins) :]) > tuned.FAR_FROM_START
        return sorted({network.names[robot] for robot in network.poses.robots[self.pose[far]]})

    @property
    def _widths(self) -> Floats:
        shifts = self.factors[0] * self.sigmas
        turns = self.factors[1] * self.turn_sigmas
        return np.concatenate([shifts, shifts, turns, self.known_sigmas])

    def _driven(self, flat: Floats, values: Floats) -> Complexes:
        return np.asarray(self.shifts * np.exp(values[::2][self.drivers] + 1j * flat[self.origins, -1]))

    def relaxed(self) -> tuple[sparse.csr_array, Floats, Complexes]:
        """The same as linear least squares, with each heading a complex number of any length.

        The unknowns are each state's position and heading in turn. Returns the whitened rows, the precision with
        which each unknown is held, and the known headings' pull.
        """
        k = len(self.origins)
        size = 2 * self.geometry.states
        here = 2 * self.origins
        there = 2 * (self.origins + self.robots)
        widths = self._widths[k : 3 * k]
        row = np.concatenate([np.tile(np.arange(k), 3), np.tile(np.arange(k, 2 * k), 2)])
        column = np.concatenate([there, here, here + 1, there + 1, here + 1])
        slope = np.concatenate([np.ones(k), -np.ones(k), -self.shifts, np.ones(k), -np.exp(1j * self.turns)])
        rows = sparse.csr_array((slope / widths[row], (row, column)), shape=(2 * k, size))
        held = np.tile([0, 2 / self.geometry.network.steps], size // 2)
        pull = np.zeros(size, complex)
        cells = 2 * (self.cells[self.angular] // self.geometry.width) + 1
        held[cells], pull[cells] = START_HEADING**-2, START_HEADING**-2 * np.exp(1j * self.known[self.angular])
        return rows, held, pull

    def dead_reckoning(self) -> Floats | None:
        """The states by odometry alone, if every robot has that and a whole known pose."""
        network = self.geometry.network
        moves = network.moves
        poses = network.poses
        robots = np.arange(self.robots)
        if moves is None or len(self.cells) < self.robots * self.geometry.width:
            return None
        headings = np.cumsum(np.pad(moves.turns, ((1, 0), (0, 0))), axis=0)
        headings += poses.headings - headings[poses.steps, robots]
        path = np.cumsum(np.pad(moves.shifts * np.exp(1j * headings[:-1]), ((1, 0), (0, 0))), axis=0)
        path -= path[poses.steps, robots]
        states = np.tile(np.pad(poses.places, ((0, 0), (0, 1))), (network.steps, 1))
        states[:, [0, 1, -1]] += np.column_stack([path.real.ravel(), path.imag.ravel(), headings.ravel()])
        return states


def _wrapped(angles: Floats) -> Floats:
    return np.asarray(angles - 2 * np.pi * np.round(angles / (2 * np.pi)))
