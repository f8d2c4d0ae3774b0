"""Figures 4 and 6: two small scenes in which LNN fails and MHA does not."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...core.dataset import Dataset
from ...plots.style import MUTED, TRUTH, colour
from ...running.runs import Run
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import known

# The paper draws its example without coordinates. These keep what it says of it, for a gate of 1.
SEVEN = [(1, 0.0, 0.0), (1, 0.9, -0.5), (2, 0.0, 0.55), (2, 0.5, -0.1), (2, 1.3, -1.1), (3, -0.05, 0.9), (3, 0.9, 0.1)]
TRUE_TRACKS = [[1, 3, 6], [2, 4, 7], [5]]
LNN_TRACKS = [[1, 4, 7], [2, 5], [3, 6]]


def scene(rows: list[tuple[int, float, float]]) -> Dataset:
    return Dataset("linking", {"detections": pd.DataFrame(rows, columns=["time", "x", "y"])}, {"max_speed": 1})


def groups(run: Run) -> list[list[int]]:
    """The features of each track, numbered from 1."""
    return sorted(np.add(rows, 1).tolist() for rows in known(run.associations).groupby("label").indices.values())


def crossing_tracks(folio: Folio) -> None:
    runs = [track(scene(SEVEN), method) for method in ("lnn", "mha")]
    caption = (
        "Seven features in three frames, the tracks of each method, and every path of the trees; MHA's are coloured."
    )
    with folio.figure("figure-4", caption, 12, 4.5) as figure:
        *maps, trees = figure.subplots(1, 3)
        for axes, run in zip(maps, runs, strict=True):
            _draw_tracks(axes, run, "e{number}, t{time}")
        _draw_trees(trees, groups(runs[1]))
    folio.claim(
        "Figure 4",
        "MHA recovers the two tracks, where LNN's first greedy choice leads it astray.",
        "Each method gives the tracks that the paper lists for it.",
        "; ".join(f"{run.method}: {groups(run)}" for run in runs),
        [groups(run) for run in runs] == [LNN_TRACKS, TRUE_TRACKS],
    )


def a_missing_frame(folio: Folio) -> None:
    dataset = scene([(time, -0.6 * time, 0.08 * time**1.5) for time in (1, 2, 4, 5, 6)] + [(3, -0.5, 1.6)])
    runs = [track(dataset, method) for method in ("lnn", "mha")]
    with folio.figure(
        "figure-6",
        "A constructed eddy that moves west, and is not detected at t3, when only another feature is.",
        10,
        3,
    ) as figure:
        for axes, run in zip(figure.subplots(1, 2), runs, strict=True):
            _draw_tracks(axes, run, "t{time}")
    counts = [len(groups(run)) - 1 for run in runs]
    folio.claim(
        "Figure 6",
        "Lookahead carries a track over a missing frame.",
        "LNN gives two tracks and MHA one.",
        f"{counts[0]} and {counts[1]}",
        counts == [2, 1],
    )


def _draw_tracks(axes: Axes, run: Run, text: str) -> None:
    for n, (_, own) in enumerate(run.tracks.groupby("track")):
        axes.plot(own["x"], own["y"], "o-", color=colour(n))
    for number, (time, x, y) in enumerate(run.dataset.observed.to_numpy(), 1):
        axes.annotate(text.format(number=number, time=int(time)), (x, y), (6, 5), textcoords="offset points")
    axes.margins(0.2)
    axes.set(title=run.method, xlabel="x", ylabel="y")
    axes.set_aspect("equal", adjustable="datalim")


def _draw_trees(axes: Axes, chosen: list[list[int]]) -> None:
    leaves = 0

    def grow(path: list[int]) -> float:
        """Draw the subtree below `path`, and return where its top stands."""
        nonlocal leaves
        time, x, y = SEVEN[path[-1] - 1]
        next_ones = [n for n, (t, u, v) in enumerate(SEVEN, 1) if t == time + 1 and abs(complex(u - x, v - y)) <= 1]
        below = [grow([*path, n]) for n in next_ones]
        leaves += not below
        place = sum(below) / len(below) if below else leaves

        def shade(start: list[int]) -> str:
            return next((colour(k) for k, own in enumerate(chosen) if own[: len(start)] == start), MUTED)

        for n, there in zip(next_ones, below, strict=True):
            axes.plot([place, there], [time, time + 1], color=shade([*path, n]), zorder=1)
        box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": shade(path)}
        axes.text(place, time, f"e{path[-1]}", ha="center", va="center", fontsize=7.5, color=TRUTH, bbox=box)
        return place

    for root in range(1, len(SEVEN) + 1):
        grow([root])
    axes.set(title="track trees", xlim=(0, leaves + 1), ylim=(3.4, 0.6), xticks=[], yticks=[1, 2, 3], ylabel="frame")
