"""From an experiment to its cells, with every name and value checked."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from ..core import registry
from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.errors import InputError, check_limit, unknown
from ..core.options import validate_part
from ..core.problem import Problem
from ..core.versions import versions
from ..files.loading import reconfigured
from ..metrics.scoring import Chosen, metrics_for
from ..running.settings import MODEL, Settings, owner_of
from ..running.simulation import draw_dataset
from ..running.tracking import apply, choose_method
from .cells import SCENARIO_TRIALS, Cell, Entrant, hash_drawing, hash_metrics
from .code.hashes import CodeHashes
from .definition import Experiment
from .packing import hash_tables
from .sources import Source, keys_of, problem_of
from .summary import OF_TRIALS

PICTURED = 3  # datasets of one problem whose first trial is drawn
MOST_CELLS = 10_000
MOST_RUNS = 5_000_000


def plan(
    experiment: Experiment, sources: Sequence[Source], code: CodeHashes | None = None, *, pictures: bool = False
) -> list[Cell]:
    _check_distinct(experiment, sources)
    named = _named_methods(experiment)
    methods = {source.name: _methods(experiment, named, source) for source in sources}
    running = {method.name: method for chosen in methods.values() for method in chosen}
    for method in named:
        if method.name not in running:
            raise InputError(f"{method.name} is a method for {method.problem}, and nothing here is of that problem")
    _check_size(experiment, methods)
    check_ranking(experiment.metric, experiment.reference, running)
    owners = [*running.values(), *registry.metrics]
    keys = set().union(*map(keys_of, sources))
    model = {key for source in sources for key in problem_of(source).model.model_fields}
    Settings.sort(experiment.sweep, keys, owners, model)
    code = code or CodeHashes()
    cells = []
    for source in sources:
        problem = problem_of(source)
        takers = keys_of(source) | {owner.name for owner in (*methods[source.name], *metrics_for(problem.name))}
        takers |= {f"{MODEL}.{key}" for key in problem.model.model_fields}
        sweep = {key: values for key, values in experiment.sweep.items() if {key, key.partition(".")[0]} & takers}
        middle = {key: values[len(values) // 2] for key, values in sweep.items()}
        alike = [other for other in sources if problem_of(other) is problem]
        drawn = pictures and (not isinstance(source, Dataset) or source in alike[:PICTURED])
        drawing = hash_drawing(problem, experiment, code) if drawn else None
        for point in product(*sweep.values()):
            swept = dict(zip(sweep, point, strict=True))
            settings = Settings.sort(experiment.set | swept, keys, owners, model)
            cell = _cell(experiment, source, methods[source.name], settings, swept, code)
            cells.append(replace(cell, illustrated=True, drawing=drawing) if swept == middle else cell)
    return cells


def check_ranking(metric: str | None, reference: str | None, methods: Collection[str]) -> None:
    if metric is not None and registry.metrics[metric.partition(".")[0]].better is None:
        raise InputError(f"{metric} cannot rank methods, since neither more nor less of it is better")
    if reference is not None and reference not in methods:
        raise InputError(f"the reference must be one of the methods compared: {unknown('method', reference, methods)}")


def choose_metrics(problem: Problem, settings: Settings, asked: Collection[str | None]) -> Chosen:
    """Those that apply, with their options. A costly one must be asked for, have an option set, or be a headline."""
    wanted = {name.partition(".")[0] for name in (*asked, *problem.headline, *settings.options) if name}
    metrics = metrics_for(problem.name)
    for metric in (metric for metric in metrics if metric.name in OF_TRIALS):
        raise InputError(f"a metric cannot be called {metric.name!r}, which is a column of trials.csv; rename it")
    wanted |= {metric.ranked_by for metric in metrics if metric.name in wanted and metric.ranked_by}
    return [(metric, settings.options_for(metric)) for metric in metrics if not metric.costly or metric.name in wanted]


def _cell(
    experiment: Experiment,
    source: Source,
    methods: list[registry.Method],
    settings: Settings,
    swept: dict[str, Any],
    code: CodeHashes,
) -> Cell:
    problem = problem_of(source)
    configured, parameters, data = _configure(source, settings.values_for(keys_of(source)), code)
    told = settings.told_of(problem.model.model_fields)
    validate_part(problem.model, told, MODEL, "model value")
    functions = apply, problem.observe, problem.model
    common = digest(data, told, [code(function) for function in functions], problem.tables, versions())
    entrants = []
    for method in methods:
        options = settings.options_for(method)
        fingerprint = digest(common, method.base, method.oracle, code(method.function), options)
        entrants.append(Entrant(method, options, fingerprint))
    metrics = choose_metrics(problem, settings, [experiment.metric])
    scoring = hash_metrics(metrics, problem, experiment, code)
    return Cell(configured, parameters, told, swept, entrants, metrics, scoring, experiment, problem)


def _check_distinct(experiment: Experiment, sources: Sequence[Source]) -> None:
    for name, count in Counter(source.name for source in sources).items():
        if count > 1:
            raise InputError(f"two scenarios or datasets are called {name!r}; give each its own folder or `name`")
    for key, values in experiment.sweep.items():
        if key in experiment.set:
            raise InputError(f"{key} is both set and swept")
        if len(values) <= MOST_CELLS and any(value in values[:n] for n, value in enumerate(values)):
            raise InputError(f"the sweep of {key} has a value twice")


def _check_size(experiment: Experiment, methods: dict[str, list[registry.Method]]) -> None:
    points = math.prod(map(len, experiment.sweep.values()))
    check_limit("the sweep's combinations", points * len(methods), MOST_CELLS)
    runs = points * (experiment.trials or SCENARIO_TRIALS) * sum(map(len, methods.values()))
    check_limit("the experiment's runs", runs, MOST_RUNS, "split it over several folders")


def _named_methods(experiment: Experiment) -> list[registry.Method]:
    named: dict[str, registry.Method] = {}
    for method in map(registry.find_method, experiment.methods):
        if (first := named.setdefault(method.name, method)).base != method.base:
            raise InputError(f"the name {method.name!r} is given to both {first.base} and {method.base}")
    return list(named.values())


def _methods(experiment: Experiment, named: list[registry.Method], source: Source) -> list[registry.Method]:
    problem = problem_of(source).name
    words = [experiment.reference, *map(owner_of, experiment.set | experiment.sweep)]
    every = [method.as_called(words) for method in registry.methods if not method.superseded]
    chosen = [method for method in named or every if method.problem == problem]
    if isinstance(source, Dataset) and named:
        chosen = [choose_method(source, method.spelling) for method in chosen]
    elif isinstance(source, Dataset) and source.truth is None and source.labels is None:
        chosen = [method for method in chosen if not method.oracle]
    if not chosen:
        raise InputError(f"{source.name} is of problem {problem}, and no method here is for that problem")
    return chosen


def _configure(source: Source, values: dict[str, Any], code: CodeHashes) -> tuple[Source, dict[str, Any], str]:
    """The source with `values` applied, all its parameters, and a fingerprint of the data that it gives."""
    if not isinstance(source, Dataset):
        parameters = source.resolve(values)
        return source, parameters, digest(source.name, code(source.function), code(draw_dataset), parameters)
    dataset = reconfigured(source, values)
    attached = {name: attachment.fingerprint() for name, attachment in dataset.attachments.items()}
    model = dataset.model.model_dump()
    stated = sorted(dataset.model.model_fields_set)
    return dataset, model, digest(hash_tables(dataset), attached, model, stated, code(dataset.problem.vary))
