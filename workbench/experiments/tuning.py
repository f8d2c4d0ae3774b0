"""Tuning fairly: every method gets the same number of tries, on data that the final comparison does not use."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..files.text import plain
from .conducting import conduct
from .definition import Experiment
from .plan import plan
from .ranking import is_higher
from .runner import Runner
from .sources import Source, problem_of
from .summary import paired_column

SPAN = 4.0  # a number is tried from its default over this to its default times this


class Search(NamedTuple):
    best: dict[str, Any]  # the options, as METHOD.OPTION
    tries: pd.DataFrame
    held_out: Sequence[Source]  # to report on


def search(
    final: Experiment,
    found: Sequence[Source],
    runner: Runner,
    out: Path | None,
    *,
    budget: int,
    tuning_trials: int | None,
    space: Mapping[str, Iterable[Any]] | None,
) -> Search:
    """Try `budget` sets of options for each method of the experiment `final`. The keywords are `tune`'s."""
    practice, held_out = _split(found)
    names = {entrant.method.name: entrant.method for entrant in plan(final, held_out)[0].entrants}
    choices = {key: plain(list(values)) for key, values in (space or {}).items()}
    for key, values in choices.items():
        plan(final.model_copy(update={"sweep": {key: values}}), held_out)
        if key.partition(".")[0] not in names or not values:
            raise InputError(f"{key}: the space takes METHOD.OPTION, with at least one value")
    default = None if isinstance(practice[0], Dataset) else 10
    rehearsal: dict[str, Any] = {"seed": seeds.derive(final.seed, "tuning"), "trials": tuning_trials or default}
    rehearsal["methods"] = [method.spelling for method in names.values()]
    rngs = {name: seeds.generator(final.seed, "tuning", name) for name in names}
    rows = []
    for number in range(budget):
        drawn = {name: _draw(names[name], choices, final.set, rngs[name]) if number else {} for name in names}
        tried = final.set | {key: value for own in drawn.values() for key, value in own.items()}
        outcome = conduct(
            final.model_copy(update=rehearsal | {"set": tried}),
            practice,
            runner,
            out,
            pictures=False,
        )
        for row in outcome.summary.loc[[outcome.summary.index.max()]].to_dict("records"):
            ranking = row[paired_column(outcome.record, "ranked_by")]
            higher = is_higher(outcome.record, ranking)
            score = {"metric": row["metric"], "mean": row["mean"], "failures": row["failures"] + row["unscored"]}
            rows.append(
                {
                    "method": row["method"],
                    "try": number,
                    **score,
                    "options": drawn[row["method"]],
                    "loss": row[ranking] * (-1 if higher else 1),
                }
            )
    tries = pd.DataFrame(rows).sort_values(["method", "failures", "loss", "try"]).drop(columns="loss")
    best = {key: value for own in tries.drop_duplicates("method")["options"] for key, value in own.items()}
    tries = pd.concat([tries.drop(columns="options"), _option_columns(tries, names)], axis=1)
    return Search(best, tries.reset_index(drop=True), held_out)


def _option_columns(tries: pd.DataFrame, methods: Mapping[str, registry.Method]) -> pd.DataFrame:
    """A column for each option that was varied, with its default where a try of its method left it alone."""
    varied = dict.fromkeys(key for own in tries["options"] for key in own)
    rows = []
    for method, drawn in zip(tries["method"], tries["options"], strict=True):
        fields = methods[method].options.model_fields
        rows.append({f"{method}.{name}": field.default for name, field in fields.items()} | drawn)
    return pd.DataFrame(rows, tries.index, list(varied), dtype=object)


def _split(sources: Sequence[Source]) -> tuple[Sequence[Source], Sequence[Source]]:
    """What to tune on, and what to report on. A scenario serves for both, on other seeds."""
    datasets = [source for source in sources if isinstance(source, Dataset)]
    if not datasets and len(sources) == 1:
        return sources, sources
    if len(datasets) != len(sources) or len(datasets) < 2 or len({problem_of(source).name for source in sources}) > 1:
        raise InputError(
            "tuning takes one scenario, or two or more datasets of one problem, so that it can report on other "
            "data than it tunes on"
        )
    if bare := [dataset.name for dataset in datasets if dataset.truth is None and dataset.labels is None]:
        raise InputError(f"{bare[0]}: it has neither truth.csv nor labels.csv to tune against")
    return datasets[::2], datasets[1::2]


def _draw(
    method: registry.Method, space: Mapping[str, list[Any]], fixed: Mapping[str, Any], rng: Generator
) -> dict[str, Any]:
    given = {key: values for key, values in space.items() if key.startswith(f"{method.name}.")}
    if given:
        return {key: values[rng.integers(len(values))] for key, values in given.items()}
    drawn = {}
    for name, field in method.options.model_fields.items():
        value = None
        default = field.default
        if get_origin(field.annotation) is Literal:
            value = get_args(field.annotation)[rng.integers(len(get_args(field.annotation)))]
        elif isinstance(default, int | float) and not isinstance(default, bool):
            value = default * SPAN ** rng.uniform(-1, 1) if default else rng.random()
            value = (
                round(value)
                if field.annotation is int
                else float(np.format_float_positional(value, 3, fractional=False))
            )
        if value is not None and f"{method.name}.{name}" not in fixed:
            with suppress(InputError):  # a value beyond the option's bounds leaves it at its default
                method.resolve({name: value})
                drawn[f"{method.name}.{name}"] = value
    return drawn
