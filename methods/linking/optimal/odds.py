"""The odds of each link, against one track ending and another starting: the equations of the package's docstring."""

import math
from typing import Any, NamedTuple

import numpy as np

from workbench.compiled import lean, lean_inline, side_by_side, stretches
from workbench.toolkit.association import FramePairs

from . import tuned
from .model import Links, Model, Parameters
from .noise import JUMP_SHAPE, change_density, step_density

SOURCES_PER_THREAD = 20_000  # detections whose links are worth a thread: some milliseconds

Endpoint = Any  # a record of `model.ENDPOINT`


class Precisions(NamedTuple):
    """How narrow the noise is over a time `elapsed`: 1 / scale^2 of the step, and 1 / scale of the others."""

    elapsed: float
    step: float
    height: float
    radius: float
    amplitude: float


def link_odds(pairs: FramePairs, model: Model) -> Links:
    """The pairs whose odds are over 1, in their order. No other can be in the best assignment."""

    def links_from(sources: slice) -> Links:
        capacity = pairs.starts[sources.stop] - pairs.starts[sources.start]
        links = Links(
            source=np.empty(capacity, np.int32),
            target=np.empty(capacity, np.int32),
            pair=np.empty(capacity, np.int64),
            log_odds=np.empty(capacity),
            p_jump=np.empty(capacity),
        )
        count = _fill_links(pairs, model, sources.start, sources.stop, links)
        return links.take(slice(count))

    parts = side_by_side(links_from, stretches(len(model.as_source), SOURCES_PER_THREAD))
    return Links._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


@lean
def _fill_links(pairs: FramePairs, model: Model, first: int, stop: int, links: Links) -> int:
    """Write the links from the detections `first` to `stop`, and return their number."""
    parameters = model.parameters
    precisions = _precisions(parameters, 1.0)
    count = 0
    for i in range(first, stop):
        source = model.as_source[i]
        for pair in range(pairs.starts[i], pairs.starts[i + 1]):
            j = pairs.target[pair]
            target = model.as_target[j]
            span = int(target.frame - source.frame)
            if span > len(parameters.p_span):  # the pairs are in order of frame
                break
            elapsed = target.time - source.time
            if elapsed != precisions.elapsed:  # it is mostly that of the pair before, and powers are slow
                precisions = _precisions(parameters, elapsed)

            east = pairs.shift[pair, 0]
            north = pairs.shift[pair, 1]
            prior_odds = _prior_odds(parameters, source, target, span, east**2 + north**2)
            ordinary, jump = _likelihoods(parameters, precisions, source, target, east, north)
            odds = prior_odds * (ordinary + jump)
            if parameters.height_scale:
                rise = pairs.heights[j] - pairs.heights[i]
                expected_rise = elapsed * (source.up + target.up) / 2
                odds *= change_density(rise - expected_rise, precisions.height)

            if odds > 1:
                links.source[count] = i
                links.target[count] = j
                links.pair[count] = pair
                links.log_odds[count] = math.log(odds)
                links.p_jump[count] = jump / (ordinary + jump)
                count += 1
    return count


@lean_inline
def _precisions(parameters: Parameters, elapsed: float) -> Precisions:
    log_time = math.log(elapsed + tuned.TIME_OFFSET)
    step_growth = math.exp(parameters.exponent * log_time)
    change_growth = math.exp(tuned.CHANGE_EXPONENT * max(log_time, 0.0))  # sizes are no steadier within one step
    height_scale = parameters.height_scale * step_growth
    return Precisions(
        elapsed,
        1 / (parameters.step_scale * step_growth) ** 2,
        1 / height_scale if height_scale else 0.0,
        1 / (parameters.radius_scale * change_growth),
        1 / (parameters.amplitude_scale * change_growth),
    )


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
def _likelihoods(
    parameters: Parameters, precisions: Precisions, source: Endpoint, target: Endpoint, east: float, north: float
) -> tuple[float, float]:
    """The two terms of the mixture density of a horizontal step and its changes: as an ordinary link, and as a jump."""
    elapsed = precisions.elapsed
    east_error = (east - elapsed * (source.east + target.east) / 2) / source.stretch
    north_error = north - elapsed * (source.north + target.north) / 2
    squared_error = east_error**2 + north_error**2
    precision = precisions.step / (source.mobility * target.mobility)
    radius_change = target.log_radius - source.log_radius
    amplitude_change = target.log_amplitude - source.log_amplitude

    ordinary = (1 - parameters.p_jump) * step_density(squared_error, precision, parameters.step_shape)
    ordinary *= change_density(radius_change, precisions.radius)
    ordinary *= change_density(amplitude_change, precisions.amplitude)

    # A jump adds a further step, and the scales add in squares. A wider contour also gives a larger amplitude, so
    # that is expected to change by the same factor as the radius.
    jump_precision = 1 / (parameters.jump_scale**2 + 1 / precision)
    if not math.isnan(radius_change):
        amplitude_change -= radius_change
    jump = parameters.p_jump * step_density(squared_error, jump_precision, JUMP_SHAPE)
    jump *= change_density(radius_change, 1 / tuned.LOG_TWO)
    jump *= change_density(amplitude_change, 1 / tuned.LOG_TWO)
    return ordinary, jump
