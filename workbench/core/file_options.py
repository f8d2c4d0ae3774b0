"""Options whose values name files, such as a network's weights.

Any `Path` or text may, also in a list or a dict, unless it is one of the choices of a `Literal`. It does if there is
such a file or folder.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path, PurePath
from typing import Any

from pydantic.fields import FieldInfo

from .options import choices_of

STORE = "results.sqlite"  # a folder that has this is a comparison's output, and nobody's input


def map_paths(value: Any, field: FieldInfo | None, folder: Path, change: Callable[[Any, Path], Any]) -> Any:
    """An option's value, in which `change(part, path)` replaces each part that names a file or a folder.

    Args:
        value: As it was given, or as it was validated.
        field: The option's, if it is known.
        folder: Where relative paths start.
        change: Gets the part, and the path of what it names.
    """
    if isinstance(value, Mapping):
        return {key: map_paths(item, field, folder, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [map_paths(item, field, folder, change) for item in value]
    if isinstance(value, set | frozenset):
        return map_paths(sorted(value, key=repr), field, folder, change)

    if isinstance(value, str):
        is_choice = field is not None and value in choices_of(field.annotation)
        if is_choice or not value.strip("./\\~"):  # a mere "/" or "." is more likely a separator than a folder
            return value
    elif not isinstance(value, PurePath):
        return value
    path = folder / os.path.expanduser(value)  # noqa: PTH111 (`Path`'s own raises for an unknown user)
    return change(value, path) if _is_input(path) else value


def files_in(path: Path) -> list[Path]:
    """A file itself, or all those under a folder, other than hidden ones, Python's caches and comparisons' outputs."""
    if not path.is_dir():
        return [path]
    files = []
    visited = set()
    for parent, folders, names in os.walk(path, followlinks=True):
        real_parent = os.path.realpath(parent)
        if real_parent in visited or STORE in names:  # links may go in a circle
            folders.clear()
            continue
        visited.add(real_parent)
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        files += [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
    return [file for file in files if _is_input(file)]


def _is_input(path: Path) -> bool:
    """A device or a pipe is none, and a text may be too long for a path."""
    try:
        return path.is_file() or (path.is_dir() and not (path / STORE).exists())
    except OSError:
        return False
