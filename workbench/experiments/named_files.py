"""The files that an experiment's settings name, such as a method's weights, as seen from another folder."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path, PurePath
from typing import Any, get_args

from pydantic.fields import FieldInfo

from ..core import registry
from ..core.file_options import map_paths
from .definition import Experiment
from .sources import absolute


def with_paths_from(experiment: Experiment, folder: Path) -> Experiment:
    """The experiment of a file in that folder. A path that names nothing there counts from the working directory."""
    if folder == Path():
        return experiment
    return _with_paths(experiment, folder, lambda _field, _given, path: str(path))


def with_absolute_paths(experiment: Experiment) -> Experiment:
    """The experiment as a file in any folder may state it."""

    def made_absolute(field: FieldInfo, given: str, path: Path) -> str:
        may_be_a_word = given == path.name and path.is_dir() and not _takes_paths(field.annotation)
        return given if may_be_a_word else str(absolute(path))

    return _with_paths(experiment, Path(), made_absolute)


def _with_paths(experiment: Experiment, folder: Path, change: Callable[[FieldInfo, Any, Path], str]) -> Experiment:
    fields = _users_options(experiment)

    def changed(settings: Mapping[str, Any]) -> dict[str, Any]:
        return {
            key: map_paths(value, fields[key], folder, partial(change, fields[key])) if key in fields else value
            for key, value in settings.items()
        }

    cases = {name: case.model_copy(update={"set": changed(case.set)}) for name, case in experiment.cases.items()}
    updates = {"set": changed(experiment.set), "sweep": changed(experiment.sweep), "cases": cases}
    return experiment.model_copy(update=updates)


def _users_options(experiment: Experiment) -> dict[str, FieldInfo]:
    """The options of the user's methods, metrics and scenarios, by their keys. No built-in one takes a file."""
    owners: list[tuple[str, registry.Plugin]] = [("", scenario) for scenario in registry.scenarios]
    owners += [(f"{owner.name}.", owner) for owner in (*registry.methods.entries.values(), *registry.metrics)]
    for spelling in experiment.methods:
        variant, _, base = spelling.rpartition("=")
        if variant and base.strip() in registry.methods:
            owners.append((f"{variant.strip()}.", registry.methods[base.strip()]))

    fields: dict[str, FieldInfo] = {}
    for prefix, owner in owners:
        if not str(owner.function.__module__).startswith(registry.OURS):
            fields |= {prefix + name: field for name, field in owner.options.model_fields.items()}
    return fields


def _takes_paths(annotation: Any) -> bool:
    is_path = isinstance(annotation, type) and issubclass(annotation, PurePath)
    return is_path or any(map(_takes_paths, get_args(annotation)))
