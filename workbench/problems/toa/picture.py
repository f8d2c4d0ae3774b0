"""An array's picture: the map of events, beside each sensor's arrivals coloured by event.

Below them are the events' heights and the sensors' clocks, where the run has any.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...core.clock import seconds
from ...plots.legends import legend_above
from ...plots.maps import Map
from ...plots.pictures import Drawable
from ...plots.style import MUTED, TRUTH, colour
from .observations import Observations

MOST_NAMED_EVENTS = 12  # that get their name on the map
MANY_EVENTS = 100  # from which on they get small marks
MANY_ARRIVALS = 500
MOST_NAMED_SENSORS = 40  # on the axis of the arrivals
MOST_NAMED_CLOCKS = 24  # 8 colours with 3 kinds of line
SENSOR_COLOUR = "#777777"
TRUE_EVENT_STYLE: dict[str, Any] = {"marker": "s", "facecolors": "none", "edgecolors": TRUTH}


def draw(figure: Figure, run: Drawable) -> None:
    """Draw a run into an empty figure."""
    lower_panels = []
    if "z" in run.tracks and len(run.tracks):
        lower_panels.append("heights")
    clocks = run.tables.get("clocks", pd.DataFrame())
    if {"sensor", "time", "offset"} <= set(clocks) and len(clocks):
        lower_panels.append("clocks")

    layout: list[Any] = [["map", "arrivals"]]
    row_heights = [1.0]
    if lower_panels:
        layout.append([lower_panels[0], lower_panels[-1]])  # a single one spans the row
        row_heights.append(0.6)
    figure.set_figheight(figure.get_figheight() * sum(row_heights))
    panels = figure.subplot_mosaic(layout, width_ratios=(1, 1.2), height_ratios=row_heights)

    draw_map(panels["map"], run)
    _draw_arrivals(panels["arrivals"], run)
    if "heights" in lower_panels:
        _draw_heights(panels["heights"], run)
    if "clocks" in lower_panels:
        _draw_clocks(panels["clocks"], run)


def draw_map(axes: Axes, run: Drawable) -> Map:
    """The sensors, the true and the estimated events, and any second solutions."""
    data: Observations = run.dataset.observations
    events = run.tracks
    truth = run.dataset.truth
    chart = Map(axes, data.space, data.sensors)
    chart.points(data.sensors, marker="^", s=36, color=SENSOR_COLOUR, label="sensor")
    if truth is not None:
        size = 70 if len(truth) < MANY_EVENTS else 18
        chart.points(data.space.positions(truth), s=size, linewidths=0.7, label="true event", **TRUE_EVENT_STYLE)

    positions = data.space.positions(events)
    chart.points(positions, s=_event_size(events), color=_colours(events), zorder=3, label="event")
    in_a_track = events["track"].duplicated(keep=False)
    if in_a_track.any():
        chart.tracks(events[in_a_track], MUTED, linewidths=0.6, zorder=2)

    mirror_columns = [f"mirror_{name}" for name in data.space.columns]
    if set(mirror_columns) <= set(events):
        mirrors = events[mirror_columns].dropna().to_numpy(np.float64)
        if len(mirrors):
            chart.points(mirrors, marker="x", s=22, color=colour(1), label="second solution")

    if len(events) <= MOST_NAMED_EVENTS:
        _name_events(chart, events, data)
    legend_above(axes, ncols=4)
    return chart


def _name_events(chart: Map, events: pd.DataFrame, data: Observations) -> None:
    """Events in one cell of a coarse grid share a label, so that their names do not overlap."""
    points = pd.DataFrame(chart.xy(data.space.positions(events)), columns=["x", "y"])
    array_size = np.ptp(chart.xy(data.sensors), axis=0).max()
    cell_size = array_size / 25 or 1.0
    first_point = points.head(1).sum()
    cells = ((points - first_point) / cell_size).round()

    points["name"] = events["track"]
    for _, group in points.groupby([cells["x"], cells["y"]]):
        middle = (group["x"].mean(), group["y"].mean())
        chart.axes.annotate(", ".join(group["name"]), middle, (7, 6), textcoords="offset points")


def _draw_arrivals(axes: Axes, run: Drawable) -> None:
    """The sensors stand in order of distance from the first event, so that its arrivals form a rising line."""
    data: Observations = run.dataset.observations
    sensor_order = _sensors_by_distance(data, run.tracks)
    rank = np.argsort(sensor_order)[data.sensor]
    times = run.dataset.observed["time"]

    labels = [""] * len(times) if run.associations is None else run.associations["label"]
    event_names = pd.Index(run.tracks["track"]).drop_duplicates()
    event = event_names.get_indexer(pd.Index(labels))
    assigned = event >= 0
    colours = [colour(index) for index in event[assigned]] or None

    size = 22 if len(times) < MANY_ARRIVALS else 5
    axes.scatter(times[~assigned], rank[~assigned], s=size, marker="x", color=MUTED, label="of no event")
    axes.scatter(times[assigned], rank[assigned], s=size, color=colours, linewidths=0, label="coloured by event")
    if len(sensor_order) <= MOST_NAMED_SENSORS:
        names = [data.names[sensor] for sensor in sensor_order]
        axes.set_yticks(range(len(names)), names, fontsize=7.5)
    axes.set(xlabel="" if run.dataset.clock.dated else "arrival time", ylabel="sensor")
    legend_above(axes, ncols=2)


def _sensors_by_distance(data: Observations, events: pd.DataFrame) -> np.ndarray:
    if events.empty:
        return np.arange(len(data.names))
    first = np.argsort(seconds(events["time"]))[0]
    position = data.space.positions(events)[first]
    return np.argsort(data.space.distance(position, data.sensors))


def _draw_heights(axes: Axes, run: Drawable) -> None:
    events = run.tracks
    truth = run.dataset.truth
    sensor_heights = run.dataset.observations.heights
    size = _event_size(events)
    if sensor_heights is not None:
        axes.axhspan(sensor_heights.min(), sensor_heights.max(), color=SENSOR_COLOUR, alpha=0.25, label="sensors")
    if truth is not None and "z" in truth:
        axes.scatter(truth["time"], truth["z"], s=2.5 * size, label="true", linewidths=0.5, **TRUE_EVENT_STYLE)
    if "mirror_z" in events and events["mirror_z"].notna().any():
        axes.scatter(events["time"], events["mirror_z"], s=size, marker="x", color=colour(1), label="second solution")
    axes.scatter(events["time"], events["z"], s=size, color=_colours(events), zorder=3, label="event")

    if "z_sd" in events:
        axes.set_ylim(axes.get_ylim())  # the longest bars would flatten the rest
        low = events["z"] - 2 * events["z_sd"]
        high = events["z"] + 2 * events["z_sd"]
        axes.vlines(events["time"], low, high, color=MUTED, linewidths=0.6, alpha=0.6, zorder=1, label="2 z_sd")
    axes.set(xlabel="" if run.dataset.clock.dated else "time", ylabel="z")
    legend_above(axes, ncols=3)


def _draw_clocks(axes: Axes, run: Drawable) -> None:
    """Offsets of minutes would hide the drift, so each line starts at 0, and its label has the offset."""
    clocks = run.tables["clocks"].groupby("sensor", sort=False)
    for index, (sensor, clock) in enumerate(clocks):
        first_offset = clock["offset"].iloc[0]
        gained = clock["offset"] - first_offset
        dashes = ("-", "--", ":")[index // 8 % 3]
        axes.plot(clock["time"], gained, dashes, color=colour(index % 8), label=f"{sensor} {first_offset:+.3g} s")
    axes.set(xlabel="" if run.dataset.clock.dated else "time", ylabel="what each clock has gained (s)")
    if len(clocks) <= MOST_NAMED_CLOCKS:
        legend_above(axes, ncols=4, fontsize=7, title="offset at the start")


def _event_size(events: pd.DataFrame) -> int:
    return 22 if len(events) < MANY_EVENTS else 7


def _colours(events: pd.DataFrame) -> list[str] | None:
    """A colour for each row, by its track. Matplotlib refuses an empty list."""
    track, _ = pd.factorize(events["track"])
    return [colour(index) for index in track.tolist()] or None
