"""Scoring an estimate against its truth, whether they are runs, datasets, tables or files."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ..core import registry
from ..core.clock import Clock, is_dated, seconds
from ..core.dataset import Dataset
from ..core.errors import InputError, warn
from ..core.options import validate
from ..core.screening import screen_tracks
from ..core.space import PLANE, Space
from ..core.tables import Column, Table, conform, reject
from ..files.any_case import in_any_case
from ..files.catalogue.names import in_catalogue
from ..files.dialect import Dialect
from ..files.loading import load, reconfigured
from ..files.locating import is_dataset
from ..files.motchallenge import TRUTH
from ..files.pyfg import is_pyfg
from ..files.reader import read_table
from ..files.staging import staged
from ..files.tracks import read_tracks, read_truth
from ..files.writer import write_table
from ..metrics.axes import LARGEST_COORDINATE, describe_blanks
from ..metrics.combining import combined_figures, sequence_tallies
from ..metrics.instants import JITTER
from ..metrics.overlap import has_boxes
from ..metrics.scoring import Chosen, Scoring, evaluate, metrics_for, prepare
from ..metrics.series import over_time
from .associations import check_same_rows
from .runs import Run, recorded_simulation
from .sequences import SeveralTracks, SeveralTruths, Tracks, Truth, are_several, paired, refuse_several_parts
from .settings import Settings

DEFAULT_ORDER = 2.0
COMBINED = "combined"


class _Estimate(NamedTuple):
    """What is scored. `where` is how messages name it."""

    tracks: pd.DataFrame
    associations: pd.DataFrame | None
    where: str


class _Truth(NamedTuple):
    """What it is scored against. A dataset may have labels and no true tracks. `where` is how messages name it."""

    tracks: pd.DataFrame | None
    dataset: Dataset | None
    where: str
    rules: Mapping[str, Any] | None = None  # those that the files of a truth without a dataset imply


class _Task(NamedTuple):
    """An estimate and its truth, ready for the `metrics`, with the names that messages give them."""

    scoring: Scoring
    metrics: Chosen
    estimate_name: str
    truth_name: str
    other_rows: list[str]  # a warning, if the estimate's labels seem to be of other observations


def score(
    tracks: Run | pd.DataFrame | SeveralTracks,
    truth: Dataset | pd.DataFrame | SeveralTruths,
    *,
    cutoff: float | None = None,
    order: float = DEFAULT_ORDER,
    named: bool | None = None,
    time_cutoff: float | None = None,
    set: Mapping[str, Any] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    files: Mapping[str, Any] | None = None,
    series: str | Path | None = None,
) -> dict[str, float]:
    """Every metric that applies, by name, and the `cutoff` and `order` used.

    Given several sequences, as `score_sequences` takes them, it returns their combined figures.

    Args:
        tracks: A run, the folder that it was saved to, or a track table or its file.
        truth: A dataset or its folder, or a track table or its file. Labels are scored between a run and a dataset.
        cutoff: By default the dataset's or its problem's, or a tenth of the truth's extent.
        order: The power p of OSPA and GOSPA.
        named: Whether RMSE pairs tracks by name. By default it does so only if the dataset's problem says so.
        time_cutoff: For events, the time beyond which two do not match. By default the problem's, or the usual
            time between true events.
        set: Values by `METRIC.OPTION`, such as `{"scoring.axes": "x,y,z"}`. They override a dataset's `[scoring]`.
        options: The same, as a dict for each metric.
        files: How the files are written, as under `[files]` in `dataset.toml`.
        series: A CSV file to write the table of `score_series` to.
    """
    given = {}
    for metric, metric_options in (options or {}).items():
        for option, value in metric_options.items():
            given[f"{metric}.{option}"] = value
    given |= set or {}

    if are_several(truth):
        if series is not None:
            refuse_several_parts(truth)
            raise InputError("a series is of one sequence, and these are several")
        results = cast(SeveralTracks, tracks)
        return figures_by_sequence(results, cast(SeveralTruths, truth), cutoff, given, files)[COMBINED]

    task = _prepare(cast(Tracks, tracks), cast(Truth, truth), cutoff, order, named, time_cutoff, given, files)
    scoring = task.scoring
    scores, failures = evaluate(scoring, task.metrics)
    mismatches = _signs_of_mismatch(task, scores, is_run=isinstance(tracks, Run))
    for message in [*failures, *mismatches]:
        warn(message)

    if series is not None:
        table = _series(task)
        path = Path(series)
        clock = scoring.dataset.clock if scoring.dataset else None
        with staged(path.parent) as scratch:
            write_table(table, scratch / path.name, clock)
    return scores | {"cutoff": scoring.cutoff, "order": scoring.order}


def score_sequences(
    results: SeveralTracks,
    truths: SeveralTruths,
    *,
    cutoff: float | None = None,
    set: Mapping[str, Any] | None = None,
    files: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """HOTA, CLEAR and IDF1 as TrackEval gives them: a row for each sequence, by its name, and then the row "combined".

    Args:
        results: A folder that has a run's folder or a file `<sequence>.txt` for each sequence; or a list of what
            `score` takes, in the order of the truths; or a dict of such by name.
        truths: A folder of datasets or of truth files; or a list or a dict of what `score` takes.

    The other arguments are `score`'s.
    """
    figures = figures_by_sequence(results, truths, cutoff, set, files)
    return pd.DataFrame(list(figures.values()), pd.Index(list(figures), name="sequence"), list(figures[COMBINED]))


def figures_by_sequence(
    results: SeveralTracks,
    truths: SeveralTruths,
    cutoff: float | None,
    given: Mapping[str, Any] | None,
    files: Mapping[str, Any] | None,
) -> dict[str, dict[str, float]]:
    """The rows of `score_sequences`, each with just the figures that it has."""
    if (given or {}).get("scoring.convention", "trackeval") != "trackeval":
        raise InputError("the figures of several sequences are TrackEval's; for another convention, score each alone")
    pairs = paired(results, truths)
    if COMBINED in pairs:
        raise InputError(f"a sequence cannot be called {COMBINED!r}, as their sum is; rename it")

    tallies = {}
    for name, (tracks, truth) in pairs.items():
        task = _prepare(tracks, truth, cutoff, DEFAULT_ORDER, None, None, given, files)
        if task.scoring.truth is None:
            raise InputError(f"{task.truth_name}: combined figures need the true tracks, and there are none")
        tallies[name] = sequence_tallies(task.scoring)
        for message in _signs_of_mismatch(task, {}, is_run=isinstance(tracks, Run)):
            warn(message)
    figures = {name: combined_figures([of_sequence]) for name, of_sequence in tallies.items()}
    return figures | {COMBINED: combined_figures(list(tallies.values()))}


def score_series(
    tracks: Run | pd.DataFrame | str | Path,
    truth: Dataset | pd.DataFrame | str | Path,
    *,
    cutoff: float | None = None,
    order: float = DEFAULT_ORDER,
    named: bool | None = None,
    time_cutoff: float | None = None,
    set: Mapping[str, Any] | None = None,
    files: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The errors at each scored instant, and at any other time with false estimates. The arguments are `score`'s."""
    task = _prepare(tracks, truth, cutoff, order, named, time_cutoff, set, files)
    return _series(task)


