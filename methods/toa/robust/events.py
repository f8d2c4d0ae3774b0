"""Lists of events, in the form that kernels take."""

from typing import NamedTuple, TypeVar

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean_inline
from workbench.toolkit.association import NONE

X, Y, TIME, Z = range(STATE := 4)  # an event's state, and the axes of its covariance


class Events(NamedTuple):
    states: Floats  # (e, 4)
    scores: Floats  # (e,)
    ranges: Floats  # (e,) of hearing
    picks: Ints  # (e, c) the arrival in each channel, or NONE

    @staticmethod
    def empty(count: int, channels: int) -> "Events":
        return Events(np.empty((count, STATE)), np.empty(count), np.empty(count), np.empty((count, channels), np.int64))

    def owners(self, arrivals: int) -> Ints:
        """The event that has each arrival, or NONE."""
        owner = np.full(arrivals + 1, NONE)
        owner[self.picks] = np.arange(len(self.picks))[:, None]
        return owner[:-1]


class Rivals(NamedTuple):
    """Each event's best other explanation."""

    loss: Floats  # (e,) the score that it would cost; infinite if there is none
    places: Floats  # (e, 2)


Rows = TypeVar("Rows", Events, Rivals)


def take(table: Rows, rows: np.ndarray) -> Rows:
    return type(table)._make(field[rows] for field in table)


def joined(*tables: Rows) -> Rows:
    return type(tables[0])._make(map(np.concatenate, zip(*tables, strict=True)))


@lean_inline
def copy(source: Events, e: int, target: Events, k: int) -> None:
    target.scores[k], target.ranges[k] = source.scores[e], source.ranges[e]
    for a in range(STATE):
        target.states[k, a] = source.states[e, a]
    for s in range(source.picks.shape[1]):
        target.picks[k, s] = source.picks[e, s]
