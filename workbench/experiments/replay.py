"""Running one trial of a comparison again, in this process."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError, unknown
from ..core.estimate import Estimate
from ..files.loading import reconfigured
from ..files.saving import save
from ..metrics.scoring import check_settings
from ..running.runs import Run
from ..running.scoring import score
from ..running.settings import Settings, owner_of
from ..running.simulation import draw_dataset
from ..running.tracking import apply, choose_method
from .commands import settings_of
from .packing import hash_tables, unpack_run
from .rescoring import load_needed_plugins, source_of
from .sources import Source, find_source, keys_of, problem_of
from .store import FILE, open_store

Method = str | Callable[..., Estimate]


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
        return _from_folder(Path(source), method, {"seed": seed, "trial": trial}, scenario, stored, set or {}, out)
    if seed is None or trial is not None or scenario is not None or stored:
        raise InputError(f"give the trial's seed; or, to pick or read a stored trial, a folder that holds {FILE}")
    check_settings(1.0 if cutoff is None else cutoff, order)
    return _again(find_source(source), method, seed, set or {}, {"cutoff": cutoff, "order": order}, out)


def _again(
    source: Source, given: Method, seed: int, values: Mapping[str, Any], rules: dict[str, Any], out: str | Path | None
) -> Run:
    problem = problem_of(source)
    (name,) = registry.names_of([given], problem.name)
    method = registry.find_method(name)
    settings = Settings.sort(values, keys_of(source), [method, *registry.metrics], problem.model.model_fields)
    dataset = _dataset(source, seed, settings.values, out)
    run = apply(choose_method(dataset, name), dataset, seed, settings.options_for(method), settings.told)
    return _finish(run, rules, values, out)


def _from_folder(
    folder: Path,
    method: Method,
    which: dict[str, int | None],
    scenario: str | None,
    stored: bool,
    swept: Mapping[str, Any],
    out: str | Path | None,
) -> Run:
    name = method.partition("=")[0] if isinstance(method, str) else registry.registered_name(method) or method.__name__
    with open_store(folder, create=False) as store:
        record = store.record(last := store.last())
        number = _pick_cell(record, name, scenario, swept)
        described = record["cells"][number]
        own = [row for row, _ in store.trials(last) if (row.cell, row.method) == (number, name)]
        rows = [row for row in own if all(value in (None, getattr(row, key)) for key, value in which.items())]
        if len(rows) != 1:
            raise InputError(
                f"{folder}: give one trial of {described['scenario']}, from 0 to {len(own) - 1}, or its seed"
            )
        seed = rows[0].seed
        values = settings_of(record, number, name)
        spelling = record["methods"][name]["spelling"]
        rules = {key: record["choices"][key] for key in ("cutoff", "order")}
        load_needed_plugins(record, described, *([] if stored else [spelling.rpartition("=")[2]]))
        packed = store.estimate(rows[0].run)
        source = source_of(store, described)
    # The options of a metric whose plugin is not loaded have nobody to go to.
    absent = {own for own in record["metrics"] if own not in registry.metrics}
    values = {key: own for key, own in values.items() if owner_of(key) not in absent}
    if not stored:
        return _again(source, spelling if isinstance(method, str) else method, seed, values, rules, out)
    if packed is None:
        raise InputError(f"{folder}: the tracks of this trial were not kept, or its method failed; replay it instead")
    drawn = _dataset(source, seed, {key: own for key, own in values.items() if owner_of(key) is None}, out)
    known = {"method": name, "parameters": described["options"][name], "seed": seed, "told": described["told"]}
    if (run := unpack_run(packed, drawn, hash_tables(drawn), **known)) is None:
        raise InputError(f"{folder}: {described['scenario']} no longer gives the data that these tracks are of")
    return _finish(run, rules, values, out)


def _pick_cell(record: dict[str, Any], method: str, scenario: str | None, swept: Mapping[str, Any]) -> int:
    if method not in record["methods"]:
        raise InputError(unknown("method", method, record["methods"]))
    cells = {n: cell for n, cell in enumerate(record["cells"]) if "pools" not in cell and method in cell["options"]}
    names = list(dict.fromkeys(cell["scenario"] for cell in cells.values()))
    if scenario is None and len(names) > 1:
        raise InputError(f"{method} ran on {', '.join(names[:6])}; choose one with --scenario")
    if scenario not in (None, *names):
        raise InputError(unknown("scenario or dataset", str(scenario), names))
    cells = {n: cell for n, cell in cells.items() if cell["scenario"] == (scenario or names[0])}
    found = [n for n, cell in cells.items() if cell["settings"] | dict(swept) == cell["settings"]]
    if len({repr(settings_of(record, n, method)) for n in found}) != 1:
        keys = next(iter(cells.values()))["swept"]
        choices = {key: list({repr(own["swept"][key]): 0 for own in cells.values()}) for key in keys}
        listed = "; ".join(f"{key} = {' or '.join(values)}" for key, values in choices.items()) or "nothing was swept"
        raise InputError(f"with a comparison's folder, --set must pick one of its swept values: {listed}")
    return found[0]


def _dataset(source: Source, seed: int, values: Mapping[str, Any], out: str | Path | None) -> Dataset:
    if isinstance(source, Dataset):
        dataset = reconfigured(source, values).for_trial(seed)
    else:
        dataset = draw_dataset(source, seed, values)
    if out is not None:
        written = copy(dataset)  # marked as drawn, so that a later replay may replace it
        written.simulation = dataset.simulation or {"dataset": dataset.name, "seed": seed}
        save(written, Path(out) / dataset.name / "dataset")
    return dataset


def _finish(run: Run, rules: dict[str, Any], values: Mapping[str, Any], out: str | Path | None) -> Run:
    options = {key: own for key, own in values.items() if owner_of(key) in registry.metrics}
    run = replace(run, scored_with=rules | {"set": options})
    if out is not None:
        folder = run.save(out)
        if run.dataset.truth is not None and "errors" not in run.tables:
            score(run, run.dataset, series=folder / "errors.csv")
    return run
