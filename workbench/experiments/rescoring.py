"""Scoring a stored experiment again, with the metrics as they now are. No method runs."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

from ..core import registry
from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.errors import InputError
from ..files.catalogue.names import in_catalogue, split
from ..files.loading import load
from ..running.settings import Settings, owner_of
from ..running.simulation import Source
from .cells import Cell, ConfiguredMethod
from .definition import Experiment
from .fingerprints.functions import Fingerprints
from .keys import hash_drawing, hash_metrics
from .packing import hash_tables, unpack_dataset
from .parts import KINDS
from .plan import choose_metrics
from .record import describe_metric, loaded_plugins
from .runner import Runner, missing_tasks
from .store import Store, TrialRow
from .trial import Attempt, Task

RUN_AGAIN = "run its experiment again"


class _Outdated(NamedTuple):
    """The cells whose scores or pictures are out of date, by their numbers.

    Attributes:
        cells: Those that can be brought up to date. The `metric_hashes` of each are just those that are due.
        obstacles: For each of the others, why it cannot.
    """

    cells: dict[int, Cell]
    obstacles: dict[int, str]


def rescore(store: Store, metric: str | None, runner: Runner) -> list[str]:
    """Record the last experiment anew, if any of its scores or pictures is out of date or missing.

    `metric` is computed even if it is costly. Returns a sentence for each thing that could not be brought up to date.
    """
    experiment = store.last_experiment()
    record = store.record(experiment)
    if record.get("format") == 1:
        return [f"these scores are from a store of format 1, which kept no tracks; for today's metrics, {RUN_AGAIN}"]
    rows = store.rows(experiment)

    local_fingerprints = Fingerprints()
    outdated = _find_outdated(store, record, rows, metric, local_fingerprints)
    task_count = len(rows) if outdated.cells or outdated.obstacles else 0
    fingerprints = runner.fingerprints_in_force(local_fingerprints, task_count)
    if fingerprints is not local_fingerprints:
        outdated = _find_outdated(store, record, rows, metric, fingerprints)

    attempts = _attempts(rows, outdated.cells)
    if attempts:
        tasks = missing_tasks(outdated.cells, _tasks(attempts), store)
        runner.execute(outdated.cells, tasks, store, fingerprints, "Scores")

    errors = store.errors()
    failures = {
        row.cell: errors[attempt.result_key] for row, attempt in attempts.items() if attempt.result_key in errors
    }
    obstacles = outdated.obstacles | failures
    rescored = {number: cell for number, cell in outdated.cells.items() if number not in obstacles}
    if rescored:
        _update_record(record, rescored)
        new_rows = [_with_new_keys(row, attempts.get(row)) if row.cell in rescored else row for row, _ in rows]
        store.add_experiment(record, new_rows)

    causes = {record["cells"][number]["scenario"]: cause for number, cause in obstacles.items()}
    caveats = [f"{name} keeps its stored scores, which may be out of date: {cause}" for name, cause in causes.items()]
    return [*caveats[:3], *_edited_plugins(record)]


def source_of(store: Store, cell_record: dict[str, Any]) -> Source:
    """A recorded cell's scenario, or its dataset as the store holds it. One with grids is read from its files."""
    dataset = cell_record["dataset"]
    if dataset is None:
        return registry.scenarios[cell_record["scenario"]]
    simulate = dataset.get("simulate")  # older records lack it
    if dataset["attached"] and dataset["as_filed"] and simulate is None:
        source = load(cell_record["source"], model=dataset["model"])
        source.name = cell_record["scenario"]
    else:
        packed = store.dataset(dataset["tables"])
        source = unpack_dataset(packed, cell_record["problem"], dataset["model"], cell_record["scenario"], simulate)
    source.scoring = dataset.get("scoring", {})  # older records lack it
    if in_catalogue(cell_record["source"]):
        source.catalogue_name = cell_record["source"]
    return source


def unchanged_source_of(store: Store, cell_record: dict[str, Any]) -> Source:
    """`source_of`, but a dataset whose files have changed is an error. Old and new scores must be of one truth."""
    source = source_of(store, cell_record)
    if not isinstance(source, Dataset) or source.location is None:  # it was not read from files
        return source
    if hash_tables(source) != cell_record["dataset"]["tables"]:
        raise InputError(f"{source.name} no longer gives the data that the methods ran on")
    return source


def load_needed_plugins(record: dict[str, Any], cell_record: dict[str, Any], *methods: str) -> None:
    """Load the experiment's plugin files, if the cell's problem or scenario, a part or a method is unknown."""
    knows_problem = cell_record["problem"] in registry.problems
    knows_source = cell_record["dataset"] is not None or cell_record["scenario"] in registry.scenarios
    if in_catalogue(cell_record["source"]):
        knows_source = split(cell_record["source"])[0] in registry.recordings
    knows_methods = all(name in registry.methods for name in methods)
    knows_parts = all(name in KINDS[kind] for kind, name in record.get("parts", []))  # older records lack them
    if knows_problem and knows_source and knows_methods and knows_parts:
        return
    for file in record["plugins"]:
        if Path(file).is_file():
            registry.load_plugin(file)


