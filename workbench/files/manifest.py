"""`dataset.toml`, which names a dataset's problem and holds its model."""

from difflib import get_close_matches
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.errors import InputError, unknown
from ..core.options import as_known, keys_of
from ..core.problem import Problem
from ..core.rules import Rules
from .dialect import Dialect
from .text import check_format, read_toml, with_known_keys

FORMAT = 1
MANIFEST = "dataset.toml"
KEYS = ("problem", "model", "files", "scoring", "simulate", "simulation", "description")


def manifest_in(folder: Path) -> Path:
    """The path of a folder's manifest. Its name may be in any case, as on the file systems that ignore case."""
    usual_path = folder / MANIFEST
    if usual_path.exists():
        return usual_path
    for path in folder.iterdir():
        if path.name.lower() == MANIFEST:
            return path
    return usual_path


def read_manifest(folder: Path) -> tuple[Problem, dict[str, Any]]:
    """The problem that a folder's manifest names, and the manifest with its keys in our spelling."""
    if not folder.is_dir():
        cause = "no such folder"
        if folder.exists():
            cause = "a dataset is a folder, not a file, unless that is a .pyfg, or has grids or a benchmark's boxes"
        raise InputError(f"{folder}: {cause}")
    path = manifest_in(folder)
    manifest = with_known_keys(read_toml(path), ("format", *KEYS), path)
    check_format(manifest, path, FORMAT)

    problem = _named_problem(manifest, path)
    _check_keys(manifest, problem, path)
    for key, schema in (("model", problem.model), ("files", Dialect), ("scoring", Rules)):
        table = manifest.get(key, {})
        manifest[key] = with_known_keys(table, keys_of(schema), f"{path}, [{key}]")
    if "simulate" in manifest:
        manifest["simulate"] = with_known_keys(manifest["simulate"], problem.simulate_keys, f"{path}, [simulate]")
    return problem, manifest


def _named_problem(manifest: dict[str, Any], path: Path) -> Problem:
    name = manifest.get("problem")
    if not isinstance(name, str):
        similar = get_close_matches("problem", manifest, n=1)
        hint = f" (is {similar[0]!r} meant to?)" if similar else ""
        raise InputError(f'{path}: it must name the problem{hint}, as in problem = "toa"')
    try:
        known_names = [problem.name for problem in registry.problems]
        return registry.problems[as_known(name, known_names)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _check_keys(manifest: dict[str, Any], problem: Problem, path: Path) -> None:
    for key, value in manifest.items():
        if key in problem.model_keys and (key not in KEYS or not isinstance(value, dict)):
            raise InputError(f"{path}: {key} belongs under [model]")
        if key in problem.simulate_keys:
            raise InputError(f"{path}: {key} belongs under [simulate]")
        if key not in KEYS:
            raise InputError(f"{path}: {unknown('key', key, KEYS)}")
        if key in ("model", "files", "scoring", "simulate") and not isinstance(value, dict):
            raise InputError(f"{path}: {key} must be a table, written [{key}]")
