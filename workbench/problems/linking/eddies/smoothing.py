"""The mean of the sea about each cell, weighted by area and by a Gaussian of the distance. Land counts for nothing.

This is a normalized convolution: blur(area * height) / blur(area), with both sums over the sea alone.

On evenly spaced parallels the Gaussian is taken along the rows and then along the columns. That fails near a pole and
on any other grid. But a Gaussian of the chord is separable in space, whatever the grid: there the cells are spread over
a cubic lattice, which is blurred along its three axes and read back.
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.compiled import lean, lean_inline
from ....core.errors import InputError
from .grids import Grids
from .mesh import Mesh
from .sphere import EARTH_RADIUS

REACH = 4  # sigmas, beyond which the Gaussian is taken as 0
LEAST_WEIGHT = 1e-12  # so that a cell with no sea in reach has a mean of 0
ROWS_AT_ONCE = 64

# Between these latitudes, the lattice takes over from the parallels, which curve ever more.
POLAR_BEGIN = 75.0
POLAR_END = 80.0

LATTICE_STEP = 0.7  # in sigmas: the mean is then right to about a thousandth of the field's range
MOST_NODES = 2e6  # of a lattice; a larger one is made in halves, so that the memory stays small
# In steps. Spreading and reading back by cubic B-splines each add a variance of 1/3, and the blur adds the rest.
LATTICE_SIGMA = math.sqrt(1 / LATTICE_STEP**2 - 2 / 3)
LATTICE_BLUR_RADIUS = 4  # steps
LATTICE_MARGIN = 2 + LATTICE_BLUR_RADIUS + 2  # steps over which a cell is felt, through a spline, the blur and a spline

# The two sums at each node of the lattice:
VOLUME = 0  # of area * height
AREA = 1


class Block(NamedTuple):
    """A box of space, with the m cells that are felt in it.

    Attributes:
        cells: (m,).
        places: (3, m) theirs, in steps of the lattice.
        inside: (m,) whether each is in the box itself, and so gets its mean from this block.
    """

    cells: Ints
    places: Floats
    inside: Bools

    def part(self, felt: Bools, inside: Bools) -> "Block":
        """A smaller box, from which of the cells (m,) are felt in it, and which lie in it."""
        return Block(
            cells=self.cells[felt],
            places=self.places.compress(felt, axis=1),
            inside=(self.inside & inside)[felt],
        )


def smoothed(heights: Floats, grids: Grids, wavelength: float) -> Floats:
    """The field at the scales above `wavelength`, which is halved. Its values on land mean nothing."""
    # A Gaussian's response to a wavelength is exp(-(2 pi sigma / wavelength)^2 / 2).
    sigma = wavelength * math.sqrt(2 * math.log(2)) / (2 * math.pi)
    mesh = grids.mesh
    is_sea = ~np.isnan(heights)
    if not mesh.even:
        _check_wavelength(wavelength, mesh.areas[is_sea.ravel()])
        return _on_lattice(heights, mesh, np.flatnonzero(is_sea), sigma)

    mean = _along_parallels(heights, grids, sigma)
    abs_lat = np.abs(grids.lat)
    polar_rows = abs_lat > POLAR_BEGIN
    if is_sea[polar_rows].any():
        felt_rows = abs_lat > POLAR_BEGIN - np.degrees(REACH * sigma / EARTH_RADIUS)
        lattice_mean = _on_lattice(heights, mesh, np.flatnonzero(is_sea & felt_rows[:, None]), sigma)
        lattice_share = np.interp(abs_lat[polar_rows], [POLAR_BEGIN, POLAR_END], [0, 1])
        mean[polar_rows] += lattice_share[:, None] * (lattice_mean[polar_rows] - mean[polar_rows])
    return mean


def _check_wavelength(wavelength: float, sea_areas: Floats) -> None:
    if not len(sea_areas):
        return
    cell_side = math.sqrt(np.median(sea_areas))
    if wavelength < cell_side:
        raise InputError(f"high_pass is {wavelength:g} m, less than a cell of {cell_side:.0f} m; give it in metres")


def _along_parallels(heights: Floats, grids: Grids, sigma: float) -> Floats:
    from scipy import fft

    columns = len(grids.lon)
    northings = EARTH_RADIUS * np.radians(grids.lat)
    cell_areas = grids.mesh.areas[::columns, None]  # a value for each row
    cell_widths = cell_areas / np.gradient(northings)[:, None]

    # Each row has a kernel of its own. Unless the grid goes round, rows are padded so that their ends do not mix.
    length = columns if grids.periodic else fft.next_fast_len(2 * columns, real=True)
    offsets = np.minimum(np.arange(length), length - np.arange(length))
    exponents = np.minimum((offsets * cell_widths / sigma) ** 2 / 2, 50)  # capped, since underflow is slow
    responses = fft.rfft(np.exp(-exponents)).real

    def blur(values: Floats) -> Floats:
        along_rows = fft.irfft(fft.rfft(values, length) * responses, length)[:, :columns]
        return _blur_across_rows(along_rows * cell_areas, northings, sigma)

    is_sea = ~np.isnan(heights)
    volumes = blur(np.where(is_sea, heights, 0))
    areas = blur(is_sea.astype(np.float64))
    return np.asarray(volumes / np.maximum(areas, LEAST_WEIGHT))


def _blur_across_rows(values: Floats, northings: Floats, sigma: float) -> Floats:
    """The rows may be unevenly spaced, so this is a product with a banded matrix, a block of rows at a time."""
    blurred = np.empty(values.shape)
    for start in range(0, len(values), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        first = np.searchsorted(northings, northings[rows][0] - REACH * sigma)
        stop = np.searchsorted(northings, northings[rows][-1] + REACH * sigma)
        distances = northings[rows, None] - northings[first:stop]
        weights = np.exp(-((distances / sigma) ** 2) / 2)
        blurred[rows] = weights @ values[first:stop]
    return blurred


def _on_lattice(heights: Floats, mesh: Mesh, cells: Ints, sigma: float) -> Floats:
    """The mean (rows, columns) over some of the sea's cells, at those cells."""
    mean = np.zeros(heights.size)
    places = mesh.vectors[cells].T.copy() * (EARTH_RADIUS / (LATTICE_STEP * sigma))
    blocks = [Block(cells, places, np.ones(len(cells), bool))]
    while blocks:
        block = blocks.pop()
        if not block.inside.any():
            continue
        # A spline reaches one node back and two forward.
        corner = np.floor(block.places.min(axis=1)) - 1
        shape = (block.places.max(axis=1) - corner).astype(int) + 3
        if shape.prod(dtype=float) > MOST_NODES:
            axis = int(np.argmax(shape))
            blocks += _halves(block, axis, cut=corner[axis] + shape[axis] / 2)
        else:
            shifted = block._replace(places=block.places - corner[:, None])
            _smooth_block(shifted, shape, heights.ravel(), mesh.areas, mean)
    return mean.reshape(heights.shape)


