"""Ghosts: tracks at the wrong crossings of the bearings of several sensors.

Two sensors' bearings of two targets cross in four places. A third sensor tells the true pair from the ghosts, unless it
sees the two in line. A sweep cannot leave such ghosts, since that takes all of one sensor's detections to change hands
at once. So here that is tried outright, for the pairs of tracks that some sensor sees in line.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE

from .association import Association
from .smoothing import Trajectories

IN_LINE = 6.0  # standard deviations of a reading, within which two tracks may be confused
LEAST_IN_LINE = 5  # scans
MOST_TRACKS = 40  # the longest, among which ghosts are looked for
MOST_BATCHES = 20  # of exchanges that are tried side by side
ITERATIONS = 4


class _Exchange(NamedTuple):
    """Two tracks trade a sensor's detections, in the scans from `first` to `last`."""

    one: int
    other: int
    sensor: int
    first: int
    last: int


def without_ghosts(tracks: Trajectories) -> Trajectories:
    """The tracks after each exchange that makes its two more probable."""
    data = tracks.world.data
    sensors = np.unique(data.sensor[~data.readings.located]).tolist()
    if len(sensors) < 2 or len(tracks.cells.firsts) < 2:
        return tracks
    waiting = _exchanges(tracks, sensors)
    association = tracks.association
    log_odds = tracks.log_odds()
    for _ in range(MOST_BATCHES):
        batch, waiting = _disjoint(waiting)
        if batch:
            _try(tracks, batch, association, log_odds)
    return Trajectories(tracks.world, association, iterations=1)


def _exchanges(tracks: Trajectories, sensors: list[int]) -> list[_Exchange]:
    """Over a pair's whole common life, and then before and after its closest approach; the longest in line first."""
    cells = tracks.cells
    longest = np.argsort(-np.diff(cells.bounds))[:MOST_TRACKS]
    separations = np.concatenate([_separations(tracks, longest, sensor) for sensor in sensors], axis=2)
    scans = np.concatenate([np.flatnonzero(tracks.world.data.scans.sensor == sensor) for sensor in sensors])
    in_line = np.triu(np.sum(separations < IN_LINE, axis=2), 1)
    pairs = np.argwhere(in_line >= LEAST_IN_LINE)

    whole = []
    partial = []
    for row, column in pairs[np.argsort(-in_line[tuple(pairs.T)])]:
        pair = longest[[row, column]]
        first = int(cells.scan[cells.firsts[pair]].max())
        last = int(cells.scan[cells.lasts[pair]].min())
        closest = int(scans[np.nanargmin(separations[row, column])])
        for sensor in sensors:
            exchange = _Exchange(int(pair[0]), int(pair[1]), sensor, first, last)
            whole.append(exchange)
            partial += [exchange._replace(last=closest), exchange._replace(first=closest)]
    return whole + partial


def _separations(tracks: Trajectories, chosen: np.ndarray, index: int) -> Floats:
    """(t, t, scans) between the chosen tracks' readings in a sensor's scans, in its sigmas; NaN if one is absent."""
    cells = tracks.cells
    all_scans = tracks.world.data.scans
    sensor = tracks.world.parts.sensors[index]
    scans = np.flatnonzero(all_scans.sensor == index)
    readings = np.full((len(chosen), len(scans), len(sensor.measures)), np.nan)
    for row, track in enumerate(chosen):
        its_cells = np.arange(cells.firsts[track], cells.lasts[track] + 1)
        its_cells = its_cells[
            (all_scans.sensor[cells.scan[its_cells]] == index) & (tracks.chances_in_view[its_cells] > 0.5)
        ]
        poses = all_scans.poses[cells.scan[its_cells]]
        readings[row, np.searchsorted(scans, cells.scan[its_cells])] = sensor.read(tracks.means[its_cells], poses)
    differences = kalman.wrap(readings[:, None] - readings, sensor.periods) / sensor.sigmas
    return np.asarray(np.linalg.norm(differences, axis=3))


def _disjoint(exchanges: list[_Exchange]) -> tuple[list[_Exchange], list[_Exchange]]:
    """The first ones that share no track, and the rest."""
    busy: set[int] = set()
    batch = []
    rest = []
    for exchange in exchanges:
        if busy.isdisjoint(exchange[:2]):
            busy.update(exchange[:2])
            batch.append(exchange)
        else:
            rest.append(exchange)
    return batch, rest


def _try(tracks: Trajectories, batch: list[_Exchange], association: Association, log_odds: Floats) -> None:
    """Makes the exchanges that pay, in the `association` and in its tracks' `log_odds`."""
    data = tracks.world.data
    old = association.track
    traded = np.where(np.isin(old, [exchange[:2] for exchange in batch]), old, NONE)
    for one, other, sensor, first, last in batch:
        is_traded = (data.sensor == sensor) & (data.scan >= first) & (data.scan <= last)
        traded[is_traded & (old == one)] = other
        traded[is_traded & (old == other)] = one

    # A traded detection keeps no guess of its own: it takes its new track's state at its scan.
    moved = np.flatnonzero((traded != NONE) & (traded != old))
    means = association.means.copy()
    means[moved] = tracks.means[tracks.cells.nearest(traded[moved], data.scan[moved])]
    trial = Trajectories(tracks.world, association._replace(track=traded, means=means), ITERATIONS)
    new_log_odds = np.full(len(log_odds), -np.inf)
    new_log_odds[np.unique(traded[traded != NONE])] = trial.log_odds()
    smoothed = trial.association

    for exchange in batch:
        pair = list(exchange[:2])
        if new_log_odds[pair].sum() > log_odds[pair].sum() + 1:  # by more than a further iteration would add
            rows = np.isin(traded, pair)
            association.track[rows] = traded[rows]
            association.means[rows] = smoothed.means[rows]
            association.covariances[rows] = smoothed.covariances[rows]
            log_odds[pair] = new_log_odds[pair]
