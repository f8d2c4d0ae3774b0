"""How the four edges of a box move in an image. A time is in steps, and a length is in the box's *scale*.

That is about its height, since a tall box is near. How far its width counts too, and a least scale, are learned.

The two axes are independent. On each, the body has a velocity, and each of the two edges has a *pose*: how far a limb
has pushed it out. Velocities fade, as Ornstein-Uhlenbeck processes, and a pose relaxes. So a dancer's arm comes back,
a walker keeps on, and after a long occlusion neither is expected far away.

    d edge       = velocity dt + d pose + a random walk
    d velocity   = -velocity / velocity_time dt + noise
    d pose       = (limb speed - pose / pose_time) dt
    d limb speed = -limb speed / limb_time dt + noise
    reading      = edge + noise, which is greater where the detector's score is low

Edges jump singly, so each innovation has Student's t. Jumps come in bursts, so each axis has a *volatility*, a factor
on its noises that rises with each surprise and then fades: the Beta-t-EGARCH of Harvey, "Dynamic Models for Volatility
and Heavy Tails" (2013). The model is thus defined by its filter, which gives the density of each box given the earlier
ones. `EdgeModel.fit` raises the product of those, by the method of Berndt, Hall, Hall and Hausman (1974).
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm

from ..core.arrays import Bools, Floats, Ints
from ..core.compiled import kernel, lean, lean_inline
from .errors import make_noise

# The state of an axis: its two edges, the velocity, the two poses and the two limb speeds
STATE_SIZE = 7
VELOCITY = 2
POSES = slice(3, 5)
LIMBS = slice(5, 7)

PRIOR_WIDTH = 1.5  # of the log of each value about its guess: a factor of 20 is two of these
SHORTEST_TIME = 0.3  # steps; what fades faster is white noise to a camera
DIFFERENCE = 1e-4  # the step of the numerical derivatives
LEAST_GAIN = 2.0  # in log likelihood, for a fit to go on


class Boxes(NamedTuple):
    """n detections.

    Attributes:
        edges: (n, 2, 2) on each axis, the lesser and the greater.
        ticks: (n,) their times, as whole numbers.
        noise_factors: (n,) on the variance of each, from `EdgeModel.noise_factors`.
    """

    edges: Floats
    ticks: Ints
    noise_factors: Floats


class EdgeStates(NamedTuple):
    """Room for m states of the filter.

    Attributes:
        means: (m, 2, `STATE_SIZE`).
        covariances: (m, 2, `STATE_SIZE`, `STATE_SIZE`).
        log_volatilities: (m, 2).
    """

    means: Floats
    covariances: Floats
    log_volatilities: Floats


class EdgeTables(NamedTuple):
    """The model as kernels take it, for gaps of 0 to g - 1 ticks. Variances are for a scale of 1.

    Attributes:
        transitions: (g, 2, `STATE_SIZE`, `STATE_SIZE`).
        process_noises: The same.
        first_covariances: (2, `STATE_SIZE`, `STATE_SIZE`) of a new target, apart from its edges.
        noises: (2, 2, 2) of a reading, on each axis.
        fading: (g,) the share of a log volatility that is left after the gap.
        mean_fading: (g,) its mean during the gap.
        degrees_of_freedom: Of Student's t.
        log_peak_density: Its log density at 0.
        jump_odds: That a jump is the edge's own and lasts, against its being an error of a reading of median score.
        volatility_gain: How far one innovation moves the log volatility.
        scale_weights: (2, 3) of 1, a box's squared width and its squared height, in the squared scale of each axis.
    """

    transitions: Floats
    process_noises: Floats
    first_covariances: Floats
    noises: Floats
    fading: Floats
    mean_fading: Floats
    degrees_of_freedom: float
    log_peak_density: float
    jump_odds: float
    volatility_gain: float
    scale_weights: Floats


class _Innovation(NamedTuple):
    """Of one edge."""

    value: float
    variance: float
    noise: float  # the reading's variance, for a scale and a volatility of 1


@dataclass(frozen=True)
class EdgeModel:
    """The model's values, which are all positive. `guess` builds one.

    Attributes:
        values: By name. A name that ends in `_x` or `_y` is of that axis, and one that ends in `_sides`, `_top` or
            `_bottom` is of those edges. An `_accord` is the odds (1 + r) / (1 - r) of two edges' correlation r.
    """

    values: dict[str, float]

    @classmethod
    def guess(cls, stride: float, jitter: float, usual_height: float, accord: float = 1.0) -> "EdgeModel":
        """A start for `fit`, and the centre of its prior. The values that have no scale are only of the right order.

        Args:
            stride: How far a target moves in a step, in heights.
            jitter: The noise of an edge, in heights.
            usual_height: That of a box, in pixels.
            accord: That of two edges' noises: the variance of their sum over that of their difference.
        """
        values = {"tail_freedom": 5.0, "volatility_odds": 0.1, "volatility_time": 10.0}
        values |= {"jump_odds": 1.0, "score_factor": 1.0, "least_scale": usual_height / 3, "width_weight": 0.5}
        alone = jitter / math.sqrt(accord)
        for edge in ("sides", "top", "bottom"):
            values |= {f"noise_{edge}": jitter, f"limb_speed_{edge}": alone / 2, f"walk_{edge}": alone / 4}
        for axis in "xy":
            values |= {f"speed_{axis}": stride, f"noise_accord_{axis}": accord, f"walk_accord_{axis}": 1.0}
            values |= {f"velocity_time_{axis}": 50.0, f"pose_time_{axis}": 8.0, f"limb_time_{axis}": 2.0}
        return cls(values)

    @property
    def _scale_weights(self) -> Floats:
        least = self.values["least_scale"] ** 2
        of_width = self.values["width_weight"] ** 2
        return np.array([[least, of_width, 1 / (1 + of_width)], [least, 0.0, 1.0]])

    def squared_scales(self, sizes: Floats) -> Floats:
        """(..., 2) the factor on the variances of each axis, before the volatility.

        Args:
            sizes: (..., 2) widths and heights.
        """
        return np.asarray(self._scale_weights[:, 0] + sizes**2 @ self._scale_weights[:, 1:].T)

    def noise_factors(self, ranks: Floats) -> Floats:
        """(n,) the factor on each detection's variance: a power of its score's rank, which is 1 at the median.

        Args:
            ranks: (n,) the share of the scores that are lower, above 0.
        """
        return np.asarray((2 * ranks) ** -math.log(self.values["score_factor"]))

    def tables(self, tick: float, longest: int) -> EdgeTables:
        """The matrices for each gap.

        Args:
            tick: Its length in steps.
            longest: The longest gap, in ticks.
        """
        drifts, intensities, first_covariances = np.stack([self._dynamics(axis) for axis in "xy"], axis=1)
        # Van Loan, "Computing integrals involving the matrix exponential" (1978)
        blocks = np.zeros((2, 2 * STATE_SIZE, 2 * STATE_SIZE))
        blocks[:, :STATE_SIZE, :STATE_SIZE] = -drifts
        blocks[:, :STATE_SIZE, STATE_SIZE:] = intensities
        blocks[:, STATE_SIZE:, STATE_SIZE:] = drifts.mT
        exponentials = expm(blocks * tick)
        transition = np.ascontiguousarray(exponentials[:, STATE_SIZE:, STATE_SIZE:].mT)
        process_noise = transition @ exponentials[:, :STATE_SIZE, STATE_SIZE:]

        fading = np.exp(-tick * np.arange(longest + 1) / self.values["volatility_time"])
        tails = make_noise(1 + self.values["tail_freedom"])
        return EdgeTables(
            *_repeated(transition, process_noise, longest),
            first_covariances=np.ascontiguousarray(first_covariances),
            noises=np.stack([self._of_edges("noise", axis) for axis in "xy"]),
            fading=fading,
            mean_fading=np.append(1, fading.cumsum()[:-1] / np.arange(1, longest + 1)),
            degrees_of_freedom=tails.degrees_of_freedom,
            log_peak_density=math.log(tails.peak_density),
            jump_odds=self.values["jump_odds"],
            volatility_gain=1 / (1 + 1 / self.values["volatility_odds"]),
            scale_weights=self._scale_weights,
        )

    def wander(self, steps: float) -> Floats:
        """(2, 2) the variance of each edge's move beside its body's velocity: that of its walk and of its pose.

        Args:
            steps: In so long.
        """
        variances = []
        for axis in "xy":
            drift, intensity, stationary = self._dynamics(axis)
            pose_changes = 2 * (stationary - expm(drift * steps) @ stationary)[POSES, POSES]
            variances.append(np.diag(steps * intensity[:2, :2] + pose_changes))
        return np.array(variances)

    def _of_edges(self, name: str, axis: str) -> Floats:
        """(2, 2) the covariance of a noise on the two edges of an axis. The left one is like the right."""
        edges = ("sides", "sides") if axis == "x" else ("top", "bottom")
        first, second = (self.values[f"{name}_{edge}"] for edge in edges)
        accord = self.values.get(f"{name}_accord_{axis}", 1.0)
        shared = first * second * (accord - 1) / (accord + 1)
        return np.array([[first**2, shared], [shared, second**2]])

    def _dynamics(self, axis: str) -> Floats:
        """Three matrices of an axis: the drift, the intensity of the noise, and the stationary covariance."""
        rates = [1 / (SHORTEST_TIME + self.values[f"{part}_time_{axis}"]) for part in ("velocity", "pose", "limb")]
        velocity_rate, pose_rate, limb_rate = rates
        matrices = np.zeros((3, STATE_SIZE, STATE_SIZE))
        drift, intensity, stationary = matrices
        identity = np.eye(2)

        drift[:2, VELOCITY] = 1
        drift[VELOCITY, VELOCITY] = -velocity_rate
        drift[:2, POSES] = drift[POSES, POSES] = -pose_rate * identity
        drift[:2, LIMBS] = drift[POSES, LIMBS] = identity
        drift[LIMBS, LIMBS] = -limb_rate * identity

        limbs = self._of_edges("limb_speed", axis)
        stationary[VELOCITY, VELOCITY] = self.values[f"speed_{axis}"] ** 2
        stationary[LIMBS, LIMBS] = limbs
        stationary[POSES, LIMBS] = stationary[LIMBS, POSES] = limbs / (pose_rate + limb_rate)
        stationary[POSES, POSES] = stationary[POSES, LIMBS] / pose_rate

        intensity[:2, :2] = self._of_edges("walk", axis)
        intensity[VELOCITY, VELOCITY] = 2 * velocity_rate * stationary[VELOCITY, VELOCITY]
        intensity[LIMBS, LIMBS] = 2 * limb_rate * limbs
        return matrices

    def log_densities(self, edges: Floats, ticks: Ints, ranks: Floats, is_first: Bools, tick: float = 1.0) -> Floats:
        """(n,) that of each box, given the earlier ones of its track; 0 for a first one.

        Args:
            edges: (n, 2, 2) as in `Boxes`, by track and then by time.
            ticks: (n,) their times.
            ranks: (n,) as for `noise_factors`.
            is_first: (n,) whether each begins a track.
            tick: Its length in steps.
        """
        tables = self.tables(tick, np.diff(ticks)[~is_first[1:]].max(initial=1))
        return _log_densities(tables, Boxes(edges, ticks, self.noise_factors(ranks)), is_first)

    def fit(
        self, edges: Floats, ticks: Ints, ranks: Floats, is_first: Bools, tick: float, prior: "EdgeModel", steps: int
    ) -> "EdgeModel":
        """More probable values for some tracks. The outer products of the boxes' gradients stand in for the Hessian.

        Args:
            edges: As for `log_densities`.
            ticks: The same.
            ranks: The same.
            is_first: The same.
            tick: The same.
            prior: The log of each value is Gaussian about that of this one's.
            steps: The most to take.
        """

        def with_logs(logs: Floats) -> EdgeModel:
            return replace(self, values=dict(zip(self.values, np.exp(logs).tolist(), strict=True)))

        def log_densities(logs: Floats) -> Floats:
            return with_logs(logs).log_densities(edges, ticks, ranks, is_first, tick)

        def log_posterior(logs: Floats, densities: Floats) -> float:
            return float(densities.sum() - np.sum((logs - centre) ** 2) / (2 * PRIOR_WIDTH**2))

        logs = np.log(list(self.values.values()))
        centre = np.log([prior.values[name] for name in self.values])
        identity = np.eye(len(logs))
        densities = log_densities(logs)
        for _ in range(steps):
            gradients = np.array([log_densities(moved) - densities for moved in logs + DIFFERENCE * identity])
            gradients /= DIFFERENCE
            gradient = gradients.sum(axis=1) - (logs - centre) / PRIOR_WIDTH**2
            information = gradients @ gradients.T + identity / PRIOR_WIDTH**2
            before = log_posterior(logs, densities)
            for damping in 4.0 ** np.arange(8) - 1:  # as Levenberg and Marquardt do
                change = np.linalg.solve(information + damping * identity, gradient)
                if np.abs(change).max() > PRIOR_WIDTH:
                    continue
                new_densities = log_densities(logs + change)
                if log_posterior(logs + change, new_densities) > before:
                    logs = logs + change
                    densities = new_densities
                    break
            if log_posterior(logs, densities) < before + LEAST_GAIN:
                break
        return with_logs(logs)

    def sample(self, first: Floats, ranks: Floats, rng: Generator) -> Floats:
        """A draw (n, 2, 2) of one target's boxes in successive steps.

        Args:
            first: (2, 2) the edges of the first.
            ranks: (n,) as for `noise_factors`.
            rng: For all of it.
        """
        count = len(ranks)
        tables = self.tables(1.0, 1)
        draws = make_noise(tables.degrees_of_freedom).sample(4 * count, rng).reshape(count, 2, 2)
        boxes = Boxes(np.tile(first, (count, 1, 1)).astype(np.float64), np.arange(count), self.noise_factors(ranks))
        _draw_boxes(tables, boxes, draws)
        return boxes.edges


@kernel
def new_edge_states(count: int) -> EdgeStates:
    """A kernel that makes room for some states.

    Args:
        count: How many.
    """
    return EdgeStates(
        np.zeros((count, 2, STATE_SIZE)), np.zeros((count, 2, STATE_SIZE, STATE_SIZE)), np.zeros((count, 2))
    )


@lean
def start_edges(tables: EdgeTables, boxes: Boxes, box: int, states: EdgeStates, row: int) -> None:
    """A kernel for the state of a track after its first box.

    Args:
        tables: The model.
        boxes: The detections.
        box: Which of them.
        states: Room for the result.
        row: Its place there.
    """
    for axis in range(2):
        states.log_volatilities[row, axis] = 0.0
        for i in range(STATE_SIZE):
            states.means[row, axis, i] = boxes.edges[box, axis, i] if i < 2 else 0.0
    for axis in range(2):
        scale = squared_scale(tables, states, row, axis)
        for i in range(STATE_SIZE):
            for j in range(STATE_SIZE):
                states.covariances[row, axis, i, j] = scale * tables.first_covariances[axis, i, j]
        for i in range(2):
            for j in range(2):
                states.covariances[row, axis, i, j] = scale * boxes.noise_factors[box] * tables.noises[axis, i, j]


@lean
def follow_edges(
    tables: EdgeTables, boxes: Boxes, box: int, gap: int, states: EdgeStates, source: int, row: int, scratch: Floats
) -> float:
    """A kernel for one step of the filter, which returns the log density of the box.

    Args:
        tables: The model.
        boxes: The detections.
        box: Which of them.
        gap: The ticks from the state to it.
        states: They have that state, and room for the result.
        source: The place of the state.
        row: That of the result, which may be the same.
        scratch: (`STATE_SIZE` + 1, `STATE_SIZE`).
    """
    freedom = tables.degrees_of_freedom
    scales = squared_scale(tables, states, source, 0), squared_scale(tables, states, source, 1)
    variances = 1.0
    penalties = 1.0
    for axis in range(2):
        scale = scales[axis] * math.exp(states.log_volatilities[source, axis] * tables.mean_fading[gap])
        _predict(tables, gap, axis, scale, states, source, row, scratch)
        surprise = 0.0
        for edge in range(2):
            innovation = _innovation(tables, boxes, box, axis, edge, scale, states, row)
            squared = innovation.value**2 / innovation.variance
            variances *= innovation.variance
            penalties *= 1 + squared / freedom
            surprise += squared * (freedom + 1) / (freedom + squared)
            _absorb(tables, gap, axis, edge, innovation, states, row, scratch)
        faded = states.log_volatilities[source, axis] * tables.fading[gap]
        states.log_volatilities[row, axis] = faded + tables.volatility_gain * (surprise / 2 - 1)
    return 4 * tables.log_peak_density - (math.log(variances) + (freedom + 1) * math.log(penalties)) / 2


@lean_inline
def squared_scale(tables: EdgeTables, states: EdgeStates, row: int, axis: int) -> float:
    """A kernel for one of the `EdgeModel.squared_scales` of a state.

    Args:
        tables: The model.
        states: Some.
        row: Which of them.
        axis: 0 or 1.
    """
    width = states.means[row, 0, 1] - states.means[row, 0, 0]
    height = states.means[row, 1, 1] - states.means[row, 1, 0]
    weights = tables.scale_weights
    return float(weights[axis, 0] + weights[axis, 1] * width**2 + weights[axis, 2] * height**2)


@lean_inline
def _predict(
    tables: EdgeTables, gap: int, axis: int, scale: float, states: EdgeStates, source: int, row: int, scratch: Floats
) -> None:
    """The Kalman prediction of one axis, with its process noise times `scale`."""
    transition = tables.transitions[gap, axis]
    for i in range(STATE_SIZE):
        total = 0.0
        for k in range(STATE_SIZE):
            total += transition[i, k] * states.means[source, axis, k]
        scratch[STATE_SIZE, i] = total
        for j in range(STATE_SIZE):
            total = 0.0
            for k in range(STATE_SIZE):
                total += transition[i, k] * states.covariances[source, axis, j, k]
            scratch[i, j] = total
    for i in range(STATE_SIZE):
        states.means[row, axis, i] = scratch[STATE_SIZE, i]
        for j in range(i + 1):
            total = scale * tables.process_noises[gap, axis, i, j]
            for k in range(STATE_SIZE):
                total += scratch[i, k] * transition[j, k]
            states.covariances[row, axis, i, j] = total
            states.covariances[row, axis, j, i] = total


@lean_inline
def _overlap(tables: EdgeTables, axis: int, edge: int) -> float:
    """The second edge is read less this multiple of the first, which leaves their noises independent."""
    return float(edge * tables.noises[axis, 0, 1] / tables.noises[axis, 0, 0])


@lean_inline
def _innovation(
    tables: EdgeTables, boxes: Boxes, box: int, axis: int, edge: int, scale: float, states: EdgeStates, row: int
) -> _Innovation:
    overlap = _overlap(tables, axis, edge)
    innovation = boxes.edges[box, axis, edge] - states.means[row, axis, edge]
    innovation -= overlap * (boxes.edges[box, axis, 0] - states.means[row, axis, 0])
    noise = (tables.noises[axis, edge, edge] - overlap * tables.noises[axis, 0, 1]) * boxes.noise_factors[box]
    variance = _read_variance(states.covariances[row, axis], edge, overlap) + scale * noise
    return _Innovation(innovation, variance, noise)


@lean_inline
def _read_variance(covariance: Floats, edge: int, overlap: float) -> float:
    return float(covariance[edge, edge] - 2 * overlap * covariance[edge, 0] + overlap**2 * covariance[0, 0])


@lean_inline
def _absorb(
    tables: EdgeTables,
    gap: int,
    axis: int,
    edge: int,
    innovation: _Innovation,
    states: EdgeStates,
    row: int,
    scratch: Floats,
) -> None:
    """The Kalman update by one edge.

    A large innovation widens its variance, as in reweighted least squares. The excess is shared in proportion
    among the motion, a lasting jump of this one edge, and the reading. So
    the state follows the jump of a sure box, and hardly that of a doubtful one.
    """
    overlap = _overlap(tables, axis, edge)
    covariance = states.covariances[row, axis]
    cross = scratch[0]
    value, variance, noise = innovation
    excess = (value**2 - variance) / (tables.degrees_of_freedom + 1)
    if excess > 0:
        process_noise = tables.process_noises[gap, axis]
        of_motion = _read_variance(process_noise, edge, overlap)
        of_jump = tables.jump_odds * tables.noises[axis, edge, edge]
        growth = excess / (of_motion + of_jump + noise)
        for i in range(STATE_SIZE):
            cross[i] = process_noise[edge, i] - overlap * process_noise[0, i]
        for i in range(STATE_SIZE):
            for j in range(STATE_SIZE):
                covariance[i, j] += growth / of_motion * cross[i] * cross[j]
        covariance[edge, edge] += growth * of_jump
        variance += excess

    for i in range(STATE_SIZE):
        cross[i] = covariance[edge, i] - overlap * covariance[0, i]
    for i in range(STATE_SIZE):
        gain = cross[i] / variance
        states.means[row, axis, i] += gain * value
        for j in range(STATE_SIZE):
            covariance[i, j] -= gain * cross[j]


@kernel
def _log_densities(tables: EdgeTables, boxes: Boxes, is_first: Bools) -> Floats:
    states = new_edge_states(1)
    scratch = np.empty((STATE_SIZE + 1, STATE_SIZE))
    densities = np.zeros(len(is_first))
    row = len(states.means) - 1  # a literal 0 would compile the filter once more
    for box in range(len(is_first)):
        if is_first[box]:
            start_edges(tables, boxes, box, states, row)
        else:
            gap = boxes.ticks[box] - boxes.ticks[box - 1]
            densities[box] = follow_edges(tables, boxes, box, gap, states, row, row, scratch)
    return densities


@kernel
def _draw_boxes(tables: EdgeTables, boxes: Boxes, draws: Floats) -> None:
    """Fills in the boxes after the first, so that their standardized innovations are the `draws` (n, 2, 2)."""
    states = new_edge_states(2)
    scratch = np.empty((STATE_SIZE + 1, STATE_SIZE))
    now, trial, gap = np.array([0, 1, 1])
    start_edges(tables, boxes, now, states, now)
    for box in range(1, len(draws)):
        for axis in range(2):
            scale = squared_scale(tables, states, now, axis) * math.exp(states.log_volatilities[now, axis])
            _predict(tables, gap, axis, scale, states, now, trial, scratch)
            for edge in range(2):
                value, variance, noise = _innovation(tables, boxes, box, axis, edge, scale, states, trial)
                drawn = draws[box, axis, edge] * math.sqrt(variance)
                boxes.edges[box, axis, edge] += drawn - value
                _absorb(tables, gap, axis, edge, _Innovation(drawn, variance, noise), states, trial, scratch)
        follow_edges(tables, boxes, box, gap, states, now, now, scratch)


def _repeated(transition: Floats, process_noise: Floats, longest: int) -> tuple[Floats, Floats]:
    """The transitions and process noises of 0 to `longest` ticks, from those (2, d, d) of one, by doubling."""
    transitions = np.stack([np.tile(np.eye(STATE_SIZE), (2, 1, 1)), transition])
    noises = np.stack([np.zeros_like(process_noise), process_noise])
    while len(transitions) <= longest:
        further = transitions[1 : longest + 2 - len(transitions)]
        further_noises = further @ noises[-1] @ further.mT + noises[1 : len(further) + 1]
        transitions = np.concatenate([transitions, further @ transitions[-1]])
        noises = np.concatenate([noises, further_noises])
    return transitions, noises
