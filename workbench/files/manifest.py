"""`dataset.toml`, which names a dataset's problem and holds its model."""

from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.errors import InputError, unknown
from ..core.options import as_known
from ..core.problem import Problem
from .dialect import Dialect
from .text import check_format, read_toml, with_known_keys

FORMAT = 1
MANIFEST = "dataset.toml"
KEYS = ("problem", "model", "files", "simulation", "description")


def manifest_in(folder: Path) -> Path:
    """Its name may be in any case, as on the file systems that ignore that."""
    path = folder / MANIFEST
    return path if path.exists() else next((own for own in folder.iterdir() if own.name.lower() == MANIFEST), path)


def read_manifest(folder: Path) -> tuple[Problem, dict[str, Any]]:
    if not folder.is_dir():
        raise InputError(f"{folder}: {'a dataset is a folder, not a file' if folder.exists() else 'no such folder'}")
    path = manifest_in(folder)
    manifest = with_known_keys(read_toml(path), ("format", *KEYS), path)
    check_format(manifest, path, FORMAT)
    if not isinstance(manifest.get("problem"), str):
        near = "".join(f" (is {key!r} meant to?)" for key in get_close_matches("problem", manifest, 1))
        raise InputError(f'{path}: it must name the problem{near}, as in problem = "toa"')
    try:
        problem = registry.problems[as_known(manifest["problem"], (own.name for own in registry.problems))]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for key in manifest:
        if key in problem.model.model_fields:
            raise InputError(f"{path}: {key} belongs under [model]")
        if key not in KEYS:
            raise InputError(f"{path}: {unknown('key', key, KEYS)}")
        if key in ("model", "files") and not isinstance(manifest[key], dict):
            raise InputError(f"{path}: {key} must be a table, written [{key}]")
    for key, schema in (("model", problem.model), ("files", Dialect)):
        manifest[key] = with_known_keys(manifest.get(key, {}), schema.model_fields, f"{path}, [{key}]")
    return problem, manifest
