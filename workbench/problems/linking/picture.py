"""The picture of linked features: their tracks by kind, over the last sea surface height if there is one."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.lineage import lineage_edges
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import colour
from .eddies.detection import Survey
from .eddies.grids import Grids
from .observations import Observations
from .scores import lifetimes

KIND_COLOURS = {"anticyclonic": "#9E0F22", "cyclonic": "#0B3C8C"}
LAND = "#D9D4C7"


def draw(figure: Figure, run: Drawable) -> None:
    data: Observations = run.dataset.observations
    axes = figure.add_subplot()
    tracks = run.tracks
    chart = Map(axes, data.space, data.positions)
    if data.grids is not None:
        last = len(data.grids.times) - 1
        when = run.dataset.clock.text(data.grids.times).iloc[last]
        draw_field(chart, data.grids, Survey(data.grids, data.model).anomaly(last), f"high-passed height at {when} (m)")
    elif not data.space.geographic:
        figure.set_size_inches(8, 7)
    lives = lifetimes(tracks, data.step)
    branches = lineage_edges(tracks["track"], seconds(tracks["time"]), tracks)
    shortest = 4 if lives.max(initial=0) >= 8 and not branches.size else 1
    names = pd.unique(tracks["track"].to_numpy())[lives >= shortest]
    shown = tracks[tracks["track"].isin(names)]
    for n, (kind, own) in enumerate(
        shown.groupby(shown["kind"] if "kind" in shown else pd.Series("tracks", shown.index))
    ):
        shade = KIND_COLOURS.get(str(kind), colour(n))
        crowded = len(names) > 1500
        chart.tracks(
            _in_pieces(own, data), shade, str(kind), linewidths=0.4 if crowded else 0.9, dot=1.5 if crowded else 8
        )
        if not crowded:
            ends = own.iloc[np.argsort(seconds(own["time"]))].drop_duplicates("track", keep="last")
            chart.points(data.space.positions(ends), s=4, color=shade, linewidths=0)
    _draw_branches(chart, tracks, branches, data)
    if "z" in shown and shown["z"].nunique() > 1:
        x, y = chart.xy(data.space.positions(shown)).T
        marks = axes.scatter(x, y, c=shown["z"], s=6, linewidths=0, zorder=3)
        figure.colorbar(marks, ax=axes, label="z", shrink=0.7)
    _legend(axes, f"{len(names)} of {len(lives)} tracks last {shortest} frames or more" if shortest > 1 else "")


def _in_pieces(tracks: pd.DataFrame, data: Observations) -> pd.DataFrame:
    """In a box that wraps, a track is cut where it leaves by one side and enters by the other."""
    if data.model.period is None:
        return tracks
    tracks = tracks.sort_values(["track", "time"])
    wrapped = (tracks[["x", "y"]].diff().abs() > np.divide(data.model.period, 2)).any(axis=1)
    return tracks.assign(track=(wrapped | (tracks["track"] != tracks["track"].shift())).cumsum())


def _draw_branches(chart: Map, tracks: pd.DataFrame, branches: Ints, data: Observations) -> None:
    merging = np.bincount(branches[1])[branches[1]] > 1
    for label, own, shade, style in (("split", ~merging, colour(1), "-"), ("merge", merging, colour(2), ":")):
        if own.any():
            ends = tracks.iloc[branches[:, own].ravel()].assign(track=np.tile(np.arange(own.sum()), 2))
            chart.tracks(_in_pieces(ends, data), shade, label, linewidths=1.3, linestyles=style, dot=0)


def draw_field(chart: Map, grids: Grids, heights: Floats, label: str | None) -> None:
    """Heights about zero in pale colours, with the land in grey."""
    import matplotlib as mpl

    lat, lon, heights = (grids.lat, grids.lon, heights) if grids.lat.ndim == 1 else grids.mesh.raster(heights)
    east = chart.xy(np.column_stack([np.zeros(len(lon)), lon]))[:, 0]
    order = np.argsort(east)
    sea = np.abs(heights[~np.isnan(heights)])
    limit = 1.5 * float(np.quantile(sea, 0.99)) if sea.any() else 1.0
    colours = mpl.colormaps["RdBu_r"]
    pale = mpl.colors.ListedColormap(colours(np.linspace(0.15, 0.85, 128))).with_extremes(bad=LAND)
    mesh = chart.axes.pcolormesh(east[order], lat, heights[:, order], cmap=pale, vmin=-limit, vmax=limit, zorder=0)
    mesh.set_rasterized(True)  # as shapes, a global grid is 20 MB of PDF
    chart.axes.set_adjustable("box")
    chart.axes.grid(False)
    if label is not None:
        chart.axes.figure.colorbar(mesh, ax=chart.axes, label=label, shrink=0.7, extend="both")


def _legend(axes: Axes, title: str) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, title=title)
