"""Places from distances: flat charts of the globe, crossing circles, and fixes by least squares."""

from .chart import MEAN_RADIUS, Chart, EquidistantChart, Projection, Sites, range_to, slant_range_to
from .circles import cross_circles, crossing, trilaterate
from .fixes import Fix, locate

__all__ = [
    "MEAN_RADIUS",
    "Chart",
    "EquidistantChart",
    "Fix",
    "Projection",
    "Sites",
    "cross_circles",
    "crossing",
    "locate",
    "range_to",
    "slant_range_to",
    "trilaterate",
]
