"""The picture of a binary field: the tracks with their 95% circles, beside the counts at the last time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...plots.legends import legend_above
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH
from .observations import MISSING, Observations

MOST_WRITTEN_COUNTS = 400


def draw(figure: Figure, run: Drawable) -> None:
    """Draw a run into an empty figure."""
    data: Observations = run.dataset.observations
    left, right = figure.subplots(1, 2)
    chart = Map(left, data.space, data.sensors)
    chart.points(data.sensors, marker="+", s=18, color=MUTED, label="sensor")
    chart.estimate(run.tracks, run.dataset.truth)
    legend_above(left, ncols=4)

    if len(data.times):
        draw_counts(right, data, len(data.times) - 1)
        right.set_title("counts at the last time")


def draw_counts(axes: Axes, data: Observations, step: int) -> None:
    """Each sensor's count at one step, as a number on a disc that is darker for a higher one."""
    counts = data.counts[step]
    highest = max(int(data.counts.max()), 1)
    shades = np.where(counts == MISSING, np.nan, counts)
    chart = Map(axes, data.space, data.sensors)
    chart.points(data.sensors, c=shades, s=170, cmap="Blues", vmin=-0.5, vmax=1.8 * highest)  # pale enough for text

    for (x, y), count in zip(data.sensors[:MOST_WRITTEN_COUNTS], counts, strict=False):
        text = "-" if count == MISSING else str(count)
        axes.text(x, y, text, ha="center", va="center", fontsize=8, color=TRUTH)
    axes.grid(visible=False)
