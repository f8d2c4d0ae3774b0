"""The layout of the smoother's arrays: a cell for each track at each scan of its life."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.toolkit.association import NONE


class Cells(NamedTuple):
    """A cell for each of some tracks at each scan of its life, track after track.

    Attributes:
        bounds: (tracks + 1,) where each track's cells begin.
        track: (c,) from 0.
        scan: (c,).
        detection: (c,) or `NONE`.
        detected: The cells that have one.
    """

    bounds: Ints
    track: Ints
    scan: Ints
    detection: Ints
    detected: Ints

    @classmethod
    def of(cls, track: Ints, scan: Ints, margins: Ints | None = None) -> "Cells":
        """From the track and the scan of each detection; and (tracks, 2) any scans to add before and after each."""
        detections = np.flatnonzero(track != NONE)
        _, firsts, number = np.unique(track[detections], return_index=True, return_inverse=True)
        spans = np.column_stack([scan[detections[firsts]], np.zeros_like(firsts)])
        spans[number, 1] = scan[detections]
        if margins is not None:
            spans += margins * [-1, 1]
        lengths = spans[:, 1] - spans[:, 0] + 1
        bounds = np.append(0, lengths.cumsum())

        cell_track = np.repeat(np.arange(len(lengths)), lengths)
        cell_scan = np.arange(bounds[-1]) - (bounds[:-1] - spans[:, 0])[cell_track]
        detection = np.full(bounds[-1], NONE)
        detection[bounds[number] + scan[detections] - spans[number, 0]] = detections
        return cls(bounds, cell_track, cell_scan, detection, np.flatnonzero(detection != NONE))

    @property
    def firsts(self) -> Ints:
        """(tracks,) each one's first cell."""
        return self.bounds[:-1]

    @property
    def lasts(self) -> Ints:
        """(tracks,) each one's last cell."""
        return self.bounds[1:] - 1

    def nearest(self, tracks: Ints, scans: Ints) -> Ints:
        """The cell of each of some tracks that is nearest to its scan."""
        firsts = self.firsts[tracks]
        return np.clip(firsts + scans - self.scan[firsts], firsts, self.lasts[tracks])

    def neighbours(self) -> tuple[Ints, Ints]:
        """(c,) the detected cell of its track at or before each, and that at or after it; else the nearest."""
        cells = np.arange(len(self.track))
        before = self.detected[np.maximum(np.searchsorted(self.detected, cells, "right") - 1, 0)]
        after = self.detected[np.minimum(np.searchsorted(self.detected, cells), len(self.detected) - 1)]
        before = np.where(self.track[before] == self.track, before, after)
        return before, np.where(self.track[after] == self.track, after, before)
