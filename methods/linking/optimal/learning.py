"""The M-step: the model that explains the links of the last pass, and a first guess for when there are none yet."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems import linking
from workbench.toolkit import pseudo_counts
from workbench.toolkit.association import FramePairs

from . import births, gaps, motion, noise, tuned
from .flow import Votes
from .model import ENDPOINT, TINY, Links, Model, Options, Parameters

SAMPLE_SIZE = 20_000  # links that fix a scale to within 1%


class StepNoise(NamedTuple):
    """A fit of the steps' noise, with its log likelihood. The other fields are as in `Parameters`."""

    scale: float
    shape: int
    exponent: float
    log_likelihood: float


class Learner:
    """What stays the same from pass to pass, and the fits.

    The models that it returns share their arrays of endpoints, to save memory. So each one overwrites the one before.

    Args:
        data: The detections.
        pairs: Those within the gate.
        options: The method's.
        votes: Those of the pairs, for a flow to start from.
    """

    def __init__(
        self, data: linking.Observations, pairs: FramePairs, options: Options, votes: Votes | None = None
    ) -> None:
        self.pairs = pairs
        self.options = options
        self.gate = data.max_speed * data.step
        self.has_heights = np.ptp(pairs.heights) > 0

        overlaps = gaps.find_overlaps(pairs, np.nan_to_num(data.radius))
        self.overlap_factor = overlaps.factor
        self.as_source = _endpoints(data, pairs)
        self.as_target = self.as_source.view(float).copy().view(ENDPOINT)  # which is faster than field by field
        self.as_source["frames_to_overlap"] = overlaps.frames_ahead
        self.as_target["frames_to_overlap"] = overlaps.frames_behind

        points = data.space.cartesian(data.positions)
        points = points - points.min(axis=0)
        cell_side = options.cell_size * self.gate
        self.grid = motion.Grid(
            cell=motion.number_cells(points, cell_side),
            region=motion.number_cells(points, tuned.REGION_CELLS * cell_side),
        )
        self.area_density = births.area_density(self.grid.cell, cell_side, data.kind, pairs.frame)

        self.flow = np.zeros(len(data.times), complex)
        if votes is not None and len(votes.source):
            fine_cell = motion.number_cells(points, tuned.FINE_VOTE_CELL * self.gate)
            self.flow = votes.flow(self.grid.cell, fine_cell)

    def first_guess(self) -> Model:
        """A model that has little to choose between links but distance."""
        step_scale = tuned.VOTED_STEP_SCALE if self.flow.any() else tuned.PRIOR_STEP
        parameters = Parameters(
            p_span=gaps.first_span_probabilities(self.options.max_gap),
            overlap_factor=1.0,
            step_scale=step_scale * self.gate,
            step_shape=noise.STEP_SHAPES[0],
            exponent=tuned.RANDOM_WALK_EXPONENT,
            height_scale=tuned.PRIOR_STEP * self.gate if self.has_heights else 0.0,
            radius_scale=tuned.PRIOR_CHANGE,
            amplitude_scale=tuned.FIRST_AMPLITUDE_SCALE,
            p_jump=tuned.FIRST_P_JUMP,
            jump_scale=self.options.jump_scale * self.gate,
        )
        model = self._model(parameters)
        self.as_source["odds"] = tuned.FIRST_ODDS
        self.as_target["odds"] = tuned.FIRST_ODDS / model.feature_density
        _set_velocities(self.as_source, self.flow)
        _set_velocities(self.as_target, self.flow)
        return model

    def fit(self, links: Links, branches: Ints | None = None, *, gaps_tried: bool) -> Model:
        """The model that explains some links best.

        Args:
            links: A matching.
            branches: (2, k) the further links of splits and merges.
            gaps_tried: Whether the model that they came from allowed gaps.
        """
        steps = self._steps(links)
        sample = slice(None, None, 1 + len(steps.source) // SAMPLE_SIZE)
        source = steps.source[sample]
        target = steps.target[sample]

        step_noise = self._fit_horizontal_motion(steps, sample)
        height_scale = self._fit_vertical_motion(steps, step_noise.exponent) if self.has_heights else 0.0
        spans = self.pairs.frame[target] - self.pairs.frame[source]
        parameters = Parameters(
            p_span=gaps.fit_span_probabilities(spans, self.options, gaps_tried=gaps_tried),
            overlap_factor=self.overlap_factor,
            step_scale=step_noise.scale,
            step_shape=step_noise.shape,
            exponent=step_noise.exponent,
            height_scale=height_scale,
            radius_scale=_fit_size_scale(self.as_source["log_radius"], source, target),
            amplitude_scale=_fit_size_scale(self.as_source["log_amplitude"], source, target),
            p_jump=_fit_p_jump(links),
            jump_scale=self.options.jump_scale * self.gate,
        )
        model = self._model(parameters)
        self._fit_births_and_deaths(steps, branches, model.feature_density)
        return model

    def _model(self, parameters: Parameters) -> Model:
        density = births.feature_density(self.area_density, self.as_source, self.pairs.heights, parameters)
        return Model(self.as_source, self.as_target, parameters, density)

    def _steps(self, links: Links) -> motion.Steps:
        source = links.source.astype(np.int64)
        target = links.target.astype(np.int64)
        time = self.as_source["time"]
        shift = self.pairs.shift[links.pair].astype(np.float64) @ np.array([1, 1j])
        return motion.Steps(source, target, time[target] - time[source], shift)

    def _fit_horizontal_motion(self, steps: motion.Steps, sample: slice) -> StepNoise:
        """Set the endpoints' velocities and mobilities, and fit the noise to what those leave unexplained."""
        velocities = motion.fit_velocities(steps, self.grid, self.flow, self.gate, sample)
        _set_velocities(self.as_source, velocities.as_source)
        _set_velocities(self.as_target, velocities.as_target)

        mobility_after, mobility_before = motion.fit_mobilities(
            steps, velocities.beyond_drift, self.grid.cell, self.gate
        )
        self.as_source["mobility"] = mobility_after
        self.as_target["mobility"] = mobility_before

        source = steps.source[sample]
        target = steps.target[sample]
        residuals = velocities.residuals / np.sqrt(mobility_after[source] * mobility_before[target])
        lengths = np.hypot(residuals.real / self.as_source["stretch"][source], residuals.imag)
        return _select_step_noise(lengths, steps.elapsed[sample], self.gate)

    def _fit_vertical_motion(self, steps: motion.Steps, exponent: float) -> float:
        """Set the endpoints' upward velocities, and return the scale of a step in height."""
        rise = self.pairs.heights[steps.target] - self.pairs.heights[steps.source]
        vertical_steps = steps._replace(shift=rise.astype(complex))
        no_flow = np.zeros_like(self.flow)
        velocities = motion.fit_velocities(vertical_steps, self.grid, no_flow, self.gate, sample=slice(None))
        self.as_source["up"] = velocities.as_source.real
        self.as_target["up"] = velocities.as_target.real

        errors = velocities.residuals.real / (steps.elapsed + tuned.TIME_OFFSET) ** exponent
        prior_size = tuned.PRIOR_STEP * self.gate
        scale = noise.fit_change_scale(errors, prior_size=prior_size, pseudo_count=tuned.STEP_PSEUDO_COUNT)
        return max(scale, tuned.MIN_STEP_SCALE * self.gate)

    def _fit_births_and_deaths(self, steps: motion.Steps, branches: Ints | None, feature_density: Floats) -> None:
        """Set the endpoints' odds."""
        frame = self.pairs.frame
        has_future = np.zeros(len(frame), bool)
        has_past = np.zeros(len(frame), bool)
        has_future[steps.source] = True
        has_past[steps.target] = True
        if branches is not None:
            has_future[branches[0]] = True
            has_past[branches[1]] = True

        # A stretched step has a density that is lower by the stretch, which is cheapest to apply here.
        odds_of_future = births.continuation_odds(has_future, has_past, frame < frame.max())
        self.as_source["odds"] = odds_of_future / self.as_source["stretch"]

        # Births have the density feature_density * P(no past), and 1 / P(no past) = odds of a past / P(a past). That is
        # an approximation here, since the odds are given whether it has a future, and P(a past) is over all.
        odds_of_past = births.continuation_odds(has_past, has_future, frame > 0)
        p_past = pseudo_counts.mean(len(steps.source), len(frame), prior=1, pseudo_count=2)
        self.as_target["odds"] = odds_of_past / (feature_density * p_past)


def expected_rivals(model: Model) -> float:
    """How many other detections are, on average, as near to where a link should end as its true end is."""
    parameters = model.parameters
    volume = noise.step_area(parameters.step_scale, parameters.step_shape)
    if parameters.height_scale:
        volume *= noise.change_width(parameters.height_scale)
    if np.isfinite(model.as_source["log_radius"]).any():
        volume *= noise.change_width(parameters.radius_scale)
    if np.isfinite(model.as_source["log_amplitude"]).any():
        volume *= noise.change_width(parameters.amplitude_scale)
    return float(model.feature_density.mean() * volume)


def _endpoints(data: linking.Observations, pairs: FramePairs) -> np.ndarray:
    """The detections (n,) as ENDPOINT, with nothing fitted yet."""
    endpoints = np.zeros(len(data.times), ENDPOINT)
    endpoints["frame"] = pairs.frame
    endpoints["time"] = (data.times - data.times.min()) / data.step
    endpoints["stretch"] = np.sqrt(pairs.stretch)
    endpoints["log_radius"] = _informative_logs(data.radius)
    endpoints["log_amplitude"] = _informative_logs(np.abs(data.amplitude))
    endpoints["mobility"] = 1
    endpoints["squared_radius"] = np.nan_to_num(data.radius) ** 2
    return endpoints


def _informative_logs(values: Floats) -> Floats | float:
    """The logarithms, with NaN for a value that has none. If they are all the same they tell nothing, and are NaN."""
    logs = np.log(np.where(values > 0, values, np.nan))
    given = logs[~np.isnan(logs)]
    if len(given) and given.std() > 1e-9:
        return logs
    return np.nan


def _set_velocities(endpoints: np.ndarray, velocities: np.ndarray) -> None:
    endpoints["east"] = velocities.real
    endpoints["north"] = velocities.imag


def _select_step_noise(lengths: Floats, elapsed: Floats, gate: float) -> StepNoise:
    """Choose the exponent and then the shape by their likelihoods, where the links are enough to tell.

    Args:
        lengths: (k,) of the steps' residuals, with the mobilities and the stretch divided out.
        elapsed: (k,) the time of each.
        gate: Its radius over one step.
    """

    def fit(exponent: float, shape: int) -> StepNoise:
        growth = (elapsed + tuned.TIME_OFFSET) ** exponent
        scale = noise.fit_step_scale(
            lengths / growth, shape, prior_length=tuned.PRIOR_STEP * gate, pseudo_count=tuned.STEP_PSEUDO_COUNT
        )
        scale = max(scale, tuned.MIN_STEP_SCALE * gate)
        densities = noise.step_densities(lengths, scale * growth, shape)
        return StepNoise(scale, shape, exponent, float(np.log(densities + TINY).sum()))

    def likeliest(fits: list[StepNoise]) -> StepNoise:
        return max(fits, key=lambda candidate: candidate.log_likelihood)

    default_shape, *other_shapes = noise.STEP_SHAPES
    default_exponent, *other_exponents = tuned.EXPONENTS
    best = fit(default_exponent, default_shape)
    unusual_times = np.sum(np.abs(elapsed - 1) > tuned.UNUSUAL_TIME)
    if unusual_times > tuned.MIN_UNUSUAL_LINKS:
        best = likeliest([best] + [fit(exponent, default_shape) for exponent in other_exponents])
    if len(lengths) > tuned.MIN_LINKS_FOR_SHAPE:
        best = likeliest([best] + [fit(best.exponent, shape) for shape in other_shapes])
    return best


def _fit_size_scale(log_sizes: Floats, source: Ints, target: Ints) -> float:
    """The scale of the change in `log_sizes` (n,) along some links."""
    changes = log_sizes[target] - log_sizes[source]
    scale = noise.fit_change_scale(changes, prior_size=tuned.PRIOR_CHANGE, pseudo_count=tuned.CHANGE_PSEUDO_COUNT)
    return max(scale, tuned.MIN_CHANGE_SCALE)


def _fit_p_jump(links: Links) -> float:
    """The share of jumps among the links. One whose odds are barely over 1 may be no link, and counts for less."""
    confidence = 1 - np.exp(-links.log_odds)
    jumps = links.p_jump @ confidence
    pseudo_count = tuned.JUMP_PSEUDO_COUNT
    return float(pseudo_counts.mean(jumps, len(links.source), prior=1 / pseudo_count, pseudo_count=pseudo_count))
