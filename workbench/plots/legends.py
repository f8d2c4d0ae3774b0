"""Legends outside their axes, where they hide nothing."""

from typing import Any

from matplotlib.axes import Axes


def legend_above(axes: Axes, **style: Any) -> None:
    """Put the legend above the axes, if anything in them has a label."""
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), **style)


def legend_beside(axes: Axes, *entries: Any, **style: Any) -> None:
    """Put the legend to the right of the axes. `entries` are its handles and labels, if not the axes' own."""
    axes.legend(*entries, loc="upper left", bbox_to_anchor=(1, 1), **style)
