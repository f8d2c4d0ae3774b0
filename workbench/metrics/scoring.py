"""What a metric receives, and the applying of the registered metrics to it."""

import math
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import registry
from ..clock import seconds
from ..dataset import Dataset
from ..errors import InputError
from ..space import PLANE, Space
from .coincidence import implied_time_cutoff, match_events
from .frames import Frames, Pairs, align

Shared = TypeVar("Shared")
BROKEN = "a metric failed and was left out: "


@dataclass
class Scoring:
    """What a metric receives.

    Attributes:
        tracks: The estimate.
        truth: The true tracks, or None.
        associations: The estimated label of each observation, or None.
        dataset: The dataset, with its `labels`, or None if only two track tables are compared.
        cutoff: The distance beyond which two points do not match.
        order: The power p of OSPA and GOSPA.
        named: Whether a track must have its true name, and not the best-matching one.
        time_cutoff: If the tracks are single events, the time beyond which two do not match; otherwise None.
        tables: The other tables of the estimate, if it is a run.
    """

    tracks: pd.DataFrame
    truth: pd.DataFrame | None
    associations: pd.DataFrame | None
    dataset: Dataset | None
    cutoff: float
    order: float
    named: bool
    time_cutoff: float | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    _shared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def frames(self) -> Frames | None:
        """Truth and estimate at common times, or None without a truth."""
        if self.truth is None:
            return None
        space = Space.of(self.truth.columns) or PLANE
        if self.time_cutoff is None:
            return align(self.tracks, self.truth, space, self.cutoff)
        times = seconds(self.tracks["time"]).copy()
        times[self.events.estimate] = seconds(self.truth["time"])[self.events.truth]
        return align(self.tracks.assign(time=times), self.truth, space, self.cutoff, events=True)

    @cached_property
    def events(self) -> Pairs:
        """The rows of the truth and of the estimate that match as events. Needs a truth and a `time_cutoff`."""
        if self.truth is None or self.time_cutoff is None:
            raise ValueError("these tracks are not scored as events")
        return match_events(self.tracks, self.truth, self.cutoff, self.time_cutoff)

    def shared(self, compute: Callable[["Scoring"], Shared]) -> Shared:
        """`compute(self)`, worked out once for all the metrics that need it."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        result: Shared = self._shared[compute]
        return result


def prepare(
    tracks: pd.DataFrame,
    truth: pd.DataFrame | None,
    associations: pd.DataFrame | None,
    dataset: Dataset | None,
    cutoff: float | None,
    order: float,
    named: bool | None = None,
    time_cutoff: float | None = None,
) -> Scoring:
    """A `Scoring`, with what was not given taken from the problem or the truth."""
    if cutoff is None:
        cutoff = dataset.problem.cutoff(dataset) if dataset and dataset.problem.cutoff else _tenth_of_extent(truth)
    check_settings(cutoff, order)
    if named is None:
        named = dataset is not None and dataset.problem.named_tracks
    if time_cutoff is None and dataset is not None:
        time_cutoff = dataset.problem.time_cutoff(dataset) if dataset.problem.time_cutoff else None
    elif time_cutoff is None and truth is not None:
        time_cutoff = implied_time_cutoff(tracks, truth)
    elif time_cutoff is not None and not time_cutoff > 0:
        raise InputError(f"the time cutoff must be positive, not {time_cutoff}")
    return Scoring(tracks, truth, associations, dataset, float(cutoff), float(order), named, time_cutoff)


def check_settings(cutoff: float, order: float) -> None:
    if not 0 < cutoff < math.inf:
        raise InputError(f"the cutoff must be a positive, finite distance, not {cutoff}")
    if not 1 <= order <= 20:
        raise InputError(f"the order must be between 1 and 20, not {order}")


def metrics_for(problem: str | None) -> list[registry.Metric]:
    return [metric for metric in registry.metrics if metric.problem in (None, problem)]


def evaluate(
    scoring: Scoring, metrics: Iterable[tuple[registry.Metric, Mapping[str, Any]]]
) -> tuple[dict[str, float], list[str]]:
    """The scores by name, and a warning for each metric that failed, which spares the others."""
    scores: dict[str, float] = {}
    warnings = []
    for metric, options in metrics:
        try:
            scores |= _named(metric.name, metric.function(scoring, **options))
        except InputError:
            raise
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[:2][-1]
            place = f"{Path(frame.filename).name}, line {frame.lineno}"
            warnings.append(f"{BROKEN}{metric.name} ({place}): {type(error).__name__}: {error}")
    return scores, warnings


def _named(name: str, found: Any) -> dict[str, float]:
    values = {f"{name}.{key}": own for key, own in found.items()} if isinstance(found, dict) else {name: found}
    return {key: own if isinstance(own, int) else float(own) for key, own in values.items() if own is not None}


def _tenth_of_extent(truth: pd.DataFrame | None) -> float:
    if truth is None or truth.empty:
        return 1.0
    space = Space.of(truth.columns) or PLANE
    return float(np.linalg.norm(np.ptp(space.cartesian(space.positions(truth)), axis=0))) / 10 or 1.0
