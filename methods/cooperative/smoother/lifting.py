"""A start for the fit: minimize the stress with two spare dimensions, then press them out.

Each iteration is a majorization step, as in SMACOF: with the directions of the links held, the best positions solve
one linear system, the same for every dimension. Momentum speeds that up. Odometry is linear too, once a heading
may be any complex number, and the spare axes then get headings of their own.
"""

import math
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, side_by_side, stretches

from ..network import Network
from . import tuned
from .banded import Factor
from .fitting import Fit
from .system import on_axes

AXES, LEVEL, UPRIGHT, SPARE = 5, slice(0, 2), slice(2, 3), slice(3, 5)  # in the plane, the upright one stays at 0


def spread_out(network: Network, rng: Generator) -> Floats:
    """A first guess (robots, dimensions + 2) with no large fold: classical scaling of the shortest ways."""
    robots = len(network.names)
    dimensions = network.dimensions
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
        geometry = fit.geometry
        network = fit.network
        links = geometry.links
        poses = network.poses
        dimensions = network.dimensions
        self.network = network
        self._geometry = geometry
        precisions = fit.weights / fit.noise.sigma**2
        self._distances = fit.calibration.distances(fit.values)
        self._precisions = precisions
        self._pieces = stretches(len(precisions), max(tuned.PIECE, 2 * geometry.states))  # each fills all the states
        stress = links.copy()
        stress.data *= np.repeat(np.sqrt(precisions), np.diff(links.indptr))
        self._stiffness = float(stress.data @ stress.data) / geometry.states

        held, self._known = np.zeros((2, AXES, geometry.states))  # the precision and the pull of all but the ranges
        rows = poses.steps * len(network.names) + poses.robots
        weights = np.isfinite(poses.places).T / poses.sigmas**2
        held[:dimensions, rows], self._known[:dimensions, rows] = weights, weights * np.nan_to_num(poses.places).T
        problems = []
        for motion in fit.motions:
            problems.append((held[motion.axes.start] + geometry.vague, [stress, motion.kicks]))
            pull = geometry.vague + motion.kicks.T @ (motion.kicks @ np.ones(geometry.states))
            self._known[motion.axes] += np.outer(motion.centre, pull)
        self._placed, self._steered = np.ones(geometry.states), None  # 1 for each unknown that is a position
        if network.moves is not None:
            odometry, steady, self._steered = fit.reckoning.relaxed()
            diagonal, terms = problems[0]
            self._placed = np.tile([1.0, 0.0], geometry.states)
            terms = [odometry, *(on_axes(own, range(1), 2) for own in terms)]
            problems[0] = self._placed * diagonal.repeat(2) + steady, terms
        self._level, *self._upright = (Factor(diagonal, *terms) for diagonal, terms in problems)
        self._problem = problems[0]

    def start(self, first: Floats) -> Floats:
        """States (steps * robots, width), from a first guess (robots, dimensions + 2) for all steps."""
        points = np.zeros(self._known.shape)
        dimensions = self.network.dimensions
        points[[*range(dimensions), -2, -1]] = np.tile(first.T, self.network.steps)
        for factor, (_, iterations) in zip(self._pressed, tuned.STAGES, strict=True):
            points, headings = self._majorized(points, iterations, factor)
        return np.column_stack([*points[:dimensions], *np.angle(headings)])

    def bend(self, reckoned: Floats) -> Floats:
        """The states of a dead reckoning, bent to the ranges. It has no fold, so it needs no spare axes."""
        points = np.zeros(self._known.shape)
        dimensions = self.network.dimensions
        points[:dimensions] = reckoned.T[:-1]
        points, headings = self._majorized(points, tuned.BENDINGS, None)
        return np.column_stack([*points[:dimensions], *np.angle(headings)])

    @cached_property
    def _pressed(self) -> list[Factor]:
        diagonal, terms = self._problem
        return [Factor(diagonal + share * self._stiffness * self._placed, *terms) for share, _ in tuned.STAGES]

    def _majorized(self, points: Floats, iterations: int, pressed: Factor | None) -> tuple[Floats, np.ndarray]:
        """The points are (AXES, steps * robots)."""
        earlier = points
        typical = self._pulls(points, 0.0)[1]
        for n in range(iterations):
            momentum = min(n / (n + tuned.MOMENTUM_DELAY), tuned.MOST_MOMENTUM)
            ahead = points + momentum * (points - earlier)
            bound = max(typical, self.network.data.model.sigma)
            earlier = points
            (points, typical) = self._pulls(ahead, tuned.HUBER_BOUND * bound)
            headings = self._solve(self._level, points[LEVEL], 1)
            for factor in self._upright:
                factor.solve_rows(points[UPRIGHT])
            if pressed:
                self._solve(pressed, points[SPARE], 0)
            still = tuned.STILL * min(typical, self.network.data.model.sigma)
            if (n + 1) % tuned.STILL_PERIOD == 0 and np.abs(points - earlier).max() < still:
                break
        return points, headings

    def _pulls(self, points: Floats, bound: float) -> tuple[Floats, float]:
        """Those of `_pull` with the known ones, and the ranges' mean error."""

        def of_some(own: slice) -> tuple[Floats, float]:
            pulls = np.zeros(points.shape)
            links = self._geometry.links_from(own.start)
            return pulls, _pull(*links, self._distances[own], self._precisions[own], points, bound, pulls)

        pulls, errors = zip(*side_by_side(of_some, self._pieces), strict=True)
        return sum(pulls, self._known), sum(errors) / len(self._distances)

    def _solve(self, factor: Factor, pair: Floats, steering: float) -> np.ndarray:
        """Turn pulls (2, n) into positions. Returns headings (1 or 0, n), of which known ones pull by `steering`."""
        if self._steered is None:
            factor.solve_rows(pair)
            return pair[:0]
        both = steering * self._steered[None]
        both.real[0, ::2], both.imag[0, ::2] = pair
        factor.solve_rows(both)
        pair[:] = both.real[0, ::2], both.imag[0, ::2]
        return both[:, 1::2]


@lean
def _pull(
    starts: Ints,
    states: Ints,
    shares: Floats,
    offsets: Floats,
    distances: Floats,
    precisions: Floats,
    points: Floats,
    bound: float,
    pulls: Floats,
) -> float:
    """Add to `pulls` that of each link to its own length, but by no more than `bound`. Returns the errors' sum."""
    total = 0.0
    for m in range(len(distances)):
        rise = offsets[m, 2] if offsets.shape[1] > 2 else 0.0
        x = offsets[m, 0]
        y = offsets[m, 1]
        z = rise
        u = 0.0
        v = 0.0
        for end in range(np.uint64(starts[m]), np.uint64(starts[m + 1])):
            state = np.uint64(states[end])
            share = shares[end]
            x = x + share * points[0, state]
            y = y + share * points[1, state]
            z = z + share * points[2, state]
            u = u + share * points[3, state]
            v = v + share * points[4, state]
        length = math.sqrt(x * x + y * y + z * z + u * u + v * v + 1e-200)
        error = distances[m] - length
        stretch = 1 + min(max(error, -bound), bound) / length
        total = total + abs(error)
        x = stretch * x - offsets[m, 0]
        y = stretch * y - offsets[m, 1]
        z = stretch * z - rise
        pull = x, y, z, stretch * u, stretch * v
        for end in range(np.uint64(starts[m]), np.uint64(starts[m + 1])):
            state = np.uint64(states[end])
            share = shares[end] * precisions[m]
            for axis in range(AXES):
                pulls[axis, state] += share * pull[axis]
    return total
