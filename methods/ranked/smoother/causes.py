"""The search for a gross mistake in the listed values, from the arrivals about the fixes alone.

There the receiver's position is known, so this needs no track, and works when the sampler has found none. Each usual
mistake has one unknown: the signal speed, a delay of all arrivals, or the beacons' depth. Any arrival, taken as any
beacon's, gives a candidate value of it, and all the arrivals then score that value. That is the idea of Fischler and
Bolles, "Random sample consensus" (1981).

The errors here are mostly the receiver's unknown move since the fix and the roughness of the other values. So they are
taken as Gaussian, whatever the distribution of the noise.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems import ranked

from . import tuned

MAX_CANDIDATES = 300  # of each kind of mistake
DEEPEST_SEA = 11e3  # metres

DESCRIPTIONS = {
    "speed": "a wrong signal_speed or unit; set signal_speed = {:.5g}",
    "delay": "a wrong clock; add {:+.4g} to each beacon's offset",
    "depth": "a missing or wrong z; the beacons are about {:.4g} below or above the receiver",
}


class Mistake(NamedTuple):
    """A candidate explanation of the arrivals."""

    kind: Literal["speed", "delay", "depth"]
    value: float  # the signal speed, what all arrivals are late by, or the height between beacons and receiver
    score: float  # its log likelihood ratio against clutter

    def describe(self) -> str:
        """It in words, for a warning."""
        return DESCRIPTIONS[self.kind].format(self.value)

    def corrected(self, data: ranked.Observations) -> ranked.Observations:
        """The recording without it."""
        if self.kind == "speed":
            return replace(data, model=replace(data.model, signal_speed=self.value))
        if self.kind == "delay":
            return replace(data, offset=data.offset + self.value)
        return replace(data, heights=np.full(len(data.names), -self.value), receiver_heights=np.zeros(len(data.times)))


def find_mistakes(data: ranked.Observations, max_offset: float, max_speed_error: float) -> list[Mistake]:
    """The mistakes that the arrivals clearly prefer to the listed values, likeliest first.

    There are none if the best is within the two limits, since the sampler has then allowed for it.
    """
    waits = np.abs(data.times[:, None] - data.fix_times).min(axis=1)
    waits[data.counts == 0] = np.inf
    nearest_cycles = np.argsort(waits, kind="stable")[: tuned.CYCLES_NEAR_FIXES]
    row, slot = np.nonzero(data.rows[nearest_cycles] >= 0)
    if not len(row):
        return []
    arrivals = _ArrivalsNearFixes(data, nearest_cycles[row], slot)

    mistakes = []
    for candidates in (arrivals.wrong_speeds(), arrivals.wrong_delays(), arrivals.wrong_depths()):
        if candidates:
            mistakes.append(max(candidates, key=_score))
    if not mistakes:
        return []
    mistakes.sort(key=_score, reverse=True)
    best = mistakes[0]

    speed = data.model.signal_speed
    listed_score = arrivals.score(arrivals.ranges / speed, speed)
    if best.score < listed_score + tuned.DECISIVE_LOG_RATIO:
        return []
    if best.kind == "speed" and abs(best.value / speed - 1) < max_speed_error:
        return []
    if best.kind == "delay" and abs(best.value) < max_offset:
        return []
    return [mistake for mistake in mistakes if mistake.score > best.score - tuned.NOTABLE_LOG_RATIO]


class _ArrivalsNearFixes:
    """The m arrivals at the given cycles and slots, with the receiver at the nearest fix. Most arrays are (m, s)."""

    def __init__(self, data: ranked.Observations, cycle: Ints, slot: Ints) -> None:
        self.model = data.model
        self.geographic = data.space.geographic
        waits = np.abs(data.times[cycle, None] - data.fix_times)
        positions = data.fixes[waits.argmin(axis=1)]
        self.moves = data.model.target_speed * waits.min(axis=1)[:, None]  # (m, 1) how far it may be from that fix

        self.horizontal = data.space.distance(positions[:, None], data.beacons)
        self.ranges = np.hypot(self.horizontal, data.rises[cycle])
        self.sent = np.where(data.active[cycle], data.transmit + data.offset, np.nan)
        self.travel_times = data.arrivals[cycle, slot, None] - self.sent
        self.cutoffs = data.cutoffs[cycle]  # (m,)

    def score(self, expected_travel_times: Floats, speed: float) -> float:
        """The log likelihood ratio of some travel times against clutter.

        An arrival is taken to be as likely uniform clutter as the signal of one of the beacons that could be stored.
        """
        range_variances = self.moves**2 + (tuned.ROUGH_RANGE_SHARE * self.ranges) ** 2
        deviations = np.sqrt(self.model.sigma**2 + range_variances / speed**2)
        z = (self.travel_times - expected_travel_times) / deviations
        densities = np.nan_to_num(np.exp(-(z**2) / 2)) / (np.sqrt(2 * np.pi) * deviations)

        latest = self.cutoffs[:, None] + tuned.PLAUSIBLE_SIGMAS * deviations
        storable_beacons = np.sum(expected_travel_times + self.sent < latest, axis=1)
        signal_density = densities.sum(axis=1) / np.maximum(storable_beacons, 1)
        listening_times = self.cutoffs - self.model.window[0]
        return float(np.log1p(signal_density * listening_times).sum())

    def wrong_speeds(self) -> list[Mistake]:
        """The signal speeds at which some arrival is some beacon's."""
        possible = self.travel_times * self.ranges > 0
        speeds = _candidates(self.ranges[possible] / self.travel_times[possible])
        return [Mistake("speed", speed, self.score(self.ranges / speed, speed)) for speed in speeds]

    def wrong_delays(self) -> list[Mistake]:
        """The delays of all arrivals at which some arrival is some beacon's."""
        speed = self.model.signal_speed
        listed = self.ranges / speed
        delays = _candidates(self.travel_times - listed)
        return [Mistake("delay", delay, self.score(listed + delay, speed)) for delay in delays]

    def wrong_depths(self) -> list[Mistake]:
        """The heights between the beacons and the receiver at which some arrival is some beacon's."""
        speed = self.model.signal_speed
        squared_depths = (self.travel_times * speed) ** 2 - self.horizontal**2
        possible = (self.travel_times > 0) & (squared_depths >= 0)
        depths = _candidates(np.sqrt(squared_depths[possible]))
        if self.geographic:
            depths = [depth for depth in depths if depth < DEEPEST_SEA]

        mistakes = []
        for depth in depths:
            travel_times = np.hypot(self.horizontal, depth) / speed
            mistakes.append(Mistake("depth", depth, self.score(travel_times, speed)))
        return mistakes


def _candidates(values: Floats) -> list[float]:
    """The first finite values, which come from the cycles nearest to a fix."""
    candidates: list[float] = values[np.isfinite(values)][:MAX_CANDIDATES].tolist()
    return candidates


def _score(mistake: Mistake) -> float:
    return mistake.score
