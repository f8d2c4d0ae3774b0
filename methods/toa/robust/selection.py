"""The set of candidates with the greatest total score, in which no two share an arrival.

A greedy pass takes the best first, refitting each to the arrivals that are left. It can be fooled by a phantom
made of two events' arrivals. So each passed-over candidate then gets a trial: it takes its arrivals by force, the
events that lose some are dropped, and the greedy pass fills the hole. The trial stands if the total has grown.
A trial that nearly stands shows that the dropped events have a rival explanation.

This is a local search, and not `association.pack_sets`, since a candidate's score changes as it loses arrivals.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import NONE

from . import tuned
from .events import TIME, Events, Rivals, X, Y, copy, take
from .fitting import Scratch
from .scene import Scene
from .scoring import fit


class _Selection(NamedTuple):
    """The c candidates as they stand."""

    alone: Events  # each one's fit as if it had no rivals
    now: Events  # and to the arrivals that it has
    chosen: Bools  # (c,)
    owner: Ints  # (n,) the candidate that has each arrival
    bounds: Floats  # (c,) the most that it could still score
    refits: Ints  # (1,) how many have been made


class _Trial(NamedTuple):
    """What a trial changes, so that it can be undone."""

    dropped: Ints  # (s,) the events that lost arrivals
    before: Events  # (s,) as they were
    pool: Ints  # the candidates that want any of their arrivals
    listed: Ints  # (c,) the last trial that had each in its pool
    wanting: Ints  # the candidates that want arrival i are those from runs[i] to runs[i + 1]
    runs: Ints


def distinct(scene: Scene, candidates: Events) -> Events:
    """The candidates refitted under the scene's model: one for each set of arrivals, best first."""
    events = take(candidates, np.arange(len(candidates.scores)))
    _refit(scene, np.full(len(scene.times), NONE), events, Scratch.of(scene))
    order = np.argsort(-events.scores, kind="stable")[: np.sum(events.scores > tuned.LOWEST_SCORE)]
    keys = np.ascontiguousarray(events.picks[order]).view(f"V{events.picks.itemsize * len(scene.sites)}").ravel()
    return take(events, order[np.sort(np.unique(keys, return_index=True)[1])])


