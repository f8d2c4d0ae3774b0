"""A fair contest: every method gets the same tries of `workbench.tune`, on data apart from those that are scored.

A peer enters as a method like any other, and reports its own CPU time as the diagnostic `peer_seconds`.
"""

from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

import workbench

BUDGET = 24


def contest(
    title: str, sources: Any, spaces: dict[str, dict[str, list]], shown: list[str], **settings: Any
) -> pd.DataFrame:
    """Print each method's best options and its means, and return the trials. The first metric `shown` is tuned for."""
    space = {f"{method}.{option}": values for method, own in spaces.items() for option, values in own.items()}
    with TemporaryDirectory() as folder:  # with a store, options that are drawn twice run once
        tuning = workbench.tune(
            sources,
            list(spaces),
            budget=BUDGET,
            space=space,
            metric=shown[0],
            jobs=0,
            progress=False,
            out=folder,
            keep_tracks=False,
            **settings,
        )
    trials, summary = tuning.comparison.trials, tuning.comparison.summary
    if "diagnostics.peer_seconds" in trials:
        trials["seconds"] = trials["diagnostics.peer_seconds"].fillna(trials["seconds"])
    table = trials.groupby("method", sort=False)[[*shown, "seconds"]].mean()
    table["verdict"] = summary.loc[[summary.index.max()]].set_index("method")["verdict"]
    print(f"\n{title}\n{table.to_string(float_format='{:.4g}'.format)}\n{tuning.options}", flush=True)
    return trials


def renamed(dataset: workbench.Dataset, name: str) -> workbench.Dataset:
    return workbench.Dataset(
        dataset.problem, dataset.tables, dataset.model, truth=dataset.truth, labels=dataset.labels, name=name
    )
