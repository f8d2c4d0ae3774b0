"""Lists of events, in the form that kernels take."""

from typing import NamedTuple, TypeVar

import numpy as np

from workbench.arrays import Floats, Ints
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

    @staticmethod
    def at(states: Floats, channels: int) -> "Events":
        """Events that are yet to be fitted, from a copy of these states."""
        return Events(states.copy(), *Events.empty(len(states), channels)[1:])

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
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])._make(map(np.concatenate, zip(*tables, strict=True)))


def renumbered(events: Events, arrivals: Ints) -> Events:
    """The events of `scene.part(arrivals)`, as events of the scene."""
    return events._replace(picks=np.append(arrivals, NONE)[events.picks])