def _halves(block: Block, axis: int, cut: float) -> list[Block]:
    past_cut = block.places[axis] - cut
    return [
        block.part(felt=past_cut < LATTICE_MARGIN, inside=past_cut < 0),
        block.part(felt=past_cut >= -LATTICE_MARGIN, inside=past_cut >= 0),
    ]


def _smooth_block(block: Block, shape: Ints, heights: Floats, areas: Floats, mean: Floats) -> None:
    """Fill in `mean` (n,) for the cells inside a block, whose places count from the corner of its lattice."""
    from scipy.ndimage import gaussian_filter

    lattice = np.zeros((*shape, 2))
    weights = np.empty((3, 4))
    _spread(block.places, heights[block.cells], areas[block.cells], lattice, weights)
    lattice = gaussian_filter(lattice, LATTICE_SIGMA, mode="constant", radius=LATTICE_BLUR_RADIUS, axes=(0, 1, 2))
    places_inside = block.places.compress(block.inside, axis=1)
    _read_back(places_inside, block.cells[block.inside], lattice, weights, mean)


@lean_inline
def _spline_weights(places: Floats, n: int, weights: Floats) -> tuple[int, int, int]:
    """Fill in the cubic B-spline's `weights` (3, 4) of the nodes about place n on each axis; return the first nodes."""
    for axis in range(3):
        t = places[axis, n] - int(places[axis, n])
        weights[axis, 0] = (1 - t) ** 3 / 6
        weights[axis, 1] = 2 / 3 - t * t * (1 - t / 2)
        weights[axis, 2] = 2 / 3 - (1 - t) ** 2 * (1 + t) / 2
        weights[axis, 3] = t**3 / 6
    x = int(places[0, n]) - 1
    y = int(places[1, n]) - 1
    z = int(places[2, n]) - 1
    return x, y, z


@lean
def _spread(places: Floats, heights: Floats, areas: Floats, lattice: Floats, weights: Floats) -> None:
    """Add each cell to the 64 nodes about it. `weights` is room to work in."""
    for n in range(len(heights)):
        x, y, z = _spline_weights(places, n, weights)
        for i in range(4):
            for j in range(4):
                line = lattice[x + i, y + j]
                line_area = areas[n] * weights[0, i] * weights[1, j]
                for k in range(4):
                    line[z + k, VOLUME] += line_area * weights[2, k] * heights[n]
                    line[z + k, AREA] += line_area * weights[2, k]


@lean
def _read_back(places: Floats, cells: Ints, lattice: Floats, weights: Floats, mean: Floats) -> None:
    """Interpolate both sums at each cell, and put their ratio into `mean`. `weights` is room to work in."""
    for n in range(len(cells)):
        x, y, z = _spline_weights(places, n, weights)
        volume = 0.0
        area = 0.0
        for i in range(4):
            for j in range(4):
                line = lattice[x + i, y + j]
                line_weight = weights[0, i] * weights[1, j]
                for k in range(4):
                    volume += line_weight * weights[2, k] * line[z + k, VOLUME]
                    area += line_weight * weights[2, k] * line[z + k, AREA]
        mean[cells[n]] = volume / max(area, LEAST_WEIGHT)
