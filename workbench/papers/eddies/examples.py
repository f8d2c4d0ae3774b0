"""Figures 4 and 6: two small scenes in which LNN fails and MHA does not.

LNN is the local nearest neighbour method, and MHA is multiple hypothesis assignment. Features are numbered from 1, as
in the paper, and a track is the list of its features' numbers.
"""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...core.dataset import Dataset
from ...plots.style import MUTED, TRUTH, colour
from ...running.runs import Run
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import required

GATE = 1  # the furthest that a feature moves from one frame to the next
# The time, x and y of each feature of Figure 4. The paper gives no coordinates; these agree with what it says.
SEVEN = [
    (1, 0.0, 0.0),
    (1, 0.9, -0.5),
    (2, 0.0, 0.55),
    (2, 0.5, -0.1),
    (2, 1.3, -1.1),
    (3, -0.05, 0.9),
    (3, 0.9, 0.1),
]
TRUE_TRACKS = [[1, 3, 6], [2, 4, 7], [5]]
LNN_TRACKS = [[1, 4, 7], [2, 5], [3, 6]]


def scene(rows: list[tuple[int, float, float]]) -> Dataset:
    """A dataset of features, each given as time, x and y."""
    detections = pd.DataFrame(rows, columns=["time", "x", "y"])
    return Dataset("linking", {"detections": detections}, {"max_speed": GATE})


def groups(run: Run) -> list[list[int]]:
    """The features of each track of a run."""
    rows_by_track = required(run.associations).groupby("label").indices
    return sorted(np.add(rows, 1).tolist() for rows in rows_by_track.values())


def crossing_tracks(folio: Folio) -> None:
    """Figure 4: two tracks that pass close to each other, and the trees of hypotheses that MHA chooses from."""
    lnn_run = track(scene(SEVEN), "lnn")
    mha_run = track(scene(SEVEN), "mha")
    lnn_tracks = groups(lnn_run)
    mha_tracks = groups(mha_run)

    caption = (
        "Seven features in three frames, the tracks of each method, and every path of the trees; MHA's are coloured."
    )
    with folio.figure("figure-4", caption, width=12, height=4.5) as figure:
        left, middle, right = figure.subplots(1, 3)
        _draw_tracks(left, lnn_run, "e{number}, t{time}")
        _draw_tracks(middle, mha_run, "e{number}, t{time}")
        _TreeDrawing(right, mha_tracks).draw()
    folio.claim(
        "Figure 4",
        "MHA recovers the two tracks, where LNN's first greedy choice leads it astray.",
        "Each method gives the tracks that the paper lists for it.",
        f"lnn: {lnn_tracks}; mha: {mha_tracks}",
        lnn_tracks == LNN_TRACKS and mha_tracks == TRUE_TRACKS,
    )


def a_missing_frame(folio: Folio) -> None:
    """Figure 6: an eddy that is missed in one frame."""
    eddy = [(time, -0.6 * time, 0.08 * time**1.5) for time in (1, 2, 4, 5, 6)]
    bystander = (3, -0.5, 1.6)
    dataset = scene([*eddy, bystander])
    lnn_run = track(dataset, "lnn")
    mha_run = track(dataset, "mha")

    caption = "A constructed eddy that moves west, and is not detected at t3, when only another feature is."
    with folio.figure("figure-6", caption, width=10, height=3) as figure:
        left, right = figure.subplots(1, 2)
        _draw_tracks(left, lnn_run, "t{time}")
        _draw_tracks(right, mha_run, "t{time}")

    # The bystander is a track of its own, and does not count.
    lnn_count = len(groups(lnn_run)) - 1
    mha_count = len(groups(mha_run)) - 1
    folio.claim(
        "Figure 6",
        "Lookahead carries a track over a missing frame.",
        "LNN gives two tracks and MHA one.",
        f"{lnn_count} and {mha_count}",
        lnn_count == 2 and mha_count == 1,
    )


def _draw_tracks(axes: Axes, run: Run, template: str) -> None:
    """Draw a run's tracks, and label each feature with the `template`, which may use its `number` and `time`."""
    for n, (_, rows) in enumerate(run.tracks.groupby("track")):
        axes.plot(rows["x"], rows["y"], "o-", color=colour(n))
    for number, (time, x, y) in enumerate(run.dataset.observed.to_numpy(), 1):
        label = template.format(number=number, time=int(time))
        axes.annotate(label, (x, y), (6, 5), textcoords="offset points")
    axes.margins(0.2)
    axes.set(title=run.method, xlabel="x", ylabel="y")
    axes.set_aspect("equal", adjustable="datalim")


class _TreeDrawing:
    """The trees of all possible tracks through `SEVEN`, one for each first feature, with the chosen tracks coloured.

    A node's y is its frame. Leaves stand side by side at x = 1, 2, ..., and any other node at the mean of its children.
    """

    def __init__(self, axes: Axes, chosen_tracks: list[list[int]]) -> None:
        self._axes = axes
        self._chosen_tracks = chosen_tracks
        self._leaves = 0

    def draw(self) -> None:
        for root in range(1, len(SEVEN) + 1):
            self._draw_subtree([root])
        self._axes.set(title="track trees", xlim=(0, self._leaves + 1), xticks=[])
        self._axes.set(ylabel="frame", ylim=(3.4, 0.6), yticks=[1, 2, 3])

    def _draw_subtree(self, path: list[int]) -> float:
        """Draw the node at the end of `path` and all below it, and return the node's x."""
        feature = path[-1]
        frame, _, _ = SEVEN[feature - 1]
        child_paths = [[*path, successor] for successor in _successors(feature)]
        child_xs = [self._draw_subtree(child_path) for child_path in child_paths]
        if child_xs:
            x = sum(child_xs) / len(child_xs)
        else:
            self._leaves += 1
            x = self._leaves

        for child_path, child_x in zip(child_paths, child_xs, strict=True):
            self._axes.plot([x, child_x], [frame, frame + 1], color=self._colour_of(child_path), zorder=1)
        box = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": self._colour_of(path)}
        self._axes.text(x, frame, f"e{feature}", ha="center", va="center", fontsize=7.5, color=TRUTH, bbox=box)
        return x

    def _colour_of(self, path: list[int]) -> str:
        """The colour of the chosen track that begins with `path`, or grey if none does."""
        for n, features in enumerate(self._chosen_tracks):
            if features[: len(path)] == path:
                return colour(n)
        return MUTED


def _successors(feature: int) -> list[int]:
    """The features of the next frame that are within the gate of this one."""
    frame, *position = SEVEN[feature - 1]
    successors = []
    for number, (next_frame, *next_position) in enumerate(SEVEN, 1):
        if next_frame == frame + 1 and math.dist(position, next_position) <= GATE:
            successors.append(number)
    return successors
