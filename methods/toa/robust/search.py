"""The search for candidates: every three arrivals at a triple of sensors that could be of one event are a seed.

Most seeds would find an event that is already known. So each arrival carries a claim, which says how firmly an event
holds it, and a seed whose arrivals are firmly held is skipped.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import NONE

from . import tuned
from .events import Events, Z, joined
from .location_prior import usual_height
from .scene import Scene
from .scoring import fit_and_score
from .seeds import HEIGHT, grow_seed, place_seed
from .workspace import Record, Records, Workspace, store

# The claims. Those of a seed may add up to SURE: so a doubtful event's arrivals seed it again, and two free arrivals
# may be tried with any third.
FREE = 0
DOUBTFUL = 1
SURE = 3

_ARRIVAL = np.dtype(
    [
        ("can_seed", bool),
        ("claim", np.int64),
        ("best", np.int64),  # the best new candidate that has it, or NONE
    ],
    align=True,
)


class Claims(NamedTuple):
    """What is known of the arrivals before a search."""

    can_seed: Bools  # (n,) whether an arrival's label allows that it is of the first phase
    claims: Ints  # (n,) by the events that are already found
    sure_score: float  # above which a new candidate is sure of its arrivals
    arrival_rates: Floats  # (s,) of all arrivals, which a seed must beat

    @staticmethod
    def of(scene: Scene, events: Events) -> "Claims":
        """The claims of the last iteration's `events`."""
        usual_score = 0.0
        claims = np.full(len(scene.times), FREE)
        if events.size:
            median_score = float(np.sort(events.scores)[(events.size - 1) // 2])
            usual_score = tuned.USUAL_SCORE_SHARE * median_score
            event_claims = np.where(events.scores >= tuned.CERTAIN_SCORE, DOUBTFUL, FREE)
            event_claims[events.scores >= usual_score] = SURE
            claims = np.append(event_claims, FREE)[events.owners(len(scene.times))]

        duration = max(float(scene.times.max(initial=0)), 2 * scene.radius)
        arrival_rates = np.maximum(np.diff(scene.starts), 1) / duration
        return Claims(scene.labelled_as(0), claims, max(tuned.CERTAIN_SCORE, usual_score), arrival_rates)

    def part(self, arrivals: Ints) -> "Claims":
        """Those of `scene.part(arrivals)`."""
        return self._replace(can_seed=self.can_seed[arrivals], claims=self.claims[arrivals])


class _Search(NamedTuple):
    """A search under way."""

    levels: Floats  # from `seed_levels`
    arrivals: Records  # (n,) of _ARRIVAL
    no_owners: Ints  # (n,) all NONE, since a candidate may take any arrival
    sure_score: float
    candidates: Events  # those so far, and room for more


class _Lags(NamedTuple):
    """The bounds of the time by which an arrival at one sensor follows the same event's at another."""

    least: float
    most: float


def find_candidates(work: Workspace, triples: Ints, levels: Floats, claims: Claims) -> Events:
    """Candidates from every seed whose arrivals are not firmly held. They may share arrivals.

    Args:
        work: The arrivals and the model.
        triples: From the module of that name.
        levels: From `seed_levels`.
        claims: Of the same arrivals.
    """
    channels = work.channels
    channels["arrival_rate"] = claims.arrival_rates[channels["sensor"]]
    arrivals = np.empty(len(work.times), _ARRIVAL)
    arrivals["can_seed"] = claims.can_seed
    arrivals["claim"] = claims.claims
    arrivals["best"] = NONE
    no_owners = np.full(len(arrivals), NONE)

    # A kernel cannot allocate. When the table fills up it is enlarged here, and the unfinished triple is begun again.
    candidates = Events.empty(len(arrivals) + 64, len(channels))
    count = 0
    while True:
        search = _Search(levels, arrivals, no_owners, claims.sure_score, candidates)
        finished, count = _search_triples(work, search, triples, count)
        if finished == len(triples):
            return Events._make(column[:count] for column in candidates)
        triples = triples[finished:]
        candidates = joined(candidates, Events.empty(3 * count, len(channels)))


@lean
def _search_triples(work: Workspace, search: _Search, triples: Ints, count: int) -> tuple[int, int]:
    """Add to the `count` candidates until their table is full. Returns the triples that are finished, and the count."""
    for t in range(len(triples)):
        count = _search_triple(work, search, triples[t], count)
        if count == len(search.candidates.scores):
            return t, count
    return len(triples), count


@lean_inline
def _search_triple(work: Workspace, search: _Search, order: Ints, count: int) -> int:
    """Try the arrivals i, j and k at the triple's sensors a, b and c, wherever their lags allow. Returns the count."""
    times = work.times
    arrivals = search.arrivals
    a = work.channels[order[0]]
    b = work.channels[order[1]]
    c = work.channels[order[2]]
    centre_x = (a.x + b.x + c.x) / 3
    centre_y = (a.y + b.y + c.y) / 3
    ground = usual_height(work.model, work.channels, centre_x, centre_y)
    a_to_b = _possible_lags(a, b)
    a_to_c = _possible_lags(a, c)
    b_to_c = _possible_lags(b, c)

    first_j = b.start
    first_k = c.start
    for i in range(a.start, a.end):
        if not arrivals[i].can_seed:
            continue
        first_j = _skip_earlier(times, first_j, b.end, times[i] + a_to_b.least)
        first_k = _skip_earlier(times, first_k, c.end, times[i] + a_to_c.least)
        for j in range(first_j, b.end):
            if times[j] > times[i] + a_to_b.most:
                break
            if not arrivals[j].can_seed or arrivals[i].claim + arrivals[j].claim > SURE:
                continue
            earliest = times[j] + b_to_c.least
            latest = min(times[i] + a_to_c.most, times[j] + b_to_c.most)
            for k in range(first_k, c.end):
                if times[k] > latest:
                    break
                claim = arrivals[i].claim + arrivals[j].claim + arrivals[k].claim
                if times[k] < earliest or claim > SURE or not arrivals[k].can_seed:
                    continue
                count = _try_seeds(work, search, order, (i, j, k), ground, count)
                if count == len(search.candidates.scores):
                    return count
    return count


@lean_inline
def _try_seeds(
    work: Workspace, search: _Search, order: Ints, seed: tuple[int, int, int], ground: float, count: int
) -> int:
    """Try both places that fit three arrivals, at each level above the `ground`. Returns the count of candidates."""
    event = work.event
    channels = work.channels
    arrivals = search.arrivals
    i, j, k = seed
    for level in range(len(search.levels)):
        if arrivals[i].best == arrivals[j].best == arrivals[k].best != NONE:  # it would only find that one again
            break
        for root in range(2):
            channels[order[0]].observed = work.times[i]
            channels[order[1]].observed = work.times[j]
            channels[order[2]].observed = work.times[k]
            event.state[Z] = ground + search.levels[level, HEIGHT]
            if not place_seed(event, channels, (order[0], order[1], order[2]), root):
                continue
            if not grow_seed(work.model, event, channels, work.times, order, search.levels[level]):
                continue
            if fit_and_score(work, search.no_owners) <= tuned.LOWEST_SCORE:
                continue

            store(event, channels, search.candidates, count)
            if _is_worth_keeping(search, count):
                _claim_arrivals(search, count)
                count += 1
                if count == len(search.candidates.scores):
                    return count
    return count


@lean_inline
def _skip_earlier(times: Floats, arrival: int, end: int, time: float) -> int:
    """The first index from `arrival` on whose time is at least `time`, or `end`."""
    while arrival < end and times[arrival] < time:
        arrival += 1
    return arrival


@lean
def _possible_lags(first: Record, second: Record) -> _Lags:
    """A lag cannot exceed the travel time between two channels' sensors, but for their delays and some noise."""
    dx = first.x - second.x
    dy = first.y - second.y
    dz = first.z - second.z
    baseline = math.sqrt(dx**2 + dy**2 + dz**2)
    longest = first.slowness * baseline + tuned.LAG_SLACK * first.sigma
    delay = second.delay - first.delay
    return _Lags(delay - longest, delay + longest)


@lean
def _is_worth_keeping(search: _Search, new: int) -> bool:
    """A new candidate must repeat no other, and have a positive score or an arrival that no other has."""
    scores = search.candidates.scores
    picks = search.candidates.picks
    has_unused_arrival = False
    compared = NONE
    for arrival in picks[new]:
        if arrival == NONE:
            continue
        best = search.arrivals[arrival].best
        if best == NONE:
            has_unused_arrival = True
        elif best != compared and scores[new] < scores[best] + tuned.SAME_SCORE:
            if _same_picks(picks[new], picks[best]):
                return False
            compared = best
    return bool(has_unused_arrival or scores[new] > 0)


@lean_inline
def _same_picks(picks: Ints, other_picks: Ints) -> bool:
    c = 0
    while c < len(picks) and picks[c] == other_picks[c]:
        c += 1
    return c == len(picks)


@lean
def _claim_arrivals(search: _Search, new: int) -> None:
    """Note the new candidate at each arrival for which it is the best so far."""
    scores = search.candidates.scores
    for index in search.candidates.picks[new]:
        if index == NONE:
            continue
        arrival = search.arrivals[index]
        if arrival.best == NONE or scores[new] > scores[arrival.best]:
            arrival.best = new
            if scores[new] > search.sure_score:
                arrival.claim = SURE
