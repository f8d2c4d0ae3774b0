"""The options of `coop-smoother`, as its stages receive them. The method's signature describes and validates them."""

from typing import NamedTuple


class Options(NamedTuple):
    """The values of the options, with their defaults.

    Attributes:
        starts: The number of starts under the learnt model, or None to choose it.
        scale_error: The standard deviation of the prior on the log of the ranges' scale; 0 to trust the scale.
        degrees_of_freedom: Of Student's t for the ranges. With 4, the tails are heavy enough for reflections, and the
            variance is still finite.
        pseudo_count: How many degrees of freedom the prior of each learnt noise level counts for. It matters where the
            data say little of that level.
        offset_evidence: The gain in log evidence that an offset of the ranges needs in order to be fitted. At 5, chance
            alone seldom fits one among tens of them.
        max_sigma_ratio: For the covariances, the stated sigma is believed up to so many times the fitted one.
            At 1, they rest on the data alone.
    """

    starts: int | None = None
    scale_error: float = 0.05
    degrees_of_freedom: float = 4.0
    pseudo_count: float = 5.0
    offset_evidence: float = 5.0
    max_sigma_ratio: float = 1.0


DEFAULTS = Options()
