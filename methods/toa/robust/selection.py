"""The set of candidates with the greatest total score, in which no two share an arrival.

A greedy pass takes the best first, refitting each to the arrivals that are left. It can be fooled by a phantom
made of two events' arrivals. So each passed-over candidate then gets a trial: it takes its arrivals by force, the
events that lose some are dropped, and the greedy pass fills the hole. The trial stands if the total has grown.
A trial that nearly stands shows that the dropped events have a rival explanation.

This is a local search, and not `association.pack_sets`, since a candidate's score changes as it loses arrivals.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.compiled import lean
from workbench.toolkit.association import NONE

from . import tuned
from .events import STATE, TIME, Events, Rivals, X, Y, take
from .scoring import fit, fit_each
from .workspace import Records, Workspace

# A candidate's three fits: as if it had no rivals, to the arrivals that it has, and before a trial dropped it.
ALONE, NOW, BEFORE = range(3)
_CANDIDATE = np.dtype(
    [
        *[("states", float, (3, STATE)), ("scores", float, 3), ("ranges", float, 3)],
        ("bound", float),  # the most that it could still score
        *[("loss", float), ("rival", float, 2)],  # as in `Rivals`
        ("listed", np.int64),  # the last trial that had it in its pool
        ("chosen", bool),
    ],
    align=True,
)


class _Selection(NamedTuple):
    candidates: Records  # (k,)
    picks: Ints  # (k, 3, c)
    owner: Ints  # (n,) the candidate that has each arrival


def distinct(work: Workspace, candidates: Events) -> Events:
    """The candidates refitted under the scene's model: one for each set of arrivals, best first."""
    if not len(candidates.scores):
        return candidates
    events = Events.at(candidates.states, len(work.channels))
    fit_each(work, np.full(len(work.times), NONE), events, np.full(len(events.scores), NONE))
    order = np.argsort(-events.scores, kind="stable")[: np.count_nonzero(events.scores > tuned.LOWEST_SCORE)]
    keys = events.picks[order].view(f"V{events.picks.itemsize * len(work.channels)}").ravel()
    return take(events, order[np.sort(np.unique(keys, return_index=True)[1])])


