"""The chance that a target lasts from one of its detections to the next, and is not detected in between.

It is either missed in each scan by itself, or hidden for a while, as behind another.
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
        misses: (k + 1, s) the log chance of being missed by a sensor in all the scans before one.
        within: (n, s) 1 if a detection is in a sensor's reach, and else 0.
        death: The rate at which targets die.
        hiding: The chance that a target is hidden after a detection.
        return_rate: The rate at which it then shows again.
        interval: The mean time between scans.
    """

    scan: Ints
    times: Floats
    misses: Floats
    within: Floats
    death: float
    hiding: float
    return_rate: float
    interval: float


@lean_inline
def log_gap(gaps: Gaps, a: int, b: int) -> float:
    """Between two detections, in either order."""
    return log_silence(gaps, a, b, gaps.scan[b])


@lean_inline
def log_silence(gaps: Gaps, a: int, b: int, scan: int) -> float:
    """Between detection a and a scan, on the way to detection b. The scans -1 and k are the record's ends."""
    first, last, missed = min(gaps.scan[a], scan), max(gaps.scan[a], scan), 0.0
    time: float = gaps.times[last + 1] - gaps.times[first + 1]
    if last - first > 1:
        for s in range(gaps.within.shape[1]):
            missed += (gaps.misses[last, s] - gaps.misses[first + 1, s]) * gaps.within[a, s] * gaps.within[b, s]
    if missed == 0:
        return -gaps.death * time - gaps.hiding
    hidden = gaps.hiding * math.exp(-gaps.return_rate * time)
    if 0 <= scan < len(gaps.misses) - 1:  # it shows again in just this one
        hidden *= min(gaps.return_rate * gaps.interval, 1.0)
    return math.log(math.exp(missed - gaps.hiding) + hidden + 1e-300) - gaps.death * time


@kernel
def log_silences(gaps: Gaps, detections: Ints, scans: Ints) -> Floats:
    """(m,) `log_silence` of each detection and scan."""
    found = np.empty(len(scans))
    for m in range(len(scans)):
        found[m] = log_silence(gaps, detections[m], detections[m], scans[m])
    return found
