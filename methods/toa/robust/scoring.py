"""The choice of one event's arrivals, and its score: the log odds that it exists, against their all being clutter.

Each channel adds the log of the better of two explanations: that its likeliest arrival is the event's, or that it
missed the event. The event's state is integrated out by Laplace's approximation, and its hearing range is maximized
over.
"""

import math

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.models.errors import noise_terms
from workbench.toolkit.association import NONE
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import fitting, tuned
from .events import TRIPLE, Events
from .location_prior import height_sigma, horizontal_density
from .travel import predict_arrival
from .workspace import RANGE_COUNT, Record, Records, Workspace, copy_state, look_up, store


@lean
def fit_and_score(work: Workspace, owners: Ints) -> float:
    """Move the current event to its best fit, by Gauss-Newton steps that each pick its arrivals anew.

    Args:
        work: The event's state is the start. Its score, range and covariance are set, and each channel's pick.
        owners: (n,) of each arrival. The event may take those whose owner is its `owner`.

    Returns:
        Its score, which is minus infinity if it has too few arrivals.
    """
    model = work.model
    event = work.event
    channels = work.channels
    spread = height_sigma(model, model.spread)
    for _ in range(fitting.MOST_STEPS):
        for channel in channels:
            _pick_arrival(model, event, channel, work.times, work.clutter, owners)
        score = _score_picks(model, event, channels)
        if score == -np.inf:
            break

        # Laplace's approximation: the prior's density, times the volume (2 pi)^2 sqrt(det) of the posterior.
        # The normalization of the height's Gaussian prior cancels one root of 2 pi.
        intensity = model.event_rate * horizontal_density(model, event)
        step = fitting.gauss_newton_step(model, event, channels, spread)
        score += math.log(intensity * ROOT_TWO_PI**3 * step.volume / spread)
        score -= (step.height / spread) ** 2 / 2
        if not step.gain > fitting.TOLERANCE:  # or is NaN
            break
    event.score = -np.inf if math.isnan(score) else score
    return float(event.score)


@lean
def fit_and_score_all(work: Workspace, owners: Ints, events: Events, allowed_owners: Ints) -> None:
    """Fit and score each event in place, with the arrivals whose `owners` (n,) are its `allowed_owners` (e,)."""
    for e in range(len(allowed_owners)):
        copy_state(events.states[e], work.event.state)
        work.event.owner = allowed_owners[e]
        fit_and_score(work, owners)
        store(work.event, work.channels, events, e)
    work.event.owner = NONE


@lean_inline
def _pick_arrival(model: Record, event: Record, channel: Record, times: Floats, clutter: Floats, owners: Ints) -> None:
    """Give the channel the arrival within the gate that is likeliest to be the event's, if there is one."""
    predicted = predict_arrival(model, event, channel)
    sigma = channel.sigma
    channel.pick = NONE
    channel.likelihood_ratio = 0.0

    arrival = look_up(times, channel, predicted - tuned.EARLIEST * sigma)
    while arrival < channel.end and times[arrival] < predicted + tuned.LATEST * sigma:
        if owners[arrival] == event.owner:
            z = (times[arrival] - predicted) / sigma
            density, weight, working = noise_terms(model.noise, z)
            likelihood_ratio = density / (sigma * clutter[channel.phase, arrival])
            if likelihood_ratio > channel.likelihood_ratio:
                channel.pick = arrival
                channel.likelihood_ratio = likelihood_ratio
                channel.weight = weight / sigma**2
                channel.residual = working * sigma
        arrival += 1


@lean
def _score_picks(model: Record, event: Record, channels: Records) -> float:
    """Choose the event's hearing range, and keep the picks that beat a miss. Returns their part of its score."""
    _resolve_phases(model, channels)
    score = _choose_hearing_range(model, event, channels)

    arrival_count = 0
    sensor_count = 0
    for sensor in range(model.sensor_count):
        count_before = arrival_count
        c = sensor
        while c < len(channels):  # over the sensor's phases
            if _keep_if_better_than_miss(event, channels[c]):
                arrival_count += 1
            c += model.sensor_count
        if arrival_count > count_before:
            sensor_count += 1

    if arrival_count < model.min_arrivals or sensor_count < TRIPLE:
        return -np.inf
    return score


@lean_inline
def _resolve_phases(model: Record, channels: Records) -> None:
    """Where two phases have picked the same arrival, take it from the one that it fits worse."""
    for c in range(model.sensor_count, len(channels)):
        slower = channels[c]
        earlier_channel = slower.sensor
        while earlier_channel < c:
            faster = channels[earlier_channel]
            if faster.pick == slower.pick:
                if faster.likelihood_ratio < slower.likelihood_ratio:
                    faster.likelihood_ratio = 0.0
                else:
                    slower.likelihood_ratio = 0.0
            earlier_channel += model.sensor_count


@lean_inline
def _choose_hearing_range(model: Record, event: Record, channels: Records) -> float:
    """Set the event's `range` to the best. Returns the channels' log likelihood ratio there, plus its log prior."""
    # Start as if every channel were out of range, and note what each longer range adds to the one before it.
    total = 0.0
    gains = event.range_gains
    for k in range(RANGE_COUNT):
        gains[k] = 0.0
    for channel in channels:
        log_hit = math.log(channel.p_detect * channel.likelihood_ratio) if channel.likelihood_ratio > 0 else -np.inf
        within = max(log_hit, channel.log_miss_within)
        beyond = max(log_hit + math.log(tuned.HEARD_BEYOND_RANGE), channel.log_miss_beyond)
        shortest_reaching = 0
        for k in range(RANGE_COUNT):
            if channel.distance > model.ranges[k]:
                shortest_reaching += 1
        total += beyond
        gains[shortest_reaching] += within - beyond

    best = -np.inf
    event.range = np.inf
    for k in range(RANGE_COUNT):
        total += gains[k]
        if total + model.range_log_priors[k] > best:
            best = total + model.range_log_priors[k]
            event.range = model.ranges[k]
    return best


@lean_inline
def _keep_if_better_than_miss(event: Record, channel: Record) -> bool:
    """Drop the channel's pick if a miss is likelier. Returns whether it still has one."""
    p_heard = channel.p_detect * (1.0 if channel.distance <= event.range else tuned.HEARD_BEYOND_RANGE)
    if p_heard * channel.likelihood_ratio <= 1 - p_heard:
        channel.pick = NONE
        channel.weight = 0.0
    return bool(channel.pick != NONE)
