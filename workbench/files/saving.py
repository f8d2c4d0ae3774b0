"""Writing a dataset folder."""

from pathlib import Path

from ..core.dataset import Dataset
from ..core.errors import InputError
from .manifest import FORMAT, MANIFEST
from .staging import staged
from .text import read_toml, to_toml
from .writer import write_table


def save(dataset: Dataset, out: str | Path) -> Path:
    """Write a dataset folder. It replaces an earlier simulation there, but never a recording.

    Args:
        dataset: It is written with its truth, labels and attachments.
        out: The folder, which is returned.
    """
    folder = Path(out)
    files = [f"{name}.csv" for name in (*(table.name for table in dataset.problem.tables), "truth", "labels")]
    present = [name for name in (MANIFEST, *files) if (folder / name).exists()]
    if present and not (MANIFEST in present and "simulation" in read_toml(folder / MANIFEST)):
        raise InputError(f"{folder / present[0]}: already there, and not from a simulation; choose another folder")
    manifest = {
        "format": FORMAT,
        "problem": dataset.problem.name,
        "model": dataset.model.model_dump(exclude_unset=True),
        "simulation": dataset.simulation,
    }
    with staged(folder, files) as scratch:
        (scratch / MANIFEST).write_text(to_toml(manifest), encoding="utf-8", newline="\n")
        for name, table in {**dataset.tables, "truth": dataset.truth, "labels": dataset.labels}.items():
            if table is not None:
                write_table(table, scratch / f"{name}.csv", dataset.clock)
        for attachment in dataset.attachments.values():
            attachment.save(scratch)
    return folder
