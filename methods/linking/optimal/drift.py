"""What the features of a place have in common, fitted to the links of the last pass: a drift, and a size of step.

The drift is a mean velocity at three levels: the whole record, regions, and cells. Each level leans to the one above it
by a pseudo-count.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.arrays import Floats, Ints
from workbench.toolkit import pseudo_counts

from . import tuned
from .model import Steps

CELL_INDEX_BITS = 21  # three axes of this many fit into one integer


class Grid(NamedTuple):
    """The number (n,) of each detection's cell, and of its larger region."""

    cell: Ints
    region: Ints


def number_cells(points: Floats, side: float) -> Ints:
    """The number (n,) of each point's square or cube among the occupied ones. No coordinate may be negative."""
    index = np.minimum(points / side, 2 ** (CELL_INDEX_BITS - 1)).astype(np.int64)
    place_values = 2 ** (CELL_INDEX_BITS * np.arange(points.shape[1]))
    cell, _ = pd.factorize(index @ place_values)
    return np.asarray(cell)


def fit_drift(steps: Steps, elapsed: Floats, grid: Grid, flow: Floats) -> Floats:
    """The mean displacement (n, e) in a unit of time in each detection's cell.

    Args:
        steps: Those of a matching.
        elapsed: (k,) the time of each.
        grid: The detections' cells.
        flow: (n, e) what the whole record's drift leans to.
    """
    levels = (
        (np.zeros_like(grid.cell), tuned.GLOBAL_DRIFT_PSEUDO_COUNT),
        (grid.region, tuned.LOCAL_DRIFT_PSEUDO_COUNT),
        (grid.cell, tuned.LOCAL_DRIFT_PSEUDO_COUNT),
    )
    drift = flow.copy()
    for square, pseudo_count in levels:
        squares = square.max() + 1
        square_of_step = square[steps.source]
        time = np.bincount(square_of_step, elapsed, squares)
        residuals = steps.shift - drift[steps.source] * elapsed[:, None]
        totals = np.column_stack([np.bincount(square_of_step, axis, squares) for axis in residuals.T])
        drift += pseudo_counts.mean(totals, time[:, None], prior=0, pseudo_count=pseudo_count)[square]
    return drift


def fit_mobilities(steps: Steps, errors: Floats, lengths: Floats, cell: Ints) -> tuple[Floats, Floats]:
    """The size of error to expect of each detection, over the usual one: as a source (n,), and as a target (n,).

    Its log is the mean log size of the errors in the cell, plus a regression on the log length of the track's
    neighbouring step, since a feature that moves far is often the less predictable.

    Args:
        steps: Those of a matching.
        errors: (k,) how far each ended from its prediction, over that prediction's scale; none is 0.
        lengths: (k,) how far each went beyond the drift, over the root of its time; none is 0.
        cell: (n,) each detection's.
    """
    local_errors, errors_beyond = _logs_by_cell(errors, steps, cell)
    _, lengths_beyond = _logs_by_cell(lengths, steps, cell)
    before = np.zeros(len(cell))
    after = np.zeros(len(cell))
    before[steps.target] = lengths_beyond
    after[steps.source] = lengths_beyond
    predictor = (before[steps.source] + after[steps.target]) / 2
    coefficient = np.clip(errors_beyond @ predictor / (predictor @ predictor + tuned.TRACK_MOBILITY_RIDGE), 0, 1)
    return np.exp(local_errors + coefficient * before), np.exp(local_errors + coefficient * after)


def _logs_by_cell(values: Floats, steps: Steps, cell: Ints) -> tuple[Floats, Floats]:
    """The steps' log values (k,), less their mean: the part (n,) of each detection's cell, and the rest (k,)."""
    logs = np.log(values)
    if len(logs):
        logs -= logs.mean()
    cells = cell.max() + 1
    cell_of_step = cell[steps.source]
    totals = np.bincount(cell_of_step, logs, cells)
    counts = np.bincount(cell_of_step, minlength=cells)
    local = pseudo_counts.mean(totals, counts, prior=0, pseudo_count=tuned.CELL_MOBILITY_PSEUDO_COUNT)[cell]
    return local, logs - local[steps.source]
