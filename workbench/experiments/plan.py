"""From an experiment to its cells: one source at one set of swept values, with every name and value checked."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from .. import registry, seeds
from ..dataset import Dataset
from ..errors import InputError, unknown
from ..files.loading import load, reconfigured
from ..files.runs import versions
from ..metrics.scoring import metrics_for
from ..problem import Problem
from ..simulation import draw_dataset
from ..tracking import choose_method
from .code_hashes import CodeHashes
from .definition import Experiment
from .fingerprints import digest, of_dataset
from .settings import Settings

SCENARIO_TRIALS = 20
PICTURED = 3  # datasets of one problem whose first trial is drawn
MOST_CELLS, MOST_RUNS = 10_000, 5_000_000
Source = registry.Scenario | Dataset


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
    illustrated: bool  # whether it stands for its source in the report: it has the middle of each sweep
    pictured: bool  # whether its first trial is drawn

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


def problem_of(source: Source) -> Problem:
    return source.problem if isinstance(source, Dataset) else registry.problems[str(source.problem)]


def find_source(source: str | Path | Dataset) -> Source:
    if isinstance(source, Dataset):
        return source
    if isinstance(source, str) and source in registry.scenarios:
        return registry.scenarios[source]
    if isinstance(source, str) and not Path(source).exists() and len(Path(source).parts) == 1:
        raise InputError(unknown("scenario or dataset folder", source, (s.name for s in registry.scenarios)))
    return load(source)


def location_of(source: Source) -> str:
    """What names it on a command line."""
    if not isinstance(source, Dataset) or source.location is None:
        return source.name
    place = source.location[0]
    return os.path.abspath(place if isinstance(place, str | Path) else Path(place[0]).parent)  # noqa: PTH100 (a link keeps its name)


def keys_of(source: Source) -> set[str]:
    """The parameters or model values that a source takes."""
    return set((source.problem.model if isinstance(source, Dataset) else source.options).model_fields)


def plan(experiment: Experiment, sources: Sequence[Source], *, pictures: bool = False) -> list[Cell]:
    names = [source.name for source in sources]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two scenarios or datasets are called {name!r}; their results could not be told apart")
    for key, values in experiment.sweep.items():
        if key in experiment.set:
            raise InputError(f"{key} is both set and swept")
        if any(value in values[:n] for n, value in enumerate(values)):
            raise InputError(f"the sweep of {key} has a value twice")
    methods = {source.name: _methods(experiment, source) for source in sources}
    running = {method.name: method for chosen in methods.values() for method in chosen}
    for name in experiment.methods:
        if name not in running:
            raise InputError(
                f"{name} is a method for {registry.methods[name].problem}, and nothing here is of that problem"
            )
    _check_size(experiment, methods)
    owners = [*running.values(), *registry.metrics]
    keys = set().union(*map(keys_of, sources))
    code = CodeHashes()
    cells = []
    for source in sources:
        metrics = metrics_for(problem_of(source).name)
        takers = keys_of(source) | {owner.name for owner in (*methods[source.name], *metrics)}
        sweep = {key: values for key, values in experiment.sweep.items() if key.partition(".")[0] in takers}
        middle = {key: values[len(values) // 2] for key, values in sweep.items()}
        Settings.sort(experiment.sweep, keys, owners)
        for point in product(*sweep.values()):
            swept = dict(zip(sweep, point, strict=True))
            settings = Settings.sort(experiment.set | swept, keys, owners)
            configured, parameters, data = _configure(source, settings.values_for(keys_of(source)), code)
            scorers = [(metric, settings.options_for(metric)) for metric in metrics]
            scoring = [(metric.name, code(metric.function), options) for metric, options in scorers]
            common = digest(
                data,
                code(problem_of(source).observe),
                scoring,
                experiment.cutoff,
                experiment.order,
                versions(),
            )
            entrants = []
            for method in methods[source.name]:
                options = settings.options_for(method)
                entrants.append(Entrant(method, options, digest(common, method.name, code(method.function), options)))
            alike = [other for other in sources if problem_of(other) is problem_of(source)]
            drawn = pictures and swept == middle and (not isinstance(source, Dataset) or source in alike[:PICTURED])
            cells.append(
                Cell(
                    configured,
                    parameters,
                    swept,
                    entrants,
                    scorers,
                    experiment,
                    problem_of(source),
                    swept == middle,
                    drawn,
                )
            )
    return cells


def _check_size(experiment: Experiment, methods: dict[str, list[registry.Method]]) -> None:
    points = math.prod(map(len, experiment.sweep.values()))
    if points * len(methods) > MOST_CELLS:
        raise InputError(f"the sweep has {points * len(methods):,} combinations, and the limit is {MOST_CELLS:,}")
    if (runs := points * (experiment.trials or SCENARIO_TRIALS) * sum(map(len, methods.values()))) > MOST_RUNS:
        raise InputError(
            f"the experiment has {runs:,} runs, and the limit is {MOST_RUNS:,}; split it over several folders"
        )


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
