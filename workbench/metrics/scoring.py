"""What a metric receives, and the applying of the registered metrics to it."""

import math
import traceback
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..core import registry
from ..core.clock import seconds
from ..core.consistency import placed_tables
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.outlines import as_image_boxes, outlines_of
from ..core.rules import Axes, Classes, Convention, Image, Match, MaxGap, Overlap, Partial, Rules, TruthError, Within
from ..core.space import PLANE, Space
from .alignment import align, align_events
from .axes import VELOCITY, chosen_space, diagonal, horizontal_space
from .coincidence import coinciding, implied_time_cutoff, match_events
from .frames import Frames, Pairs
from .instants import Instants, Schedule, choose_instants
from .kitti import describe_gaps, tables_by_class
from .overlap import (
    SIZES,
    THRESHOLD_TOLERANCE,
    Similarities,
    box_similarities,
    has_boxes,
    on_distractors,
    point_similarities,
    true_classes,
)
from .partial import counted_rows, excused, near_the_truth, with_points, without_labels_of

Shared = TypeVar("Shared")
Chosen = Sequence[tuple[registry.Metric, Mapping[str, Any]]]  # metrics, each with its options
KnownBounds = dict[tuple[str, ...], pd.DataFrame | None]
BROKEN = "a metric failed and was left out: "
DEFAULT_OVERLAP = 0.5
POSITION_AXES = {"lat", "lon", "x", "y", "z"}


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
        space: The columns that distances are taken over, with its `positions` and its `distance`.
        within: The horizontal distance from the truth beyond which estimates were left out, if any.
        truth_error: The root mean square horizontal error of the truth itself.
        unlisted_tracks: If the truth is partial, the number of estimated tracks that were left out for that.
        classes: Under KITTI's rules, a `Scoring` of each class's boxes in the image, by its name; otherwise empty.
        warnings: What the user should know of how the rules were applied.
        known_bounds: The dataset's `Problem.bound`, by its axes, once worked out. The methods of a trial share them.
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
    space: Space = PLANE
    within: float | None = None
    truth_error: float = 0.0
    unlisted_tracks: int | None = None
    classes: dict[str, "Scoring"] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    known_bounds: KnownBounds = field(default_factory=dict, repr=False)
    _shared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def frames(self) -> Frames | None:
        """Truth and estimate at the scored instants, or None without a truth."""
        if self.truth is None:
            return None
        if self.time_cutoff is not None:
            return align_events(self.tracks, self.truth, self.space, self.cutoff, self.events)
        return align(self.tracks, self.truth, self.space, self.cutoff, self.instants)

    @property
    def true_tracks(self) -> pd.DataFrame:
        """The same as `truth`, for a caller that knows that there is one."""
        return _required(self.truth)

    @property
    def aligned(self) -> Frames:
        """The same as `frames`, for a caller that knows that there is a truth."""
        return _required(self.frames)

    @cached_property
    def schedule(self) -> Schedule | None:
        """When the dataset observes, or wants estimates; None if that is not known."""
        return None if self.dataset is None else _schedule(self.dataset)

    @cached_property
    def instants(self) -> Instants:
        """When the estimate is scored. Needs a truth."""
        return choose_instants(self.true_tracks, self.schedule, video=self.overlap is not None, max_gap=self.max_gap)

    @cached_property
    def events(self) -> Pairs:
        """The rows of the truth and of the estimate that match as events. Needs a truth and a `time_cutoff`."""
        if self.truth is None or self.time_cutoff is None:
            raise ValueError("these tracks are not scored as events")
        return match_events(self.tracks, self.truth, self.cutoff, self.time_cutoff, self.space)

    @cached_property
    def likeness(self) -> Similarities:
        """The pairs of points whose similarity is above 0, with that similarity. Needs a truth."""
        if self.overlap is None:
            return point_similarities(self.aligned)
        return box_similarities(self.aligned, self.tracks, _required(self.truth))

    @cached_property
    def matchable(self) -> Similarities:
        """The pairs of points that are within the cutoff, or of boxes that overlap enough. Needs a truth."""
        pairs, similarity = self.likeness
        if self.overlap is None:
            close_enough = pairs.distance <= self.cutoff
        else:
            close_enough = similarity >= self.overlap - THRESHOLD_TOLERANCE
        return Similarities(pairs[close_enough], similarity[close_enough])

    @cached_property
    def worst(self) -> float:
        """The greatest error that counts: the diagonal of the truth and the dataset's positions, or the cutoff."""
        return self.worst_in(self.space)

    def worst_in(self, space: Space) -> float:
        """The same as `worst`, over other axes.

        Args:
            space: It has those axes.
        """
        tables = [] if self.truth is None else [self.truth]
        if self.dataset is not None:
            tables.extend(placed_tables(self.dataset).values())
        return max(self.cutoff, diagonal(tables, space))

    def with_convention(self, convention: str) -> "Scoring":
        """The same points, for CLEAR to match by other rules.

        Args:
            convention: motmetrics or trackeval.
        """
        if convention == self.convention:
            return self
        other = copy(self)
        other.convention = convention
        other.classes = {name: of_class.with_convention(convention) for name, of_class in self.classes.items()}
        other._shared = {}
        return other

    def shared(self, compute: Callable[["Scoring"], Shared]) -> Shared:
        """`compute(self)`, worked out once for all the metrics that need it.

        Args:
            compute: The same function each time, since the result is kept under it.
        """
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        result: Shared = self._shared[compute]
        return result


