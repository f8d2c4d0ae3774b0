"""A run's picture: the tracks among the detections, and the same against time. Boxes get one frame for a map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ...core.arrays import Bools, Floats, Ints
from ...core.clock import seconds
from ...metrics.axes import numbers
from ...metrics.overlap import has_boxes, true_classes
from ...plots.legends import legend_above
from ...plots.maps import MOST_COLOURED, Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH, colour
from ...toolkit.geometry import EquidistantChart
from .observations import Observations

MOST_DETECTIONS = 20_000  # that are drawn
MANY_DETECTIONS = 3000  # from which on they get small dots
MANY_SITES = 20  # as a moving sensor has
TRAIL_FRAMES = 30


def draw(figure: Figure, run: Drawable) -> None:
    """Draw a run into an empty figure."""
    data: Observations = run.dataset.observations
    left, right = figure.subplots(1, 2)
    shown = _shown_detections(data, run.tracks)
    positions = _positions(data, data.points[shown])

    chart = Map(left, data.space, positions if len(shown) else _positions(data, data.region.T))
    if _is_image(data) and has_boxes(run.tracks) and len(run.tracks):
        _draw_frame(left, run)
    else:
        chart.points(positions, **_dot_style(len(shown)))
        chart.estimate(run.tracks, run.dataset.truth)
        _draw_polar_sensors(chart, data)
    legend_above(left, ncols=5, columnspacing=1)

    if run.tracks["track"].nunique() > MOST_COLOURED:
        _draw_counts(right, run)
    else:
        _draw_against_time(right, run, chart, shown)


def _positions(data: Observations, points: Floats) -> Floats:
    """The positions (n, 2) in the dataset's space of points (n, d) like the observations'."""
    return EquidistantChart(data.space, data.origin).restore(points[:, :2])


def _dot_style(count: int) -> dict[str, Any]:
    size = 4 if count < MANY_DETECTIONS else 1.5
    return {"s": size, "color": MUTED, "linewidths": 0, "label": "detection" if count else None}


def _is_image(data: Observations) -> bool:
    return data.sizes is not None and data.dimensions == 2


def _shown_detections(data: Observations, tracks: pd.DataFrame) -> Ints:
    """Those around the tracks, since clutter may reach much further; and not too many."""
    shown = np.flatnonzero(data.readings.located)
    if len(tracks):
        track_points = EquidistantChart(data.space, data.origin).flatten(data.space.positions(tracks))
        low = track_points.min(axis=0)
        high = track_points.max(axis=0)
        region_size = np.ptp(data.region[:2], axis=1).max()
        margin = max((high - low).max() / 2, region_size / 20)

        points = data.points[shown, :2]
        is_near = np.all((points > low - margin) & (points < high + margin), axis=1)
        shown = shown[is_near]
    stride = 1 + len(shown) // MOST_DETECTIONS
    return shown[::stride]


def _draw_polar_sensors(chart: Map, data: Observations) -> None:
    is_relative = data.polar | ~data.readings.located
    if not is_relative.any():
        return
    sites = np.unique(data.scans.sites[data.scan[is_relative]], axis=0)
    size = 45 if len(sites) < MANY_SITES else 6
    chart.points(_positions(data, sites), marker="^", s=size, color=TRUTH, label="sensor")


def _draw_counts(axes: Axes, run: Drawable) -> None:
    """For more tracks than can be told apart: how many there are at each time."""
    scan_times, counts = np.unique(run.dataset.observations.times, return_counts=True)
    axes.plot(run.dataset.clock.column(scan_times), counts, label="detections")
    axes.plot(run.tracks.groupby("time").size(), label="tracks")
    axes.set(xlabel="time", ylabel="number", ylim=(0, None))
    axes.legend()


def _draw_against_time(axes: Axes, run: Drawable, chart: Map, shown: Ints) -> None:
    """One coordinate of the detections and the tracks: that along the region's longer side, or x for boxes."""
    data: Observations = run.dataset.observations
    region_widths = np.ptp(data.region[:2], axis=1)
    axis = int(np.argmax(region_widths)) if not _is_image(data) else 0
    start = data.scans.times[0] if run.dataset.clock.dated and len(data.scans.times) else 0

    detected = chart.xy(_positions(data, data.points[shown]))[:, axis]
    axes.scatter(data.times[shown] - start, detected, **_dot_style(len(shown)))
    estimated = chart.xy(data.space.positions(run.tracks))[:, axis]
    track, _ = pd.factorize(run.tracks["track"])
    _draw_lines(axes, track, np.column_stack([seconds(run.tracks["time"]) - start, estimated]))

    axis_names = ("longitude", "latitude") if data.space.geographic else ("x", "y")
    axes.set(xlabel="seconds from the first scan" if start else "time", ylabel=axis_names[axis])


def _draw_lines(axes: Axes, track: np.ndarray, points: Floats) -> None:
    """Each track in its colour. Rows are in the order of time within a track."""
    if not len(track):
        return
    order = np.argsort(track, kind="stable")
    starts = np.flatnonzero(np.diff(track[order])) + 1
    lines = np.split(points[order], starts)
    colours = [colour(index) for index in np.unique(track)]
    axes.add_collection(LineCollection(lines, colors=colours, linewidths=1.2))
    axes.autoscale_view()


def _draw_frame(axes: Axes, run: Drawable) -> None:
    """The frame with the most tracks, as the image has it: y runs down."""
    tracks = run.tracks
    times = seconds(tracks["time"])
    frame_times, track_counts = np.unique(times, return_counts=True)
    frame = int(np.argmax(track_counts))
    now = frame_times[frame]

    _draw_boxes(axes, _at_time(run.dataset.observed, now), "detection", color=MUTED, alpha=0.45, linewidth=0)
    truth = run.dataset.truth
    if truth is not None and has_boxes(truth):
        scored = truth[true_classes(truth, run.dataset.scoring.get("classes")).counts]
        _draw_boxes(axes, _at_time(scored, now), "truth", edgecolor=TRUTH, fill=False, linestyle="--", linewidth=0.6)

    track, _ = pd.factorize(tracks["track"])
    rows = np.flatnonzero(times == now).tolist()
    for row in rows:
        label = "estimate" if row == rows[0] else None
        _draw_boxes(axes, tracks.iloc[[row]], label, edgecolor=colour(track[row]), fill=False, linewidth=1.3)

    trail_start = frame_times[max(frame - TRAIL_FRAMES, 0)]
    in_trail = (times >= trail_start) & (times <= now) & np.isin(track, track[rows])
    _draw_lines(axes, track[in_trail], numbers(tracks[in_trail], ["x", "y"]))
    axes.set_xlabel(f"x, at time {tracks['time'].iloc[rows[0]]}, with the last {TRAIL_FRAMES} frames' trails")
    axes.invert_yaxis()


def _at_time(table: pd.DataFrame, time: float) -> pd.DataFrame:
    is_then: Bools = seconds(table["time"]) == time
    return table[is_then]


def _draw_boxes(axes: Axes, table: pd.DataFrame, label: str | None, **style: Any) -> None:
    boxes = numbers(table, ["x", "y", "width", "height"])
    for index, (x, y, width, height) in enumerate(boxes):
        corner = (x - width / 2, y - height / 2)
        axes.add_patch(Rectangle(corner, width, height, label=None if index else label, **style))
