"""A metric against a swept value: a line for each method, in a band for its 95% interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike

from ..plots.style import colour, marker
from .tables import method_label


def draw_sweep(axes: Axes, points: pd.DataFrame, methods: dict[str, Any]) -> None:
    """`points` has `method, value, mean, low, high`; `methods` is the record's entry."""
    values = list({repr(value): value for value in points["value"]}.values())
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    for name in sorted(set(points["method"]), key=lambda name: methods[name]["rank"]):
        rows = points[points["method"] == name]
        about = methods[name]
        x = [value if numeric else values.index(value) for value in rows["value"]]
        intervals = rows[["mean", "low", "high"]]
        draw_band(axes, x, intervals, method_label(name, methods), about["rank"], dashed=about["oracle"])
    if numeric and _geometric(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xticks(values, [f"{value:g}" for value in values])
    elif not numeric:
        axes.set_xticks(range(len(values)), map(str, values))


def draw_band(axes: Axes, x: ArrayLike, intervals: ArrayLike, label: str, rank: int, *, dashed: bool = False) -> None:
    """One curve from `intervals` (n, 3) of mean, low and high, in the colour and marker of `rank`."""
    order = np.argsort(np.asarray(x))
    at = np.asarray(x, np.float64)[order]
    mean, low, high = np.asarray(intervals, np.float64)[order].T
    axes.plot(at, mean, "--" if dashed else "-", color=colour(rank), marker=marker(rank), markersize=4, label=label)
    axes.fill_between(at, low, high, color=colour(rank), alpha=0.16, linewidth=0)


def _geometric(values: Sequence[float]) -> bool:
    return min(values) > 0 and max(values) / min(values) >= 30
