"""The last scans, from which the filter learns.

They are counted in rounds, so that a window holds enough scans of the slowest sensor. A round ends when a sensor looks
again, once all those of the round before have looked in it.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.problems.multitarget import Observations, Readings, Scans

ROUNDS = 32  # in a window: several times the memory of a track, so that its noises can be told apart
LONGEST_ROUND = 32  # times, after which a sensor that has fallen silent is not waited for


class Entry(NamedTuple):
    """The scans of one time, with their round and the number of their first detection in the record."""

    round: int
    first: int
    data: Observations


class Window(NamedTuple):
    """Some times in a row.

    Attributes:
        entries: Those, oldest first.
        round: The present one, from 1.
        looked: The names of the sensors that have looked in it.
        awaited: Those that looked in the round before.
        detections: The number in the record so far.
    """

    entries: tuple[Entry, ...] = ()
    round: int = 0
    looked: frozenset[str | None] = frozenset()
    awaited: frozenset[str | None] = frozenset()
    detections: int = 0

    def after(self, data: Observations) -> "Window":
        """With the scans of one more time, and without those that are then too old."""
        names = [*data.sensors.names, None]  # the last is for the scans of no sensor
        sensors = frozenset(names[sensor] for sensor in data.scans.sensor.tolist())
        window = self._replace(looked=self.looked | sensors)
        if self._ends_round(sensors):
            window = self._replace(round=self.round + 1, looked=sensors, awaited=self.looked - {None})

        kept = [entry for entry in self.entries if entry.round > window.round - ROUNDS]
        if kept and kept[-1].data.sensors.measures != data.sensors.measures:
            kept = [entry._replace(data=_with_sensors_of(data, entry.data)) for entry in kept]
        entries = (*kept, Entry(window.round, self.detections, data))
        return window._replace(entries=entries, detections=self.detections + len(data.points))

    def _ends_round(self, sensors: frozenset[str | None]) -> bool:
        """Whether a time at which these look is the first of the next."""
        if not self.entries:
            return True
        is_overdue = len(self.entries) >= LONGEST_ROUND and self.entries[-LONGEST_ROUND].round == self.round
        return is_overdue or bool(self.looked & sensors and self.awaited <= self.looked)

    @property
    def first(self) -> int:
        """The number of its first detection in the record."""
        return self.entries[0].first

    @property
    def is_whole(self) -> bool:
        """Whether it still begins with the first round."""
        return self.round <= ROUNDS

    def first_of_last(self, rounds: int) -> int:
        """The number in the record of the first detection of its last so many rounds."""
        return next(entry.first for entry in self.entries if entry.round > self.round - rounds)

    def joined(self) -> Observations:
        """All its scans."""
        parts = [entry.data for entry in self.entries]
        counts = np.concatenate([np.diff(part.scans.starts) for part in parts])
        scans = _stacked([part.scans for part in parts], ("times", "sensor", "sites", "poses"))
        filled = [part for part in parts if len(part.points)] or parts[-1:]
        rows = _stacked(filled, Observations.PER_DETECTION)
        rows["scan"] = np.repeat(np.arange(len(counts)), counts)
        readings = [part.readings for part in filled]
        fields = _stacked(readings, ("values", "lags", "poses", "located", "uniform", "jacobians"))
        if any(part.row_noise is not None for part in readings):  # in a live stream, only some scans may state it
            fields["row_noise"] = np.concatenate([_row_noise(part, part.values.shape[1]) for part in readings])
        return replace(
            parts[-1],
            scans=Scans(starts=np.append(0, counts.cumsum()), **scans),
            readings=Readings(**fields),
            **rows,
        )


def _stacked(parts: list[Any], fields: tuple[str, ...]) -> dict[str, Any]:
    """Some arrays of several parts, end to end. An optional one is None unless every part has it."""
    stacked = {}
    for field in fields:
        arrays = [getattr(part, field) for part in parts]
        stacked[field] = None if any(array is None for array in arrays) else np.concatenate(arrays)
    return stacked


def _row_noise(readings: Readings, e: int) -> Floats:
    """(n, e, e) with NaN for each variance that the rows do not state."""
    count, stated = readings.values.shape
    noise = np.tile(np.diag(np.full(e, np.nan)), (count, 1, 1))
    if readings.row_noise is not None:
        noise[:, :stated, :stated] = readings.row_noise
    return noise


def _with_sensors_of(new: Observations, old: Observations) -> Observations:
    """Old scans of a live stream that has since shown a further sensor, which may read more numbers."""
    indices = np.array([*map(new.sensors.names.index, old.sensors.names), -1])
    count, old_e = old.readings.values.shape
    e = new.readings.values.shape[1]
    values = np.full((count, e), np.nan)
    values[:, :old_e] = old.readings.values[:, :e]
    readings = replace(old.readings, values=values)
    if old.readings.row_noise is not None:
        readings = replace(readings, row_noise=_row_noise(old.readings, e))
    if new.readings.jacobians is not None:
        jacobians = np.zeros((count, e, old.dimensions))
        of_positions = np.eye(old_e, old.dimensions)
        jacobians[:, :old_e] = of_positions if old.readings.jacobians is None else old.readings.jacobians
        readings = replace(readings, jacobians=jacobians)
    scans = replace(old.scans, sensor=indices[old.scans.sensor])
    return replace(old, sensor=indices[old.sensor], scans=scans, readings=readings, sensors=new.sensors)
