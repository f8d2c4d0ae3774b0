"""`toa-consensus`: count the sensors that agree on each cell of space and time, and keep the cells with many.

This is the method of Simon et al., "Sensor network-based countersniper system" (2004), as Venkateswaran and Madhow
describe it. Boxes are halved for as long as an upper bound on their count, from interval arithmetic, reaches the
threshold. It never decides which arrival is whose, so its result is blobs, and some of them are phantoms.
"""

from itertools import product
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import bdtr

from workbench import Estimate, InputError, method
from workbench.arrays import Floats, Ints
from workbench.problems import toa

from .limits import plain_recording
from .lp import P_MISS
from .recording import FEWEST_SENSORS, Recording

OCTANTS = np.array(list(product((-1, 1), repeat=3)))
BATCH = 20_000
MOST_CELLS = 2_000_000


@method("toa-consensus", problem="toa")
def consensus(
    data: toa.Observations,
    rng: Generator,
    *,
    tolerance: Annotated[float, Field(gt=0, description="The mismatch at which a sensor agrees, in sigmas.")] = 2.0,
    threshold: Annotated[
        int | None, Field(ge=1, description="Sensors that must agree; as many as hear 99% of events.")
    ] = None,
    count: Annotated[
        Literal["centre", "bound"], Field(description="A last cell's: that at its centre, or the bound over all of it.")
    ] = "centre",
    join: Annotated[float, Field(ge=1, description="Cells this near are of one blob, in sigmas.")] = 3.0,
    cells: Annotated[bool, Field(description="Also give the blobs' cells, as the table cells.")] = False,
) -> Estimate:
    """The paper's rival: an event for each blob of space and time on which enough sensors agree."""
    recording, warnings = plain_recording(data)
    sensors = len(data.names)
    sigma = data.model.sigma
    if threshold is None:
        p_miss = P_MISS if data.model.p_miss is None else data.model.p_miss
        threshold = max(int(np.sum(bdtr(np.arange(sensors), sensors, 1 - p_miss) <= 0.01)), FEWEST_SENSORS)
    centres, counts = _agreed_cells(recording, tolerance * sigma, threshold, sigma)
    if count == "centre":  # the bound would widen the tolerance by over half
        counts = _upper_bound(recording, centres, 0.0, tolerance * sigma)
        centres = centres[counts >= threshold]
        counts = counts[counts >= threshold]
    # A blob is a thin ridge, which the grid cuts into pieces. Those in touching cubes of a coarser grid are joined.
    cubes, cube = np.unique(np.floor(centres / (join * sigma)), axis=0, return_inverse=True)
    pairs = KDTree(cubes).query_pairs(1.01, p=np.inf, output_type="ndarray")
    touching = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), shape=(len(cubes),) * 2)
    blob = connected_components(touching, directed=False)[1][cube.ravel()]

    table = pd.DataFrame(centres).assign(count=counts, blob=blob)
    peaks = table[table["count"] == table.groupby("blob")["count"].transform("max")].groupby("blob").mean()
    estimate = recording.estimate(peaks[[0, 1, 2]].to_numpy(), None, sensors=peaks["count"].to_numpy(np.int64))
    estimate.diagnostics["threshold"] = threshold
    estimate.warnings = warnings
    if cells:
        times = centres[:, 2] - recording.shifts[recording.tags_at(centres[:, 2])] + recording.epoch
        places = recording.chart.restore(centres[:, :2])
        estimate.tables["cells"] = Estimate.from_arrays(data.space, times, places, blob, sensors=counts).tracks
    return estimate


def _agreed_cells(recording: Recording, tolerance: float, threshold: int, cell: float) -> tuple[Floats, Ints]:
    """Centres (n, 3) and counts of the cubes of side `cell` that reach the threshold, within the array's reach."""
    side = cell * 2.0 ** np.ceil(np.log2(1.5 * recording.diameter / cell))
    slabs = np.unique(np.floor(recording.times / side) - np.arange(3)[:, None])
    pending = [(np.column_stack([np.zeros((len(slabs), 2)), (slabs + 0.5) * side]), side / 2)]
    found = [np.empty((0, 3))]
    counts = [np.empty(0, np.int64)]
    while pending:
        centres, half = pending.pop()
        count = _upper_bound(recording, centres, half, tolerance)
        centres = centres[count >= threshold]
        count = count[count >= threshold]
        if half > 0.75 * cell:
            halves = (centres[:, None] + OCTANTS * half / 2).reshape(-1, 3)
            pending += [(halves[start : start + BATCH], half / 2) for start in range(0, len(halves), BATCH)]
        else:
            found.append(centres)
            counts.append(count)
            if sum(map(len, counts)) > MOST_CELLS:
                raise InputError(f"over {MOST_CELLS:,} cells reach the threshold of {threshold} sensors; raise it")
    return np.concatenate(found), np.concatenate(counts)


def _upper_bound(recording: Recording, centres: Floats, half: float, tolerance: float) -> Ints:
    count = np.zeros(len(centres), np.int64)
    for site, own in zip(recording.sites, np.split(recording.times, recording.starts[1:-1]), strict=True):
        east = np.abs(centres[:, 0] - site[0])
        north = np.abs(centres[:, 1] - site[1])
        nearest = np.sqrt(np.maximum(east - half, 0) ** 2 + np.maximum(north - half, 0) ** 2)
        furthest = np.sqrt((east + half) ** 2 + (north + half) ** 2)
        first = np.append(own, np.inf)[np.searchsorted(own, centres[:, 2] + nearest - half - tolerance)]
        count += first <= centres[:, 2] + furthest + half + tolerance
    return count
