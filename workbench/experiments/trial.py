"""One trial: draw the data once, then run and score each method on it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..dataset import Dataset
from ..errors import InputError, RunError
from ..metrics.scoring import evaluate, prepare
from ..tracking import apply
from .plan import Cell, Entrant


@dataclass(frozen=True)
class Task:
    """The methods of a cell, by index, that still lack a result for one trial."""

    cell: Cell
    trial: int
    entrants: Sequence[int]


@dataclass(frozen=True)
class Result:
    key: str
    status: str
    seconds: float | None = None
    error: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    picture: bytes | None = None


def perform(task: Task) -> list[Result]:
    cell, seed = task.cell, task.cell.seed(task.trial)
    entrants = [cell.entrants[index] for index in task.entrants]
    try:
        dataset = cell.dataset(task.trial)
    except RunError as error:
        return [Result(entrant.key(seed), "failed", error=str(error)) for entrant in entrants]
    return [_attempt(cell, entrant, dataset, seed, cell.illustrated and task.trial == 0) for entrant in entrants]


def _attempt(cell: Cell, entrant: Entrant, dataset: Dataset, seed: int, illustrate: bool) -> Result:
    key, experiment = entrant.key(seed), cell.experiment
    try:
        run = apply(entrant.method, dataset, seed, entrant.options)
    except (InputError, RunError) as error:
        return Result(key, "failed", error=str(error))
    try:
        scoring = prepare(run.tracks, dataset.truth, run.associations, dataset, experiment.cutoff, experiment.order)
        scoring.tables = run.tables
        metrics = evaluate(scoring, cell.metrics)
    except Exception as error:
        return Result(key, "failed", run.seconds, f"scoring failed: {type(error).__name__}: {error}")
    picture, warnings = None, run.warnings
    if illustrate:
        from ..report.style import png

        try:
            picture = png(run.plot(), dpi=90)
        except Exception as error:  # a picture is not worth a result
            warnings = [*warnings, f"drawing failed: {type(error).__name__}: {error}"]
    return Result(key, "ok", run.seconds, "", metrics, warnings, run.diagnostics, picture)
