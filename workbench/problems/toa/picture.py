"""An array's picture: the map of events, beside each sensor's arrivals coloured by event.

Below them are the events' heights and the sensors' clocks, where the run has any.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.clock import seconds
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH, colour
from .observations import Observations

FEW, MANY = 12, 100  # events that get a number on the map, and from which they get small marks


def draw(figure: Figure, run: Drawable) -> None:
    clocks = run.tables.get("clocks", pd.DataFrame())
    below = {"heights": _draw_heights} if "z" in run.tracks and len(run.tracks) else {}
    if {"sensor", "time", "offset"} <= set(clocks) and len(clocks):
        below["clocks"] = _draw_clocks
    rows: list[Any] = [["map", "arrivals"], *([(list(below) * 2)[:2]] if below else [])]
    figure.set_figheight(figure.get_figheight() * (1 + 0.6 * bool(below)))
    panels = figure.subplot_mosaic(rows, width_ratios=(1, 1.2), height_ratios=(1, 0.6)[: len(rows)])
    draw_map(panels["map"], run)
    for name, part in ({"arrivals": _draw_arrivals} | below).items():
        part(panels[name], run)


def draw_map(axes: Axes, run: Drawable) -> Map:
    data: Observations = run.dataset.observations
    chart = Map(axes, data.space, data.sensors)
    events = run.tracks
    chart.points(data.sensors, marker="^", s=36, color="#777777", label="sensor")
    if run.dataset.truth is not None:
        true = data.space.positions(run.dataset.truth)
        size = 70 if len(true) < MANY else 18
        chart.points(true, marker="s", s=size, facecolors="none", edgecolors=TRUTH, linewidths=0.7, label="true event")
    places = data.space.positions(events)
    chart.points(places, s=22 if len(events) < MANY else 7, color=_colours(events), zorder=3, label="event")
    if (joined := events["track"].duplicated(keep=False)).any():
        chart.tracks(events[joined], MUTED, linewidths=0.6, zorder=2)
    mirror = [f"mirror_{name}" for name in data.space.columns]
    if set(mirror) <= set(events) and len(others := events[mirror].dropna().to_numpy(np.float64)):
        chart.points(others, marker="x", s=22, color=colour(1), label="second solution")
    if len(events) <= FEW:
        spots = pd.DataFrame(chart.xy(places), columns=["x", "y"]).assign(name=events["track"])
        cell = np.ptp(chart.xy(data.sensors), axis=0).max() / 25 or 1.0
        offsets = (spots[["x", "y"]] - spots[["x", "y"]].head(1).sum()) / cell
        for _, here in spots.groupby([offsets["x"].round(), offsets["y"].round()]):
            at = here["x"].mean(), here["y"].mean()
            axes.annotate(", ".join(here["name"]), at, (7, 6), textcoords="offset points")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4)
    return chart


def _colours(events: pd.DataFrame) -> list[str] | None:
    return [colour(n) for n in pd.factorize(events["track"])[0].tolist()] or None


def _draw_heights(axes: Axes, run: Drawable) -> None:
    events = run.tracks
    truth = run.dataset.truth
    data = run.dataset.observations
    size = 22 if len(events) < MANY else 7
    if data.heights is not None:
        axes.axhspan(data.heights.min(), data.heights.max(), color="#777777", alpha=0.25, label="sensors")
    if truth is not None and "z" in truth:
        marks: dict[str, Any] = {"marker": "s", "facecolors": "none", "edgecolors": TRUTH, "linewidths": 0.5}
        axes.scatter(truth["time"], truth["z"], s=2.5 * size, label="true", **marks)
    if "mirror_z" in events and events["mirror_z"].notna().any():
        axes.scatter(events["time"], events["mirror_z"], s=size, marker="x", color=colour(1), label="second solution")
    axes.scatter(events["time"], events["z"], s=size, color=_colours(events), zorder=3, label="event")
    if "z_sd" in events:
        axes.set_ylim(axes.get_ylim())  # the longest bars would flatten the rest
        ends = events["z"] - 2 * events["z_sd"], events["z"] + 2 * events["z_sd"]
        axes.vlines(events["time"], *ends, color=MUTED, linewidths=0.6, alpha=0.6, zorder=1, label="2 z_sd")
    axes.set(xlabel="" if run.dataset.clock.dated else "time", ylabel="z")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)


def _draw_clocks(axes: Axes, run: Drawable) -> None:
    """Offsets of minutes would hide the drift, so each line starts at 0, and its label has the offset."""
    clocks = run.tables["clocks"].groupby("sensor", sort=False)
    for n, (name, own) in enumerate(clocks):
        first = own["offset"].iloc[0]
        dashes = ("-", "--", ":")[n // 8 % 3]
        axes.plot(own["time"], own["offset"] - first, dashes, color=colour(n % 8), label=f"{name} {first:+.3g} s")
    axes.set(xlabel="" if run.dataset.clock.dated else "time", ylabel="what each clock has gained (s)")
    if len(clocks) <= 24:
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=7, title="offset at the start")


def _draw_arrivals(axes: Axes, run: Drawable) -> None:
    """The sensors stand in order of distance from the first event, so that its arrivals form a slope."""
    data: Observations = run.dataset.observations
    first = data.space.positions(run.tracks.iloc[np.argsort(seconds(run.tracks["time"]))[:1]])
    order = np.argsort(data.space.distance(first, data.sensors)) if len(first) else np.arange(len(data.names))
    height = np.argsort(order)[data.sensor]
    times = run.dataset.observed["time"]
    labels = pd.Index([""] * len(times) if run.associations is None else run.associations["label"])
    event = pd.Index(run.tracks["track"]).drop_duplicates().get_indexer(labels)
    size = 22 if len(times) < 500 else 5
    axes.scatter(times[event < 0], height[event < 0], s=size, marker="x", color=MUTED, label="of no event")
    colours = [colour(n) for n in event[event >= 0]] or None
    axes.scatter(times[event >= 0], height[event >= 0], s=size, color=colours, linewidths=0, label="coloured by event")
    if len(order) <= 40:
        axes.set_yticks(range(len(order)), [data.names[index] for index in order], fontsize=7.5)
    axes.set(xlabel="" if run.dataset.clock.dated else "arrival time", ylabel="sensor")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
