"""The test of a piece of advice: whether another setting predicts arrivals that it was not fitted to.

A sample is cut into stretches of time. The model is learnt on every other stretch, under each setting. With its
parameters fixed, it must then find the events of the rest, whose scores give the density of their arrivals. The halves
swap, and each stretch is one sample of a paired test.
"""

from dataclasses import replace

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.holdout import predicts_better

from ..recording import Recording
from . import triples, tuned
from .seeds import seed_levels
from .segments import choose
from .setting import Setting
from .solving import solve


def is_better(changed: Setting, given: Setting, changed_sigma: float | None = None) -> bool:
    """Whether the changed setting predicts held-out arrivals better than the given one.

    Args:
        changed: It has the same rows of `arrivals.csv`, perhaps with other times.
        given: A sample of the recording.
        changed_sigma: The noise that the changed one's arrivals have at first; by default the stated one.
    """
    sigma = given.recording.data.model.sigma
    stretches = _stretches(changed.recording)
    if not stretches.any():
        return False
    gains = _log_densities(changed, changed_sigma or sigma, stretches) - _log_densities(given, sigma, stretches)
    return predicts_better(gains, np.arange(len(gains)))


def _stretches(recording: Recording) -> Ints:
    """The stretch of each row. They hold about as many each, and are cut at wide gaps, so that events stay whole."""
    times = np.sort(recording.elapsed[~recording.left_out])
    count = min(tuned.HELD_OUT_STRETCHES, len(times) // max(recording.live_sensors, 1))
    if count < 2:
        return np.zeros(len(recording.elapsed), np.int64)
    gaps = np.diff(times)
    half_stretch = len(times) // count // 2
    windows = np.array_split(np.arange(half_stretch, len(gaps) - half_stretch), count - 1)
    cuts = [times[window[gaps[window].argmax()]] for window in windows if len(window)]
    return np.searchsorted(cuts, recording.elapsed)


def _log_densities(setting: Setting, sigma: float, stretches: Ints) -> Floats:
    """That of each stretch's arrivals, under the model that the other half gives. See `Solution.log_likelihood`."""
    count = stretches.max() + 1
    log_densities = np.zeros(count)
    for is_held_out in (stretches % 2 == 0, stretches % 2 == 1):
        fitted = solve(replace(setting, recording=setting.recording.without(is_held_out)), sigma)
        parameters = fitted.parameters
        recording = setting.recording.without(~is_held_out)
        held_out = replace(fitted.setting, recording=recording)

        scene = held_out.scene(parameters)
        levels = seed_levels(scene.heights, scene.sigmas[0], search_aloft=held_out.search_aloft)
        events = choose(scene, triples.of_neighbours(scene), levels).events
        stretch_of_arrival = stretches[recording.row_of_arrival]
        log_densities += np.bincount(stretch_of_arrival[events.picks.max(axis=1)], events.scores, count)

        expected_count = fitted.expected_count / max(len(fitted.scene.times), 1)  # for each arrival
        as_clutter = np.log(held_out.clutter_rates(parameters)) - expected_count
        log_densities += np.bincount(stretch_of_arrival, as_clutter, count)
    return log_densities
