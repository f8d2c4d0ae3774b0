"""One trial: draw the data once, then run and score each method on it. A stored estimate takes the place of a run."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from ..files.text import plain
from ..metrics.axes import describe_blanks
from ..metrics.combining import sequence_tallies
from ..metrics.curves import curves_of
from ..metrics.scoring import BROKEN, KnownBounds, Scoring, evaluate, prepare
from ..running.runs import Run
from ..running.tracking import apply
from ..running.trained import pack_trained
from ..running.training import fit_method, training_draw
from .cells import Cell
from .combined import TALLIES
from .packing import DataHashes, pack_curves, pack_run, unpack_run
from .rivals.methods import Rival, Trial
from .sources import is_recording

Timed = Callable[[], AbstractContextManager[Any]]  # marks the stretches that count towards a timeout


class Attempt(NamedTuple):
    """One method's part in a trial.

    Attributes:
        method_index: The method's place among the cell's.
        estimate_key: The key of its estimate.
        result_key: The key of its scores.
        picture_key: The key of its picture, if one is to be drawn.
        earlier_key: The key of a result that this one adds scores to. The method is then never run.
        stored_estimate: Its estimate, if the store has that.
        earlier_scores: The scores of the result `earlier_key`.
    """

    method_index: int
    estimate_key: str
    result_key: str
    picture_key: str | None = None
    earlier_key: str | None = None
    stored_estimate: bytes | None = None
    earlier_scores: dict[str, float] | None = None


class Task(NamedTuple):
    """One trial of a cell, with an attempt for each method that still lacks a result in it.

    Or it is a training, which may take several `timeouts`.
    """

    cell: int
    seed: int
    attempts: tuple[Attempt, ...]
    timeouts: int = 1


@dataclass(frozen=True)
class Result:
    """What came of an attempt.

    Attributes:
        status: "ok", "failed", "timeout" or "crashed".
        seconds: The method's CPU time.
        estimate: The key and the bytes of an estimate that is to be stored.
        picture: The key and the bytes of a PNG, which are empty if drawing failed.
        lag: The run's, or None if it has no scores.
        latency: The run's.
        trained: The bytes of a fitted state, if the attempt was a training.
        curves: Its scores over time, packed; None without a truth.
    """

    key: str
    status: str
    seconds: float | None = None
    error: str = ""
    metrics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    estimate: tuple[str, bytes] | None = None
    picture: tuple[str, bytes] | None = None
    lag: float | None = None
    latency: dict[str, float] = field(default_factory=dict)
    trained: bytes | None = None
    curves: bytes | None = None


def perform(cell: Cell, task: Task, timed: Timed = nullcontext) -> Iterator[Result]:
    """A result for each of the task's attempts, in their order."""
    if cell.trains_on:
        yield _train(cell, task, timed)
        return
    try:
        with timed():
            dataset = cell.dataset(task.seed)
    except (InputError, RunError) as error:
        for attempt in task.attempts:
            yield Result(attempt.result_key, "failed", error=str(error))
        return

    needs_hashes = cell.experiment.keep_tracks or any(attempt.stored_estimate for attempt in task.attempts)
    data_hashes = cell.hashes_of(dataset) if needs_hashes else DataHashes("", "")
    known_bounds: KnownBounds = {}
    for attempt in task.attempts:
        try:
            run, new_estimate = _obtain_run(cell, attempt, task.seed, dataset, data_hashes, timed)
        except (InputError, RunError) as error:
            yield Result(attempt.result_key, "failed", error=str(error))
        else:
            yield replace(_score_and_draw(cell, attempt, run, dataset, known_bounds), estimate=new_estimate)


def _train(cell: Cell, task: Task, timed: Timed) -> Result:
    (configured,) = cell.methods
    key = task.attempts[0].result_key
    try:
        with timed():
            datasets = []
            for peer in cell.trains_on:
                for seed in peer.training_seeds():
                    datasets.append(training_draw(peer.source, seed, peer.parameters, peer.told))
            trained = fit_method(configured.method, datasets, task.seed, configured.options)
    except (InputError, RunError) as error:
        return Result(key, "failed", error=str(error))
    return Result(key, "ok", trained.seconds, trained=pack_trained(trained))


