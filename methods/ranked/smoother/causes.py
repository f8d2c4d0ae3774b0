"""A gross mistake in the listed values, from the arrivals about the fixes alone.

There the receiver's place is known, so this needs no track, and works when the sampler has found none. Each usual
mistake has one unknown. Any arrival, taken as any beacon's, gives a value of it, and the other arrivals then vote.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.problems import ranked

from . import tuned


class Mistake(NamedTuple):
    kind: str  # "speed", "delay" or "depth"
    value: float  # the signal speed, what all arrivals are late by, or the height between beacons and receiver
    votes: float  # its log likelihood over that of clutter


def find_mistakes(data: ranked.Observations, max_offset: float, max_speed_error: float) -> list[Mistake]:
    """Those that the arrivals clearly prefer, likeliest first; none if the best is within the sampler's limits."""
    model = data.model
    waits = np.abs(data.times[:, None] - data.fix_times)
    near = np.argsort(np.where(data.counts > 0, waits.min(axis=1), np.inf), kind="stable")[: tuned.VOTING_CYCLES]
    row, slot = np.nonzero(data.rows[near] >= 0)
    cycle = near[row]
    if not len(cycle):
        return []
    level = data.space.distance(data.fixes[waits[cycle].argmin(axis=1), None], data.beacons)  # (arrivals, s)
    ranges = np.hypot(level, data.rises[cycle])
    sent = np.where(data.active[cycle], data.transmit + data.offset, np.nan)
    travel = data.arrivals[cycle, slot, None] - sent
    cutoffs = data.cutoffs[cycle]
    way = model.target_speed * waits[cycle].min(axis=1)[:, None]

    def votes(expected: Floats, speed: float = model.signal_speed) -> float:
        """Each arrival is as likely to be flat clutter as that of a beacon whose signal could be stored."""
        error = np.sqrt(model.sigma**2 + (way**2 + (tuned.ROUGH_RANGE * ranges) ** 2) / speed**2)
        density = np.nan_to_num(np.exp(-(((travel - expected) / error) ** 2) / 2)) / (np.sqrt(2 * np.pi) * error)
        storable = np.maximum(np.sum(expected + sent < cutoffs[:, None] + 2 * error, axis=1), 1)
        return float(np.log1p(density.sum(axis=1) / storable * (cutoffs - model.window[0])).sum())

    def candidates(values: Floats) -> list[float]:
        found: list[float] = values[np.isfinite(values)][: tuned.VOTED_VALUES].tolist()
        return found

    speed = model.signal_speed
    with np.errstate(invalid="ignore", divide="ignore"):
        speeds = candidates(np.where(travel * ranges > 0, ranges / travel, np.nan))
        depths = candidates(np.where(travel > 0, np.sqrt((travel * speed) ** 2 - level**2), np.nan))
    depths = [own for own in depths if own < tuned.DEEPEST_SEA or not data.space.geographic]
    tried = [
        [Mistake("speed", own, votes(ranges / own, own)) for own in speeds],
        [Mistake("delay", own, votes(ranges / speed + own)) for own in candidates(travel - ranges / speed)],
        [Mistake("depth", own, votes(np.hypot(level, own) / speed)) for own in depths],
    ]
    best = sorted((max(own, key=_votes) for own in tried if own), key=_votes, reverse=True)
    listed = votes(ranges / speed)
    if not best or best[0].votes < max(listed + tuned.CLEAR_VOTE, tuned.VOTE_RATIO * listed):
        return []
    value = best[0].value
    corrected = {"speed": abs(value / speed - 1) < max_speed_error, "delay": abs(value) < max_offset}
    return [] if corrected.get(best[0].kind) else [own for own in best if own.votes > best[0].votes - tuned.TIED_VOTE]


def _votes(mistake: Mistake) -> float:
    return mistake.votes
