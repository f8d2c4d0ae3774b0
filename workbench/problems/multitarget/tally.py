"""The columns `class` and `score` of `tracks.csv`: the commonest class of a track's detections, and their mean score.

A method that has seen the whole record counts all of them, so its track has one class and one score. An online row
counts those so far.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from .rows import class_cells

MEMORY = 200  # calls of `counting`, after which a track that had no detection in them may be forgotten


class Marks(NamedTuple):
    """What a detector said of n detections, or what n rows of tracks say. Either may be None.

    Attributes:
        classes: (n,) the names of their classes, with "" for none.
        scores: (n,).
    """

    classes: np.ndarray | None = None
    scores: Floats | None = None

    def take(self, rows: Ints | slice) -> "Marks":
        """Those of some rows.

        Args:
            rows: Their numbers.
        """
        return Marks(*(None if values is None else values[rows] for values in self))

    def columns(self) -> dict[str, Any]:
        """Those that there are, under their headers."""
        return {name: values for name, values in zip(("class", "score"), self, strict=True) if values is not None}


class _Total(NamedTuple):
    """Of one track. Its class changes only when another has more votes."""

    votes: Mapping[str, int] = {}
    commonest: str = ""
    mean_score: float = math.nan
    score_count: int = 0

    def plus(self, name: str, score: float) -> "_Total":
        votes, commonest, mean_score, score_count = self
        if name:
            votes = {**votes, name: votes.get(name, 0) + 1}
            if votes[name] > votes.get(commonest, 0):
                commonest = name
        if not math.isnan(score):
            score_count += 1
            mean_score = score if score_count == 1 else mean_score + (score - mean_score) / score_count
        return _Total(votes, commonest, mean_score, score_count)


class Tally(NamedTuple):
    """The marks of each track's detections so far. It is never changed, so it can be part of a step's state.

        tally = tally.counting(tracks_that_were_detected, scan.marks.take(their_detections))
        columns = scan.columns(tracks, times, points, **tally.marks(tracks, like=data.marks).columns())

    Attributes:
        recent: The totals, by track.
        older: Those from before the last multiple of `MEMORY` calls.
        calls: Of `counting`.
    """

    recent: Mapping[Any, _Total] = {}
    older: Mapping[Any, _Total] = {}
    calls: int = 0

    def counting(self, tracks: Iterable[Any], marks: Marks) -> "Tally":
        """With n more detections.

        Args:
            tracks: (n,) the name of each one's track.
            marks: Theirs.
        """
        if marks.classes is None and marks.scores is None:
            return self
        tally = self if (self.calls + 1) % MEMORY else self._replace(recent={}, older=self.recent)
        recent = dict(tally.recent)
        for track, name, score in _each(tracks, marks):
            recent[track] = (recent.get(track) or self._total(track)).plus(name, score)
        return Tally(recent, tally.older, self.calls + 1)

    def marks(self, tracks: Iterable[Any], like: Marks) -> Marks:
        """Those of some rows.

        Args:
            tracks: The name of each one's track.
            like: Any marks of the same detector, which show whether it gives classes and scores.
        """
        if like.classes is None and like.scores is None:
            return like
        return _marks_of([self._total(track) for track in tracks], like)

    def _total(self, track: Any) -> _Total:
        return self.recent.get(track) or self.older.get(track) or _Total()


def annotated(tracks: pd.DataFrame, associations: pd.DataFrame, lag: float) -> pd.DataFrame:
    """A method's tracks with the marks of the detections that it labelled, unless it gave its own."""
    detections = associations[associations["label"] != ""].sort_values("time", kind="stable")
    scores = None
    if "score" in associations and associations["score"].notna().any():
        scores = detections["score"].to_numpy(np.float64)
    names = class_cells(associations)
    marks = Marks(None if names is None else names[detections.index], scores)
    if marks.columns().keys() <= set(tracks.columns):
        return tracks

    running_totals: dict[str, list[_Total]] = {}  # of each track, before any detection and after each
    for track, name, score in _each(detections["label"], marks):
        its_totals = running_totals.setdefault(track, [_Total()])
        its_totals.append(its_totals[-1].plus(name, score))

    totals = [_Total()] * len(tracks)
    detection_times = seconds(detections["time"])
    deadlines = seconds(tracks["time"]) + (math.inf if lag == math.inf else 0.0)
    rows_of_tracks = tracks.groupby("track").indices
    for label, its_detections in detections.groupby("label").indices.items():
        rows = np.asarray(rows_of_tracks.get(label, []), np.int64)
        counts = np.searchsorted(detection_times[its_detections], deadlines[rows], "right")
        for row, count in zip(rows.tolist(), counts.tolist(), strict=True):
            totals[row] = running_totals[str(label)][count]
    columns = _marks_of(totals, marks).columns()
    return tracks.assign(**{name: values for name, values in columns.items() if name not in tracks})


def _each(tracks: Iterable[Any], marks: Marks) -> Iterable[tuple[Any, str, float]]:
    tracks = list(tracks)
    names = [""] * len(tracks) if marks.classes is None else marks.classes.tolist()
    scores = [math.nan] * len(tracks) if marks.scores is None else marks.scores.tolist()
    return zip(tracks, names, scores, strict=True)


def _marks_of(totals: list[_Total], like: Marks) -> Marks:
    return Marks(
        None if like.classes is None else np.array([total.commonest for total in totals], object),
        None if like.scores is None else np.array([total.mean_score for total in totals], np.float64),
    )
