"""From trajectories to rows: each track at every time from its birth to its death.

A track is carried a little beyond its first and last detections, while its target is more probably there than not.
"""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from ..lifespans import lifespans
from ..reporting import States
from .smoothing import Trajectories

FURTHEST = 5  # steps, by which a track is carried on


def extended(tracks: Trajectories, iterations: int) -> Trajectories:
    """The same tracks, with cells for the scans before and after their detections in which they probably exist."""
    world = tracks.world
    cells = tracks.cells
    margins = np.zeros((len(cells.firsts), 2), np.int64)
    start_tiles = world.parts.birth.tile_of(tracks.means[cells.firsts])
    end_tiles = world.parts.birth.tile_of(tracks.means[cells.lasts])
    for track in range(len(margins)):
        if tracks.starts_in_region[track]:
            margins[track, 0] = _scans_before(tracks, cells.scan[cells.firsts[track]], start_tiles[track])
        margins[track, 1] = _scans_after(tracks, cells.scan[cells.lasts[track]], end_tiles[track])
    if world.data.readings.lags.any():
        births, deaths = _lifespans(tracks)
        times = world.data.scans.times
        margins[:, 0] = np.maximum(margins[:, 0], cells.scan[cells.firsts] - np.searchsorted(times, births))
        margins[:, 1] = np.maximum(margins[:, 1], np.searchsorted(times, deaths, "right") - 1 - cells.scan[cells.lasts])
    return Trajectories(world, tracks.association, iterations, margins)


def states_of(tracks: Trajectories) -> tuple[States, Ints]:
    """One row for each track at each time, however many sensors scan then; and the cell of each row."""
    cells = tracks.cells
    times = tracks.world.data.scans.times[cells.scan]
    is_last_of_time = np.diff(times, append=np.inf) != 0
    is_last_of_time[cells.lasts] = True
    is_alive = np.ones(len(times), bool)
    if tracks.world.data.readings.lags.any():  # the turn of a track's last plot may end after its target has
        is_carried_on = cells.detection[cells.lasts] == NONE
        is_alive = is_carried_on[cells.track] | (times <= _lifespans(tracks)[1][cells.track])
    rows = np.flatnonzero(is_last_of_time & is_alive)
    return States(
        cells.track[rows], times[rows], tracks.means[rows], tracks.covariances[rows], np.ones(len(rows))
    ), rows


def _lifespans(tracks: Trajectories) -> tuple[Floats, Floats]:
    cells = tracks.cells
    world = tracks.world
    return lifespans(world.data, cells.detection[cells.detected], cells.track[cells.detected], world.p_detect)


def _near_scans(tracks: Trajectories, scan: int) -> Ints:
    """The first scan that is within `FURTHEST` of one, and the scan after the last."""
    times = tracks.world.data.scans.times
    reach = (FURTHEST + 0.5) * tracks.world.parts.step
    return np.asarray(np.searchsorted(times, [times[scan] - reach, times[scan] + reach]))


def _scans_before(tracks: Trajectories, first: int, tile: int) -> int:
    """Of the undetected targets in the tile, the share that was there at an earlier scan already must be over half."""
    world = tracks.world
    earlier = np.arange(first - 1, _near_scans(tracks, first)[0] - 1, -1)
    unseen_since = np.cumprod(world.misses[earlier, tile] * world.survival[earlier + 1])
    return int(np.sum(world.undetected[earlier, tile] * unseen_since > world.undetected[first, tile] / 2))


def _scans_after(tracks: Trajectories, last: int, tile: int) -> int:
    """Of the ways to be never detected again, those that are still alive at a later scan must be over half."""
    world = tracks.world
    later = np.arange(last + 1, _near_scans(tracks, last)[1])
    unseen_until = np.cumprod(world.misses[later, tile] * world.survival[later])
    return int(np.sum(unseen_until * world.silence[later, tile] > world.silence[last, tile] / 2))
