"""From the counts of one time, as they arrive, to its observations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.dataset import Dataset
from ...core.errors import InputError, unknown, warn
from ...core.scans import check_one_time, required
from ...core.stepping import Columns
from .observations import MISSING, MOST_TARGETS, Observations, cadence_from_start


class CountStream:
    """The `Stream` of the binary problem. The sensors and any start are the dataset's."""

    def __init__(self, dataset: Dataset) -> None:
        self.data: Observations = dataset.observations
        self._sensors = {name: number for number, name in enumerate(self.data.sensor_names)}
        self._cadence = cadence_from_start(self.data)

    def observe(self, time: float, rows: Columns | None, **tables: Columns) -> Observations:
        """See `Stream`."""
        data = self.data
        for name in tables:
            raise InputError(f"{name} cannot come with a scan; it belongs in the dataset")
        if data.start is not None and time < data.start_time:
            raise InputError(f"time {time:.15g} is before that of the start")

        counts = np.full(len(data.sensors), MISSING)
        if rows is not None:
            sensors, values = self._checked(time, rows)
            counts[sensors[::-1]] = values[::-1]  # of two counts of one sensor, the first stays
            if len(set(sensors)) < len(sensors):
                warn(f"at time {time:.15g}, a sensor has a second count, which is left out")
            self._cadence.add(time)
        return replace(data, times=np.array([time]), counts=counts[None], recorded=None)

    def skipped_times(self, last: float, time: float) -> Sequence[float]:
        """See `Stream`."""
        return self._cadence.skipped_times(time)

    def _checked(self, time: float, rows: Columns) -> tuple[list[int], np.ndarray]:
        """Each row's sensor, by its number, and its count."""
        names, values = required(rows, "counts", "sensor", "count")
        check_one_time(rows, time)
        try:
            sensors = [self._sensors[name] for name in names]
        except KeyError as error:
            raise InputError(unknown("sensor", error.args[0], self._sensors)) from None

        most = MOST_TARGETS if self.data.start is None else len(self.data.start)
        is_bad = (values < 0) | (values > most) | (values % 1 > 0)
        if is_bad.any():
            raise InputError(f"count {values[is_bad][0]:g} is not a whole number from 0 to {most}")
        return sensors, np.where(np.isnan(values), MISSING, values)
