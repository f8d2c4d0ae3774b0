"""An experiment's trials as folders, for a rival that runs elsewhere.

The file `.written` lists what was put there. Those files, and no others, are replaced or deleted by the next writing,
so a user may keep results among them.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ..core import registry
from ..core.errors import InputError, warn
from ..files.catalogue.names import in_catalogue
from ..files.staging import staged
from ..files.writer import write_table
from .cells import Cell, check_folder_names
from .conducting import define_from_file
from .plan import plan
from .rivals.blinding import order_gives_labels_away, without_answers, write_trial
from .sources import is_recording

INDEX = "index.csv"
TRAINING = "training-with-answers"
WRITTEN = ".written"
INDEX_COLUMNS = ("folder", "scenario", "problem", "trial")


def write_trials(
    file: str | Path, out: str | Path, *, only: str | Sequence[str] = (), train_trials: int | None = None
) -> pd.DataFrame:
    """Write each trial's dataset without its answers, and return the table of `index.csv`, which has its `folder`.

    Args:
        file: The experiment, in TOML; or a standard one, such as "suite:multitarget".
        out: Gets the folders. Trials that were written there before are replaced, and any other files stay.
        only: The names of the scenarios and datasets to write; by default all.
        train_trials: Also write so many further draws of each scenario, with their answers, into the folder
            `training-with-answers`. They are those that a learned method trains on.
    """
    if Path(file).is_dir() or (not Path(file).exists() and (file in registry.scenarios or in_catalogue(file))):
        raise InputError(
            f"{file}: trials are written from an experiment file, such as a comparison's experiment.toml, or one with "
            'the line scenarios = ["NAME"] or datasets = ["FOLDER"]'
        )
    experiment, sources = define_from_file(file, only=only)
    if train_trials is not None:
        experiment = experiment.with_train_trials(train_trials)
    planned = plan(experiment, sources)
    check_folder_names(planned)
    cells = list({cell.folder_stem: cell for cell in planned}.values())

    folder = Path(out)
    earlier_files = _written_in(folder)
    with staged(folder, earlier_files) as scratch:
        index = pd.DataFrame([row for cell in cells for row in _write_test_trials(cell, scratch)])
        write_table(index, scratch / INDEX)
        if train_trials is not None:
            _write_training(cells, scratch / TRAINING)

        files = sorted(path.relative_to(scratch).as_posix() for path in scratch.rglob("*") if path.is_file())
        for name in set(files).difference(earlier_files):
            if (folder / name).exists():
                raise InputError(f"{folder / name}: already there, and not from earlier trials; choose another folder")
        (scratch / WRITTEN).write_text("".join(f"{name}\n" for name in files), encoding="utf-8")

    _remove_emptied_folders(folder, earlier_files)
    return index


def _remove_emptied_folders(folder: Path, earlier_files: Sequence[str]) -> None:
    parents = {parent for name in earlier_files for parent in Path(name).parents[:-1]}
    for parent in sorted(parents, reverse=True):  # a subfolder before its parent
        with suppress(OSError):  # it is not empty
            (folder / parent).rmdir()


def _written_in(folder: Path) -> list[str]:
    listing = folder / WRITTEN
    names = listing.read_text(encoding="utf-8").splitlines() if listing.is_file() else []
    return [name for name in names if folder.resolve() in (folder / name).resolve().parents]


def _write_test_trials(cell: Cell, folder: Path) -> Iterator[dict[str, Any]]:
    for trial, (seed, name) in enumerate(cell.folders.items()):
        dataset = cell.dataset(seed)
        if trial == 0 and order_gives_labels_away(dataset):
            warn(
                f"{dataset.name}: the order of its rows gives their labels away, to a rival as to any method; "
                f"sort its {dataset.problem.tables[0].name} by time and position"
            )
        write_trial(without_answers(dataset, cell.told), folder / name)
        yield _index_row(cell, name, trial)


def _write_training(cells: Sequence[Cell], folder: Path) -> None:
    """A recording's answers are those of a trial, so they are never written."""
    rows = []
    for cell in cells:
        if is_recording(cell.source):
            continue
        for number, seed in enumerate(cell.training_seeds()):
            drawn = cell.dataset(seed)
            dataset = without_answers(drawn, cell.told)
            dataset.truth = drawn.truth
            dataset.labels = drawn.labels
            dataset.scoring = drawn.scoring
            name = f"{cell.folder_stem}-training-{number:03d}"
            write_trial(dataset, folder / name)
            rows.append(_index_row(cell, name, number))
    if not rows:
        raise InputError("only a scenario has training draws, and all of these are recordings")
    write_table(pd.DataFrame(rows), folder / INDEX)


def _index_row(cell: Cell, folder: str, trial: int) -> dict[str, Any]:
    row = dict(zip(INDEX_COLUMNS, (folder, cell.source.name, cell.problem.name, trial), strict=True))
    for key, value in cell.swept.items():
        if key in cell.data_settings:
            row[f"sweep.{key}" if key in INDEX_COLUMNS else key] = value
    return row
