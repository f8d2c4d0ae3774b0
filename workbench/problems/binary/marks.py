"""Where the viewer draws a count: as a number at its sensor."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from ...plots.pictures import Drawable


def marks(run: Drawable) -> pd.DataFrame:
    """A row for each count that was given: its time, its sensor as `label`, itself as `text`, and the position."""
    dataset = run.dataset
    counts = dataset.observed.dropna(subset=["count"])
    sensors = dataset.tables["sensors"][["sensor", *dataset.space.columns]]
    table = counts[["time", "sensor"]].assign(text=counts["count"].astype(int))
    return table.merge(sensors).rename(columns={"sensor": "label"})
