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

from workbench import Estimate, InputError, SearchRange, method
from workbench.arrays import Floats, Ints
from workbench.problems import toa

from .limits import PAPER_P_MISS, plain_recording
from .recording import FEWEST_SENSORS, Recording

OCTANTS = np.array(list(product((-1, 1), repeat=3)))
BATCH = 20_000  # boxes that are counted at once
MOST_CELLS = 2_000_000  # beyond this, the threshold is too low to mean anything


@method("toa-consensus", problem="toa", label="ToA consensus")
def consensus(
    data: toa.Observations,
    rng: Generator,
    *,
    tolerance: Annotated[
        float, Field(gt=0, description="The mismatch at which a sensor agrees, in sigmas."), SearchRange(1, 6, log=True)
    ] = 2.0,
    threshold: Annotated[
        int | None, Field(ge=1, description="Sensors that must agree; as many as hear 99% of events.")
    ] = None,
    count: Annotated[
        Literal["centre", "bound"], Field(description="A last cell's: that at its centre, or the bound over all of it.")
    ] = "centre",
    join: Annotated[
        float, Field(ge=1, description="Cells this near are of one blob, in sigmas."), SearchRange(1, 12, log=True)
    ] = 3.0,
    cells: Annotated[bool, Field(description="Also give the blobs' cells, as the table cells.")] = False,
) -> Estimate:
    """The paper's rival: an event for each blob of space and time on which enough sensors agree."""
    recording, warnings = plain_recording(data)
    sigma = data.model.sigma
    if threshold is None:
        threshold = _default_threshold(data)

    centres, counts = _agreed_cells(recording, tolerance * sigma, threshold, sigma)
    if count == "centre":  # the bound would widen the tolerance by over half
        counts = _upper_bound(recording, centres, 0.0, tolerance * sigma)
        agreed = counts >= threshold
        centres = centres[agreed]
        counts = counts[agreed]
    blob = _blobs(centres, join * sigma)

    # A blob's event is the mean of its cells that have the highest count.
    table = pd.DataFrame(centres, columns=["x", "y", "time"]).assign(count=counts, blob=blob)
    highest = table.groupby("blob")["count"].transform("max")
    peaks = table[table["count"] == highest].groupby("blob").mean()

    events = peaks[["x", "y", "time"]].to_numpy()
    estimate = recording.estimate(events, None, sensors=peaks["count"].to_numpy(np.int64))
    estimate.diagnostics["threshold"] = threshold
    estimate.warnings = warnings
    if not len(events):
        estimate.warnings.append(
            f"no event was found: at no place and time do {threshold} of the {len(data.names)} sensors agree to within "
            f"{tolerance:g} sigma = {tolerance * sigma:.3g} s; those are the options threshold and tolerance"
        )
    if cells:
        shifts = recording.tag_shifts[recording.tags_at(centres[:, 2])]
        times = centres[:, 2] - shifts + recording.epoch
        places = recording.chart.restore(centres[:, :2])
        estimate.tables["cells"] = Estimate.from_arrays(data.space, times, places, blob, sensors=counts).tracks
    return estimate


def _default_threshold(data: toa.Observations) -> int:
    """The greatest number of sensors that hear at least 99% of events."""
    sensors = len(data.names)
    p_miss = PAPER_P_MISS if data.model.p_miss is None else data.model.p_miss
    heard_by_at_most = bdtr(np.arange(sensors), sensors, 1 - p_miss)
    return max(int(np.sum(heard_by_at_most <= 0.01)), FEWEST_SENSORS)


def _blobs(centres: Floats, cube_side: float) -> Ints:
    """(n,) the blob of each cell.

    A blob is a thin ridge, which the grid cuts into pieces. Those in touching cubes of a coarser grid are joined.
    """
    cubes, cube_of_cell = np.unique(np.floor(centres / cube_side), axis=0, return_inverse=True)
    pairs = KDTree(cubes).query_pairs(1.01, p=np.inf, output_type="ndarray")
    links = np.ones(len(pairs), bool)
    touching = coo_array((links, tuple(pairs.T)), shape=(len(cubes), len(cubes)))
    _, blob_of_cube = connected_components(touching, directed=False)
    return np.asarray(blob_of_cube[cube_of_cell.ravel()])


def _agreed_cells(recording: Recording, tolerance: float, threshold: int, cell_side: float) -> tuple[Floats, Ints]:
    """Centres (n, 3) and counts of the cells that reach the threshold, within the array's reach."""
    # The first boxes are about the array's centre, and cover each arrival's time and two boxes before it.
    box_side = cell_side * 2.0 ** np.ceil(np.log2(1.5 * recording.diameter / cell_side))
    time_indices = np.unique(np.floor(recording.times / box_side) - np.arange(3)[:, None])
    first_boxes = np.zeros((len(time_indices), 3))
    first_boxes[:, 2] = (time_indices + 0.5) * box_side

    pending = [(first_boxes, box_side / 2)]
    cell_centres = [np.empty((0, 3))]
    cell_counts = [np.empty(0, np.int64)]
    while pending:
        centres, half_side = pending.pop()
        counts = _upper_bound(recording, centres, half_side, tolerance)
        agreed = counts >= threshold
        if half_side > 0.75 * cell_side:  # larger than a cell, with room for rounding
            octants = (centres[agreed, None] + OCTANTS * half_side / 2).reshape(-1, 3)
            for start in range(0, len(octants), BATCH):
                pending.append((octants[start : start + BATCH], half_side / 2))
        else:
            cell_centres.append(centres[agreed])
            cell_counts.append(counts[agreed])
            if sum(map(len, cell_counts)) > MOST_CELLS:
                raise InputError(f"over {MOST_CELLS:,} cells reach the threshold of {threshold} sensors; raise it")
    return np.concatenate(cell_centres), np.concatenate(cell_counts)


def _upper_bound(recording: Recording, centres: Floats, half_side: float, tolerance: float) -> Ints:
    """(n,) the number of sensors with an arrival that some point of each box explains, within the tolerance."""
    counts = np.zeros(len(centres), np.int64)
    times_by_sensor = np.split(recording.times, recording.starts[1:-1])
    for site, times in zip(recording.sites, times_by_sensor, strict=True):
        east = np.abs(centres[:, 0] - site[0])
        north = np.abs(centres[:, 1] - site[1])
        nearest = np.sqrt(np.maximum(east - half_side, 0) ** 2 + np.maximum(north - half_side, 0) ** 2)
        furthest = np.sqrt((east + half_side) ** 2 + (north + half_side) ** 2)

        earliest = centres[:, 2] + nearest - half_side - tolerance
        latest = centres[:, 2] + furthest + half_side + tolerance
        next_arrival = np.append(times, np.inf)[np.searchsorted(times, earliest)]
        agrees = next_arrival <= latest
        counts += agrees
    return counts
