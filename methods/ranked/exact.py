"""The exact sum over matchings, by a recursion over subsets of the r arrivals, in O(s r 2^r).

After i beacons, table[subset] is the weight of all ways in which they take exactly that subset. The next beacon
takes nothing, or one arrival that was still free.
"""

import numpy as np

from workbench.arrays import Floats

from ..compiled import kernel

MOST_ARRIVALS = 16
TABLE = 1 << 14  # entries at a time, so that the table stays in the cache


@kernel
def log_partition(odds: Floats) -> Floats:
    """(n,) from odds (s, r, n)."""
    beacons, arrivals, particles = odds.shape
    total = np.empty(particles)
    block = max(TABLE >> arrivals, 8)
    for start in range(0, particles, block):
        table = np.zeros((1 << arrivals, min(block, particles - start)))
        table[0] = 1.0
        for i in range(beacons):
            _add_beacon(table, odds[i], start)
        total[start : start + block] = table.sum(axis=0)
    return np.log(total)


@kernel
def marginals(odds: Floats) -> Floats:
    """The probability (s, r, n) that a beacon takes an arrival."""
    beacons, arrivals, particles = odds.shape
    everything = (1 << arrivals) - 1
    before = np.zeros((beacons + 1, everything + 1, particles))
    before[0, 0] = 1.0
    for i in range(beacons):
        before[i + 1] = before[i]
        _add_beacon(before[i + 1], odds[i], 0)
    total = before[beacons].sum(axis=0)
    after = np.ones((everything + 1, particles))  # the later beacons take any part of a subset
    found = np.zeros(odds.shape)
    for i in range(beacons - 1, -1, -1):
        for j in range(arrivals):
            for taken in range(everything + 1):
                if not taken >> j & 1:
                    rest = everything ^ taken ^ (1 << j)
                    for n in range(particles):
                        found[i, j, n] += before[i, taken, n] * after[rest, n] * odds[i, j, n] / total[n]
        _add_beacon(after, odds[i], 0)
    return found


@kernel
def _add_beacon(table: Floats, odds: Floats, start: int) -> None:
    """In place: larger subsets first, so that each reads the values from before this beacon."""
    width, first, possible = (
        table.shape[1],
        np.uint64(start),
        0,
    )  # an unsigned index needs no test for wrapping
    for j in range(len(odds)):
        total = 0.0
        for n in range(width):
            total += odds[j, first + np.uint64(n)]
        possible |= int(total > 0) << j
    for subset in range(len(table) - 1, 0, -1):
        for j in range(len(odds)):
            if (subset & possible) >> j & 1:
                for n in range(width):
                    table[subset, n] += table[subset ^ (1 << j), n] * odds[j, first + np.uint64(n)]
