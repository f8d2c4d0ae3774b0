"""Seeds: arrivals at three sensors fix an event in closed form, and Kalman updates test it against the other channels.

The test only saves time. It takes the noise to be Gaussian, and whatever passes is fitted and scored in full.
"""

import math

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.gaussian import ROOT_TWO_PI, invert
from workbench.toolkit.geometry import trilaterate
from workbench.toolkit.kalman import correct, project
from workbench.toolkit.least_squares import add_measurement

from . import tuned
from .events import STATE, TIME, TRIPLE, X, Y, Z
from .fitting import fit_to_observed
from .location_prior import set_prior_information, squared_range, usual_height
from .scene import Heights
from .travel import predict_arrival
from .workspace import Record, Records, look_up

HEIGHT, SPREAD = range(2)  # the columns of `seed_levels`

GAUSSIAN_GATE = 8  # in sigmas of a seed's innovation, which is Gaussian whatever the noise; beyond it no hit counts


def seed_levels(heights: Heights, sigma: float, *, search_aloft: bool) -> Floats:
    """(k, 2) the heights above the usual one at which events are sought, and how far from each they may be.

    Args:
        heights: The prior.
        sigma: Of an arrival. Levels that are nearer than this would all find the same.
        search_aloft: Whether events are sought far from the ground.
    """
    if heights.bounded:
        thickness = (heights.high - heights.low) / tuned.SEED_LAYERS
        levels = np.zeros(1)
        if thickness > sigma:
            levels = thickness * (np.arange(tuned.SEED_LAYERS) - (tuned.SEED_LAYERS - 1) / 2)
        middle_first = levels[np.argsort(np.abs(levels), kind="stable")]
        return np.column_stack([middle_first, np.full(len(levels), thickness / 2)])

    if not search_aloft or heights.spread < sigma:
        return np.array([[0.0, heights.spread]])
    levels = tuned.ALOFT_LEVELS * heights.spread
    return np.column_stack([levels, np.abs(levels) / 2])


@lean
def place_seed(event: Record, channels: Records, triple: tuple[int, int, int], root: int) -> bool:
    """Find one of the two events that fit three arrivals on the flat chart. Returns whether that one exists.

    Args:
        event: Has its height, and gets its place and time.
        channels: With the `observed` times.
        triple: Three channels of one phase, which are not on a line.
        root: 0 or 1.
    """
    sites = event.seed_sites
    times = event.scratch
    for n in range(TRIPLE):
        channel = channels[triple[n]]
        sites[n, 0] = channel.x
        sites[n, 1] = channel.y
        sites[n, 2] = channel.z
        times[n] = channel.observed - channel.delay

    slowness = channels[triple[0]].slowness
    range_differences = ((times[1] - times[0]) / slowness, (times[2] - times[0]) / slowness)
    x, y, distance = trilaterate(sites, (0, 1, 2), range_differences, event.state[Z], root)
    event.state[X] = x
    event.state[Y] = y
    event.state[TIME] = times[0] - distance * slowness
    return not math.isnan(distance)


@lean
def grow_seed(model: Record, event: Record, channels: Records, times: Floats, order: Ints, level: Floats) -> bool:
    """Add further channels' arrivals to a seed. Returns whether it is worth a full fit, and is then the start of one.

    Args:
        model: The scene's.
        event: From `place_seed`.
        channels: The seed's three have their `observed` times.
        times: The scene's.
        order: (c,) the seed's row from `triples`.
        level: (2,) its row from `seed_levels`.
    """
    if squared_range(event) > (tuned.FURTHEST_SEED_RADII * model.radius) ** 2:
        return False
    for n in range(len(order)):
        channels[order[n]].weight = 1 / model.sigma**2 if n < TRIPLE else 0.0
    if model.curved:  # the closed form is the flat chart's, and so only a start
        event.held[Z] = 1.0
        fit_to_observed(model, event, channels, model.radius)
        event.held[Z] = 0.0

    _set_seed_covariance(model, event, channels, order, level[SPREAD])
    if not _add_channels(model, event, channels, times, order):
        return False

    if model.spread == 0:
        event.state[Z] = usual_height(model, channels, event.state[X], event.state[Y])
    if model.curved or level[HEIGHT] != 0 or model.low > -np.inf:  # the linear updates may be many sigmas off
        fit_to_observed(model, event, channels, model.spread)
    return True


@lean_inline
def _set_seed_covariance(model: Record, event: Record, channels: Records, order: Ints, spread: float) -> None:
    """The event gets the covariance that its three arrivals leave. It fits them exactly, so it does not move."""
    set_prior_information(model, event, spread)
    for n in range(TRIPLE):
        channel = channels[order[n]]
        predict_arrival(model, event, channel)
        weight = 1 / _arrival_variance(channel, spread**2)
        add_measurement(event.covariance, event.scratch, channel.jacobian, 0.0, weight, STATE)
    invert(event.covariance, STATE)


@lean_inline
def _add_channels(model: Record, event: Record, channels: Records, times: Floats, order: Ints) -> bool:
    """Update the event by each channel's nearest arrival, if that beats a miss. Returns whether the seed passes.

    This is a sequential probability ratio test, against all the arrivals being unrelated.
    """
    covariance = event.covariance
    cross_covariance = event.scratch
    heard = TRIPLE
    odds = 1.0
    peak_odds = 0.0
    for n in range(TRIPLE, len(order)):
        channel = channels[order[n]]
        if channel.start == channel.end:
            continue
        predicted = predict_arrival(model, event, channel)
        observed = _nearest_time(times, channel, predicted)
        innovation = observed - predicted
        variance = _arrival_variance(channel, covariance[Z, Z])
        variance += project(covariance, channel.jacobian, cross_covariance)

        p_detect = min(channel.p_detect, tuned.SEED_P_DETECT)
        hit_ratio = 0.0
        if innovation**2 < GAUSSIAN_GATE**2 * variance:
            density = math.exp(-(innovation**2) / (2 * variance)) / (ROOT_TWO_PI * math.sqrt(variance))
            hit_ratio = p_detect * density / channel.arrival_rate

        if hit_ratio > 1 - p_detect:
            heard += 1
            odds = min(odds * hit_ratio, 1e100)
            peak_odds = max(peak_odds, odds)
            channel.observed = observed
            channel.weight = 1 / channel.sigma**2
            correct(event.state, covariance, cross_covariance, innovation, variance)
        else:
            odds *= 1 - p_detect
            if odds < tuned.HOPELESS_ODDS:
                break
    return bool(heard >= model.min_arrivals and (odds > 1 or peak_odds > tuned.PROMISING_ODDS))


@lean_inline
def _nearest_time(times: Floats, channel: Record, time: float) -> float:
    """That of the channel's arrival nearest to `time`. The channel must have one."""
    after = look_up(times, channel, time)
    if after == channel.end or (after > channel.start and time - times[after - 1] < times[after] - time):
        return float(times[after - 1])
    return float(times[after])


@lean_inline
def _arrival_variance(channel: Record, height_variance: float) -> float:
    """The variance of an arrival, with the second-order term of a height that is loosely known."""
    second_order = height_variance**2 / (2 * (channel.distance**2 + height_variance))
    return float(tuned.SEED_VARIANCE_FACTOR * channel.sigma**2 + second_order)
