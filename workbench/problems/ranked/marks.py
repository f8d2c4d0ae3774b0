"""Where the viewer draws an arrival: as the circle of its range about the beacon that the run gave it to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .observations import Observations

if TYPE_CHECKING:
    from ...plots.pictures import Drawable


def marks(run: Drawable) -> pd.DataFrame:
    """Ranges are by the listed clocks, so a circle that keeps missing the track shows a clock's error."""
    data: Observations = run.dataset.observations
    cycle, place = np.nonzero(data.rows >= 0)
    table = pd.DataFrame({"time": data.times[cycle], "arrival": data.arrivals[cycle, place]})
    if run.associations is None:
        return table
    table["label"] = run.associations["label"].to_numpy()[data.rows[cycle, place]]
    beacon = pd.Index(data.names).get_indexer(pd.Index(table["label"]))
    slant = (table["arrival"].to_numpy() - (data.transmit + data.offset)[beacon]) * data.model.signal_speed
    table[list(data.space.columns)] = np.where(beacon[:, None] >= 0, data.beacons[beacon], np.nan)
    return table.assign(radius=np.sqrt(np.maximum(slant.clip(0) ** 2 - data.rises[cycle, beacon] ** 2, 0)))
