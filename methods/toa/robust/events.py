"""Tables of events, as arrays that kernels can take."""

from typing import NamedTuple, TypeVar

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit.association import NONE

STATE = 4  # the length of an event's state
X, Y, TIME, Z = range(STATE)  # its entries, and the axes of its covariance
TRIPLE = 3  # sensors, whose arrivals fix a place and a time if the height is given


class Events(NamedTuple):
    """A table of e events, or of candidates for events, in a scene of c channels."""

    states: Floats  # (e, 4)
    scores: Floats  # (e,) the log odds of each, against all its arrivals being clutter
    ranges: Floats  # (e,) within which sensors hear it
    picks: Ints  # (e, c) its arrival in each channel, or NONE

    @staticmethod
    def empty(count: int, channels: int) -> "Events":
        """A table whose entries are yet to be written."""
        return Events.at(np.empty((count, STATE)), channels)

    @staticmethod
    def at(states: Floats, channels: int) -> "Events":
        """Events that are yet to be fitted, from a copy of these states."""
        count = len(states)
        picks = np.empty((count, channels), np.int64)
        return Events(states.copy(), scores=np.empty(count), ranges=np.empty(count), picks=picks)

    @property
    def size(self) -> int:
        """The number of events."""
        return len(self.scores)

    @property
    def heard(self) -> Bools:
        """(e, c) whether each event has an arrival in each channel."""
        return np.asarray(self.picks != NONE)

    def owners(self, arrival_count: int) -> Ints:
        """(n,) the event that has each arrival, or NONE."""
        owners = np.full(arrival_count + 1, NONE)  # the spare entry takes the picks that are NONE
        owners[self.picks] = np.arange(self.size)[:, None]
        return owners[:-1]

    def unexplained(self, arrival_count: int) -> Bools:
        """(n,) whether each arrival belongs to none of the events."""
        return np.asarray(self.owners(arrival_count) == NONE)


class Rivals(NamedTuple):
    """Each event's best other explanation."""

    margins: Floats  # (e,) the log odds by which the event beats it; infinite if there is none
    places: Floats  # (e, 2)


Table = TypeVar("Table", bound=tuple[np.ndarray, ...])


def take(table: Table, rows: np.ndarray) -> Table:
    """A copy of some rows of a named tuple of arrays, given by their indices or by a mask."""
    return type(table)(*(column[rows] for column in table))


def joined(*tables: Table) -> Table:
    """The rows of several named tuples of arrays, one after another."""
    if len(tables) == 1:
        return tables[0]
    columns = zip(*tables, strict=True)
    return type(tables[0])(*(np.concatenate(parts) for parts in columns))


def renumbered(events: Events, arrivals: Ints) -> Events:
    """The events of `scene.part(arrivals)`, with their picks as indices into the whole scene."""
    return events._replace(picks=np.append(arrivals, NONE)[events.picks])
