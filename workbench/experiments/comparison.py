"""Comparing methods: the public functions."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from .. import registry
from ..dataset import Dataset
from ..errors import InputError, warn
from ..files.loading import load
from ..files.text import plain
from ..options import validate
from .cells import Cell
from .code.hashes import CodeHashes
from .definition import Experiment, read_experiment
from .plan import check_ranking, plan
from .record import describe_experiment, with_choices
from .rescoring import rescore
from .runner import Runner
from .sources import Source, find_source, location_of, problem_of
from .store import Store, Trial, open_store
from .summary import missing_scores, summary_table, sweep_table, trial_table
from .trial import Attempt, Task

Sources = str | Path | Dataset | Iterable[str | Path | Dataset]
Methods = str | Callable[..., Any] | Iterable[str | Callable[..., Any]] | Mapping[str, str | Callable[..., Any]]


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcome of an experiment. Printing it gives the table that the command shows.

    Attributes:
        trials: As in `trials.csv`.
        summary: As in `summary.csv`. The index of both is the row's place in `record["cells"]`.
        sweeps: As in `sweeps.csv`: the swept values of each method's options, tested against each other.
        record: The experiment's definition, parameters, versions and hardware.
        pictures: The example trial as PNG, by scenario and method.
        folder: Where the files are, if any were written.
    """

    trials: pd.DataFrame
    summary: pd.DataFrame
    record: dict[str, Any]
    pictures: dict[tuple[str, str], bytes]
    folder: Path | None
    sweeps: pd.DataFrame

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
    reference: str | None = None,
    cutoff: float | None = None,
    order: float = 2.0,
    keep_tracks: bool = True,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    progress: bool = True,
) -> Comparison:
    """Run methods on the same data, trial by trial, and compare their scores.

    Args:
        sources: Scenarios' names, datasets or their folders. By default, the first scenario of every problem.
        methods: Names, `NAME=METHOD` for variants, functions, or a dict that names methods and functions. By
            default, all those of the sources' problems.
        trials: By default, 20 for a scenario and 1 for a dataset.
        set: Values by key: a scenario's parameter, a dataset's model value, `METHOD.OPTION`, `METRIC.OPTION`, or
            `model.KEY` for what the methods are told while the data stay as they are.
        sweep: Lists of values by the same keys. Every combination runs.
        metric: The one that ranks the methods; by default the problem's.
        reference: The method that the others are tested against; by default the best.
        cutoff: The metrics' cutoff distance; by default the problem's.
        keep_tracks: Whether the store keeps the estimates, so that a new metric needs no method run.
        jobs: Worker processes; by default one for each core. 0 runs the trials in this process, unprotected.
        timeout: The seconds that a method may take in a trial.
        scheduler: The address of a Dask scheduler, to run the trials on its workers.
        out: The folder for the store, tables and report. Results that it already holds are not computed again.
    """
    settings = {
        "trials": trials,
        "seed": seed,
        "metric": metric,
        "reference": reference,
        "keep_tracks": keep_tracks,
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


def write_report(
    folder: str | Path, *, formats: Iterable[str] = (), metric: str | None = None, reference: str | None = None,
    jobs: int | None = None, progress: bool = True,
) -> Comparison:  # fmt: skip
    """Write the tables and the report of a folder's last experiment again. No method runs.

    Metrics that are new or were edited are computed from the stored tracks, and kept.

    Args:
        formats: Any of png, svg and pdf, in which the report's charts are also written as files. Those that were
            written earlier are refreshed in any case.
        metric, reference: As for `compare`, for this report only.
        jobs: The processes that score.
    """
    from ..report.folder import write_folder
    from ..report.style import check_formats

    folder, formats = Path(folder), list(formats)
    check_formats(formats)
    with open_store(folder, create=False) as store, closing(Runner(jobs, progress=progress)) as runner:
        stored = store.record(store.last())
        about = stored["metrics"].get(str(metric).partition(".")[0], {})
        check_ranking(None if about.get("better") else metric, reference, stored["methods"])
        doubts = rescore(store, metric, runner)
        record = with_choices(store.record(last := store.last()), metric=metric, reference=reference)
        record["note"] = " ".join([record["note"], *(f"Note that {doubt}." for doubt in doubts)]).strip()
        comparison, earlier = _read(store, last, record, folder), list(store.records())
    if metric is not None and metric not in comparison.trials and doubts:
        raise InputError(f"{metric} cannot be had: {doubts[0]}")
    for doubt in (*doubts, *missing_scores(comparison.trials, comparison.summary, metric)):
        warn(doubt)
    write_folder(comparison, folder, earlier, definition=False, formats=formats)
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
    code, changed = CodeHashes(here=runner.here), named | ({} if folder else {"keep_tracks": False})
    cells = plan(experiment.model_copy(update=changed), sources, code, pictures=report and folder is not None)
    record = describe_experiment(cells) | {"definition": experiment.model_copy(update=named).toml(), "note": note}
    with open_store(folder, create=True) as store:
        for cell in cells:
            if folder is not None and isinstance(cell.source, Dataset):
                store.add_dataset(cell.tables, cell.source)
        trials = list(_trials(cells))
        runner.execute(dict(enumerate(cells)), _tasks(cells, trials), store, code)
        record["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
        number = store.add_experiment(record, trials)
        comparison, earlier = _read(store, number, store.record(number), folder), list(store.records())
    for doubt in missing_scores(comparison.trials, comparison.summary, experiment.metric):
        warn(doubt)
    if folder is not None and report:
        from ..report.folder import write_folder

        write_folder(comparison, folder, earlier, definition=definition, formats=[])
    return comparison


def _trials(cells: Sequence[Cell]) -> Iterator[Trial]:
    for number, cell in enumerate(cells):
        for trial in range(cell.trials):
            seed = cell.seed(trial)
            for entrant in cell.entrants:
                name, run = entrant.method.name, entrant.key(seed)
                yield Trial(number, trial, name, seed, cell.result_key(run), run, cell.picture_key(run, name, trial))


def _tasks(cells: Sequence[Cell], trials: Sequence[Trial]) -> Iterator[Task]:
    """Trial by trial, so that at the start each worker compiles a different problem's methods.

    The cells that are drawn go first, so that a result which they share with others comes with its picture.
    """
    ordered = sorted(trials, key=lambda row: (row.trial, cells[row.cell].drawing is None))
    for (number, seed), rows in groupby(ordered, lambda row: (row.cell, row.seed)):
        yield Task(number, seed, tuple(Attempt(n, str(row.run), row.key, row.picture) for n, row in enumerate(rows)))


def _read(store: Store, number: int, record: dict[str, Any], folder: Path | None) -> Comparison:
    trials, cells = trial_table(record, store.results(number), folder), record["cells"]
    drawn = store.pictures(number)
    pictures = {(cells[n]["scenario"], method): png for n, method, png in drawn if cells[n]["illustrated"]}
    return Comparison(trials, summary_table(record, trials), record, pictures, folder, sweep_table(record, trials))


def _listed(values: Any) -> Any:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else values


def _first_scenarios() -> list[Source]:
    first: dict[str | None, Source] = {}
    for scenario in registry.scenarios:
        first.setdefault(scenario.problem, scenario)
    return list(first.values())