def select(work: Workspace, candidates: Events) -> tuple[Events, Rivals]:
    """The chosen events, and their rivals.

    Args:
        work: The arrivals and the model.
        candidates: From `distinct`.
    """
    alone = take(candidates, candidates.scores > 0)
    (count, channels) = alone.picks.shape
    arrivals = len(work.times)
    if not count:
        return alone, Rivals(np.empty(0), np.empty((0, 2)))
    own = np.zeros(count, _CANDIDATE)
    picks = alone.picks[:, None].repeat(3, axis=1)
    own["states"][:, ALONE], own["scores"][:, ALONE], own["ranges"][:, ALONE] = alone[:3]
    own["loss"] = own["rival"] = np.inf
    wanted = np.argsort(alone.picks.ravel(), kind="stable")
    runs = np.searchsorted(alone.picks.ravel()[wanted], np.arange(arrivals + 1))
    selection = _Selection(own, picks, np.full(arrivals, NONE))
    dropped = np.empty(channels, np.int64)
    _select(work, selection, wanted // channels, runs, np.arange(count + 1), dropped)
    chosen = np.flatnonzero(own["chosen"])
    found = Events._make(field[chosen, NOW] for field in (own["states"], own["scores"], own["ranges"], picks))
    return found, Rivals(own["loss"][chosen], own["rival"][chosen])


@lean
def _select(work: Workspace, selection: _Selection, wanting: Ints, runs: Ints, pool: Ints, dropped: Ints) -> None:
    """The greedy pass and the trials.

    Args:
        work: The scene.
        selection: With nothing chosen.
        wanting: The candidates that want arrival i are those from runs[i] to runs[i + 1].
        runs: (n + 1,)
        pool: All the candidates, and room for one more. A trial lists there those that may fill its hole.
        dropped: (c,) where a trial lists the events that lose arrivals.
    """
    candidates = selection.candidates
    trials = 0
    refits = _greedy(work, selection, pool, len(candidates))[1]
    for _ in range(tuned.PASSES):
        improved = False
        for c in range(len(candidates)):
            if refits > tuned.EFFORT * len(work.times) or not _deserves_trial(selection, c):
                continue
            trials += 1
            lost, count = _make_room(selection, c, dropped)
            size = 0
            won = -np.inf
            if not candidates[c].chosen:  # or else it has drifted to other arrivals altogether
                _choose(selection, c, ALONE)
                size = _fill_pool(selection, wanting, runs, pool, dropped, count, trials)
                won, effort = _greedy(work, selection, pool, size)
                won = won + candidates[c].scores[ALONE]
                refits = refits + effort
                pool[size] = c
                size = size + 1
            if won > lost + tuned.LEAST_GAIN:
                improved = True
                continue
            for n in range(count):
                _note_rival(candidates, dropped[n], pool, size, lost - won, work.model.sigma)
            for n in range(size):
                if candidates[pool[n]].chosen:
                    _drop(selection, pool[n])
            for n in range(count):
                _choose(selection, dropped[n], BEFORE)
        if not improved:
            break


@lean
def _greedy(work: Workspace, selection: _Selection, pool: Ints, size: int) -> tuple[float, int]:
    """Choose from the first `size` of `pool` at falling levels of score. Returns what it adds, and its refits."""
    (candidates, picks, owner) = selection
    event = work.event
    level = 0.0
    total = 0.0
    refits = 0
    for n in range(size):
        own = candidates[pool[n]]
        own.bound, level = own.scores[ALONE], max(level, own.scores[ALONE])
    while level > 0:
        level = tuned.LEVEL_FALL * level - 1
        for n in range(size):
            c = pool[n]
            own = candidates[pool[n]]
            free = 0
            if own.chosen or own.bound <= max(level, 0.0):
                continue
            for i in picks[c, ALONE]:
                free += i != NONE and owner[i] == NONE
            if free < tuned.SEED:
                own.bound = 0.0
                continue
            for axis in range(STATE):
                event.state[axis] = own.states[ALONE, axis]
            own.bound = fit(work, owner)
            refits = refits + 1
            if own.bound > max(level, 0.0):
                own.scores[NOW], own.ranges[NOW], total = event.score, event.range, total + event.score
                for axis in range(STATE):
                    own.states[NOW, axis] = event.state[axis]
                for channel in range(len(work.channels)):
                    picks[c, NOW, channel] = work.channels[channel].pick
                _choose(selection, c, NOW)
    return total, refits


@lean
def _deserves_trial(selection: _Selection, c: int) -> bool:
    """Not if it has all that it wants, or if a far better event has any of that."""
    (candidates, picks, owner) = selection
    (factor, margin) = tuned.OUTCLASSED
    score = candidates[c].scores[ALONE]
    if candidates[c].chosen and candidates[c].scores[NOW] > score - tuned.SAME_SCORE:
        return False
    most = min(factor * score + margin, np.inf if candidates[c].chosen else score + tuned.OUTSCORED)
    for i in picks[c, ALONE]:
        if i != NONE and owner[i] != NONE and candidates[owner[i]].scores[NOW] > most:
            return False
    return True


@lean
def _make_room(selection: _Selection, c: int, dropped: Ints) -> tuple[float, int]:
    """Drop the events that have arrivals which c wants, and list them. Returns their total score, and their count."""
    (candidates, picks, owner) = selection
    lost = 0.0
    count = 0
    for i in picks[c, ALONE]:
        e = NONE if i == NONE else owner[i]
        if e != NONE:
            lost = lost + candidates[e].scores[NOW]
            dropped[count] = e
            count = count + 1
            _copy(selection, e, NOW, BEFORE)
            _drop(selection, e)
    return lost, count


@lean
def _fill_pool(
    selection: _Selection, wanting: Ints, runs: Ints, pool: Ints, dropped: Ints, count: int, trial: int
) -> int:
    """List the candidates that want an arrival of the dropped events and are not chosen, once each, and count them."""
    (candidates, picks, _) = selection
    size = 0
    for n in range(count):
        for i in picks[dropped[n], BEFORE]:
            for place in range(runs[i], runs[i + 1]):  # none, if i is NONE
                other = candidates[wanting[place]]
                if other.listed != trial and not other.chosen:
                    pool[size] = wanting[place]
                    other.listed = trial
                    size = size + 1
    return size


@lean
def _note_rival(candidates: Records, e: int, pool: Ints, size: int, loss: float, sigma: float) -> None:
    """A dropped event's rival is the trial's nearest event to it, unless that is at its very place."""
    own = candidates[e]
    closest = e
    least = np.inf
    for n in range(size):
        other = candidates[pool[n]]
        squared = 0.0
        for axis in (X, Y, TIME):
            squared += (other.states[NOW, axis] - own.states[BEFORE, axis]) ** 2
        if other.chosen and squared < least:
            closest = pool[n]
            least = squared
    if least > (tuned.RIVAL_DISTANCE * sigma) ** 2 and loss < own.loss:
        states = candidates[closest].states
        own.loss, own.rival[X], own.rival[Y] = loss, states[NOW, X], states[NOW, Y]


@lean
def _choose(selection: _Selection, c: int, version: int) -> None:
    """Choose the candidate, with that one of its fits."""
    _copy(selection, c, version, NOW)
    selection.candidates[c].chosen = True
    for i in selection.picks[c, NOW]:
        if i != NONE:
            selection.owner[i] = c


@lean
def _drop(selection: _Selection, c: int) -> None:
    selection.candidates[c].chosen = False
    for i in selection.picks[c, NOW]:
        if i != NONE:
            selection.owner[i] = NONE


@lean
def _copy(selection: _Selection, c: int, source: int, target: int) -> None:
    own = selection.candidates[c]
    picks = selection.picks
    own.scores[target], own.ranges[target] = own.scores[source], own.ranges[source]
    for axis in range(STATE):
        own.states[target, axis] = own.states[source, axis]
    for channel in range(picks.shape[2]):
        picks[c, target, channel] = picks[c, source, channel]
