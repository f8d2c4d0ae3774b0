"""Running one method on one dataset."""

import math
import re
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core import registry, seeds
from ..core.arrays import Floats
from ..core.clock import REMAINDER, remainders, seconds
from ..core.compiled import refresh
from ..core.consistency import placed_tables
from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from ..core.estimate import Estimate
from ..core.space import Space
from ..core.tables import Table, conform, conform_tracks, labelled
from ..core.threads import one_blas_thread
from ..files.loading import load_with, reconfigured
from .runs import Run
from .settings import Settings, owner_of, with_keywords
from .timing import stopwatch
from .trained import Trained, warnings_of
from .training import with_fitted


def track(
    dataset: Dataset | str | Path,
    method: str | Callable[..., Estimate] | None = None,
    *,
    seed: int = 0,
    set: Mapping[str, Any] | None = None,
    fitted: Trained | str | Path | None = None,
    **options: Any,
) -> Run:
    """Run a method on a dataset.

    Args:
        dataset: A dataset, or its folder. One with `[simulate]` first draws its observations.
        method: A name or a function; by default the problem's.
        seed: The seed of all randomness.
        set: The dataset's own values, `METHOD.OPTION`, or `model.KEY` for what only the method is told.
        fitted: For a learned method: what `train` returned, or the file that this was saved to.
        **options: The method's options, for short.
    """
    all_values = set if isinstance(set, Mapping) else {}
    source = dataset if isinstance(dataset, Dataset) else load_with(dataset, all_values)
    source = reconfigured(source, all_values)
    recording = source.draw(seed) if source.is_scenario else source
    chosen = choose_method(recording, method)
    if method is None:
        # The settings may call the default method by another of its names.
        chosen = chosen.as_called(map(owner_of, all_values))

    if fitted is not None and chosen.fit is None and "fitted" in chosen.options.model_fields:
        options["fitted"] = fitted
        fitted = None

    given = with_keywords(set, options, chosen, f"{chosen.name}.")
    settings = Settings.sort(given, source.value_keys, [chosen], source.problem.model_keys)
    trained, parameters = with_fitted(chosen, fitted, settings)
    run = apply(chosen, recording.for_trial(seed), seed, parameters, settings.told, trained)
    run.warnings.extend(warnings_of(trained, chosen, recording))
    return run


def choose_method(dataset: Dataset, given: str | Callable[..., Estimate] | None) -> registry.Method:
    """The named or the default method, once it is known to suit the dataset."""
    if given is None:
        default = dataset.problem.default_method
        given = default if isinstance(default, str) else default(dataset)
    (name,) = registry.names_of([given], dataset.problem.name)
    method = registry.find_method(name)

    problem = dataset.problem.name
    if not method.runs_on(problem):
        mismatch = f"{name} is a method for {method.problem}, but {dataset.name} is of problem {problem}"
        raise InputError(f"{mismatch}; {method.needs(problem)}")
    method = method.on(problem)
    if method.oracle and not dataset.has_answers:
        raise InputError(f"{name} is an oracle, but {dataset.name} has neither truth.csv nor labels.csv")
    return method


def apply(
    method: registry.Method,
    dataset: Dataset,
    seed: int,
    options: Mapping[str, Any],
    told: Mapping[str, Any] | None = None,
    trained: Trained | None = None,
) -> Run:
    """Run a method, and check its estimate and put it into the dataset's terms.

    `told` has model values that the method gets in place of the dataset's own. A learned method needs `trained`.
    """
    parameters = method.resolve(options)
    as_told = dataset.with_model(**told) if told else dataset
    # The method gets copies, so that one which writes into its input cannot change what the next one sees.
    observations = deepcopy(as_told.observations)
    # A method that was renamed keeps the random numbers of its former name, and so its results.
    rng = seeds.generator(seed, "method", method.former or method.base)
    arguments = [observations, rng]
    if method.oracle:
        arguments.append(deepcopy(dataset.reveal()))
    if trained is not None:
        arguments.append(trained.fitted)

    failed = f"{method.name} failed on {dataset.name}"
    refresh()
    try:
        with one_blas_thread(), stopwatch() as watch:
            estimate = method.function(*arguments, **deepcopy(method.of_function(parameters)))
    except InputError as error:
        raise InputError(f"{method.name} cannot run on {dataset.name}: {error}") from None
    except (Exception, SystemExit) as error:
        raise RunError(f"{failed}: {type(error).__name__}: {error}") from error

    if not isinstance(estimate, Estimate) or not isinstance(estimate.tracks, pd.DataFrame):
        raise RunError(f"{failed}: it must return an Estimate whose tracks are a DataFrame")
    try:
        tracks = _tracks(estimate, as_told)
        associations = _associations(estimate, dataset)
        tables = _other_tables(estimate, dataset)
    except InputError as error:
        raise RunError(f"{failed}: {error}") from None

    warnings = [*as_told.warnings, *estimate.warnings]
    if dataset.observed.empty and not estimate.warnings:
        warnings.append(f"the table {dataset.problem.tables[0].name} has no rows")
    lag = estimate.lag if method.online else math.inf
    if dataset.problem.annotate and associations is not None and method.make_stepper is None:
        tracks = dataset.problem.annotate(tracks, associations, lag)
    hindsight = getattr(observations, "hindsight", ()) if estimate.hindsight is None else estimate.hindsight
    if hindsight and lag < math.inf:
        lag = math.inf
        warnings.append(
            f"{', '.join(hindsight)}: not given, and so fitted to the whole record; to be strictly online, give them "
            "under [model]"
        )
    return Run(
        dataset=dataset,
        method=method.name,
        parameters=parameters,
        seed=seed,
        seconds=watch.seconds,
        tracks=tracks,
        associations=associations,
        fitted=estimate.fitted,
        warnings=warnings,
        diagnostics=estimate.diagnostics,
        tables=tables,
        told=dict(told or {}),
        lag=lag,
        latency=_latency(estimate.latencies),
        trained=trained,
    )


