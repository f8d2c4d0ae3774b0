"""A first alignment of clocks that are minutes apart: a line for each, from the arrivals that two sensors share.

Each sensor is matched to a near one that is already aligned. With sync tags the line is good to the clocks' wander,
and without them to a part of the time that crosses the array. `calibration` takes it from there.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.toolkit import clocks
from workbench.toolkit.clocks import LinearClock
from workbench.toolkit.least_squares import normal_equations, robust_sigma

from ..lookup import nearest_indices
from ..recording import Recording
from . import tuned
from .lags import MOST_VOTERS, Peak, all_lags, peak
from .setting import NOT_FIXED

# These bound the work.
_MOST_PARTNERS = 4  # neighbours that a sensor is tried against
_MOST_DRIFTS = 100  # that are tried on either side of 0
_MOST_VOTES = 3e6  # pairs of arrivals, times the drifts tried
_SYNC_ROUNDS = 4  # of fitting a line to the sync tags' arrivals


class Alignment(NamedTuple):
    """The s sensors' clocks against the keeper's."""

    clocks: LinearClock  # (s,) how far each is ahead, as a function of its own reading since the recording's epoch
    keeper: int  # the sensor whose clock gives the times
    sigma: float  # of the errors that are left
    unmatched: Bools  # (s,) those that share too little with any other, and are left as they are
    aliased: Bools  # (s,) those for which another offset fits almost as well

    def apply(self, recording: Recording) -> Recording:
        """The recording with all its times on the keeper's clock."""
        sensor = recording.data.sensor
        clock = LinearClock(self.clocks.offset[sensor], self.clocks.drift[sensor])
        return recording.retimed(recording.elapsed - clock.error(recording.elapsed))


class _Train(NamedTuple):
    """One sensor's m arrivals, less their likely travel times."""

    times: Floats  # (m,)
    tag_shifts: Floats  # (m,) which put each tag so far from the next that no lag joins two
    of_sync_tag: Bools  # (m,) so that the travel time is known

    @property
    def keys(self) -> Floats:
        """(m,) times that are near only for arrivals of one tag. They ascend."""
        return self.times + self.tag_shifts


class _Match(NamedTuple):
    """One sensor's clock against that of the sensor with most arrivals."""

    clock: LinearClock
    scatter: float = np.nan  # of the sync tags' arrivals about it, if there are any
    aliased: bool = False


class _Pair(NamedTuple):
    """Two trains, of which the first is aligned. Clocks are fitted with its middle as the origin of time."""

    first_keys: Floats  # (m,)
    since_middle: Floats  # (m,)
    second_keys: Floats

    def errors(self, clock: LinearClock) -> Floats:
        """(m,) the lag to the second train's nearest time, from where this clock puts each of the first's."""
        predicted = self.first_keys + clock.error(self.since_middle)
        return np.asarray(self.second_keys[nearest_indices(self.second_keys, predicted)] - predicted)


