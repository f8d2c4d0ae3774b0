"""A network's picture: the map, with any samples of the beliefs, beside how well the ranges fit it."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.clock import seconds
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH, colour
from .observations import Observations

NAMED = 20  # robots or anchors that get their name on the map


def draw(figure: Figure, run: Drawable) -> None:
    high = "z" in run.tracks and len(run.tracks) > 0
    panels = figure.subplot_mosaic("MH;MF" if high else "MF")
    draw_map(panels["M"], run)
    _draw_fit(panels["F"], run)
    if high:
        _draw_heights(panels["H"], run)


def draw_map(axes: Axes, run: Drawable) -> None:
    data: Observations = run.dataset.observations
    chart = Map(axes, data.space, data.anchors)
    truth = run.dataset.truth
    last = run.tracks.iloc[np.argsort(seconds(run.tracks["time"]), kind="stable")].drop_duplicates("track", keep="last")
    if (samples := run.tables.get("samples")) is not None and len(samples):
        samples = samples[samples["time"] == samples["time"].max()]
        shades = [colour(n) for n in pd.Index(run.tracks["track"].unique()).get_indexer(pd.Index(samples["track"]))]
        chart.points(data.space.positions(samples), s=3, color=shades, alpha=0.4, linewidths=0, label="belief")
    if data.speed == 0 and truth is not None:  # join each node to where it truly is
        both = pd.concat([last.assign(time=0), truth.drop_duplicates("track").assign(time=1)])
        chart.tracks(both, MUTED, "error", linewidths=0.8)
        chart.points(data.space.positions(truth), s=14, marker="x", color=TRUTH, linewidths=0.7, label="truth")
    crowded = len(last) > NAMED
    chart.estimate(
        run.tracks.drop(columns="radius95", errors="ignore") if crowded or samples is not None else run.tracks,
        truth if data.speed else None,
    )
    chart.points(data.anchors, marker="^", s=45, color=TRUTH, zorder=4, label="anchor")
    for name, place in zip(last["track"][: NAMED * (not crowded)], chart.xy(data.space.positions(last)), strict=False):
        axes.annotate(name, place, (4, 4), textcoords="offset points", fontsize=8)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, columnspacing=1)


def _draw_heights(axes: Axes, run: Drawable) -> None:
    """Against time, or if the network is static against the first coordinate."""
    data: Observations = run.dataset.observations
    across = "time" if data.speed else data.space.columns[0]
    truth = run.dataset.truth
    for n, (_, own) in enumerate(run.tracks.groupby("track", sort=False)):
        axes.plot(own[across], own["z"], color=colour(n), linewidth=1.2, marker="" if data.speed else "o")
        if "z_sd" in own:
            band = own[across], own["z"] - 2 * own["z_sd"], own["z"] + 2 * own["z_sd"]
            label = "" if n else "2 z_sd"
            (axes.fill_between if data.speed else axes.vlines)(*band, color=colour(n), alpha=0.2, label=label)
    if truth is not None and "z" in truth:
        for n, (_, own) in enumerate(truth.sort_values("time").groupby("track")):
            marker = "" if data.speed else "x"
            axes.plot(own[across], own["z"], f"{marker}--", color=TRUTH, linewidth=0.8, label=None if n else "truth")
    for n, height in enumerate([] if data.heights is None else data.heights):
        axes.axhline(height, color=MUTED, linewidth=0.5, linestyle=":", label=None if n else "anchors")
    axes.set(xlabel=across, ylabel="z")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, columnspacing=1)


def _draw_fit(axes: Axes, run: Drawable) -> None:
    data: Observations = run.dataset.observations
    few = np.arange(0, len(data.ranges), 1 + len(data.ranges) // 5000)
    high = data.heights is not None and "z" in run.tracks
    places = np.full((len(few), 2, 3), np.nan)
    anchors = np.column_stack([data.anchors, np.zeros(len(data.anchors)) if data.heights is None else data.heights])
    for node, anchor in enumerate(anchors, len(data.robots)):
        places[data.ends[few] == node] = anchor
    for name, own in run.tracks[run.tracks["track"].isin(data.robots)].groupby("track"):
        row, side = np.nonzero(data.ends[few] == data.robots.index(str(name)))
        order = np.argsort(times := seconds(own["time"]))
        for axis, values in enumerate(own[[*data.space.columns, *"z" * high]].to_numpy(np.float64)[order].T):
            places[row, side, axis] = np.interp(data.times[few][row], times[order], values)
    distances = data.space.distance(places[:, 0, :2], places[:, 1, :2])
    if high:
        distances = np.hypot(distances, places[:, 0, 2] - places[:, 1, 2])
    axes.scatter(distances, data.ranges[few] - distances, s=5, color=colour(0), alpha=0.4, linewidths=0)
    axes.axhline(0, color=TRUTH, linewidth=0.7)
    axes.set(xlabel="distance between the estimates", ylabel="range less that distance")
