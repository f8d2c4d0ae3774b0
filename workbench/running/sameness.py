"""Whether two datasets are one recording, so that a method which trained on one has seen the answers of the other.

One recording may be seen by other sensors, or be saved under another name, with its rows and tracks in another order.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.clock import seconds
from ..core.dataset import Dataset
from ..core.descriptions import digest

Hashes = NDArray[np.uint64]


def true_points(dataset: Dataset) -> Hashes:
    """A hash of each distinct time and position in the truth, in ascending order. Tracks' names play no part."""
    if dataset.truth is None:
        return np.zeros(0, np.uint64)
    points = dataset.truth[list(dataset.space.columns)].astype(np.float64)
    return _row_hashes(points.assign(time=seconds(dataset.truth["time"])))


def marks_of(dataset: Dataset) -> list[str]:
    """A hash of its true points and one of its observations, as far as it has any."""
    observed = dataset.tables.get(dataset.problem.tables[0].name, pd.DataFrame())
    parts = true_points(dataset), _row_hashes(observed)
    return [digest(hashes.tobytes().hex()) for hashes in parts if len(hashes)]


def _row_hashes(table: pd.DataFrame) -> Hashes:
    return np.unique(pd.util.hash_pandas_object(table, index=False).to_numpy(np.uint64))
