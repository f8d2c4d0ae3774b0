"""The names under which tracks are reported.

A filter names a track after its first detection. When the first scans are filtered again with better values, the same
target may begin with another one. So each track of the new run takes the name of the row, among those already
reported, that last had one of its detections. Any other gets a name that no row has had.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..filtering import Report, Tracks


class Names(NamedTuple):
    """From the filter's names to the reported ones.

    Attributes:
        given: The name that was reported with each detection, while the scans may still be filtered again.
        aliases: The names of the tracks that carry on from an earlier run.
        shift: What is added to any other name.
    """

    given: dict[int, int]
    aliases: dict[int, int]
    shift: int

    def carried_over(self, reports: Sequence[Report], detections: int) -> "Names":
        """For a new run, by its own `reports` of the times that have been reported, among so many `detections`."""
        aliases: dict[int, int] = {}
        in_use = set()
        for report in reversed(reports):
            for tracks in reversed(report.after_scans):
                for name, last in zip(tracks.name.tolist(), tracks.last.tolist(), strict=True):
                    if name not in aliases and last in self.given and self.given[last] not in in_use:
                        aliases[name] = self.given[last]
                        in_use.add(self.given[last])
        return Names(self.given, aliases, self.shift + detections)

    def applied(self, report: Report) -> Report:
        """The same, with the names that it is to have."""
        return report._replace(after_scans=[self._renamed(tracks) for tracks in report.after_scans])

    def noting(self, report: Report) -> "Names":
        """After a report has been given."""
        given = dict(self.given)
        for tracks in report.after_scans:
            given.update(zip(tracks.last.tolist(), tracks.name.tolist(), strict=True))
        return self._replace(given=given)

    def _renamed(self, tracks: Tracks) -> Tracks:
        names = [self.aliases.get(name, name + self.shift) for name in tracks.name.tolist()]
        return tracks._replace(name=np.array(names, np.int64))
