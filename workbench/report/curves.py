"""Drawing a metric's mean for each method, with its 95% interval: along a swept value, or against CPU time.

A table of points has the columns `method, oracle, lag, value, mean, low, high, seconds`. The argument `methods` is
that entry of the experiment's record, whose `rank` gives each method the same colour and marker in every figure.
`labels` has what the legend calls each.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullLocator
from numpy.typing import ArrayLike

from ..plots.style import colour, dashes, marker
from .formatting import value_text

BAND_OPACITY = 0.16
LOG_SCALE_RATIO = 30  # Swept values that span this factor get a logarithmic axis.
FINE_TICKS_RATIO = 20  # Values within this factor get ticks at 2 and 5 as well as at the powers of ten.


def draw_sweep(axes: Axes, points: pd.DataFrame, labels: dict[str, str], methods: dict[str, Any]) -> None:
    """Draw a line in a band for each method. Values that are not all numbers are spaced evenly."""
    # Values may be lists, which cannot be the keys of a dict.
    values_by_text = {repr(value): value for value in points["value"]}
    values = list(values_by_text.values())
    numeric = all(_is_number(value) for value in values)

    for name in in_order_of_rank(points, methods):
        rows = points[points["method"] == name]
        x = [value if numeric else values.index(value) for value in rows["value"]]
        intervals = rows[["mean", "low", "high"]]
        method = methods[name]
        draw_band(axes, x, intervals, labels[name], method["rank"], dashed=method["oracle"])

    if not numeric:
        axes.set_xticks(range(len(values)), map(str, values))
    elif _suits_log_scale(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xticks(values, [f"{value:g}" for value in values])


def draw_band(axes: Axes, x: ArrayLike, intervals: ArrayLike, label: str, rank: int, *, dashed: bool = False) -> None:
    """Draw one line in its band, from `intervals` (n, 3) of mean, low and high, in the colour and marker of `rank`."""
    order = np.argsort(np.asarray(x))
    sorted_x = np.asarray(x, np.float64)[order]
    mean, low, high = np.asarray(intervals, np.float64)[order].T
    line_style = "--" if dashed else "-"
    axes.plot(sorted_x, mean, line_style, color=colour(rank), marker=marker(rank), markersize=4, label=label)
    axes.fill_between(sorted_x, low, high, color=colour(rank), alpha=BAND_OPACITY, linewidth=0)


def draw_cost(axes: Axes, points: pd.DataFrame, labels: dict[str, str], methods: dict[str, Any]) -> None:
    """Draw the score against CPU time: a point for each method, or a curve for one whose option is swept.

    A method without a CPU time, as when its results came from files, is a level line.
    """
    for name in in_order_of_rank(points, methods):
        rows = points[points["method"] == name].drop_duplicates(["seconds", "mean"])
        if rows["value"].dtype.kind in "iuf":
            rows = rows.sort_values("value")
        if (rows["seconds"] > 0).any():
            _draw_cost_of_method(axes, rows[rows["seconds"] > 0], labels[name], methods[name])
        else:
            _draw_level(axes, rows, f"{labels[name]}, no CPU time", methods[name]["rank"])

    seconds = points["seconds"][points["seconds"] > 0]
    axes.set(xscale="log", xlim=(seconds.min() / 2, seconds.max() * 2))
    set_log_ticks(axes.xaxis, seconds.min(), seconds.max())
    if points["mean"].min() >= 0:
        axes.update_datalim([(seconds.min(), 0)])  # the margin above the markers is a share of the whole height
        axes.autoscale(axis="y")
        axes.set_ylim(bottom=0)


def set_log_ticks(axis: Axis, least: float, most: float) -> None:
    """Label a logarithmic axis with plain numbers, for values between those two."""
    ticks_in_a_decade = (1, 2, 5) if most < FINE_TICKS_RATIO * least else (1,)
    axis.set_major_formatter("{x:g}")
    axis.set_major_locator(LogLocator(subs=ticks_in_a_decade))
    axis.set_minor_formatter("")


def _draw_level(axes: Axes, rows: pd.DataFrame, label: str, rank: int) -> None:
    for mean, low, high in rows[["mean", "low", "high"]].to_numpy():
        axes.axhline(mean, color=colour(rank), linestyle=dashes(rank), label=label)
        if low < high:
            axes.axhspan(low, high, color=colour(rank), alpha=BAND_OPACITY, linewidth=0)


def _draw_cost_of_method(axes: Axes, rows: pd.DataFrame, label: str, method: dict[str, Any]) -> None:
    rank = method["rank"]
    is_curve = len(rows) > 1
    axes.vlines(rows["seconds"], rows["low"], rows["high"], colour(rank), linewidth=0.8)
    axes.plot(
        rows["seconds"],
        rows["mean"],
        marker=marker(rank),
        color=colour(rank),
        linestyle=dashes(rank) if is_curve else "none",
        markerfacecolor="white" if method["oracle"] else colour(rank),
        label=label,
    )
    if is_curve:
        for value, seconds, mean in rows[["value", "seconds", "mean"]].to_numpy():
            axes.annotate(value_text(value), (seconds, mean), (3, 3), textcoords="offset points", fontsize=7)


def in_order_of_rank(points: pd.DataFrame, methods: dict[str, Any]) -> list[str]:
    """The methods that have points, in the order of a legend."""
    return sorted(set(points["method"]), key=lambda name: methods[name]["rank"])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _suits_log_scale(values: Sequence[float]) -> bool:
    return min(values) > 0 and max(values) / min(values) >= LOG_SCALE_RATIO
