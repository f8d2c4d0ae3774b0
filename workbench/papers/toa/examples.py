"""Figures 2 and 7: single examples. An event is an array of x, y and time."""

import numpy as np
from matplotlib.axes import Axes

from ...core.arrays import Floats
from ...core.registry import rank
from ...core.space import PLANE
from ...plots.style import TRUTH, colour
from ...problems.toa.picture import draw_map
from ...running.simulation import simulate
from ...running.tracking import track
from ...running.training import trained_if_learned
from ..folio import Folio
from ..outcomes import POSITIVE, SHARE, by_method, mean_text, required, table_of_means
from ..verdicts import clearly_less

# The paper's other pair of events, on the clock of `toa-ambiguous`.
OTHER_EVENTS = {"A": np.array([-1, 0, 3.0]), "B": np.array([3, 6, 0.2])}
PAIRINGS = [("1", "A"), ("2", "B"), ("2", "A"), ("1", "B")]
BLOB_COLOUR = "#F2C879"


def six_sensors(folio: Folio) -> None:
    """Figure 2: two pairs of events that give the same arrival times at six sensors."""
    dataset = simulate("toa-ambiguous")
    sensors = dataset.observations.sensors
    event_2, event_1 = required(dataset.truth)[["x", "y", "time"]].to_numpy()
    true_events = {"1": event_1, "2": event_2}

    caption = "Events 1 and 2 give each of the six sensors the same two arrival times as events A and B."
    with folio.figure("figure-2", caption) as figure:
        overview, close_up = figure.subplots(1, 2)
        _draw_ambiguity(overview, sensors, true_events, xlim=(-6, 18), ylim=(-17, 8))
        _draw_ambiguity(close_up, sensors, true_events, xlim=(-3, 6), ylim=(-2, 7))
        figure.legend(*close_up.get_legend_handles_labels(), loc="outside right center")

    differences = _sorted_arrivals(true_events, sensors) - _sorted_arrivals(OTHER_EVENTS, sensors)
    greatest_difference = float(np.abs(differences).max())
    folio.claim(
        "Figure 2",
        "Six sensors can fail to tell two pairs of events apart.",
        "The two pairs' arrival times differ by under 0.002, the rounding of the sensors' positions.",
        f"{greatest_difference:.4f}",
        greatest_difference < 0.002,
    )


def _arrival_times(event: Floats, places: Floats) -> Floats:
    """(...) the times at which an event's signal reaches the places (..., 2), at a speed of 1."""
    distances = np.linalg.norm(places - event[:2], axis=-1)
    return np.asarray(event[2] + distances)


def _sorted_arrivals(events: dict[str, Floats], sensors: Floats) -> Floats:
    """(events, sensors) what the sensors record: the arrival times in order, without the event of each."""
    times = [_arrival_times(event, sensors) for event in events.values()]
    return np.sort(times, axis=0)


def _draw_ambiguity(
    axes: Axes, sensors: Floats, true_events: dict[str, Floats], xlim: tuple[float, float], ylim: tuple[float, float]
) -> None:
    """Draw the hyperbolas on which a true event and one of the other pair arrive together. Sensors are at crossings."""
    x, y = np.meshgrid(np.linspace(*xlim, 300), np.linspace(*ylim, 300))
    grid = np.stack([x, y], axis=-1)
    for n, (true_name, other_name) in enumerate(PAIRINGS):
        delay = _arrival_times(true_events[true_name], grid) - _arrival_times(OTHER_EVENTS[other_name], grid)
        axes.contour(x, y, delay, [0], colors=colour(n), linewidths=1)
        # A contour gets no entry in a legend, so an empty line stands in for it.
        axes.plot([], [], color=colour(n), label=f"{true_name} arrives with {other_name}")

    axes.scatter(sensors[:, 0], sensors[:, 1], color="white", edgecolors=TRUTH, zorder=3, label="sensor")
    _draw_events(axes, true_events, "^")
    _draw_events(axes, OTHER_EVENTS, "s")
    axes.set(xlim=xlim, ylim=ylim, aspect="equal", xlabel="x", ylabel="y")


def _draw_events(axes: Axes, events: dict[str, Floats], shape: str) -> None:
    xs, ys, _ = np.transpose(list(events.values()))
    axes.scatter(xs, ys, marker=shape, color=TRUTH, zorder=3)
    for name, x, y in zip(events, xs, ys, strict=True):
        axes.annotate(name, (x, y), (6, -10), textcoords="offset points")


def against_consensus(folio: Folio) -> None:
    """Figure 7: the phantom events of the counting method, `toa-consensus`, which the linear program rejects."""
    paper_methods = ("toa-lp", "toa-consensus")
    methods = folio.with_guests(*paper_methods)
    guests = [name for name in methods if name not in paper_methods]
    caption = (
        "One trial with 8 sensors and one with 16. The blobs are the cells of `toa-consensus`; the events "
        "are `toa-lp`'s."
    )
    with folio.figure("figure-7", caption, width=11, height=5.5) as figure:
        for axes, sensors in zip(figure.subplots(1, 2), (8, 16), strict=True):
            _draw_blobs_and_events(axes, sensors, guests)

    trials = 3 if folio.quick else 100
    comparison = folio.compare("consensus", "toa-inside", methods, trials=trials)
    columns = {"phantoms": ("false_positives", POSITIVE), "events found": ("event_recall", SHARE)}
    folio.table("phantoms", f"Figure 7 over {trials} trials with 8 sensors.", table_of_means(comparison, columns))

    phantoms = by_method(comparison, "false_positives")
    folio.claim(
        "Figure 7",
        "The counting method returns phantoms, three in the trial shown, which the linear program rejects.",
        "With 8 sensors, `toa-consensus` clearly has more false events in a trial than `toa-lp`.",
        f"{mean_text(phantoms['toa-consensus'])} against {mean_text(phantoms['toa-lp'])}",
        clearly_less(phantoms["toa-lp"], phantoms["toa-consensus"]),
    )


def _draw_blobs_and_events(axes: Axes, sensors: int, guests: list[str]) -> None:
    dataset = simulate("toa-inside", sensors=sensors)
    cells = track(dataset, "toa-consensus", cells=True).tables["cells"]
    x, y = PLANE.positions(cells).T
    axes.scatter(x, y, s=5, color=BLOB_COLOUR, linewidths=0, label="blob")

    for guest in guests:
        fitted = trained_if_learned(guest, "toa-inside", sensors=sensors)
        x, y = PLANE.positions(track(dataset, guest, fitted=fitted).tracks).T
        axes.scatter(x, y, s=110, marker="+", color=colour(rank(guest)), label=guest)
    draw_map(axes, track(dataset, "toa-lp"))
