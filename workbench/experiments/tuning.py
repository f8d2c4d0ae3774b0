"""Tuning fairly: every method gets the same number of tries, on data that the final comparison does not use.

Each try is an experiment of its own, in which every method runs with its next options. The first try has the defaults.
`spaces` says what is searched, and `sampling` what is tried next. A search is seeded, and so asks for the same tries
each time. That is how it resumes: the store has the scores of those that ran.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core import registry, seeds
from ..core.arrays import Floats
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.options import SearchRange, limits_of
from ..files.text import plain
from ..running.simulation import Source, problem_of
from .cells import ConfiguredMethod
from .conducting import conduct
from .definition import Experiment
from .folds import Folds, twin_groups
from .lags import scans_of
from .plan import plan
from .ranking import costs_of, held_back, is_higher
from .results import Results
from .runner import Runner
from .sources import is_recording
from .spaces import Space, declared_space, given_space
from .summary import Contest, trials_by_cell

SCENARIO_TUNING_TRIALS = 10
TRIES_PER_OPTION = 5  # with fewer, the opening takes most of the budget, and the sampler has little to learn from

Options = dict[str, Any]  # by METHOD.OPTION
GivenSpace = Mapping[str, Iterable[Any] | SearchRange]  # by METHOD.OPTION


class Search(NamedTuple):
    """The outcome of a search.

    Attributes:
        best: The best options of all the methods.
        tries: `tuning.csv`, with each method's best try first.
        held_out: The sources to report on.
        warnings: Why a method may be short of its best, or its score too good.
    """

    best: Options
    tries: pd.DataFrame
    held_out: Sequence[Source]
    warnings: list[str]


class _Try(NamedTuple):
    """One method's part in a try.

    Attributes:
        options: Those that were varied, by their names.
        columns: Its row of `tuning.csv`, without those.
        costs: (trials,) by the metric that ranks.
        unanswered: (trials,) the true points that got no guess.
    """

    options: dict[str, Any]
    columns: dict[str, Any]
    costs: Floats
    unanswered: Floats


class _Standing(NamedTuple):
    """The order of a method's tries is that of these tuples."""

    buys_hindsight: bool
    failures: int
    mean_cost: float
    total_unanswered: float


class _MethodSearch:
    """The search for one method's options. Unless the user gave its space, no try may win by a longer lag."""

    def __init__(self, configured: ConfiguredMethod, final: Experiment, given: Mapping[str, Any], budget: int) -> None:
        from .sampling import Sampler

        self.method = configured.method
        self._defaults = configured.options
        self._may_lag = bool(given)
        fixed = _options_of(self.method, final.set)
        self._space: Space = given_space(self.method, given) if given else declared_space(self.method, fixed)
        seed = seeds.derive(final.seed, "tuning", self.method.name)
        self._sampler = Sampler(self._space, self._defaults, budget, seed)
        self._tries: list[_Try] = []
        self._pending: dict[str, Any] = {}

    def next_options(self) -> Options:
        if self._tries:
            self._pending = self._sampler.ask()
        return self._with_owner(self._pending)

    def note(self, contest: Contest, record: dict[str, Any]) -> None:
        """Take in the scores of the options that were given last."""
        name = self.method.name
        row = next(row for row in contest.rows(contest.metric, None) if row["method"] == name)
        ranking = row["ranked_by"]
        costs, unanswered = costs_of({name: contest.groups[name]}, ranking, higher=is_higher(record, ranking))
        columns = {
            "method": name,
            "try": len(self._tries),
            "metric": row["metric"],
            "mean": row["mean"],
            "failures": row["failures"] + row["unscored"],
            "lag": row["lag"],
        }
        self._tries.append(_Try(self._pending, columns, costs[:, 0], unanswered[:, 0]))

        if self._pending or len(self._tries) == 1:
            standings = self._standings()
            is_usable = not standings[-1].buys_hindsight and standings[-1].failures <= standings[0].failures
            self._sampler.tell(standings[-1].mean_cost if is_usable else math.inf)

    def best_options(self) -> Options:
        return self._with_owner(self._best_first()[0].options)

    def rows(self) -> list[dict[str, Any]]:
        """Those of `tuning.csv`, best first. An option that a try left alone has its default."""
        defaults = {name: self._defaults[name] for name in self._space}
        return [tried.columns | self._with_owner(defaults | tried.options) for tried in self._best_first()]

    def warnings(self) -> Iterator[str]:
        name = self.method.name
        needed = TRIES_PER_OPTION * len(self._space)
        if len(self._tries) < needed and not self._sampler.is_exhaustive:
            yield (
                f"a budget of {len(self._tries)} is too small for {name}'s options, {', '.join(self._space)}, so it "
                f"may be short of its best; give at least {needed} tries, or fix some with --set"
            )

        best = self._defaults | self._best_first()[0].options
        for option, axis in self._space.items():
            value = best[option]
            limits = limits_of(self.method.options.model_fields[option])
            stays_at_limit = value == self._defaults[option] and value in (limits.get("ge"), limits.get("le"))
            if axis.is_at_edge(value) and not stays_at_limit:
                yield (
                    f"the best {name}.{option}, {value}, is at the edge of its range, {axis}; if the option allows "
                    "values beyond that, try them with --space"
                )

    def _standings(self) -> list[_Standing]:
        """That of each try. As in any ranking, none gains by failing or by silence."""
        unanswered = np.column_stack([tried.unanswered for tried in self._tries])
        costs = np.column_stack([tried.costs for tried in self._tries])
        raised = held_back(costs, unanswered)

        default_lag = scans_of(self._tries[0].columns["lag"])
        standings = []
        for number, tried in enumerate(self._tries):
            buys_hindsight = not self._may_lag and scans_of(tried.columns["lag"]) > default_lag
            scored = raised[~np.isnan(raised[:, number]), number]
            mean_cost = float(scored.mean()) if len(scored) else math.inf
            standings.append(
                _Standing(buys_hindsight, tried.columns["failures"], mean_cost, np.nansum(tried.unanswered))
            )
        return standings

    def _best_first(self) -> list[_Try]:
        """Of two equal tries the earlier wins, so that the defaults stay unless something beats them."""
        order = sorted(range(len(self._tries)), key=self._standings().__getitem__)
        return [self._tries[number] for number in order]

    def _with_owner(self, options: Mapping[str, Any]) -> Options:
        return {f"{self.method.name}.{name}": value for name, value in options.items()}


