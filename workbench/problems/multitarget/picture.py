"""A run's picture: the tracks among the detections, and the same against time. Boxes get one frame for a map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...metrics.overlap import has_boxes, numbers
from ...plots.maps import MOST_COLOURED, Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH, colour
from .observations import Observations

MOST_DOTS, TRAIL = 20_000, 30  # detections that are drawn; frames of a box's trail


def draw(figure: Figure, run: Drawable) -> None:
    data: Observations = run.dataset.observations
    left, right = figure.subplots(1, 2)
    few = _shown(data, run.tracks)
    positions = data.space.move(data.origin, data.points[few, :2])
    dots = {"s": 4 if len(few) < 3000 else 1.5, "color": MUTED, "linewidths": 0, "label": "detection"}
    chart = Map(left, data.space, positions)
    if data.sizes is not None and has_boxes(run.tracks) and len(run.tracks):
        _draw_frame(left, run)
    else:
        chart.points(positions, **dots)
        chart.estimate(run.tracks, run.dataset.truth)
        if data.polar.any():
            sites = data.space.move(data.origin, np.unique(data.scans.sites[data.scan[data.polar]], axis=0))
            chart.points(sites, marker="^", s=45 if len(sites) < 20 else 6, color=TRUTH, label="sensor")
    if left.get_legend_handles_labels()[0]:
        left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, columnspacing=1)

    if run.tracks["track"].nunique() > MOST_COLOURED:
        for name, table in {"detections": run.dataset.observed, "tracks": run.tracks}.items():
            right.plot(table.groupby("time").size(), label=name)
        right.set(xlabel="time", ylabel="number", ylim=(0, None))
        right.legend()
        return
    axis = int(np.argmax(np.ptp(data.region[:2], axis=1))) if data.sizes is None else 0
    start = data.scans.times[0] if run.dataset.clock.dated and len(data.scans.times) else 0
    right.scatter(data.times[few] - start, chart.xy(positions)[:, axis], **dots)
    lines = np.column_stack([seconds(run.tracks["time"]) - start, chart.xy(data.space.positions(run.tracks))[:, axis]])
    _draw_lines(right, pd.factorize(run.tracks["track"])[0], lines)
    names = ("longitude", "latitude") if data.space.geographic else "xy"
    right.set(xlabel="seconds from the first scan" if start else "time", ylabel=names[axis])


def _shown(data: Observations, tracks: pd.DataFrame) -> Ints:
    """The detections around the tracks, since clutter may reach much further; and not too many."""
    near = np.arange(len(data.points))
    if len(tracks):
        places = data.space.displacement(data.origin, data.space.positions(tracks))
        low = places.min(axis=0)
        high = places.max(axis=0)
        margin = max((high - low).max() / 2, np.ptp(data.region[:2], axis=1).max() / 20)
        near = near[np.all((data.points[:, :2] > low - margin) & (data.points[:, :2] < high + margin), axis=1)]
    return near[:: 1 + len(near) // MOST_DOTS]


def _draw_lines(axes: Axes, tracks: np.ndarray, points: Floats) -> None:
    """Each track in its colour. Rows are in the order of time within a track."""
    if len(tracks):
        order = np.argsort(tracks, kind="stable")
        pieces = np.split(points[order], np.flatnonzero(np.diff(tracks[order])) + 1)
        axes.add_collection(LineCollection(pieces, colors=[colour(own) for own in np.unique(tracks)], linewidths=1.2))
        axes.autoscale_view()


def _draw_frame(axes: Axes, run: Drawable) -> None:
    """The frame with the most tracks, as the image has it: y runs down."""
    tracks = run.tracks
    truth = run.dataset.truth
    seen = run.dataset.observed
    times = seconds(tracks["time"])
    shades = pd.factorize(tracks["track"])[0]
    frames, counts = np.unique(times, return_counts=True)
    place = int(np.argmax(counts))
    now = frames[place]
    _draw_boxes(axes, seen[seconds(seen["time"]) == now], "detection", color=MUTED, alpha=0.45, linewidth=0)
    if truth is not None and has_boxes(truth):
        counted = (np.nan_to_num(numbers(truth, ["class", "flag"]), nan=1) == 1).all(axis=1)
        own = truth[counted & (seconds(truth["time"]) == now)]
        _draw_boxes(axes, own, "truth", edgecolor=TRUTH, fill=False, linestyle="--", linewidth=0.6)
    for n, row in enumerate(np.flatnonzero(times == now).tolist()):
        style = {"edgecolor": colour(shades[row]), "fill": False, "linewidth": 1.3}
        _draw_boxes(axes, tracks.iloc[[row]], None if n else "estimate", **style)
    trail = (times <= now) & (times >= frames[max(place - TRAIL, 0)]) & np.isin(shades, shades[times == now])
    _draw_lines(axes, shades[trail], numbers(tracks[trail], ["x", "y"]))
    axes.set_xlabel(f"x, at time {tracks['time'][times == now].iloc[0]}, with the last {TRAIL} frames' trails")
    axes.invert_yaxis()


def _draw_boxes(axes: Axes, table: pd.DataFrame, label: str | None, **style: Any) -> None:
    for n, (x, y, width, height) in enumerate(numbers(table, ["x", "y", "width", "height"])):
        axes.add_patch(Rectangle((x - width / 2, y - height / 2), width, height, label=None if n else label, **style))
