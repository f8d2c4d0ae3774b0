"""An online method is one step, `state, scan -> state, tracks`.

A batch run takes that step through a record, and a live tracker takes it whenever rows arrive. Both use a `Stepper`
in the same way, and so give the same numbers:

    observations -> scans -> step, step, ... -> reports -> rows of tracks.csv

Only the first arrow differs. A batch has all its observations at once, and a live tracker gets those of one time from
its problem's `Stream`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from .errors import InputError
from .estimate import Estimate

Columns = dict[str, np.ndarray]  # a table without pandas, which would cost more than a filter's step


class Stepper:
    """An online method that is ready to run. A subclass has `step`, and overrides the rest as it needs.

    All that changes from scan to scan belongs in the state, which is pickled with a tracker. If there is a lag, a
    step must leave the state that it was given as it is, since a late scan is taken in by going back to it.

    Attributes:
        lag: How many later scans the rows of a time wait for: 0, a whole number, or `math.inf` for all.
        hindsight: The names of any values that it took from the rows of the data that it was made from.
        renumbered: Whether its tracks' names are arbitrary, and are to be replaced by 1, 2, ... as they appear.
    """

    lag: float = 0
    hindsight: Sequence[str] = ()
    renumbered: bool = False

    def start(self) -> Any:
        """The state before the first scan."""
        return None

    def scans(self, data: Any) -> Iterable[tuple[float, Any]]:
        """Each time in order, with what `step` takes. By default that is the observations of that time alone.

        Args:
            data: The problem's observations, of a whole record or of one time.
        """
        if not hasattr(data, "by_time"):
            raise InputError("its problem's observations have no `by_time`, so they cannot be taken step by step")
        scans: Iterable[tuple[float, Any]] = data.by_time()
        return scans

    def step(self, state: Any, time: float, scan: Any) -> tuple[Any, Any]:
        """The next state, and a report for `rows`; or None in its place, if there is nothing to report yet.

        Args:
            state: From `start`, or from the last step.
            time: In seconds, as in the observations.
            scan: From `scans`.
        """
        raise NotImplementedError

    def finish(self, state: Any) -> Sequence[Any]:
        """The reports that a lag still holds back when the scans end.

        Args:
            state: The last one.
        """
        return []

    def rows(self, reports: Sequence[Any]) -> Columns:
        """The columns of `tracks.csv`. By default each report is such a table already.

        Args:
            reports: Any number of them, in order.
        """
        if not reports:
            return {}
        return {name: np.concatenate([report[name] for report in reports]) for name in reports[0]}

    def estimate(self, data: Any, state: Any, reports: Sequence[Any]) -> Estimate:
        """That of a batch run. It may add labels and warnings to the `rows`.

        Args:
            data: The whole record's observations.
            state: The last one.
            reports: All of them.
        """
        no_rows = {name: np.zeros(0) for name in ("track", "time", *data.space.columns)}
        return Estimate(pd.DataFrame(self.rows(reports) or no_rows))

    def diagnose(self, state: Any, reports: Sequence[Any]) -> list[str] | None:
        """The warnings of a live tracker. With None, they are those of a fresh batch run on its last scans.

        That will not do for a method that needs a known start, which by then is long past.

        Args:
            state: The last one.
            reports: The latest 200.
        """
        return None


class PlainStepper(Stepper):
    """That of a function `step(state, scan) -> state, tracks`, whose first state is None."""

    def __init__(self, function: Callable[[Any, Any], tuple[Any, Any]]) -> None:
        self.function = function

    def step(self, state: Any, time: float, scan: Any) -> tuple[Any, Columns | None]:
        result = self.function(state, scan)
        if not isinstance(result, tuple) or len(result) != 2:
            raise TypeError("a step must return the state and the tracks")
        state, tracks = result
        if tracks is None:
            return state, None
        if not isinstance(tracks, Mapping | pd.DataFrame) or "track" not in tracks:
            raise TypeError("a step's tracks must be a dict or a DataFrame, with `track` and a position")

        columns = {"track": tracks["track"], "time": time} | {str(name): tracks[name] for name in tracks}
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        if not len(arrays[0]):
            return state, None
        return state, {name: array.copy() for name, array in zip(columns, arrays, strict=True)}

    def diagnose(self, state: Any, reports: Sequence[Any]) -> list[str]:
        return []


class Stream(Protocol):
    """How a problem turns the rows of one time into observations, far faster than a whole dataset is checked."""

    @property
    def data(self) -> Any:
        """The observations that a method is made from. If a scan has them replaced, the run starts again."""

    def observe(self, time: float, rows: Columns | None, **tables: Columns) -> Any:
        """The observations of one time. If any row is bad, it raises an `InputError` and changes nothing.

        Args:
            time: In seconds.
            rows: Columns of the problem's first table: floats with NaN for a blank, or objects for names. `time` is
                among them only if the rows have their own. They are None at one of the `skipped_times`.
            **tables: Likewise, any rows of the problem's other tables that came with the scan.
        """

    def skipped_times(self, last: float, time: float) -> Sequence[float]:
        """The times between two scans at which a batch run would take a step with no rows.

        Args:
            last: That of the earlier one.
            time: That of the later one.
        """
