"""Where the viewer draws an arrival: at its sensor."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from ...plots.pictures import Drawable


def marks(run: Drawable) -> pd.DataFrame:
    """A row for each arrival: its time, any label that the run gave it, its sensor, and that sensor's position."""
    dataset = run.dataset
    if run.associations is None:
        arrivals = dataset.observed[["time", "sensor"]]
    else:
        arrivals = run.associations.filter(["time", "label", "sensor"])
    sensors = dataset.tables["sensors"][["sensor", *dataset.space.columns]]
    return arrivals.merge(sensors, on="sensor")
