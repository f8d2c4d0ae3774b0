"""From the arrivals of one cycle, as they come, to its observations."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.cadence import Cadence
from ...core.dataset import Dataset
from ...core.errors import InputError, warn
from ...core.scans import check_one_time, required
from ...core.stepping import Columns
from .observations import Heard, Observations

KNOWN_FILL_VALUES = 16  # that are remembered; an instrument has one or two


class CycleStream:
    """The `Stream` of the ranked problem. Fixes may come with a cycle; otherwise those of the dataset apply."""

    def __init__(self, dataset: Dataset) -> None:
        self.data: Observations = dataset.observations
        self._keep: int | None = dataset.model.keep
        self._cadence = Cadence(self.data.usual_step)
        self._fill_values: deque[float] = deque(maxlen=KNOWN_FILL_VALUES)

    def observe(self, time: float, rows: Columns | None, **tables: Columns) -> Observations:
        """See `Stream`."""
        for name in tables.keys() - {"fixes"}:
            raise InputError(f"{name} cannot come with a cycle; only fixes can")
        if rows is None:
            return self.data.of_cycle(time, self._cadence.step)

        fixes = self._given_fixes(time, tables["fixes"]) if "fixes" in tables else self._listed_fixes(time)
        heard = self._heard(time, rows)
        self._take_height(time, tables.get("fixes", {}))
        self._cadence.add(time)
        return self.data.of_cycle(time, self._cadence.step, heard, fixes)

    def skipped_times(self, last: float, time: float) -> Sequence[float]:
        """See `Stream`."""
        return self._cadence.skipped_times(time)

    def _heard(self, time: float, rows: Columns) -> Heard:
        (arrivals,) = required(rows, "arrivals", "arrival")
        check_one_time(rows, time)
        slots = np.nan_to_num(rows.get("slot", np.zeros(len(arrivals))))
        usable = np.flatnonzero(self._are_arrivals(arrivals))
        if self._keep is not None and len(usable) > self._keep:
            warn(f"the cycle at {time:.15g} has more arrivals than keep = {self._keep}; the last ranked are left out")
            ranks = arrivals if self.data.model.ranking == "earliest" else slots
            usable = usable[np.argsort(ranks[usable], kind="stable")[: self._keep]]

        stored = usable[np.argsort(arrivals[usable], kind="stable")]
        return Heard(arrivals[stored], np.searchsorted(np.unique(slots), slots[stored]), stored, len(arrivals))

    def _are_arrivals(self, arrivals: Floats) -> Bools:
        """Whether each is no fill value, by the rules of `fill_values`."""
        earliest, latest = self.data.model.window
        usable = (arrivals >= earliest) & (arrivals <= latest)
        for value, copies in Counter(arrivals[usable].tolist()).items():
            if copies >= 3 and value not in self._fill_values:
                self._fill_values.append(value)
            if copies >= 2 and value in self._fill_values:
                usable &= arrivals != value
        return usable

    def _listed_fixes(self, time: float) -> tuple[Floats, Floats]:
        """The times and the positions of the dataset's fixes since the last cycle."""
        first, stop = self.data.fix_times.searchsorted([self._cadence.before(time), time], "right")
        return self.data.fix_times[first:stop], self.data.fixes[first:stop]

    def _given_fixes(self, time: float, fixes: Columns) -> tuple[Floats, Floats]:
        positions = np.column_stack(required(fixes, "fixes", *self.data.space.columns))
        times = fixes.get("time", np.full(len(positions), time))
        complete = np.flatnonzero(np.isfinite(positions).all(axis=1))
        if len(complete) < len(positions):
            warn(f"at time {time:.15g}, a fix has no position, and is left out")
        in_order = complete[np.argsort(times[complete])]
        return times[in_order], positions[in_order]

    def _take_height(self, time: float, fixes: Columns) -> None:
        """The receiver stays at the `z` of a fix that has come, until another comes."""
        heights = fixes.get("z", np.zeros(0))
        heights = heights[np.isfinite(heights)]
        if len(heights):
            beacon_heights = np.zeros(len(self.data.names)) if self.data.heights is None else self.data.heights
            self.data = replace(self.data, heights=beacon_heights, height_profile=(np.array([time]), heights[-1:]))
