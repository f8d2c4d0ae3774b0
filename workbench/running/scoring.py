"""Scoring an estimate against its truth, whether they are runs, datasets, tables or files."""

import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core import registry
from ..core.clock import Clock, is_dated, seconds
from ..core.dataset import Dataset
from ..core.errors import InputError, warn
from ..core.space import PLANE, Space
from ..core.tables import Column, Table, conform, reject
from ..files.loading import load
from ..files.reader import read_table
from ..files.staging import staged
from ..files.tracks import read_tracks
from ..files.writer import write_table
from ..metrics.instants import JITTER
from ..metrics.overlap import has_boxes
from ..metrics.scoring import Chosen, Scoring, evaluate, metrics_for, prepare
from ..metrics.series import over_time
from .runs import Run
from .settings import Settings


def score(
    tracks: Run | pd.DataFrame | str | Path,
    truth: Dataset | pd.DataFrame | str | Path,
    *,
    cutoff: float | None = None,
    order: float = 2.0,
    named: bool | None = None,
    time_cutoff: float | None = None,
    set: Mapping[str, Any] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    files: Mapping[str, Any] | None = None,
    series: str | Path | None = None,
) -> dict[str, float]:
    """Every metric that applies, by name, and the `cutoff` and `order` used.

    Args:
        tracks: A run, the folder that it was saved to, or a track table or its file.
        truth: A dataset or its folder, or a track table or its file. Labels are scored between a run and a dataset.
        cutoff: By default the problem's, or a tenth of the truth's extent.
        order: The power p of OSPA and GOSPA.
        named: Whether RMSE pairs tracks by name. By default it does so only if the dataset's problem says so.
        time_cutoff: For events, the time beyond which two do not match. By default the problem's, or the usual
            time between true events.
        set: Values by `METRIC.OPTION`, such as `{"scoring.convention": "trackeval"}`.
        options: The same, as a dict for each metric.
        files: How the files are written, as under `[files]` in `dataset.toml`.
        series: A CSV file to write the table of `score_series` to.
    """
    given = {f"{name}.{key}": value for name, own in (options or {}).items() for key, value in own.items()}
    given |= set or {}
    scoring, metrics, places = _prepare(tracks, truth, cutoff, order, named, time_cutoff, given, files)
    scores, failures = evaluate(scoring, metrics)
    for doubt in (*failures, *_doubts(scoring, scores, *places, isinstance(tracks, Run))):
        warn(doubt)
    if series is not None:
        table = _series(scoring, metrics, places[1])
        with staged(Path(series).parent) as scratch:
            write_table(table, scratch / Path(series).name, scoring.dataset.clock if scoring.dataset else None)
    return scores | {"cutoff": scoring.cutoff, "order": scoring.order}


