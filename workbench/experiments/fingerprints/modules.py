"""What can be learnt of a module without importing it: its file, its imports and, for a library, its version."""

import dis
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import PathDistribution
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType

from ...core import IMPORTED, registry
from ...core.descriptions import codes_in

PLUGIN_PREFIX = "workbench_plugin_"  # of the name that `load_plugin` gives to a file's module

# The workbench counts in three parts, so that an edit of a metric or of a picture runs no method again.
TRIALS = "<trials>"
METRICS = "<metrics>"
DRAWING = "<drawing>"
# These only arrange trials and show their results, and count in no part.
_PRESENTATION = ("workbench.__main__", "workbench.cli", "workbench.papers", "workbench.report", "workbench.experiments")
_RUN_IN_A_TRIAL = tuple(f"workbench.experiments.{name}" for name in ("cells", "packing", "rivals", "trial"))


def package_of(name: str) -> str:
    """The top-level package of a dotted name."""
    return name.partition(".")[0]


def part_of(name: str) -> str | None:
    """The part of the workbench that a dotted name in it belongs to."""
    if {"plots", "picture"} & set(name.split(".")):
        return DRAWING
    if name.startswith("workbench.metrics"):
        return METRICS
    if name.startswith(_PRESENTATION) and not name.startswith(_RUN_IN_A_TRIAL):
        return None
    return TRIALS


@cache
def modules_of(part: str) -> list[str]:
    """The names of all the modules in a part of the workbench."""
    names = set()
    for package in ("workbench", "workbench.methods", "workbench.scenarios"):
        folder = Path(str(file_of(package))).parent
        for file in folder.rglob("*.py"):
            steps = file.relative_to(folder).with_suffix("").parts
            names.add(".".join([package, *steps]).removesuffix(".__init__"))
    return sorted(name for name in names if part_of(name) == part)


def find_module(name: str) -> ModuleSpec | None:
    """The spec of a module, or None if there is none of that name. Nothing is imported."""
    spec: ModuleSpec | None = getattr(sys.modules.get(name), "__spec__", None)
    if spec is not None:
        return spec

    parent_name = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not parent_name:
            return find_spec(name)
        parent = find_module(parent_name)
        if parent is not None and parent.submodule_search_locations:
            return PathFinder.find_spec(name, list(parent.submodule_search_locations))
    return None


def file_of(name: str) -> Path | None:
    """A module's file. A folder without an `__init__.py` has none."""
    spec = find_module(name)
    if spec is not None and spec.origin and Path(spec.origin).is_file():
        return Path(spec.origin)
    return None


def file_hash(name: str) -> str:
    """The hash of a module's file as it is now; empty if it has none."""
    file = file_of(name)
    return "" if file is None else hashlib.sha256(file.read_bytes()).hexdigest()


def was_edited_since_import(name: str) -> bool:
    """For a warning only. A fingerprint sees the old code in any case, among the module's values."""
    file = file_of(name)
    if name not in sys.modules or file is None or file.stat().st_mtime < IMPORTED:
        return False
    if name.startswith(PLUGIN_PREFIX):
        return registry.plugin_sources.get(file) != file.read_bytes()
    bytecode = Path(getattr(sys.modules[name], "__cached__", None) or file)  # an import writes it anew after an edit
    return not sys.dont_write_bytecode and bytecode.exists() and bytecode.stat().st_mtime < file.stat().st_mtime


def library_version(package: str) -> str | None:
    """The version of an installed top-level package, with a hash of its first file; None if it is not installed.

    Libraries may be anywhere on the path: in an environment, in the user's own folder, or on a cluster's share.
    """
    spec = find_module(package)
    location = None if spec is None else next(iter(spec.submodule_search_locations or []), spec.origin)
    if location is None:
        return None

    folder = Path(location).parent
    distributions = sorted(folder.glob("*.dist-info"))
    owners = [path for path in distributions if path.name.partition("-")[0].lower() == package.lower()]
    if not owners:
        owners = [path for path in distributions if package in _packages_in(path)]
    if not owners and folder.name not in ("site-packages", "dist-packages"):
        return None

    versions = [PathDistribution(path).version if (path / "METADATA").is_file() else path.stem for path in owners]
    imported_version = getattr(sys.modules.get(package), "__version__", None)
    if imported_version and str(imported_version) not in versions and Path(location).stat().st_ctime > IMPORTED:
        versions.append(f"but {imported_version} is imported")  # it was upgraded since, and the old one still runs
    return " ".join([*versions, f"({file_hash(package)[:8]})"])


@cache
def is_library(package: str) -> bool:
    """Whether a top-level package that has been imported is Python's own, or an installed one other than ours."""
    if package in ("", "__main__", "workbench"):
        return False
    return package in sys.stdlib_module_names or library_version(package) is not None


def imports_in(code: CodeType, package: str | None) -> Iterator[str]:
    """The dotted names that the import statements anywhere in some code may take. Relative ones are in `package`."""
    for block in codes_in(code):
        steps = [step for step in dis.get_instructions(block) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                # The two instructions before it load the number of leading dots, and the names after `import`.
                dots = "." * steps[place - 2].argval
                members = steps[place - 1].argval or ()
                with suppress(ImportError):  # it would fail when it ran, too
                    module = resolve_name(dots + step.argval, package)
                    yield module
                    yield from (f"{module}.{member}" for member in members)


@cache
def _packages_in(distribution: Path) -> set[str]:
    """The top-level packages and modules that a `.dist-info` folder lists."""
    try:
        record = (distribution / "RECORD").read_text("utf-8")
    except OSError:
        return set()
    return set(re.findall(r"^\w+(?=[/.])", record, re.MULTILINE))
