"""The cost of a solution, and the descent to its nearest minimum.

The cost is the negative log posterior of the states and the calibration's parameters, under a fixed model of the noise
and the motion. The descent is Gauss-Newton with iteratively reweighted least squares: each iteration weighs the errors
as `noise` says, solves the linearized `system`, and searches along the step.
"""

import copy
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.arrays import Bools, Floats
from workbench.toolkit.least_squares import NormalEquations, line_search

from . import tuned
from .calibration import LOG_SCALE, Calibration
from .geometry import Geometry
from .links import Links
from .motion import initial_motions
from .noise import Noise
from .odometry_terms import OdometryTerms
from .options import Options
from .system import LinearSystem, Prior

# The descent stops at the limit, or at a gain in cost that is below the two tolerances together. The limit can be low,
# since the search descends again after every change.
MAX_ITERATIONS = 10
TOLERANCE = 1e-3
TOLERANCE_PER_ROW = 2e-5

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
        noise: The distribution of the ranges' errors.
        link_scales: (m,) the factor on each range's sigma, for links that differ from the rest.
        correlation: That of a link's successive errors.
        range_counts: (m,) what each range counts for, given that correlation.
        motions: The horizontal motion, and the vertical if there are heights.
        scale_penalty: A cost for each unit of the log scale. A larger scale shrinks the tracks, which the motion's
            prior would reward. Integrating the states out takes that reward back, by their degrees of freedom.
    """

    def __init__(self, geometry: Geometry, options: Options) -> None:
        network = geometry.network
        self.network = network
        self.geometry = geometry
        self.options = options
        self.links = Links(network)
        self.calibration = Calibration(network, options.scale_error)
        self.odometry = OdometryTerms(geometry)

        self.states = np.zeros((geometry.state_count, geometry.state_size))
        self.parameters = np.zeros(len(self.calibration.prior_sigmas))

        self.noise = Noise.stated(network.sigma, network.ranges, options.degrees_of_freedom)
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
    def threads(self) -> int | None:
        """The argument of that name for `side_by_side`."""
        return None if len(self.network.ranges) + self.states.size > MIN_SIZE_FOR_THREADS else 1

    @property
    def cost_margin(self) -> float:
        """A difference in cost that is too small to choose between two solutions, given errors that ranges share."""
        return tuned.RIVAL_COST + tuned.RIVAL_COST_PER_RANGE * float(self.range_counts.sum())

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
        self.range_counts = self.links.weights(self.correlation)

        mean = np.zeros(geometry.state_size)
        for motion in self.motions:
            mean[motion.axes] = motion.centre
        precisions = np.full(geometry.state_size, HEADING_RIDGE)
        precisions[: network.dimensions] = geometry.vague_precision
        diagonal = np.tile(precisions, geometry.state_count)
        terms = [motion.rows for motion in self.motions if motion.applies.any()]
        self.prior = Prior(mean, diagonal, terms, [term.T for term in terms])

        # Levenberg's damping. A step at right angles to a range seems free, but lengthens it by step^2 / (2 range).
        squared_safe_step = tuned.DAMPING * self.noise.typical_range * self.noise.sigma
        damping = 1 / (squared_safe_step * math.sqrt(network.steps))
        self._damped_prior = self.prior._replace(diagonal=diagonal + damping)

    def evaluate(self, states: Floats | None = None, parameters: Floats | None = None) -> Evaluation:
        """The errors of the ranges at some states and parameters; by default, at the fit's own."""
        states = self.states if states is None else states
        parameters = self.parameters if parameters is None else parameters

        vectors, distances = self.geometry.vectors(states)
        scaled_distances = math.exp(parameters[LOG_SCALE]) * distances
        expected = np.maximum(scaled_distances + self.calibration.range_offsets(parameters), 1e-100)

        errors, derivatives = self.noise.standardize(self.network.ranges, expected)
        errors /= self.link_scales
        derivatives /= self.link_scales
        densities, weights = self.noise.densities_and_weights(errors)
        weights *= self.range_counts
        return Evaluation(
            states, parameters, vectors, scaled_distances, expected, errors, derivatives, densities, weights
        )

    def cost(self, evaluation: Evaluation) -> float:
        """The negative log posterior of the evaluation's states and parameters, up to a constant."""
        parameters = evaluation.parameters
        cost = -float(self.range_counts @ np.log(evaluation.densities))
        cost += self.prior.cost(evaluation.states)
        if self.odometry.count:
            cost += self.odometry.cost(evaluation.states, parameters[self.calibration.odometry])
        cost += self.calibration.cost(parameters)
        return cost + self.scale_penalty * float(parameters[LOG_SCALE])

    def descend(self, tolerance: float = TOLERANCE) -> float:
        """Move the states and the parameters to the nearest minimum of the cost, and return that cost."""
        current = self.evaluate()
        cost = self.cost(current)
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

    def _gauss_newton_step(self, current: Evaluation, cost: float) -> tuple[Evaluation, float] | None:
        """A better evaluation and its cost, or None if the step leads to none."""
        fitted = self.calibration.fitted
        system = self.linearize(current, fitted, damped=True)
        state_step, equations = self.eliminate_states(system, current.states, fitted)

        # The parameters' prior is about 0, and so pulls the step back by their present values.
        precisions = self.calibration.prior_sigmas[fitted] ** -2
        gradient = equations.gradient - precisions * current.parameters[fitted]
        with_prior = NormalEquations(equations.information, gradient).with_prior(np.diag(precisions))
        parameter_step = np.zeros(len(fitted))
        parameter_step[fitted] = with_prior.solve()

        state_step = state_step - system.sensitivity @ parameter_step[fitted]
        state_step = state_step.reshape(current.states.shape)

        def move(length: float) -> Evaluation:
            return self.evaluate(current.states + length * state_step, current.parameters + length * parameter_step)

        lengths = tuned.STEP_LENGTHS if self.network.moves is None else tuned.STEP_LENGTHS_WITH_ODOMETRY
        return line_search(move, self.cost, cost, lengths)
