"""What the arguments of `run` change in the experiment that a file states."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.errors import InputError, unknown
from ..core.options import validate
from ..files.text import plain
from ..running.settings import owner_of
from ..running.simulation import Source
from .definition import Experiment
from .entrants import methods_on, named_methods


def with_only(experiment: Experiment, wanted: Collection[str]) -> Experiment:
    """The experiment with just these of its scenarios and datasets, so that the others need not be read or fetched."""
    if not wanted:
        return experiment
    names = {_short_name(entry) for entry in [*experiment.scenarios, *experiment.datasets]}
    kept = {_short_name(entry) for entry in wanted}
    for name in sorted(kept - names):
        raise InputError(unknown("scenario or dataset", name, names))

    changes: dict[str, Any] = {
        "scenarios": [entry for entry in experiment.scenarios if _short_name(entry) in kept],
        "datasets": [entry for entry in experiment.datasets if _short_name(entry) in kept],
        "cases": {name: case for name, case in experiment.cases.items() if name in kept},
    }
    if experiment.suite is not None and kept != names:
        changes["suite"] = experiment.suite.model_copy(update={"name": f"{experiment.suite.name} (in part)"})
    return experiment.model_copy(update=changes)


def without_idle_methods(experiment: Experiment, sources: Sequence[Source]) -> Experiment:
    """The experiment without those of its methods that have nothing to run on among these sources."""
    named = named_methods(experiment)
    busy = {method.name for source in sources for method in methods_on(experiment, source, named)}
    idle = {method.name for method in named} - busy
    if not busy:  # the plan will say why
        return experiment

    cases = {}
    for name, case in experiment.cases.items():
        cases[name] = case.model_copy(update={"without": [method for method in case.without if method not in idle]})
    changes = {
        "methods": [method.spelling for method in named if method.name in busy],
        "set": {key: value for key, value in experiment.set.items() if owner_of(key) not in idle},
        "sweep": {key: values for key, values in experiment.sweep.items() if owner_of(key) not in idle},
        "cases": cases,
    }
    return experiment.model_copy(update=changes)


def with_guests(
    experiment: Experiment, sources: Sequence[Source], guests: Sequence[str], settings: Mapping[str, Any]
) -> Experiment:
    """The experiment with further methods and settings. In a suite, only those methods' options may be set."""
    hosts = experiment.methods
    if guests and not hosts:  # a file that names none has all, which a list of the guests alone would replace
        hosts = [method.spelling for source in sources for method in methods_on(experiment, source, [])]

    if experiment.suite is not None:
        newcomers = {registry.find_method(spelling).name for spelling in {*guests} - {*hosts, *experiment.rival_names}}
        for key in settings:
            if owner_of(key) not in newcomers:
                raise InputError(
                    f"{key} cannot be set, since a suite is frozen. Options of the methods that you add can, as in "
                    "--method deep=mha --set deep.lookahead=3; or run the experiment.toml that the suite writes"
                )
    methods = list(dict.fromkeys([*hosts, *guests]))
    return experiment.model_copy(update={"methods": methods, "set": experiment.set | plain(settings)})


def with_rivals(experiment: Experiment, rivals: Mapping[str, Any]) -> Experiment:
    """The experiment with further `results` and `commands`. Each replaces the file's rival of that name."""
    given = {kind: by_name for kind, by_name in rivals.items() if by_name is not None}
    added = validate(Experiment, given, "run", "argument").with_rivals_in(Path())
    results = {name: path for name, path in experiment.results.items() if name not in added.rival_names}
    commands = {name: command for name, command in experiment.commands.items() if name not in added.rival_names}
    return experiment.model_copy(update={"results": results | added.results, "commands": commands | added.commands})


def _short_name(entry: str) -> str:
    """A scenario's name, a folder's, or a recording's in the catalogue."""
    return Path(entry.removeprefix("data:")).name
