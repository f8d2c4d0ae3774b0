"""A hash of the code that a conversion depends on. It is coarse, since a needless conversion costs only seconds."""

import hashlib
import re
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

from ... import core
from ...core import registry
from ...core.options import innermost


@cache
def hash_code(converter: Callable[..., Any]) -> str:
    """It covers the workbench, and the converter's package, or else its file and the helpers beside that.

    Where files do not show the code that runs, as in a notebook, it is one that no other process will have.
    """
    namespace = getattr(innermost(converter), "__globals__", {})
    if not Path(namespace.get("__file__") or "").is_file():
        return uuid4().hex
    file = Path(namespace["__file__"]).resolve()
    package = sys.modules.get((namespace.get("__package__") or "").partition(".")[0])
    if package is None:
        files = _with_helpers(file)
    else:
        files = {
            path for folder in (file.parent, *getattr(package, "__path__", ())) for path in Path(folder).rglob("*.py")
        }

    files |= set(Path(core.__file__).parents[1].rglob("*.py"))

    hashes = []
    for path in filter(Path.is_file, files):
        source = registry.plugin_sources.get(path)
        if source is None and core.IMPORTED < path.stat().st_mtime <= time.time():  # an earlier version may be running
            return uuid4().hex
        hashes.append(hashlib.sha256(source or path.read_bytes()).digest())
    return hashlib.sha256(b"".join(sorted(hashes))).hexdigest()


def _with_helpers(file: Path) -> set[Path]:
    """A file, and the modules and packages beside it that it mentions, or that those do."""
    neighbours = {path.stem: {path} for path in file.parent.glob("*.py") if path.is_file()}
    for marker in file.parent.glob("*/__init__.py"):
        neighbours[marker.parent.name] = set(marker.parent.rglob("*.py"))

    found = {file}
    unread = [file]
    while unread:
        words = set(re.findall(r"\w+", unread.pop().read_text(encoding="utf-8", errors="replace")))
        for name in words & neighbours.keys():
            unread += neighbours[name] - found
            found |= neighbours[name]
    return found
