"""The rows that a live tracker gives back: from a step's columns to the table that `tracks.csv` would hold."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Ints
from ..core.clock import Clock
from ..core.stepping import Columns

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3, whose usual constructor then serves
    create_dataframe_from_blocks = None

TEXT: Any = pd.Series(["text"]).dtype  # it differs among versions of pandas
MEMORY = 1000  # steps; a track that has had no row for this long may be forgotten, and would then get a new number


class Numbering:
    """It calls tracks 1, 2, ... as they first appear, and remembers only the recent ones."""

    def __init__(self) -> None:
        self.count = 0
        self.steps = 0
        self.recent: dict[Any, int] = {}
        self.older: dict[Any, int] = {}

    def numbers(self, names: np.ndarray) -> Ints:
        """Those of one step's rows."""
        self.steps += 1
        if self.steps % MEMORY == 0:
            self.older = self.recent
            self.recent = {}
        numbers = []
        for name in names.tolist():
            number = self.recent.get(name) or self.older.get(name)
            if number is None:
                self.count += 1
                number = self.count
            self.recent[name] = number
            numbers.append(number)
        return np.array(numbers, np.int64)


def as_table(columns: Columns, clock: Clock) -> pd.DataFrame:
    """With names as text, and times as the dataset has them."""
    names = _as_text(tuple(columns["track"].tolist())).copy()
    times = np.asarray(columns["time"], np.float64)
    if clock.dated:
        times = clock.column(times).array
    elif clock.whole and all(time.is_integer() for time in set(times.tolist())):
        times = times.astype(np.int64)

    others = {name: values for name, values in columns.items() if name not in ("track", "time")}
    are_floats = {values.dtype.char for values in others.values()} == {"d"}
    if create_dataframe_from_blocks is None or clock.dated or not are_floats:
        return pd.DataFrame({"track": names, "time": times, **others}, copy=False)

    # This constructor takes an eighth of the time, which is as much as a filter's step.
    header, places = _layout(tuple(others))
    blocks = [(names, places[:1]), (times[None], places[1:2]), (np.array(list(others.values())), places[2:])]
    table: pd.DataFrame = create_dataframe_from_blocks(blocks, pd.RangeIndex(len(names)), header.view())
    return table


@lru_cache(maxsize=16)
def _as_text(names: tuple[Any, ...]) -> Any:
    """Most scans have the same tracks as the one before."""
    return pd.array(np.array(list(map(str, names)), object), dtype=TEXT)


@cache
def _layout(others: tuple[str, ...]) -> tuple[pd.Index, Ints]:
    return pd.Index(["track", "time", *others]), np.arange(2 + len(others))
