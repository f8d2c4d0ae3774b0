"""The choice of one event's arrivals, and its score."""

import math

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import NONE
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import noise, tuned
from .events import Events, X, Y
from .fitting import step
from .travel import linearize
from .workspace import RINGS, Record, Records, Workspace, load, look_up, store

_LOG_BEYOND = math.log(tuned.HEARD_BEYOND)


@lean
def fit(work: Workspace, owner: Ints) -> float:
    """Move the event in hand to its best fit, by Gauss-Newton steps that each pick its arrivals anew.

    Args:
        work: The event's state is the start. Its score, range and covariance are set, and each channel's pick.
        owner: (n,) of each arrival.

    Returns:
        Its score.
    """
    model, event, channels, times, clutter = work
    core = tuned.CORE * model.radius**2
    spread = max(model.spread, 1e-6 * model.sigma)
    for _ in range(tuned.FIT_STEPS):
        for channel in channels:
            _pick(model, event, channel, times, clutter, owner)
        score = _score_picks(model, event, channels)
        if score == -np.inf:
            break
        density = 1 / (math.pi * core * (1 + (event.state[X] ** 2 + event.state[Y] ** 2) / core) ** 2)
        gain, height, volume = step(model, event, channels, spread)
        score += math.log(model.rate * density * ROOT_TWO_PI**3 * volume / spread)  # Laplace's approximation
        score -= (height / spread) ** 2 / 2
        if not gain > tuned.FIT_TOLERANCE:
            break
    event.score = score if score == score else -np.inf
    return float(event.score)


@lean
def fit_each(work: Workspace, owner: Ints, events: Events, open_to: Ints) -> None:
    """`fit` each of the events in place, to the arrivals whose `owner` (n,) is its entry of `open_to` (e,)."""
    for e in range(len(open_to)):
        load(work.event, events.states, e)
        work.event.owner = open_to[e]
        fit(work, owner)
        store(work.event, work.channels, events, e)
    work.event.owner = NONE


@lean_inline
def _pick(model: Record, event: Record, channel: Record, times: Floats, clutter: Floats, owner: Ints) -> None:
    """Give the channel its likeliest arrival for the event where it stands."""
    predicted = linearize(model, event, channel)
    sigma = channel.sigma
    channel.pick = NONE
    channel.odds = 0.0
    i = look_up(times, channel, predicted - tuned.EARLIEST * sigma)
    while i < channel.end and times[i] < predicted + tuned.LATEST * sigma:
        if owner[i] == event.owner:
            density, weight, pull = noise.weigh((times[i] - predicted) / sigma, model.late)
            odds = density / (sigma * clutter[channel.phase, i])
            if odds > channel.odds:
                channel.pick = i
                channel.odds = odds
                channel.weight = weight / sigma**2
                channel.error = pull / weight * sigma
        i += 1


@lean
def _score_picks(model: Record, event: Record, channels: Records) -> float:
    """Choose the event's hearing range, and keep the picks that beat a miss. Returns their part of its score."""
    for c in range(model.sensors, len(channels)):  # an arrival is of one phase: the one that it fits better
        other = channels[c].sensor
        while other < c:
            if channels[other].pick == channels[c].pick:
                channels[other if channels[other].odds < channels[c].odds else c].odds = 0.0
            other += model.sensors
    total, gains = 0.0, event.gains  # as if all were out of range, and what each longer range adds to the last
    for k in range(RINGS):
        gains[k] = 0.0
    for channel in channels:
        hit = math.log(channel.p_detect * channel.odds) if channel.odds > 0 else -np.inf
        ring = 0
        for k in range(RINGS):
            ring += channel.distance > model.ranges[k]
        beyond = max(hit + _LOG_BEYOND, channel.missed[1])
        total = total + beyond
        gains[ring] = gains[ring] + max(hit, channel.missed[0]) - beyond
    score = -np.inf
    event.range = np.inf
    for k in range(RINGS):
        total += gains[k]
        if total + model.range_priors[k] > score:
            score = total + model.range_priors[k]
            event.range = model.ranges[k]
    heard = places = 0
    for sensor in range(model.sensors):
        before = heard
        c = sensor
        while c < len(channels):
            channel = channels[c]
            c = c + model.sensors
            p = channel.p_detect * (1.0 if channel.distance <= event.range else tuned.HEARD_BEYOND)
            if p * channel.odds <= 1 - p:
                channel.pick = NONE
                channel.weight = 0.0
            heard += channel.pick != NONE
        places += heard > before
    return score if heard >= model.fewest and places >= tuned.SEED else -np.inf
