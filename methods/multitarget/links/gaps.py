"""The probability that a target lasts from one of its detections to the next, and is not detected in between.

It is either missed in each scan independently, or hidden for a while, as behind another. Over a time t with m scans:

    exp(-death_rate t) * (exp(-p_hide) (1 - p_detect)^m  +  p_hide exp(-return_rate t) return_rate interval)

With p_detect = 0.9, ten misses have a probability of 1e-10. So without the second term, an occlusion would end a track.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean_inline


class Gaps(NamedTuple):
    """For n detections in k scans of s sensors.

    Attributes:
        scan: (n,).
        times: (k + 2,) of the scans, with the first and the last repeated.
        log_misses: (k + 1, s) the log probability of being missed by a sensor in all the scans before one.
        in_reach: (n, s) 1 if a detection is in a sensor's reach, and else 0.
        death_rate: The rate at which targets die.
        p_hide: The probability that a target is hidden after a detection.
        return_rate: The rate at which it then shows again.
        interval: The mean time between scans.
    """

    scan: Ints
    times: Floats
    log_misses: Floats
    in_reach: Floats
    death_rate: float
    p_hide: float
    return_rate: float
    interval: float


@lean_inline
def log_gap(gaps: Gaps, source: int, target: int) -> float:
    """The log probability of the gap between two detections, in either order."""
    return log_silence(gaps, source, target, gaps.scan[target])


@lean_inline
def log_silence(gaps: Gaps, source: int, target: int, scan: int) -> float:
    """The log probability of a gap from the detection `source` to a scan, on the way to the detection `target`.

    Only the sensors that reach both can miss it. The scans -1 and k are the record's ends.
    """
    first = min(gaps.scan[source], scan)
    last = max(gaps.scan[source], scan)
    duration: float = gaps.times[last + 1] - gaps.times[first + 1]
    log_survival = -gaps.death_rate * duration
    log_missed = 0.0
    if last - first > 1:
        for sensor in range(gaps.in_reach.shape[1]):
            log_misses = gaps.log_misses[last, sensor] - gaps.log_misses[first + 1, sensor]
            log_missed += log_misses * gaps.in_reach[source, sensor] * gaps.in_reach[target, sensor]
    if log_missed == 0:  # nothing looked in between
        return log_survival - gaps.p_hide

    missed = math.exp(log_missed - gaps.p_hide)
    hidden = gaps.p_hide * math.exp(-gaps.return_rate * duration)
    if 0 <= scan < len(gaps.log_misses) - 1:  # it shows again in just this one
        hidden *= min(gaps.return_rate * gaps.interval, 1.0)
    return math.log(missed + hidden + 1e-300) + log_survival


@kernel
def log_silences(gaps: Gaps, detections: Ints, scans: Ints) -> Floats:
    """(m,) `log_silence` of each detection and scan."""
    log_probabilities = np.empty(len(scans))
    for m, detection in enumerate(detections):
        log_probabilities[m] = log_silence(gaps, detection, detection, scans[m])
    return log_probabilities
