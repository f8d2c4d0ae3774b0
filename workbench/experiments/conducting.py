"""From an experiment's definition to its results: plan it, run what the store lacks, and read the tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError, warn
from ..core.options import validate
from ..files.catalogue.names import named_apart
from ..files.loading import load
from ..files.locating import each_part
from ..files.text import plain
from ..running.simulation import Source, problem_of
from .amending import with_guests, with_only, with_rivals, without_idle_parts
from .cells import Cell, check_folder_names
from .definition import Experiment, read_experiment
from .fingerprints.functions import Fingerprints
from .keys import with_keys
from .labels import check_labels
from .learning import record_trainings, train_for, with_trainings
from .named_files import with_absolute_paths, with_paths_from
from .outdated import outdated_results
from .plan import check_ranking, plan
from .record import changed_files, describe_experiment, with_choices
from .rescoring import rescore, unchanged_source_of
from .results import Results, read_results
from .rivals.methods import rivals_of
from .runner import Runner, missing_tasks
from .sources import find_source, location_of
from .store import Store, TrialRow, open_store
from .suites import experiment_file
from .summary import missing_scores
from .trial import Attempt, Task

Sources = str | Path | Dataset | Iterable[str | Path | Dataset]
Methods = str | Callable[..., Any] | Iterable[str | Callable[..., Any]] | Mapping[str, str | Callable[..., Any]]


class _Work(NamedTuple):
    """An experiment under one set of fingerprints: its cells, all its rows, and the tasks that the store lacks."""

    cells: list[Cell]
    rows: list[TrialRow]
    tasks: list[Task]


def define(sources: Sources, methods: Methods, **settings: Any) -> tuple[Experiment, list[Source]]:
    """The experiment that `compare`'s arguments state, and its sources."""
    if isinstance(sources, str | Path | Dataset):
        sources = [sources]
    loaded_sources = named_apart([find_source(source) for source in each_part(sources)]) or _first_scenarios()

    sweep = settings.get("sweep") or {}
    definition = settings | {
        "methods": _spellings(methods, loaded_sources),
        "set": plain(settings.get("set") or {}),
        "results": settings.get("results") or {},
        "commands": settings.get("commands") or {},
        "labels": settings.get("labels") or {},
        "sweep": {key: plain(_as_list(values)) for key, values in sweep.items()},
    }
    return validate(Experiment, definition, "compare", "argument").with_rivals_in(Path()), loaded_sources


def define_from_file(
    file: str | Path,
    methods: Methods = (),
    settings: Mapping[str, Any] | None = None,
    only: str | Iterable[str] = (),
    **rivals: Any,
) -> tuple[Experiment, list[Source]]:
    """The experiment that a file or a suite states, with what `run` adds, and its sources. Its plugins are loaded."""
    path = experiment_file(file)
    experiment = with_rivals(with_paths_from(read_experiment(path), path.parent), rivals)
    wanted = [only] if isinstance(only, str) else list(only)
    try:
        experiment = with_only(experiment, wanted)
        sources = [find_source(name) for name in each_part(experiment.scenarios)]
        sources += [load(folder) for folder in each_part(experiment.datasets)]
        sources = named_apart(sources)
        if not sources:
            raise InputError("it names no scenarios and no datasets")
        if wanted:
            experiment = without_idle_parts(experiment, sources)
        experiment = with_guests(experiment, sources, _spellings(methods, sources), settings or {})
        plan(experiment, sources)  # so that a mistake is reported with the file's name
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    return experiment, sources


