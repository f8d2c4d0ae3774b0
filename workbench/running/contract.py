"""The contract that every method must meet."""

import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

import pandas as pd

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from ..core.estimate import Estimate
from .runs import Run
from .scoring import score
from .settings import Settings, with_keywords
from .simulation import draw_dataset
from .tracking import apply

TINY = 1, 2, 5  # rows of observations


def check(
    method: str | Callable[..., Estimate],
    *,
    scenario: str | None = None,
    set: Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Try a method against the contract. Returns a row for each clause: `passed` and `cause`.

    A method may refuse an empty or a tiny input with an `InputError`, but may not fail on it.

    Args:
        method: A name or a function.
        scenario: The one to try it on; by default its problem's first. A function that is not registered needs one.
        set: The scenario's parameters, and `METHOD.OPTION`.
        **options: The method's options, for short.
    """
    entry = _entry(method, scenario)
    own = [other for other in registry.scenarios if other.problem == entry.problem and scenario in (None, other.name)]
    if not own:
        raise InputError(
            f"there is no scenario {f'{scenario!r} ' if scenario else ''}for {entry.problem} to try {entry.name} on"
        )
    given = with_keywords(set, options, entry, f"{entry.name}.")
    settings = Settings.sort(given, own[0].options.model_fields, [entry])
    options = settings.options_for(entry)
    dataset = draw_dataset(own[0], 0, settings.values)
    runs: list[Run] = []

    def valid_output() -> None:
        runs.append(apply(entry, dataset, 0, options))
        if dataset.truth is not None or dataset.labels is not None:
            score(runs[0], dataset)

    def same_result() -> None:
        first = runs[0] if runs else apply(entry, dataset, 0, options)
        again = apply(entry, dataset, 0, options)
        if _contents(first) != _contents(again):
            raise RunError("two runs with one seed differ; take all randomness from rng, and keep no state")

    def inputs_unchanged() -> None:
        given = deepcopy([dataset.observations, dataset.reveal()] if entry.oracle else [dataset.observations])
        before = _snapshot(given)
        entry.function(given[0], seeds.generator(0), *given[1:], **entry.resolve(options))
        if _snapshot(given) != before:
            raise RunError("it wrote into its input; copy what it changes")

    def survives(*sizes: int) -> None:
        for rows in sizes:
            with suppress(InputError):
                apply(entry, _first_rows(dataset, rows), 0, options)

    clauses: dict[str, Callable[[], None]] = {
        "gives a valid estimate": valid_output,
        "gives the same result for the same seed": same_result,
        "leaves its input unchanged": inputs_unchanged,
        "survives an empty input": lambda: survives(0),
        "survives tiny inputs": lambda: survives(*TINY),
    }
    causes = [_cause_of_failure(clause) for clause in clauses.values()]
    return pd.DataFrame({"clause": list(clauses), "passed": [not cause for cause in causes], "cause": causes})


def _entry(method: str | Callable[..., Estimate], scenario: str | None) -> registry.Method:
    if scenario is None and callable(method) and registry.registered_name(method) is None:
        raise InputError("name a scenario to try the function on, since it is not registered for a problem")
    problem = "" if scenario is None else str(registry.scenarios[scenario].problem)
    return registry.find_method(registry.names_of([method], problem)[0])


def _cause_of_failure(clause: Callable[[], None]) -> str:
    try:
        clause()
    except Exception as error:
        return str(error) if isinstance(error, RunError | InputError) else f"{type(error).__name__}: {error}"
    return ""


def _contents(run: Run) -> list[str]:
    return [table.to_csv() for table in (run.tracks, run.associations) if table is not None] + [repr(run.fitted)]


def _snapshot(value: Any) -> Any:
    """What it holds, in a form that compares by value. A pickle also records which objects are shared."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, list | tuple):
        return [_snapshot(item) for item in value]
    if isinstance(value, dict) or (hasattr(value, "__dict__") and not callable(value)):
        return {key: _snapshot(item) for key, item in (value if isinstance(value, dict) else vars(value)).items()}
    return pickle.dumps(value)


def _first_rows(dataset: Dataset, rows: int) -> Dataset:
    dataset = dataset.usable
    tables = dataset.tables | {dataset.problem.tables[0].name: dataset.observed.head(rows)}
    labels = None if dataset.labels is None else dataset.labels.head(rows)
    name = f"the first {rows} rows"
    return Dataset(dataset.problem, tables, dataset.model, truth=dataset.truth, labels=labels, name=name)
