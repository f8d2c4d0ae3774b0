"""A first alignment of clocks that are minutes apart: a line for each, from the arrivals that two sensors share.

Each sensor is matched to a near one that is already aligned. With sync tags the line is good to the clocks' wander,
and without them to a part of the time that crosses the array. `calibration` takes it from there.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats

from ..recording import Recording
from . import tuned
from .lags import pairs, peak


class Alignment(NamedTuple):
    """The keeper's time is a sensor's own, less its offset and less its drift times its own."""

    offsets: Floats  # (s,) at the recording's epoch
    drifts: Floats  # (s,)
    keeper: int
    sigma: float  # the error that is left
    unmatched: Bools  # (s,) those that share too little with any other, and are left as they are
    aliased: Bools  # (s,) those for which another offset fits almost as well

    def apply(self, recording: Recording) -> Recording:
        sensor = recording.data.sensor
        elapsed = recording.elapsed
        return recording.retimed(elapsed - self.offsets[sensor] - self.drifts[sensor] * elapsed)


class _Train(NamedTuple):
    """One sensor's arrivals, less their likely travel times."""

    times: Floats
    tags: Floats  # as times, each far from the next
    fixed: Bools  # of a sync tag, so that the travel time is known


class _Line(NamedTuple):
    offset: float
    drift: float
    scatter: float  # of the sync tags' arrivals about it; NaN without them
    aliased: bool


def align(recording: Recording) -> Alignment:
    """The keeper is the model's `time_keeper` if its clock is found, or else the sensor with the median clock."""
    data = recording.data
    trains = _trains(recording)
    count = len(recording.sites)
    lines = {}
    sizes = np.diff(recording.starts)
    lines[int(np.argmax(sizes))] = _Line(0.0, 0.0, np.nan, False)
    open_pairs = np.where(np.minimum(sizes, sizes[:, None]) >= tuned.FEWEST_VOTES, recording.distances, np.inf)
    tries = np.zeros(count, np.int64)
    while True:
        known = np.isin(np.arange(count), list(lines))
        costs = np.where(known[:, None] & ~known & (tries < tuned.PARTNERS), open_pairs, np.inf)
        a, b = map(int, np.unravel_index(np.argmin(costs), costs.shape))
        if costs[a, b] == np.inf:
            break
        open_pairs[a, b], tries[b] = np.inf, tries[b] + 1
        first = trains[a]._replace(times=(trains[a].times - lines[a].offset) / (1 + lines[a].drift))
        if line := _match(first, trains[b], 2 * (costs[a, b] + tuned.LAG_SLACK * data.model.sigma)):
            lines[b] = line
    keeper = sorted(lines, key=lambda s: lines[s].offset)[len(lines) // 2]
    keeper = next((s for s in lines if data.names[s] == data.model.time_keeper), keeper)
    own = lines[keeper]
    offsets, drifts, scatters, aliased = np.transpose([lines.get(s, own._replace(aliased=False)) for s in range(count)])
    rates = (1 + own.drift) / (1 + drifts)
    scatters = scatters[known & np.isfinite(scatters)]
    sigma = 2 * scatters.max() if 2 * len(scatters) > len(lines) else tuned.UNSYNCED_SIGMA * recording.diameter
    return Alignment(offsets * rates - own.offset, 1 - rates, keeper, float(sigma), ~known & (sizes > 0), aliased > 0)


def _trains(recording: Recording) -> list[_Train]:
    """A source that is not a sync tag is taken to be anywhere among the sensors."""
    sites = recording.sites
    sensor = recording.sensor
    fixed_at = recording.data.tag_sites
    inner = sites.mean(axis=0) + tuned.INNER * (sites - sites.mean(axis=0))
    usual = np.linalg.norm(sites[:, None] - inner, axis=-1).mean(axis=1)
    site = np.full(len(sensor), -1) if fixed_at is None or not len(fixed_at) else fixed_at[recording.tag]
    times = recording.elapsed[recording.row] - np.where(site < 0, usual[sensor], recording.distances[sensor, site])
    tags = recording.tag * 2 * (recording.elapsed.max(initial=0) + len(sites) * tuned.LARGEST_OFFSET)
    return list(map(_Train, *(np.split(own, recording.starts[1:-1]) for own in (times, tags, site >= 0))))


def _match(first: _Train, second: _Train, width: float) -> _Line | None:
    """The second's times as a line in the first's: voted for on a stretch, and then fitted on ever longer ones."""
    keys = first.times + first.tags
    theirs = second.times + second.tags
    middle = float(np.median(first.times))
    near = np.argsort(np.abs(first.times - middle), kind="stable")[: tuned.VOTERS]
    while True:
        place, lags = pairs(keys[near], theirs, tuned.LARGEST_OFFSET)
        since = first.times[near] - middle
        slack = 4 * tuned.LARGEST_DRIFT * np.abs(since).max()
        steps = min(int(slack / width), tuned.MOST_DRIFTS)
        if len(lags) * (2 * steps + 1) < tuned.MOST_VOTES or len(near) < 4 * tuned.FEWEST_VOTES:
            break
        near = near[: len(near) * 3 // 4]
    window = max(width, slack / (steps + 1))  # wider, where the events are so rare that drift outruns the paths
    drifts = sorted(tuned.LARGEST_DRIFT * np.arange(-steps, steps + 1) / max(steps, 1), key=abs)
    votes = ((peak(lags - drift * since[place], window), drift) for drift in drifts)
    best, drift = max(votes, key=lambda vote: len(vote[0].members))
    if not best.clear:
        return None
    line = np.array([drift, best.lag])
    span = max(np.abs(since).max(), width)
    since = first.times - middle
    while True:
        errors = _to_nearest(keys + np.polyval(line, since), theirs)
        kept = (np.abs(errors) < window) & (np.abs(since) <= span)
        line += _fit_line(since[kept], errors[kept], window)
        if span >= np.abs(since).max() and window == width:
            break
        span = span * (1 + (window == width))
        window = max(window / 2, width)
    scatter = np.nan
    limit = width
    for _ in range(tuned.LINE_ROUNDS):
        errors = _to_nearest(keys + np.polyval(line, since), theirs)
        if np.sum(kept := first.fixed & (np.abs(errors) <= limit)) >= tuned.FEWEST_VOTES:
            change = _fit_line(since[kept], errors[kept], limit * tuned.LINE_SCALE)
            scatter = tuned.MAD * float(np.median(np.abs(errors[kept] - np.polyval(change, since[kept]))))
            line = line + change
            limit = min(tuned.PEAK_WIDTH * scatter, width)
    return _Line(line[1] - line[0] * middle, line[0], scatter, best.runner_up > tuned.ALIASED * len(best.members))


def _to_nearest(times: Floats, others: Floats) -> Floats:
    """The lag from each time to the nearest of the others, which ascend."""
    return np.asarray(others[np.searchsorted((others[1:] + others[:-1]) / 2, times)] - times)


def _fit_line(since: Floats, errors: Floats, noise: float) -> Floats:
    """The slope and the intercept. The slope is held to a clock's likely drift where the times do not show it."""
    design = np.vander(since, 2)
    prior = np.diag([(noise / tuned.LARGEST_DRIFT) ** 2, 1e-9])
    return np.asarray(np.linalg.solve(design.T @ design + prior, design.T @ errors), np.float64)
