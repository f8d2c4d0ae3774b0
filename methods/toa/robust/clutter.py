"""The arrivals of no event: outliers at a steady rate, and echoes that follow other arrivals.

At a sensor, clutter is a self-exciting Poisson process, as in Hawkes, "Spectra of some self-exciting and mutually
exciting point processes" (1971). Its rate at time t is

    outlier_rate + sum over earlier arrivals t', and kinds k, of echoes[k] exp(-(t - t') / delay[k]) / delay[k].
"""

import math

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.toolkit import pseudo_counts

from ..recording import Recording
from . import tuned

_EM_ROUNDS = 4  # few, since the next iteration of the solver goes on from their result


def echo_shapes(recording: Recording) -> Floats:
    """(n, kinds) at each arrival, the rate of each kind of echo if every earlier arrival had one of that kind."""
    mean_delays = tuned.ECHO_DELAYS * recording.data.model.sigma
    shapes = np.zeros((len(recording.times), len(mean_delays)))
    _fill_shapes(recording.times, recording.starts, mean_delays, shapes)
    return shapes


def refit(
    recording: Recording, shapes: Floats, sensor: Ints, outlier_rates: Floats, echoes: Floats
) -> tuple[Floats, Floats]:
    """The new outlier rates and expected echoes, by EM on the m arrivals that no event explains.

    Args:
        recording: The whole of it.
        shapes: (m, kinds) those arrivals' `echo_shapes`.
        sensor: (m,) their sensors.
        outlier_rates: (s,) to start from.
        echoes: (kinds,) to start from.
    """
    for _ in range(_EM_ROUNDS):
        clutter_rates = outlier_rates[sensor] + shapes @ echoes
        outlier_counts = np.bincount(sensor, outlier_rates[sensor] / clutter_rates, len(outlier_rates))
        echo_counts = echoes * (shapes.T @ (1 / clutter_rates))

        pooled_rate = _pooled_rate(recording, outlier_counts.sum())
        pseudo_duration = tuned.SENSOR_OUTLIER_PSEUDO_COUNT / pooled_rate
        outlier_rates = pseudo_counts.mean(
            outlier_counts, recording.duration, prior=pooled_rate, pseudo_count=pseudo_duration
        )
        echoes = pseudo_counts.mean(
            echo_counts, len(recording.times), prior=tuned.RARE, pseudo_count=tuned.ECHO_PSEUDO_COUNT
        )
    return outlier_rates, echoes


def _pooled_rate(recording: Recording, outlier_count: float) -> float:
    """The outlier rate of all sensors together. With none stated, one more outlier keeps it above 0."""
    exposure = recording.duration * max(recording.live_sensors, 1)
    stated = recording.data.model.outlier_rate
    if not stated:
        return (outlier_count + 1) / exposure
    pseudo_duration = tuned.STATED_OUTLIER_PSEUDO_COUNT / stated
    return float(pseudo_counts.mean(outlier_count, exposure, prior=stated, pseudo_count=pseudo_duration))


@lean
def _fill_shapes(times: Floats, starts: Ints, mean_delays: Floats, shapes: Floats) -> None:
    for sensor in range(len(starts) - 1):
        for i in range(starts[sensor] + 1, starts[sensor + 1]):
            for kind, delay in enumerate(mean_delays):
                decay = math.exp((times[i - 1] - times[i]) / delay)
                shapes[i, kind] = (shapes[i - 1, kind] + 1 / delay) * decay
