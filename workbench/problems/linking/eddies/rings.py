"""What the high-pass makes by itself: a trough round each strong high, and a ridge round each strong low.

A piece of such a ring can pass for an eddy of the other kind. It is told by the unfiltered sea, which bulges at a true
eddy in every direction, also where the sea is tilted, and along a ring does not.
"""

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from .mesh import Mesh
from .sphere import EARTH_RADIUS, tangents

AMPLITUDE_RATIO = 6.0  # the least that an eddy's amplitude exceeds that of a closed piece of its ring by, as a factor
RING_RADIUS = 0.6  # of the filter's wavelength: three sigmas of its Gaussian, beyond which it leaves nothing
DIAMETERS = 4  # along which the sea must bulge


def made_by_filter(
    heights: Floats, mesh: Mesh, cells: Ints, signs: Ints, radius: Floats, amplitude: Floats, wavelength: float
) -> Bools:
    """(k,) which of k eddies lie in the ring of a far stronger one, and are not in the unfiltered sea.

    Args:
        heights: (n,) the unfiltered sea.
        mesh: Its cells.
        cells: (k,) those at the eddies' centres.
        signs: (k,) 1 for a high, and -1 for a low.
        radius: (k,) in metres.
        amplitude: (k,) in metres.
        wavelength: That of the filter, in metres.
    """
    suspects = _in_rings(mesh.vectors[cells], signs, amplitude, wavelength)
    is_artefact = np.zeros(len(cells), bool)
    is_artefact[suspects] = _fails_to_bulge(heights, mesh, cells[suspects], signs[suspects], radius[suspects])
    return is_artefact


def _in_rings(centres: Floats, signs: Ints, amplitude: Floats, wavelength: float) -> Ints:
    """The eddies that have a far stronger one of the other kind nearby."""
    from scipy.spatial import KDTree

    pairs = KDTree(centres).query_pairs(RING_RADIUS * wavelength / EARTH_RADIUS, output_type="ndarray")
    eddy, neighbour = np.concatenate([pairs, pairs[:, ::-1]]).T
    is_opposite = signs[eddy] != signs[neighbour]
    is_far_stronger = amplitude[neighbour] > AMPLITUDE_RATIO * amplitude[eddy]
    return np.asarray(np.unique(eddy[is_opposite & is_far_stronger]))


def _fails_to_bulge(heights: Floats, mesh: Mesh, cells: Ints, signs: Ints, radius: Floats) -> Bools:
    """Whether along some diameter the second difference of the heights has the wrong sign for the eddy."""
    centres = mesh.vectors[cells]
    east, north = tangents(centres)
    fails = np.zeros(len(cells), bool)
    for angle in np.pi * np.arange(DIAMETERS) / DIAMETERS:
        direction = np.cos(angle) * east + np.sin(angle) * north
        ahead = mesh.nearest(cells, centres + direction * radius[:, None] / EARTH_RADIUS)
        behind = mesh.nearest(cells, 2 * centres - mesh.vectors[ahead])  # just opposite, so that a tilt cancels
        bulge = heights[cells] - (heights[ahead] + heights[behind]) / 2
        fails |= (signs * bulge <= 0) & (ahead != cells)
    return fails
