"""The picture of one run."""

from matplotlib.figure import Figure

from ..tracking import Run
from .maps import Map
from .style import TRUTH, canvas, colour


def draw_run(run: Run) -> Figure:
    with canvas(12, 5) as figure:
        (run.dataset.problem.draw or _draw_tracks)(figure, run)
        figure.suptitle(f"{run.dataset.name}: {run.method}")
    return figure


def _draw_tracks(figure: Figure, run: Run) -> None:
    figure.set_size_inches(7, 6)
    space = run.dataset.space
    chart = Map(figure.add_subplot(), space, space.positions(run.tracks))
    if run.dataset.truth is not None:
        chart.tracks(run.dataset.truth, TRUTH, "truth", linestyles="--", linewidths=1)
    chart.tracks(run.tracks, colour(0), "estimate")
    if chart.axes.get_legend_handles_labels()[0]:
        chart.axes.legend()