def search(
    final: Experiment,
    sources: Sequence[Source],
    runner: Runner,
    out: Path | None,
    *,
    budget: int,
    tuning_trials: int | None,
    space: GivenSpace | None,
) -> Search:
    """Try `budget` sets of options for each method of the experiment `final`. The keywords are `tune`'s."""
    training, held_out, warnings = _split(sources)
    methods = plan(final, held_out)[0].methods
    _check_can_train(final, training)
    _check_can_train(final, held_out)
    given = _checked_space(space or {}, final, held_out, [configured.method.name for configured in methods])
    searches = [
        _MethodSearch(configured, final, _options_of(configured.method, given), budget) for configured in methods
    ]

    default_trials = None if is_recording(training[0]) else SCENARIO_TUNING_TRIALS
    changes = {
        "seed": seeds.derive(final.seed, "tuning"),
        "trials": tuning_trials or default_trials,
        "methods": [configured.method.spelling for configured in methods],
    }
    for _ in range(budget):
        settings = dict(final.set)
        for method_search in searches:
            settings |= method_search.next_options()
        experiment = final.model_copy(update=changes | {"set": settings})
        results = conduct(experiment, training, runner, out, pictures=False)
        contest = _last_contest(results)
        for method_search in searches:
            method_search.note(contest, results.record)

    best: Options = {}
    rows = []
    for method_search in sorted(searches, key=lambda method_search: method_search.method.name):
        best |= method_search.best_options()
        rows += method_search.rows()
        warnings += method_search.warnings()
    table = pd.DataFrame(rows, dtype=object).astype({"try": int, "mean": float, "failures": int})
    return Search(best, table, held_out, warnings)


def _split(sources: Sequence[Source]) -> tuple[Sequence[Source], Sequence[Source], list[str]]:
    """The sources to tune on, those to report on, and any warning. A scenario serves for both, on other seeds.

    Recordings are dealt to the halves in turn. Datasets that are one recording go together.
    """
    datasets = [source for source in sources if isinstance(source, Dataset) and is_recording(source)]
    if not datasets and len(sources) == 1:
        return sources, sources, []

    problems = {problem_of(source).name for source in sources}
    if len(datasets) != len(sources) or len(datasets) < 2 or len(problems) > 1:
        raise InputError(
            "tuning takes one scenario, or two or more datasets of one problem, so that it can report on other "
            "data than it tunes on"
        )
    for dataset in datasets:
        if dataset.truth is None and dataset.labels is None:
            raise InputError(f"{dataset.name}: it has neither truth.csv nor labels.csv to tune against")

    groups = twin_groups(datasets)
    recordings = list(dict.fromkeys(groups))
    if len(recordings) == 1:
        warning = (
            "these datasets share their truth or their observations, so the options were chosen on the very targets "
            "that they are reported on; give another recording"
        )
        return datasets[::2], datasets[1::2], [warning]
    training = [dataset for dataset, group in zip(datasets, groups, strict=True) if group in recordings[::2]]
    held_out = [dataset for dataset, group in zip(datasets, groups, strict=True) if group in recordings[1::2]]
    return training, held_out, []


def _check_can_train(experiment: Experiment, sources: Sequence[Source]) -> None:
    """A learned method trains by folds within each half of the recordings, so that neither half sees the other."""
    cells = plan(experiment, sources)
    folds = Folds(cells)
    for number, cell in enumerate(cells):
        for method in (configured.method for configured in cell.methods):
            if method.fit is not None and not folds.training_cells(number, method.name):
                raise InputError(
                    f"{method.name} has nothing to train on for {cell.source.name}: to tune a learned method, each "
                    "half of the recordings needs two that differ in their truth, so give at least four"
                )


def _checked_space(
    space: GivenSpace, final: Experiment, sources: Sequence[Source], methods: Sequence[str]
) -> dict[str, list[Any] | SearchRange]:
    """The values and ranges that the user gave. They are checked as a sweep's would be."""
    checked: dict[str, list[Any] | SearchRange] = {}
    for key, given in space.items():
        values = [given.low, given.high] if isinstance(given, SearchRange) else plain(list(given))
        plan(final.model_copy(update={"sweep": {key: values}}), sources)
        if key.partition(".")[0] not in methods or not values:
            raise InputError(f"{key}: the space takes METHOD.OPTION, with at least one value")
        checked[key] = given if isinstance(given, SearchRange) else values
    return checked


def _options_of(method: registry.Method, by_key: Mapping[str, Any]) -> dict[str, Any]:
    """Those entries whose key is an option of the method, by the option's name."""
    prefix = f"{method.name}."
    return {key.removeprefix(prefix): value for key, value in by_key.items() if key.startswith(prefix)}


def _last_contest(results: Results) -> Contest:
    """That of the last cell, which is the pooled one if there are several datasets."""
    record = results.record
    return Contest(record, record["cells"][-1], trials_by_cell(record, results.trials)[-1])
