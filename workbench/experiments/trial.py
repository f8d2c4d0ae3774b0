"""One trial: draw the data once, then run and score each method on it."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..dataset import Dataset
from ..errors import InputError, RunError
from ..files.text import plain
from ..metrics.scoring import evaluate, prepare
from ..tracking import apply
from .plan import Cell, Entrant

Limit = Callable[[], AbstractContextManager[Any]]  # marks the stretches that count towards a timeout


class Task(NamedTuple):
    """The methods of a cell, by index, that still lack a result for one trial."""

    cell: int
    trial: int
    entrants: tuple[int, ...]


@dataclass(frozen=True)
class Result:
    """`status` is ok, failed, timeout or crashed."""

    key: str
    status: str
    seconds: float | None = None
    error: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    picture: bytes | None = None


def perform(cell: Cell, task: Task, limit: Limit = nullcontext) -> Iterator[Result]:
    """A result for each of the task's entrants, in their order."""
    seed = cell.seed(task.trial)
    entrants = [cell.entrants[index] for index in task.entrants]
    try:
        with limit():
            dataset = cell.dataset(task.trial)
    except (InputError, RunError) as error:
        yield from (Result(entrant.key(seed), "failed", error=str(error)) for entrant in entrants)
        return
    for entrant in entrants:
        yield _attempt(cell, entrant, dataset, seed, cell.pictured and task.trial == 0, limit)


def _attempt(cell: Cell, entrant: Entrant, dataset: Dataset, seed: int, illustrate: bool, limit: Limit) -> Result:
    key, experiment = entrant.key(seed), cell.experiment
    try:
        with limit():
            run = apply(entrant.method, dataset, seed, entrant.options)
    except (InputError, RunError) as error:
        return Result(key, "failed", error=str(error))
    try:
        scoring = prepare(run.tracks, dataset.truth, run.associations, dataset, experiment.cutoff, experiment.order)
        scoring.tables = run.tables
        metrics, failures = evaluate(scoring, cell.metrics)
    except Exception as error:
        return Result(key, "failed", run.seconds, f"scoring failed: {type(error).__name__}: {error}")
    picture = None
    warnings = [*map(str, run.warnings), *failures]
    if illustrate:
        from ..report.style import png

        try:
            picture = png(run.plot(), dpi=90)
        except Exception as error:  # a picture is not worth a result
            picture = b""
            warnings = [*warnings, f"drawing failed: {type(error).__name__}: {error}"]
    diagnostics = {name: value for name, value in plain(run.diagnostics).items() if isinstance(value, int | float)}
    return Result(key, "ok", run.seconds, "", metrics, warnings, diagnostics, picture)
