"""Where the viewer draws a range: as a circle about its anchor, or else about the estimate of its second robot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ...core.clock import seconds

if TYPE_CHECKING:
    from ...plots.pictures import Drawable


def marks(run: Drawable) -> pd.DataFrame:
    """A row for each range: its time, its link as `label`, and the circle's centre and `radius`."""
    position_columns = list(run.dataset.space.columns)
    ranges = run.dataset.observed.dropna(subset=["time", "range"])
    anchors = run.dataset.tables["anchors"].set_index("node")[position_columns]
    centre_nodes = ranges["a"].where(ranges["a"].isin(anchors.index), ranges["b"])
    circles = pd.DataFrame(
        {
            "time": seconds(ranges["time"]),
            "range": ranges["range"],
            "radius": ranges["range"],
            "label": ranges["a"].astype(str) + " to " + ranges["b"].astype(str),
            "track": centre_nodes.astype(object),
        }
    )

    # A robot is where its nearest estimate in time has it. That leaves the anchors' circles without a centre.
    estimates = run.tracks[position_columns].assign(
        time=seconds(run.tracks["time"]),
        track=run.tracks["track"].astype(object),
    )
    circles = pd.merge_asof(
        circles.sort_values("time"),
        estimates.sort_values("time"),
        on="time",
        by="track",
        direction="nearest",
    )
    anchor_positions = anchors.reindex(circles["track"]).set_axis(circles.index)
    circles[position_columns] = circles[position_columns].fillna(anchor_positions)
    return circles.drop(columns="track")
