"""The order of a state's entries in Stone Soup: x, vx, y, vy, then any z, vz, and then the rest as we have them."""

from functools import cache

import numpy as np

from ..core.arrays import Ints

LEADING = ("x", "vx", "y", "vy", "z", "vz")


def soup_state(state: tuple[str, ...]) -> tuple[str, ...]:
    """The names of our entries, in that order."""
    return tuple(dict.fromkeys([*(entry for entry in LEADING if entry in state), *state]))


@cache
def soup_order(state: tuple[str, ...]) -> Ints:
    """(d,) our index of each of its entries."""
    return np.array([state.index(entry) for entry in soup_state(state)])


def position_entries(state: tuple[str, ...], prefix: str = "") -> Ints:
    """Its indices of the positions; with the prefix v, of any velocities."""
    names = soup_state(state)
    return np.array([names.index(prefix + axis) for axis in "xyz" if prefix + axis in names], np.int64)
