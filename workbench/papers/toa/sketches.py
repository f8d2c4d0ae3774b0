"""Figures 1 and 3, which the paper sketches, drawn from a simulation."""

import numpy as np
from matplotlib.patches import Circle

from ...plots.style import MUTED, TRUTH, colour
from ...running.simulation import simulate
from ...toolkit.geometry import crossing
from ..folio import Folio
from ..outcomes import known

# For a signal speed of 1: the pair of sensors, and the two events as x, y and time.
PAIR = np.array([[-1.0, 0], [1, 0]])
EVENTS = np.array([[-0.5, 1.1, 0.0], [0.4, 1.3, 0.25]])


def arrival_orders(folio: Folio) -> None:
    labels = known(simulate("toa-inside", p_miss=0, outlier_rate=0.02).labels)
    sensor = labels["sensor"].str[1:].astype(int)
    caption = "Three events reach eight sensors in different orders. A line joins the arrivals of one event."
    with folio.figure("figure-1", caption, 7, 4) as figure:
        axes = figure.add_subplot()
        for name, own in labels.assign(sensor=sensor).sort_values("sensor").groupby("label"):
            if name == "":
                axes.plot(own["sensor"], own["time"], "x", color=TRUTH, label="outlier")
            else:
                axes.plot(own["sensor"], own["time"], "o-", color=colour(int(str(name))), label=f"event {name!s}")
        axes.set(xlabel="sensor", ylabel="time of arrival (s)")
        figure.legend(loc="outside right center")


def circles(folio: Folio) -> None:
    radii = EVENTS[:, 2:] + np.linalg.norm(EVENTS[:, None, :2] - PAIR, axis=-1)  # (events, sensors), at the time 0
    points = [
        crossing(PAIR[0], PAIR[1], a, b, side)[:2] for a in radii[:, 0] for b in radii[:, 1] for side in (-1.0, 1.0)
    ]
    caption = (
        "The circles of two events' arrivals at a pair of sensors, for the time at which the first happened. One "
        "crossing is that event, and the other seven are phantoms."
    )
    with folio.figure("figure-3", caption, 7.5, 5) as figure:
        axes = figure.add_subplot()
        for n, own in enumerate(radii):
            for centre, radius in zip(PAIR, own, strict=True):
                axes.add_patch(Circle(tuple(centre), radius, fill=False, color=colour(n)))
            axes.plot(*EVENTS[n, :2], "s", color=colour(n), markersize=11, fillstyle="none", label=f"event {n + 1}")
        axes.plot(*np.transpose(points), "o", color=TRUTH, markersize=4, label="candidate")
        axes.plot(*PAIR.T, "^", color=MUTED, markeredgecolor=TRUTH, markersize=8, label="sensor")
        axes.set(xlabel="x", ylabel="y", aspect="equal")
        figure.legend(loc="outside right center")
