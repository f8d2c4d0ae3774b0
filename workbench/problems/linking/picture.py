"""The picture of linked features: their tracks by kind, over the last sea surface height if there is one."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.lineage import lineage_edges
from ...plots.legends import legend_above
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import colour
from .eddies.detection import Survey
from .eddies.grids import Grids
from .observations import Observations
from .scores import lifetimes

KIND_COLOURS = {"anticyclonic": "#9E0F22", "cyclonic": "#0B3C8C"}
LAND_COLOUR = "#D9D4C7"
SHORTEST_SHOWN = 4  # frames; shorter tracks are left out if some last twice as long, and none splits or merges
MANY_TRACKS = 1500  # above which they get thin lines, and no dots at their ends


def draw(figure: Figure, run: Drawable) -> None:
    """Draw a run into an empty figure."""
    data: Observations = run.dataset.observations
    tracks = run.tracks
    axes = figure.add_subplot()
    chart = Map(axes, data.space, data.positions)
    if data.grids is not None:
        last = len(data.grids.times) - 1
        when = run.dataset.clock.text(data.grids.times).iloc[last]
        anomaly = Survey(data.grids, data.model).anomaly(last)
        draw_field(chart, data.grids, anomaly, f"high-passed height at {when} (m)")
    elif not data.space.geographic:
        figure.set_size_inches(8, 7)

    frame_counts = lifetimes(tracks, data.step)
    branches = lineage_edges(tracks["track"], seconds(tracks["time"]), tracks)
    shown = tracks
    title = ""
    if frame_counts.max(initial=0) >= 2 * SHORTEST_SHOWN and not branches.size:
        long_lived = pd.unique(tracks["track"].to_numpy())[frame_counts >= SHORTEST_SHOWN]
        shown = tracks[tracks["track"].isin(long_lived)]
        title = f"{len(long_lived)} of {len(frame_counts)} tracks last {SHORTEST_SHOWN} frames or more"

    _draw_tracks(chart, shown, data)
    _draw_branches(chart, tracks, branches, data)
    if "z" in shown and shown["z"].nunique() > 1:
        x, y = chart.xy(data.space.positions(shown)).T
        dots = axes.scatter(x, y, c=shown["z"], s=6, linewidths=0, zorder=3)
        figure.colorbar(dots, ax=axes, label="z", shrink=0.7)
    legend_above(axes, ncols=6, title=title)


def _draw_tracks(chart: Map, tracks: pd.DataFrame, data: Observations) -> None:
    """A colour for each kind, and a dot where each track ends."""
    is_crowded = tracks["track"].nunique() > MANY_TRACKS
    kinds = tracks["kind"] if "kind" in tracks else pd.Series("tracks", tracks.index)
    for index, (kind, rows) in enumerate(tracks.groupby(kinds)):
        label = str(kind)
        kind_colour = KIND_COLOURS.get(label, colour(index))
        lines = _cut_at_sides(rows, data)
        if is_crowded:
            chart.tracks(lines, kind_colour, label, linewidths=0.4, dot=1.5)
            continue
        chart.tracks(lines, kind_colour, label, linewidths=0.9, dot=8)
        by_time = rows.iloc[np.argsort(seconds(rows["time"]))]
        ends = by_time.drop_duplicates("track", keep="last")
        chart.points(data.space.positions(ends), s=4, color=kind_colour, linewidths=0)


def _cut_at_sides(tracks: pd.DataFrame, data: Observations) -> pd.DataFrame:
    """In a box that wraps, a track is cut where it leaves by one side and enters by the other."""
    if data.model.period is None:
        return tracks
    tracks = tracks.sort_values(["track", "time"])
    jumps = tracks[["x", "y"]].diff().abs()
    wraps = (jumps > np.divide(data.model.period, 2)).any(axis=1)
    starts_track = tracks["track"] != tracks["track"].shift()
    return tracks.assign(track=(wraps | starts_track).cumsum())


def _draw_branches(chart: Map, tracks: pd.DataFrame, branches: Ints, data: Observations) -> None:
    """Join each track's end to the starts of those that split or merge from it. `branches` (2, k) has their rows."""
    starts = branches[1]
    is_merge = np.bincount(starts)[starts] > 1  # several tracks lead to its start

    def draw_edges(edges: Ints, label: str, edge_colour: str, dashes: str) -> None:
        count = edges.shape[1]
        if count:
            lines = tracks.iloc[edges.ravel()].assign(track=np.tile(np.arange(count), 2))
            chart.tracks(_cut_at_sides(lines, data), edge_colour, label, linewidths=1.3, linestyles=dashes, dot=0)

    draw_edges(branches[:, ~is_merge], "split", colour(1), "-")
    draw_edges(branches[:, is_merge], "merge", colour(2), ":")


def draw_field(chart: Map, grids: Grids, heights: Floats, label: str | None) -> None:
    """Heights about zero in pale colours, with the land in grey. With a `label`, they get a colour bar."""
    lat = grids.lat
    lon = grids.lon
    if lat.ndim == 2:
        lat, lon, heights = grids.mesh.raster(heights)
    x = chart.xy(np.column_stack([np.zeros(len(lon)), lon]))[:, 0]
    columns = np.argsort(x)

    sizes = np.abs(heights[~np.isnan(heights)])
    limit = 1.5 * float(np.quantile(sizes, 0.99)) if sizes.any() else 1.0
    pale_colours = mpl.colormaps["RdBu_r"](np.linspace(0.15, 0.85, 128))
    colour_map = mpl.colors.ListedColormap(pale_colours).with_extremes(bad=LAND_COLOUR)

    axes = chart.axes
    image = axes.pcolormesh(x[columns], lat, heights[:, columns], cmap=colour_map, vmin=-limit, vmax=limit, zorder=0)
    image.set_rasterized(True)  # as shapes, a global grid is 20 MB of PDF
    axes.set_adjustable("box")
    axes.grid(visible=False)
    if label is not None:
        axes.figure.colorbar(image, ax=axes, label=label, shrink=0.7, extend="both")
