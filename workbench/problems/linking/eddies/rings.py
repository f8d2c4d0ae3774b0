"""What the high-pass makes by itself: a trough round each strong high, and a ridge round each strong low.

A piece of such a ring can pass for an eddy of the other kind. It is told by the unfiltered sea, which bulges at a true
eddy in every direction, on a slope too, and along a ring does not.
"""

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from .mesh import EARTH_RADIUS, Mesh, tangents

STRONGER = 6.0  # the least that an eddy's amplitude exceeds that of a closed piece of its ring by, as a factor
RING = 0.6  # of the filter's wavelength: three widths of its Gaussian, beyond which it leaves nothing
DIRECTIONS = 4  # of the diameters along which the sea must bulge


def made_by_filter(
    heights: Floats, mesh: Mesh, cells: Ints, signs: Ints, radius: Floats, amplitude: Floats, wavelength: float
) -> Bools:
    """Which of n eddies lie in the ring of a far stronger one, and are not in the unfiltered `heights`.

    `cells` are at their centres, and `signs` are 1 for a high and -1 for a low.
    """
    from scipy.spatial import KDTree

    centres = mesh.vectors[cells]
    one, other = KDTree(centres).query_pairs(RING * wavelength / EARTH_RADIUS, output_type="ndarray").T
    weak = np.append(one, other)
    strong = np.append(other, one)
    suspects = np.unique(weak[(signs[weak] != signs[strong]) & (amplitude[strong] > STRONGER * amplitude[weak])])
    cells = cells[suspects]
    centres = centres[suspects]
    east, north = tangents(centres)
    made = np.zeros(len(signs), bool)
    for angle in np.pi * np.arange(DIRECTIONS) / DIRECTIONS:
        way = (np.cos(angle) * east + np.sin(angle) * north) * radius[suspects, None] / EARTH_RADIUS
        ahead = mesh.nearest(cells, centres + way)
        behind = mesh.nearest(cells, 2 * centres - mesh.vectors[ahead])  # just opposite, so that a slope cancels
        bulge = signs[suspects] * (heights[cells] - (heights[ahead] + heights[behind]) / 2)
        made[suspects] |= (bulge <= 0) & (ahead != cells)
    return made
