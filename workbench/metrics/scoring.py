"""What a metric receives, and the applying of the registered metrics to it."""

import math
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field

from ..core import registry
from ..core.clock import seconds
from ..core.consistency import placed_tables
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.space import PLANE, Space
from .coincidence import implied_time_cutoff, match_events
from .frames import Frames, Pairs, align, align_events
from .instants import Instants, choose_instants
from .overlap import SIZES, Likeness, has_boxes, of_boxes, of_points, without_distractors

Shared = TypeVar("Shared")
Chosen = Sequence[tuple[registry.Metric, Mapping[str, Any]]]  # metrics, each with its options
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
        convention: Whose rules the CLEAR metrics follow: motmetrics or trackeval.
        overlap: If the tracks are boxes, the intersection over union from which two match; otherwise None.
        max_gap: The widest gap in a track that is bridged, if the user chose it.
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
    convention: str = "motmetrics"
    overlap: float | None = None
    max_gap: float | None = None
    _shared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def frames(self) -> Frames | None:
        """Truth and estimate at the scored instants, or None without a truth."""
        if self.truth is None:
            return None
        space = Space.of(self.truth.columns) or PLANE
        if self.time_cutoff is not None:
            return align_events(self.tracks, self.truth, space, self.cutoff, self.events)
        return align(self.tracks, self.truth, space, self.cutoff, self.instants)

    @property
    def aligned(self) -> Frames:
        """`frames`, where there must be a truth."""
        return _required(self.frames)

    @cached_property
    def instants(self) -> Instants:
        """When the estimate is scored. Needs a truth."""
        dataset = self.dataset
        schedule = None
        lasting = False
        if dataset is not None and dataset.problem.schedule is not None:
            schedule = dataset.problem.schedule(dataset)
            lasting = True
        elif dataset is not None and "time" in dataset.observed:
            schedule = np.unique(seconds(dataset.observed["time"].dropna()))
        video = self.overlap is not None
        return choose_instants(_required(self.truth), schedule, lasting=lasting, video=video, max_gap=self.max_gap)

    @cached_property
    def events(self) -> Pairs:
        """The rows of the truth and of the estimate that match as events. Needs a truth and a `time_cutoff`."""
        if self.truth is None or self.time_cutoff is None:
            raise ValueError("these tracks are not scored as events")
        return match_events(self.tracks, self.truth, self.cutoff, self.time_cutoff)

    @cached_property
    def likeness(self) -> Likeness:
        """The pairs of points that are at all alike. Needs a truth."""
        if self.overlap is None:
            return of_points(self.aligned)
        return of_boxes(self.aligned, self.tracks, _required(self.truth))

    @cached_property
    def worst(self) -> float:
        """The greatest error that counts: the diagonal of the truth and the dataset's positions, or the cutoff."""
        tables = [] if self.dataset is None else placed_tables(self.dataset).values()
        return max(self.cutoff, _extent([self.truth, *tables]))

    def shared(self, compute: Callable[["Scoring"], Shared]) -> Shared:
        """`compute(self)`, worked out once for all the metrics that need it.

        Args:
            compute: The same function each time, since the result is kept under it.
        """
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        result: Shared = self._shared[compute]
        return result


@registry.metric("scoring", better=None)
def rules(
    scoring: Scoring,
    *,
    convention: Annotated[
        Literal["motmetrics", "trackeval"] | None,
        Field(description="Whose rules CLEAR follows; by default trackeval for a dataset with MOTChallenge's truth."),
    ] = None,
    match: Annotated[
        Literal["distance", "overlap"] | None, Field(description="By default, overlap where there are boxes.")
    ] = None,
    overlap: Annotated[float, Field(gt=0, le=1, description="The least intersection over union of a match.")] = 0.5,
    max_gap: Annotated[float | None, Field(ge=0, description="The widest gap in a track that is bridged.")] = None,
    within: Annotated[
        float | None, Field(gt=0, description="For a partial truth: an estimate further from it is not scored.")
    ] = None,
) -> dict[str, float | None] | None:
    """The rules in force, which its options set for all the metrics."""
    if scoring.truth is None:
        return None
    gap = scoring.instants.max_gap if scoring.time_cutoff is None else None
    return {scoring.convention: 1, "overlap": scoring.overlap, "max_gap": gap, "within": within}


@registry.metric("instants", better=None, bounds=registry.NONNEGATIVE)
def instants(scoring: Scoring) -> float | None:
    """The number of instants that were scored, which the truth alone decides."""
    return None if scoring.frames is None else int(scoring.frames.scored.sum())


