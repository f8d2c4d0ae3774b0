"""Scoring an estimate against its truth, whether they are runs, datasets, tables or files."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .. import registry
from ..clock import is_dated
from ..dataset import Dataset
from ..errors import InputError, warn
from ..files.loading import load
from ..files.reader import read_table
from ..files.tracks import read_tracks
from ..space import PLANE, Space
from ..tables import Column, Table, conform
from ..tracking import Run
from .scoring import evaluate, metrics_for, prepare


def score(
    tracks: Run | pd.DataFrame | str | Path,
    truth: Dataset | pd.DataFrame | str | Path,
    *,
    cutoff: float | None = None,
    order: float = 2.0,
    named: bool | None = None,
    time_cutoff: float | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    files: Mapping[str, Any] | None = None,
) -> dict[str, float]:
    """Every metric that applies, by name, and the `cutoff` and `order` used.

    Args:
        tracks: A run, the folder that it was saved to, or a track table or its file.
        truth: A dataset or its folder, or a track table or its file. Labels are scored between a run and a dataset.
        cutoff: By default the problem's, or a tenth of the truth's extent.
        named: Whether RMSE pairs tracks by name. By default it does so only if the dataset's problem says so.
        time_cutoff: For events, the time beyond which two do not match. By default the problem's, or the usual
            time between true events.
        options: The metrics' own options, by metric.
        files: How the files are written, as under `[files]` in `dataset.toml`.
    """
    truth = load(truth, files=files) if isinstance(truth, str | Path) and Path(truth).is_dir() else truth
    dataset = None
    estimate, associations, where = _read_estimate(tracks, files)
    if isinstance(truth, Dataset):
        dataset = truth
        if dataset.truth is None and dataset.labels is None:
            raise InputError(f"{dataset.name}: it has neither truth.csv nor labels.csv to score against")
        known, true_where = dataset.truth, dataset.where("truth")
        if associations is not None and len(associations) != len(dataset.observed):
            raise InputError(f"{where}: its associations are not of the observations of {dataset.name}")
    else:
        true_where = "truth" if isinstance(truth, pd.DataFrame) else str(truth)
        known = read_tracks(truth, true_where, files)
    if known is not None:
        _check_comparable(estimate, where, known, true_where)
    scoring = prepare(estimate, known, associations, dataset, cutoff, order, named, time_cutoff)
    scoring.tables = tracks.tables if isinstance(tracks, Run) else {}
    for name in options or {}:
        registry.metrics[name]
    metrics = [
        (m, m.resolve((options or {}).get(m.name, {}))) for m in metrics_for(dataset.problem.name if dataset else None)
    ]
    scores, failures = evaluate(scoring, metrics)
    for failure in failures:
        warn(failure)
    if known is not None and known.empty and len(estimate):
        warn(f"{true_where}: it has no rows, so every position of {where} counts as false")
    elif known is not None and len(estimate) and math.isnan(scores.get("rmse", 0)):
        lacking = "the name and a time" if scoring.named else "a time"
        if scoring.time_cutoff is None:
            warn(f"no track of {where} has {lacking} within a track of {true_where}")
        elif not isinstance(tracks, Run):
            warn(f"no event of {where} is near one of {true_where}; check their axes, units and clocks")
    return scores | {"cutoff": scoring.cutoff, "order": scoring.order}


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
    ours, theirs = ("dates" if is_dated(table["time"]) else "numbers" for table in (tracks, truth))
    if len(tracks) and len(truth) and ours != theirs:
        raise InputError(f"{where}: times are {ours}, but {true_where} has {theirs}")
