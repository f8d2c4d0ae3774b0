"""Testing a method against the contract that every method must meet.

A method must give a valid estimate, take all its randomness from `rng`, leave its input alone, and not crash on a
dataset with few rows or none. One that says it is online must also use no later data, which `causality` tests. One
that is written as a step must run live, which `replaying` tests. Each clause is tried on a simulated dataset. A motion
or a sensor has the contract of `part_contract`.
"""

import math
import pickle
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from functools import cached_property, partial
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import pandas as pd

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError, unknown
from ..core.estimate import Estimate
from ..files.loading import reconfigured
from .causality import check_prefixes
from .part_contract import Clause, Part, clauses_of
from .replaying import Replay
from .runs import Run
from .scoring import score
from .settings import MODEL, Settings, with_keywords
from .simulation import Source, as_scenario, draw_dataset, problem_of, registered_scenario, suited
from .tracking import apply
from .trained import Trained
from .training import train_on

SEED = 0
TINY_SIZES = (1, 2, 5)  # rows of observations


class _Finding(NamedTuple):
    """A row of `check`'s table."""

    clause: str
    passed: bool
    cause: str


def check(
    method: str | Callable[..., Any],
    *,
    scenario: str | Path | Dataset | None = None,
    set: Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Try a method, a motion or a sensor against its contract. Returns a row for each clause: `passed` and `cause`.

    A clause that passes may have a note as its cause. A method may refuse an empty or a tiny input with an
    `InputError`, but may not fail on it.

    Args:
        method: A name or a function.
        scenario: The one to try a method on, or a dataset whose truth is observed afresh; by default its problem's
            first scenario that suits it. A function that is not registered needs one.
        set: The scenario's parameters, and `NAME.OPTION`.
        **options: Its options, for short.
    """
    parts = _find_parts(method)
    if parts and scenario is not None:
        raise InputError(f"{parts[0].name} is tried on made-up states, and takes no scenario")
    if parts:
        return pd.DataFrame([finding for part in parts for finding in _check_part(part, set, options)])

    named = None
    if scenario is not None:
        named = registered_scenario(scenario) or as_scenario(scenario, {})
    entry = _find_method(method, named)
    source = _find_scenario(entry, named)
    given = with_keywords(set, options, entry, f"{entry.name}.")
    if isinstance(source, Dataset):
        settings = Settings.sort(given, source.value_keys, [entry])
        dataset = reconfigured(source, settings.values).for_trial(SEED)
    else:
        settings = Settings.sort(given, source.options.model_fields, [entry])
        dataset = draw_dataset(source, SEED, settings.values)
    contract = _Contract(entry, settings.options_for(entry), dataset)

    findings = []
    if entry.fit is not None:
        train = partial(train_on, entry, [source], settings, None, SEED)
        findings.append(_try("trains, to a state that can be pickled", partial(contract.trains, train)))
        if not findings[0].passed:
            return pd.DataFrame(findings)
        findings.append(_try("trains alike for the same seed", partial(contract.trains_alike, train)))

    clauses: dict[str, Clause] = {
        "gives a valid estimate": contract.gives_a_valid_estimate,
        "gives the same result for the same seed": contract.is_reproducible,
        "leaves its input unchanged": contract.leaves_its_input_unchanged,
        "survives an empty input": contract.survives_an_empty_input,
        "survives tiny inputs": contract.survives_tiny_inputs,
    }
    if entry.online:
        clauses["uses no later data"] = contract.uses_no_later_data
    if entry.make_stepper is not None and dataset.problem.stream is not None:
        clauses["gives the same rows live"] = contract.gives_the_same_rows_live
        clauses["goes on after a pickle"] = contract.goes_on_after_a_pickle
    return pd.DataFrame(findings + [_try(name, clause) for name, clause in clauses.items()])


def _find_parts(wanted: str | Callable[..., Any]) -> list[Part]:
    """The motion and the sensor that are meant, if any. A method of the same name comes first."""
    if isinstance(wanted, str) and wanted in registry.methods:
        return []
    parts: list[Part] = [*registry.motions, *registry.sensors]
    found = [part for part in parts if wanted in (part.name, part.function)]
    if not found and isinstance(wanted, str) and "=" not in wanted and not Path(f"{wanted}.py").is_file():
        names = [entry.name for entry in (*registry.methods, *parts)]
        raise InputError(unknown("method, motion or sensor", wanted, names))
    return found


def _check_part(part: Part, settings: Mapping[str, Any] | None, options: Mapping[str, Any]) -> list[_Finding]:
    """Its options are model values, so they may also be set as `KEY` or `model.KEY`."""
    given = {}
    for key, value in (with_keywords(settings, {}, part, "") | dict(options)).items():
        given[key.removeprefix(f"{part.name}.").removeprefix(f"{MODEL}.")] = value

    findings = []
    for name, clause in clauses_of(part, given).items():
        findings.append(_try(name, clause))
        if not findings[0].passed:
            break
    return findings


class _Contract:
    """The clauses, for one method on one dataset. Each raises an exception if the method breaks it."""

    def __init__(self, method: registry.Method, options: dict[str, Any], dataset: Dataset) -> None:
        self._method = method
        self._options = options
        self._dataset = dataset
        self._first_run: Run | None = None
        self._trained: Trained | None = None

    def trains(self, train: Callable[[], Trained]) -> None:
        self._trained = train()

    def trains_alike(self, train: Callable[[], Trained]) -> None:
        """The runs are compared, since equal states may have different pickles."""
        first = self._run(self._dataset)
        is_reproducible = _outputs(first) == _outputs(self._run(self._dataset))  # if not, another clause says so
        self._trained = train()
        if is_reproducible and _outputs(first) != _outputs(self._run(self._dataset)):
            raise RunError("two trainings with one seed give different runs; take all randomness from rng")

    def gives_a_valid_estimate(self) -> None:
        self._first_run = self._run(self._dataset)
        if self._dataset.truth is not None or self._dataset.labels is not None:
            score(self._first_run, self._dataset)

    def is_reproducible(self) -> None:
        first = self._first_run or self._run(self._dataset)
        second = self._run(self._dataset)
        if _outputs(first) != _outputs(second):
            raise RunError("two runs with one seed differ; take all randomness from rng, and keep no state")

    def leaves_its_input_unchanged(self) -> None:
        """The function is called directly, because `apply` would give it copies that are then out of reach."""
        inputs = self._inputs()
        before = _snapshot(inputs)
        self._call(*inputs)
        if _snapshot(inputs) != before:
            raise RunError("it wrote into its input; copy what it changes")

    def survives_an_empty_input(self) -> None:
        self._run_or_refuse(0)

    def survives_tiny_inputs(self) -> None:
        for rows in TINY_SIZES:
            self._run_or_refuse(rows)

    def uses_no_later_data(self) -> str:
        whole = self._first_run or self._run(self._dataset)
        if whole.lag < math.inf:
            return check_prefixes(whole, self._run)

        estimate = self._call(*self._inputs())
        if estimate.lag == math.inf:
            return "not tested: with these options and data it is not online, and its runs say so"
        names = ", ".join(estimate.hindsight or self._dataset.observations.hindsight)
        return f"not tested: this run is not online, since it took {names} from the whole record; state them to test it"

    def gives_the_same_rows_live(self) -> None:
        self._replay.check_equals_the_batch()

    def goes_on_after_a_pickle(self) -> None:
        self._replay.check_survives_a_pickle()

    @cached_property
    def _replay(self) -> Replay:
        return Replay(self._method, self._options, self._first_run or self._run(self._dataset))

    def _inputs(self) -> list[Any]:
        """Copies of the observations, and for an oracle of the truth."""
        inputs = [self._dataset.observations]
        if self._method.oracle:
            inputs.append(self._dataset.reveal())
        return deepcopy(inputs)

    def _call(self, observations: Any, *truth: Any) -> Estimate:
        parameters = self._method.of_function(self._method.resolve(self._options))
        fitted = [] if self._trained is None else [self._trained.fitted]
        estimate: Estimate = self._method.function(observations, seeds.generator(SEED), *truth, *fitted, **parameters)
        return estimate

    def _run_or_refuse(self, rows: int) -> None:
        with suppress(InputError):
            self._run(_first_rows(self._dataset, rows))

    def _run(self, dataset: Dataset) -> Run:
        return apply(self._method, dataset, SEED, self._options, trained=self._trained)


def _find_method(method: str | Callable[..., Estimate], scenario: Source | None) -> registry.Method:
    if scenario is None and callable(method) and registry.registered_name(method) is None:
        raise InputError("name a scenario to try the function on, since it is not registered for a problem")
    problem = "" if scenario is None else problem_of(scenario).name
    (name,) = registry.names_of([method], problem)
    entry = registry.find_method(name)
    return entry.on(problem) if problem else entry


def _find_scenario(method: registry.Method, named: Source | None) -> Source:
    """The named scenario, or else the first that suits the method, if it is of the method's problem."""
    if named is not None and problem_of(named).name == method.problem:
        return named
    for scenario in registry.scenarios:
        if named is None and scenario.problem == method.problem and suited([method], scenario):
            return scenario
    wanted = "scenario" if named is None else f"scenario {named.name!r}"
    raise InputError(f"there is no {wanted} for {method.problem} to try {method.name} on")


def _try(name: str, clause: Clause) -> _Finding:
    """The cause is the message of the exception that a clause raises, or else its note."""
    try:
        note = clause()
    except (RunError, InputError) as error:
        return _Finding(name, passed=False, cause=str(error))
    except Exception as error:
        return _Finding(name, passed=False, cause=f"{type(error).__name__}: {error}")
    return _Finding(name, passed=True, cause=note or "")


def _outputs(run: Run) -> list[str]:
    """What a run gives, as text, in which NaN equals NaN."""
    texts = [run.tracks.to_csv(), repr(run.fitted)]
    if run.associations is not None:
        texts.append(run.associations.to_csv())
    return texts


def _snapshot(value: Any) -> Any:
    """The contents of a value, in a form that compares by value.

    One pickle of the whole would not do, since it also records which objects are shared.
    """
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, list | tuple):
        return [_snapshot(item) for item in value]
    if isinstance(value, dict):
        return {key: _snapshot(item) for key, item in value.items()}
    if isinstance(value, FunctionType):  # such as a motion's, which may have no name to be pickled by
        return value
    if hasattr(value, "__dict__") and not callable(value):
        return _snapshot(vars(value))
    return pickle.dumps(value)


def _first_rows(dataset: Dataset, rows: int) -> Dataset:
    """The dataset with only its first observations."""
    dataset = dataset.usable
    observations_name = dataset.problem.tables[0].name
    tables = dataset.tables | {observations_name: dataset.observed.head(rows)}
    labels = None if dataset.labels is None else dataset.labels.head(rows)
    name = f"the first {rows} rows"
    return Dataset(dataset.problem, tables, dataset.model, truth=dataset.truth, labels=labels, name=name)
