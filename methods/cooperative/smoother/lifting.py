"""A start for the fit: minimize the stress with two spare dimensions, then press them out.

Each iteration is a majorization step, as in SMACOF: with the directions of the links held, the best positions solve
one linear system, the same for every dimension. Momentum speeds that up. Odometry is linear too, once a heading
may be any complex number, and the spare axes then get headings of their own.
"""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from workbench.arrays import Floats

from ..network import Network
from . import tuned
from .fitting import Fit
from .system import Factor, lengths


def spread_out(network: Network, rng: Generator) -> Floats:
    """A first guess (robots, dimensions + 2) with no large fold: classical scaling of the shortest ways."""
    robots, dimensions = len(network.names), network.dimensions
    nodes = len(network.names) + len(network.anchors)
    # The ranges of the first steps, up to that in which the last robot appears.
    appears = np.full(nodes, np.inf)
    np.minimum.at(appears, network.ends, network.times[:, None])
    early = network.times <= appears[:robots][np.isfinite(appears[:robots])].max(initial=0) + 1
    direct = np.full((nodes, nodes), np.inf)
    np.minimum.at(direct, tuple(network.ends[early].T), network.ranges[early] + 1e-9)
    direct[robots:, robots:] = np.linalg.norm(network.anchors[:, None] - network.anchors, axis=-1)
    ways = shortest_path(csgraph_from_dense(direct, np.inf), directed=False)
    squared = np.minimum(ways, tuned.LONGEST_WAY * network.extent) ** 2
    values, axes = np.linalg.eigh((squared.mean(axis=0) + squared.mean(axis=1)[:, None] - squared.mean() - squared) / 2)
    points = (axes * np.sqrt(np.maximum(values, 0)))[:, -dimensions:]
    points = np.pad(points, ((0, 0), (dimensions - points.shape[1], 0)))
    points -= points[robots:].mean(axis=0)
    left, _, right = np.linalg.svd(points[robots:].T @ network.anchors)
    spare = rng.normal(0, np.median(network.ranges) * tuned.SPARE_SPREAD, (robots, 2))
    return np.hstack([points[:robots] @ left @ right, spare])


class Relaxation:
    """The problem with its spare dimensions, under the model of a fit, factored once for all starts."""

    def __init__(self, fit: Fit) -> None:
        self.geometry, self.distances = fit.geometry, fit.calibration.distances(fit.values)
        geometry, poses, robots = fit.geometry, fit.network.poses, len(fit.network.names)
        self.pull = sparse.csr_array(geometry.links.T * (fit.weights / fit.noise.sigma**2))
        stress, held = self.pull @ geometry.links, np.zeros((len(fit.flat), fit.network.dimensions))
        self.known = np.zeros_like(held)  # the pull of all but the ranges
        rows, weights = poses.steps * robots + poses.robots, np.isfinite(poses.places) / poses.sigmas[:, None] ** 2
        held[rows], self.known[rows] = weights, weights * np.nan_to_num(poses.places)
        matrices = []
        for motion in fit.motions:
            matrices.append(stress + motion.precision + sparse.diags_array(held[:, motion.axes.start]))
            self.known[:, motion.axes] += motion.precision @ (np.ones((len(held), 1)) * motion.centre)
        level, spare, self.steered = matrices[0], geometry.identity * float(stress.diagonal().mean()), None
        if fit.network.moves is not None:
            odometry, self.steered = fit.reckoning.relaxed()
            level, spare = (sparse.kron(own, np.diag([1.0, 0.0]), format="csr") for own in (level, spare))
            level = level + odometry
        self.level, *self.upright = (Factor(sparse.csr_array(own)) for own in (level, *matrices[1:]))
        self._matrices = level, spare

    def start(self, first: Floats) -> Floats:
        """States (steps * robots, width), from a first guess (robots, dimensions + 2) for all steps."""
        points = np.tile(first, (self.geometry.network.steps, 1))
        for factor, (_, iterations) in zip(self._pressed, tuned.STAGES, strict=True):
            points, headings = self._majorized(points, iterations, factor)
        return np.hstack([points[:, :-2], np.angle(headings)])

    def bend(self, reckoned: Floats) -> Floats:
        """The states of a dead reckoning, bent to the ranges. It has no fold, so it needs no spare axes."""
        points, headings = self._majorized(reckoned[:, :-1], tuned.BENDINGS, None)
        return np.hstack([points, np.angle(headings)])

    @cached_property
    def _pressed(self) -> list[Factor]:
        level, spare = self._matrices
        return [Factor(sparse.csr_array(level + share * spare)) for share, _ in tuned.STAGES]

    def _majorized(self, points: Floats, iterations: int, pressed: Factor | None) -> tuple[Floats, Floats]:
        network, links, earlier = self.geometry.network, self.geometry.links, points
        offsets = np.pad(self.geometry.offsets, ((0, 0), (0, points.shape[1] - network.dimensions)))
        for n in range(iterations):
            momentum = min(n / (n + tuned.MOMENTUM_DELAY), tuned.MOST_MOMENTUM)
            vectors = links @ (points + momentum * (points - earlier)) + offsets
            errors = self.distances - (spans := lengths(vectors))
            typical = float(np.abs(errors[:: 1 + len(errors) // tuned.HUBER_SAMPLE]).mean())
            bound = tuned.HUBER_BOUND * max(typical, network.data.model.sigma)
            right = self.pull @ (vectors * (1 + np.clip(errors, -bound, bound) / spans)[:, None] - offsets)
            right[:, : network.dimensions] += self.known
            level, headings = self._solve(self.level, right[:, :2], 1)
            upright = [own.solve(right[:, 2:3]) for own in self.upright]
            spare = [self._solve(pressed, right[:, -2:], 0)[0]] if pressed else []
            earlier, points = points, np.hstack([level, *upright, *spare])
        return points, headings

    def _solve(self, factor: Factor, right: Floats, steering: float) -> tuple[Floats, Floats]:
        """Positions (n, 2) on a pair of axes, and headings (n, 1) or (n, 0). Known ones pull by `steering`."""
        if self.steered is None:
            return factor.solve(right), right[:, :0]
        pulls = steering * self.steered
        pulls[::2] = right[:, 0] + 1j * right[:, 1]
        both = factor.solve(pulls).reshape(-1, 2)
        return np.column_stack([both[:, 0].real, both[:, 0].imag]), both[:, 1:]
