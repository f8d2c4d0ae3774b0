"""Writing a dataset folder."""

from pathlib import Path

from ..core.dataset import Dataset
from ..core.errors import InputError
from .manifest import FORMAT, MANIFEST
from .scoring_folder import RULES_IN_FILES, SCORING_FILES, write_scoring_folder
from .staging import staged
from .text import plain, read_toml, to_toml, toml_value
from .writer import write_table


def save(dataset: Dataset, out: str | Path) -> Path:
    """Write a dataset folder. It replaces an earlier simulation there, but never a recording or a scenario.

    Args:
        dataset: It is written with its truth, labels and attachments.
        out: The folder, which is returned.
    """
    folder = Path(out)
    table_names = [table.name for table in dataset.problem.tables] + ["truth", "labels"]
    table_files = [f"{name}.csv" for name in table_names]
    _check_holds_no_recording(folder, table_files)

    manifest = {
        "format": FORMAT,
        "problem": dataset.problem.name,
        "model": dataset.model.model_dump(exclude_unset=True),
        "files": dataset.units or None,
        "scoring": {name: value for name, value in dataset.scoring.items() if name not in RULES_IN_FILES},
        "simulation": dataset.simulation,
    }
    text = to_toml(manifest)
    if dataset.is_scenario:  # the table counts even if it is empty
        values = dataset.simulate.model_dump(exclude_unset=True)
        text += "\n[simulate]\n" + "".join(f"{key} = {toml_value(plain(value))}\n" for key, value in values.items())
    tables = {**dataset.tables, "truth": dataset.truth, "labels": dataset.labels}
    for layout in dataset.problem.tables:
        if layout.unordered and layout.name in dataset.tables:  # in the order in which it was given
            tables[layout.name] = dataset.tables[layout.name].sort_index(kind="stable")
    with staged(folder, [*table_files, *SCORING_FILES]) as scratch:
        (scratch / MANIFEST).write_text(text, encoding="utf-8", newline="\n")
        for name, table in tables.items():
            if table is not None:
                write_table(table, scratch / f"{name}.csv", dataset.clock)
        write_scoring_folder(dataset.scoring, scratch)
        for attachment in dataset.attachments.values():
            attachment.save(scratch)
    return folder


def _check_holds_no_recording(folder: Path, table_files: list[str]) -> None:
    present = [name for name in (MANIFEST, *table_files) if (folder / name).exists()]
    manifest = read_toml(folder / MANIFEST) if MANIFEST in present else {}
    is_simulation = "simulation" in manifest and "simulate" not in manifest  # a scenario is its user's own work
    if present and not is_simulation:
        raise InputError(f"{folder / present[0]}: already there, and not from a simulation; choose another folder")
