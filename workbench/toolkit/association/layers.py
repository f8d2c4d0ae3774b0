"""One search for neighbours in all the scans of a record, in place of one for each."""

import numpy as np

from ...core.arrays import Floats, Ints


def in_layers(points: Floats, layer: Ints, radius: float) -> Floats:
    """(n, d + 1) the points with one more coordinate, so that a `gate` never pairs those of two layers.

    Args:
        points: (n, d).
        layer: (n,) a whole number for each, such as its scan.
        radius: The largest of any gate.
    """
    return np.column_stack([points, 2 * radius * layer])
