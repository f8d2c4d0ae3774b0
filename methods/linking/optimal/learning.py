"""The M-step: the model that explains the links of the last pass, and a first guess for when there are none yet."""

import math

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems import linking
from workbench.toolkit import pseudo_counts
from workbench.toolkit.association import NONE, FramePairs, number_tracks

from . import births, drift, gaps, noise, tuned
from .filtering import RISE_VARIANCE, SQUARED_LENGTH, VARIANCE, filter_tracks
from .flow import Votes
from .model import ENDPOINT, SAMPLE_SIZE, TINY, Dynamics, Gaussians, Links, Model, Options, Parameters, Steps
from .motions import Motions

MOTION_SAMPLE_SIZE = 1000  # links that fix a motion's values to a few percent; a fit filters them many times
PIECE = 25  # links in a row, of which that sample is made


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
        self.step = data.step
        self.has_heights = np.ptp(pairs.heights) > 0
        self.jump_scale = options.jump_scale * self.gate

        # The globe has no coordinates in metres, so a position there is the way from the track's last detection.
        origin = np.zeros(data.positions.shape) if data.space.geographic else data.positions
        if self.has_heights:
            origin = np.column_stack([origin, pairs.heights])
        origin = np.array(origin, np.float64, order="C")
        self.motions = Motions(data, pairs.frame, origin, 1 + options.max_gap, self.jump_scale)
        self.motion = self.motions.fits[0]

        overlaps = gaps.find_overlaps(pairs, np.nan_to_num(data.radius))
        self.overlap_factor = overlaps.factor
        self.as_source = _endpoints(data, pairs)
        self.as_target = self.as_source.view(float).copy().view(ENDPOINT)  # which is faster than field by field
        self.as_source["frames_to_overlap"] = overlaps.frames_ahead
        self.as_target["frames_to_overlap"] = overlaps.frames_behind
        self.sizes = births.standard_sizes(self.as_source)

        points = data.space.cartesian(data.positions)
        points = points - points.min(axis=0)
        cell_side = options.cell_size * self.gate
        self.grid = drift.Grid(
            cell=drift.number_cells(points, cell_side),
            region=drift.number_cells(points, tuned.REGION_CELLS * cell_side),
        )
        self.area_density = births.area_density(self.grid.cell, cell_side, data.kind, pairs.frame)

        self.flow = np.zeros(origin.shape)
        if votes is not None and len(votes.source):
            fine_cell = drift.number_cells(points, tuned.FINE_VOTE_CELL * self.gate)
            flow = votes.flow(self.grid.cell, fine_cell)
            self.flow[:, 0] = flow.real / self.as_source["stretch"]
            self.flow[:, 1] = flow.imag

    def first_guess(self) -> Model:
        """A model that has little to choose between links but distance."""
        step_scale = tuned.VOTED_STEP_SCALE if self.flow.any() else tuned.PRIOR_STEP
        parameters = Parameters(
            p_span=gaps.first_span_probabilities(self.options.max_gap),
            overlap_factor=1.0,
            step_scale=step_scale * self.gate,
            step_shape=noise.STEP_SHAPES[0],
            height_scale=tuned.PRIOR_STEP * self.gate if self.has_heights else 0.0,
            radius_scale=tuned.PRIOR_CHANGE,
            amplitude_scale=tuned.FIRST_AMPLITUDE_SCALE,
            p_jump=tuned.FIRST_P_JUMP,
            jump_scale=self.jump_scale,
        )
        no_detections = np.zeros(0, np.int32)
        steps = self._steps(Links(no_detections, no_detections, np.zeros(0, np.int64), np.zeros(0), np.zeros(0)))
        flow = self.flow / self.step
        dynamics = self.motions.first_dynamics(parameters.step_scale, parameters.height_scale, steps, flow)
        states, _ = filter_tracks(dynamics, steps)
        model = self._model(parameters, dynamics, steps, states)
        self.as_source["odds"] = tuned.FIRST_ODDS
        self.as_target["odds"] = tuned.FIRST_ODDS / model.feature_density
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

        elapsed = self.as_source["time"][steps.target] - self.as_source["time"][steps.source]
        velocities = drift.fit_drift(steps, elapsed, self.grid, self.flow) / self.step
        self.motion = self.motions.best_fit(_pieces(steps), velocities)
        dynamics = self.motions.dynamics(self.motion, steps, velocities)
        states, innovations = filter_tracks(dynamics, steps)
        beyond_drift = steps.shift - velocities[steps.source] * (self.step * elapsed[:, None])
        lengths = np.hypot(beyond_drift[:, 0], beyond_drift[:, 1]) / np.sqrt(elapsed) + tuned.SMALL_LENGTH * self.gate
        step_factor, step_shape = self._fit_mobilities(steps, innovations, lengths, sample)

        def usual_scale(column: int) -> float:
            prior = (tuned.PRIOR_STEP * self.gate) ** 2
            return math.sqrt(pseudo_counts.quantile(innovations[sample, column], 0.5, prior=prior, pseudo_count=1))

        parameters = Parameters(
            p_span=gaps.fit_span_probabilities(steps.span[sample], self.options, gaps_tried=gaps_tried),
            overlap_factor=self.overlap_factor,
            step_scale=step_factor * usual_scale(VARIANCE),
            step_shape=step_shape,
            height_scale=usual_scale(RISE_VARIANCE) if self.has_heights else 0.0,
            radius_scale=_fit_size_scale(self.as_source["log_radius"], source, target),
            amplitude_scale=_fit_size_scale(self.as_source["log_amplitude"], source, target),
            p_jump=_fit_p_jump(links, steps.span.sum()),
            jump_scale=self.jump_scale,
        )
        model = self._model(parameters, dynamics, steps, states)
        self._fit_births_and_deaths(steps, branches, model.feature_density)
        return model

    def _model(self, parameters: Parameters, dynamics: Dynamics, steps: Steps, states: Gaussians) -> Model:
        density = births.feature_density(self.area_density, self.as_source, self.pairs.heights, parameters)
        next_step = np.full(len(density), NONE)
        next_step[steps.source] = np.arange(len(steps.source))
        track = number_tracks(self.as_source["time"], steps.source, steps.target).track
        return Model(self.as_source, self.as_target, parameters, density, dynamics, steps, track, next_step, states)

    def _steps(self, links: Links) -> Steps:
        link_from = np.full(len(self.as_source), NONE)
        link_from[links.source] = np.arange(len(links.source))
        by_track = link_from[number_tracks(self.pairs.frame.astype(np.float64), links.source, links.target).order]
        links = links.take(by_track[by_track != NONE])

        source = links.source.astype(np.int64)
        target = links.target.astype(np.int64)
        shift = self.pairs.shift[links.pair].astype(np.float64)
        shift[:, 0] /= self.as_source["stretch"][source]
        if self.has_heights:
            shift = np.column_stack([shift, self.pairs.heights[target] - self.pairs.heights[source]])
        return Steps(source, target, self.pairs.frame[target] - self.pairs.frame[source], shift, links.p_jump)

    def _fit_mobilities(self, steps: Steps, innovations: Floats, lengths: Floats, sample: slice) -> tuple[float, int]:
        """Set the endpoints' mobilities. Returns the factor that they all have in common, and the noise's shape."""
        errors = np.sqrt(innovations[:, SQUARED_LENGTH] / innovations[:, VARIANCE])
        as_source, as_target = drift.fit_mobilities(steps, errors + tuned.SMALL_ERROR, lengths, self.grid.cell)
        mobilities = np.sqrt(as_source[steps.source[sample]] * as_target[steps.target[sample]])
        factor, shape = _select_step_noise(errors[sample] / mobilities)
        self.as_source["mobility"] = factor * as_source
        self.as_target["mobility"] = factor * as_target
        return factor, shape

    def _fit_births_and_deaths(self, steps: Steps, branches: Ints | None, feature_density: Floats) -> None:
        """Set the endpoints' odds."""
        frame = self.pairs.frame
        has_future = np.zeros(len(frame), bool)
        has_past = np.zeros(len(frame), bool)
        has_future[steps.source] = True
        has_past[steps.target] = True
        if branches is not None:
            has_future[branches[0]] = True
            has_past[branches[1]] = True

        ages, remaining_lives = births.standard_ages(frame, steps)
        before = np.column_stack([self.sizes, ages])
        after = np.column_stack([self.sizes, remaining_lives])

        # A stretched step has a density that is lower by the stretch, which is cheapest to apply here.
        odds_of_future = births.continuation_odds(has_future, has_past, frame < frame.max(), before)
        self.as_source["odds"] = odds_of_future / self.as_source["stretch"]

        # Births have the density feature_density * P(no past), and 1 / P(no past) = odds of a past / P(a past). That is
        # an approximation here, since the odds are given whether it has a future, and P(a past) is over all.
        odds_of_past = births.continuation_odds(has_past, has_future, frame > 0, after)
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