@registry.metric("scoring", better=None, label="Scoring")
def rules(
    scoring: Scoring,
    *,
    axes: Axes = None,
    convention: Convention = None,
    match: Match = None,
    overlap: Overlap = None,
    max_gap: MaxGap = None,
    within: Within = None,
    partial: Partial = None,
    truth_error: TruthError = None,
    classes: Classes = None,
    image: Image = None,
) -> dict[str, float | None] | None:
    """The rules in force, which its options set for all the metrics. They override a dataset's `[scoring]`."""
    if scoring.truth is None:
        return None
    # `prepare` has applied the options, so this only reports the outcome.
    bridged_gap = scoring.instants.max_gap if scoring.time_cutoff is None else None
    outcome = {scoring.convention: 1, "overlap": scoring.overlap, "max_gap": bridged_gap, "within": scoring.within}
    outcome["kitti"] = 1 if scoring.classes else None
    outcome["unlisted_tracks"] = scoring.unlisted_tracks
    outcome["truth_error"] = scoring.truth_error or None
    if scoring.space is not horizontal_space(scoring.truth):
        outcome["axes_" + "_".join(scoring.space.columns)] = 1
    return outcome


@registry.metric("instants", better=None, bounds=registry.NONNEGATIVE, label="Instants")
def instants(scoring: Scoring) -> float | None:
    """The number of instants that were scored, which the truth alone decides."""
    return None if scoring.frames is None else int(scoring.frames.scored.sum())


@registry.metric("cutoff", better=None, bounds=registry.NONNEGATIVE, label="Cutoff")
def cutoff_used(scoring: Scoring) -> float | None:
    """The distance beyond which points did not match."""
    return None if scoring.truth is None else scoring.cutoff


def prepare(
    tracks: pd.DataFrame,
    truth: pd.DataFrame | None,
    associations: pd.DataFrame | None,
    dataset: Dataset | None,
    metrics: Chosen,
    *,
    cutoff: float | None,
    order: float,
    named: bool | None = None,
    time_cutoff: float | None = None,
    truth_name: str = "truth",
    declared: Mapping[str, Any] | None = None,
) -> Scoring:
    """Make a `Scoring`. A setting that is None is taken from the dataset, or its problem, or else from the truth.

    `declared` are the rules that the files of a truth state, if it has no dataset.
    """
    if dataset is not None:
        if associations is not None:
            associations = dataset.usable_rows(associations)
        dataset = dataset.usable
        declared = dataset.scoring
        truth_name = dataset.where("truth")
    given = {name: value for name, value in rules_among(metrics).items() if value is not None}
    in_force = Rules(**{**(declared or {}), **given})
    space = PLANE if truth is None else chosen_space(in_force.axes, truth, truth_name)
    has_kitti_rules = in_force.has_image and in_force.match != "distance" and space is PLANE
    if truth is not None and has_kitti_rules and has_boxes(tracks):  # its positions are pixels, so the truth's must be
        truth = _seen_in_image(truth, in_force)

    if cutoff is None:
        cutoff = in_force.cutoff or _default_cutoff(truth, dataset, space)
    check_settings(cutoff, order)
    if named is None:
        named = dataset is not None and dataset.problem.named_tracks
    if time_cutoff is None:
        time_cutoff = in_force.time_cutoff or _default_time_cutoff(tracks, truth, dataset)
    elif not time_cutoff > 0:
        raise InputError(f"the time cutoff must be positive, not {time_cutoff}")

    scoring = Scoring(tracks, truth, associations, dataset, float(cutoff), float(order), named, time_cutoff)
    if truth is None:
        return scoring
    scoring.space = space
    if has_kitti_rules:
        in_force = in_force.model_copy(update={"convention": in_force.convention or "trackeval", "match": "distance"})
        scoring.classes = _scorings_by_class(scoring, in_force, truth_name)
        scoring.warnings += describe_gaps(tracks)
    scoring = _apply_rules(scoring, truth, in_force)
    if in_force.partial:
        scoring = _without_unlisted_tracks(scoring)
    return _without_unscored_points(scoring, truth_name)


