"""`workbench track` on several datasets: all are checked before any runs, and one's failure spares the rest."""

import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError, warn
from ..files.catalogue.names import full_name, in_catalogue, named_apart
from ..files.loading import load_with, settable_keys
from ..files.locating import Location, each_part, expanded, grouped, locate
from ..files.staging import make_folder
from ..running.settings import Settings
from ..running.tracking import apply, choose_method
from ..running.trained import Trained, warnings_of
from ..running.training import with_fitted
from .learning import Learning


class _PlannedRun(NamedTuple):
    """A dataset with its method.

    Attributes:
        told: The model values that the method gets in place of the dataset's own.
        resume_folder: Keeps what was found while reading, as in grids, so that an interruption does not lose it.
    """

    dataset: Dataset
    method: registry.Method
    options: dict[str, Any]
    told: dict[str, Any]
    trained: Trained | None
    resume_folder: Path


def track_all(
    paths: Sequence[Path],
    learning: Learning,
    seed: int,
    settings: Mapping[str, Any],
    load_arguments: Mapping[str, Any],
    out: Path,
    *,
    plot: bool,
) -> int:
    """Track each dataset, and return the exit status: 2 if a method refused its dataset, or else 1 if one failed."""
    locations = grouped([file for path in each_part(paths) for file in expanded(Path(path))])
    planned_runs = _plan_runs(locations, learning, seed, settings, load_arguments, out)
    make_folder(out)

    status = 0
    for planned in planned_runs:
        try:
            dataset = planned.dataset.for_trial(seed)
            run = apply(planned.method, dataset, seed, planned.options, planned.told, planned.trained)
        except (InputError, RunError) as error:
            print(f"error: {error}", file=sys.stderr)
            status = max(status, 2 if isinstance(error, InputError) else 1)
            continue

        run.warnings.extend(warnings_of(planned.trained, planned.method, planned.dataset))
        for message in run.warnings:
            warn(f"{planned.dataset.name}: {message}")
        folder = run.save(out, plot=plot)
        print(f"{folder}: {len(run.tracks)} positions from {run.method} in {run.seconds:.2f} s")
        shutil.rmtree(planned.resume_folder, ignore_errors=True)
    return status


def _plan_runs(
    locations: list[Location],
    learning: Learning,
    seed: int,
    given_settings: Mapping[str, Any],
    load_arguments: Mapping[str, Any],
    out: Path,
) -> list[_PlannedRun]:
    """Read or draw the datasets, choose their methods, and do any training. A mistake raises an `InputError`."""
    method = learning.method
    all_located = [locate(location) for location in locations]
    keys = {key for located in all_located for key in settable_keys(located)} | learning.keys
    model_keys = {key for located in all_located for key in located.problem.model_keys}

    # A default method depends on the data, so at first the settings may be those of any method.
    candidates = [registry.find_method(method)] if method else list(registry.methods)
    settings = Settings.sort(given_settings, keys, candidates, model_keys)

    resume_folders = [out / f".{_folder_name(location)}.unfinished" for location in locations]
    datasets = []
    for location, resume_folder in zip(locations, resume_folders, strict=True):
        dataset = load_with(location, settings.values, resume=resume_folder, **load_arguments)
        datasets.append(dataset.draw(seed) if dataset.is_scenario else dataset)

    datasets = named_apart(datasets)
    names = [dataset.name for dataset in datasets]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two datasets are called {name!r}, and both would be written to {out / name}")

    methods = [choose_method(dataset, method) for dataset in datasets]
    settings = Settings.sort(given_settings, keys, methods, model_keys)
    fitted = learning.state(settings, seed)
    planned_runs = []
    for dataset, chosen, resume_folder in zip(datasets, methods, resume_folders, strict=True):
        told = settings.told_of(dataset.problem.model_keys)
        trained, options = with_fitted(chosen, fitted, settings)
        planned_runs.append(_PlannedRun(dataset, chosen, options, told, trained, resume_folder))
    return planned_runs


def _folder_name(location: Location) -> str:
    if in_catalogue(location):
        return full_name(str(location))
    path = Path(location) if isinstance(location, str | Path) else Path(location[0]).parent
    return path.resolve().name