def _find_outdated(
    store: Store,
    record: dict[str, Any],
    rows: list[tuple[TrialRow, str]],
    metric: str | None,
    fingerprints: Fingerprints,
) -> _Outdated:
    estimate_keys = store.estimate_keys()
    without_tracks = {row.cell for row, status in rows if status == "ok" and row.estimate_key not in estimate_keys}

    outdated = _Outdated({}, {})
    for number, cell_record in enumerate(record["cells"]):
        if "pools" in cell_record:
            continue
        try:
            cell = _cell_if_outdated(store, record, cell_record, metric, fingerprints)
        except InputError as error:
            outdated.obstacles[number] = str(error)
            continue
        if cell is not None and number in without_tracks:
            outdated.obstacles[number] = f"its tracks were not kept; {RUN_AGAIN}"
        elif cell is not None:
            outdated.cells[number] = cell
    return outdated


def _cell_if_outdated(
    store: Store, record: dict[str, Any], cell_record: dict[str, Any], metric: str | None, fingerprints: Fingerprints
) -> Cell | None:
    """A recorded cell, with just the metrics that are due; or None if neither a metric nor its picture is."""
    if metric is not None or registry.plugin_files:
        load_needed_plugins(record, cell_record)
    if cell_record["problem"] not in registry.problems:
        return None
    problem = registry.problems[cell_record["problem"]]
    experiment = Experiment(**record["choices"])

    metric_options = {key: value for key, value in cell_record["settings"].items() if owner_of(key) in registry.metrics}
    settings = Settings.sort(metric_options, (), list(registry.metrics))
    stored_hashes = cell_record["scoring"]
    metrics = choose_metrics(problem, settings, [metric, *stored_hashes])
    current_hashes = hash_metrics(metrics, problem, experiment, fingerprints)
    due = {name: current for name, current in current_hashes.items() if stored_hashes.get(name) != current}

    drawing_hash = cell_record["drawing"]
    if drawing_hash:
        drawing_hash = hash_drawing(problem, experiment, fingerprints)
    if not due and drawing_hash == cell_record["drawing"]:
        return None

    methods = []
    for name, options in cell_record["options"].items():
        methods.append(ConfiguredMethod(registry.Method(name, _not_loaded, problem.name, oracle=False), options))
    return Cell(
        experiment,
        problem,
        source=unchanged_source_of(store, cell_record),
        parameters=cell_record["parameters"],
        told=cell_record["told"],
        swept=cell_record["swept"],
        methods=methods,
        metrics=metrics,
        metric_hashes=due,
        drawing_hash=drawing_hash,
    )


def _not_loaded() -> None:
    """Stands for a method whose tracks are stored. It is never called, so the real one need not be at hand."""


def _attempts(rows: list[tuple[TrialRow, str]], cells: dict[int, Cell]) -> dict[TrialRow, Attempt]:
    """For each successful row of these cells, the attempt that brings it up to date."""
    attempts = {}
    for row, status in rows:
        if status != "ok" or row.cell not in cells or row.estimate_key is None:
            continue
        cell = cells[row.cell]
        method_names = [configured.method.name for configured in cell.methods]
        attempts[row] = Attempt(
            method_names.index(row.method),
            row.estimate_key,
            result_key=cell.result_key(row.result_key) if cell.metric_hashes else row.result_key,
            picture_key=cell.picture_key(row.estimate_key, row.method, row.trial),
            earlier_key=row.result_key,
        )
    return attempts


def _tasks(attempts: dict[TrialRow, Attempt]) -> Iterator[Task]:
    for (cell, seed), trial_rows in groupby(attempts, lambda row: (row.cell, row.seed)):
        yield Task(cell, seed, tuple(attempts[row] for row in trial_rows))


def _with_new_keys(row: TrialRow, attempt: Attempt | None) -> TrialRow:
    if attempt is None:
        return row
    return row._replace(result_key=attempt.result_key, picture_key=attempt.picture_key)


def _update_record(record: dict[str, Any], rescored: dict[int, Cell]) -> None:
    for number, cell in rescored.items():
        cell_record = record["cells"][number]
        cell_record["scoring"] |= cell.metric_hashes
        cell_record["drawing"] = cell.drawing_hash
        record["metrics"] |= {metric.name: describe_metric(metric) for metric, _ in cell.metrics}
    record["loaded"] |= loaded_plugins()


def _edited_plugins(record: dict[str, Any]) -> Iterator[str]:
    """A store does not have files run unasked, so the scores of a metric that is not loaded stay as they are."""
    absent_metrics = [name for name in record["metrics"] if name not in registry.metrics]
    if not absent_metrics:
        return
    for file, recorded_hash in record["loaded"].items():
        if file in loaded_plugins() or not Path(file).is_file():
            continue
        if digest(Path(file).read_bytes()) != recorded_hash:
            names = ", ".join(absent_metrics)
            yield f"{file} was edited since {names} was scored; to score again, give it as --plugin"
