"""The frame of an exported chart: its panels, under one legend that hides nothing."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from ..plots.style import COLUMN, PRINT, canvas

# Inches.
PANEL_HEIGHT = 1.55
MARGIN_HEIGHT = 0.5
LEGEND_HANDLE_WIDTH = 0.4
LETTER_WIDTH = 0.06

LEGEND_SHARE = 0.95  # of the width, at most: text is a little wider in some formats than it is measured here


@contextmanager
def panels(count: int, width: float, title: str) -> Iterator[Figure]:
    """A figure with `count` axes: one above the other in a single column, and side by side in more room.

    Draw inside the `with` block. Whatever has a label then enters the legend, which has that `title`, and the figure
    grows by the legend's height.
    """
    row_count = 1 if width > 1.5 * COLUMN else count
    # A single row of panels is a fifth higher than a row among several.
    height = MARGIN_HEIGHT + PANEL_HEIGHT * max(row_count, 1.2)
    with canvas(width, height, PRINT) as figure:
        figure.subplots(row_count, count // row_count, sharex=True)
        yield figure

        entries: dict[str, Artist] = {}
        for axes in figure.axes:
            if row_count > 1:
                axes.label_outer()
            handles, labels = axes.get_legend_handles_labels()
            entries |= dict(zip(labels, handles, strict=True))
        figure.align_ylabels()
        legend = _widest_legend(figure, entries, title)
        figure.set_figheight(height + legend.get_window_extent().height / figure.dpi)


def _widest_legend(figure: Figure, entries: dict[str, Artist], title: str) -> Legend:
    """A legend above the panels, in as many columns as fit. Text that is wider than the figure is wrapped."""
    most_letters = max(int((figure.get_figwidth() - LEGEND_HANDLE_WIDTH) / LETTER_WIDTH), 1)
    labels = [textwrap.fill(label, most_letters) for label in entries]

    def legend_in(column_count: int) -> Legend:
        return figure.legend(
            entries.values(),
            labels,
            loc="outside upper center",
            ncols=column_count,
            title=textwrap.fill(title, most_letters) or None,
            columnspacing=0.7,
            handletextpad=0.3,
            labelspacing=0.35,
            borderpad=0,
        )

    for column_count in range(len(labels), 1, -1):
        legend = legend_in(column_count)
        if legend.get_window_extent().width <= LEGEND_SHARE * figure.bbox.width:
            return legend
        legend.remove()
    return legend_in(1)
