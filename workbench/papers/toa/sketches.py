"""Figures 1 and 3, which the paper sketches, drawn from a simulation."""

from itertools import product

import numpy as np
from matplotlib.patches import Circle

from ...plots.style import MUTED, TRUTH, colour
from ...running.simulation import simulate
from ...toolkit.geometry import crossing
from ..folio import Folio
from ..outcomes import required

# The scene of Figure 3, in which the signal's speed is 1.
SENSORS = np.array([[-1.0, 0], [1, 0]])
EVENT_POSITIONS = np.array([[-0.5, 1.1], [0.4, 1.3]])
EVENT_TIMES = np.array([0.0, 0.25])


def arrival_orders(folio: Folio) -> None:
    """Figure 1: the order of the arrivals does not tell which event each is from."""
    dataset = simulate("toa-inside", p_miss=0, outlier_rate=0.02)
    arrivals = required(dataset.labels)
    sensor_numbers = arrivals["sensor"].str[1:].astype(int)  # A sensor's name is a letter and its number.
    arrivals = arrivals.assign(sensor=sensor_numbers).sort_values("sensor")

    caption = "Three events reach eight sensors in different orders. A line joins the arrivals of one event."
    with folio.figure("figure-1", caption, width=7, height=4) as figure:
        axes = figure.add_subplot()
        for label, rows in arrivals.groupby("label"):
            if label == "":
                axes.plot(rows["sensor"], rows["time"], "x", color=TRUTH, label="outlier")
            else:
                event = int(str(label))
                axes.plot(rows["sensor"], rows["time"], "o-", color=colour(event), label=f"event {event}")
        axes.set(xlabel="sensor", ylabel="time of arrival (s)")
        figure.legend(loc="outside right center")


def circles(folio: Folio) -> None:
    """Figure 3: for a hypothesized time, each arrival is a circle around its sensor, and each crossing a candidate."""
    distances = np.linalg.norm(EVENT_POSITIONS[:, None] - SENSORS, axis=-1)
    radii = EVENT_TIMES[:, None] + distances  # (events, sensors), for the hypothesized time 0
    candidates = []
    for left_radius, right_radius, side in product(radii[:, 0], radii[:, 1], (-1.0, 1.0)):
        point = crossing(SENSORS[0], SENSORS[1], left_radius, right_radius, side)
        candidates.append(point[:2])

    caption = (
        "The circles of two events' arrivals at a pair of sensors, for the time at which the first happened. One "
        "crossing is that event, and the other seven are phantoms."
    )
    with folio.figure("figure-3", caption, width=7.5, height=5) as figure:
        axes = figure.add_subplot()
        for n, (x, y) in enumerate(EVENT_POSITIONS):
            for sensor, radius in zip(SENSORS, radii[n], strict=True):
                axes.add_patch(Circle(tuple(sensor), radius, fill=False, color=colour(n)))
            axes.plot(x, y, "s", color=colour(n), markersize=11, fillstyle="none", label=f"event {n + 1}")
        axes.plot(*np.transpose(candidates), "o", color=TRUTH, markersize=4, label="candidate")
        axes.plot(*SENSORS.T, "^", color=MUTED, markeredgecolor=TRUTH, markersize=8, label="sensor")
        axes.set(xlabel="x", ylabel="y", aspect="equal")
        figure.legend(loc="outside right center")
