"""Where the viewer draws an arrival: as the circle of its range about the beacon that the run gave it to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .observations import Observations

if TYPE_CHECKING:
    from ...plots.pictures import Drawable


def marks(run: Drawable) -> pd.DataFrame:
    """A row for each arrival: its time and value, and the `label`, centre and `radius` of its circle.

    Ranges are by the listed clocks, so a circle that keeps missing the track shows a clock's error.
    """
    data: Observations = run.dataset.observations
    cycle, place = np.nonzero(data.rows >= 0)
    arrivals = data.arrivals[cycle, place]
    table = pd.DataFrame({"time": data.times[cycle], "arrival": arrivals})
    if run.associations is None:
        return table

    table["label"] = run.associations["label"].to_numpy()[data.rows[cycle, place]]
    beacon = pd.Index(data.names).get_indexer(pd.Index(table["label"]))
    is_signal = beacon >= 0
    table[list(data.space.columns)] = np.where(is_signal[:, None], data.beacons[beacon], np.nan)

    send_times = data.transmit + data.offset
    slant_ranges = np.maximum(arrivals - send_times[beacon], 0) * data.model.signal_speed
    squared_radii = slant_ranges**2 - data.rises[cycle, beacon] ** 2
    table["radius"] = np.sqrt(np.maximum(squared_radii, 0))
    return table
