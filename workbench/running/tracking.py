"""Running one method on one dataset."""

import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core import registry, seeds
from ..core.clock import REMAINDER, remainders, seconds
from ..core.compiled import refresh
from ..core.consistency import placed_tables
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from ..core.estimate import Estimate
from ..core.space import Space
from ..core.tables import Table, conform, conform_tracks, labelled
from ..core.threads import one_blas_thread
from ..files.loading import load, reconfigured
from ..files.locating import locate
from .runs import Run
from .settings import Settings, owner_of, with_keywords
from .timing import stopwatch


def track(
    dataset: Dataset | str | Path,
    method: str | Callable[..., Estimate] | None = None,
    *,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    **options: Any,
) -> Run:
    """Run a method on a dataset.

    Args:
        dataset: A dataset, or its folder.
        method: A name or a function; by default the problem's.
        seed: The seed of all randomness.
        set: The dataset's model values, `METHOD.OPTION`, or `model.KEY` for what only the method is told.
        **options: The method's options, for short.
    """
    if not isinstance(dataset, Dataset):
        keys = locate(dataset)[0].model.model_fields
        given = set if isinstance(set, Mapping) else {}
        dataset = load(dataset, model={key: value for key, value in given.items() if key in keys})
    chosen = choose_method(dataset, method)
    keys = dataset.problem.model.model_fields
    if method is None and isinstance(set, Mapping):
        chosen = chosen.as_called(map(owner_of, set))
    settings = Settings.sort(with_keywords(set, options, chosen, f"{chosen.name}."), keys, [chosen], keys)
    dataset = reconfigured(dataset, settings.values).for_trial(seed)
    return apply(chosen, dataset, seed, settings.options_for(chosen), settings.told)


def choose_method(dataset: Dataset, given: str | Callable[..., Estimate] | None) -> registry.Method:
    """The named or the default method, once it is known to suit the dataset."""
    if given is None:
        default = dataset.problem.default_method
        given = default if isinstance(default, str) else default(dataset)
    (name,) = registry.names_of([given], dataset.problem.name)
    method = registry.find_method(name)
    if method.problem != dataset.problem.name:
        raise InputError(
            f"{name} is a method for {method.problem}, but {dataset.name} is of problem {dataset.problem.name}"
        )
    if method.oracle and dataset.truth is None and dataset.labels is None:
        raise InputError(f"{name} is an oracle, but {dataset.name} has neither truth.csv nor labels.csv")
    return method


def apply(
    method: registry.Method,
    dataset: Dataset,
    seed: int,
    options: Mapping[str, Any],
    told: Mapping[str, Any] | None = None,
) -> Run:
    """`told` are model values that the method gets in place of the dataset's own."""
    parameters = method.resolve(options)
    seen = dataset.with_model(**told) if told else dataset
    # A copy each, so that a method which writes into its input cannot change what the next one sees.
    arguments = [deepcopy(seen.observations), seeds.generator(seed, "method", method.former or method.base)]
    if method.oracle:
        arguments.append(deepcopy(dataset.reveal()))
    failed = f"{method.name} failed on {dataset.name}"
    refresh()
    try:
        with one_blas_thread(), stopwatch() as watch:
            estimate = method.function(*arguments, **deepcopy(parameters))
    except InputError as error:
        raise InputError(f"{method.name} cannot run on {dataset.name}: {error}") from None
    except (Exception, SystemExit) as error:
        raise RunError(f"{failed}: {type(error).__name__}: {error}") from error
    if not isinstance(estimate, Estimate) or not isinstance(estimate.tracks, pd.DataFrame):
        raise RunError(f"{failed}: it must return an Estimate whose tracks are a DataFrame")
    try:
        tracks = _tracks(estimate, dataset)
        associations = _associations(estimate, dataset)
        tables = _other_tables(estimate, dataset)
    except InputError as error:
        raise RunError(f"{failed}: {error}") from None
    warnings = [*seen.warnings, *estimate.warnings]
    if dataset.observed.empty and not estimate.warnings:
        warnings.append(f"the table {dataset.problem.tables[0].name} has no rows")
    return Run(
        dataset,
        method.name,
        parameters,
        seed,
        watch.seconds,
        tracks,
        associations,
        estimate.fitted,
        warnings,
        estimate.diagnostics,
        tables,
        dict(told or {}),
    )


def _tracks(estimate: Estimate, dataset: Dataset) -> pd.DataFrame:
    tracks = conform_tracks(estimate.tracks.reset_index(drop=True), "its tracks")
    if Space.of(tracks.columns) is not dataset.space:
        raise InputError(f"its tracks must have the dataset's position columns, {', '.join(dataset.space.columns)}")
    exact = dataset.clock.dated and REMAINDER in tracks
    tracks["time"] = dataset.clock.column(seconds(tracks["time"]), remainders(tracks) if exact else None)
    if exact:
        del tracks[REMAINDER]
    if dataset.space.geographic and _east_longitudes(dataset):
        for column in [name for name in tracks.columns if name == "lon" or name.endswith("_lon")]:
            tracks[column] %= 360
    leading = ["track", "time", *dataset.space.columns]
    if tracks.columns[:4].tolist() == leading:
        return tracks
    return tracks[leading + [name for name in tracks.columns if name not in leading]]


def _other_tables(estimate: Estimate, dataset: Dataset) -> dict[str, pd.DataFrame]:
    tables = {}
    for name, table in estimate.tables.items():
        if not re.fullmatch(r"[\w-]+", name) or name in ("tracks", "associations"):
            raise InputError(f"{name!r} cannot be the name of one of its other tables")
        tables[name] = table = table.reset_index(drop=True)
        if "time" in table:
            table["time"] = dataset.clock.column(seconds(table["time"]))
    return tables


def _east_longitudes(dataset: Dataset) -> bool:
    """Whether the input counts longitude from 0 to 360."""
    return any(np.any(table["lon"] > 180) for table in placed_tables(dataset).values())


def _associations(estimate: Estimate, dataset: Dataset) -> pd.DataFrame | None:
    if estimate.associations is None:
        return None
    layout = labelled(Table("associations", ()))
    found = conform(pd.DataFrame(estimate.associations).reset_index(drop=True), layout, "its associations")
    if len(found) != (count := len(dataset.usable.observed)):
        raise InputError(f"it labels {len(found)} rows, but there are {count} observations")
    return beside_observations(dataset.all_rows(found), dataset)


def beside_observations(found: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    given = dataset.observed.reset_index(drop=True)
    given = given.rename(columns={name: f"input_{name}" for name in found.columns})
    return pd.concat([given, found], axis=1)
