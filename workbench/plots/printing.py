"""Preparing any figure for a journal: shrinking it to a column's width, and listing the points that it shows."""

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

from ..core.arrays import Floats
from .style import COLUMN, TWO_COLUMNS

SMALLEST_FONT = 6.0  # points: the least that journals take
LEGEND_GAP = 3.0  # points
EXTRA_HEIGHT = 1.15  # Text shrinks less than the figure does, and needs the room.

# A label, and its points: (n, 2) of x and y, or (n, 3) with the value of a field.
Series = tuple[object, object]


def to_column_width(figure: Figure) -> None:
    """Shrink a figure that was drawn for the screen to the width of one column, or of two if it is wide."""
    width, height = figure.get_size_inches()
    printed_width = COLUMN if width < 1.5 * COLUMN else TWO_COLUMNS
    scale = printed_width / width
    if scale >= 1:
        return

    _shrink_text(figure, scale)
    for artist in figure.findobj():
        _shrink_marks(artist, math.sqrt(scale))
    height_scale = min(scale * EXTRA_HEIGHT, 1)
    figure.set_size_inches(width * scale, height * height_scale)


def _shrink_text(figure: Figure, scale: float) -> None:
    titles = [*figure.texts, *(axes.title for axes in figure.axes)]
    for text in figure.findobj(Text):
        size = float(text.get_fontsize()) * scale
        text.set_fontsize(max(size, SMALLEST_FONT))
        text.set_wrap(text in titles)

    # Ticks that Matplotlib makes later must get the new size too.
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            ticks = axis.get_major_ticks()
            if ticks:
                axis.set_tick_params(labelsize=ticks[0].label1.get_fontsize())


def _shrink_marks(artist: Artist, scale: float) -> None:
    """Markers, lines and the gaps in a legend are measured in points, so they do not shrink with the figure."""
    if isinstance(artist, Line2D):
        artist.set_markersize(artist.get_markersize() * scale)
        artist.set_linewidth(artist.get_linewidth() * scale)
    elif isinstance(artist, PathCollection):
        artist.set_sizes(artist.get_sizes() * scale**2)
    elif isinstance(artist, HPacker):
        artist.sep = min(artist.sep or 0, LEGEND_GAP)


def figure_data(figure: Figure) -> pd.DataFrame:
    """A row for each point that a figure shows: `panel, series, part, x, y`, and for a field its `value`."""
    tables = []
    for number, axes in enumerate(figure.axes, 1):
        if axes.get_label() == "<colorbar>":
            continue
        panel = " ".join([str(number), *axes.get_title().split()])
        for part, (label, points) in enumerate(_series(axes), 1):
            # Matplotlib gives an artist without a label one that begins with an underscore.
            name = "" if str(label).startswith("_") else label
            columns = {"panel": panel, "series": name, "part": part, **_point_columns(points)}
            tables.append(pd.DataFrame(columns))

    if not tables:
        return pd.DataFrame(columns=["panel", "series", "part", "x", "y"])
    return pd.concat(tables, ignore_index=True)


def _point_columns(points: object) -> dict[str, pd.Series]:
    """The columns `x`, `y` and perhaps `value`, without the points that are masked or NaN."""
    filled: Floats = np.ma.filled(np.ma.asarray(points, float), np.nan)
    table = pd.DataFrame(filled).dropna()
    return {name: table[column] for name, column in zip(("x", "y", "value"), table.columns, strict=False)}


def _series(axes: Axes) -> Iterator[Series]:
    """The lines, dots, outlines of bands, cells of fields and tops of bars. Guides such as `axhline` are left out."""
    # The parts of an error bar have no label, but their container has.
    container_labels = {}
    for container in axes.containers:
        for child in container.get_children():
            container_labels[child] = container.get_label()

    for line in axes.lines:
        if line.get_transform() is axes.transData:
            yield container_labels.get(line, line.get_label()), line.get_xydata()

    for collection in axes.collections:
        label = collection.get_label()
        if isinstance(collection, PathCollection):
            yield label, collection.get_offsets()
        elif isinstance(collection, QuadMesh):
            yield label, _cells_in_view(collection, axes)
        elif isinstance(collection, LineCollection | PolyCollection) and collection.get_transform() is axes.transData:
            for path in collection.get_paths():
                yield container_labels.get(collection, label), path.vertices

    yield from _bar_tops(axes)


def _bar_tops(axes: Axes) -> Iterator[Series]:
    for container in axes.containers:
        bars = [artist for artist in container if isinstance(artist, Rectangle)]
        tops = [(bar.get_center()[0], bar.get_height()) for bar in bars]
        if tops:
            yield container.get_label(), tops


def _cells_in_view(mesh: QuadMesh, axes: Axes) -> object:
    """(n, 3) the centre and the value of each cell of a field that is within the limits of the axes."""
    corners = np.asarray(mesh.get_coordinates())
    centres = (corners[1:, 1:] + corners[:-1, :-1]).reshape(-1, 2) / 2
    cells = np.ma.column_stack([centres, np.ma.asarray(mesh.get_array()).ravel()])

    low, high = np.sort(axes.viewLim.get_points(), axis=0)
    in_view = np.all((centres >= low) & (centres <= high), axis=1)
    return cells[in_view]
