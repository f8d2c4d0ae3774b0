"""Running one trial of a comparison again, in this process."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError, unknown, warn
from ..core.estimate import Estimate
from ..files.loading import reconfigured
from ..files.saving import save
from ..metrics.scoring import check_settings
from ..running.runs import Run
from ..running.scoring import score
from ..running.settings import Settings, owner_of
from ..running.simulation import Source, draw_dataset, keys_of, problem_of
from ..running.tracking import apply, choose_method
from ..running.trained import Trained, warnings_of
from ..running.training import fit_method, learned, training_draw, training_seeds
from .commands import settings_of
from .definition import Experiment
from .packing import DataHashes, unpack_run
from .rescoring import load_needed_plugins, source_of, unchanged_source_of
from .rivals.methods import Trial, rivals_of
from .rivals.naming import folder_name
from .sources import find_source
from .store import FILE, Store, TrialRow, open_store

Method = str | Callable[..., Estimate]


@dataclass(frozen=True)
class _Trial:
    """What decides a trial's data and its scores. The `settings` have the keys of `compare`'s `set`."""

    source: Source
    seed: int
    settings: Mapping[str, Any]
    cutoff: float | None
    order: float


def replay(
    source: str | Path | Dataset,
    method: Method,
    *,
    seed: int | None = None,
    trial: int | None = None,
    scenario: str | None = None,
    stored: bool = False,
    set: Mapping[str, Any] | None = None,
    cutoff: float | None = None,
    order: float = 2.0,
    out: str | Path | None = None,
) -> Run:
    """The run of one row of `trials.csv`. `score(run, run.dataset)` then scores it as the comparison did.

    Args:
        source: The row's scenario or dataset, which needs its `seed`, `set`, `cutoff` and `order`; or the
            comparison's folder, which knows those, and needs the `trial` or the `seed`.
        method: The row's method: its name, or a function.
        seed: The row's `seed`.
        trial: With a folder: the row's `trial`, in place of its seed.
        scenario: With a folder that has several scenarios or datasets: which. `set` then picks among swept values.
        stored: With a folder: take the tracks from the store, and run nothing.
        set: The row's values, by the keys of `compare`'s `set`.
        cutoff: Without a folder: the comparison's cutoff distance.
        order: Without a folder: the comparison's power p of OSPA and GOSPA.
        out: Write the run there as `track` does, with `errors.csv` and the trial's `dataset` beside it. If the
            method fails, the dataset is still written.
    """
    if isinstance(source, str | Path) and (Path(source) / FILE).is_file() and source not in registry.scenarios:
        if cutoff is not None or order != 2:
            raise InputError("a comparison's folder has its own cutoff and order")
        return _replay_from_folder(Path(source), method, seed, trial, scenario, set or {}, out, stored=stored)

    if seed is None or trial is not None or scenario is not None or stored:
        raise InputError(f"give the trial's seed; or, to pick or read a stored trial, a folder that holds {FILE}")
    check_settings(1.0 if cutoff is None else cutoff, order)
    return _run_again(_Trial(find_source(source), seed, set or {}, cutoff, order), method, out)


def _replay_from_folder(
    folder: Path,
    method: Method,
    seed: int | None,
    trial_number: int | None,
    scenario: str | None,
    swept: Mapping[str, Any],
    out: str | Path | None,
    *,
    stored: bool,
) -> Run:
    name = _name_of(method)
    with open_store(folder, create=False) as store:
        record = store.record(store.last_experiment())
        cell_number = _pick_cell(record, name, scenario, swept)
        cell = record["cells"][cell_number]
        row = _pick_row(store, cell_number, name, seed, trial_number, f"{folder}: give one trial of {cell['scenario']}")
        packed = store.estimate(row.estimate_key)

        rival = rivals_of(Experiment(**record.get("rivals", {}))).get(name)  # older records lack them
        spelling = record["methods"][name]["spelling"]
        if stored or rival is not None:
            load_needed_plugins(record, cell)
            source = unchanged_source_of(store, cell)
        else:
            load_needed_plugins(record, cell, spelling.rpartition("=")[2])
            source = source_of(store, cell)
            trained = _fitted_state(store, record, cell_number, name)

    # The options of a metric whose plugin is not loaded would be refused.
    absent_metrics = {metric for metric in record["metrics"] if metric not in registry.metrics}
    settings = settings_of(record, cell_number, name)
    settings = {key: value for key, value in settings.items() if owner_of(key) not in absent_metrics}
    trial = _Trial(source, row.seed, settings, record["choices"]["cutoff"], record["choices"]["order"])
    if rival is not None and not stored:
        rival.check()
        dataset = _draw_dataset(trial, _source_values(settings), out)
        trial_folder = folder_name(cell["folder_stem"], row.trial, recording=cell["recording"])
        return _finish(rival(Trial(dataset, trial_folder, row.seed, cell["told"])), trial, out)
    if not stored:
        return _run_again(trial, spelling if isinstance(method, str) else method, out, trained)

    if packed is None:
        raise InputError(f"{folder}: the tracks of this trial were not kept, or its method failed; replay it instead")
    dataset = _draw_dataset(trial, _source_values(settings), out)
    fields = {"method": name, "parameters": cell["options"][name], "seed": row.seed, "told": cell["told"]}
    run = unpack_run(packed, dataset, DataHashes.of(dataset), **fields)
    if run is None:
        raise InputError(f"{folder}: {cell['scenario']} no longer gives the data that these tracks are of")
    return _finish(run, trial, out)


def _fitted_state(store: Store, record: dict[str, Any], cell_number: int, name: str) -> Trained | None:
    """That which a learned method had. If its training failed, that runs again here, and so shows its traceback."""
    training = record["cells"][cell_number].get("training", {}).get(name)
    if training is None:
        return None
    method = learned(registry.find_method(record["methods"][name]["spelling"]))
    trained = store.trained(training["key"])
    if trained is not None:
        for message in warnings_of(trained, method):
            warn(message)
        return trained
    if not training["cells"]:
        raise InputError(f"{name} has nothing to train on here, since no other recording has a truth of its own")

    datasets = []
    seed = record["choices"]["seed"]
    for peer in (record["cells"][number] for number in training["cells"]):
        source = source_of(store, peer)
        for draw_seed in training_seeds(source, training["datasets"], seed):
            datasets.append(training_draw(source, draw_seed, peer["parameters"], peer["told"]))
    settings = settings_of(record, cell_number, name)
    options = {key.partition(".")[2]: value for key, value in settings.items() if owner_of(key) == name}
    return fit_method(method, datasets, seed, options)


def _source_values(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if owner_of(key) is None}


def _name_of(method: Method) -> str:
    """The name that a method has in a comparison's tables."""
    if isinstance(method, str):
        return method.partition("=")[0]
    return registry.registered_name(method) or method.__name__


