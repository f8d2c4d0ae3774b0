"""A metric against a swept value: a line for each method, in a band for its 95% interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from .style import colour, marker


def draw_sweep(axes: Axes, summary: pd.DataFrame, key: str, metric: str, methods: dict[str, Any]) -> None:
    """`summary` has one row for each method and value of its column `key`; `methods` is the record's entry."""
    values = summary[key].drop_duplicates().tolist()
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    for name in sorted(set(summary["method"]), key=lambda name: methods[name]["rank"]):
        rows, rank, oracle = (
            summary[summary["method"] == name],
            methods[name]["rank"],
            methods[name]["oracle"],
        )
        x = np.array([value if numeric else values.index(value) for value in rows[key]], np.float64)
        order = np.argsort(x)
        mean, low, high = (rows[metric + end].to_numpy(np.float64)[order] for end in ("", "_low", "_high"))
        style: dict[str, Any] = {
            "color": colour(rank),
            "marker": marker(rank),
            "markersize": 4,
            "linestyle": "--" if oracle else "-",
        }
        axes.plot(x[order], mean, label=name + " (oracle)" * oracle, **style)
        axes.fill_between(x[order], low, high, color=colour(rank), alpha=0.16, linewidth=0)
    axes.set(xlabel=key, ylabel=metric)
    if numeric and _geometric(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_xticks(values, [f"{value:g}" for value in values])
    elif not numeric:
        axes.set_xticks(range(len(values)), map(str, values))


def _geometric(values: Sequence[float]) -> bool:
    return min(values) > 0 and max(values) / min(values) >= 30