def conduct(
    experiment: Experiment,
    sources: Sequence[Source],
    runner: Runner,
    out: str | Path | None,
    *,
    pictures: bool = True,
    note: str = "",
) -> Results:
    """Run what the store in `out` lacks, and return the experiment's results. The `note` is to head the report."""
    folder = None if out is None else Path(out)
    experiment = _with_sources(experiment, sources)
    definition = with_absolute_paths(experiment).toml()
    if folder is None:  # nobody could look at the tracks or the pictures later
        experiment = experiment.model_copy(update={"keep_tracks": False})
        pictures = False
    planned = plan(experiment, sources, pictures=pictures)
    if experiment.rival_names:
        check_folder_names(planned)
        for message in outdated_results(planned):
            warn(message)
    for rival in rivals_of(experiment).values():
        rival.check()
    if experiment.labels:
        check_labels(experiment.labels, describe_experiment(planned))

    with open_store(folder, create=True) as store:
        local_fingerprints = Fingerprints()
        work = _find_work(planned, local_fingerprints, store)
        fingerprints = runner.fingerprints_in_force(local_fingerprints, len(work.tasks))
        if fingerprints is not local_fingerprints:
            work = _find_work(planned, fingerprints, store)

        record = describe_experiment(work.cells) | {"definition": definition, "note": note}
        for cell in work.cells:
            if folder is not None and isinstance(cell.source, Dataset):
                store.add_dataset(cell.source_hashes.all_tables, cell.source)
        cells, tasks = train_for(work.cells, work.tasks, store, runner, fingerprints)
        runner.execute(dict(enumerate(cells)), tasks, store, fingerprints)
        record_trainings(record, work.cells, store)

        record["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
        number = store.add_experiment(record, work.rows)
        source_of_cell = [cell.source for cell in work.cells].__getitem__ if pictures else None
        results = read_results(store, number, store.record(number), folder, source_of_cell)

    for message in missing_scores(results.trials, results.summary, experiment.metric):
        warn(message)
    return results


def revisit(
    folder: Path, metric: str | None, reference: str | None, labels: Mapping[str, str], runner: Runner
) -> Results:
    """The results of a folder's last experiment, with the metrics that are new or were edited. No method runs."""
    with open_store(folder, create=False) as store:
        stored = store.record(store.last_experiment())
        _check_choices(stored, metric, reference)
        check_labels(labels, stored)
        rescoring_caveats = rescore(store, metric, runner)

        number = store.last_experiment()  # rescoring may have recorded it anew
        record = with_choices(store.record(number), metric=metric, reference=reference)
        record["labels"] = record.get("labels", {}) | dict(labels)  # older records lack them
        caveats = [*changed_files(record), *rescoring_caveats]
        notes = [f"Note that {caveat}." for caveat in caveats]
        record["note"] = " ".join([record["note"], *notes]).strip()

        source_of_cell = cache(lambda cell: unchanged_source_of(store, record["cells"][cell]))
        results = read_results(store, number, record, folder, source_of_cell)

    if metric is not None and metric not in results.trials and rescoring_caveats:
        raise InputError(f"{metric} cannot be had: {rescoring_caveats[0]}")
    for message in (*caveats, *missing_scores(results.trials, results.summary, metric)):
        warn(message)
    return results


def _check_choices(record: dict[str, Any], metric: str | None, reference: str | None) -> None:
    """A metric whose scores are stored can rank the methods, even if its plugin is not loaded."""
    stored_metric = record["metrics"].get(str(metric).partition(".")[0], {})
    check_ranking(None if stored_metric.get("better") else metric, reference, record["methods"])


def _with_sources(experiment: Experiment, sources: Sequence[Source]) -> Experiment:
    """The experiment with its sources and plugins named, so that its file can run it again."""
    names = {
        "scenarios": [source.name for source in sources if not isinstance(source, Dataset)],
        "datasets": [location_of(source) for source in sources if isinstance(source, Dataset)],
        "plugins": [str(path) for path in registry.plugin_files],
    }
    return experiment.model_copy(update=names)


def _find_work(planned: Sequence[Cell], fingerprints: Fingerprints, store: Store) -> _Work:
    cells = with_trainings([with_keys(cell, fingerprints) for cell in planned], fingerprints)
    rows = list(_rows(cells))
    tasks = missing_tasks(dict(enumerate(cells)), _tasks(cells, rows), store)
    return _Work(cells, rows, tasks)


def _rows(cells: Sequence[Cell]) -> Iterator[TrialRow]:
    for number, cell in enumerate(cells):
        for trial in range(cell.trials):
            seed = cell.seed(trial)
            for configured in cell.methods:
                method = configured.method.name
                estimate_key = configured.estimate_key(seed)
                result_key = cell.result_key(estimate_key)
                picture_key = cell.picture_key(estimate_key, method, trial)
                yield TrialRow(number, trial, method, seed, result_key, estimate_key, picture_key)


def _tasks(cells: Sequence[Cell], rows: Sequence[TrialRow]) -> Iterator[Task]:
    """The tasks in the order of their trials, so that at the start each worker compiles another problem's methods.

    The cells that are drawn go first, so that a result which they share with others comes with its picture.
    """
    ordered = sorted(rows, key=lambda row: (row.trial, cells[row.cell].drawing_hash is None))
    for (cell, seed), trial_rows in groupby(ordered, lambda row: (row.cell, row.seed)):
        attempts = []
        for method_index, row in enumerate(trial_rows):
            attempts.append(Attempt(method_index, str(row.estimate_key), row.result_key, row.picture_key))
        yield Task(cell, seed, tuple(attempts))


def _spellings(methods: Methods, sources: Sequence[Source]) -> list[str]:
    """The methods as an experiment names them. A function that is not registered is for the first source's problem."""
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    return registry.names_of(methods, problem_of(sources[0]).name)


def _as_list(values: Any) -> Any:
    """A range or an array as a list. Anything else is left for the validation to refuse."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else values


def _first_scenarios() -> list[Source]:
    """The first scenario of each problem."""
    by_problem: dict[str | None, Source] = {}
    for scenario in registry.scenarios:
        by_problem.setdefault(scenario.problem, scenario)
    return list(by_problem.values())