def select(scene: Scene, candidates: Events) -> tuple[Events, Rivals]:
    """The chosen events, and their rivals.

    Args:
        scene: The arrivals and the model.
        candidates: From `distinct`.
    """
    alone, now = (take(candidates, candidates.scores > 0) for _ in range(2))
    (count, sensors), arrivals = alone.picks.shape, len(scene.times)
    chosen, owner = np.zeros(count, bool), np.full(arrivals, NONE)
    selection = _Selection(alone, now, chosen, owner, alone.scores.copy(), np.zeros(1, np.int64))
    wanted = np.argsort(alone.picks.ravel(), kind="stable")
    runs = np.searchsorted(alone.picks.ravel()[wanted], np.arange(arrivals + 1))
    dropped, listed = np.zeros(sensors, np.int64), np.zeros(count, np.int64)
    trial = _Trial(dropped, Events.empty(sensors, sensors), np.arange(count + 1), listed, wanted // sensors, runs)
    rivals = Rivals(np.full(count, np.inf), np.full((count, 2), np.inf))
    _select(scene, selection, trial, rivals, Scratch.of(scene))
    return take(now, chosen), take(rivals, chosen)


@lean
def _refit(scene: Scene, owner: Ints, events: Events, scratch: Scratch) -> None:
    for e in range(len(events.scores)):
        fit(scene, owner, events, e, scratch)


@lean
def _select(scene: Scene, selection: _Selection, trial: _Trial, rivals: Rivals, scratch: Scratch) -> None:
    (alone, now, chosen, _, _, refits), pool, trials = selection, trial.pool, np.int64(0)
    _greedy(scene, selection, pool[: len(chosen)], scratch)
    for _ in range(tuned.PASSES):
        improved = False
        for c in range(len(chosen)):
            if chosen[c] and now.scores[c] > alone.scores[c] - tuned.SAME_SCORE:
                continue
            if refits[0] > tuned.EFFORT * len(scene.times) or _is_outclassed(selection, c):
                continue
            trials += 1
            lost, count = _make_room(selection, trial, c)
            size, won = 0, -np.inf
            if not chosen[c]:  # or else it has drifted to other arrivals altogether
                size = _fill_pool(selection, trial, c, count, int(trials))
                copy(alone, c, now, c)
                _mark(selection, c, True)
                won = alone.scores[c] + _greedy(scene, selection, pool[:size], scratch)
                pool[size], size = c, size + 1
            if won > lost + tuned.LEAST_GAIN:
                improved = True
                continue
            for n in range(count):
                rival = _rival_of(trial.before.states[n], selection, pool[:size], scene.sigmas[0])
                e = trial.dropped[n]
                if rival != NONE and lost - won < rivals.loss[e]:
                    rivals.loss[e] = lost - won
                    rivals.places[e, X], rivals.places[e, Y] = now.states[rival, X], now.states[rival, Y]
            _undo(selection, trial, size, count)
        if not improved:
            break


@lean
def _greedy(scene: Scene, selection: _Selection, pool: Ints, scratch: Scratch) -> float:
    """Choose from `pool` at falling levels of score, and return the total that it adds."""
    alone, now, chosen, owner, bounds, refits = selection
    level = total = 0.0
    for c in pool:
        bounds[c] = alone.scores[c]
        level = max(level, bounds[c])
    while level > 0:
        level = tuned.LEVEL_FALL * level - 1
        for c in pool:
            if not chosen[c] and bounds[c] > max(level, 0.0):
                free = 0
                for i in alone.picks[c]:
                    free += i != NONE and owner[i] == NONE
                if free < tuned.SEED:
                    bounds[c] = 0.0
                    continue
                copy(alone, c, now, c)
                bounds[c] = fit(scene, owner, now, c, scratch)
                refits[0] += 1
                if bounds[c] > max(level, 0.0):
                    total += bounds[c]
                    _mark(selection, c, True)
    return total


@lean_inline
def _is_outclassed(selection: _Selection, c: int) -> bool:
    best, (factor, margin) = 0.0, tuned.OUTCLASSED
    for i in selection.alone.picks[c]:
        if i != NONE and selection.owner[i] != NONE:
            best = max(best, selection.now.scores[selection.owner[i]])
    return bool(best > factor * selection.alone.scores[c] + margin)


@lean_inline
def _make_room(selection: _Selection, trial: _Trial, c: int) -> tuple[float, int]:
    """Drop the events that have arrivals which c wants. Returns their total score, and their count."""
    lost, count = 0.0, np.int64(0)
    for i in selection.alone.picks[c]:
        e = NONE if i == NONE else selection.owner[i]
        if e != NONE:
            lost, trial.dropped[count] = lost + selection.now.scores[e], e
            copy(selection.now, e, trial.before, int(count))
            _mark(selection, e, False)
            count += 1
    return lost, int(count)


@lean_inline
def _fill_pool(selection: _Selection, trial: _Trial, c: int, dropped: int, number: int) -> int:
    """List the other candidates that want an arrival of the dropped events, once each, and count them."""
    size = 0
    for n in range(dropped):
        for i in trial.before.picks[n]:
            for other in trial.wanting[trial.runs[max(i, 0)] : trial.runs[i + 1]]:
                if trial.listed[other] != number and other != c and not selection.chosen[other]:
                    trial.pool[size], trial.listed[other], size = other, number, size + 1
    return size


@lean_inline
def _rival_of(state: Floats, selection: _Selection, pool: Ints, sigma: float) -> int:
    """The trial's nearest event to a dropped one, unless that is at its very place."""
    closest, least = NONE, np.inf
    for c in pool:
        if selection.chosen[c]:
            squared = 0.0
            for axis in (X, Y, TIME):
                squared += (selection.now.states[c, axis] - state[axis]) ** 2
            if squared < least:
                closest, least = c, squared
    return closest if least > (tuned.RIVAL_DISTANCE * sigma) ** 2 else NONE


@lean_inline
def _undo(selection: _Selection, trial: _Trial, pooled: int, dropped: int) -> None:
    for other in trial.pool[:pooled]:
        if selection.chosen[other]:
            _mark(selection, other, False)
    for n in range(dropped):
        copy(trial.before, n, selection.now, trial.dropped[n])
        _mark(selection, trial.dropped[n], True)


@lean_inline
def _mark(selection: _Selection, c: int, chosen: bool) -> None:
    selection.chosen[c] = chosen
    for i in selection.now.picks[c]:
        if i != NONE:
            selection.owner[i] = c if chosen else NONE
