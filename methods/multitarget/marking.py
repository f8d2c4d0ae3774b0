"""The `class` and the `score` of a filter's rows. A report names each track's last detection, which is then counted."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from workbench.problems.multitarget import Marks, Tally

from .filtering import Report

LONGEST_COAST = 100  # scans that are kept beyond the lag, since a track may first be reported while it is missed


class Marker(NamedTuple):
    """Part of a step's state.

    Attributes:
        scans: The recent ones: the number of the first detection of each, and the marks of all.
        tally: That of the reported tracks.
        counted: The last detection that each track of the last report had.
    """

    scans: tuple[tuple[int, Marks], ...] = ()
    tally: Tally = Tally()
    counted: Mapping[int, int] = {}

    def seeing(self, first: int, marks: Marks, lag: float) -> "Marker":
        """With one more scan. The lag is in scans of any sensor."""
        if not any(len(values) for values in marks.columns().values()):
            return self
        kept = self.scans if len(self.scans) < lag + LONGEST_COAST else self.scans[1:]
        return self._replace(scans=(*kept, (first, marks)))

    def marked(self, reports: Sequence[Report]) -> tuple["Marker", list[Report]]:
        """The reports with their marks. Those that come out together know of each other's detections."""
        if not self.scans:
            return self, list(reports)
        names = []
        detections = []
        counted = dict(self.counted)
        for tracks in (tracks for report in reports for tracks in report.after_scans):
            for name, last in zip(tracks.name.tolist(), tracks.last.tolist(), strict=True):
                if last != counted.get(name) and last >= self.scans[0][0]:
                    counted[name] = last
                    names.append(name)
                    detections.append(last)

        marks = self._marks_of(detections)
        tally = self.tally.counting(names, marks)
        marked = [report._replace(marks=tally.marks(report.after_scans[-1].name.tolist(), marks)) for report in reports]
        reported = reports[-1].after_scans[-1].name.tolist() if reports else []
        return Marker(self.scans, tally, {name: counted[name] for name in reported if name in counted}), marked

    def _marks_of(self, detections: list[int]) -> Marks:
        """A scan that lacks a mark of the others gives none."""
        firsts = [first for first, _ in self.scans]
        classes = np.full(len(detections), "", object)
        scores = np.full(len(detections), np.nan)
        for row, scan in enumerate(np.searchsorted(firsts, detections, "right") - 1):
            first, marks = self.scans[scan]
            if marks.classes is not None and detections[row] - first < len(marks.classes):
                classes[row] = marks.classes[detections[row] - first]
            if marks.scores is not None and detections[row] - first < len(marks.scores):
                scores[row] = marks.scores[detections[row] - first]
        return Marks(classes, scores)


def marks_of(reports: Sequence[Report], like: Marks) -> Marks:
    """Those of the rows of some reports, as far as the detector gives them."""
    if like.classes is None and like.scores is None:
        return like
    classes = []
    scores = []
    for report in reports:
        count = len(report.after_scans[-1].name)
        classes.append(np.full(count, "", object) if report.marks.classes is None else report.marks.classes)
        scores.append(np.full(count, np.nan) if report.marks.scores is None else report.marks.scores)
    return Marks(
        None if like.classes is None else np.concatenate(classes),
        None if like.scores is None else np.concatenate(scores),
    )
