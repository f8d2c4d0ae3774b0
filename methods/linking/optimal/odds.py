"""The odds of each link, against one track ending and another starting: the equations of the package's docstring."""

import math
from typing import Any

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline, side_by_side, stretches
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE, FramePairs

from . import tuned
from .filtering import Innovation, innovation, new_gaussians, predict, start, update
from .model import TINY, Gaussians, Links, Model, Parameters
from .noise import JUMP_SHAPE, change_density, step_density

SOURCES_PER_THREAD = 20_000  # detections whose links are worth a thread: some milliseconds
PREDICTED, AHEAD, SCRATCH, SHIFT = range(4)  # the Gaussians that a kernel works on

Endpoint = Any  # a record of `model.ENDPOINT`


def link_odds(pairs: FramePairs, model: Model) -> Links:
    """The pairs whose odds are over 1, in their order. No other can be in the best assignment."""
    count = len(model.as_source)
    as_new_track = np.zeros(count)  # `_density_ahead` of a track that is born at each detection; 0 until it is needed

    def links_from(sources: slice) -> Links:
        capacity = pairs.starts[sources.stop] - pairs.starts[sources.start]
        links = Links(
            source=np.empty(capacity, np.int32),
            target=np.empty(capacity, np.int32),
            pair=np.empty(capacity, np.int64),
            log_odds=np.empty(capacity),
            p_jump=np.empty(capacity),
        )
        work = new_gaussians(4, model.dynamics)
        written = _fill_links(pairs, model, sources.start, sources.stop, as_new_track, work, links)
        return links.take(slice(written))

    parts = side_by_side(links_from, stretches(count, SOURCES_PER_THREAD))
    return Links._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


@lean
def _fill_links(
    pairs: FramePairs, model: Model, first: int, stop: int, as_new_track: Floats, work: Gaussians, links: Links
) -> int:
    """Write the links from the detections `first` to `stop`, and return their number."""
    parameters = model.parameters
    dynamics = model.dynamics
    mean = work.means[PREDICTED]
    covariance = work.covariances[PREDICTED]
    shift = work.means[SHIFT, : dynamics.origin.shape[1]]
    count = 0
    for i in range(first, stop):
        source = model.as_source[i]
        predicted_span = 0
        change_growth = 1.0
        for pair in range(pairs.starts[i], pairs.starts[i + 1]):
            j = pairs.target[pair]
            target = model.as_target[j]
            span = int(target.frame - source.frame)
            if span > len(parameters.p_span):  # the pairs are in order of frame
                break
            if span != predicted_span:
                kalman.copy_gaussian(mean, covariance, model.states.means[i], model.states.covariances[i])
                predict(dynamics, i, span, mean, covariance, work.means[SCRATCH], work.covariances[SCRATCH])
                predicted_span = span
                change_growth = _change_growth(target.time - source.time)

            east = pairs.shift[pair, 0]
            north = pairs.shift[pair, 1]
            shift[0] = east / source.stretch
            shift[1] = north
            if len(shift) == 3:
                shift[2] = pairs.heights[j] - pairs.heights[i]
            error = innovation(dynamics, i, shift, mean, covariance)
            ordinary, jump = _step_densities(parameters, error, source.mobility * target.mobility, span)
            ordinary_changes, jump_changes = _change_densities(parameters, source, target, change_growth)
            prior_odds = _prior_odds(parameters, source, target, span, east**2 + north**2)
            ordinary *= prior_odds * ordinary_changes
            jump *= prior_odds * jump_changes

            if ordinary > tuned.MIN_ODDS_TO_LOOK_AHEAD and _needs_look_ahead(model, i, j):
                ordinary *= _evidence_ahead(model, i, j, shift, as_new_track, work)
            if ordinary + jump > 1:
                links.source[count] = i
                links.target[count] = j
                links.pair[count] = pair
                links.log_odds[count] = math.log(ordinary + jump)
                links.p_jump[count] = jump / (ordinary + jump)
                count += 1
    return count


@lean_inline
def _needs_look_ahead(model: Model, i: int, j: int) -> bool:
    """Most likely pairs only skip detections of one track. They lose to its links anyway, and are spared the work."""
    if model.next_step[j] == NONE:
        return False
    return bool(model.track[i] != model.track[j] or model.next_step[j] == model.next_step[i] + 1)