def _latency(latencies: Floats | None) -> dict[str, float]:
    if latencies is None or not len(latencies):
        return {}
    median, p99 = np.quantile(latencies, [0.5, 0.99]).tolist()
    return {"median": median, "p99": p99}


def _tracks(estimate: Estimate, dataset: Dataset) -> pd.DataFrame:
    """The estimate's tracks, with times and longitudes written as the dataset writes them."""
    tracks = conform_tracks(estimate.tracks.reset_index(drop=True), "its tracks")
    if Space.of(tracks.columns) is not dataset.space:
        raise InputError(f"its tracks must have the dataset's position columns, {', '.join(dataset.space.columns)}")

    row_times = dataset.problem.row_times
    times = seconds(tracks["time"]) if row_times is None else row_times(dataset, tracks)
    # A float of seconds since 1970 loses the last digits of a date, so a method may give those in another column.
    if dataset.clock.dated and REMAINDER in tracks:
        tracks["time"] = dataset.clock.column(times, remainders(tracks))
        del tracks[REMAINDER]
    else:
        tracks["time"] = dataset.clock.column(times)

    if counts_longitude_to_360(dataset):
        for column in tracks.columns:
            if column == "lon" or column.endswith("_lon"):
                tracks[column] %= 360

    leading = ["track", "time", *dataset.space.columns]
    if tracks.columns[: len(leading)].tolist() == leading:
        return tracks
    trailing = [column for column in tracks.columns if column not in leading]
    return tracks[leading + trailing]


def counts_longitude_to_360(dataset: Dataset) -> bool:
    """Whether its longitudes run on past 180, so that results should too."""
    return dataset.space.geographic and any(np.any(table["lon"] > 180) for table in placed_tables(dataset).values())


def _other_tables(estimate: Estimate, dataset: Dataset) -> dict[str, pd.DataFrame]:
    """The estimate's other tables, with the dataset's kind of times. Each name must be fit to be a file's."""
    tables = {}
    for name, given in estimate.tables.items():
        if not re.fullmatch(r"[\w-]+", name) or name in ("tracks", "associations"):
            raise InputError(f"{name!r} cannot be the name of one of its other tables")
        table = given.reset_index(drop=True)
        if "time" in table:
            table["time"] = dataset.clock.column(seconds(table["time"]))
        tables[name] = table
    return tables


def _associations(estimate: Estimate, dataset: Dataset) -> pd.DataFrame | None:
    """The estimate's labels beside the observations, with a row also for each one that was skipped as unusable."""
    if estimate.associations is None:
        return None
    layout = labelled(Table("associations", ()))
    given = pd.DataFrame(estimate.associations).reset_index(drop=True)
    labels = conform(given, layout, "its associations")

    observation_count = len(dataset.usable.observed)
    if len(labels) != observation_count:
        raise InputError(f"it labels {len(labels)} rows, but there are {observation_count} observations")
    return beside_observations(dataset.all_rows(labels), dataset)


def beside_observations(labels: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """The observations' columns and then the labels'. Where both have a name, the former's becomes `input_<name>`."""
    new_names = {name: f"input_{name}" for name in labels.columns}
    observations = dataset.observed.reset_index(drop=True).rename(columns=new_names)
    return pd.concat([observations, labels], axis=1)