def align(recording: Recording, max_offset: float) -> Alignment:
    """The keeper is the model's `time_keeper` if its clock is found, or else the sensor with the median clock."""
    data = recording.data
    matches = _match_all(recording, max_offset)
    by_offset = sorted(matches, key=lambda sensor: matches[sensor].clock.offset)
    keeper = by_offset[len(by_offset) // 2]
    for sensor in matches:
        if data.names[sensor] == data.model.time_keeper:
            keeper = sensor

    keepers_clock = matches[keeper].clock
    all_matches = [matches.get(sensor, _Match(keepers_clock)) for sensor in range(len(recording.sites))]
    offsets = np.array([match.clock.offset for match in all_matches])
    drifts = np.array([match.clock.drift for match in all_matches])
    rates = (1 + keepers_clock.drift) / (1 + drifts)  # of the keeper's clock, in a second of each sensor's

    scatters = [match.scatter for match in matches.values() if np.isfinite(match.scatter)]
    mostly_synced = 2 * len(scatters) > len(matches)
    sigma = 2 * max(scatters) if mostly_synced else tuned.UNSYNCED_SIGMA * recording.diameter

    unmatched = recording.counts > 0
    unmatched[list(matches)] = False
    return Alignment(
        clocks=LinearClock(offsets * rates - keepers_clock.offset, 1 - rates),
        keeper=keeper,
        sigma=float(sigma),
        unmatched=unmatched,
        aliased=np.array([match.aliased for match in all_matches]),
    )


def _match_all(recording: Recording, max_offset: float) -> dict[int, _Match]:
    """The sensors that can be matched, each by the shortest link to one that already is, as in Prim's algorithm."""
    trains = _trains(recording, max_offset)
    counts = recording.counts
    matches = {int(np.argmax(counts)): _Match(LinearClock(0.0, 0.0))}
    can_vote = np.minimum(counts, counts[:, None]) >= tuned.FEWEST_VOTES
    untried = np.where(can_vote, recording.distances, np.inf)
    tries = np.zeros(len(counts), np.int64)
    while True:
        matched = np.isin(np.arange(len(counts)), list(matches))
        waiting = ~matched & (tries < _MOST_PARTNERS)
        links = np.where(matched[:, None] & waiting, untried, np.inf)
        known, new = divmod(int(np.argmin(links)), len(counts))
        baseline = links[known, new]
        if baseline == np.inf:
            return matches
        untried[known, new] = np.inf
        tries[new] += 1

        aligned = trains[known]._replace(times=matches[known].clock.true_times(trains[known].times))
        width = 2 * (baseline + tuned.LAG_SLACK * recording.data.model.sigma)
        match = _match(aligned, trains[new], width, max_offset)
        if match is not None:
            matches[new] = match


def _trains(recording: Recording, max_offset: float) -> list[_Train]:
    """Each sensor's train. A source that is not a sync tag is taken to be anywhere among the sensors."""
    sites = recording.sites
    sensor = recording.sensor
    centre = sites.mean(axis=0)
    likely_sources = centre + tuned.INNER_ARRAY * (sites - centre)
    usual_travel = np.linalg.norm(sites[:, None] - likely_sources, axis=-1).mean(axis=1)

    source = np.full(len(sensor), NOT_FIXED)
    sensor_of_tag = recording.data.tag_sites
    if sensor_of_tag is not None and len(sensor_of_tag):
        source = sensor_of_tag[recording.tag]
    of_sync_tag = source != NOT_FIXED
    travel = np.where(of_sync_tag, recording.distances[sensor, source], usual_travel[sensor])
    times = recording.elapsed[recording.row_of_arrival] - travel

    longest_span = recording.elapsed.max(initial=0) + len(sites) * max_offset
    tag_shifts = recording.tag * 2 * longest_span
    trains = []
    for start, end in zip(recording.starts[:-1], recording.starts[1:], strict=True):
        trains.append(_Train(times[start:end], tag_shifts[start:end], of_sync_tag[start:end]))
    return trains


def _match(first: _Train, second: _Train, width: float, max_offset: float) -> _Match | None:
    """The second's clock against the first's, or None. `width` spans the lags that travel times alone can give."""
    middle = float(np.median(first.times))
    pair = _Pair(first.keys, first.times - middle, second.keys)
    vote = _vote(pair, width, max_offset)
    if not vote.peak.significant:
        return None

    clock = _extend(pair, vote, width)
    clock, scatter = _fit_to_sync_tags(pair, clock, first.of_sync_tag, width)
    aliased = vote.peak.runner_up > tuned.ALIASED_SHARE * len(vote.peak.members)
    return _Match(LinearClock(clock.error(-middle), clock.drift), scatter, aliased)


class _Vote(NamedTuple):
    """The offset and the drift for which most pairs of arrivals vote."""

    peak: Peak
    drift: float
    window: float  # the peak's width
    span: float  # the voters are within this of the first train's middle


def _vote(pair: _Pair, width: float, max_offset: float) -> _Vote:
    """The arrivals nearest to the middle vote, as many as can be afforded, at each of a grid of drifts."""
    voters = np.argsort(np.abs(pair.since_middle), kind="stable")[:MOST_VOTERS]
    while True:
        voter, lags = all_lags(pair.first_keys[voters], pair.second_keys, max_offset)
        span = np.abs(pair.since_middle[voters]).max()
        drift_slack = 4 * tuned.LARGEST_DRIFT * span  # drifts of either sign, on both sides of the middle
        steps = min(int(drift_slack / width), _MOST_DRIFTS)
        if len(lags) * (2 * steps + 1) < _MOST_VOTES or len(voters) < 4 * tuned.FEWEST_VOTES:
            break
        voters = voters[: len(voters) * 3 // 4]

    window = max(width, drift_slack / (steps + 1))  # wider, where the events are so rare that drift outruns the paths
    drifts = tuned.LARGEST_DRIFT * np.arange(-steps, steps + 1) / max(steps, 1)
    vote_times = pair.since_middle[voters[voter]]
    votes = []
    for drift in sorted(drifts, key=abs):  # so that a tie goes to the least drift
        votes.append(_Vote(peak(lags - drift * vote_times, window), drift, window, span))
    return max(votes, key=lambda vote: len(vote.peak.members))


def _extend(pair: _Pair, vote: _Vote, width: float) -> LinearClock:
    """Refit the voted clock in ever narrower windows down to `width`, and then over ever longer spans."""
    clock = LinearClock(vote.peak.lag, vote.drift)
    window = vote.window
    span = max(vote.span, width)
    from_middle = np.abs(pair.since_middle)
    while True:
        errors = pair.errors(clock)
        inliers = (np.abs(errors) < window) & (from_middle <= span)
        change = _fit_line(pair.since_middle[inliers], errors[inliers], window)
        clock = LinearClock(clock.offset + change.offset, clock.drift + change.drift)

        if window > width:
            window = max(window / 2, width)
        elif span < from_middle.max():
            span *= 2
        else:
            return clock


def _fit_to_sync_tags(pair: _Pair, clock: LinearClock, of_sync_tag: Bools, width: float) -> tuple[LinearClock, float]:
    """The clock refitted to the sync tags' arrivals within a shrinking gate, and their scatter; NaN with too few."""
    scatter = np.nan
    gate = width
    for _ in range(_SYNC_ROUNDS):
        errors = pair.errors(clock)
        inliers = of_sync_tag & (np.abs(errors) <= gate)
        if inliers.sum() < tuned.FEWEST_VOTES:
            break
        times = pair.since_middle[inliers]
        change = _fit_line(times, errors[inliers], gate * tuned.SYNC_SIGMA_SHARE)
        clock = LinearClock(clock.offset + change.offset, clock.drift + change.drift)
        scatter = robust_sigma(errors[inliers] - change.error(times))
        gate = min(tuned.PEAK_WIDTH * scatter, width)
    return clock, scatter


def _fit_line(times: Floats, errors: Floats, sigma: float) -> LinearClock:
    """The line through errors with noise `sigma`. Its drift is held to a likely one where the times do not show it."""
    prior_information = np.diag([1e-9, (sigma / tuned.LARGEST_DRIFT) ** 2])  # in units of 1 / sigma^2
    offset, drift = normal_equations(clocks.jacobian(times), errors).with_prior(prior_information).solve()
    return LinearClock(offset, drift)
