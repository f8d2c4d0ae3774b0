"""`toa-lp`: Venkateswaran and Madhow, "Localizing multiple events using times of arrival" (2012)."""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.arrays import Ints
from workbench.problems import toa

from .association import geometric_parameter, select_events
from .circles import goodness_threshold, merge_duplicates, plausible_candidates, refine
from .recording import Recording

P_MISS, OUTLIER_RATE = 0.05, 0.03  # the paper's, for a dataset that states none
FLOOR = 1e-4  # a model with no misses or no outliers keeps this much of each, as their logarithms are needed


@method("toa-lp", problem="toa")
def localize(
    data: toa.Observations,
    rng: Generator,
    *,
    time_step: Annotated[float | None, Field(gt=0, description="Between hypothesized times; 4 sigma.")] = None,
    pairs: Annotated[int, Field(ge=1, description="Pairs of sensors whose circles are intersected.")] = 6,
    throw: Annotated[float, Field(gt=0, lt=1, description="The chance of discarding a true event.")] = 4e-5,
    gate: Annotated[float, Field(gt=0, description="The mismatch of a compelling arrival, in sigmas.")] = 6.0,
    rounds: Annotated[int, Field(ge=0, description="Rounds of refinement.")] = 10,
    reach: Annotated[float, Field(gt=0, description="The largest circle, in diameters of the array.")] = 1.5,
) -> Estimate:
    """The paper's method: circle intersection, refinement, and association by a linear program."""
    recording, sigma = Recording.of(data), data.model.sigma
    p_miss = max(P_MISS if data.model.p_miss is None else data.model.p_miss, FLOOR)
    outlier_rate = OUTLIER_RATE if data.model.outlier_rate is None else data.model.outlier_rate
    noise = sigma, p_miss, max(len(recording.times), 1) / len(data.names) / recording.duration
    threshold = goodness_threshold(len(data.names), noise, throw)
    largest = reach * recording.diameter

    sensor_pairs = pick_sensor_pairs(recording, pairs, rng)
    plausible, count = plausible_candidates(recording, sensor_pairs, time_step or 4 * sigma, largest, noise, threshold)
    distinct = merge_duplicates(recording, plausible, gate * sigma)
    palette = merge_duplicates(recording, refine(recording, distinct, gate * sigma, rounds, noise), gate * sigma)
    q = geometric_parameter(max(outlier_rate * recording.duration, FLOOR))
    picked, picks, fractional = select_events(recording, palette, sigma, p_miss, q)

    estimate = recording.estimate(palette[picked, :3], picks, sensors=np.sum(picks >= 0, axis=1))
    estimate.diagnostics = {
        "candidates": count, "plausible": len(plausible), "distinct": len(distinct), "palette": len(palette),
        "fractional": int(fractional),
    }  # fmt: skip
    return estimate


def pick_sensor_pairs(recording: Recording, count: int, rng: Generator) -> Ints:
    """Random pairs that share a sensor only once all have been used, as section IV-D takes them to be independent."""
    sensors = len(recording.sites)
    chosen: dict[tuple[int, int], None] = {}
    for _ in range(100):
        for a, b in np.sort(rng.permutation(sensors)[: sensors // 2 * 2].reshape(-1, 2)).tolist():
            if len(chosen) < count and np.any(recording.sites[a, :2] != recording.sites[b, :2]):
                chosen[a, b] = None
        if len(chosen) == count:
            break
    return np.array(list(chosen)).reshape(-1, 2)
