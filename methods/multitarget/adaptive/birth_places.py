"""Where targets appear: some share of them near where earlier tracks began, as at an airport or a door.

The first point of a new track is drawn from a mixture: evenly over the region, or about an earlier one. That is the
urn of Blackwell and MacQueen, "Ferguson distributions via Pólya urn schemes" (1973), with a Gaussian kernel. The share
and the kernel's width follow from how well each birth was predicted by those before it. So if births are even, the
share falls towards zero.
"""

import numpy as np

from workbench.models import Births

from ..filtering.history import rows_of
from .counts import TrackStarts

MOST = 64  # starts that are remembered
WIDTHS = 2.0 ** np.arange(6)  # of the kernel, over the least that makes sense
SHARES = np.arange(0.025, 1, 0.05)  # all as probable beforehand


def latest(earlier: TrackStarts | None, found: TrackStarts, since: float) -> TrackStarts:
    """The latest ones. Those that are `found` in a window replace the earlier ones after the time `since`."""
    if earlier is not None:
        old = rows_of(earlier, np.flatnonzero(earlier.times <= since))
        new = rows_of(found, np.flatnonzero(found.times > since))
        found = TrackStarts._make(map(np.concatenate, zip(old, new, strict=True)))
    return rows_of(found, np.argsort(found.times, kind="stable")[-MOST:])


def fitted(starts: TrackStarts, volume: float, speed: float, step: float) -> Births | None:
    """One about each start, with its share of all births for a rate. `volume` is the region's."""
    count, d = starts.points.shape
    if not count:
        return None
    widths = WIDTHS * np.sqrt(np.median(starts.variances) + (speed * step) ** 2)  # a target moves before it is seen
    widths = widths[(np.sqrt(2 * np.pi) * widths) ** d < volume]
    if not len(widths):
        return None

    squared_distances = np.sum((starts.points[:, None] - starts.points) ** 2, axis=2)
    is_earlier = starts.times < starts.times[:, None]
    predicted = np.flatnonzero(starts.are_births & is_earlier.any(axis=1))
    variances = widths[:, None, None] ** 2
    kernels = np.exp(-squared_distances[predicted] / (2 * variances)) / (2 * np.pi * variances) ** (d / 2)
    over_even = volume * np.sum(kernels * is_earlier[predicted], axis=2) / is_earlier[predicted].sum(axis=1)
    log_likelihoods = np.log(1 - SHARES + SHARES * over_even[:, :, None]).sum(axis=1)  # (widths, shares)

    likelihoods = np.exp(log_likelihoods - log_likelihoods.max())
    best = np.argmax(likelihoods.sum(axis=1) / WIDTHS[: len(widths)])
    share = likelihoods[best] @ SHARES / likelihoods[best].sum()
    return Births(starts.points, np.full(count, widths[best]), np.full(count, speed), np.full(count, share / count))