def _obtain_run(
    cell: Cell, attempt: Attempt, seed: int, dataset: Dataset, data_hashes: DataHashes, timed: Timed
) -> tuple[Run, tuple[str, bytes] | None]:
    """The stored run if it is of these data, or else a new one. With it comes the estimate to store, if any."""
    method = cell.methods[attempt.method_index].method
    options = cell.methods[attempt.method_index].options
    if attempt.stored_estimate is not None:
        fields = {"method": method.name, "parameters": options, "seed": seed, "told": cell.told}
        run = unpack_run(attempt.stored_estimate, dataset, data_hashes, **fields)
        if run is not None:
            return run, None
    if attempt.earlier_key is not None:
        raise RunError("its data are no longer those that the methods ran on")

    configured = cell.methods[attempt.method_index]
    if isinstance(method.function, Rival):
        trial = Trial(dataset, cell.folders[seed], seed, cell.told, timed, configured.file_hashes.get(seed))
        run = method.function(trial)
    else:
        with timed():
            run = apply(method, dataset, seed, options, cell.told, configured.trained)
    if not cell.experiment.keep_tracks:
        return run, None
    data_hash = data_hashes.all_tables if method.oracle else data_hashes.without_truth
    return run, (attempt.estimate_key, pack_run(run, data_hash))


def _score_and_draw(cell: Cell, attempt: Attempt, run: Run, dataset: Dataset, known_bounds: KnownBounds) -> Result:
    try:
        scoring = _scoring_of(cell, run, dataset, known_bounds)
        new_scores, metric_failures = _score(cell, scoring)
    except Exception as error:
        return Result(attempt.result_key, "failed", run.seconds, f"scoring failed: {type(error).__name__}: {error}")

    scores = {}
    for name, score in (attempt.earlier_scores or {}).items():
        metric = name.partition(".")[0]
        if metric not in cell.metric_hashes:
            scores[name] = score
    scores |= new_scores
    warnings = [*map(str, run.warnings), *metric_failures]

    try:
        curves = curves_of(scoring)
    except Exception as error:  # the scores are worth keeping without their curves
        curves = None
        warnings.append(f"{BROKEN}the scores over time: {type(error).__name__}: {error}")

    picture = None
    if attempt.picture_key is not None:
        from ..plots.style import png

        try:
            picture = attempt.picture_key, png(run.plot(), dpi=90)
        except Exception as error:  # the scores are worth keeping without the picture
            picture = attempt.picture_key, b""
            warnings.append(f"drawing failed: {type(error).__name__}: {error}")

    diagnostics = {name: value for name, value in plain(run.diagnostics).items() if isinstance(value, int | float)}
    result = Result(attempt.result_key, "ok", run.seconds, "", scores, warnings, diagnostics, picture=picture)
    return replace(result, lag=run.lag, latency=run.latency, curves=None if curves is None else pack_curves(curves))


def _scoring_of(cell: Cell, run: Run, dataset: Dataset, known_bounds: KnownBounds) -> Scoring:
    cutoff = cell.experiment.cutoff
    order = cell.experiment.order
    scoring = prepare(run.tracks, dataset.truth, run.associations, dataset, cell.metrics, cutoff=cutoff, order=order)
    scoring.tables = run.tables
    scoring.known_bounds = known_bounds
    return scoring


def _score(cell: Cell, scoring: Scoring) -> tuple[dict[str, Any], list[str]]:
    """The scores by the metrics that are due, and warnings of those that failed and of values that are missing."""
    due = [(metric, options) for metric, options in cell.metrics if metric.name in cell.metric_hashes]
    scores, warnings = evaluate(scoring, due)
    warnings += scoring.warnings
    missing_values = None if scoring.truth is None else describe_blanks(scoring.tracks, scoring.space)
    if missing_values is not None:
        warnings.append(missing_values)
    if is_recording(cell.source) and (scoring.overlap or scoring.classes):
        return {**scores, TALLIES: sequence_tallies(scoring)}, warnings
    return scores, warnings
