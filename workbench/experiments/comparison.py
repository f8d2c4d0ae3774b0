"""Comparing methods: the public functions."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .. import registry
from ..dataset import Dataset
from ..errors import InputError, warn
from ..files.loading import load
from ..files.text import plain
from ..options import validate
from .definition import Experiment, read_experiment
from .plan import plan
from .record import describe_experiment, list_trials
from .runner import Runner
from .sources import Source, find_source, location_of, problem_of
from .store import Store, open_store
from .summary import missing_scores, summary_table, trial_table

Sources = str | Path | Dataset | Iterable[str | Path | Dataset]
Methods = str | Callable[..., Any] | Iterable[str | Callable[..., Any]] | Mapping[str, Callable[..., Any]]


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

    def _repr_html_(self) -> str:
        from ..report.markup import as_html
        from ..report.tables import ranking_tables

        return "".join(map(as_html, ranking_tables(self, others=True)))


def compare(
    sources: Sources = (),
    methods: Methods = (),
    *,
    trials: int | None = None,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    metric: str | None = None,
    cutoff: float | None = None,
    order: float = 2.0,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> Comparison:
    """Run methods on the same data, trial by trial, and compare their scores.

    Args:
        sources: Scenarios' names, datasets or their folders. By default, the first scenario of every problem.
        methods: Names, functions, or a dict that names functions. By default, all those of the sources' problems.
        trials: By default, 20 for a scenario and 1 for a dataset.
        set: Values by key: a scenario's parameter, a dataset's model value, `METHOD.OPTION` or `METRIC.OPTION`.
        sweep: Lists of values by the same keys. Every combination runs.
        metric: The one that ranks the methods; by default the problem's.
        cutoff: The metrics' cutoff distance; by default the problem's.
        jobs: Worker processes; by default one for each core. 0 runs the trials in this process, unprotected.
        timeout: The seconds that a method may take in a trial.
        scheduler: The address of a Dask scheduler, to run the trials on its workers.
        out: The folder for the store, tables and report. Results that it already holds are not computed again.
    """
    settings = {
        "trials": trials,
        "seed": seed,
        "metric": metric,
        "cutoff": cutoff,
        "order": order,
        "set": set,
        "sweep": sweep,
    }
    with closing(Runner(jobs, timeout, scheduler, progress)) as runner:
        return conduct(*define(sources, methods, **settings), runner, out)


def run(
    file: str | Path, *, jobs: int | None = None, timeout: float | None = None, scheduler: str | None = None,
    out: str | Path | None = None, progress: bool = True,
) -> Comparison:  # fmt: skip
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
    # The user's own experiment file, with its comments, is not to be replaced by our copy of it.
    own = out is not None and Path(file).resolve() == (Path(out) / "experiment.toml").resolve()
    with closing(Runner(jobs, timeout, scheduler, progress)) as runner:
        return conduct(experiment, sources, runner, out, definition=not own)


def write_report(folder: str | Path, *, formats: Iterable[str] = ()) -> Comparison:
    """Write the tables and the report of a folder's last experiment again, from its store alone.

    Args:
        formats: Any of png, svg and pdf, in which the report's charts are also written as files.
    """
    from ..report.folder import write_folder

    with open_store(Path(folder), create=False) as store:
        comparison = read_comparison(store, None, Path(folder))
    write_folder(comparison, Path(folder), definition=False, formats=list(formats))
    return comparison


def define(sources: Sources, methods: Methods, **settings: Any) -> tuple[Experiment, list[Source]]:
    """The experiment that `compare`'s arguments state."""
    given = [sources] if isinstance(sources, str | Path | Dataset) else list(sources)
    found = [find_source(source) for source in given] or _first_scenarios()
    listed = [methods] if isinstance(methods, str) or callable(methods) else methods
    definition = settings | {
        "methods": registry.names_of(listed, problem_of(found[0]).name),
        "set": plain(settings.get("set") or {}),
        "sweep": {key: plain(_listed(values)) for key, values in (settings.get("sweep") or {}).items()},
    }
    return validate(Experiment, definition, "compare", "argument"), found


def conduct(
    experiment: Experiment, sources: Sequence[Source], runner: Runner, out: str | Path | None, *,
    definition: bool = True, report: bool = True, note: str = "",
) -> Comparison:  # fmt: skip
    """Run what the store in `out` lacks. Without `report`, no picture is drawn and only the store is written.

    `note` heads the report.
    """
    named = {
        "scenarios": [source.name for source in sources if not isinstance(source, Dataset)],
        "datasets": [location_of(source) for source in sources if isinstance(source, Dataset)],
        "plugins": [str(path) for path in registry.plugin_files],
    }
    folder = None if out is None else Path(out)
    cells = plan(experiment.model_copy(update=named), sources, pictures=report and folder is not None)
    with open_store(folder, create=True) as store:
        runner.execute(cells, store)
        number = store.record(describe_experiment(cells) | {"note": note}, list_trials(cells))
        comparison = read_comparison(store, number, folder)
    for doubt in missing_scores(comparison.trials, comparison.summary, experiment.metric):
        warn(doubt)
    if folder is not None and report:
        from ..report.folder import write_folder

        write_folder(comparison, folder, definition=definition, formats=[])
    return comparison


def read_comparison(store: Store, number: int | None, folder: Path | None) -> Comparison:
    record, stored = store.experiment(number)
    trials, pictures = trial_table(record, stored), {}
    for index, method, key in stored.loc[stored["trial"] == 0, ["cell", "method", "key"]].to_numpy():
        cell = record["cells"][index]
        if cell["illustrated"] and (picture := store.picture(key)):
            pictures[cell["scenario"], method] = picture
    return Comparison(trials, summary_table(record, trials), record, pictures, folder)


def _listed(values: Any) -> Any:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else values


def _first_scenarios() -> list[Source]:
    first: dict[str | None, Source] = {}
    for scenario in registry.scenarios:
        first.setdefault(scenario.problem, scenario)
    return list(first.values())