def _prepare(
    tracks: Run | pd.DataFrame | str | Path,
    truth: Dataset | pd.DataFrame | str | Path,
    cutoff: float | None,
    order: float,
    named: bool | None,
    time_cutoff: float | None,
    given: Mapping[str, Any] | None,
    files: Mapping[str, Any] | None,
) -> _Task:
    """Read the estimate and the truth, check that they can be compared, and choose the metrics."""
    # By default, a replayed trial is scored as its comparison scored it.
    if isinstance(tracks, Run) and truth is tracks.dataset and tracks.scored_with:
        if cutoff is None:
            cutoff = tracks.scored_with["cutoff"]
        if order == DEFAULT_ORDER:
            order = tracks.scored_with["order"]
        given = {**tracks.scored_with["set"], **(given or {})}
    settings = Settings.sort(given, (), list(registry.metrics))

    if in_catalogue(truth):
        truth = load(str(truth), files=files)
    if isinstance(truth, str | Path) and Path(truth).is_dir():
        bare_truth = in_any_case(Path(truth), TRUTH)
        truth = bare_truth if bare_truth.is_file() and not is_dataset(Path(truth)) else load(truth, files=files)
    if isinstance(truth, str | Path) and is_pyfg(Path(truth)):
        truth = load(truth, files=files)
    if isinstance(truth, Dataset):  # a result's headers are converted to the dataset's units
        files = {**(files or {}), **truth.units}
    if isinstance(truth, Dataset) and truth.is_scenario:
        truth = _trial_of(tracks, truth)
    estimate = _read_estimate(tracks, files)
    reference = _read_truth(truth, files)
    _check_comparable(estimate, reference)

    dataset = reference.dataset
    problem = dataset.problem.name if dataset else None
    metrics = [(metric, settings.options_for(metric)) for metric in metrics_for(problem)]
    scoring = prepare(
        estimate.tracks,
        reference.tracks,
        estimate.associations,
        dataset,
        metrics,
        cutoff=cutoff,
        order=order,
        named=named,
        time_cutoff=time_cutoff,
        truth_name=reference.where,
        declared=reference.rules,
    )
    scoring.tables = tracks.tables if isinstance(tracks, Run) else {}
    return _Task(scoring, metrics, estimate.where, reference.where, _signs_of_other_rows(estimate, dataset))


