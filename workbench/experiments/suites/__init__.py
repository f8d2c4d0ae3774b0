"""The standard suites: experiment files that ship with the workbench, one for each problem.

The file `multitarget-1.toml` is `suite:multitarget@1`, and `suite:multitarget` is the latest version. A released file
is never edited, since papers cite its table. A change is a new file, with the next number.
"""

from pathlib import Path

from ...core.errors import InputError, unknown

PREFIX = "suite:"


def is_suite(name: str | Path) -> bool:
    """Whether the name of an experiment is that of a suite, and not a path."""
    return str(name).startswith(PREFIX)


def suite_files() -> dict[str, Path]:
    """The file of each suite, by its name with a version, and also without one for the latest."""
    versions = []
    for file in Path(__file__).parent.glob("*.toml"):
        problem, _, version = file.stem.rpartition("-")
        versions.append((problem, int(version), file))

    files = {}
    for problem, number, file in sorted(versions):
        files[f"{PREFIX}{problem}"] = file
        files[f"{PREFIX}{problem}@{number}"] = file
    return files


def experiment_file(name: str | Path) -> Path:
    """The file of a suite; any other name is a path already."""
    if not is_suite(name):
        return Path(name)
    files = suite_files()
    if str(name) not in files:
        raise InputError(unknown("suite", str(name), files))
    return files[str(name)]


def folder_name(name: str | Path) -> str:
    """What to call the folder of an experiment's results, such as `gaps` or `suite-multitarget`."""
    if is_suite(name):
        return str(name).replace(":", "-").replace("@", "-")
    return Path(name).stem
