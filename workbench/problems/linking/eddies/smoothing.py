"""The mean of the sea about each cell, weighted by area and by a Gaussian of the distance. Land counts for nothing.

On even parallels the Gaussian is taken along the rows and then along the columns. That fails near a pole and on any
other grid. But a Gaussian of the chord is separable in space, whatever the grid: there the cells are spread over a
cubic lattice, which is blurred along its three axes and read back.
"""

import math

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.compiled import lean, lean_inline
from ....core.errors import InputError
from .grids import Grids
from .mesh import EARTH_RADIUS, Mesh

POLAR = 75.0, 80.0  # degrees; between these, the lattice takes over from the parallels, which curve ever more
REACH = 4  # widths, beyond which the Gaussian is nothing
SPACING = 0.7  # of the lattice, in widths: the mean is then right to about a thousandth of the field's range
MOST_NODES = 2e6  # of a lattice; a larger one is made in halves, so that the memory stays small
# Spreading and reading back by cubic B-splines each add a variance of a third of a step squared; this is the rest.
BLUR = math.sqrt(1 / SPACING**2 - 2 / 3)
MARGIN = 8  # steps over which a cell is felt: two for each spline, and four for the blur


def smoothed(heights: Floats, grids: Grids, wavelength: float) -> Floats:
    """The field at the scales above `wavelength`, which is halved. Its values on land mean nothing."""
    width = wavelength * math.sqrt(2 * math.log(2)) / (2 * math.pi)
    mesh = grids.mesh
    sea = ~np.isnan(heights)
    if not mesh.even:
        if sea.any() and wavelength < (side := math.sqrt(np.median(mesh.areas[sea.ravel()]))):
            raise InputError(f"high_pass is {wavelength:g} m, less than a cell of {side:.0f} m; give it in metres")
        return _on_lattice(heights, mesh, np.flatnonzero(sea), width)
    mean = _along_parallels(heights, grids, width)
    polar = np.abs(grids.lat) > POLAR[0]
    if sea[polar].any():
        felt = np.abs(grids.lat) > POLAR[0] - np.degrees(REACH * width / EARTH_RADIUS)
        exact = _on_lattice(heights, mesh, np.flatnonzero(sea & felt[:, None]), width)
        mean[polar] += np.interp(np.abs(grids.lat[polar]), POLAR, [0, 1])[:, None] * (exact[polar] - mean[polar])
    return mean


def _along_parallels(heights: Floats, grids: Grids, width: float) -> Floats:
    from scipy import fft

    north = EARTH_RADIUS * np.radians(grids.lat)
    columns = len(grids.lon)
    areas = grids.mesh.areas[::columns, None]
    steps = areas / np.gradient(north)[:, None]
    length = columns if grids.periodic else fft.next_fast_len(2 * columns, real=True)
    offsets = np.minimum(np.arange(length), length - np.arange(length))
    response = fft.rfft(np.exp(-np.minimum((offsets * steps / width) ** 2 / 2, 50))).real

    def blurred(values: Floats) -> Floats:
        along = fft.irfft(fft.rfft(values, length) * response, length)[:, :columns] * areas
        both = np.empty(along.shape)
        for start in range(0, len(values), 64):
            rows = north[start : start + 64]
            near = slice(*np.searchsorted(north, [rows[0] - REACH * width, rows[-1] + REACH * width]))
            both[start : start + 64] = np.exp(-(((rows[:, None] - north[near]) / width) ** 2) / 2) @ along[near]
        return both

    sea = ~np.isnan(heights)
    return np.asarray(blurred(np.where(sea, heights, 0)) / np.maximum(blurred(sea.astype(np.float64)), 1e-12))


def _on_lattice(heights: Floats, mesh: Mesh, cells: Ints, width: float) -> Floats:
    from scipy.ndimage import gaussian_filter

    mean = np.zeros(heights.size)
    # Each piece has the cells that are felt in it, their places in steps of the lattice, and which are its own.
    pieces = [(cells, mesh.vectors[cells].T.copy() * (EARTH_RADIUS / (SPACING * width)), np.ones(len(cells), bool))]
    while pieces:
        cells, places, own = pieces.pop()
        if not own.any():
            continue
        corner = np.floor(places.min(axis=1)) - 1
        sizes = (places.max(axis=1) - corner).astype(int) + 3
        if sizes.prod(dtype=float) > MOST_NODES:
            axis = int(np.argmax(sizes))
            beyond = places[axis] - (corner[axis] + sizes[axis] / 2)
            for felt, inside in ((beyond < MARGIN, beyond < 0), (beyond >= -MARGIN, beyond >= 0)):
                pieces.append((cells[felt], places.compress(felt, axis=1), (own & inside)[felt]))
            continue
        lattice = np.zeros((*sizes, 2))
        places = places - corner[:, None]
        splines = np.empty((3, 4))
        _spread(places, heights.ravel()[cells], mesh.areas[cells], lattice, splines)
        lattice = gaussian_filter(lattice, BLUR, mode="constant", radius=REACH, axes=(0, 1, 2))
        _read(places.compress(own, axis=1), cells[own], lattice, splines, mean)
    return mean.reshape(heights.shape)


@lean_inline
def _splines(places: Floats, n: int, splines: Floats) -> tuple[int, int, int]:
    """Fill in the weights of the four nodes about a place on each axis, and return the first nodes."""
    for axis in range(3):
        t = places[axis, n] - int(places[axis, n])
        splines[axis, 0] = (1 - t) ** 3 / 6
        splines[axis, 3] = t**3 / 6
        splines[axis, 1] = 2 / 3 - t * t * (1 - t / 2)
        splines[axis, 2] = 2 / 3 - (1 - t) ** 2 * (1 + t) / 2
    return int(places[0, n]) - 1, int(places[1, n]) - 1, int(places[2, n]) - 1


@lean
def _spread(places: Floats, heights: Floats, areas: Floats, lattice: Floats, splines: Floats) -> None:
    for n in range(len(heights)):
        x, y, z = _splines(places, n, splines)
        for i in range(4):
            for j in range(4):
                line = lattice[x + i, y + j]
                share = areas[n] * splines[0, i] * splines[1, j]
                for k in range(4):
                    line[z + k, 0] += share * splines[2, k] * heights[n]
                    line[z + k, 1] += share * splines[2, k]


@lean
def _read(places: Floats, cells: Ints, lattice: Floats, splines: Floats, mean: Floats) -> None:
    for n in range(len(cells)):
        x, y, z = _splines(places, n, splines)
        total = 0.0
        weight = 0.0
        for i in range(4):
            for j in range(4):
                line = lattice[x + i, y + j]
                share = splines[0, i] * splines[1, j]
                for k in range(4):
                    total += share * splines[2, k] * line[z + k, 0]
                    weight += share * splines[2, k] * line[z + k, 1]
        mean[cells[n]] = total / max(weight, 1e-12)
