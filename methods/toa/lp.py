"""`toa-lp`: Venkateswaran and Madhow, "Localizing multiple events using times of arrival" (2012)."""

import math
from functools import partial
from time import perf_counter
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.arrays import Ints
from workbench.compiled import side_by_side
from workbench.problems import toa

from .association import geometric_parameter, select_events
from .circles import Map, Noise, Search, goodness_threshold, merge_duplicates, plausible_candidates, refine
from .limits import plain_recording
from .recording import Recording

P_MISS, OUTLIER_RATE = 0.05, 0.03  # the paper's, for a dataset that states none
FLOOR = 1e-4  # a model with no misses or no outliers keeps this much of each, as their logarithms are needed
STEP = 4  # sigmas: the paper's time step, which its threshold bears as it stands
WORTH_THREADS = 50_000  # arrivals times hypothesized times; for fewer, starting threads costs more than it saves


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
    allow_for_step: Annotated[bool, Field(description="Widen the goodness for a time_step over 4 sigma.")] = True,
    threads: Annotated[
        int | None, Field(ge=1, le=1024, description="For stages 1 and 2; by default one for each free core.")
    ] = None,
    timed: Annotated[bool, Field(description="Also report the wall time of each stage.")] = False,
) -> Estimate:
    """The paper's method: circle intersection, refinement, and association by a linear program."""
    (recording, warnings) = plain_recording(data)
    sigma = data.model.sigma
    p_miss = max(P_MISS if data.model.p_miss is None else data.model.p_miss, FLOOR)
    outlier_rate = OUTLIER_RATE if data.model.outlier_rate is None else data.model.outlier_rate
    noise = Noise(sigma, p_miss, max(len(recording.times), 1) / len(data.names) / recording.duration)
    step = time_step or STEP * sigma
    coarse = noise._replace(lag=allow_for_step * math.sqrt(max(step**2 - (STEP * sigma) ** 2, 0) / 12))
    search = Search(step, reach * recording.diameter, coarse, goodness_threshold(len(data.names), coarse, throw))
    sensor_pairs = pick_sensor_pairs(recording, pairs, rng)
    width = gate * sigma

    small = len(recording.times) * search.reach / step <= WORTH_THREADS
    spread: Map = partial(side_by_side, threads=threads or (1 if small else None))
    clock = [perf_counter()]
    plausible, count = plausible_candidates(recording, sensor_pairs, search, spread)
    distinct = merge_duplicates(recording, plausible, width)
    clock.append(perf_counter())
    palette = merge_duplicates(recording, refine(recording, distinct, width, rounds, noise, spread), width)
    clock.append(perf_counter())
    q = geometric_parameter(max(outlier_rate * recording.duration, FLOOR))
    picked, picks, fractional = select_events(recording, palette, sigma, p_miss, q)
    clock.append(perf_counter())

    estimate = recording.estimate(palette[picked, :3], picks, sensors=np.sum(picks >= 0, axis=1))
    estimate.warnings = warnings
    estimate.diagnostics = {
        "candidates": count,
        "plausible": len(plausible),
        "distinct": len(distinct),
        "palette": len(palette),
        "fractional": int(fractional),
    }
    if timed:
        estimate.diagnostics |= {f"stage_{n}_seconds": clock[n] - clock[n - 1] for n in (1, 2, 3)}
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
