"""Fitting the variances of a state-space model to its smoothed errors.

A variance is multiplied by the ratio of two sums: the squared errors that it explains, over what they should be. That
is the update of MacKay, "Bayesian interpolation" (1992), for the greatest marginal likelihood. It takes far fewer steps
than expectation-maximization.
"""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit import pseudo_counts

VARIANCE_PSEUDO_COUNT = 1.0  # errors that agree with a variance as it is, so that a few cannot move it far
MANOEUVRE_PSEUDO_COUNT = 4.0  # errors that a track counts as for one link's process noise, and all tracks for one's
MANOEUVRE_NEIGHBOURS = 1  # links on each side that share in judging a link's process noise


def mackay_update(variance: Floats, observed: Floats, expected: Floats) -> Floats:
    """A variance times the `observed` over the `expected` sum of squares. A sigma changes at most fourfold."""
    ratio = pseudo_counts.mean(observed, expected, prior=1.0, pseudo_count=VARIANCE_PSEUDO_COUNT)
    return np.asarray(variance * np.clip(ratio, 1 / 16, 16))


def manoeuvre_scales(track: Ints, observed: Floats, expected: Floats) -> Floats:
    """(links,) each link's process noise over that of all, from its two sums. Links are in order along each `track`.

    A link is judged with its neighbours, and shrunk towards its track, and that towards all.
    """
    overall = pseudo_counts.mean(observed.sum(), expected.sum(), prior=1.0, pseudo_count=1.0)
    of_track = pseudo_counts.mean(
        np.bincount(track, observed), np.bincount(track, expected), prior=overall, pseudo_count=MANOEUVRE_PSEUDO_COUNT
    )

    links = np.arange(len(track))
    starts = np.maximum(links - MANOEUVRE_NEIGHBOURS, np.searchsorted(track, track))
    stops = np.minimum(links + MANOEUVRE_NEIGHBOURS + 1, np.searchsorted(track, track, "right"))
    of_link = pseudo_counts.mean(
        _window_sums(observed, starts, stops),
        _window_sums(expected, starts, stops),
        prior=of_track[track],
        pseudo_count=MANOEUVRE_PSEUDO_COUNT,
    )
    return np.asarray(of_link / overall)


def _window_sums(values: Floats, starts: Ints, stops: Ints) -> Floats:
    cumulative = np.append(0, values.cumsum())
    return np.asarray(cumulative[stops] - cumulative[starts])
