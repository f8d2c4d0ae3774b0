"""The sum over matchings by belief propagation, in O(s r) an iteration (section 2.3 of the paper).

On a matching, each message is one number (Williams and Lau, "Convergence of loopy belief propagation for data
association", 2010):

    offer[i, j]   = odds[i, j] / (1 + sum over other arrivals k of odds[i, k] * reply[i, k])
    reply[i, j]   = 1 / (1 + sum over other beacons l of offer[l, j])

The Bethe partition function is the product of the nodes' normalizers over that of the edges'. It is exact on a
tree, and otherwise a little low.
"""

import numpy as np

from workbench.arrays import Floats

from ..compiled import kernel

BLOCK = 64  # particles that iterate together


@kernel
def propagate(odds: Floats, iterations: int, tolerance: float) -> tuple[Floats, Floats, int]:
    """From odds (s, r, n): the log partition function (n,), the marginals (s, r, n), and the most iterations used."""
    log_partition, beliefs, most = np.empty(odds.shape[2]), np.empty(odds.shape), 0
    for start in range(0, odds.shape[2], BLOCK):
        block = slice(start, start + BLOCK)
        log_partition[block], beliefs[:, :, block], used = _block(odds[:, :, block].copy(), iterations, tolerance)
        most = max(most, used)
    return log_partition, beliefs, most


@kernel
def _block(odds: Floats, iterations: int, tolerance: float) -> tuple[Floats, Floats, int]:
    beacons, arrivals, width = odds.shape
    offer, reply = np.zeros(odds.shape), np.ones(odds.shape)
    at_beacon, at_arrival, previous = np.ones(width), np.ones((arrivals, width)), np.ones((arrivals, width))
    edges = [i for i in range(beacons) if odds[i].sum() > 0]  # a beacon with no odds sends and gets nothing
    used = 0
    while used < iterations:
        used += 1
        for i in edges:
            _beacon_normalizer(odds[i], reply[i], at_beacon)
            for j in range(arrivals):
                for n in range(width):
                    offer[i, j, n] = odds[i, j, n] / max(at_beacon[n] - odds[i, j, n] * reply[i, j, n], 1.0)
        previous, at_arrival = at_arrival, previous
        at_arrival[:] = 1.0
        for i in edges:
            for j in range(arrivals):
                for n in range(width):
                    at_arrival[j, n] += offer[i, j, n]
        for i in edges:
            for j in range(arrivals):
                for n in range(width):
                    reply[i, j, n] = 1 / max(at_arrival[j, n] - offer[i, j, n], 1.0)
        if not _moved(at_arrival, previous, tolerance):
            break

    log_partition, beliefs = np.log(at_arrival).sum(axis=0), np.zeros(odds.shape)
    for i in edges:
        _beacon_normalizer(odds[i], reply[i], at_beacon)
        for j in range(arrivals):
            for n in range(width):
                beliefs[i, j, n] = offer[i, j, n] / at_arrival[j, n]
                at_beacon[n] /= 1 + offer[i, j, n] * reply[i, j, n]
        log_partition += np.log(at_beacon)
    return log_partition, beliefs, used


@kernel
def _beacon_normalizer(odds: Floats, reply: Floats, total: Floats) -> None:
    total[:] = 1.0
    for j in range(len(odds)):
        for n in range(len(total)):
            total[n] += odds[j, n] * reply[j, n]


@kernel
def _moved(new: Floats, old: Floats, tolerance: float) -> bool:
    count = 0
    for j in range(new.shape[0]):
        for n in range(new.shape[1]):
            count += abs(new[j, n] - old[j, n]) > tolerance * new[j, n]
    return count > 0
