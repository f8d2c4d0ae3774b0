"""Tuning fairly: every method gets the same number of tries, on data that the final comparison does not use."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import numpy as np
import pandas as pd
from numpy.random import Generator

from .. import registry, seeds
from ..dataset import Dataset
from ..errors import InputError
from ..files.staging import staged
from ..files.text import plain
from ..files.writer import write_table
from .comparison import Comparison, Methods, Sources, conduct, define
from .plan import plan
from .runner import Runner
from .sources import Source, problem_of
from .summary import paired_column

SPAN = 4.0  # a number is tried from its default over this to its default times this


@dataclass(frozen=True)
class Tuning:
    """The outcome of a search.

    Attributes:
        options: The best options, as `METHOD.OPTION`.
        tries: A row for each method and try: its options, and its score on the tuning data.
        comparison: The tuned methods on data that the search never saw.
    """

    options: dict[str, Any]
    tries: pd.DataFrame
    comparison: Comparison


def tune(
    sources: Sources, methods: Methods = (), *, budget: int = 16, tuning_trials: int | None = None,
    trials: int | None = None, seed: int = 0, set: Mapping[str, Any] | None = None,
    space: Mapping[str, Iterable[Any]] | None = None, metric: str | None = None, reference: str | None = None,
    cutoff: float | None = None, order: float = 2.0, keep_tracks: bool = True, jobs: int | None = None,
    timeout: float | None = None, scheduler: str | None = None, out: str | Path | None = None, progress: bool = True,
) -> Tuning:  # fmt: skip
    """Search each method's options at random, and compare the methods at their best. The first try is the defaults.

    Args:
        sources: One scenario, or several datasets of one problem, of which every other one is used to tune.
        budget: The tries of each method.
        tuning_trials: The trials of each try; by default 10 for a scenario and 1 for a dataset.
        space: Values to choose from, by `METHOD.OPTION`. For a method that has none here, its numbers are varied
            by up to a factor of 4, and its choices among themselves. What `set` gives is not varied.

    The other arguments are `compare`'s.
    """
    if not 1 <= budget <= 10_000:
        raise InputError(f"the budget must be between 1 and 10000 tries, not {budget}")
    final, found = define(
        sources, methods, trials=trials, seed=seed, set=set, metric=metric, reference=reference, cutoff=cutoff,
        order=order, keep_tracks=keep_tracks,
    )  # fmt: skip
    practice, held_out = _split(found)
    names = {entrant.method.name: entrant.method for entrant in plan(final, held_out)[0].entrants}
    choices = {key: plain(list(values)) for key, values in (space or {}).items()}
    for key, values in choices.items():
        plan(final.model_copy(update={"sweep": {key: values}}), held_out)
        if key.partition(".")[0] not in names or not values:
            raise InputError(f"{key}: the space takes METHOD.OPTION, with at least one value")
    default = None if isinstance(practice[0], Dataset) else 10
    rehearsal: dict[str, Any] = {"seed": seeds.derive(seed, "tuning"), "trials": tuning_trials or default}
    rehearsal["methods"] = [method.spelling for method in names.values()]
    rngs = {name: seeds.generator(seed, "tuning", name) for name in names}
    rows = []
    with closing(Runner(jobs, timeout, scheduler, progress)) as runner:
        for number in range(budget):
            drawn = {name: _draw(names[name], choices, final.set, rngs[name]) if number else {} for name in names}
            tried = final.set | {key: value for own in drawn.values() for key, value in own.items()}
            outcome = conduct(
                final.model_copy(update=rehearsal | {"set": tried}),
                practice,
                runner,
                out and Path(out) / "tuning",
                report=False,
            )
            for row in outcome.summary.loc[[outcome.summary.index.max()]].to_dict("records"):
                ranking = row[paired_column(outcome.record, "ranked_by")]
                higher = outcome.record["metrics"].get(ranking, {}).get("better") == "higher"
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
        note = f"Each method was first tuned in {budget} tries, on other data than these. The tries are in tuning.csv."
        comparison = conduct(final.model_copy(update={"set": final.set | best}), held_out, runner, out, note=note)
    tries = pd.concat([tries.drop(columns="options"), _option_columns(tries, names)], axis=1)
    if out is not None:
        with staged(Path(out)) as scratch:
            write_table(tries, scratch / "tuning.csv")
    return Tuning(best, tries.reset_index(drop=True), comparison)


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
        value, default = None, field.default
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
