"""The evidence for a step in every clock at every time, from one backward pass over a Kalman filter's gains.

To weigh a step, one could whiten its column of the design, and take that column's products with the whitened data and
with itself. For all n times that would cost n filters. But whitening is linear, so the transposed filter, which runs
backward, gives those products for all the times at once. See de Jong and Penzer, "Diagnosing shocks in time series"
(1998), whose r and N are here the `gradients` and the `information` of an `_Adjoint`.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline

from .linear import Whitening
from .motion import DELAY, STATE, Transitions

_FIX = -1  # in place of a beacon's index, for an equation that no clock times


class StepEvidence(NamedTuple):
    """The normal equation of one step's size. Both are (n, s + 1), by time and clock, with the receiver's last."""

    gradient: Floats  # the least-squares size is this over the information
    information: Floats


class _Adjoint(NamedTuple):
    """Sums over the equations that the backward pass has taken in, which are the later ones.

    The c columns of data are the residuals and then the basis. The first three fields are products with the change in
    the later innovations that a change in the filter's mean would cause.
    """

    gradients: Floats  # (5, c) its product with each column of data
    information: Floats  # (5, 5) with itself
    coupling: Floats  # (5, s + 1) with each clock's whitened step
    products: Floats  # (s + 1, c) the product of each clock's whitened step with each column of data
    squares: Floats  # (s + 1,) and with itself
    explained: Floats  # (s + 1,) the part of that square which the basis could explain
    weighted_gain: Floats  # (5,) scratch, for the information times an equation's gain


def scan(whitening: Whitening, residuals: Floats, basis: Floats, beacons: int) -> StepEvidence:
    """Weigh every step, with the track and some other unknowns integrated out.

    Args:
        whitening: The filter of the m equations.
        residuals: (m,) its innovations, less their fit by the other unknowns.
        basis: (m, k) such that basis @ basis.T is the hat matrix of that fit.
        beacons: s.
    """
    equations = whitening.equations
    columns = np.column_stack([residuals, basis])
    clocks = beacons + 1
    adjoint = _Adjoint(
        gradients=np.zeros((STATE, columns.shape[1])),
        information=np.zeros((STATE, STATE)),
        coupling=np.zeros((STATE, clocks)),
        products=np.zeros((clocks, columns.shape[1])),
        squares=np.zeros(clocks),
        explained=np.zeros(clocks),
        weighted_gain=np.zeros(STATE),
    )
    shape = len(whitening.transitions.receiver.coast), clocks
    evidence = StepEvidence(np.zeros(shape), np.zeros(shape))
    sources = np.where(equations.is_fix, _FIX, equations.beacons)
    _scan(whitening, sources, columns, adjoint, evidence)
    return evidence


@lean
def _scan(whitening: Whitening, sources: Ints, columns: Floats, adjoint: _Adjoint, evidence: StepEvidence) -> None:
    equations = whitening.equations
    m = len(columns) - 1
    for t in range(len(evidence.gradient) - 1, -1, -1):
        while m >= 0 and equations.times[m] == t:
            gain = whitening.gains[m]
            _undo_update(adjoint, equations.gradients[m], gain, whitening.deviations[m], columns[m], sources[m])
            m -= 1
        for clock in range(len(adjoint.squares)):
            evidence.gradient[t, clock] = adjoint.products[clock, 0]
            evidence.information[t, clock] = max(adjoint.squares[clock] - adjoint.explained[clock], 0.0)
        _undo_prediction(adjoint, whitening.transitions, t)


@lean_inline
def _undo_prediction(adjoint: _Adjoint, transitions: Transitions, t: int) -> None:
    """Take the adjoint back over the gap before time t. With the transition F, the information becomes F' N F."""
    _times_transposed_transition(adjoint.gradients, transitions, t)
    _times_transposed_transition(adjoint.coupling, transitions, t)
    _times_transposed_transition(adjoint.information, transitions, t)
    _times_transposed_transition(adjoint.information.T, transitions, t)


@lean_inline
def _times_transposed_transition(matrix: Floats, transitions: Transitions, t: int) -> None:
    """Multiply a matrix (5, c) by F' from the left, in place."""
    coast = transitions.receiver.coast[t]
    decay = transitions.receiver.decay[t]
    for x in range(2):
        for c in range(matrix.shape[1]):
            matrix[x + 2, c] = coast * matrix[x, c] + decay * matrix[x + 2, c]
    for c in range(matrix.shape[1]):
        matrix[DELAY, c] *= transitions.delay.decay[t]


@lean
def _undo_update(adjoint: _Adjoint, gradient: Floats, gain: Floats, deviation: float, row: Floats, source: int) -> None:
    """Take in one more equation.

    Args:
        adjoint: Is updated.
        gradient: (5,) the equation's, by the state.
        gain: (5,) its Kalman gain.
        deviation: That of its innovation.
        row: (c,) its whitened data. It becomes the product of each column with a whitened impulse in this equation.
        source: Its beacon, or _FIX.
    """
    gradients = adjoint.gradients
    information = adjoint.information
    weighted_gain = adjoint.weighted_gain
    for c in range(len(row)):
        row[c] = row[c] / deviation + gain[0] * gradients[0, c] + gain[1] * gradients[1, c]
        row[c] += gain[2] * gradients[2, c] + gain[3] * gradients[3, c] + gain[DELAY] * gradients[DELAY, c]
        gradients[0, c] -= gradient[0] * row[c]
        gradients[1, c] -= gradient[1] * row[c]
        gradients[DELAY, c] -= gradient[DELAY] * row[c]

    impulse_square = deviation**-2  # the product of that whitened impulse with itself
    for a in range(STATE):
        weighted_gain[a] = 0.0
        for b in range(STATE):
            weighted_gain[a] += information[a, b] * gain[b]
        impulse_square += gain[a] * weighted_gain[a]

    receiver = len(adjoint.squares) - 1
    for clock in range(len(adjoint.squares)):
        impulse_product = 0.0  # and with this clock's whitened step
        for a in range(STATE):
            impulse_product += gain[a] * adjoint.coupling[a, clock]
        if clock == source or (clock == receiver and source != _FIX):
            _extend_step(adjoint, clock, row, impulse_square + 2 * impulse_product)
            impulse_product += impulse_square
        for a in range(STATE):
            adjoint.coupling[a, clock] -= gradient[a] * impulse_product

    for a in range(STATE):
        for b in range(STATE):
            information[a, b] -= gradient[a] * weighted_gain[b] + weighted_gain[a] * gradient[b]
            information[a, b] += impulse_square * gradient[a] * gradient[b]


@lean_inline
def _extend_step(adjoint: _Adjoint, clock: int, row: Floats, added_square: float) -> None:
    """Add the present equation's impulse to a clock's step, which then begins one equation earlier."""
    adjoint.squares[clock] += added_square
    for a in range(STATE):
        adjoint.coupling[a, clock] += adjoint.weighted_gain[a]
    for c in range(len(row)):
        adjoint.products[clock, c] += row[c]

    explained = 0.0
    for c in range(1, len(row)):
        explained += adjoint.products[clock, c] ** 2
    adjoint.explained[clock] = explained
