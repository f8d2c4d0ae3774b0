"""What every method returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import Floats
from .space import Space


@dataclass
class Estimate:
    """Tracks, and what else a method found out.

    Args:
        tracks: `track, time`, then `x, y` or `lat, lon`, then any other columns; `radius95` is scored. An event is
            a track of one row. Times are the floats that the observations have.
        associations: A row for each observation row, in their order: `label` ("" or None for clutter), and any
            other columns, such as `probability`.
        fitted: Model values that the method estimated.
        warnings: What the user should know before trusting the result.
        diagnostics: Figures about the computation itself, such as iteration counts.
        tables: Any other tables, such as posterior samples. `track` writes each to `<name>.csv`.
        lag: For an online method, how many later scans a row has used: 0, a whole number, or `math.inf` for all.
        hindsight: For an online method, the values that it took from the whole record, by name. With any, the run is
            not online. None stands for those that its observations took, such as an omitted `region`.
        latencies: The CPU seconds that each step took, if the method is written as one.
    """

    tracks: pd.DataFrame
    associations: pd.DataFrame | None = None
    fitted: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    lag: float = 0
    hindsight: Sequence[str] | None = None
    latencies: Floats | None = None

    @classmethod
    def from_arrays(
        cls, space: Space, times: ArrayLike, positions: ArrayLike, track: ArrayLike = 0, **columns: ArrayLike
    ) -> "Estimate":
        """An estimate of n rows.

        Args:
            space: The observations' `space`, which names the position's columns.
            times: (n,) floats, like those of the observations.
            positions: (n, 2).
            track: One name, or one for each row.
            **columns: Other columns, each (n,), such as `radius95`.
        """
        points = np.asarray(positions, np.float64).reshape(-1, 2)
        table: dict[str, Any] = {
            "track": np.broadcast_to(track, len(points)),
            "time": np.asarray(times, np.float64),
        }
        for axis, name in enumerate(space.columns):
            table[name] = points[:, axis]
        table.update(columns)

        # One copy keeps the table apart from the caller's arrays, so pandas need not make another.
        copies = {name: np.array(values) for name, values in table.items()}
        return cls(pd.DataFrame(copies, copy=False))
