"""Any figure as a journal wants it: at the width of its columns, and with the numbers that it shows."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.offsetbox import HPacker
from matplotlib.patches import Rectangle
from matplotlib.text import Text

from .style import COLUMN, TWO_COLUMNS

SMALLEST_FONT = 6.0  # points: the least that journals take
LEGEND_GAP = 3.0  # points
KEPT_HEIGHT = 1.15  # text shrinks less than the figure, and needs room


def to_column_width(figure: Figure) -> None:
    """Shrink a figure that was drawn for the screen to one column or two."""
    width, height = figure.get_size_inches()
    scale = (COLUMN if width < 1.5 * COLUMN else TWO_COLUMNS) / width
    if scale >= 1:
        return
    for text in figure.findobj(Text):
        text.set_fontsize(max(float(text.get_fontsize()) * scale, SMALLEST_FONT))
        text.set_wrap(text in figure.texts or any(text is axes.title for axes in figure.axes))
    for axes in figure.axes:  # for the ticks that are yet to be made
        for axis in (axis for axis in (axes.xaxis, axes.yaxis) if axis.get_major_ticks()):
            axis.set_tick_params(labelsize=axis.get_major_ticks()[0].label1.get_fontsize())
    for part in figure.findobj():
        _shrink(part, math.sqrt(scale))
    figure.set_size_inches(width * scale, height * min(scale * KEPT_HEIGHT, 1))


def _shrink(part: Artist, scale: float) -> None:
    """Marks, and the gaps in a legend, are in points."""
    if isinstance(part, Line2D):
        part.set(markersize=part.get_markersize() * scale, linewidth=part.get_linewidth() * scale)
    elif isinstance(part, PathCollection):
        part.set_sizes(part.get_sizes() * scale**2)
    elif isinstance(part, HPacker):
        part.sep = min(part.sep or 0, LEGEND_GAP)


def figure_data(figure: Figure) -> pd.DataFrame:
    """A row for each point of its series: `panel, series, part, x, y`, and for a field its `value`."""
    parts = []
    for number, axes in enumerate(figure.axes, 1):
        panel = " ".join(f"{number} {axes.get_title()}".split())
        for part, (label, points) in enumerate(_series(axes) if axes.get_label() != "<colorbar>" else (), 1):
            table = pd.DataFrame(np.ma.filled(np.ma.asarray(points, float), np.nan)).dropna()
            name = "" if str(label).startswith("_") else label
            table.columns = pd.Index(["x", "y", "value"][: table.shape[1]])
            parts.append(pd.DataFrame({"panel": panel, "series": name, "part": part, **table.to_dict("series")}))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["panel", "series", "part", "x", "y"])


def _series(axes: Axes) -> Iterator[tuple[object, object]]:
    """Lines, dots, the outlines of bands, the tops of bars, and the cells of a field that are in view."""
    names = {part: bars.get_label() for bars in axes.containers for part in bars.get_children()}
    for line in axes.lines:
        if line.get_transform() is axes.transData:  # and not a guide
            yield names.get(line, line.get_label()), line.get_xydata()
    for own in axes.collections:
        if isinstance(own, PathCollection):
            yield own.get_label(), own.get_offsets()
        elif isinstance(own, LineCollection | PolyCollection) and own.get_transform() is axes.transData:
            yield from ((names.get(own, own.get_label()), path.vertices) for path in own.get_paths())
        elif isinstance(own, QuadMesh):
            corners = np.asarray(own.get_coordinates())
            centres = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
            low, high = np.sort(axes.viewLim.get_points(), axis=0)
            inside = np.all((centres >= low) & (centres <= high), axis=1)
            yield own.get_label(), np.ma.column_stack([centres, np.ma.asarray(own.get_array()).ravel()])[inside]
    for bars in axes.containers:
        if tops := [(bar.get_center()[0], bar.get_height()) for bar in bars if isinstance(bar, Rectangle)]:
            yield bars.get_label(), tops