def _pieces(steps: Steps) -> Steps:
    """A sample of the steps, in runs, evenly from all over the record."""
    stride = 1 + len(steps.source) // MOTION_SAMPLE_SIZE
    return steps.take(np.flatnonzero(np.arange(len(steps.source)) // PIECE % stride == 0))


def _select_step_noise(errors: Floats) -> tuple[float, int]:
    """The scale and the shape of the steps' errors (k,), which are in units of the motion's own scale."""
    shapes = noise.STEP_SHAPES if len(errors) > tuned.MIN_LINKS_FOR_SHAPE else noise.STEP_SHAPES[:1]
    fits = []
    for shape in shapes:
        prior_length = noise.median_step(shape)
        scale = noise.fit_step_scale(errors, shape, prior_length=prior_length, pseudo_count=tuned.STEP_PSEUDO_COUNT)
        scale = max(scale, tuned.MIN_MOBILITY)
        log_likelihood = np.log(noise.step_densities(errors, scale, shape) + TINY).sum()
        fits.append((log_likelihood, scale, shape))
    _, scale, shape = max(fits)
    return scale, shape


def _fit_size_scale(log_sizes: Floats, source: Ints, target: Ints) -> float:
    """The scale of the change in `log_sizes` (n,) along some links."""
    changes = log_sizes[target] - log_sizes[source]
    scale = noise.fit_change_scale(changes, prior_size=tuned.PRIOR_CHANGE, pseudo_count=tuned.CHANGE_PSEUDO_COUNT)
    return max(scale, tuned.MIN_CHANGE_SCALE)


def _fit_p_jump(links: Links, frames: int) -> float:
    """The jumps in a frame. One whose odds are barely over 1 may be no link, and counts for less."""
    confidence = 1 - np.exp(-links.log_odds)
    jumps = links.p_jump @ confidence
    pseudo_count = tuned.JUMP_PSEUDO_COUNT
    return float(pseudo_counts.mean(jumps, frames, prior=1 / pseudo_count, pseudo_count=pseudo_count))
