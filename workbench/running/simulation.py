"""Drawing a dataset from a scenario: one that is registered, or a dataset whose truth is observed afresh."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError, unknown
from ..core.problem import Problem
from ..files.catalogue.names import full_name, hint_for, in_catalogue, split
from ..files.loading import load_with, reconfigured
from ..files.saving import save
from .settings import Settings, merge_keywords, with_keywords

Source = registry.Scenario | Dataset


def simulate(
    scenario: str | Path | Dataset,
    /,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    **parameters: Any,
) -> Dataset:
    """Draw a dataset, with its truth, from a scenario.

    Args:
        scenario: Its name. Or a dataset or its folder, whose own sensors and model then observe its truth afresh.
        seed: The same seed gives the same dataset.
        out: A folder to save it to as well.
        set: The scenario's parameters, or the dataset's values of `[model]` and `[simulate]`.
        **parameters: The same, as keywords.
    """
    entry = registered_scenario(scenario)
    if entry is None:
        dataset = as_scenario(scenario, merge_keywords(set, parameters, prefix="")).draw(seed)
    else:
        dataset = draw_dataset(entry, seed, with_keywords(set, parameters, entry, prefix=""))
    if out is not None:
        save(dataset, out)
    return dataset


def suited(methods: Sequence[registry.Method], source: Source) -> list[registry.Method]:
    """Those that take such data as the source gives. A scenario is drawn from once, if any of them is particular."""
    if all(method.suits is None for method in methods):
        return list(methods)
    try:
        sample = source if isinstance(source, Dataset) else draw_dataset(source, 0, {})
        data = (sample.draw(0) if sample.is_scenario else sample).observations
    except (InputError, RunError):  # which its trials will report
        return [method for method in methods if method.suits is None]
    return [method for method in methods if method.suits is None or method.suits(data)]


def registered_scenario(source: str | Path | Dataset) -> registry.Scenario | None:
    """The scenario of that name, or None for what may be a dataset. A word that is neither is an `InputError`."""
    if not isinstance(source, str) or in_catalogue(source):
        return None
    if source in registry.scenarios:
        return registry.scenarios[source]
    if not Path(source).exists() and len(Path(source).parts) == 1:
        names = [scenario.name for scenario in registry.scenarios]
        raise InputError(unknown("scenario or dataset folder", source, names) + hint_for(source))
    return None


def problem_of(source: Source) -> Problem:
    """The problem that a source's data are of."""
    return source.problem if isinstance(source, Dataset) else registry.problems[str(source.problem)]


def keys_of(source: Source) -> set[str]:
    """The names of a scenario's parameters, or of a dataset's values."""
    return source.value_keys if isinstance(source, Dataset) else set(source.options.model_fields)


def seed_name(source: Source) -> str:
    """The name that its seeds come from. A part of the catalogue keeps its own, even where a namesake displaces it."""
    if isinstance(source, Dataset) and source.catalogue_name and source.name == full_name(source.catalogue_name):
        name, part = split(source.catalogue_name)
        return part or name
    return source.name


def as_scenario(source: str | Path | Dataset, values: Mapping[str, Any]) -> Dataset:
    """A dataset as a scenario, whether or not it has `[simulate]`, with these values of its keys."""
    if isinstance(source, Dataset):
        scenario = source if source.is_scenario else source.with_simulate()
    else:
        scenario = load_with(source, values, as_scenario=True)
    return reconfigured(scenario, Settings.sort(values, scenario.value_keys, []).values)


def draw_dataset(scenario: registry.Scenario, seed: int, parameters: Mapping[str, Any]) -> Dataset:
    """Call a scenario's function, check what it returns, and record in the dataset how it was drawn."""
    resolved = scenario.resolve(parameters)
    try:
        dataset = scenario.function(seeds.generator(seed, "scenario"), **resolved)
    except InputError:
        raise
    except Exception as error:
        raise RunError(f"the scenario {scenario.name} failed: {type(error).__name__}: {error}") from error

    if not isinstance(dataset, Dataset) or dataset.problem.name != scenario.problem:
        raise RunError(f"the scenario {scenario.name} must return a Dataset of problem {scenario.problem}")
    dataset.name = scenario.name
    dataset.simulation = {"scenario": scenario.name, "seed": seed, "parameters": resolved}
    return dataset
