"""Comparing methods: the public functions, and the files that they write."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .. import registry
from ..dataset import Dataset
from ..errors import InputError, unknown
from ..files.datasets import load
from ..files.delimited import write_table
from ..files.staging import staged
from ..files.text import plain
from ..options import validate
from .definition import Experiment, read_experiment
from .plan import Source, plan
from .record import describe_experiment, list_trials
from .runner import count_workers, execute
from .store import Store, open_store
from .summary import summary_table, trial_table


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcome of an experiment. Printing it gives the table that the command shows.

    Attributes:
        trials: As in `trials.csv`.
        summary: As in `summary.csv`. The index of both is the row's place in `record["cells"]`.
        record: The experiment's definition, parameters, versions and hardware.
        pictures: The example trial as PNG, by scenario and method.
        folder: Where the files are, if any were written.
    """

    trials: pd.DataFrame
    summary: pd.DataFrame
    record: dict[str, Any]
    pictures: dict[tuple[str, str], bytes]
    folder: Path | None

    @property
    def failures(self) -> pd.DataFrame:
        return self.trials[self.trials["status"] != "ok"]

    def __repr__(self) -> str:
        from ..report.terminal import as_text

        return as_text(self)


def compare(
    sources: str | Path | Dataset | Iterable[str | Path | Dataset] = (),
    methods: str | Iterable[str] = (),
    *,
    trials: int | None = None,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    cutoff: float | None = None,
    order: float = 2.0,
    jobs: int | None = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> Comparison:
    """Run methods on the same data, trial by trial, and compare their scores.

    Args:
        sources: Scenarios' names, datasets or their folders. By default, the first scenario of every problem.
        methods: By default, every method of the sources' problems.
        trials: By default, 20 for a scenario and 1 for a dataset.
        set: Values by key: a scenario's parameter, a dataset's model value, `METHOD.OPTION` or `METRIC.OPTION`.
        sweep: Lists of values by the same keys. Every combination runs.
        cutoff: The metrics' cutoff distance; by default the problem's.
        jobs: Worker processes; by default one for each core.
        out: The folder for the store, tables and report. Results that it already holds are not computed again.
    """
    given = [sources] if isinstance(sources, str | Path | Dataset) else list(sources)
    resolved = [_source(source) for source in given] or _first_scenarios()
    definition = {
        "methods": [methods] if isinstance(methods, str) else list(methods),
        "trials": trials, "seed": seed, "cutoff": cutoff, "order": order, "set": plain(set or {}),
        "sweep": {key: plain(_listed(values)) for key, values in (sweep or {}).items()},
    }  # fmt: skip
    return _conduct(validate(Experiment, definition, "compare", "argument"), resolved, jobs, out, progress)


def run(
    file: str | Path, *, jobs: int | None = None, out: str | Path | None = None, progress: bool = True
) -> Comparison:
    """`compare`, as an experiment file states it."""
    experiment = read_experiment(Path(file))
    for plugin in experiment.plugins:
        registry.load_plugin(plugin)
    try:
        sources: list[Source] = [
            *(registry.scenarios[name] for name in experiment.scenarios),
            *map(load, experiment.datasets),
        ]
        if not sources:
            raise InputError("it names no scenarios and no datasets")
        plan(experiment, sources)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return _conduct(experiment, sources, jobs, out, progress, Path(file))


def write_report(folder: str | Path) -> Comparison:
    """Write the tables and the report of a folder's last experiment again, from its store alone."""
    with open_store(Path(folder), create=False) as store:
        comparison = _read(store, Path(folder))
    _write(comparison, Path(folder), definition=False)
    return comparison


def _listed(values: Any) -> Any:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else values


def _source(source: str | Path | Dataset) -> Source:
    if isinstance(source, Dataset):
        return source
    if isinstance(source, str) and source in registry.scenarios:
        return registry.scenarios[source]
    if isinstance(source, str) and not Path(source).exists() and len(Path(source).parts) == 1:
        raise InputError(unknown("scenario or dataset folder", source, (s.name for s in registry.scenarios)))
    return load(source)


def _first_scenarios() -> list[Source]:
    first: dict[str | None, Source] = {}
    for scenario in registry.scenarios:
        first.setdefault(scenario.problem, scenario)
    return list(first.values())


def _conduct(
    experiment: Experiment,
    sources: Sequence[Source],
    jobs: int | None,
    out: str | Path | None,
    progress: bool,
    file: Path | None = None,
) -> Comparison:
    places = [s.location[0] if s.location else s.name for s in sources if isinstance(s, Dataset)]
    folders = [place if isinstance(place, str | Path) else Path(place[0]).parent for place in places]
    named = {
        "scenarios": [source.name for source in sources if not isinstance(source, Dataset)],
        "datasets": [os.path.abspath(folder) for folder in folders],  # noqa: PTH100 (a link keeps its own name)
        "plugins": [str(path) for path in registry.plugin_files],
    }
    cells, workers = plan(experiment.model_copy(update=named), sources), count_workers(jobs)
    folder = None if out is None else Path(out)
    with open_store(folder, create=True) as store:
        execute(cells, store, workers, progress)
        store.record(describe_experiment(cells), list_trials(cells))
        comparison = _read(store, folder)
    if folder is not None:
        # The user's own experiment file, with its comments, is not to be replaced by our copy of it.
        _write(
            comparison,
            folder,
            definition=file is None or file.resolve() != (folder / "experiment.toml").resolve(),
        )
    return comparison


def _read(store: Store, folder: Path | None) -> Comparison:
    record, stored = store.latest()
    trials = trial_table(record, stored)
    pictures = {}
    for number, method, key in stored.loc[stored["trial"] == 0, ["cell", "method", "key"]].to_numpy():
        cell = record["cells"][number]
        if cell["illustrated"] and (picture := store.picture(key)):
            pictures[cell["scenario"], method] = picture
    return Comparison(trials, summary_table(record, trials), record, pictures, folder)


def _write(comparison: Comparison, folder: Path, *, definition: bool) -> None:
    from ..report.page import render

    with staged(folder) as scratch:
        write_table(comparison.trials, scratch / "trials.csv")
        write_table(comparison.summary, scratch / "summary.csv")
        (scratch / "report.html").write_text(render(comparison), encoding="utf-8")
        if definition:
            (scratch / "experiment.toml").write_text(comparison.record["definition"], encoding="utf-8")