def _trial_of(tracks: Run | pd.DataFrame | str | Path, scenario: Dataset) -> Dataset:
    """The data that a run drew from a dataset with `[simulate]`. For a run's folder, they are drawn again."""
    origin = None
    if isinstance(tracks, Run):
        origin = tracks.dataset.simulation
    elif isinstance(tracks, str | Path):
        origin = recorded_simulation(Path(tracks) if Path(tracks).is_dir() else Path(tracks).parent)
    if not origin or origin.get("dataset") != scenario.name or "parameters" not in origin:
        raise InputError(
            f"{scenario.name} is a scenario, and these tracks are of no known trial of it; "
            "score them against the folder that `workbench simulate` wrote"
        )
    if isinstance(tracks, Run):
        return tracks.dataset
    return reconfigured(scenario, origin["parameters"]).for_trial(origin["seed"])


def _series(task: _Task) -> pd.DataFrame:
    scoring = task.scoring
    if scoring.truth is None:
        raise InputError(f"{task.truth_name}: a series needs the true tracks, and there are none")
    table = over_time(scoring, task.metrics)

    # The table has seconds, which become dates if the input has dates.
    input_table = scoring.truth if len(scoring.truth) else scoring.tracks
    clock = Clock.of(input_table["time"])
    return table.assign(time=clock.column(table["time"].to_numpy()))


def _signs_of_mismatch(task: _Task, scores: dict[str, float], *, is_run: bool) -> Iterator[str]:
    """Warnings for scores that may be bad only because the two tables do not fit together."""
    scoring = task.scoring
    estimate = task.estimate_name
    truth = task.truth_name
    yield from (f"{truth}: {warning}" for warning in scoring.warnings)
    yield from task.other_rows
    if scoring.truth is None or scoring.tracks.empty:
        return
    if scoring.overlap or scoring.classes:
        yield from _signs_of_other_frames(task)

    are_events = scoring.time_cutoff is not None
    nothing_matched = math.isnan(scores.get("rmse", 0))
    missing_values = describe_blanks(scoring.tracks, scoring.space)
    if scoring.truth.empty:
        yield f"{truth}: it has no rows that count, so every position of {estimate} counts as false"
    elif missing_values is not None:
        yield f"{estimate}: {missing_values}"
    elif are_events:
        # A run has its dataset's axes, units and clock.
        if nothing_matched and not is_run:
            yield f"no event of {estimate} is near one of {truth}; check their axes, units and clocks"
    elif nothing_matched:
        lacking = "the name and a time" if scoring.named else "a time"
        yield f"no track of {estimate} has {lacking} within a track of {truth}"
    elif scoring.max_gap is None and scores.get("completeness", 1) < 1:
        yield from _signs_of_a_slower_rate(task)

    only_truth_has_boxes = has_boxes(scoring.truth) and not has_boxes(scoring.tracks)
    if scoring.dataset is None and only_truth_has_boxes and not scoring.overlap and not scoring.classes:
        yield f"{truth} has boxes but {estimate} has no width and height, so they match by distance"


def _signs_of_other_rows(estimate: _Estimate, dataset: Dataset | None) -> list[str]:
    """This is no error, since a run on a disturbed copy of the observations has its labels in the right order."""
    if dataset is None or estimate.associations is None:
        return []
    try:
        check_same_rows(estimate.associations, dataset, f"the associations of {estimate.where}")
    except InputError as error:
        return [f"{error} Labels are paired with the rows of {dataset.name} by order, so their scores may be wrong"]
    return []


def _signs_of_other_frames(task: _Task) -> Iterator[str]:
    """Warn if an estimate of boxes seems to number its frames otherwise than the truth does."""
    scoring = task.scoring
    estimated = np.unique(seconds(scoring.tracks["time"]))
    true = np.unique(seconds(scoring.true_tracks["time"]))
    if not len(true):
        return
    dataset = scoring.dataset
    tables = [] if dataset is None else [dataset.observed, dataset.tables.get("scans", dataset.observed)]
    known = np.concatenate([true, *(seconds(table["time"]) for table in tables)])
    first = np.nanmin(known)
    last = np.nanmax(known)
    is_motchallenge = "flag" in scoring.true_tracks
    counts_from_one = first == 1 or (is_motchallenge and (first > 0 or true[0] == 1))

    estimate = task.estimate_name
    truth = task.truth_name
    are_frames = not np.any(estimated % 1)
    if are_frames and np.any(true % 1) and estimated[-1] > last + 1:
        yield f"{estimate} has times that look like frame numbers, but those of {truth} are not whole"
    elif are_frames and estimated[0] == 0 and counts_from_one:
        yield f"{estimate} has a frame 0, but {truth} counts from 1; if the first counts from 0, add 1 to its frames"
    elif are_frames and true[0] == 0 and estimated[0] > 0 and estimated[-1] == last + 1:
        yield f"{estimate} has no frame 0, and ends a frame after {truth}; if it counts from 1, take 1 from its frames"
    elif dataset is not None and estimated[-1] > last + 1:
        yield f"{estimate} has rows up to {estimated[-1]:g}, but {dataset.name} ends at {last:g}; is it of another?"


