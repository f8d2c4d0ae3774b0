"""A network's picture: the map, with any samples of the beliefs, beside how well the ranges fit it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...plots.legends import legend_above
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH, colour
from .observations import Observations

MOST_NAMED_ROBOTS = 20  # that get their name and their 95% circle on the map
MOST_RESIDUALS = 5000


def draw(figure: Figure, run: Drawable) -> None:
    """Draw a run into an empty figure."""
    has_heights = "z" in run.tracks and len(run.tracks) > 0
    panels = figure.subplot_mosaic("MH;MR" if has_heights else "MR")
    draw_map(panels["M"], run)
    _draw_residuals(panels["R"], run)
    if has_heights:
        _draw_heights(panels["H"], run)


def draw_map(axes: Axes, run: Drawable) -> None:
    """The anchors, the estimated tracks, the truth, and any samples of the last beliefs."""
    data: Observations = run.dataset.observations
    truth = run.dataset.truth
    samples = run.tables.get("samples")
    by_time = np.argsort(seconds(run.tracks["time"]), kind="stable")
    last_estimates = run.tracks.iloc[by_time].drop_duplicates("track", keep="last")
    is_crowded = len(last_estimates) > MOST_NAMED_ROBOTS

    chart = Map(axes, data.space, data.anchors)
    if samples is not None and len(samples):
        _draw_last_samples(chart, samples, run.tracks)
    if data.speed == 0 and truth is not None:
        _draw_static_errors(chart, last_estimates, truth)

    tracks = run.tracks
    if is_crowded or samples is not None:
        tracks = tracks.drop(columns="radius95", errors="ignore")
    chart.estimate(tracks, truth if data.speed else None)
    chart.points(data.anchors, marker="^", s=45, color=TRUTH, zorder=4, label="anchor")

    if not is_crowded:
        points = chart.xy(data.space.positions(last_estimates))
        for name, point in zip(last_estimates["track"], points, strict=True):
            axes.annotate(name, point, (4, 4), textcoords="offset points", fontsize=8)
    legend_above(axes, ncols=5, columnspacing=1)


def _draw_last_samples(chart: Map, samples: pd.DataFrame, tracks: pd.DataFrame) -> None:
    """Each has the colour of its robot's track."""
    samples = samples[samples["time"] == samples["time"].max()]
    robot = pd.Index(tracks["track"].unique()).get_indexer(pd.Index(samples["track"]))
    colours = [colour(index) for index in robot]
    chart.points(chart.space.positions(samples), s=3, color=colours, alpha=0.4, linewidths=0, label="belief")


def _draw_static_errors(chart: Map, estimates: pd.DataFrame, truth: pd.DataFrame) -> None:
    """Join each node to where it truly is, by a track of two rows."""
    true_ends = truth.drop_duplicates("track").assign(time=1)
    lines = pd.concat([estimates.assign(time=0), true_ends])
    chart.tracks(lines, MUTED, "error", linewidths=0.8)
    chart.points(chart.space.positions(truth), s=14, marker="x", color=TRUTH, linewidths=0.7, label="truth")


def _draw_heights(axes: Axes, run: Drawable) -> None:
    """Against time, or if the network is static against the first coordinate."""
    data: Observations = run.dataset.observations
    truth = run.dataset.truth
    across = "time" if data.speed else data.space.columns[0]

    for index, (_, track) in enumerate(run.tracks.groupby("track", sort=False)):
        axes.plot(track[across], track["z"], color=colour(index), linewidth=1.2, marker="" if data.speed else "o")
        if "z_sd" in track:
            low = track["z"] - 2 * track["z_sd"]
            high = track["z"] + 2 * track["z_sd"]
            draw_band = axes.fill_between if data.speed else axes.vlines
            draw_band(track[across], low, high, color=colour(index), alpha=0.2, label="" if index else "2 z_sd")

    if truth is not None and "z" in truth:
        line = "--" if data.speed else "x--"
        for index, (_, track) in enumerate(truth.sort_values("time").groupby("track")):
            axes.plot(track[across], track["z"], line, color=TRUTH, linewidth=0.8, label=None if index else "truth")

    if data.heights is not None:
        for index, height in enumerate(data.heights):
            axes.axhline(height, color=MUTED, linewidth=0.5, linestyle=":", label=None if index else "anchors")
    axes.set(xlabel=across, ylabel="z")
    legend_above(axes, ncols=3, columnspacing=1)


def _draw_residuals(axes: Axes, run: Drawable) -> None:
    data: Observations = run.dataset.observations
    stride = 1 + len(data.ranges) // MOST_RESIDUALS
    rows = np.arange(0, len(data.ranges), stride)
    has_heights = data.heights is not None and "z" in run.tracks

    ends = _end_positions(data, run.tracks, rows, has_heights=has_heights)
    distances = data.space.distance(ends[:, 0, :2], ends[:, 1, :2])
    if has_heights:
        distances = np.hypot(distances, ends[:, 0, 2] - ends[:, 1, 2])

    axes.scatter(distances, data.ranges[rows] - distances, s=5, color=colour(0), alpha=0.4, linewidths=0)
    axes.axhline(0, color=TRUTH, linewidth=0.7)
    axes.set(xlabel="distance between the estimates", ylabel="range less that distance")


def _end_positions(data: Observations, tracks: pd.DataFrame, rows: Ints, *, has_heights: bool) -> Floats:
    """(rows, 2, 3) the position and height of both nodes of some ranges, at their times; NaN where not known."""
    nodes = data.ends[rows]
    range_times = data.times[rows]
    positions = np.full((len(rows), 2, 3), np.nan)

    anchor_heights = np.zeros(len(data.anchors)) if data.heights is None else data.heights
    anchors = np.column_stack([data.anchors, anchor_heights])
    for node, anchor in enumerate(anchors, start=len(data.robots)):
        positions[nodes == node] = anchor

    columns = [*data.space.columns, "z"] if has_heights else data.space.columns
    for name, track in tracks[tracks["track"].isin(data.robots)].groupby("track"):
        row, end = np.nonzero(nodes == data.robots.index(str(name)))
        track_times = seconds(track["time"])
        order = np.argsort(track_times)
        for axis, column in enumerate(columns):
            values = track[column].to_numpy(np.float64)
            positions[row, end, axis] = np.interp(range_times[row], track_times[order], values[order])
    return positions