@lean_inline
def _evidence_ahead(model: Model, i: int, j: int, shift: Floats, as_new_track: Floats, work: Gaussians) -> float:
    """How much likelier the track after j is as the continuation of that before i, than as a new one."""
    mean = work.means[AHEAD]
    covariance = work.covariances[AHEAD]
    if as_new_track[j] == 0:
        start(model.dynamics, j, mean, covariance)
        as_new_track[j] = _density_ahead(model, j, work)

    kalman.copy_gaussian(mean, covariance, work.means[PREDICTED], work.covariances[PREDICTED])
    update(model.dynamics, i, j, shift, mean, covariance, work.means[SCRATCH])
    return float(_density_ahead(model, j, work) / as_new_track[j])


@lean_inline
def _density_ahead(model: Model, j: int, work: Gaussians) -> float:
    """That of the next few steps of the track after j, given the state there, which is used up."""
    steps = model.steps
    mean = work.means[AHEAD]
    covariance = work.covariances[AHEAD]
    density = 1.0
    for remaining in range(tuned.STEPS_AHEAD - 1, -1, -1):
        step = model.next_step[j]
        k = steps.target[step]
        predict(model.dynamics, j, steps.span[step], mean, covariance, work.means[SCRATCH], work.covariances[SCRATCH])
        error = innovation(model.dynamics, j, steps.shift[step], mean, covariance)
        mobility = model.as_source[j].mobility * model.as_target[k].mobility
        ordinary, jump = _step_densities(model.parameters, error, mobility, steps.span[step])
        density *= ordinary + jump
        if not remaining or model.next_step[k] == NONE:
            break
        update(model.dynamics, j, k, steps.shift[step], mean, covariance, work.means[SCRATCH])
        j = k
    return density + TINY


@lean_inline
def _change_growth(elapsed: float) -> float:
    """The factor on the scales of the sizes' changes. Sizes are no steadier within one step."""
    return 1.0 if elapsed <= 1 else math.exp(tuned.CHANGE_EXPONENT * math.log(elapsed))


@lean_inline
def _prior_odds(
    parameters: Parameters, source: Endpoint, target: Endpoint, span: int, squared_distance: float
) -> float:
    """The odds of a link over `span` frames, but for the likelihood of its step and its changes."""
    odds: float = parameters.p_span[span - 1] * source.odds * target.odds

    # A feature is unlikely to have been missed in a frame in which another covers its place.
    if span > source.frames_to_overlap:
        odds *= parameters.overlap_factor
    if span > target.frames_to_overlap:
        odds *= parameters.overlap_factor

    # A feature is also unlikely to be born on top of one that has just ended, which favours the link. The square
    # root, half the evidence of a covered gap, is a choice and is not derived.
    if squared_distance < max(source.squared_radius, target.squared_radius):
        odds /= math.sqrt(parameters.overlap_factor)
    return odds


@lean_inline
def _step_densities(parameters: Parameters, error: Innovation, mobility: float, span: int) -> tuple[float, float]:
    """The two terms of the mixture density of a step: as an ordinary one, and as a jump, which adds a further step."""
    variance = error.variance * mobility
    p_jump = parameters.p_jump * span / (1 + parameters.p_jump * (span - 1))  # each frame is a chance to jump
    ordinary = (1 - p_jump) * step_density(error.squared_length, 1 / variance, parameters.step_shape)
    jump = p_jump * step_density(error.squared_length, 1 / (variance + parameters.jump_scale**2), JUMP_SHAPE)
    if parameters.height_scale:
        in_height = change_density(error.rise, 1 / math.sqrt(error.rise_variance))
        return ordinary * in_height, jump * in_height
    return ordinary, jump


@lean_inline
def _change_densities(parameters: Parameters, source: Endpoint, target: Endpoint, growth: float) -> tuple[float, float]:
    """The density of the changes in size: along an ordinary link, and along a jump."""
    radius_change = target.log_radius - source.log_radius
    amplitude_change = target.log_amplitude - source.log_amplitude
    ordinary = change_density(radius_change, 1 / (parameters.radius_scale * growth))
    ordinary *= change_density(amplitude_change, 1 / (parameters.amplitude_scale * growth))

    # A wider contour also gives a larger amplitude, so that is expected to change by the same factor as the radius.
    if not math.isnan(radius_change):
        amplitude_change -= radius_change
    jump = change_density(radius_change, 1 / tuned.LOG_TWO) * change_density(amplitude_change, 1 / tuned.LOG_TWO)
    return ordinary, jump
