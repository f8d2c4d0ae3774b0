"""The exact likelihood of a count, which the paper takes to be intractable.

A target at p with velocity v approaches a sensor at s if (s - p) . v > 0. The sensor misjudges each target with
probability `p_error`. So if k of N targets approach it, it reports

    count ~ Binomial(k, 1 - p_error) + Binomial(N - k, p_error).

Sensors are independent given the targets. The log likelihood of one time is therefore a sum over sensors of
`terms[sensor, k]`, from a small table. The distance of the ABC methods is such a sum too, and uses the same kernels.

A state is (x, y, vx, vy). States and sensors are in single precision, which doubles the speed of these sums.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.problems import binary

Singles = NDArray[np.float32]
Tally = NDArray[np.int32]  # (s,) the number of targets that approach each sensor

MIN_P_ERROR = 1e-4  # sensors said never to err keep this chance of it, so that no count is impossible


def log_terms(counts: Ints, targets: int, p_error: float) -> Singles:
    """Each sensor's log likelihood (..., s, targets + 1) for each k, from `counts` (..., s). A missing count has 0."""
    table = binary.count_table(targets, max(p_error, MIN_P_ERROR))
    terms = np.log(table).T[counts]
    terms[counts == binary.MISSING] = 0
    return terms.astype(np.float32)


def approaching_targets(sensors: Singles, states: Singles) -> Ints:
    """(s,) how many of the targets (targets, 4) approach each sensor."""
    tally = np.empty(sensors.shape[1], np.int32)
    count_approaching(sensors, states, tally)
    return tally.astype(np.int64)


def total_of_terms(states: Singles, sensors: Singles, terms: Singles) -> Floats:
    """For each row of `states` (n, targets, 4), the sum over sensors of terms[sensor, the number approaching it]."""
    totals = np.empty(len(states))
    tally = np.empty(sensors.shape[1], np.int32)
    _fill_totals(states, sensors, terms, tally, totals)
    return totals


@lean_inline
def add_to_tally(sensors: Singles, state: Any, change: int, tally: Tally) -> None:
    """Add `change` at the sensors (2, s) that a target approaches (eq. 2). Its state is an array or a tuple."""
    vx = state[2]
    vy = state[3]
    threshold = state[0] * vx + state[1] * vy
    for s in range(len(tally)):
        approaches = sensors[0, s] * vx + sensors[1, s] * vy > threshold
        tally[s] += np.int32(change) if approaches else np.int32(0)


@lean_inline
def count_approaching(sensors: Singles, states: Singles, tally: Tally) -> None:
    """Set the tally to that of the targets (targets, 4)."""
    for s in range(len(tally)):
        tally[s] = 0
    for target in range(len(states)):
        add_to_tally(sensors, states[target], 1, tally)


@lean_inline
def sum_terms(terms: Singles, tally: Tally) -> float:
    """The sum over sensors of terms[sensor, tally[sensor]]."""
    # Rounding could leave a tally out of range, so it is clipped. Unsigned indices let the loop vectorize.
    last_column = np.uint32(terms.shape[1] - 1)
    total = np.float32(0)
    for s in range(len(tally)):
        total += terms[s, min(np.uint32(tally[s]), last_column)]
    return float(total)


@lean
def _fill_totals(states: Singles, sensors: Singles, terms: Singles, tally: Tally, totals: Floats) -> None:
    for n in range(len(states)):
        count_approaching(sensors, states[n], tally)
        totals[n] = sum_terms(terms, tally)
