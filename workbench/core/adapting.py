"""A method runs on another problem's data through an adapter, which translates them and takes the answer back.

    observations -> adapter -> a dataset of the method's own problem -> method -> estimate -> adapter -> estimate

The two together are one function, with the method's options, which is run, stored and sent to workers like any other.
It closes over the code of both, so its fingerprint changes with either.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any

import pandas as pd
from numpy.random import Generator

from .arrays import Ints
from .estimate import Estimate
from .problem import Dataset, Problem


@dataclass(frozen=True)
class Guest:
    """The method that an adapter is to run.

    Attributes:
        options: The value of each of its options.
    """

    options: Mapping[str, Any]
    _function: Callable[..., Estimate]
    _takes: Problem | type
    _rng: Generator
    _truth: Any
    _lags: list[float] = field(default_factory=list)
    _hindsight: list[str] = field(default_factory=list)

    def run(self, translated: Any, rows: Ints | None = None) -> Estimate:
        """Its estimate, with the warnings about what it was given. It may be run any number of times.

        Args:
            translated: A `Dataset` of the method's problem, or an instance of the class that it `takes`.
            rows: For each observation of that dataset, the row of the original that it stands for; by default the same
                one. An oracle gets the true labels of those rows, which the adapter never sees.
        """
        data = translated
        warnings = []
        dataset = None
        if isinstance(self._takes, Problem):
            dataset = _checked_dataset(translated, self._takes)
            data = deepcopy(dataset.observations)
            warnings = dataset.warnings
            if dataset.kept:
                all_rows = pd.DataFrame({"row": range(len(dataset.observed)) if rows is None else rows})
                rows = dataset.usable_rows(all_rows)["row"].to_numpy()
        elif not isinstance(translated, self._takes):
            raise TypeError(f"its adapter must give it a {self._takes.__name__}")

        truth = [] if self._truth is None else [self._truth_of(rows)]
        estimate = self._function(data, self._rng, *truth, **deepcopy(self.options))
        if not isinstance(estimate, Estimate):
            raise TypeError("it must return an Estimate")
        if dataset is not None and dataset.kept and estimate.associations is not None:
            estimate.associations = dataset.all_rows(estimate.associations)
        estimate.warnings = [*warnings, *estimate.warnings]
        if estimate.hindsight is None:
            estimate.hindsight = getattr(data, "hindsight", ())
        self._lags.append(estimate.lag)
        self._hindsight.extend(estimate.hindsight)
        return estimate

    def _truth_of(self, rows: Ints | None) -> Any:
        truth = deepcopy(self._truth)
        if rows is None or truth.labels is None:
            return truth
        return replace(truth, labels=truth.labels.iloc[rows].reset_index(drop=True))


def _checked_dataset(translated: Dataset, problem: Problem) -> Dataset:
    if getattr(getattr(translated, "problem", None), "name", None) != problem.name:
        raise TypeError(f"its adapter must give it a Dataset of problem {problem.name}")
    return translated


def through(
    adapt: Callable[[Any, Guest], Estimate], method: Callable[..., Estimate], takes: Problem | type
) -> Callable[..., Estimate]:
    """The function of a method that `takes` a problem's data, or a class, for the data that `adapt` translates."""

    @wraps(method)
    def adapted(data: Any, rng: Generator, truth: Any = None, /, **options: Any) -> Estimate:
        guest = Guest(options, method, takes, rng, truth)
        estimate = adapt(data, guest)
        if not isinstance(estimate, Estimate):
            raise TypeError("its adapter must return an Estimate")
        # An adapter that builds an estimate of its own cannot make the method more online than it was.
        estimate.lag = max([estimate.lag, *guest._lags])
        fitted_to_all = [*guest._hindsight, *(estimate.hindsight or ()), *getattr(data, "hindsight", ())]
        estimate.hindsight = list(dict.fromkeys(fitted_to_all))
        return estimate

    return adapted
