"""Tuning methods, and the report of how they compare at their best."""

from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ..core.errors import InputError, warn
from ..core.options import SearchRange
from ..experiments.conducting import Methods, Sources, conduct, define
from ..experiments.runner import Runner
from ..experiments.tuning import search
from ..files.staging import staged
from ..files.writer import write_table
from .comparison import Comparison, publish


@dataclass(frozen=True)
class Tuning:
    """The outcome of a search.

    Attributes:
        options: The best options, as `METHOD.OPTION`.
        tries: A row for each method and try: its options, and its score on the tuning data.
        comparison: The tuned methods on data that the search never saw.
        warnings: Why a score may mislead: an option at the edge of its range, too small a budget, or a shared truth.
    """

    options: dict[str, Any]
    tries: pd.DataFrame
    comparison: Comparison
    warnings: list[str] = field(default_factory=list)


def tune(
    sources: Sources,
    methods: Methods = (),
    *,
    budget: int = 16,
    tuning_trials: int | None = None,
    trials: int | None = None,
    train_trials: int | None = None,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    space: Mapping[str, Iterable[Any] | SearchRange] | None = None,
    metric: str | None = None,
    reference: str | None = None,
    cutoff: float | None = None,
    order: float = 2.0,
    keep_tracks: bool = True,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> Tuning:
    """Search each method's options with Optuna, and compare the methods at their best. The first try is the defaults.

    Args:
        sources: One scenario, or several datasets of one problem, of which every other recording is used to tune.
        budget: The tries of each method.
        tuning_trials: The trials of each try; by default 10 for a scenario and 1 for a dataset.
        trials: The trials of the final comparison; by default 20 for a scenario and 1 for a dataset.
        space: Values to choose from, or a `SearchRange`, by `METHOD.OPTION`. A method that has none here is searched
            over the ranges that its options declare. What `set` gives is not varied, and nor is `lag`.

    The other arguments are `compare`'s.
    """
    if not 1 <= budget <= 10_000:
        raise InputError(f"the budget must be between 1 and 10000 tries, not {budget}")
    experiment, resolved_sources = define(
        sources,
        methods,
        trials=trials,
        train_trials=train_trials,
        seed=seed,
        set=set,
        metric=metric,
        reference=reference,
        cutoff=cutoff,
        order=order,
        keep_tracks=keep_tracks and out is not None,
    )

    note = f"Each method was first tuned in {budget} tries, on other data than these. The tries are in tuning.csv."
    with closing(Runner(jobs, timeout, scheduler, progress)) as runner, TemporaryDirectory() as temporary:
        store = Path(temporary if out is None else out) / "tuning"  # through which the tries share their trainings
        best_options, tries, held_out_sources, warnings = search(
            experiment, resolved_sources, runner, store, budget=budget, tuning_trials=tuning_trials, space=space
        )
        for message in warnings:
            warn(message)
            note += f" Note that {message}."
        tuned = experiment.model_copy(update={"set": experiment.set | best_options})
        results = conduct(tuned, held_out_sources, runner, out, note=note)
        comparison = publish(results)

    if out is not None:
        with staged(Path(out)) as scratch:
            write_table(tries, scratch / "tuning.csv")
    return Tuning(best_options, tries, comparison, warnings)
