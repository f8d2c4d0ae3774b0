"""From an experiment to its cells: one source at one set of swept values, with every name and value checked."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from .. import registry, seeds
from ..dataset import Dataset
from ..errors import InputError, check_limit
from ..files.loading import reconfigured
from ..files.runs import versions
from ..metrics.scoring import metrics_for
from ..problem import Problem
from ..simulation import draw_dataset
from ..tracking import choose_method
from .code_hashes import CodeHashes
from .definition import Experiment
from .fingerprints import digest, of_dataset
from .settings import Settings
from .sources import Source, keys_of, problem_of

SCENARIO_TRIALS = 20
PICTURED = 3  # datasets of one problem whose first trial is drawn
MOST_CELLS, MOST_RUNS = 10_000, 5_000_000


@dataclass(frozen=True)
class Entrant:
    """A method with its options. The fingerprint covers everything but the trial that its results depend on."""

    method: registry.Method
    options: dict[str, Any]
    fingerprint: str

    def key(self, seed: int) -> str:
        return digest(self.fingerprint, seed)


@dataclass(frozen=True)
class Cell:
    """All that a worker needs in order to run any trial of one source at one set of swept values."""

    source: Source
    parameters: dict[str, Any]
    swept: dict[str, Any]
    entrants: list[Entrant]
    metrics: list[tuple[registry.Metric, dict[str, Any]]]
    experiment: Experiment
    problem: Problem
    illustrated: bool = False  # whether it stands for its source in the report: it has the middle of each sweep
    pictured: bool = False  # whether its first trial is drawn

    @property
    def trials(self) -> int:
        return self.experiment.trials or (1 if isinstance(self.source, Dataset) else SCENARIO_TRIALS)

    def seed(self, trial: int) -> int:
        """The swept values play no part, so that the points of a curve share their random numbers."""
        return seeds.derive(self.experiment.seed, self.source.name, trial)

    def dataset(self, trial: int) -> Dataset:
        if isinstance(self.source, Dataset):
            return self.source.for_trial(self.seed(trial))
        return draw_dataset(self.source, self.seed(trial), self.parameters)


def plan(experiment: Experiment, sources: Sequence[Source], *, pictures: bool = False) -> list[Cell]:
    _check_distinct(experiment, sources)
    methods = {source.name: _methods(experiment, source) for source in sources}
    running = {method.name: method for chosen in methods.values() for method in chosen}
    for name in experiment.methods:
        if name not in running:
            own = registry.methods[name].problem
            raise InputError(f"{name} is a method for {own}, and nothing here is of that problem")
    _check_size(experiment, methods)
    if experiment.metric is not None and registry.metrics[experiment.metric.partition(".")[0]].better is None:
        raise InputError(f"{experiment.metric} cannot rank methods, since neither more nor less of it is better")
    owners = [*running.values(), *registry.metrics]
    keys = set().union(*map(keys_of, sources))
    Settings.sort(experiment.sweep, keys, owners)
    code, cells = CodeHashes(), []
    for source in sources:
        problem = problem_of(source)
        takers = keys_of(source) | {owner.name for owner in (*methods[source.name], *metrics_for(problem.name))}
        sweep = {key: values for key, values in experiment.sweep.items() if key.partition(".")[0] in takers}
        middle = {key: values[len(values) // 2] for key, values in sweep.items()}
        alike = [other for other in sources if problem_of(other) is problem]
        drawn = pictures and (not isinstance(source, Dataset) or source in alike[:PICTURED])
        for point in product(*sweep.values()):
            swept = dict(zip(sweep, point, strict=True))
            settings = Settings.sort(experiment.set | swept, keys, owners)
            cell = _cell(experiment, source, methods[source.name], settings, swept, code)
            cells.append(replace(cell, illustrated=True, pictured=drawn) if swept == middle else cell)
    return cells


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
    metrics = [(metric, settings.options_for(metric)) for metric in metrics_for(problem.name)]
    scoring = [(metric.name, code(metric.function), options) for metric, options in metrics]
    common = digest(data, code(problem.observe), scoring, experiment.cutoff, experiment.order, versions())
    entrants = []
    for method in methods:
        options = settings.options_for(method)
        entrants.append(Entrant(method, options, digest(common, method.name, code(method.function), options)))
    return Cell(configured, parameters, swept, entrants, metrics, experiment, problem)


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


def _methods(experiment: Experiment, source: Source) -> list[registry.Method]:
    problem = problem_of(source).name
    named = [registry.methods[name] for name in dict.fromkeys(experiment.methods)]
    chosen = [method for method in named or registry.methods if method.problem == problem]
    if isinstance(source, Dataset) and named:
        chosen = [choose_method(source, method.name) for method in chosen]
    elif isinstance(source, Dataset) and source.truth is None and source.labels is None:
        chosen = [method for method in chosen if not method.oracle]
    if not chosen:
        raise InputError(f"{source.name} is of problem {problem}, and no method here is for that problem")
    return chosen


def _configure(source: Source, values: dict[str, Any], code: CodeHashes) -> tuple[Source, dict[str, Any], str]:
    """The source with `values` applied, all its parameters, and a fingerprint of the data that it gives."""
    if isinstance(source, Dataset):
        dataset = reconfigured(source, values) if values else source
        return dataset, dataset.model.model_dump(), of_dataset(dataset)
    parameters = source.resolve(values)
    return source, parameters, digest(source.name, code(source.function), parameters)
