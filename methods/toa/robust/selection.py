"""The set of candidates with the greatest total score, in which no two share an arrival.

A greedy pass takes the best first, refitting each to the arrivals that are left. It can be fooled by a phantom
made of two events' arrivals. So each passed-over candidate then gets a trial: it takes its arrivals by force, the
events that lose some are dropped, and a greedy pass fills the hole. The trial stands if the total has grown.
A trial that nearly stands shows that the dropped events have a rival explanation.

This is a local search, and not `association.pack_sets`, since a candidate's score changes as it loses arrivals.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import NONE

from ..lookup import first_of_equal_rows
from . import tuned
from .events import STATE, TIME, TRIPLE, Events, Rivals, X, Y, take
from .scoring import fit_and_score, fit_and_score_all
from .workspace import Records, Workspace, copy_state

# A candidate keeps three fits.
ALONE = 0  # as if there were no other candidates
CURRENT = 1  # to the arrivals that it has now
SAVED = 2  # as it was before a trial dropped it

_CANDIDATE = np.dtype(
    [
        ("states", float, (3, STATE)),  # this and the next two are as in `Events`, for each fit
        ("scores", float, 3),
        ("ranges", float, 3),
        ("bound", float),  # the most that it could still score in a greedy pass
        ("margin", float),  # this and the next are as in `Rivals`
        ("rival_place", float, 2),
        ("last_trial", np.int64),  # that had it in its pool
        ("chosen", bool),
    ],
    align=True,
)
_LEAST_GAIN = 0.01  # of score in a trial, so that equal solutions do not swap for ever


class _Selection(NamedTuple):
    """A selection under way, among k candidates."""

    candidates: Records  # (k,)
    picks: Ints  # (k, 3, c) for each fit
    owners: Ints  # (n,) the chosen candidate that has each arrival, or NONE


class _Lists(NamedTuple):
    """What trials look up, and the room in which they make their lists."""

    wanting: Ints  # the candidates that want arrival i are wanting[starts[i]:starts[i + 1]]
    starts: Ints  # (n + 1,)
    pool: Ints  # (k + 1,) the candidates that a greedy pass may choose; at first, all
    dropped: Ints  # (c,) the events that lose arrivals in a trial


def distinct(work: Workspace, candidates: Events) -> Events:
    """The candidates refitted under the scene's model: one for each set of arrivals, best first."""
    if not candidates.size:
        return candidates
    refitted = Events.at(candidates.states, len(work.channels))
    fit_and_score_all(work, np.full(len(work.times), NONE), refitted, np.full(refitted.size, NONE))

    viable_count = np.count_nonzero(refitted.scores > tuned.LOWEST_SCORE)
    best_first = np.argsort(-refitted.scores, kind="stable")[:viable_count]
    return take(refitted, best_first[first_of_equal_rows(refitted.picks[best_first])])


def select(work: Workspace, candidates: Events) -> tuple[Events, Rivals]:
    """The chosen events, and their rivals.

    Args:
        work: The arrivals and the model.
        candidates: From `distinct`.
    """
    candidates = take(candidates, candidates.scores > 0)
    if not candidates.size:
        return candidates, Rivals(np.empty(0), np.empty((0, 2)))

    records = np.zeros(candidates.size, _CANDIDATE)
    records["states"][:, ALONE] = candidates.states
    records["scores"][:, ALONE] = candidates.scores
    records["ranges"][:, ALONE] = candidates.ranges
    records["margin"] = np.inf
    records["rival_place"] = np.inf
    picks = candidates.picks[:, None].repeat(3, axis=1)
    selection = _Selection(records, picks, np.full(len(work.times), NONE))
    _select(work, selection, _lists(candidates, len(work.times)))

    chosen = np.flatnonzero(records["chosen"])
    events = Events(
        states=records["states"][chosen, CURRENT],
        scores=records["scores"][chosen, CURRENT],
        ranges=records["ranges"][chosen, CURRENT],
        picks=picks[chosen, CURRENT],
    )
    return events, Rivals(records["margin"][chosen], records["rival_place"][chosen])