def _seen_in_image(truth: pd.DataFrame, in_force: Rules) -> pd.DataFrame:
    """A truth with its outlines in place of its boxes in space."""
    outlines = outlines_of(truth, in_force.camera, in_force.image)
    return truth.drop(columns=["z", "length", "heading"], errors="ignore").assign(**as_image_boxes(outlines))


def _scorings_by_class(scoring: Scoring, in_force: Rules, truth_name: str) -> dict[str, Scoring]:
    """What KITTI's rules leave of each class."""
    scorings = {}
    for name, tables in tables_by_class(scoring.tracks, scoring.true_tracks, in_force, truth_name).items():
        of_class = Scoring(tables.tracks, tables.truth, None, None, scoring.cutoff, scoring.order, named=False)
        of_class.convention = in_force.convention or "trackeval"
        of_class.overlap = in_force.overlap or DEFAULT_OVERLAP
        scorings[name] = of_class
    return scorings


def _default_cutoff(truth: pd.DataFrame | None, dataset: Dataset | None, space: Space) -> float:
    """The problem's cutoff, which is for positions; or a tenth of the truth's extent, or 1 if it has no extent."""
    has_positions = not POSITION_AXES.isdisjoint(space.columns)
    if dataset is not None and dataset.problem.cutoff is not None and has_positions:
        cutoff = dataset.problem.cutoff(dataset)
        if cutoff is not None:
            return cutoff
    tables = [] if truth is None else [truth]
    if set(space.columns) <= set(VELOCITY):  # steady targets have no extent in these, so it is measured from rest
        tables.append(pd.DataFrame(0.0, index=[0], columns=list(VELOCITY)))
    return diagonal(tables, space) / 10 or 1.0


def _schedule(dataset: Dataset) -> Schedule | None:
    """When the problem wants estimates, or else the times of the observations and of any table of `scans`."""
    if dataset.problem.schedule is not None:
        return Schedule(dataset.problem.schedule(dataset), lasting=True)
    if "time" not in dataset.observed:
        return None
    times = np.unique(seconds(dataset.observed["time"].dropna()))
    scans = dataset.tables.get("scans")
    if scans is None or "time" not in scans:
        return Schedule(times)
    return Schedule(np.union1d(times, seconds(scans["time"].dropna())), complete=True)


def _default_time_cutoff(tracks: pd.DataFrame, truth: pd.DataFrame | None, dataset: Dataset | None) -> float | None:
    if dataset is None:
        return None if truth is None else implied_time_cutoff(tracks, truth)
    if dataset.problem.time_cutoff is None:
        return None
    return dataset.problem.time_cutoff(dataset)


def rules_among(metrics: Chosen) -> Mapping[str, Any]:
    """The options of the metric `scoring`."""
    for metric, options in metrics:
        if metric.function is rules:
            return options
    return {}


def _apply_rules(scoring: Scoring, truth: pd.DataFrame, in_force: Rules) -> Scoring:
    """Apply the options of the metric `scoring`. TrackEval's convention drops rows of the estimate and the truth."""
    boxes = _matches_by_overlap(scoring, truth, in_force.match)
    is_motchallenge = boxes and "flag" in truth
    default_convention = "trackeval" if is_motchallenge else "motmetrics"
    scoring.convention = in_force.convention or default_convention
    scoring.max_gap = in_force.max_gap
    scoring.within = None if in_force.within == "none" else in_force.within
    scoring.truth_error = in_force.truth_error or 0.0
    if boxes:
        scoring.overlap = in_force.overlap or DEFAULT_OVERLAP

    # `replace` makes a new `Scoring`, which aligns the remaining rows afresh.
    if boxes and scoring.convention == "trackeval" and ("class" in truth or "flag" in truth):
        classes = true_classes(truth, in_force.classes)
        is_excused = on_distractors(scoring.aligned, scoring.tracks, truth, classes.is_distractor)
        scoring = replace(scoring, tracks=scoring.tracks[~is_excused], truth=truth[classes.counts])
        scoring.warnings += classes.warnings
    return scoring


def _without_unlisted_tracks(scoring: Scoring) -> Scoring:
    """Leave out the tracks that never come near a true point. A second guess at a true one stays, and is false."""
    tracks = scoring.tracks
    truth = scoring.true_tracks
    space = scoring.space if scoring.overlap else horizontal_space(truth)  # no estimate escapes by a wrong height
    if scoring.time_cutoff is not None:
        near_rows = coinciding(tracks, truth, scoring.cutoff, scoring.time_cutoff, space).estimate
    else:
        horizontal = replace(scoring, space=space)
        near_rows = horizontal.aligned.estimate.row[horizontal.matchable.pairs.estimate]

    is_listed = tracks["track"].isin(tracks["track"].iloc[near_rows])
    if scoring.named:
        is_listed |= tracks["track"].isin(truth["track"])
    unlisted = tracks["track"][~is_listed].unique()
    associations = scoring.associations
    if associations is not None and scoring.dataset is not None and scoring.dataset.labels is not None:
        associations = without_labels_of(unlisted, associations, scoring.dataset.labels)
    return replace(scoring, tracks=tracks[is_listed], associations=associations, unlisted_tracks=len(unlisted))


