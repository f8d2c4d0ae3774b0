"""From an experiment's definition to its results: plan it, run what the store lacks, and read the tables."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError, warn
from ..core.options import validate
from ..files.loading import load
from ..files.text import plain
from .cells import Cell
from .code.hashes import CodeHashes
from .definition import Experiment, read_experiment
from .plan import check_ranking, plan
from .record import describe_experiment, with_choices
from .rescoring import rescore, source_of
from .results import Results, read_results
from .runner import Runner
from .sources import Source, find_source, location_of, problem_of
from .store import Trial, open_store
from .summary import missing_scores
from .trial import Attempt, Task

Sources = str | Path | Dataset | Iterable[str | Path | Dataset]
Methods = str | Callable[..., Any] | Iterable[str | Callable[..., Any]] | Mapping[str, str | Callable[..., Any]]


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


def define_from_file(file: str | Path) -> tuple[Experiment, list[Source]]:
    """The experiment that a file states, with its plugins loaded."""
    experiment = read_experiment(Path(file))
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
    """Run what the store in `out` lacks. `note` is to head the report."""
    named = {
        "scenarios": [source.name for source in sources if not isinstance(source, Dataset)],
        "datasets": [location_of(source) for source in sources if isinstance(source, Dataset)],
        "plugins": [str(path) for path in registry.plugin_files],
    }
    folder = None if out is None else Path(out)
    code = CodeHashes(here=runner.here)
    changed = named | ({} if folder else {"keep_tracks": False})
    pictures &= folder is not None
    cells = plan(experiment.model_copy(update=changed), sources, code, pictures=pictures)
    record = describe_experiment(cells) | {"definition": experiment.model_copy(update=named).toml(), "note": note}
    with open_store(folder, create=True) as store:
        for cell in cells:
            if folder is not None and isinstance(cell.source, Dataset):
                store.add_dataset(cell.tables, cell.source)
        trials = list(_trials(cells))
        runner.execute(dict(enumerate(cells)), _tasks(cells, trials), store, code)
        record["finished"] = datetime.now(UTC).isoformat(timespec="seconds")
        number = store.add_experiment(record, trials)
        results = read_results(
            store, number, store.record(number), folder, (lambda n: cells[n].source) if pictures else None
        )
    for doubt in missing_scores(results.trials, results.summary, experiment.metric):
        warn(doubt)
    return results


def revisit(folder: Path, metric: str | None, reference: str | None, runner: Runner) -> Results:
    """The results of a folder's last experiment, with the metrics that are new or were edited. No method runs."""
    with open_store(folder, create=False) as store:
        stored = store.record(store.last())
        about = stored["metrics"].get(str(metric).partition(".")[0], {})
        check_ranking(None if about.get("better") else metric, reference, stored["methods"])
        doubts = rescore(store, metric, runner)
        record = with_choices(store.record(last := store.last()), metric=metric, reference=reference)
        record["note"] = " ".join([record["note"], *(f"Note that {doubt}." for doubt in doubts)]).strip()
        results = read_results(store, last, record, folder, cache(lambda n: source_of(store, record["cells"][n])))
    if metric is not None and metric not in results.trials and doubts:
        raise InputError(f"{metric} cannot be had: {doubts[0]}")
    for doubt in (*doubts, *missing_scores(results.trials, results.summary, metric)):
        warn(doubt)
    return results


def _trials(cells: Sequence[Cell]) -> Iterator[Trial]:
    for number, cell in enumerate(cells):
        for trial in range(cell.trials):
            seed = cell.seed(trial)
            for entrant in cell.entrants:
                name = entrant.method.name
                run = entrant.key(seed)
                yield Trial(number, trial, name, seed, cell.result_key(run), run, cell.picture_key(run, name, trial))


def _tasks(cells: Sequence[Cell], trials: Sequence[Trial]) -> Iterator[Task]:
    """Trial by trial, so that at the start each worker compiles a different problem's methods.

    The cells that are drawn go first, so that a result which they share with others comes with its picture.
    """
    ordered = sorted(trials, key=lambda row: (row.trial, cells[row.cell].drawing is None))
    for (number, seed), rows in groupby(ordered, lambda row: (row.cell, row.seed)):
        yield Task(number, seed, tuple(Attempt(n, str(row.run), row.key, row.picture) for n, row in enumerate(rows)))


def _listed(values: Any) -> Any:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else values


def _first_scenarios() -> list[Source]:
    first: dict[str | None, Source] = {}
    for scenario in registry.scenarios:
        first.setdefault(scenario.problem, scenario)
    return list(first.values())
