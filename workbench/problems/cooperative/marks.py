"""Where the viewer draws a range: as a circle about its anchor, or else about the estimate of its second robot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ...core.clock import seconds

if TYPE_CHECKING:
    from ...plots.pictures import Drawable


def marks(run: Drawable) -> pd.DataFrame:
    ranges = run.dataset.observed.dropna(subset=["time", "range"])
    axes = list(run.dataset.space.columns)
    anchors = run.dataset.tables["anchors"].set_index("node")[axes]
    table = pd.DataFrame({"time": seconds(ranges["time"]), "range": ranges["range"], "radius": ranges["range"]})
    table["label"] = ranges["a"].astype(str) + " to " + ranges["b"].astype(str)
    table["track"] = ranges["a"].where(ranges["a"].isin(anchors.index), ranges["b"]).astype(object)
    robots = run.tracks[axes].assign(time=seconds(run.tracks["time"]), track=run.tracks["track"].astype(object))
    table = pd.merge_asof(
        table.sort_values("time"), robots.sort_values("time"), on="time", by="track", direction="nearest"
    )
    table[axes] = table[axes].fillna(anchors.reindex(table["track"]).set_axis(table.index))
    return table.drop(columns="track")