def _without_unscored_points(scoring: Scoring, truth_name: str) -> Scoring:
    """Leave out what a partial truth does not count, excuses, or is too far from."""
    truth = scoring.true_tracks
    is_counted = counted_rows(truth, truth_name)
    if is_counted.all() and scoring.within is None:
        return scoring

    frames = scoring.aligned
    is_scored = np.ones(len(frames.estimate), bool)
    if not is_counted.all():
        is_scored = ~excused(frames, scoring.matchable, is_counted[frames.truth.row])
    if scoring.within is not None:
        # The truth is partial in place, so this distance is horizontal. An estimate cannot escape by a wrong height.
        space = horizontal_space(truth)
        horizontal = frames if scoring.space is space else replace(scoring, space=space).aligned
        is_near = near_the_truth(horizontal, is_counted[horizontal.truth.row], scoring.within)
        if scoring.time_cutoff is not None:  # the order of events depends on which of them match
            is_near = np.isin(frames.estimate.row, horizontal.estimate.row[is_near])
        is_scored &= is_near

    scored_rows = np.unique(frames.estimate.row[is_scored])
    remaining = replace(scoring, tracks=scoring.tracks.iloc[scored_rows])
    if scoring.time_cutoff is not None:  # an event is a row, and those that remain are matched afresh
        return replace(remaining, truth=truth[is_counted])
    frames = with_points(frames, is_counted[frames.truth.row], is_scored)
    estimate = replace(frames.estimate, row=np.searchsorted(scored_rows, frames.estimate.row))
    remaining.frames = replace(frames, estimate=estimate)
    return remaining


def _matches_by_overlap(scoring: Scoring, truth: pd.DataFrame, match: str | None) -> bool:
    """Whether points are matched as boxes. `match` is the user's choice, if any."""
    if match == "overlap" and not has_boxes(truth):
        raise InputError("scoring.match is overlap, but the truth has no x, y, width and height")
    if match == "overlap" and scoring.space is not PLANE:
        raise InputError("scoring.match is overlap, which needs x,y as scoring.axes")
    if match is not None:
        return match == "overlap"
    if not has_boxes(truth) or scoring.space is not PLANE:
        return False
    if scoring.dataset is None:
        return has_boxes(scoring.tracks) or scoring.tracks.empty

    # The problem decides, so that no method is matched more loosely for stating no size.
    observed_columns = {column.name for column in scoring.dataset.problem.tables[0].columns}
    return observed_columns.issuperset(SIZES)


def check_settings(cutoff: float, order: float) -> None:
    """Refuse a cutoff or an order that the metrics are not defined for."""
    if not 0 < cutoff < math.inf:
        raise InputError(f"the cutoff must be a positive, finite distance, not {cutoff}")
    if not 1 <= order <= 20:
        raise InputError(f"the order must be between 1 and 20, not {order}")


def metrics_for(problem: str | None) -> list[registry.Metric]:
    """The general metrics, and those of the named problem."""
    return [metric for metric in registry.metrics if metric.problem in (None, problem)]


def evaluate(scoring: Scoring, metrics: Chosen) -> tuple[dict[str, float], list[str]]:
    """The scores by name, and a warning for each metric that failed. One that fails does not stop the others."""
    scores: dict[str, float] = {}
    warnings = []
    for metric, options in metrics:
        try:
            result = metric.function(scoring, **options)
            scores |= _as_scores(metric.name, result)
        except InputError:
            raise
        except Exception as error:
            warnings.append(f"{BROKEN}{metric.name} ({_place_of(error)}): {type(error).__name__}: {error}")
    return scores, warnings


def _as_scores(name: str, result: Any) -> dict[str, float]:
    """What a metric returned, which is a number, None or a dict of such, as numbers by name."""
    parts = result if isinstance(result, dict) else {"": result}
    values = {name if key == "" else f"{name}.{key}": value for key, value in parts.items()}
    scores: dict[str, float] = {}
    for key, value in values.items():
        if value is not None:
            scores[key] = value if isinstance(value, int) else float(value)
    return scores


def _place_of(error: Exception) -> str:
    """The line of the metric's own function at which it failed, which is the traceback's entry after `evaluate`."""
    entries = traceback.extract_tb(error.__traceback__)
    entry = entries[1] if len(entries) > 1 else entries[0]
    return f"{Path(entry.filename).name}, line {entry.lineno}"


def _required(from_truth: Shared | None) -> Shared:
    if from_truth is None:
        raise ValueError("there is no truth to score against")
    return from_truth
