"""What the arguments of `run` change in the experiment that a file states."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.errors import InputError, unknown
from ..core.options import validate
from ..core.recordings import PREFIX
from ..files.catalogue.names import split
from ..files.text import plain
from ..running.settings import MODEL, owner_of
from ..running.simulation import Source, keys_of, problem_of
from .definition import Experiment, source_keys
from .entrants import methods_on, named_methods


def with_only(experiment: Experiment, wanted: Collection[str]) -> Experiment:
    """The experiment with just these of its scenarios and datasets, so that the others need not be read or fetched."""
    if not wanted:
        return experiment
    entries = [*experiment.scenarios, *experiment.datasets]
    known_names = {name for entry in entries for name in _names_of(entry)}
    wanted_names = {_names_of(entry)[0] for entry in wanted}
    unknown_names = wanted_names - known_names
    if unknown_names:
        raise InputError(unknown("scenario or dataset", min(unknown_names), known_names))

    kept = [entry for entry in entries if wanted_names.intersection(_names_of(entry))]
    kept_names = {name for entry in kept for name in _names_of(entry)}
    changes: dict[str, Any] = {
        "scenarios": [entry for entry in experiment.scenarios if entry in kept],
        "datasets": [entry for entry in experiment.datasets if entry in kept],
        "cases": {name: case for name, case in experiment.cases.items() if name in kept_names},
    }
    if experiment.suite is not None and kept != entries:
        changes["suite"] = experiment.suite.model_copy(update={"name": f"{experiment.suite.name} (in part)"})
    return experiment.model_copy(update=changes)


def without_idle_parts(experiment: Experiment, sources: Sequence[Source]) -> Experiment:
    """The experiment without the methods and the settings that bear on none of these sources.

    A key that no source could take stays, so that a misspelt one is still reported.
    """
    named = named_methods(experiment)
    busy_methods = {method.name for source in sources for method in methods_on(experiment, source, named)}
    if not busy_methods:  # the plan will say why
        return experiment
    idle_methods = {method.name for method in named} - busy_methods

    idle_keys = set(source_keys())
    for source in sources:
        idle_keys -= keys_of(source) | {f"{MODEL}.{key}" for key in problem_of(source).model_keys}
    idle_keys |= {key for key in experiment.set | experiment.sweep if owner_of(key) in idle_methods}

    cases = {}
    for name, case in experiment.cases.items():
        left_out = [method for method in case.without if method not in idle_methods]
        cases[name] = case.model_copy(update={"without": left_out})
    changes = {
        "methods": [method.spelling for method in named if method.name in busy_methods],
        "set": {key: value for key, value in experiment.set.items() if key not in idle_keys},
        "sweep": {key: values for key, values in experiment.sweep.items() if key not in idle_keys},
        "cases": cases,
    }
    return experiment.model_copy(update=changes)


def with_guests(
    experiment: Experiment, sources: Sequence[Source], guests: Sequence[str], settings: Mapping[str, Any]
) -> Experiment:
    """The experiment with further methods and settings."""
    hosts = experiment.methods
    if guests and not hosts:  # a file that names none has all, which a list of the guests alone would replace
        hosts = [method.spelling for source in sources for method in methods_on(experiment, source, [])]
    changes: dict[str, Any] = {
        "methods": list(dict.fromkeys([*hosts, *guests])),
        "set": experiment.set | plain(settings),
    }
    if experiment.suite is None:
        return experiment.model_copy(update=changes)

    new_spellings = set(guests) - set(hosts) - set(experiment.rival_names)
    newcomers = {registry.find_method(spelling).name for spelling in new_spellings}
    _check_stays_frozen(settings, newcomers)
    challengers = [*newcomers, *experiment.rival_names]
    if experiment.reference is None and len(challengers) == 1:  # a paper tests its method against each baseline
        changes["reference"] = challengers[0]
    return experiment.model_copy(update=changes)


def _check_stays_frozen(settings: Mapping[str, Any], newcomers: Collection[str]) -> None:
    for key in settings:
        if owner_of(key) not in newcomers:
            raise InputError(
                f"{key} cannot be set, since a suite is frozen. Options of the methods that you add can, as in "
                "--method late=pmbm --set late.lag=3; or edit the experiment.toml that the suite writes"
            )


def with_rivals(experiment: Experiment, rivals: Mapping[str, Any]) -> Experiment:
    """The experiment with further `results` and `commands`. Each replaces the file's rival of that name."""
    given = {kind: by_name for kind, by_name in rivals.items() if by_name is not None}
    added = validate(Experiment, given, "run", "argument").with_rivals_in(Path())
    results = {name: path for name, path in experiment.results.items() if name not in added.rival_names}
    commands = {name: command for name, command in experiment.commands.items() if name not in added.rival_names}
    return experiment.model_copy(update={"results": results | added.results, "commands": commands | added.commands})


def _names_of(entry: str) -> list[str]:
    """A scenario's name or a folder's; for `data:NAME/PART`, the part's and then the recording's."""
    if not entry.startswith(PREFIX):
        return [Path(entry).name]
    name, part = split(entry)
    return [part, name] if part else [name]