def _signs_of_a_slower_rate(task: _Task) -> Iterator[str]:
    """Warn if all the estimate's rows are too far apart in time to be interpolated between."""
    times = np.unique(seconds(task.scoring.tracks["time"]))
    if len(times) < 2:
        return
    shortest_step = np.diff(times).min()
    max_gap = task.scoring.instants.max_gap
    if max_gap > 0 and shortest_step > JITTER * max_gap:
        yield (
            f"{task.estimate_name} has a row at most every {shortest_step:g}, and {task.truth_name} lets gaps of "
            f"{max_gap:g} be bridged, so the rest is missed; if that rate is meant, set scoring.max_gap"
        )


def _read_estimate(source: Run | pd.DataFrame | str | Path, files: Mapping[str, Any] | None) -> _Estimate:
    if isinstance(source, Run):
        return _Estimate(source.tracks, source.associations, f"the run of {source.method}")
    if isinstance(source, pd.DataFrame):
        return _Estimate(read_tracks(source, "tracks"), None, "tracks")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"score takes a run, a track table or a path, and not {type(source).__name__}")

    path = Path(source)
    associations = None
    if path.is_dir():
        associations = _read_associations(path / "associations.csv")
        path /= "tracks.csv"
    tracks = read_tracks(path, str(path), files)
    return _Estimate(tracks, associations, str(path))


def _read_associations(path: Path) -> pd.DataFrame | None:
    if not path.exists():
        return None
    layout = Table("associations", (Column("label", "name", blank=True),))
    return conform(read_table(path, layout), layout, str(path))


def _read_truth(source: Dataset | pd.DataFrame | str | Path, files: Mapping[str, Any] | None) -> _Truth:
    if isinstance(source, Dataset):
        if source.truth is None and source.labels is None:
            raise InputError(f"{source.name}: it has neither truth.csv nor labels.csv to score against")
        return _Truth(source.truth, source, source.where("truth"))
    if isinstance(source, pd.DataFrame):
        return _Truth(read_tracks(source, "truth"), None, "truth")
    where = str(source)
    table, rules = read_truth(Path(source), validate(Dialect, files or {}, where, "setting"))
    return _Truth(screen_tracks(table, where), None, where, rules)


def _check_comparable(estimate: _Estimate, truth: _Truth) -> None:
    """Raise an `InputError` unless both are of the same observations, in the same space and on the same clock."""
    dataset = truth.dataset
    labels = estimate.associations
    if dataset is not None and labels is not None and len(labels) != len(dataset.observed):
        raise InputError(f"{estimate.where}: its associations are not of the observations of {dataset.name}")
    if truth.tracks is None:
        return

    estimated_axes = ", ".join(_position_columns(estimate.tracks))
    true_axes = ", ".join(_position_columns(truth.tracks))
    if estimated_axes != true_axes:
        raise InputError(f"{estimate.where}: positions are {estimated_axes}, but {truth.where} has {true_axes}")
    _reject_fill_values(estimate.tracks, estimate.where)
    _reject_fill_values(truth.tracks, truth.where)

    estimated_times = _kind_of_times(estimate.tracks)
    true_times = _kind_of_times(truth.tracks)
    if len(estimate.tracks) and len(truth.tracks) and estimated_times != true_times:
        raise InputError(f"{estimate.where}: times are {estimated_times}, but {truth.where} has {true_times}")


def _position_columns(table: pd.DataFrame) -> tuple[str, ...]:
    space = Space.of(table.columns) or PLANE
    return space.columns


def _kind_of_times(table: pd.DataFrame) -> str:
    return "dates" if is_dated(table["time"]) else "numbers"


def _reject_fill_values(table: pd.DataFrame, where: str) -> None:
    for column in _position_columns(table):
        too_large = table[column].abs() > LARGEST_COORDINATE
        reject(where, table[column], too_large, f"{column} {{}} is too large; is it a fill value?")
