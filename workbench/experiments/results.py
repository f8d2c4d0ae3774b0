"""What an experiment gives, as plain tables read from its store."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .examples import Examples, gather
from .sources import Source
from .store import Store
from .summary import summary_table, sweep_table, trial_table


@dataclass(frozen=True, repr=False)
class Results:
    """The outcome of an experiment. Its public form, `Comparison`, documents the attributes."""

    trials: pd.DataFrame
    summary: pd.DataFrame
    record: dict[str, Any]
    pictures: dict[tuple[str, str], bytes]
    folder: Path | None
    sweeps: pd.DataFrame
    history: list[dict[str, Any]]
    _examples: Examples

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `trials` whose status is not "ok"."""
        return self.trials[self.trials["status"] != "ok"]


def read_results(
    store: Store, number: int, record: dict[str, Any], folder: Path | None, source: Callable[[int], Source] | None
) -> Results:
    """With `source`, which gives a cell's, they include the examples for a report."""
    trials = trial_table(record, store.results(number), folder)
    cells = record["cells"]
    drawn = store.pictures(number)
    pictures = {(cells[n]["scenario"], method): png for n, method, png in drawn if cells[n]["illustrated"]}
    summary = summary_table(record, trials)
    sweeps = sweep_table(record, trials)
    examples = Examples() if source is None else gather(store, number, record, trials, summary, source)
    return Results(trials, summary, record, pictures, folder, sweeps, list(store.records()), examples)
