"""Reading a comparison for a figure, a table or a claim."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..core.errors import RunError
from ..experiments.statistics import mean_interval
from ..report.comparison import Comparison
from ..report.formatting import interval

# The range of a quantity, to which its confidence interval is clipped.
Bounds = tuple[float, float]
POSITIVE = (0, math.inf)  # an error or a count
SHARE = (0, 1)
SIGNED = (-math.inf, math.inf)  # a difference


def required(table: pd.DataFrame | None) -> pd.DataFrame:
    """A table that is optional in general, but that this figure's scenario or method always gives."""
    if table is None:
        raise RunError("a table that the figure needs is missing")
    return table


def mean_text(values: ArrayLike, bounds: Bounds = POSITIVE) -> str:
    """The mean of the values with its 95% interval, such as `3.14 [2.70, 3.60]`."""
    return interval(*mean_interval(values, bounds))


def by_method(comparison: Comparison, metric: str, **where: Any) -> pd.DataFrame:
    """A metric, with a row for each trial and a column for each method. `where` selects the swept values."""
    trials = comparison.trials
    for column, value in where.items():
        trials = trials[trials[column] == value]
    return trials.pivot(index="trial", columns="method", values=metric)


def table_of_means(comparison: Comparison, columns: Mapping[str, tuple[str, Bounds]], **where: Any) -> pd.DataFrame:
    """A row for each method, with the values of `where`, the means of some metrics, and the CPU time.

    Args:
        comparison: The trials.
        columns: For each heading, the metric and its range.
        **where: Selects trials, as for `by_method`.
    """
    mean_seconds = by_method(comparison, "seconds", **where).mean()
    methods = mean_seconds.index
    table = pd.DataFrame(where | {"method": methods})
    for heading, (metric, bounds) in columns.items():
        scores = by_method(comparison, metric, **where)
        table[heading] = [mean_text(scores[method], bounds) for method in methods]
    table["CPU (s)"] = [f"{seconds:.2g}" for seconds in mean_seconds]
    return table


def median_seed(comparison: Comparison, method: str, metric: str) -> int:
    """The seed of the trial with a method's median score, so that an example is neither lucky nor unlucky."""
    trials = comparison.trials[comparison.trials["method"] == method]
    seeds = trials.sort_values([metric, "trial"])["seed"]
    return int(seeds.iloc[len(seeds) // 2])
