"""When a track's target was born and when it died, if plots have their own times.

A track has a row at each scan's time, but a turning antenna looks at its target at other times: a lag before the end of
each turn, which the track's own plots show. The target was born before its first plot, and every look between the two
missed it. So going back from that plot, the density of its birth is even, and falls by 1 - p_detect at each look. The
track starts at the median, from which its target is more probably there than not. Its end is found likewise.
"""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations

LOOKS = 5  # of each sensor, beyond which a target is taken not to have been missed throughout
SAME_LOOK = 1e-3  # of a step: a time that is so near a plot's differs by rounding


def lifespans(data: Observations, detections: Ints, track: Ints, p_detect: Floats) -> tuple[Floats, Floats]:
    """The times (tracks,) of the births, and those of the deaths.

    Args:
        data: The record.
        detections: (m,) those that are in tracks.
        track: (m,) the number of each one's, from 0 with none left out.
        p_detect: That of each sensor.
    """
    births = -_last_times(data, detections, track, p_detect, direction=-1)
    return births, _last_times(data, detections, track, p_detect, direction=1)


def _last_times(data: Observations, detections: Ints, track: Ints, p_detect: Floats, direction: int) -> Floats:
    """(tracks,) those of the deaths, with every time multiplied by the `direction`."""
    count = track.max(initial=-1) + 1
    lags = direction * data.readings.lags[detections]
    plot_times = direction * data.times[detections] + lags
    last_seen = np.full(count, -np.inf)
    np.maximum.at(last_seen, track, plot_times)

    # A sensor that has no plot of a track is taken not to see it.
    sensors = len(data.sensors.names)
    horizon = LOOKS * data.step
    waits = np.full((count, sensors, LOOKS), horizon)
    for sensor in range(sensors):
        plots = np.flatnonzero(data.sensor[detections] == sensor)
        latest_first = plots[np.argsort(-plot_times[plots])]
        seen, places = np.unique(track[latest_first], return_index=True)
        offsets = last_seen[seen] - lags[latest_first[places]]
        scan_times = np.append(np.sort(direction * data.scans.times[data.scans.sensor == sensor]), np.inf)
        next_scans = np.searchsorted(scan_times, offsets + SAME_LOOK * data.step)[:, None] + np.arange(LOOKS)
        waits[seen, sensor] = np.minimum(scan_times.take(next_scans, mode="clip") - offsets[:, None], horizon)

    misses = np.repeat(1 - p_detect[:sensors], LOOKS)
    return np.asarray(last_seen + _median_waits(waits.reshape(count, len(misses)), misses))


def _median_waits(waits: Floats, misses: Floats) -> Floats:
    """(tracks,) from the time until each look (tracks, looks), and the chance (looks,) that it misses."""
    order = np.argsort(waits, axis=1)
    ends = np.take_along_axis(waits, order, axis=1)
    densities = np.ones(ends.shape)
    densities[:, 1:] = np.cumprod(misses[order[:, :-1]], axis=1)
    totals = np.cumsum(densities * np.diff(ends, axis=1, prepend=0), axis=1)
    excesses = totals - totals[:, -1:] / 2
    middle = (np.arange(len(ends)), np.argmax(excesses >= 0, axis=1))
    return np.asarray(ends[middle] - excesses[middle] / densities[middle])
