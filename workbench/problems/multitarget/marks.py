"""Where the viewer draws a detection. A range and a bearing are drawn at the point that they give.

A bearing or a range alone gives no point, and is not drawn.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...toolkit.geometry import EquidistantChart
from .observations import Observations

if TYPE_CHECKING:
    from ...plots.pictures import Drawable


def marks(run: Drawable) -> pd.DataFrame:
    """A row for each detection: its position, the size of any box in an image, and its time."""
    data: Observations = run.dataset.observations
    positions = EquidistantChart(data.space, data.origin).restore(data.points[:, :2])
    table = pd.DataFrame(positions, columns=list(data.space.columns))
    if data.sizes is not None and data.dimensions == 2:
        table[["width", "height"]] = data.sizes
    table.loc[~data.readings.located, list(data.space.columns)] = np.nan
    return table.assign(time=data.times)
