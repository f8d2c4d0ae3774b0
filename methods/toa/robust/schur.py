"""Least squares for values that all events share, with the events' own states left free.

The joint normal equations have a block for each event, and one for the shared values. Eliminating the events' blocks
leaves the Schur complement, a small system for the shared values alone. See Triggs and others, "Bundle adjustment:
a modern synthesis" (2000).
"""

from typing import Any

import numpy as np
from scipy import sparse

from workbench.arrays import Floats, Ints
from workbench.toolkit.least_squares import NormalEquations, normal_equations

from .events import STATE
from .residuals import Residuals

Sparse = Any  # one of SciPy's sparse arrays

DENSE_SHARE = 0.1  # of a matrix's entries, from which a dense product is faster than a sparse one
_BLOCK_ENTRIES = 250_000  # events times shared values that are held densely at once


def sparse_rows(columns: Ints, values: Floats, width: int) -> Sparse:
    """A sparse matrix of m rows, from the columns and the values of their entries, both (m, k)."""
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


def eliminate_events(residuals: Residuals, jacobian: Sparse) -> tuple[NormalEquations, Floats | Sparse]:
    """The normal equations of a change in p shared values, and the events' sensitivity (4 e, p) to them.

    When the shared values change, the events' best states fall by the sensitivity times the change.

    Args:
        residuals: The events'.
        jacobian: (heard arrivals, p) of their times by the shared values, in the order of `residuals.heard`.
    """
    heard = residuals.heard
    event_count = len(heard)
    state_count = STATE * event_count
    weights = residuals.weights[heard]
    working = residuals.working[heard]

    # With A the Jacobian by all the events' states and B that by the shared values, the coupling is A' W B.
    state_columns = np.arange(state_count).reshape(event_count, STATE)
    event_of_arrival = np.nonzero(heard)[0]
    weighted_rows = weights[:, None] * residuals.jacobians[heard]
    weighted_transpose = sparse_rows(state_columns[event_of_arrival], weighted_rows, state_count).T
    coupling = weighted_transpose.tocsr() @ jacobian

    covariances = residuals.covariances()
    if coupling.nnz > DENSE_SHARE * np.prod(coupling.shape):
        coupling = coupling.toarray()
        by_event = coupling.reshape(event_count, STATE, jacobian.shape[1])
        sensitivity = (covariances @ by_event).reshape(coupling.shape)
    else:
        block_diagonal = sparse_rows(state_columns.repeat(STATE, axis=0), covariances, state_count)
        sensitivity = block_diagonal @ coupling

    with_events_fixed = normal_equations(jacobian, working, weights)
    information = _dense(with_events_fixed.information) - _dense(coupling.T @ sensitivity)
    gradient = with_events_fixed.gradient - sensitivity.T @ (weighted_transpose @ working)
    return NormalEquations(information, gradient), sensitivity


def propagated(sensitivity: Floats | Sparse, covariance: Floats) -> Floats:
    """(e, 4, 4) what the `covariance` (p, p) of the shared values adds to that of each event."""
    event_count = sensitivity.shape[0] // STATE
    added = np.empty((event_count, STATE, STATE))
    block_size = max(_BLOCK_ENTRIES // len(covariance), 1)
    by_event = (-1, STATE, len(covariance))
    for start in range(0, event_count, block_size):
        end = min(start + block_size, event_count)
        block = _dense(sensitivity[STATE * start : STATE * end])
        added[start:end] = (block @ covariance).reshape(by_event) @ block.reshape(by_event).mT
    return added


def _dense(matrix: Floats | Sparse) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())