def score_series(
    tracks: Run | pd.DataFrame | str | Path,
    truth: Dataset | pd.DataFrame | str | Path,
    *,
    cutoff: float | None = None,
    order: float = 2.0,
    named: bool | None = None,
    time_cutoff: float | None = None,
    set: Mapping[str, Any] | None = None,
    files: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The errors at each scored instant, and at any other time with false estimates. The arguments are `score`'s."""
    scoring, metrics, places = _prepare(tracks, truth, cutoff, order, named, time_cutoff, set, files)
    return _series(scoring, metrics, places[1])


def _prepare(
    tracks: Run | pd.DataFrame | str | Path,
    truth: Dataset | pd.DataFrame | str | Path,
    cutoff: float | None,
    order: float,
    named: bool | None,
    time_cutoff: float | None,
    given: Mapping[str, Any] | None,
    files: Mapping[str, Any] | None,
) -> tuple[Scoring, Chosen, tuple[str, str]]:
    """Also how messages name the estimate and the truth."""
    if isinstance(tracks, Run) and truth is tracks.dataset and (own := tracks.scored_with):
        cutoff = own["cutoff"] if cutoff is None else cutoff
        order = own["order"] if order == 2 else order
        given = {**own["set"], **(given or {})}
    settings = Settings.sort(given, (), list(registry.metrics))
    truth = load(truth, files=files) if isinstance(truth, str | Path) and Path(truth).is_dir() else truth
    dataset = None
    estimate, associations, where = _read_estimate(tracks, files)
    if isinstance(truth, Dataset):
        dataset = truth
        if dataset.truth is None and dataset.labels is None:
            raise InputError(f"{dataset.name}: it has neither truth.csv nor labels.csv to score against")
        known = dataset.truth
        true_where = dataset.where("truth")
        if associations is not None and len(associations) != len(dataset.observed):
            raise InputError(f"{where}: its associations are not of the observations of {dataset.name}")
    else:
        true_where = "truth" if isinstance(truth, pd.DataFrame) else str(truth)
        known = read_tracks(truth, true_where, files)
    if known is not None:
        _check_comparable(estimate, where, known, true_where)
    metrics = [(own, settings.options_for(own)) for own in metrics_for(dataset.problem.name if dataset else None)]
    scoring = prepare(estimate, known, associations, dataset, metrics, cutoff, order, named, time_cutoff)
    scoring.tables = tracks.tables if isinstance(tracks, Run) else {}
    return scoring, metrics, (where, true_where)


def _series(scoring: Scoring, metrics: Chosen, true_where: str) -> pd.DataFrame:
    if scoring.truth is None:
        raise InputError(f"{true_where}: a series needs the true tracks, and there are none")
    table = over_time(scoring, metrics)
    clock = Clock.of((scoring.truth if len(scoring.truth) else scoring.tracks)["time"])
    return table.assign(time=clock.column(table["time"].to_numpy()))


def _doubts(scoring: Scoring, scores: dict[str, float], where: str, true_where: str, is_run: bool) -> Iterator[str]:
    if scoring.truth is None or scoring.tracks.empty:
        return
    if scoring.truth.empty:
        yield f"{true_where}: it has no rows, so every position of {where} counts as false"
    elif math.isnan(scores.get("rmse", 0)) and scoring.time_cutoff is None:
        lacking = "the name and a time" if scoring.named else "a time"
        yield f"no track of {where} has {lacking} within a track of {true_where}"
    elif math.isnan(scores.get("rmse", 0)) and not is_run:
        yield f"no event of {where} is near one of {true_where}; check their axes, units and clocks"
    elif scoring.time_cutoff is None and scoring.max_gap is None:
        steps = np.diff(np.unique(seconds(scoring.tracks["time"])))
        if len(steps) and steps.min() > JITTER * scoring.instants.max_gap > 0 and scores.get("completeness", 1) < 1:
            yield (
                f"{where} has a row at most every {steps.min():g}, and {true_where} lets gaps of "
                f"{scoring.instants.max_gap:g} be bridged, so the rest is missed; if that rate is meant, "
                "set scoring.max_gap"
            )
    if scoring.dataset is None and has_boxes(scoring.truth) and not has_boxes(scoring.tracks) and not scoring.overlap:
        yield f"{true_where} has boxes but {where} has no width and height, so they match by distance"


def _read_estimate(
    source: Run | pd.DataFrame | str | Path, files: Mapping[str, Any] | None
) -> tuple[pd.DataFrame, pd.DataFrame | None, str]:
    if isinstance(source, Run):
        return source.tracks, source.associations, f"the run of {source.method}"
    if isinstance(source, pd.DataFrame):
        return read_tracks(source, "tracks"), None, "tracks"
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"score takes a run, a track table or a path, and not {type(source).__name__}")
    path = Path(source)
    associations = None
    if path.is_dir():
        if (labelled := path / "associations.csv").exists():
            layout = Table("associations", (Column("label", "name", blank=True),))
            associations = conform(read_table(labelled, layout), layout, str(labelled))
        path /= "tracks.csv"
    return read_tracks(path, str(path), files), associations, str(path)


def _check_comparable(tracks: pd.DataFrame, where: str, truth: pd.DataFrame, true_where: str) -> None:
    ours, theirs = (", ".join((Space.of(table.columns) or PLANE).columns) for table in (tracks, truth))
    if ours != theirs:
        raise InputError(f"{where}: positions are {ours}, but {true_where} has {theirs}")
    for table, place in ((tracks, where), (truth, true_where)):
        for column in (Space.of(table.columns) or PLANE).columns:
            reject(
                place, table[column], table[column].abs() > 1e100, f"{column} {{}} is too large; is it a fill value?"
            )
    ours, theirs = ("dates" if is_dated(table["time"]) else "numbers" for table in (tracks, truth))
    if len(tracks) and len(truth) and ours != theirs:
        raise InputError(f"{where}: times are {ours}, but {true_where} has {theirs}")
