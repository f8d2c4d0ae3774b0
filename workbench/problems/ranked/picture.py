"""A float's picture: the map, beside the arrivals coloured by beacon, and below those any clocks and heights."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...core.dataset import Dataset
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH, colour, marker
from .observations import Observations

TRACK, MIRROR, REGION = "#B2182B", "#E69F00", "#F7DEDC"


def draw(figure: Figure, run: Drawable) -> None:
    clocks = run.tables.get("clocks", pd.DataFrame())
    timed = {"time", "beacon", "error"} <= set(clocks)
    deep = run.dataset.observations.heights is not None
    panels = ["arrivals", *["clocks"] * timed, *["heights"] * deep]
    figure.set_figheight(figure.get_figheight() + len(panels) - 1)
    layout = [["map", panel] for panel in panels]
    heights = [3, 1, 1][: len(panels)]
    axes = figure.subplot_mosaic(layout, width_ratios=(1, 1.15), height_ratios=heights)  # type: ignore[arg-type]
    draw_map(axes["map"], run)
    draw_arrivals(axes["arrivals"], run.dataset, run.associations)
    if timed:
        _draw_clocks(axes["clocks"], run, clocks)
    if deep:
        _draw_heights(axes["heights"], run)
    for above, below in pairwise(axes[panel] for panel in panels):
        below.sharex(above)
        below.set_xlabel(above.get_xlabel())
        above.set_xlabel("")
        above.tick_params(labelbottom=False)
        above.xaxis.get_offset_text().set_visible(False)


def draw_map(axes: Axes, run: Drawable) -> None:
    """The view holds the track and, of the beacons that were heard, at least the three nearest."""
    data: Observations = run.dataset.observations
    chart = Map(axes, data.space, np.concatenate([data.fixes, data.space.positions(run.tracks)]))
    _draw_uncertainty(chart, run.tracks)
    if run.dataset.truth is not None:
        chart.tracks(run.dataset.truth, TRUTH, "truth", linestyles="--", linewidths=1, zorder=3)
    chart.tracks(run.tracks, TRACK, "estimate")
    chart.points(data.fixes, marker="*", s=110, color="white", edgecolors=TRUTH, zorder=5, label="fix")
    heard = _heard(data.names, run.associations) or data.names
    sites = data.beacons[[data.names.index(name) for name in heard]]
    path = np.concatenate([data.fixes, data.space.positions(run.tracks)])
    nearest = np.argsort(data.space.distance(path[:: 1 + len(path) // 50, None], sites).min(axis=0))[:3]
    axes.update_datalim(chart.xy(sites[nearest]))
    for index, (name, (x, y)) in enumerate(zip(heard, chart.xy(sites), strict=True)):
        axes.add_artist(Line2D([x], [y], marker="^", markersize=7, color=colour(index), zorder=4))
        axes.annotate(name, (x, y), (0, 6), textcoords="offset points", fontsize=8, ha="center")
    axes.margins(0.08)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, columnspacing=1, handlelength=1.5)


def draw_arrivals(axes: Axes, dataset: Dataset, labelled: pd.DataFrame | None) -> None:
    """The stored arrivals against time, coloured by the `label` of `labelled` if that is given."""
    data: Observations = dataset.observations
    real = data.by_row(data.rows >= 0, False)
    table = dataset.observed[real]
    axes.set(
        xlabel="" if data.dated else "time", ylabel="arrival time (s)" if data.space.geographic else "arrival time"
    )
    if labelled is None:
        axes.scatter(table["time"], table["arrival"], s=4, color=TRUTH, linewidths=0)
        return
    labels = labelled["label"].to_numpy()[real]
    size = 7 if len(table) > 1000 else 13
    clutter = table[labels == ""]
    axes.scatter(clutter["time"], clutter["arrival"], s=size * 0.6, color=MUTED, linewidths=0, label="clutter")
    heard = _heard(data.names, labelled)
    handles = list(axes.collections)
    for index, name in enumerate(heard):
        rows = table[labels == name]
        handles.append(
            axes.scatter(rows["time"], rows["arrival"], s=size, color=colour(index), marker=marker(index), linewidths=0)
        )
    axes.legend(
        handles,
        ["clutter", *heard],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        markerscale=2,
        ncols=1 + len(heard) // 22,
    )


def _draw_clocks(axes: Axes, run: Drawable, clocks: pd.DataFrame) -> None:
    """Each beacon has its colour among the arrivals."""
    data: Observations = run.dataset.observations
    for index, name in enumerate(_heard(data.names, run.associations)):
        own = clocks[clocks["beacon"] == name]
        axes.plot(own["time"], own["error"], color=colour(index), linewidth=1)
    own = clocks[clocks["beacon"] == ""]
    axes.plot(own["time"], own["error"], color=TRUTH, label="receiver")
    axes.set_ylabel("clock error (s)" if data.space.geographic else "clock error")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _draw_heights(axes: Axes, run: Drawable) -> None:
    data: Observations = run.dataset.observations
    assert data.heights is not None and data.receiver_heights is not None
    for index, name in enumerate(_heard(data.names, run.associations) or data.names):
        axes.axhline(data.heights[data.names.index(name)], color=colour(index), linewidth=1)
    axes.plot(run.dataset.clock.column(data.times), data.receiver_heights, color=TRUTH, label="receiver")
    axes.set_ylabel("z (m)" if data.space.geographic else "z")
    axes.margins(y=0.1)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _heard(names: Sequence[str], labelled: pd.DataFrame | None) -> list[str]:
    labels = set() if labelled is None else set(labelled["label"])
    return [name for name in names if name in labels]


def _draw_uncertainty(chart: Map, tracks: pd.DataFrame) -> None:
    """The 95% ellipses, or else circles, and any mirror solution."""
    space = chart.space
    shape = ["semi_major", "semi_minor", "azimuth"]
    if "radius95" in tracks and len(tracks):
        ellipses = tracks[shape] if set(shape) <= set(tracks) else tracks[["radius95", "radius95"]].assign(azimuth=0.0)
        major, minor, azimuth = ellipses.to_numpy(np.float64).T[:, :, None]
        turn = np.linspace(0, 2 * np.pi, 24)
        rim = (major * np.cos(turn) + 1j * minor * np.sin(turn)) * np.exp(1j * np.radians(90 - azimuth))
        outlines = space.move(space.positions(tracks)[:, None], np.stack([rim.real, rim.imag], axis=-1))
        regions = PolyCollection(
            list(chart.xy(outlines)), facecolors=REGION, linewidths=0, label="95% region", zorder=1
        )
        chart.axes.add_collection(regions, autolim=False)
    mirror = [f"mirror_{name}" for name in space.columns]
    if set(mirror) <= set(tracks) and len(points := tracks[mirror].dropna().to_numpy(np.float64)):
        chart.points(points, s=5, color=MIRROR, linewidths=0, label="mirror", zorder=2)
