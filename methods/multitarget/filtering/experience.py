"""Learning the cues, from the tracks that a filter has reported so far.

The latest scans are kept, with the name of the track that took each detection. From time to time all the cues are
fitted to those, which is a step of EM with the filter's own decisions in place of the expectation.

A class needs care. If a detector may have read it wrongly, a cyclist who appears where a person vanished is far
likelier to be that person than a new target, and a filter cannot wait to see. So a class is taken to be read rightly
until some track has been *interrupted*: it was missed while a detection of another class fitted it, and then it went
on at once.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.models import Classes, Hiding, Scores, class_counts, fit_appearance
from workbench.toolkit.association import NONE

from .cues import Cues

LEAST_DETECTIONS = 3  # of a track that is learned from: any two fit a line
MOST_DETECTIONS = 5000  # that are remembered, which fix a share to a percent or so
FEWEST_SCORES = 100  # that a kind is thinned to
NEVER = 1e-30  # the chance of a wrong class, which no fit of a state outweighs


class Look(NamedTuple):
    """A scan of m detections, as it is remembered. Each field has m rows.

    Attributes:
        number: That of each detection in the record.
        look: That of its scan.
        times: Its time.
        points: Its position.
        scores: Or NaN.
        score_groups: Its sensor and class.
        classes: Or -1.
        features: (m, f).
        name: That of the reported track which took it, or `NONE`.
        interrupted: That of one which would have, but for its class; or `NONE`.
    """

    number: Ints
    look: Ints
    times: Floats
    points: Floats
    scores: Floats
    score_groups: Ints
    classes: Ints
    features: Floats
    name: Ints
    interrupted: Ints


class Sample(NamedTuple):
    """Some looks as one, with `track` (n,): the number from 0 of each detection's track, or `NONE` if that is short."""

    rows: Look
    track: Ints

    @classmethod
    def of(cls, looks: tuple[Look, ...]) -> "Sample":
        """A track is named after its first detection, which it so has even if it was not reported then."""
        width = looks[-1].features.shape[1]
        alike = [look for look in looks if look.features.shape[1] == width]
        rows = Look(*map(np.concatenate, zip(*alike, strict=True)))
        is_first = (rows.name == NONE) & np.isin(rows.number, rows.name)
        rows = rows._replace(name=np.where(is_first, rows.number, rows.name))
        names, counts = np.unique(rows.name, return_counts=True)
        long_ones = names[(counts >= LEAST_DETECTIONS) & (names != NONE)]
        return cls(rows, np.where(np.isin(rows.name, long_ones), np.searchsorted(long_ones, rows.name), NONE))

    @property
    def track_count(self) -> int:
        return int(self.track.max(initial=NONE)) + 1

    def last_looks(self) -> Ints:
        """(tracks,) that in which each was last detected."""
        last = np.zeros(self.track_count + 1, np.int64)
        np.maximum.at(last, self.track, self.rows.look)
        return last[:-1]

    def links(self) -> tuple[Ints, Ints]:
        """For each detection that follows another in a track: that track, and the number of misses between."""
        order = np.argsort(self.track, kind="stable")
        track = self.track[order]
        is_link = (track[1:] == track[:-1]) & (track[1:] != NONE)
        return track[1:][is_link], np.diff(self.rows.look[order])[is_link] - 1


def with_look(looks: tuple[Look, ...], look: Look) -> tuple[Look, ...]:
    """With one more, and without those that are then too old."""
    if not len(look.number):
        return looks
    first = 0
    while first < len(looks) and looks[first].number[0] < look.number[-1] - MOST_DETECTIONS:
        first += 1
    return (*looks[first:], look)


def fitted_marks(sample: Sample, class_count: int) -> Cues:
    """The cues of the scores, the classes and the features, as far as the sample has those."""
    rows = sample.rows
    cues = Cues(classes=_fitted_classes(sample, class_count) if class_count > 1 else None)
    if not np.isnan(rows.scores).all():
        cues = cues._replace(scores=_fitted_scores(sample))
    if rows.features.shape[1]:
        cues = cues._replace(
            appearance=fit_appearance(rows.features, sample.track, rows.times, rows.points, online=True)
        )
    return cues


def fitted_hiding(sample: Sample, look: int, p_detect: float, p_survive: float) -> Hiding:
    """From the runs of misses up to a `look`."""
    _, ended = sample.links()
    unended = look - sample.last_looks()
    return Hiding.fit(ended[ended > 0], unended[unended > 0], p_detect, p_survive)


def _fitted_scores(sample: Sample) -> Scores:
    """From about as many false detections as true ones. Or else the rarer kind would share one band of scores."""
    rows = sample.rows
    is_tracked = sample.track != NONE
    kinds = np.where(np.isnan(rows.scores), NONE, 2 * rows.score_groups + is_tracked)
    kept = []
    for kind in np.unique(kinds[kinds != NONE]).tolist():
        its_rows = np.flatnonzero(kinds == kind)
        others = int(np.count_nonzero(kinds == kind ^ 1))  # those of the same group
        kept.append(its_rows[:: max(len(its_rows) // max(others, FEWEST_SCORES), 1)])
    chosen = np.concatenate(kept)
    return Scores.fit(rows.scores[chosen], rows.score_groups[chosen], is_tracked[chosen].astype(np.float64))


def _fitted_classes(sample: Sample, class_count: int) -> Classes:
    rows = sample.rows
    track = sample.track.copy()
    for row in np.flatnonzero(rows.interrupted != NONE):
        goes_on = (rows.name == rows.interrupted[row]) & (rows.look == rows.look[row] + 1)
        if goes_on.any():
            track[row] = sample.track[goes_on.argmax()]

    counts = class_counts(track, rows.classes, sample.track_count, class_count)
    is_clutter: Bools = (track == NONE) & (rows.classes >= 0)
    classes = Classes.fit(counts, np.bincount(rows.classes[is_clutter], minlength=class_count).astype(np.float64))
    if np.any(np.count_nonzero(counts, axis=1) > 1):
        return classes
    return replace(classes, confusion=Classes.even(class_count, NEVER).confusion)