def _lists(candidates: Events, arrival_count: int) -> _Lists:
    channel_count = candidates.picks.shape[1]
    picks = candidates.picks.ravel()
    by_arrival = np.argsort(picks, kind="stable")
    return _Lists(
        wanting=by_arrival // channel_count,
        starts=np.searchsorted(picks[by_arrival], np.arange(arrival_count + 1)),
        pool=np.arange(candidates.size + 1),
        dropped=np.empty(channel_count, np.int64),
    )


@lean
def _select(work: Workspace, selection: _Selection, lists: _Lists) -> None:
    """The greedy pass, and then trials until none stands or the budget of refits is spent."""
    count = len(selection.candidates)
    budget = tuned.REFITS_PER_ARRIVAL * len(work.times)
    _, refits = _greedy_pass(work, selection, lists.pool, count)

    trial = 0
    improved = True
    while improved:
        improved = False
        for candidate in range(count):
            if refits <= budget and _deserves_trial(selection, candidate):
                trial += 1
                stands, trial_refits = _try_candidate(work, selection, lists, candidate, trial)
                refits += trial_refits
                if stands:
                    improved = True


@lean_inline
def _try_candidate(
    work: Workspace, selection: _Selection, lists: _Lists, candidate: int, trial: int
) -> tuple[bool, int]:
    """One trial, which is undone unless it raises the total score. Returns whether it stands, and its refits."""
    candidates = selection.candidates
    lost, dropped_count = _make_room(selection, candidate, lists.dropped)

    pool_size = 0
    refits = 0
    won = -np.inf
    if not candidates[candidate].chosen:  # or else its current fit has moved to other arrivals altogether
        _choose(selection, candidate, ALONE)
        pool_size = _fill_pool(selection, lists, dropped_count, trial)
        won, refits = _greedy_pass(work, selection, lists.pool, pool_size)
        won += candidates[candidate].scores[ALONE]
        lists.pool[pool_size] = candidate
        pool_size += 1
    if won > lost + _LEAST_GAIN:
        return True, refits

    for n in range(dropped_count):
        _note_rival(candidates, lists.dropped[n], lists.pool, pool_size, lost - won, work.model.sigma)
    for n in range(pool_size):
        if candidates[lists.pool[n]].chosen:
            _drop(selection, lists.pool[n])
    for n in range(dropped_count):
        _choose(selection, lists.dropped[n], SAVED)
    return False, refits


@lean
def _greedy_pass(work: Workspace, selection: _Selection, pool: Ints, pool_size: int) -> tuple[float, int]:
    """Choose from the pool, at falling thresholds of score. Returns the score that it adds, and its refits.

    Strictly best first would need a refit of every neighbour after each choice.
    """
    threshold = 0.0
    for n in range(pool_size):
        record = selection.candidates[pool[n]]
        record.bound = record.scores[ALONE]
        threshold = max(threshold, record.bound)

    total = 0.0
    refits = 0
    while threshold > 0:
        threshold = max(tuned.THRESHOLD_DECAY * threshold - 1, 0.0)
        for n in range(pool_size):
            record = selection.candidates[pool[n]]
            if record.chosen or record.bound <= threshold:
                continue
            if _free_arrivals(selection, pool[n]) < TRIPLE:
                record.bound = 0.0
                continue

            copy_state(record.states[ALONE], work.event.state)
            record.bound = fit_and_score(work, selection.owners)
            refits += 1
            if record.bound > threshold:
                total += record.bound
                _store_current(work, selection, pool[n])
                _choose(selection, pool[n], CURRENT)
    return total, refits


@lean_inline
def _free_arrivals(selection: _Selection, candidate: int) -> int:
    """How many of the arrivals that the candidate wants have no owner."""
    count = 0
    for arrival in selection.picks[candidate, ALONE]:
        if arrival != NONE and selection.owners[arrival] == NONE:
            count += 1
    return count


@lean_inline
def _store_current(work: Workspace, selection: _Selection, candidate: int) -> None:
    """Make the workspace's event the candidate's current fit."""
    record = selection.candidates[candidate]
    record.scores[CURRENT] = work.event.score
    record.ranges[CURRENT] = work.event.range
    copy_state(work.event.state, record.states[CURRENT])
    for c in range(len(work.channels)):
        selection.picks[candidate, CURRENT, c] = work.channels[c].pick


