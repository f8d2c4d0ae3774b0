"""Which data a learned method trains on, for each cell of an experiment.

For a scenario they are further draws of it. For a recording they are other recordings, by cross-validation: those of
its collection, or if that has no other, all those of its problem. They are dealt into folds, and a recording's method
trains on the folds that it is not in. Datasets that are one recording, as when two sensors saw it, stay in one fold.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.dataset import Dataset
from ..running.sameness import marks_of, true_points
from .cells import Cell
from .sources import is_recording

MOST_FOLDS = 5  # so up to five recordings are left out one at a time


class Folds:
    """The folds of an experiment's cells.

    Args:
        cells: All of them. A cell is known by its place among these.
    """

    def __init__(self, cells: Sequence[Cell]) -> None:
        self._cells = cells
        self._recordings: dict[str, Dataset] = {}
        for cell in sorted(cells, key=lambda cell: cell.source.name):  # so that the order of the sources has no say
            if isinstance(cell.source, Dataset) and is_recording(cell.source):
                self._recordings.setdefault(cell.source.name, cell.source)
        self._group = dict(zip(self._recordings, twin_groups(list(self._recordings.values())), strict=True))

    def training_cells(self, number: int, method: str) -> list[int]:
        """The cells on whose training draws a method trains, to be tested in this one. A lone recording has none."""
        name = self._cells[number].source.name
        if name not in self._recordings:
            return [number]

        peers = self._peers(number, method)
        collection = self._recordings[name].collection
        pool = [peer for peer in peers if collection is not None and self._recordings[peer].collection == collection]
        if all(self._group[peer] == self._group[name] for peer in pool):
            pool = list(peers)

        groups = dict.fromkeys(self._group[peer] for peer in pool)
        fold = {group: place % MOST_FOLDS for place, group in enumerate(groups)}
        held_out = fold.get(self._group[name])  # a recording without answers may be in no fold
        return [peers[peer] for peer in pool if fold[self._group[peer]] != held_out]

    def _peers(self, number: int, method: str) -> dict[str, int]:
        """For each recording that has answers and on which the method runs, its cell at the same swept values."""
        tested = self._cells[number]
        peers: dict[str, int] = {}
        for place, cell in enumerate(self._cells):
            recording = self._recordings.get(cell.source.name)
            if recording is None or not recording.has_answers or cell.problem.name != tested.problem.name:
                continue
            runs_here = any(configured.method.name == method for configured in cell.methods)
            if runs_here and all(tested.swept.get(key, value) == value for key, value in cell.swept.items()):
                peers.setdefault(recording.name, place)
        return dict(sorted(peers.items()))


def twin_groups(recordings: Sequence[Dataset]) -> list[int]:
    """A number for each. Two share it if they have the same observations, or most of one's true points are in both."""
    if not recordings:
        return []
    shared_points = _shared_counts([true_points(recording) for recording in recordings])
    sizes = shared_points.diagonal()
    shared_marks = _shared_counts([np.array(marks_of(recording), object) for recording in recordings])
    are_one = (shared_points > np.minimum.outer(sizes, sizes) / 2) | (shared_marks > 0)
    return list(connected_components(are_one, directed=False)[1])


def _shared_counts(sets: Sequence[np.ndarray]) -> np.ndarray:
    """(sets, sets) how many members each two have in common."""
    member, distinct = pd.factorize(np.concatenate(sets))
    owner = np.repeat(np.arange(len(sets)), [len(members) for members in sets])
    incidence = sparse.csr_array((np.ones(len(member)), (owner, member)), shape=(len(sets), len(distinct)))
    return np.asarray((incidence @ incidence.T).toarray())
