"""The cost of a solution, and the descent to its nearest minimum.

The cost is the negative log posterior of the states and the calibration's parameters, under a fixed model of the noise
and the motion. The descent is Gauss-Newton with iteratively reweighted least squares: each iteration weighs the errors
by their distribution, solves the linearized `system`, and searches along the step.

If links may be blocked, the descent is an EM algorithm. It finds the probability that each range's path is clear,
counts the range for that much, descends, and repeats. A blocked path may read long by any amount, so it has no pull.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.arrays import Bools, Floats
from workbench.models.errors import Blockages, BlockedPath, Scale, make_noise
from workbench.toolkit.least_squares import NormalEquations, line_search

from . import tuned
from .calibration import LOG_SCALE, Calibration
from .geometry import Geometry
from .links import Links
from .motion import initial_motions
from .odometry_terms import OdometryTerms
from .options import Options
from .system import LinearSystem, Prior

# The descent stops at the limit, or at a gain in cost that is below the two tolerances together. The limit can be low,
# since the search descends again after every change.
MAX_ITERATIONS = 10
TOLERANCE = 1e-3
TOLERANCE_PER_ROW = 2e-5
# The same for the rounds of a descent with blocked paths, and the mean change of `p_clear` in one.
MAX_REWEIGHINGS = 4
REWEIGHING_TOLERANCE = 0.003

HEADING_RIDGE = 1e-6  # a precision that only keeps the headings of robots without odometry from being singular
MIN_SIZE_FOR_THREADS = 5000  # ranges plus unknowns; with fewer, threads would mostly wait for the interpreter


class Evaluation(NamedTuple):
    """What some states and parameters make of the m ranges. All but the first three are (m,)."""

    states: Floats
    parameters: Floats
    vectors: Floats  # (m, dimensions) between the ends of each range
    scaled_distances: Floats  # their lengths, times the ranges' scale
    expected: Floats  # the ranges that they predict
    errors: Floats  # standardized
    derivatives: Floats  # of the standardized predictions, by the log of `expected`
    densities: Floats  # of the errors
    weights: Floats  # in reweighted least squares, times `Fit.range_counts`


class Fit:
    """A solution, together with the model that it is fitted under. After changing the model, call `refresh`.

    Attributes:
        states: (steps * robots, state_size) laid out as `geometry` says. They begin at 0.
        parameters: The values of the parameters of `calibration`.
        scale: That of the ranges' errors, which standardizes them.
        noise: The distribution of the standardized errors.
        is_learnt: Whether those two have been fitted, or are still as stated.
        blocked_path: How links are blocked, or None if the model has no blockages. Its duration is in steps, and
            a path's length is in typical ranges.
        p_clear: (m,) the probability that each range's path is clear, as `reweigh` last found it.
        link_scales: (m,) the factor on each range's sigma, for links that differ from the rest.
        correlation: That of a link's successive errors.
        link_counts: (m,) what each range counts for, given that correlation.
        motions: The horizontal motion, and the vertical if there are heights.
        scale_penalty: A cost for each unit of the log scale. A larger scale shrinks the tracks, which the motion's
            prior would reward. Integrating the states out takes that reward back, by their degrees of freedom.
    """

    def __init__(self, geometry: Geometry, options: Options, blocked_path: BlockedPath | None = None) -> None:
        network = geometry.network
        self.network = network
        self.geometry = geometry
        self.options = options
        self.links = Links(network)
        self.calibration = Calibration(network, options.scale_error)
        self.odometry = OdometryTerms(geometry)

        self.states = np.zeros((geometry.state_count, geometry.state_size))
        self.parameters = np.zeros(len(self.calibration.prior_sigmas))

        typical_range = float(np.median(network.ranges)) if len(network.ranges) else 0.0
        self.scale = Scale(network.sigma, max(typical_range, network.sigma))
        self.noise = make_noise(options.degrees_of_freedom, 0.0, tuned.INITIAL_OUTLIER_SHARE, self.scale.outlier_span)
        self.is_learnt = False
        self.blocked_path = blocked_path
        self.p_clear = np.ones(len(network.ranges))
        self.link_scales = np.ones(len(network.ranges))
        self.correlation = tuned.INITIAL_CORRELATION
        self.scale_penalty = 0.0
        # Learning corrects a motion that is too fast. With one that is too slow, it would take the lag for noise.
        step_length = max(network.step_length, self.links.estimate_step_length())
        self.motions = initial_motions(geometry, step_length)
        self.refresh()

    @property
    def positions(self) -> Floats:
        """(steps, robots, dimensions) the positions in the states."""
        return self.positions_in(self.states)

    @property
    def range_counts(self) -> Floats:
        """(m,) what each range counts for, as part of a correlated run, and for the chance that its path is clear."""
        return self.link_counts * self.p_clear

    @property
    def log_jacobians(self) -> Floats:
        """(m,) what turns the log density of a standardized error into that of its range, which models can compare."""
        return np.asarray(self.scale.log_jacobians(self.network.ranges) - np.log(self.link_scales))

    @property
    def threads(self) -> int | None:
        """The argument of that name for `side_by_side`."""
        return None if len(self.network.ranges) + self.states.size > MIN_SIZE_FOR_THREADS else 1

    @property
    def cost_margin(self) -> float:
        """A difference in cost that is too small to choose between two solutions, given errors that ranges share."""
        return tuned.RIVAL_COST + tuned.RIVAL_COST_PER_RANGE * float(self.link_counts.sum())

    def positions_in(self, states: Floats) -> Floats:
        """(steps, robots, dimensions) the positions in any states, or in a difference of states."""
        by_step = states.reshape(self.network.steps, -1, self.geometry.state_size)
        return by_step[..., : self.network.dimensions]

    def with_states(self, states: Floats) -> "Fit":
        """Another solution under the same model. It may descend at the same time as this one, but not learn."""
        fit = copy.copy(self)
        fit.states = states
        return fit

    def refresh(self) -> None:
        """Derive the ranges' counts and the states' prior from the model."""
        network = self.network
        geometry = self.geometry
        self.link_counts = self.links.weights(self.correlation)

        mean = np.zeros(geometry.state_size)
        for motion in self.motions:
            mean[motion.axes] = motion.centre
        precisions = np.full(geometry.state_size, HEADING_RIDGE)
        precisions[: network.dimensions] = geometry.vague_precision
        diagonal = np.tile(precisions, geometry.state_count)
        terms = [motion.rows for motion in self.motions if motion.applies.any()]
        self.prior = Prior(mean, diagonal, terms, [term.T for term in terms])

        # Levenberg's damping. A step at right angles to a range seems free, but lengthens it by step^2 / (2 range).
        squared_safe_step = tuned.DAMPING * self.scale.typical * self.scale.sigma
        damping = 1 / (squared_safe_step * math.sqrt(network.steps))
        self._damped_prior = self.prior._replace(diagonal=diagonal + damping)

    def evaluate(self, states: Floats | None = None, parameters: Floats | None = None) -> Evaluation:
        """The errors of the ranges at some states and parameters; by default, at the fit's own."""
        states = self.states if states is None else states
        parameters = self.parameters if parameters is None else parameters

        vectors, distances = self.geometry.vectors(states)
        scaled_distances = math.exp(parameters[LOG_SCALE]) * distances
        expected = np.maximum(scaled_distances + self.calibration.range_offsets(parameters), 1e-100)

        errors, derivatives = self.scale.standardize(self.network.ranges, expected)
        errors /= self.link_scales
        derivatives /= self.link_scales
        densities, weights, _ = self.noise.terms(errors)
        weights *= self.range_counts
        return Evaluation(
            states, parameters, vectors, scaled_distances, expected, errors, derivatives, densities, weights
        )

    def blockages(self, evaluation: Evaluation) -> Blockages:
        """What an evaluation's errors say of blocked paths, which the model must have."""
        assert self.blocked_path is not None
        sigmas = self.scale.sigma * self.link_scales
        lengths = evaluation.scaled_distances / self.scale.typical
        residuals = sigmas * evaluation.errors
        return self.blocked_path.infer(self.links.series, residuals, sigmas, self.noise, lengths, self.link_counts)

    def reweigh(self) -> None:
        """Find `p_clear` at the present solution."""
        if self.blocked_path is not None:
            self.p_clear = np.maximum(1 - self.blockages(self.evaluate()).p_blocked, 0)

    def log_likelihood(self, evaluation: Evaluation) -> float:
        """The log density of the standardized errors, each raised to its count."""
        if self.blocked_path is None:
            return float(self.link_counts @ np.log(evaluation.densities))
        log_sigmas = np.log(self.scale.sigma * self.link_scales)
        return self.blockages(evaluation).log_density + float(self.link_counts @ log_sigmas)

    def cost(self, evaluation: Evaluation) -> float:
        """The negative log posterior of the evaluation's states and parameters, up to a constant."""
        return self._cost_without_ranges(evaluation) - self.log_likelihood(evaluation)

    def descend(self, tolerance: float = TOLERANCE) -> float:
        """Move the states and the parameters to the nearest minimum of the cost, and return that cost."""
        if self.blocked_path is None:
            return self._descend_at_fixed_counts(tolerance)

        self.reweigh()
        for _ in range(MAX_REWEIGHINGS):
            self._descend_at_fixed_counts(tolerance)
            before = self.p_clear
            self.reweigh()
            if np.abs(self.p_clear - before).mean() < REWEIGHING_TOLERANCE:
                break
        return self.cost(self.evaluate())

    def _cost_without_ranges(self, evaluation: Evaluation) -> float:
        parameters = evaluation.parameters
        cost = self.prior.cost(evaluation.states)
        if self.odometry.count:
            cost += self.odometry.cost(evaluation.states, parameters[self.calibration.odometry])
        cost += self.calibration.cost(parameters)
        return cost + self.scale_penalty * float(parameters[LOG_SCALE])

    def _cost_at_fixed_counts(self, evaluation: Evaluation) -> float:
        return self._cost_without_ranges(evaluation) - float(self.range_counts @ np.log(evaluation.densities))

    def _descend_at_fixed_counts(self, tolerance: float) -> float:
        current = self.evaluate()
        cost = self._cost_at_fixed_counts(current)
        tolerance += TOLERANCE_PER_ROW * (len(self.network.ranges) + self.odometry.count)

        for _ in range(MAX_ITERATIONS):
            improvement = self._gauss_newton_step(current, cost)
            if improvement is None:
                break
            previous_cost = cost
            current, cost = improvement
            if previous_cost - cost < tolerance:
                break

        self.states = current.states
        self.parameters = current.parameters
        return cost

    def linearize(self, at: Evaluation, varied: Bools, *, damped: bool = False) -> LinearSystem:
        """The problem about an evaluation, in the states and the `varied` parameters. The ranges' rows come first."""
        root_weights = np.sqrt(at.weights)
        residuals = root_weights * at.errors

        # The chain rule: from the expected range to the scaled distance, and from there to the vector.
        by_expected = root_weights * at.derivatives / at.expected
        squared_scale = math.exp(2 * at.parameters[LOG_SCALE])
        jacobian, transposed = self.geometry.jacobian(at.vectors, by_expected * squared_scale / at.scaled_distances)
        parameter_jacobian = by_expected[:, None] * self.calibration.jacobian(at.scaled_distances, varied)

        if self.odometry.count:
            entries = self.calibration.odometry
            odometry = self.odometry.linearize(at.states, at.parameters[entries])
            by_all_parameters = np.zeros((self.odometry.count, len(varied)))
            by_all_parameters[:, entries] = odometry.parameter_jacobian

            residuals = np.append(residuals, odometry.residuals)
            jacobian = sparse.vstack([jacobian, odometry.jacobian], format="csr")
            transposed = jacobian.T
            parameter_jacobian = np.vstack([parameter_jacobian, by_all_parameters[:, varied]])

        prior = self._damped_prior if damped else self.prior
        return LinearSystem(residuals, jacobian, transposed, parameter_jacobian, prior)

    def eliminate_states(self, system: LinearSystem, states: Floats, varied: Bools) -> tuple[Floats, NormalEquations]:
        """`LinearSystem.eliminate_states` for a system about these states, with their prior and the scale's penalty."""
        state_step, equations = system.eliminate_states(system.residuals, self.prior.gradient(states))
        penalties = np.zeros(len(varied))
        penalties[LOG_SCALE] = self.scale_penalty
        return state_step, equations._replace(gradient=equations.gradient - penalties[varied])

    def step(self, system: LinearSystem, at: Evaluation, varied: Bools) -> tuple[Floats, Floats]:
        """The Gauss-Newton step of the states and of the parameters, from a system about an evaluation."""
        state_step, equations = self.eliminate_states(system, at.states, varied)

        # The parameters' prior is about 0, and so pulls the step back by their present values.
        precisions = self.calibration.prior_sigmas[varied] ** -2
        gradient = equations.gradient - precisions * at.parameters[varied]
        with_prior = NormalEquations(equations.information, gradient).with_prior(np.diag(precisions))
        parameter_step = np.zeros(len(varied))
        parameter_step[varied] = with_prior.solve()

        state_step = state_step - system.sensitivity @ parameter_step[varied]
        return state_step.reshape(at.states.shape), parameter_step

    def _gauss_newton_step(self, current: Evaluation, cost: float) -> tuple[Evaluation, float] | None:
        """A better evaluation and its cost, or None if the step leads to none."""
        fitted = self.calibration.fitted
        system = self.linearize(current, fitted, damped=True)
        state_step, parameter_step = self.step(system, current, fitted)

        def move(length: float) -> Evaluation:
            return self.evaluate(current.states + length * state_step, current.parameters + length * parameter_step)

        lengths = tuned.STEP_LENGTHS if self.network.moves is None else tuned.STEP_LENGTHS_WITH_ODOMETRY
        return line_search(move, self._cost_at_fixed_counts, cost, lengths)
