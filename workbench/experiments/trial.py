"""One trial: draw the data once, then run and score each method on it. A stored estimate takes the place of a run."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from ..files.text import plain
from ..metrics.scoring import evaluate, prepare
from ..running.runs import Run
from ..running.tracking import apply
from .cells import Cell
from .packing import pack_run, unpack_run

Limit = Callable[[], AbstractContextManager[Any]]  # marks the stretches that count towards a timeout


class Attempt(NamedTuple):
    """One method's part in a trial.

    Attributes:
        entrant: Its place among the cell's.
        run, key, picture: Under which its estimate, its result and, if it is to be drawn, its picture are filed.
        earlier: The key of a result that this one adds scores to. The method is then not run, whatever is stored.
        stored: Its estimate, if the store has that.
        kept: The scores of `earlier`.
    """

    entrant: int
    run: str
    key: str
    picture: str | None = None
    earlier: str | None = None
    stored: bytes | None = None
    kept: dict[str, float] | None = None


class Task(NamedTuple):
    """The methods of a cell that still lack a result for the trial of one seed."""

    cell: int
    seed: int
    attempts: tuple[Attempt, ...]


@dataclass(frozen=True)
class Result:
    """`status` is ok, failed, timeout or crashed. An estimate and a picture come with their keys."""

    key: str
    status: str
    seconds: float | None = None
    error: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    estimate: tuple[str, bytes] | None = None
    picture: tuple[str, bytes] | None = None


def perform(cell: Cell, task: Task, limit: Limit = nullcontext) -> Iterator[Result]:
    """A result for each of the task's attempts, in their order."""
    try:
        with limit():
            dataset = cell.dataset(task.seed)
    except (InputError, RunError) as error:
        yield from (Result(attempt.key, "failed", error=str(error)) for attempt in task.attempts)
        return
    keep = cell.experiment.keep_tracks
    data = cell.hash_of(dataset) if keep or any(attempt.stored for attempt in task.attempts) else ""
    for attempt in task.attempts:
        entrant = cell.entrants[attempt.entrant]
        run = None
        estimate = None
        if attempt.stored is not None:
            known = {"method": entrant.method.name, "parameters": entrant.options, "seed": task.seed, "told": cell.told}
            run = unpack_run(attempt.stored, dataset, data, **known)
        try:
            if run is None and attempt.earlier is not None:
                raise RunError("its data are no longer those that the methods ran on")
            if run is None:
                with limit():
                    run = apply(entrant.method, dataset, task.seed, entrant.options, cell.told)
                estimate = (attempt.run, pack_run(run, data)) if keep else None
        except (InputError, RunError) as error:
            yield Result(attempt.key, "failed", error=str(error))
            continue
        yield replace(_judge(cell, attempt, run, dataset), estimate=estimate)


def _judge(cell: Cell, attempt: Attempt, run: Run, dataset: Dataset) -> Result:
    experiment = cell.experiment
    due = [own for own in cell.metrics if own[0].name in cell.scoring]
    try:
        scoring = prepare(
            run.tracks, dataset.truth, run.associations, dataset, cell.metrics, experiment.cutoff, experiment.order
        )
        scoring.tables = run.tables
        metrics, failures = evaluate(scoring, due)
    except Exception as error:
        return Result(attempt.key, "failed", run.seconds, f"scoring failed: {type(error).__name__}: {error}")
    kept = {name: own for name, own in (attempt.kept or {}).items() if name.partition(".")[0] not in cell.scoring}
    warnings = [*map(str, run.warnings), *failures]
    picture = None
    if attempt.picture is not None:
        from ..plots.style import png

        try:
            picture = attempt.picture, png(run.plot(), dpi=90)
        except Exception as error:  # a picture is not worth a result
            picture = attempt.picture, b""
            warnings.append(f"drawing failed: {type(error).__name__}: {error}")
    diagnostics = {name: value for name, value in plain(run.diagnostics).items() if isinstance(value, int | float)}
    return Result(attempt.key, "ok", run.seconds, "", kept | metrics, warnings, diagnostics, picture=picture)
