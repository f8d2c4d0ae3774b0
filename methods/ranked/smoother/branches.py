"""From draws of the whole track to one track with honest errors.

Two beacons place a float on either side of the line between them. The draws then form two clouds, and their mean
lies where the float cannot be. So the track follows one cloud, that of the most typical draw, and the other is
reported as its mirror.
"""

import numpy as np
import pandas as pd

from workbench.arrays import Bools, Floats
from workbench.toolkit import kalman
from workbench.toolkit.geometry import Chart

from . import tuned


def summarize(draws: Floats, chart: Chart, unseen: float = 0.0) -> pd.DataFrame:
    """The columns of `tracks.csv` that describe position and error.

    Args:
        draws: (k, n, 2) of the track.
        chart: Whose coordinates those are.
        unseen: An error that the draws lack, as a multiple of their usual variance. It is added at every time.
    """
    guide = _most_typical(draws)
    clouds = np.ascontiguousarray(draws.transpose(1, 0, 2))
    own = np.array([_cloud_of(cloud, guide) for cloud in clouds])
    rest = ~own & (np.mean(~own, axis=1) >= tuned.LEAST_MIRROR)[:, None]
    middles = np.einsum("nk,nkd->nd", own / own.sum(axis=1, keepdims=True), clouds)
    centres = chart.restore(middles)
    mirrors = np.full(centres.shape, np.nan)
    for t in np.flatnonzero(rest.any(axis=1)):
        others = clouds[t, rest[t]]
        mirrors[t] = chart.restore(others[_cloud_of(others, _most_typical(others[:, None]))].mean(axis=0))

    axes = chart.space.displacement(centres[:, None], chart.restore(middles[:, None] + np.eye(2)))
    errors = (clouds - middles[:, None]) @ axes  # east and north; a chart's stretch changes little across a cloud
    covariances = np.einsum("nk,nka,nkb->nab", own / own.sum(axis=1, keepdims=True), errors, errors)
    extra = unseen * np.median(covariances[:, 0, 0] + covariances[:, 1, 1]) / 2 * np.eye(2)
    radius = np.quantile(np.linalg.norm(errors, axis=-1), 0.95, axis=1, method="higher")
    first, second = chart.space.columns
    return pd.DataFrame(
        {
            first: centres[:, 0],
            second: centres[:, 1],
            "radius95": np.hypot(radius, kalman.ellipses(extra).semi_major),
            **kalman.ellipses(covariances + extra)._asdict(),
            "ambiguous": rest.any(axis=1),
            f"mirror_{first}": mirrors[:, 0],
            f"mirror_{second}": mirrors[:, 1],
            "mirror_probability": rest.mean(axis=1),
        }
    )


def _most_typical(draws: Floats) -> int:
    """The draw with the least total distance to the others, which lies on the likelier side of every fork."""
    times = slice(None, None, 1 + draws.shape[1] // tuned.TYPICAL_TIMES)
    others = slice(None, None, 1 + len(draws) // tuned.TYPICAL_DRAWS)
    points = draws[:, times] @ np.array([1, 1j])
    return int(np.argmin([np.abs(points[others] - track).sum() for track in points]))


def _cloud_of(points: Floats, member: int) -> Bools:
    """Which of `points` (k, 2) form one cloud with `member`: cut at the long axis's best gap while it is real."""
    own = np.ones(len(points), bool)
    while (size := int(own.sum())) >= tuned.FEWEST_TO_CUT:
        centred = points - points[own].mean(axis=0)
        along = centred @ np.linalg.eigh(centred[own].T @ centred[own])[1][:, 1]
        ordered = np.sort(along[own])
        left = np.arange(1, size)
        cut = int(np.argmax(np.cumsum(ordered)[:-1] ** 2 / (left * (size - left)))) + 1  # least variance within
        low = ordered[:cut]
        high = ordered[cut:]
        if high.mean() - low.mean() <= tuned.APART * np.sqrt((low.var() + high.var()) / 2):
            break
        own &= (along >= high[0]) == (along[member] >= high[0])
    return own
