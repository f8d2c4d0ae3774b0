"""Where the viewer draws an arrival: at its sensor."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from ...plots.pictures import Drawable


def marks(run: Drawable) -> pd.DataFrame:
    dataset = run.dataset
    arrivals = dataset.observed[["time", "sensor"]] if run.associations is None else run.associations
    sites = dataset.tables["sensors"][["sensor", *dataset.space.columns]]
    return arrivals.filter(["time", "label", "sensor"]).merge(sites, on="sensor")