def _pick_cell(record: dict[str, Any], method: str, scenario: str | None, swept: Mapping[str, Any]) -> int:
    """The number of the one cell that the user means. Cells that are alike for this method count as one."""
    if method not in record["methods"]:
        raise InputError(unknown("method", method, record["methods"]))
    cells = {}
    for number, cell in enumerate(record["cells"]):
        if "pools" not in cell and method in cell["options"]:
            cells[number] = cell

    names = list(dict.fromkeys(cell["scenario"] for cell in cells.values()))
    if scenario is None and len(names) > 1:
        raise InputError(f"{method} ran on {', '.join(names[:6])}; choose one with --scenario")
    if scenario is not None and scenario not in names:
        raise InputError(unknown("scenario or dataset", str(scenario), names))
    scenario = scenario or names[0]
    cells = {number: cell for number, cell in cells.items() if cell["scenario"] == scenario}

    matching = [number for number, cell in cells.items() if swept.items() <= cell["settings"].items()]
    distinct_settings = {repr(settings_of(record, number, method)) for number in matching}
    if len(distinct_settings) != 1:
        choices = _list_swept_values(list(cells.values()))
        raise InputError(f"with a comparison's folder, --set must pick one of its swept values: {choices}")
    return matching[0]


def _list_swept_values(cells: list[dict[str, Any]]) -> str:
    """For example, "sigma = 1 or 2; steps = 10 or 20"."""
    phrases = []
    for key in cells[0]["swept"]:
        values = dict.fromkeys(repr(cell["swept"][key]) for cell in cells)
        phrases.append(f"{key} = {' or '.join(values)}")
    return "; ".join(phrases) or "nothing was swept"


def _pick_row(store: Store, cell: int, method: str, seed: int | None, trial: int | None, request: str) -> TrialRow:
    """The one row that has this seed and this trial, where None matches any. `request` begins the error's message."""
    rows = [row for row, _ in store.rows(store.last_experiment()) if row.cell == cell and row.method == method]
    matching = [row for row in rows if seed in (None, row.seed) and trial in (None, row.trial)]
    if len(matching) != 1:
        raise InputError(f"{request}, from 0 to {len(rows) - 1}, or its seed")
    return matching[0]


def _run_again(trial: _Trial, given_method: Method, out: str | Path | None, trained: Trained | None = None) -> Run:
    problem = problem_of(trial.source)
    (name,) = registry.names_of([given_method], problem.name)
    method = registry.find_method(name)
    if method.fit is not None and trained is None:
        raise InputError(f"{name} is a learned method; to replay it, give the folder of a comparison that trained it")
    owners = [method, *registry.metrics]
    settings = Settings.sort(trial.settings, keys_of(trial.source), owners, problem.model_keys)

    dataset = _draw_dataset(trial, settings.values, out)
    options = settings.options_for(method)
    run = apply(choose_method(dataset, name), dataset, trial.seed, options, settings.told, trained)
    return _finish(run, trial, out)


def _draw_dataset(trial: _Trial, source_values: Mapping[str, Any], out: str | Path | None) -> Dataset:
    """The trial's data. They are written before the method runs, so that they are there if it fails."""
    if isinstance(trial.source, Dataset):
        dataset = reconfigured(trial.source, source_values).for_trial(trial.seed)
    else:
        dataset = draw_dataset(trial.source, trial.seed, source_values)

    if out is not None:
        written = copy(dataset)  # it is marked as simulated, so that a later replay may replace it
        written.simulation = dataset.simulation or {"dataset": dataset.name, "seed": trial.seed}
        save(written, Path(out) / dataset.name / "dataset")
    return dataset


def _finish(run: Run, trial: _Trial, out: str | Path | None) -> Run:
    """Tell the run how the comparison scored it, and write its files."""
    metric_options = {key: value for key, value in trial.settings.items() if owner_of(key) in registry.metrics}
    run = replace(run, scored_with={"cutoff": trial.cutoff, "order": trial.order, "set": metric_options})
    if out is not None:
        folder = run.save(out)
        if run.dataset.truth is not None and "errors" not in run.tables:
            score(run, run.dataset, series=folder / "errors.csv")
    return run
