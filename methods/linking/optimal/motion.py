"""The velocity and the size of step to expect at each detection, fitted to the links of the last pass.

The drift is a mean velocity at three levels: the whole record, regions, and cells. Each level leans to the one above it
by a pseudo-count. What is left of a track's velocity carries over to its next step in part, by a regression.

A horizontal vector is a complex number, east + i north. Heights go through the same code, as real parts.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.arrays import Floats, Ints
from workbench.toolkit import pseudo_counts

from . import tuned
from .model import TINY

CELL_INDEX_BITS = 21  # three axes of this many fit into one integer


class Grid(NamedTuple):
    """The number (n,) of each detection's cell, and of its larger region."""

    cell: Ints
    region: Ints


class Steps(NamedTuple):
    """k links: the detections (k,) at their ends, the time (k,) between those, and the complex displacement (k,)."""

    source: Ints
    target: Ints
    elapsed: Floats
    shift: np.ndarray


class Velocities(NamedTuple):
    """The fitted velocities, all complex.

    Attributes:
        as_source: (n,) to expect of a link from each detection.
        as_target: (n,) to expect of a link to it.
        beyond_drift: (k,) each step, less the drift's part.
        residuals: Each step of the sample, less all that was expected of it.
    """

    as_source: np.ndarray
    as_target: np.ndarray
    beyond_drift: np.ndarray
    residuals: np.ndarray


def number_cells(points: Floats, side: float) -> Ints:
    """The number (n,) of each point's square or cube among the occupied ones. No coordinate may be negative."""
    index = np.minimum(points / side, 2 ** (CELL_INDEX_BITS - 1)).astype(np.int64)
    place_values = 2 ** (CELL_INDEX_BITS * np.arange(points.shape[1]))
    cell, _ = pd.factorize(index @ place_values)
    return np.asarray(cell)


def fit_velocities(steps: Steps, grid: Grid, flow: np.ndarray, gate: float, sample: slice) -> Velocities:
    """The drift, and the part of each track's velocity that persists.

    Args:
        steps: Those of a matching.
        grid: The detections' cells.
        flow: (n,) the velocity at each detection that the drift leans to.
        gate: Its radius over one step.
        sample: The steps that are used for the persistence and the residuals.
    """
    beyond_flow = steps.shift - flow[steps.source] * steps.elapsed
    drift = flow + _fit_drift(steps._replace(shift=beyond_flow), grid)
    beyond_drift = steps.shift - drift[steps.source] * steps.elapsed

    count = len(flow)
    before = _track_velocities(count, steps.target, steps.source, beyond_drift, steps.elapsed)
    after = _track_velocities(count, steps.source, steps.target, beyond_drift, steps.elapsed)

    # A step is predicted from the links on either side of it, and never from itself.
    neighbours_velocity = (before[steps.source[sample]] + after[steps.target[sample]]) / 2
    predicted = neighbours_velocity * steps.elapsed[sample]
    persistence = _fit_persistence(beyond_drift[sample], predicted, gate)
    return Velocities(
        as_source=drift + persistence * before,
        as_target=drift + persistence * after,
        beyond_drift=beyond_drift,
        residuals=beyond_drift[sample] - persistence * predicted,
    )


def _fit_drift(steps: Steps, grid: Grid) -> np.ndarray:
    """The mean velocity (n,) in each detection's cell, drawn towards its region's and the whole record's."""
    overall = pseudo_counts.mean(
        steps.shift.sum(), steps.elapsed.sum(), prior=0, pseudo_count=tuned.GLOBAL_DRIFT_PSEUDO_COUNT
    )
    drift = np.full(len(grid.cell), overall)
    for square in (grid.region, grid.cell):
        squares = square.max() + 1
        square_of_step = square[steps.source]
        residuals = steps.shift - drift[steps.source] * steps.elapsed
        east = np.bincount(square_of_step, residuals.real, squares)
        north = np.bincount(square_of_step, residuals.imag, squares)
        time = np.bincount(square_of_step, steps.elapsed, squares)
        correction = pseudo_counts.mean(east + 1j * north, time, prior=0, pseudo_count=tuned.LOCAL_DRIFT_PSEUDO_COUNT)
        drift += correction[square]
    return drift


def _track_velocities(count: int, near_end: Ints, far_end: Ints, shift: np.ndarray, elapsed: Floats) -> np.ndarray:
    """The velocity (n,) at each link's near end, over that link and the one beyond its far end; elsewhere 0."""
    displacement = np.zeros(count, complex)
    time = np.zeros(count)
    displacement[near_end] = shift
    time[near_end] = elapsed

    displacement[near_end] = shift + tuned.SECOND_LINK_WEIGHT * displacement[far_end]
    time[near_end] = elapsed + tuned.SECOND_LINK_WEIGHT * time[far_end]
    return np.asarray(displacement / np.maximum(time, tuned.MIN_VELOCITY_TIME))


def _fit_persistence(steps: np.ndarray, predicted: np.ndarray, gate: float) -> float:
    """The coefficient, from 0 to 1, of a regression of the steps on their predictions.

    Long steps and predictions get less weight, so that wrong links cannot decide it, whatever the noise's distribution.
    """
    lengths = np.abs(steps)
    squared_predictions = np.abs(predicted) ** 2
    typical = pseudo_counts.quantile(lengths, 0.5, prior=tuned.PRIOR_STEP * gate, pseudo_count=tuned.STEP_PSEUDO_COUNT)
    weights = 1 / (lengths**2 + squared_predictions + 2 * typical**2 + TINY)

    dot_products = (steps * predicted.conj()).real
    coefficient = pseudo_counts.mean(weights @ dot_products, weights @ squared_predictions, prior=0, pseudo_count=1)
    return float(np.clip(coefficient, 0, 1))


def fit_mobilities(steps: Steps, beyond_drift: np.ndarray, cell: Ints, gate: float) -> tuple[Floats, Floats]:
    """The size of step to expect of each detection, over the usual one: as a source (n,), and as a target (n,).

    Its log is the mean log size of the steps in the cell, plus a share of what the track's neighbouring step adds.
    """
    time_factors = (steps.elapsed + tuned.TIME_OFFSET) ** tuned.EXPONENTS[0]
    log_sizes = np.log(np.abs(beyond_drift) / time_factors + tuned.SMALL_LENGTH * gate)
    if len(log_sizes):
        log_sizes -= log_sizes.mean()

    cells = cell.max() + 1
    cell_of_step = cell[steps.source]
    totals = np.bincount(cell_of_step, log_sizes, cells)
    counts = np.bincount(cell_of_step, minlength=cells)
    local = pseudo_counts.mean(totals, counts, prior=0, pseudo_count=tuned.CELL_MOBILITY_PSEUDO_COUNT)[cell]

    beyond_local = log_sizes - local[steps.source]
    before = np.zeros(len(cell))
    after = np.zeros(len(cell))
    before[steps.target] = beyond_local
    after[steps.source] = beyond_local
    predicted = (before[steps.source] + after[steps.target]) / 2
    coefficient = beyond_local @ predicted / (predicted @ predicted + tuned.TRACK_MOBILITY_RIDGE)
    persistence = np.clip(coefficient, 0, 1)
    return np.exp(local + persistence * before), np.exp(local + persistence * after)