@lean
def _deserves_trial(selection: _Selection, candidate: int) -> bool:
    """Not if it has all that it wants, or if a far better event has any of that."""
    record = selection.candidates[candidate]
    score = record.scores[ALONE]
    if record.chosen and record.scores[CURRENT] > score - tuned.SAME_SCORE:
        return False

    unbeatable = tuned.UNBEATABLE_FACTOR * score + tuned.UNBEATABLE_MARGIN
    if not record.chosen:
        unbeatable = min(unbeatable, score + tuned.UNBEATABLE_LEAD)
    for arrival in selection.picks[candidate, ALONE]:
        owner = NONE if arrival == NONE else selection.owners[arrival]
        if owner != NONE and selection.candidates[owner].scores[CURRENT] > unbeatable:
            return False
    return True


@lean
def _make_room(selection: _Selection, candidate: int, dropped: Ints) -> tuple[float, int]:
    """Drop and list the events that have arrivals which the candidate wants. Returns their total score and count."""
    lost = 0.0
    count = 0
    for arrival in selection.picks[candidate, ALONE]:
        owner = NONE if arrival == NONE else selection.owners[arrival]
        if owner != NONE:
            lost += selection.candidates[owner].scores[CURRENT]
            dropped[count] = owner
            count += 1
            _copy_fit(selection, owner, CURRENT, SAVED)
            _drop(selection, owner)
    return lost, count


@lean
def _fill_pool(selection: _Selection, lists: _Lists, dropped_count: int, trial: int) -> int:
    """List, once each, the unchosen candidates that want an arrival of the dropped events. Returns their count."""
    pool_size = 0
    for n in range(dropped_count):
        for arrival in selection.picks[lists.dropped[n], SAVED]:
            if arrival == NONE:
                continue
            for entry in range(lists.starts[arrival], lists.starts[arrival + 1]):
                record = selection.candidates[lists.wanting[entry]]
                if record.last_trial != trial and not record.chosen:
                    record.last_trial = trial
                    lists.pool[pool_size] = lists.wanting[entry]
                    pool_size += 1
    return pool_size


@lean
def _note_rival(candidates: Records, dropped: int, pool: Ints, pool_size: int, margin: float, sigma: float) -> None:
    """A dropped event's rival is the trial's nearest event to it, unless that is the same event refitted."""
    record = candidates[dropped]
    nearest = dropped
    least_squared_distance = np.inf
    for n in range(pool_size):
        rival = candidates[pool[n]]
        squared_distance = 0.0
        for axis in (X, Y, TIME):
            squared_distance += (rival.states[CURRENT, axis] - record.states[SAVED, axis]) ** 2
        if rival.chosen and squared_distance < least_squared_distance:
            nearest = pool[n]
            least_squared_distance = squared_distance

    if least_squared_distance > (tuned.ELSEWHERE_SIGMAS * sigma) ** 2 and margin < record.margin:
        record.margin = margin
        record.rival_place[X] = candidates[nearest].states[CURRENT, X]
        record.rival_place[Y] = candidates[nearest].states[CURRENT, Y]


@lean
def _choose(selection: _Selection, candidate: int, fit: int) -> None:
    """Choose the candidate, with that one of its three fits."""
    _copy_fit(selection, candidate, fit, CURRENT)
    selection.candidates[candidate].chosen = True
    for arrival in selection.picks[candidate, CURRENT]:
        if arrival != NONE:
            selection.owners[arrival] = candidate


@lean
def _drop(selection: _Selection, candidate: int) -> None:
    selection.candidates[candidate].chosen = False
    for arrival in selection.picks[candidate, CURRENT]:
        if arrival != NONE:
            selection.owners[arrival] = NONE


@lean
def _copy_fit(selection: _Selection, candidate: int, source: int, target: int) -> None:
    record = selection.candidates[candidate]
    record.scores[target] = record.scores[source]
    record.ranges[target] = record.ranges[source]
    copy_state(record.states[source], record.states[target])
    for c in range(selection.picks.shape[2]):
        selection.picks[candidate, target, c] = selection.picks[candidate, source, c]
