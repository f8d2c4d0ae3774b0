"""From an experiment to its cells, with every name and value checked before anything runs."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError, check_limit, unknown
from ..core.options import validate_part
from ..core.problem import Problem
from ..files.loading import reconfigured
from ..metrics.scoring import Chosen, metrics_for
from ..running.settings import MODEL, Settings, owner_of
from ..running.simulation import Source, keys_of, problem_of
from .cells import SCENARIO_TRIALS, Cell, ConfiguredMethod
from .definition import Experiment
from .entrants import methods_by_source
from .sources import names_of
from .summary import TRIAL_COLUMNS

MOST_DRAWN_DATASETS = 3  # of one problem
MOST_CELLS = 10_000
MOST_RUNS = 5_000_000


def plan(experiment: Experiment, sources: Sequence[Source], *, pictures: bool = False) -> list[Cell]:
    """The cells of an experiment, source by source. `keys.with_keys` then fills in their hashes."""
    _check_distinct(experiment, sources)
    _check_cases(experiment, sources)
    methods = methods_by_source(experiment, sources)
    _check_size(experiment, methods)
    running = {method.name: method for chosen in methods.values() for method in chosen}
    check_ranking(experiment.metric, experiment.reference, running)

    # A setting is valid if any source, method or metric of the experiment takes it.
    owners = [*running.values(), *registry.metrics]
    source_keys = {key for source in sources for key in keys_of(source)}
    model_keys = {key for source in sources for key in problem_of(source).model_keys}
    Settings.sort(experiment.sweep, source_keys, owners, model_keys)

    cells = []
    for source in sources:
        _check_case_settings(experiment, source, owners)
        of_source = experiment.for_source(source)
        sweep = _sweep_for(experiment, source, methods[source.name])
        middle = {key: values[len(values) // 2] for key, values in sweep.items()}
        is_drawn = pictures and _is_drawn(source, sources)
        for combination in product(*sweep.values()):
            swept = dict(zip(sweep, combination, strict=True))
            settings = Settings.sort(of_source.set | swept, source_keys, owners, model_keys)
            cell = _make_cell(of_source, source, methods[source.name], settings, swept)
            if swept == middle:
                _check_can_draw(cell)
                cell = replace(cell, illustrated=True, drawing_hash="" if is_drawn else None)
            cells.append(cell)
    return cells


def check_ranking(metric: str | None, reference: str | None, methods: Collection[str]) -> None:
    """Raise an `InputError` unless the metric can rank methods, and the reference is one of them."""
    if metric is not None and registry.metrics[metric.partition(".")[0]].better is None:
        raise InputError(f"{metric} cannot rank methods, since neither more nor less of it is better")
    if reference is not None and reference not in methods:
        raise InputError(f"the reference must be one of the methods compared: {unknown('method', reference, methods)}")


def choose_metrics(problem: Problem, settings: Settings, asked: Collection[str | None]) -> Chosen:
    """The metrics that apply to a problem, with their options.

    A costly one is left out unless it is asked for, has an option set, is a headline, or ranks for one that is.
    """
    metrics = metrics_for(problem.name)
    for metric in metrics:
        if metric.name in TRIAL_COLUMNS:
            raise InputError(f"a metric cannot be called {metric.name!r}, which is a column of trials.csv; rename it")

    mentioned = [*asked, *problem.headline, *settings.options]
    wanted = {name.partition(".")[0] for name in mentioned if name}
    wanted |= {metric.ranked_by for metric in metrics if metric.name in wanted and metric.ranked_by}
    chosen = [metric for metric in metrics if not metric.costly or metric.name in wanted]
    return [(metric, settings.options_for(metric)) for metric in chosen]


def _make_cell(
    experiment: Experiment, source: Source, methods: list[registry.Method], settings: Settings, swept: dict[str, Any]
) -> Cell:
    problem = problem_of(source)
    values = settings.values_for(keys_of(source))
    if isinstance(source, Dataset):
        source = reconfigured(source, values)
        parameters = source.model.model_dump()
        if source.is_scenario:
            parameters = source.simulate.model_dump() | parameters
    else:
        parameters = source.resolve(values)

    told = settings.told_of(problem.model_keys)
    validate_part(problem.model, told, MODEL, "model value")
    configured = [ConfiguredMethod(method, settings.options_for(method)) for method in methods]
    metrics = choose_metrics(problem, settings, [experiment.metric])
    return Cell(experiment, problem, source, parameters, told, swept, configured, metrics)


def _check_can_draw(cell: Cell) -> None:
    """Only a draw shows whether a dataset has all that its simulator needs."""
    if isinstance(cell.source, Dataset) and cell.source.is_scenario:
        cell.source.draw(cell.seed(0))


def _sweep_for(experiment: Experiment, source: Source, methods: list[registry.Method]) -> dict[str, list[Any]]:
    """The part of the sweep that bears on one source, its methods or its metrics."""
    problem = problem_of(source)
    names = keys_of(source)
    names |= {method.name for method in methods}
    names |= {metric.name for metric in metrics_for(problem.name)}
    names |= {f"{MODEL}.{key}" for key in problem.model_keys}
    return {key: values for key, values in experiment.sweep.items() if key in names or owner_of(key) in names}


def _is_drawn(source: Source, sources: Sequence[Source]) -> bool:
    """Whether the first trial of a source gets pictures."""
    if not isinstance(source, Dataset):
        return True
    same_problem = [candidate for candidate in sources if problem_of(candidate) is source.problem]
    return source in same_problem[:MOST_DRAWN_DATASETS]


def _check_distinct(experiment: Experiment, sources: Sequence[Source]) -> None:
    for name, count in Counter(source.name for source in sources).items():
        if count > 1:
            raise InputError(f"two scenarios or datasets are called {name!r}; give each its own folder or `name`")
    for key, values in experiment.sweep.items():
        if key in experiment.set:
            raise InputError(f"{key} is both set and swept")
        # A longer sweep is refused for its size, and this search would take long.
        if len(values) <= MOST_CELLS and any(value in values[:place] for place, value in enumerate(values)):
            raise InputError(f"the sweep of {key} has a value twice")


def _check_cases(experiment: Experiment, sources: Sequence[Source]) -> None:
    names = {name for source in sources for name in names_of(source)}
    for name in experiment.cases:
        if name not in names:
            raise InputError(f"[cases.{name}]: {unknown('scenario or dataset', name, names)}")


def _check_case_settings(experiment: Experiment, source: Source, owners: Collection[registry.Plugin]) -> None:
    """A case's setting must suit its own source, where the experiment's may suit any."""
    settings = experiment.case_of(source).set
    try:
        Settings.sort(settings, keys_of(source), owners, problem_of(source).model_keys)
    except InputError as error:
        raise InputError(f"the case of {source.name}: {error}") from None
    for key in settings:
        if key in experiment.sweep:
            raise InputError(f"{key} is both set for {source.name} and swept")


def _check_size(experiment: Experiment, methods: dict[str, list[registry.Method]]) -> None:
    combinations = math.prod(len(values) for values in experiment.sweep.values())
    check_limit("the sweep's combinations", combinations * len(methods), MOST_CELLS)
    case_trials = [case.trials for case in experiment.cases.values() if case.trials is not None]
    trials = max([experiment.trials or SCENARIO_TRIALS, *case_trials])
    runs_per_trial = sum(len(chosen) for chosen in methods.values())
    check_limit(
        "the experiment's runs", combinations * trials * runs_per_trial, MOST_RUNS, "split it over several folders"
    )
