"""The frames of a recording whose rows were stamped one by one, so that the times within a frame differ by jitter.

Such times come in clusters that are far narrower than the gaps between them: 0.999, 1.000, 1.002, then 1.998, 2.001.
But so do exact frames that were recorded in bursts, and those must stay apart. They show themselves by keeping a
schedule within a burst, or by being shared among rows, which random jitter does only on the ticks of a fine clock.
"""

import numpy as np

from .arrays import Bools, Floats, Ints

SEPARATION = 5  # the least gap between frames, over the span of the widest frame
CLOCK_TICK = 0.005  # seconds; a shorter step is more likely a clock's resolution than a sensor's period
SHORTEST_BURST = 0.2  # seconds; a cluster of such ticks that lasts longer is a fast camera's recording
MANY_FRAMES = 20  # more than a recording has pauses
OFF_SCHEDULE = 0.15  # of a step, by which a gap on a schedule may differ from a whole number of them
ON_SCHEDULE = 0.8  # the share of the gaps that must be so near to whole steps
SHARED = 1.5  # rows for each distinct time, from which times count as shared
STEADY = 0.25  # the variance of the rows at a time, over that of rows which fall on the times at random
COMMON = 0.1  # the share of the gaps that are within frames, from which they are not a chance of smeared times


def frame_times(times: Floats) -> Floats:
    """(n,) the time of each row's frame, which is the last in it. Without jitter, `times` itself is returned.

    Args:
        times: (n,) in any order. A NaN stays one.
    """
    distinct, row_counts = np.unique(times[np.isfinite(times)], return_counts=True)
    gaps = np.diff(distinct)
    ascending = np.sort(gaps)

    # The longest gap within a frame is followed by a jump. Pauses make further jumps, so the lowest is tried first.
    for longest_within in ascending[:-1][ascending[1:] >= SEPARATION * ascending[:-1]]:
        is_within = gaps <= longest_within
        lasts = distinct[np.append(~is_within, True)]
        firsts = distinct[np.append(True, ~is_within)]
        span = float(np.max(lasts - firsts))
        is_narrow = SEPARATION * span <= gaps[~is_within].min()
        if is_narrow and _is_jitter(gaps, is_within, row_counts, span):
            frame = np.searchsorted(lasts[:-1], times)
            return np.where(np.isfinite(times), lasts[frame], times)
    return times


def _is_jitter(gaps: Floats, is_within: Bools, row_counts: Ints, span: float) -> bool:
    """Whether narrow clusters of times are frames, and neither bursts of frames nor chance.

    Args:
        gaps: (m - 1,) between the distinct times.
        is_within: (m - 1,) whether each is inside a cluster.
        row_counts: (m,) the rows at each time.
        span: That of the widest cluster.
    """
    within = gaps[is_within]
    between = gaps[~is_within]
    frames_keep_apart = SEPARATION * between.min() >= _usual(between)
    if is_within.mean() < COMMON and not frames_keep_apart:
        return False

    # Pauses are few and of any length, while frames are many or regular.
    frame_count = len(between) + 1
    times_per_frame = len(row_counts) / frame_count
    are_many = frame_count > min(times_per_frame, MANY_FRAMES)
    recurs = are_many or (len(between) > 1 and _keeps_a_schedule(between))
    is_fine = _usual(within) < CLOCK_TICK and span < SHORTEST_BURST
    is_shared = row_counts.mean() >= SHARED
    if is_shared and _sees_the_same_targets(row_counts, is_within):
        return False
    if is_shared or _keeps_a_schedule(within):
        return recurs and is_fine
    return recurs or is_fine


def _usual(gaps: Floats) -> float:
    return float(np.quantile(gaps, 0.5, method="lower"))


def _keeps_a_schedule(gaps: Floats) -> bool:
    """Whether most gaps are a whole number of the usual one."""
    steps = gaps / _usual(gaps)
    whole_steps = np.maximum(np.round(steps), 1)
    return bool(np.mean(np.abs(steps - whole_steps) < OFF_SCHEDULE) >= ON_SCHEDULE)


def _sees_the_same_targets(row_counts: Ints, is_within: Bools) -> bool:
    """Whether successive times in a cluster have nearly the same number of rows, as whole frames do.

    If rows fell on them at random, the counts would be Poisson, and the variance of a difference would be the sum.
    """
    earlier = row_counts[:-1][is_within]
    later = row_counts[1:][is_within]
    return bool(np.sum((later - earlier) ** 2) < STEADY * np.sum(later + earlier))
