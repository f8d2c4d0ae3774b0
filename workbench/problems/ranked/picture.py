"""A float's picture: the map, beside the arrivals coloured by beacon, and below those any clocks and heights."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...core.arrays import Floats
from ...core.dataset import Dataset
from ...plots.legends import legend_above, legend_beside
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH, colour, marker
from .observations import Observations

TRACK_COLOUR = "#B2182B"
MIRROR_COLOUR = "#E69F00"
REGION_COLOUR = "#F7DEDC"
BEACONS_IN_VIEW = 3  # the map reaches at least to this many of those that were heard
MANY_ARRIVALS = 1000  # above which they get small marks
LEGEND_ROWS = 22


def draw(figure: Figure, run: Drawable) -> None:
    """Draw a run into an empty figure."""
    clocks = run.tables.get("clocks", pd.DataFrame())
    time_panels = ["arrivals"]
    if {"time", "beacon", "error"} <= set(clocks):
        time_panels.append("clocks")
    if run.dataset.observations.heights is not None:
        time_panels.append("heights")

    figure.set_figheight(figure.get_figheight() + len(time_panels) - 1)
    layout: list[Any] = [["map", name] for name in time_panels]
    row_heights = [3, 1, 1][: len(time_panels)]
    panels = figure.subplot_mosaic(layout, width_ratios=(1, 1.15), height_ratios=row_heights)

    draw_map(panels["map"], run)
    draw_arrivals(panels["arrivals"], run.dataset, run.associations)
    if "clocks" in panels:
        _draw_clocks(panels["clocks"], run, clocks)
    if "heights" in panels:
        _draw_heights(panels["heights"], run)
    _share_time_axis([panels[name] for name in time_panels])


def _share_time_axis(panels: list[Axes]) -> None:
    """Only the lowest of a stack of panels keeps its labels."""
    for above, below in pairwise(panels):
        below.sharex(above)
        below.set_xlabel(above.get_xlabel())
        above.set_xlabel("")
        above.tick_params(labelbottom=False)
        above.xaxis.get_offset_text().set_visible(False)


def draw_map(axes: Axes, run: Drawable) -> None:
    """The track with its uncertainty, the truth, the fixes and the beacons that were heard."""
    data: Observations = run.dataset.observations
    path = np.concatenate([data.fixes, data.space.positions(run.tracks)])
    chart = Map(axes, data.space, path)
    _draw_regions(chart, run.tracks)
    _draw_mirror(chart, run.tracks)
    if run.dataset.truth is not None:
        chart.tracks(run.dataset.truth, TRUTH, "truth", linestyles="--", linewidths=1, zorder=3)
    chart.tracks(run.tracks, TRACK_COLOUR, "estimate")
    chart.points(data.fixes, marker="*", s=110, color="white", edgecolors=TRUTH, zorder=5, label="fix")
    _draw_beacons(chart, run, path)
    axes.margins(0.08)
    legend_above(axes, ncols=5, columnspacing=1, handlelength=1.5)


def _draw_beacons(chart: Map, run: Drawable, path: Floats) -> None:
    """Only those nearest to the path widen the view, so that distant ones do not shrink the track to a dot."""
    data: Observations = run.dataset.observations
    names = _heard(data.names, run.associations) or data.names
    beacons = data.beacons[[data.names.index(name) for name in names]]

    sampled_path = path[:: 1 + len(path) // 50]
    distances = data.space.distance(sampled_path[:, None], beacons).min(axis=0)
    nearest = np.argsort(distances)[:BEACONS_IN_VIEW]
    chart.axes.update_datalim(chart.xy(beacons[nearest]))

    for index, (x, y) in enumerate(chart.xy(beacons)):
        triangle = Line2D([x], [y], marker="^", markersize=7, color=colour(index), zorder=4)
        chart.axes.add_artist(triangle)
        chart.axes.annotate(names[index], (x, y), (0, 6), textcoords="offset points", fontsize=8, ha="center")


def _draw_regions(chart: Map, tracks: pd.DataFrame) -> None:
    """The 95% ellipses, or else circles."""
    if "radius95" not in tracks or tracks.empty:
        return
    if {"semi_major", "semi_minor", "azimuth"} <= set(tracks):
        major = tracks[["semi_major"]].to_numpy(np.float64)
        minor = tracks[["semi_minor"]].to_numpy(np.float64)
        azimuth = tracks[["azimuth"]].to_numpy(np.float64)
    else:
        major = tracks[["radius95"]].to_numpy(np.float64)
        minor = major
        azimuth = np.zeros_like(major)

    # As complex numbers, east + i north, a product turns each ellipse to its azimuth.
    angles = np.linspace(0, 2 * np.pi, 24)
    level_ellipses = major * np.cos(angles) + 1j * minor * np.sin(angles)
    ellipses = level_ellipses * np.exp(1j * np.radians(90 - azimuth))
    displacements = np.stack([ellipses.real, ellipses.imag], axis=-1)

    centres = chart.space.positions(tracks)
    outlines = chart.xy(chart.space.move(centres[:, None], displacements))
    regions = PolyCollection(list(outlines), facecolors=REGION_COLOUR, linewidths=0, label="95% region", zorder=1)
    chart.axes.add_collection(regions, autolim=False)


def _draw_mirror(chart: Map, tracks: pd.DataFrame) -> None:
    """The second solution, where the run has one."""
    columns = [f"mirror_{name}" for name in chart.space.columns]
    if not set(columns) <= set(tracks):
        return
    positions = tracks[columns].dropna().to_numpy(np.float64)
    if len(positions):
        chart.points(positions, s=5, color=MIRROR_COLOUR, linewidths=0, label="mirror", zorder=2)


def draw_arrivals(axes: Axes, dataset: Dataset, labelled: pd.DataFrame | None) -> None:
    """The stored arrivals against time, coloured by the `label` of `labelled` if that is given."""
    data: Observations = dataset.observations
    usable = data.by_row(data.rows >= 0, fill=False)
    table = dataset.observed[usable]
    axes.set_xlabel("" if data.dated else "time")
    axes.set_ylabel("arrival time (s)" if data.space.geographic else "arrival time")
    if labelled is None:
        axes.scatter(table["time"], table["arrival"], s=4, color=TRUTH, linewidths=0)
        return

    labels = labelled["label"].to_numpy()[usable]
    size = 7 if len(table) > MANY_ARRIVALS else 13
    clutter = table[labels == ""]
    axes.scatter(clutter["time"], clutter["arrival"], s=size * 0.6, color=MUTED, linewidths=0, label="clutter")
    names = _heard(data.names, labelled)
    for index, name in enumerate(names):
        signals = table[labels == name]
        axes.scatter(
            signals["time"], signals["arrival"], s=size, color=colour(index), marker=marker(index), linewidths=0
        )

    columns = 1 + len(names) // LEGEND_ROWS
    legend_beside(axes, list(axes.collections), ["clutter", *names], markerscale=2, ncols=columns)


def _draw_clocks(axes: Axes, run: Drawable, clocks: pd.DataFrame) -> None:
    """Each beacon has its colour among the arrivals."""
    data: Observations = run.dataset.observations
    for index, name in enumerate(_heard(data.names, run.associations)):
        beacon_clock = clocks[clocks["beacon"] == name]
        axes.plot(beacon_clock["time"], beacon_clock["error"], color=colour(index), linewidth=1)

    receiver_clock = clocks[clocks["beacon"] == ""]
    axes.plot(receiver_clock["time"], receiver_clock["error"], color=TRUTH, label="receiver")
    axes.set_ylabel("clock error (s)" if data.space.geographic else "clock error")
    legend_beside(axes)


def _draw_heights(axes: Axes, run: Drawable) -> None:
    data: Observations = run.dataset.observations
    assert data.heights is not None and data.receiver_heights is not None
    names = _heard(data.names, run.associations) or data.names
    for index, name in enumerate(names):
        axes.axhline(data.heights[data.names.index(name)], color=colour(index), linewidth=1)

    times = run.dataset.clock.column(data.times)
    axes.plot(times, data.receiver_heights, color=TRUTH, label="receiver")
    axes.set_ylabel("z (m)" if data.space.geographic else "z")
    axes.margins(y=0.1)
    legend_beside(axes)


def _heard(names: Sequence[str], labelled: pd.DataFrame | None) -> list[str]:
    """The beacons that some arrival is labelled with."""
    labels = set() if labelled is None else set(labelled["label"])
    return [name for name in names if name in labels]
