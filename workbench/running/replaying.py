"""Testing that a step runs live: a tracker that is given a record scan by scan must give the rows of its batch run.

A step fails that if it reads the rows of the `data` that it was made from, since a tracker has none. And a tracker
that is pickled halfway fails if anything that changes is kept outside the state.
"""

import math
import pickle
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core import registry
from ..core.clock import seconds
from ..core.dataset import Dataset
from ..core.errors import RunError, WorkbenchWarning
from ..files.loading import without_rows
from .causality import first_change, rows_up_to, scan_times
from .live import Tracker
from .runs import Run


class Replay:
    """A batch run's record, to be given to trackers of the same method.

    Args:
        method: One that is written as a step.
        options: Its options.
        batch: Its run.
    """

    def __init__(self, method: registry.Method, options: Mapping[str, Any], batch: Run) -> None:
        self._method = method
        self._options = options
        self._batch = batch
        self._times = _step_times(batch.dataset)
        self._live: pd.DataFrame | None = None

    def check_equals_the_batch(self) -> None:
        """Raise a `RunError` if the live rows differ."""
        self._live = self._rows()
        change = first_change(self._live, rows_up_to(self._batch.tracks, self._times[-1]), self._batch.dataset)
        if change:
            raise RunError(f"live, {change}; take the observations from each scan, and none from `data`")

    def check_survives_a_pickle(self) -> None:
        """Raise a `RunError` if a tracker that is pickled halfway goes on differently."""
        expected = self._rows() if self._live is None else self._live
        change = first_change(self._rows(pickled_at=len(self._times) // 2), expected, self._batch.dataset)
        if change:
            raise RunError(f"after a pickle, {change}; keep all that changes in the state")

    def _rows(self, pickled_at: int | None = None) -> pd.DataFrame:
        """All that a tracker gives. It has the record's rows only if the batch run has fitted values to them."""
        dataset = self._batch.dataset.usable
        observed = dataset.observed
        scan_of_row = np.searchsorted(self._times, seconds(observed["time"]))
        setting = without_rows(dataset) if self._batch.lag < math.inf else dataset

        tables = []
        with warnings.catch_warnings(action="ignore", category=WorkbenchWarning):
            tracker = Tracker(self._method, setting, self._batch.seed, self._options, self._batch.trained)
            tracker.clock = dataset.clock
            for scan, time in enumerate(self._times.tolist()):
                if scan == pickled_at:
                    tracker = _through_a_pickle(tracker)
                tables.append(tracker.step(time, observed[scan_of_row == scan]))
            tables.append(tracker.finish())
        rows = pd.concat([table for table in tables if len(table)] or tables, ignore_index=True)
        return rows_up_to(rows, self._times[-1])


def _step_times(dataset: Dataset) -> np.ndarray:
    """Those of the rows, and of any looks that saw nothing."""
    looks = getattr(getattr(dataset.observations, "scans", None), "times", [])
    return np.union1d(scan_times(dataset), looks)


def _through_a_pickle(tracker: Tracker) -> Tracker:
    try:
        copy: Tracker = pickle.loads(pickle.dumps(tracker))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise RunError(f"its state cannot be pickled: {error}") from None
    return copy
