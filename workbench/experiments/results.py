"""What an experiment gives, as plain tables read from its store."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..running.simulation import Source
from .across import Across, ranks_table, tables_across
from .combined import combined_table
from .examples import Examples, gather_examples
from .over_time import PackedCurves
from .store import Store
from .summary import summary_table, trial_table
from .sweeps import sweep_table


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
    combined: pd.DataFrame = field(default_factory=pd.DataFrame)
    _across: list[Across] = field(default_factory=list)
    _curves: Mapping[int, PackedCurves] = field(default_factory=dict)

    @property
    def ranks(self) -> pd.DataFrame:
        """As in `ranks.csv`: the mean ranks and the tests across each problem's sources; empty if none has two."""
        return ranks_table(self._across)

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `trials` whose status is not "ok"."""
        return self.trials[self.trials["status"] != "ok"]


def read_results(
    store: Store,
    experiment: int,
    record: dict[str, Any],
    folder: Path | None,
    source_of_cell: Callable[[int], Source] | None,
) -> Results:
    """The results of a stored experiment. With `source_of_cell`, they include the examples for a report."""
    stored = store.results(experiment)
    trials = trial_table(record, stored, folder)
    summary = summary_table(record, trials)
    sweeps = sweep_table(record, trials)

    pictures = {}
    for number, method, png in store.pictures(experiment):
        cell = record["cells"][number]
        if cell["illustrated"]:
            pictures[cell["scenario"], method] = png

    examples = Examples()
    if source_of_cell is not None:
        examples = gather_examples(store, experiment, record, trials, summary, source_of_cell)
    combined = combined_table(record, stored)
    across = tables_across(record, trials)
    curves = store.curves(experiment)
    history = store.records()
    return Results(trials, summary, record, pictures, folder, sweeps, history, examples, combined, across, curves)
