"""The arrivals of no event: outliers at a steady rate, and echoes that follow other arrivals."""

import math

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean

from ..recording import Recording
from . import tuned


def echo_shapes(recording: Recording) -> Floats:
    """(n, kinds) at each arrival, the rate of each kind of echo if every earlier arrival had one of that kind."""
    shapes = np.zeros((len(recording.times), len(tuned.ECHO_DELAYS)))
    _fill_shapes(recording.times, recording.starts, tuned.ECHO_DELAYS * recording.data.model.sigma, shapes)
    return shapes


def refit(recording: Recording, shapes: Floats, sensor: Ints, rates: Floats, echoes: Floats) -> tuple[Floats, Floats]:
    """Share the free arrivals between outliers and the kinds of echo, by expectation-maximization."""
    duration = recording.duration
    exposure = duration * max(recording.live, 1)
    stated = recording.data.model.outlier_rate
    imagined, longer = (tuned.STATED_OUTLIER_WEIGHT, tuned.STATED_OUTLIER_WEIGHT / stated) if stated else (1, 0)
    for _ in range(tuned.CLUTTER_ROUNDS):
        total = rates[sensor] + shapes @ echoes
        outliers = np.bincount(sensor, rates[sensor] / total, len(rates))
        pooled = (outliers.sum() + imagined) / (exposure + longer)
        rates = (outliers + tuned.SENSOR_OUTLIER_WEIGHT) / (duration + tuned.SENSOR_OUTLIER_WEIGHT / pooled)
        heard = echoes * (shapes.T @ (1 / total)) + tuned.ECHO_WEIGHT * tuned.ECHOES
        echoes = heard / (len(recording.times) + tuned.ECHO_WEIGHT)
    return rates, echoes


@lean
def _fill_shapes(times: Floats, starts: Ints, delays: Floats, shapes: Floats) -> None:
    for s in range(len(starts) - 1):
        for i in range(starts[s] + 1, starts[s + 1]):
            for k, delay in enumerate(delays):
                shapes[i, k] = (shapes[i - 1, k] + 1 / delay) * math.exp((times[i - 1] - times[i]) / delay)
