"""`workbench track` on several datasets: all are checked before any runs, and one's failure spares the rest."""

import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.errors import InputError, RunError, warn
from ..files.loading import load
from ..files.locating import Location, locate, opener
from ..files.staging import make_folder
from ..running.settings import Settings
from ..running.tracking import apply, choose_method


def track_all(
    paths: Sequence[Path],
    method: str | None,
    seed: int,
    given: Mapping[str, Any],
    reading: Mapping[str, Any],
    out: Path,
    plot: bool,
) -> int:
    """Returns the exit status: 2 if a method refused its dataset, or else 1 if one failed."""
    # Files that are a dataset by themselves, such as a grid for each day, make one dataset together.
    files = [path for path in paths if not path.is_dir() and opener(path)]
    folders: list[Location] = [path for path in paths if path not in files]
    folders += [files] if len(files) > 1 else files
    keys = [set(locate(folder)[0].model.model_fields) for folder in folders]
    known = set().union(*keys)
    early = Settings.sort(given, known, [registry.find_method(method)] if method else list(registry.methods), known)
    # What is found while reading, as in grids, is kept until the run is saved, so that a kill does not lose it.
    kept = [out / f".{_name(folder)}.unfinished" for folder in folders]
    datasets = [
        load(folder, model=early.values_for(own), resume=resume, **reading)
        for folder, own, resume in zip(folders, keys, kept, strict=True)
    ]
    names = [dataset.name for dataset in datasets]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two datasets are called {name!r}, and both would be written to {out / name}")
    methods = [choose_method(dataset, method) for dataset in datasets]
    settings = Settings.sort(given, known, methods, known)
    options = [settings.options_for(chosen) for chosen in methods]
    make_folder(out)

    status = 0
    for dataset, chosen, own, resume in zip(datasets, methods, options, kept, strict=True):
        try:
            run = apply(
                chosen, dataset.for_trial(seed), seed, own, settings.told_of(dataset.problem.model.model_fields)
            )
        except (InputError, RunError) as error:
            print(f"error: {error}", file=sys.stderr)
            status = max(status, 2 if isinstance(error, InputError) else 1)
            continue
        for message in run.warnings:
            warn(f"{dataset.name}: {message}")
        print(f"{run.save(out, plot=plot)}: {len(run.tracks)} positions from {run.method} in {run.seconds:.2f} s")
        shutil.rmtree(resume, ignore_errors=True)
    return status


def _name(location: Location) -> str:
    path = Path(location) if isinstance(location, str | Path) else Path(location[0]).parent
    return path.resolve().name