@registry.metric("cutoff", better=None, bounds=registry.NONNEGATIVE)
def cutoff_used(scoring: Scoring) -> float | None:
    """The distance beyond which points did not match."""
    return None if scoring.truth is None else scoring.cutoff


def prepare(
    tracks: pd.DataFrame,
    truth: pd.DataFrame | None,
    associations: pd.DataFrame | None,
    dataset: Dataset | None,
    metrics: Chosen,
    cutoff: float | None,
    order: float,
    named: bool | None = None,
    time_cutoff: float | None = None,
) -> Scoring:
    """A `Scoring`, with what was not given taken from the problem or the truth."""
    if dataset is not None:
        dataset, associations = dataset.usable, None if associations is None else dataset.usable_rows(associations)
    if cutoff is None:
        own = dataset.problem.cutoff if dataset else None
        stated = own(dataset) if dataset and own else None
        cutoff = _extent([truth]) / 10 or 1.0 if stated is None else stated
    check_settings(cutoff, order)
    if named is None:
        named = dataset is not None and dataset.problem.named_tracks
    if time_cutoff is None and dataset is not None:
        time_cutoff = dataset.problem.time_cutoff(dataset) if dataset.problem.time_cutoff else None
    elif time_cutoff is None and truth is not None:
        time_cutoff = implied_time_cutoff(tracks, truth)
    elif time_cutoff is not None and not time_cutoff > 0:
        raise InputError(f"the time cutoff must be positive, not {time_cutoff}")
    scoring = Scoring(tracks, truth, associations, dataset, float(cutoff), float(order), named, time_cutoff)
    return scoring if truth is None else _under_rules(scoring, truth, **rules_among(metrics))


def rules_among(metrics: Chosen) -> Mapping[str, Any]:
    """The options of the metric `scoring`."""
    return next((options for metric, options in metrics if metric.function is rules), {})


def _under_rules(scoring: Scoring, truth: pd.DataFrame, **chosen: Any) -> Scoring:
    if chosen.get("match") == "overlap" and not has_boxes(truth):
        raise InputError("scoring.match is overlap, but the truth has no x, y, width and height")
    if scoring.dataset is None:
        sized = has_boxes(scoring.tracks) or scoring.tracks.empty
    else:  # the problem decides, so that no method is matched more loosely for stating no size
        sized = set(SIZES) <= {column.name for column in scoring.dataset.problem.tables[0].columns}
    boxes = chosen.get("match") == "overlap" or (chosen.get("match") is None and sized and has_boxes(truth))
    usual = "trackeval" if boxes and scoring.dataset is not None and "flag" in truth else "motmetrics"
    scoring.convention = chosen.get("convention") or usual
    scoring.max_gap = chosen.get("max_gap")
    scoring.overlap = chosen.get("overlap", 0.5) if boxes else None
    if boxes and scoring.convention == "trackeval" and {"class", "flag"} & set(truth):
        tracks, truth = without_distractors(scoring.aligned, scoring.tracks, truth)
        scoring = replace(scoring, tracks=tracks, truth=truth)
    if (within := chosen.get("within")) is not None:
        pairs = scoring.aligned.within(within)
        rows = np.unique(scoring.aligned.estimate.row[pairs.estimate[pairs.distance <= within]])
        scoring = replace(scoring, tracks=scoring.tracks.iloc[rows])
    return scoring


def check_settings(cutoff: float, order: float) -> None:
    if not 0 < cutoff < math.inf:
        raise InputError(f"the cutoff must be a positive, finite distance, not {cutoff}")
    if not 1 <= order <= 20:
        raise InputError(f"the order must be between 1 and 20, not {order}")


def metrics_for(problem: str | None) -> list[registry.Metric]:
    return [metric for metric in registry.metrics if metric.problem in (None, problem)]


def evaluate(scoring: Scoring, metrics: Chosen) -> tuple[dict[str, float], list[str]]:
    """The scores by name, and a warning for each metric that failed, which spares the others."""
    scores: dict[str, float] = {}
    warnings = []
    for metric, options in metrics:
        try:
            if (found := metric.function(scoring, **options)) is not None:
                scores |= _named(metric.name, found)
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


def _required(known: Shared | None) -> Shared:
    if known is None:
        raise ValueError("there is no truth to score against")
    return known


def _extent(tables: Iterable[pd.DataFrame | None]) -> float:
    """The diagonal of the box about their positions."""
    placed = [(Space.of(table.columns) or PLANE, table) for table in tables if table is not None and len(table)]
    points = [space.cartesian(space.positions(table)) for space, table in placed]
    return float(np.linalg.norm(np.ptp(np.concatenate(points), axis=0))) if points else 0.0
