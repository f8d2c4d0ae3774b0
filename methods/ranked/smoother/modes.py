"""From draws of the whole track to one track with honest errors.

Two beacons place a receiver on either side of the line between them. The posterior then has two modes, and its mean
lies where the receiver cannot be. So the reported track follows one mode, that of the most typical draw, and the other
is reported as its mirror solution. The ellipse describes the reported mode alone, and `radius95` all the draws.
"""

import numpy as np
import pandas as pd

from workbench.arrays import Bools, Floats
from workbench.toolkit import gaussian, kalman, particles
from workbench.toolkit.geometry import Chart

from . import tuned

# The most typical draw is found on about so many times and against so many others, so that the cost stays linear.
COMPARED_TIMES = 200
COMPARED_DRAWS = 150


def summarize(draws: Floats, chart: Chart, unseen: Floats) -> pd.DataFrame:
    """The columns of `tracks.csv` that describe the position and its error.

    Args:
        draws: (k, n, 2) of the track.
        chart: Whose coordinates those are.
        unseen: (n, 2, 2) the covariance of an error that the draws lack.
    """
    guide = _most_typical(draws)
    clouds = np.ascontiguousarray(draws.transpose(1, 0, 2))  # (n, k, 2)
    in_mode = np.array([_mode_of(cloud, guide) for cloud in clouds])
    weights = in_mode / in_mode.sum(axis=1, keepdims=True)
    means, chart_covariances = gaussian.moments(clouds, weights)
    positions = chart.restore(means)

    # Errors are reported east and north on the ground. A chart's stretch changes little across a cloud.
    to_ground = chart.jacobian(means)
    covariances = to_ground @ chart_covariances @ to_ground.mT
    errors = (clouds - means[:, None]) @ to_ground.mT
    radii = particles.radius95(errors, np.zeros(means.shape), strictly=True)
    widened = covariances + to_ground @ unseen @ to_ground.mT
    added_squares = kalman.radius95(widened) ** 2 - kalman.radius95(covariances) ** 2

    elsewhere = np.mean(~in_mode, axis=1)
    ambiguous = elsewhere >= tuned.MIN_MIRROR_SHARE
    mirrors = np.full(positions.shape, np.nan)
    for t in np.flatnonzero(ambiguous):
        mirrors[t] = chart.restore(_main_mode_mean(clouds[t, ~in_mode[t]]))

    first_axis, second_axis = chart.space.columns
    return pd.DataFrame(
        {
            first_axis: positions[:, 0],
            second_axis: positions[:, 1],
            "radius95": np.sqrt(radii**2 + np.maximum(added_squares, 0)),
            **kalman.ellipses(widened)._asdict(),
            "ambiguous": ambiguous,
            f"mirror_{first_axis}": mirrors[:, 0],
            f"mirror_{second_axis}": mirrors[:, 1],
            "mirror_probability": np.where(ambiguous, elsewhere, 0.0),
        }
    )


def _main_mode_mean(points: Floats) -> Floats:
    """The mean (2,) of the mode of the most typical of some points (k, 2)."""
    guide = _most_typical(points[:, None])
    return np.asarray(points[_mode_of(points, guide)].mean(axis=0))


def _most_typical(draws: Floats) -> int:
    """The index of the medoid: the draw with the least total distance to the others.

    It lies on the likelier side of every fork.
    """
    time_stride = 1 + draws.shape[1] // COMPARED_TIMES
    draw_stride = 1 + len(draws) // COMPARED_DRAWS
    tracks = draws[:, ::time_stride] @ np.array([1, 1j])  # as complex numbers, whose `abs` is a distance
    references = tracks[::draw_stride]
    total_distances = [np.abs(references - track).sum() for track in tracks]
    return int(np.argmin(total_distances))


def _mode_of(points: Floats, member: int) -> Bools:
    """Which of the points (k, 2) are in one mode with the point at the index `member`.

    The points are cut in two along their major axis, and the member's part is kept, for as long as the parts are
    clearly apart.
    """
    in_mode = np.ones(len(points), bool)
    while in_mode.sum() >= tuned.MIN_DRAWS_TO_CUT:
        centred = points - points[in_mode].mean(axis=0)
        scatter = centred[in_mode].T @ centred[in_mode]
        major_axis = np.linalg.eigh(scatter).eigenvectors[:, 1]
        along = centred @ major_axis

        low, high = _best_cut(np.sort(along[in_mode]))
        width = np.sqrt((low.var() + high.var()) / 2)
        if high.mean() - low.mean() <= tuned.MODE_SEPARATION * width:
            break
        is_high = along >= high[0]
        in_mode &= is_high == is_high[member]
    return in_mode


def _best_cut(ordered: Floats) -> tuple[Floats, Floats]:
    """Cut ascending values, whose mean is 0, into the two parts with the most variance between them (Otsu's rule)."""
    low_counts = np.arange(1, len(ordered))
    high_counts = len(ordered) - low_counts
    between = np.cumsum(ordered)[:-1] ** 2 / (low_counts * high_counts)
    cut = int(np.argmax(between)) + 1
    return ordered[:cut], ordered[cut:]
