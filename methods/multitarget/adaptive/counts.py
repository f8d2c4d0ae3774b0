"""The E-step: the smoothed tracks of a window, and the counts in them that the rates and the probabilities need."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.models import Births, Motion
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import gaussian
from workbench.toolkit.association import NONE

from ..filtering.experience import LEAST_DETECTIONS
from ..filtering.hindsight import best_lines
from ..filtering.history import History, rows_of
from ..filtering.learning import has_camera
from ..filtering.retrodiction import smoothed_states
from .parameters import Statistic, Statistics


class SmoothedTracks(NamedTuple):
    """m rows of smoothed tracks: one track after another, with a row for each of its scans.

    Attributes:
        track: (m,) ascending.
        scan: (m,) the window's.
        detection: (m,) the window's that it took then, or `NONE`.
        existence: (m,) its probability.
        means: (m, d).
        covariances: (m, d, d).
    """

    track: Ints
    scan: Ints
    detection: Ints
    existence: Floats
    means: Floats
    covariances: Floats

    @classmethod
    def of(cls, history: History, motion: Motion, first: int) -> "SmoothedTracks":
        """Those of the best hypothesis. `first` is the number in the record of the history's first detection."""
        lines = best_lines(history, len(history.scans.time))
        states = smoothed_states(motion, history, lines)
        track: Ints = np.cumsum(~lines.goes_on) - ~lines.goes_on
        is_detected = history.nodes.detection[lines.node] == lines.last
        detection = np.where(is_detected & (lines.last != NONE), lines.last - first, NONE)
        moments = gaussian.moments(states.means, states.chances, states.covariances)
        return cls(track, lines.scan, detection, lines.existence, *moments)

    def long_ones(self) -> "SmoothedTracks":
        """Those with enough detections to show how they move."""
        detections = np.bincount(self.track, self.detection != NONE)
        return rows_of(self, np.flatnonzero(detections[self.track] >= LEAST_DETECTIONS))

    @property
    def is_first(self) -> Bools:
        """(m,) whether a row is the first of its track."""
        return np.asarray(np.diff(self.track, prepend=-1) > 0)


class TrackStarts(NamedTuple):
    """Where b tracks began, other than at the places of `births.csv`.

    Attributes:
        times: (b,).
        points: (b, dimensions).
        variances: (b,) of each point, on an axis.
        are_births: (b,) whether its target appeared then, and was not just there when the record began.
    """

    times: Floats
    points: Floats
    variances: Floats
    are_births: Bools


def starts_of(tracks: SmoothedTracks, data: Observations, region_rate: float) -> TrackStarts:
    """Of all the tracks. Those of the window's first look are taken to have been there before."""
    d = data.dimensions
    first = rows_of(tracks, np.flatnonzero(tracks.is_first))
    times = data.scans.times[first.scan]
    points = first.means[:, :d]
    covariances = first.covariances[:, :d, :d]
    is_elsewhere = region_rate / data.volume > _intensity(data.births, points, covariances)
    variances = covariances.diagonal(0, 1, 2).mean(axis=1)
    starts = TrackStarts(times, points, variances, times > data.scans.times[0] + data.step / 2)
    return rows_of(starts, np.flatnonzero(is_elsewhere))


def _intensity(places: Births, points: Floats, covariances: Floats) -> Floats:
    """(n,) that of the places' births, at some uncertain points."""
    intensity = np.zeros(len(points))
    for place, sigma, rate in zip(places.points, places.sigma, places.rate, strict=True):
        intensity += rate * np.exp(gaussian.log_density(points - place, covariances + sigma**2 * np.eye(len(place))))
    return intensity


def births_and_deaths(
    tracks: SmoothedTracks, starts: TrackStarts, data: Observations, parts: Parts, *, is_whole: bool
) -> Statistics:
    """In a window that `is_whole` if it begins with the record."""
    statistics: Statistics = {}
    times = data.scans.times
    firsts = np.flatnonzero(tracks.is_first)
    lasts = np.flatnonzero(np.roll(tracks.is_first, -1))

    deaths = np.sum(tracks.scan[lasts] < len(times) - 1)
    steps_survived = np.sum(times[tracks.scan[lasts]] - times[tracks.scan[firsts]]) / data.step
    statistics["p_survive"] = Statistic(steps_survived, steps_survived + deaths)

    there_before = float(np.sum(~starts.are_births))
    if is_whole and len(firsts):  # some that were there at the start are found late, and look like births
        p_detect = max(parts.detections[sensor].p_detect for sensor in np.unique(data.sensor))
        there_before = min(there_before / p_detect, len(starts.times))
        statistics["first_targets"] = Statistic(there_before, 1.0)
    steps_watched = np.ptp(times) / data.step - (LEAST_DETECTIONS - 1)  # the latest births are no tracks yet
    if steps_watched > 0:
        statistics["birth_rate"] = Statistic(len(starts.times) - there_before, steps_watched)
    return statistics


def clutter(is_clutter: Bools, data: Observations) -> Statistics:
    """Of each sensor, given which detections (n,) are in no track."""
    statistics: Statistics = {}
    for index, name in enumerate(data.sensors.names):
        false_detections = np.sum(is_clutter & (data.sensor == index))
        statistics["clutter_rate", name] = Statistic(false_detections, np.sum(data.scans.sensor == index))
    return statistics


def speeds(tracks: SmoothedTracks, data: Observations, *, is_whole: bool) -> Statistics:
    """Of the velocities with which tracks began. Unless the window `is_whole`, its first ones began earlier."""
    rows = np.flatnonzero(tracks.is_first & (tracks.detection != NONE) & ((tracks.scan > 0) | is_whole))
    if not len(rows):
        return {}
    velocity = slice(data.dimensions, data.dimensions + 2)
    squares = tracks.means[rows, velocity] ** 2 + tracks.covariances[rows].diagonal(0, 1, 2)[:, velocity]
    variance = np.mean(squares / data.scale[tracks.detection[rows], None] ** 2)
    precision = 2 * squares.size  # of the log of a standard deviation, from so many normal draws
    return {"target_speed": Statistic(precision * np.log(variance) / 2, precision)}


def detections(tracks: SmoothedTracks, data: Observations, parts: Parts) -> Statistics:
    """A track's first detections say nothing of `p_detect`, since it would not be among the long ones without them."""
    is_hit = tracks.detection != NONE
    hits_before = np.cumsum(is_hit) - is_hit
    hits_before -= hits_before[tracks.is_first][np.cumsum(tracks.is_first) - 1]
    counts = hits_before >= LEAST_DETECTIONS
    if has_camera(parts):  # any later miss of a run is the matter of `Hiding`
        looked = np.flatnonzero(data.scans.sensor[tracks.scan] != NONE)
        counts[looked] &= np.roll(is_hit[looked], 1)
    statistics: Statistics = {}
    for index, (name, view) in enumerate(zip(data.sensors.names, parts.detections, strict=True)):
        looks = (data.scans.sensor[tracks.scan] == index) & counts
        hits = np.sum(looks & is_hit)
        missed = rows_of(tracks, np.flatnonzero(looks & ~is_hit))
        in_view = view.chance_in_view(missed.means, missed.covariances, data.scans.poses[missed.scan])
        in_view_if_missed = in_view * (1 - view.p_detect) / (1 - in_view * view.p_detect + 1e-300)
        statistics["p_detect", name] = Statistic(hits, hits + missed.existence @ in_view_if_missed)
    return statistics
