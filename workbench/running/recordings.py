"""Listing the catalogue's recordings, and getting them as dataset folders."""

import filecmp
import shutil
from pathlib import Path
from typing import Any

import pandas as pd

from ..core import registry
from ..core.errors import InputError
from ..files.catalogue.cache import fetch, is_cached
from ..files.catalogue.names import Part, parts_of
from ..files.catalogue.notices import total_size
from ..files.locating import locate
from ..files.staging import staged


def list_data(name: str | None = None) -> pd.DataFrame:
    """A row for each recording of the catalogue. Nothing is downloaded.

    The columns are `name`, `problem`, `summary`, `doc`, `parts`, `credit`, `licence`, `terms` and `caveats`; `files`
    and `bytes`, which are the size of the download; `datasets`, the `data:` name of each part; and `cached`, those
    of them that need no network.

    Args:
        name: Only this one: NAME, or NAME/PART.
    """
    return pd.DataFrame(describe_recordings(name))


def describe_recordings(name: str | None) -> list[dict[str, Any]]:
    """The rows of `list_data`."""
    names = [recording.name for recording in registry.recordings] if name is None else [name]
    return [_describe(parts_of(each)) for each in names]


def _describe(parts: list[Part]) -> dict[str, Any]:
    recording = parts[0].recording
    files = {remote for part in parts for remote in part.files}
    return {
        "name": recording.name,
        "problem": recording.problem,
        "summary": recording.summary,
        "doc": recording.doc,
        "parts": [part.part for part in parts if part.part],
        "credit": recording.credit,
        "licence": recording.licence or "none stated",
        "terms": recording.terms,
        "caveats": recording.caveats,
        "files": len(files),
        "bytes": total_size(files),
        "datasets": [str(part) for part in parts],
        "cached": [str(part) for part in parts if is_cached(part)],
    }


def get_data(name: str, out: str | Path | None = None) -> list[Path]:
    """Download and convert a recording, unless the cache has it. Returns the dataset folder of each part.

    Args:
        name: NAME for all its parts, or NAME/PART for one.
        out: A folder to copy them to: one dataset becomes that folder, and several its subfolders. No file there is
            replaced. Without it the folders are the cache's own, and edits to those do not last.
    """
    parts = parts_of(name)
    folders = fetch(parts)
    for part in parts:
        locate(str(part))  # which refuses what a converter wrote, if that is no dataset
    if out is None:
        return folders

    names = [part.name for part in parts] if len(parts) > 1 else [""]
    originals: dict[Path, Path] = {}
    for folder, subfolder in zip(folders, names, strict=True):
        files = filter(Path.is_file, folder.rglob("*"))
        originals |= {subfolder / file.relative_to(folder): file for file in files}
    _copy_new_files(originals, Path(out))
    return [Path(out) / subfolder for subfolder in names]


def _copy_new_files(originals: dict[Path, Path], out: Path) -> None:
    """Copy each file to its place below `out`, unless an equal one is there. If any other is in the way, copy none."""
    for relative, original in originals.items():
        target = out / relative
        if (target.exists() or target.is_symlink()) and not _are_equal(original, target):
            raise InputError(f"{target}: already there, with other contents; choose another folder, or remove it")
        for parent in relative.parents:
            if (out / parent).is_file():
                raise InputError(f"{out / parent}: cannot make this folder: a file is in the way")

    with staged(out) as scratch:
        for relative, original in originals.items():
            if not (out / relative).exists():
                (scratch / relative).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(original, scratch / relative)


def _are_equal(original: Path, target: Path) -> bool:
    return target.is_file() and filecmp.cmp(original, target, shallow=False)
