"""Scoring a stored experiment again with the metrics as they now are. No method runs."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.descriptions import digest
from ..core.errors import InputError
from ..files.loading import load
from ..running.settings import Settings, owner_of
from .cells import Cell, Entrant, hash_drawing, hash_metrics
from .code.hashes import CodeHashes
from .definition import Experiment
from .packing import unpack_dataset
from .plan import choose_metrics
from .record import describe_metric, loaded_plugins
from .runner import Runner
from .sources import Source
from .store import Store, Trial
from .trial import Attempt, Task

AGAIN = "run its experiment again"


def rescore(store: Store, metric: str | None, runner: Runner) -> list[str]:
    """Record the last experiment anew, if any of its scores or pictures is out of date or missing.

    `metric` is wanted even if it is costly. Returns a sentence for each source that could not be brought up to date.
    """
    record = store.record(last := store.last())
    trials = store.trials(last)
    if record.get("format") == 1:
        return [f"these scores are from a store of format 1, which kept no tracks; for today's metrics, {AGAIN}"]
    code = CodeHashes(here=runner.here)
    cells = {}
    doubts = {}
    estimated = store.estimated()
    lacking = {row.cell for row, status in trials if status == "ok" and row.run not in estimated}
    for number, described in enumerate(record["cells"]):
        try:
            if "pools" not in described and (cell := _outdated(store, record, described, metric, code)):
                if number in lacking:
                    raise InputError(f"its tracks were not kept; {AGAIN}")
                cells[number] = cell
        except InputError as error:
            doubts[number] = str(error)
    if cells:
        updated = _update(trials, cells, store, runner, code, doubts)
        for number in cells.keys() - doubts.keys():
            cell = cells[number]
            described = record["cells"][number]
            described |= {"scoring": described["scoring"] | cell.scoring, "drawing": cell.drawing}
            record["metrics"] |= {own.name: describe_metric(own) for own, _ in cell.metrics}
        if cells.keys() - doubts.keys():
            store.add_experiment(record | {"loaded": record["loaded"] | loaded_plugins()}, updated)
    causes = {record["cells"][number]["scenario"]: cause for number, cause in doubts.items()}
    stale = [f"{name} keeps its stored scores, which may be out of date: {cause}" for name, cause in causes.items()]
    return [*stale[:3], *_edited_plugins(record)]


def _edited_plugins(record: dict[str, Any]) -> Iterator[str]:
    """A store does not have files run unasked, so the scores of a metric that is not loaded stay as they are."""
    if absent := [name for name in record["metrics"] if name not in registry.metrics]:
        for file, then in record["loaded"].items():
            if file not in loaded_plugins() and Path(file).is_file() and digest(Path(file).read_bytes()) != then:
                yield f"{file} was edited since {', '.join(absent)} was scored; to score again, give it as --plugin"


def source_of(store: Store, described: dict[str, Any]) -> Source:
    """A recorded cell's scenario, or its dataset as the store holds it. Grids are read from their files."""
    if (dataset := described["dataset"]) is None:
        return registry.scenarios[described["scenario"]]
    if dataset["attached"] and dataset["as_filed"]:
        return load(described["source"], model=dataset["model"])
    packed = store.dataset(dataset["tables"])
    return unpack_dataset(packed, described["problem"], dataset["model"], described["scenario"])


def load_needed_plugins(record: dict[str, Any], described: dict[str, Any], *methods: str) -> None:
    """The experiment's own plugin files, if a cell's problem or scenario, or one of `methods`, is unknown without."""
    known = described["problem"] in registry.problems and all(name in registry.methods for name in methods)
    if not known or not (described["dataset"] or described["scenario"] in registry.scenarios):
        for file in filter(Path.is_file, map(Path, record["plugins"])):
            registry.load_plugin(file)


def _outdated(
    store: Store, record: dict[str, Any], described: dict[str, Any], metric: str | None, code: CodeHashes
) -> Cell | None:
    """The cell, with just the metrics that are due in its `scoring`; or None if nothing is."""
    if metric is not None or registry.plugin_files:
        load_needed_plugins(record, described)
    if described["problem"] not in registry.problems:
        return None
    problem = registry.problems[described["problem"]]
    experiment = Experiment(**record["choices"])
    names = {own.name for own in registry.metrics}
    given = {key: own for key, own in described["settings"].items() if owner_of(key) in names}
    metrics = choose_metrics(problem, Settings.sort(given, (), list(registry.metrics)), [metric, *described["scoring"]])
    hashes = hash_metrics(metrics, problem, experiment, code)
    due = {name: own for name, own in hashes.items() if described["scoring"].get(name) != own}
    drawing = described["drawing"] and hash_drawing(problem, experiment, code)
    if not due and drawing == described["drawing"]:
        return None
    source = source_of(store, described)
    entrants = [
        Entrant(registry.Method(name, _not_loaded, problem.name, False), options, "")
        for name, options in described["options"].items()
    ]
    parameters, told, swept = (described[key] for key in ("parameters", "told", "swept"))
    return Cell(source, parameters, told, swept, entrants, metrics, due, experiment, problem, drawing=drawing)


def _not_loaded() -> None:
    """Stands for a method whose tracks are stored. It is never called, so the real one need not be at hand."""


def _update(
    trials: list[tuple[Trial, str]],
    cells: dict[int, Cell],
    store: Store,
    runner: Runner,
    code: CodeHashes,
    doubts: dict[int, str],
) -> Iterator[Trial]:
    """Score the cells' trials, and give all the trials under their new keys. A cell that fails joins `doubts`."""
    attempts: dict[Trial, Attempt] = {}
    for row, status in trials:
        if status == "ok" and (cell := cells.get(row.cell)) and row.run:
            entrant = [own.method.name for own in cell.entrants].index(row.method)
            key = cell.result_key(row.key) if cell.scoring else row.key
            attempts[row] = Attempt(entrant, row.run, key, cell.picture_key(row.run, row.method, row.trial), row.key)
    together = groupby(attempts, lambda row: (row.cell, row.seed))
    tasks = [Task(*trial, tuple(attempts[row] for row in rows)) for trial, rows in together]
    runner.execute(cells, tasks, store, code, "Scores")
    errors = store.errors()
    doubts |= {row.cell: errors[attempt.key] for row, attempt in attempts.items() if attempt.key in errors}
    fresh = {row: own for row, own in attempts.items() if row.cell not in doubts}
    return (row._replace(key=fresh[row].key, picture=fresh[row].picture) if row in fresh else row for row, _ in trials)
