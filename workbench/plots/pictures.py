"""The picture of one run, which `tracks.png` and the report show."""

from typing import Protocol

import pandas as pd
from matplotlib.figure import Figure

from ..core.dataset import Dataset
from .maps import Map
from .style import TRUTH, canvas, colour


class Drawable(Protocol):
    """The attributes of a `Run` that pictures use. `Run` itself is in a higher layer."""

    @property
    def dataset(self) -> Dataset: ...
    @property
    def method(self) -> str: ...
    @property
    def tracks(self) -> pd.DataFrame: ...
    @property
    def associations(self) -> pd.DataFrame | None: ...
    @property
    def tables(self) -> dict[str, pd.DataFrame]: ...


def draw_run(run: Drawable) -> Figure:
    """Draw a run in its problem's way, or as a plain map of its tracks if the problem has no picture."""
    draw = run.dataset.problem.draw or _draw_tracks
    with canvas(12, 5) as figure:
        draw(figure, run)
        figure.suptitle(f"{run.dataset.name}: {run.method}")
    return figure


def _draw_tracks(figure: Figure, run: Drawable) -> None:
    figure.set_size_inches(7, 6)
    space = run.dataset.space
    chart = Map(figure.add_subplot(), space, space.positions(run.tracks))

    if run.dataset.truth is not None:
        chart.tracks(run.dataset.truth, TRUTH, "truth", linestyles="--", linewidths=1)
    chart.tracks(run.tracks, colour(0), "estimate")

    handles, _ = chart.axes.get_legend_handles_labels()
    if handles:
        chart.axes.legend()
