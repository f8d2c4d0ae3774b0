"""Drawing a dataset from a scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from ..files.saving import save
from .settings import with_keywords


def simulate(
    scenario: str,
    /,
    *,
    seed: int = 0,
    out: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    **parameters: Any,
) -> Dataset:
    """Draw a dataset, with its truth, from a scenario.

    Args:
        scenario: Its name.
        seed: The same seed gives the same dataset.
        out: A folder to save it to as well.
        set: The scenario's parameters.
        **parameters: The same, as keywords.
    """
    entry = registry.scenarios[scenario]
    given = with_keywords(set, parameters, entry, prefix="")
    dataset = draw_dataset(entry, seed, given)
    if out is not None:
        save(dataset, out)
    return dataset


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
