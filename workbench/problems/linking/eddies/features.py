"""What a detector finds in one field."""

from typing import NamedTuple

from ....core.arrays import Floats, Ints


class Features(NamedTuple):
    """n closed regions, each about a high of the field. The lows are found as the highs of its negative.

    Attributes:
        peaks: (n,) the highest cell of each.
        centres: (n, 3) vectors of any length that point at their centres.
        areas: (n,) in square metres.
        amplitudes: (n,) how far each peak is above its region's edge, in metres.
    """

    peaks: Ints
    centres: Floats
    areas: Floats
    amplitudes: Floats
