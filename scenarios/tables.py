"""Small helpers for the tables that the scenarios write."""

import numpy as np
import pandas as pd

from workbench import Drawn
from workbench.arrays import Floats


def numbered(prefix: str, count: int) -> list[str]:
    """Names such as S1, S2 and S3."""
    return [f"{prefix}{number + 1}" for number in range(count)]


def labels_of(drawn: Drawn) -> pd.DataFrame:
    """The labelled observations, of a problem that has labels."""
    assert drawn.labels is not None
    return drawn.labels


def position_columns(positions: Floats) -> dict[str, np.ndarray]:
    """The columns x, y and perhaps z, of positions (n, 2) or (n, 3)."""
    axes = "xyz"[: positions.shape[1]]
    return dict(zip(axes, positions.T, strict=True))
