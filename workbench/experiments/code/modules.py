"""Finding a module without importing it, and the version of a library."""

import hashlib
import re
import sys
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import PathDistribution
from importlib.util import find_spec
from pathlib import Path

from .outline import Outline, outline


def find(name: str) -> ModuleSpec | None:
    """None for what is no module, and for Python's own."""
    parent = name.rpartition(".")[0]
    if not name or name == "__main__":
        return None
    spec: ModuleSpec | None = getattr(sys.modules.get(name), "__spec__", None)
    with suppress(ImportError, ValueError, KeyError):
        if spec is None and not parent:
            spec = find_spec(name)
        elif spec is None and (above := find(parent)) and above.submodule_search_locations:
            spec = PathFinder.find_spec(name, list(above.submodule_search_locations))
    return None if name.partition(".")[0] in sys.stdlib_module_names else spec


def file_of(spec: ModuleSpec) -> Path | None:
    return Path(spec.origin) if spec.origin and Path(spec.origin).is_file() else None


def source_in(file: Path) -> bytes:
    """A package that loads its names lazily has its imports in a stub, which then counts as part of it."""
    source = file.read_bytes()
    stub = file.with_suffix(".pyi")
    return source + b"\n" + stub.read_bytes() if b"attach_stub(" in source and file.name == "__init__.py" else source


def outline_of(spec: ModuleSpec, source: bytes) -> Outline:
    """An extension module has no statements to follow, and nor has a file that does not parse."""
    if str(spec.origin).endswith(".py"):
        with suppress(SyntaxError):
            return outline(source, spec.name, spec.parent or "")
    return Outline(hashlib.sha256(source).hexdigest())


def library_version(spec: ModuleSpec) -> str | None:
    """That of a top-level package which is installed, with a hash of its first file; None for one that is not.

    Libraries may be anywhere on the path: in an environment, in the user's own folder, or on a cluster's share.
    """
    place = next(iter(spec.submodule_search_locations or []), spec.origin)
    if place is None:
        return None
    folder = Path(place).parent
    installed = sorted(folder.glob("*.dist-info"))
    owners = [own for own in installed if own.name.partition("-")[0].lower() == spec.name.lower()]
    owners = owners or [own for own in installed if spec.name in _packages_of(own)]
    if not owners and folder.name not in ("site-packages", "dist-packages"):
        return None
    versions = [PathDistribution(own).version if (own / "METADATA").is_file() else own.stem for own in owners]
    file = file_of(spec)
    return " ".join([*versions, f"({hashlib.sha256(file.read_bytes() if file else b'').hexdigest()[:8]})"])


@cache
def _packages_of(distribution: Path) -> set[str]:
    with suppress(OSError):
        return set(re.findall(r"^\w+(?=[/.])", (distribution / "RECORD").read_text("utf-8"), re.MULTILINE))
    return set()
