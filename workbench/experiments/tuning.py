"""Tuning fairly: every method gets the same number of tries, on data that the final comparison does not use.

The search is random, as in Bergstra and Bengio, "Random search for hyper-parameter optimization" (2012). Each try is
an experiment of its own, in which every method runs with newly drawn options. The first try has the defaults.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic.fields import FieldInfo

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..files.text import plain
from ..running.simulation import Source, problem_of
from .conducting import conduct
from .definition import Experiment
from .plan import plan
from .ranking import is_higher
from .results import Results
from .runner import Runner
from .sources import is_recording
from .summary import paired_column

SPAN = 4.0  # a number is tried from its default divided by this to its default times this
SCENARIO_TUNING_TRIALS = 10

Options = dict[str, Any]  # by METHOD.OPTION


class Search(NamedTuple):
    """The outcome of a search.

    Attributes:
        best: The best options of all the methods.
        tries: `tuning.csv`, with each method's best try first.
        held_out: The sources to report on.
    """

    best: Options
    tries: pd.DataFrame
    held_out: Sequence[Source]


def search(
    final: Experiment,
    sources: Sequence[Source],
    runner: Runner,
    out: Path | None,
    *,
    budget: int,
    tuning_trials: int | None,
    space: Mapping[str, Iterable[Any]] | None,
) -> Search:
    """Try `budget` sets of options for each method of the experiment `final`. The keywords are `tune`'s."""
    training, held_out = _split(sources)
    first_cell = plan(final, held_out)[0]
    methods = {configured.method.name: configured.method for configured in first_cell.methods}
    choices = _checked_space(space or {}, final, held_out, methods)

    default_trials = None if is_recording(training[0]) else SCENARIO_TUNING_TRIALS
    changes = {
        "seed": seeds.derive(final.seed, "tuning"),
        "trials": tuning_trials or default_trials,
        "methods": [method.spelling for method in methods.values()],
    }
    generators = {name: seeds.generator(final.seed, "tuning", name) for name in methods}

    rows: list[dict[str, Any]] = []
    for number in range(budget):
        drawn: dict[str, Options] = {}
        settings = dict(final.set)
        for name, method in methods.items():
            drawn[name] = _draw_options(method, choices, final.set, generators[name]) if number > 0 else {}
            settings |= drawn[name]
        experiment = final.model_copy(update=changes | {"set": settings})
        results = conduct(experiment, training, runner, out, pictures=False)
        rows += _rows_of_try(number, drawn, results)

    tries = pd.DataFrame(rows).sort_values(["method", "failures", "loss", "try"])
    best: Options = {}
    for options in tries.drop_duplicates("method")["options"]:
        best |= options
    table = pd.concat([tries.drop(columns=["options", "loss"]), _option_columns(tries, methods)], axis=1)
    return Search(best, table.reset_index(drop=True), held_out)


def _split(sources: Sequence[Source]) -> tuple[Sequence[Source], Sequence[Source]]:
    """The sources to tune on, and those to report on. A scenario serves for both, on other seeds."""
    datasets = [source for source in sources if isinstance(source, Dataset) and is_recording(source)]
    if not datasets and len(sources) == 1:
        return sources, sources

    problems = {problem_of(source).name for source in sources}
    if len(datasets) != len(sources) or len(datasets) < 2 or len(problems) > 1:
        raise InputError(
            "tuning takes one scenario, or two or more datasets of one problem, so that it can report on other "
            "data than it tunes on"
        )
    for dataset in datasets:
        if dataset.truth is None and dataset.labels is None:
            raise InputError(f"{dataset.name}: it has neither truth.csv nor labels.csv to tune against")
    return datasets[::2], datasets[1::2]


def _checked_space(
    space: Mapping[str, Iterable[Any]],
    final: Experiment,
    sources: Sequence[Source],
    methods: Mapping[str, registry.Method],
) -> dict[str, list[Any]]:
    """The values that the user gave to choose from. They are checked as a sweep's would be."""
    choices = {key: plain(list(values)) for key, values in space.items()}
    for key, values in choices.items():
        plan(final.model_copy(update={"sweep": {key: values}}), sources)
        if key.partition(".")[0] not in methods or not values:
            raise InputError(f"{key}: the space takes METHOD.OPTION, with at least one value")
    return choices


def _rows_of_try(number: int, drawn: Mapping[str, Options], results: Results) -> Iterator[dict[str, Any]]:
    """A row for each method. Its scores are from the last cell, which is the pooled one if there are datasets."""
    last_cell = results.summary.loc[[results.summary.index.max()]]
    for row in last_cell.to_dict("records"):
        ranking = row[paired_column(results.record, "ranked_by")]
        yield {
            "method": row["method"],
            "try": number,
            "metric": row["metric"],
            "mean": row["mean"],
            "failures": row["failures"] + row["unscored"],
            "options": drawn[row["method"]],
            "loss": -row[ranking] if is_higher(results.record, ranking) else row[ranking],
        }


def _option_columns(tries: pd.DataFrame, methods: Mapping[str, registry.Method]) -> pd.DataFrame:
    """A column for each option that was varied, with its default where a try of its method left it alone."""
    varied = dict.fromkeys(key for options in tries["options"] for key in options)
    rows = []
    for method, drawn in zip(tries["method"], tries["options"], strict=True):
        fields = methods[method].options.model_fields
        defaults = {f"{method}.{name}": field.default for name, field in fields.items()}
        rows.append(defaults | drawn)
    return pd.DataFrame(rows, tries.index, list(varied), dtype=object)


def _draw_options(
    method: registry.Method, space: Mapping[str, list[Any]], fixed: Mapping[str, Any], rng: Generator
) -> Options:
    """Options for one try: from the space if that has any of this method's, and otherwise around the defaults."""
    choices = {key: values for key, values in space.items() if key.startswith(f"{method.name}.")}
    if choices:
        return {key: values[rng.integers(len(values))] for key, values in choices.items()}

    options = {}
    for name, field in method.options.model_fields.items():
        key = f"{method.name}.{name}"
        value = _draw_value(field, rng)  # also for a fixed option, so that fixing one leaves the others' draws alone
        if value is None or key in fixed:
            continue
        try:
            method.resolve({name: value})
        except InputError:  # the value is beyond the option's bounds, so the option keeps its default
            continue
        options[key] = value
    return options


def _draw_value(field: FieldInfo, rng: Generator) -> Any:
    """One of a `Literal`'s choices, or a number that is log-uniform about the default. None for any other option."""
    if get_origin(field.annotation) is Literal:
        choices = get_args(field.annotation)
        return choices[rng.integers(len(choices))]

    default = field.default
    if isinstance(default, bool) or not isinstance(default, int | float):
        return None
    value = default * SPAN ** rng.uniform(-1, 1) if default != 0 else rng.random()
    if field.annotation is int:
        return round(value)
    return float(np.format_float_positional(value, precision=3, fractional=False))  # three significant digits
