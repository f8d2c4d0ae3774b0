"""`toa-lp`: Venkateswaran and Madhow, "Localizing multiple events using times of arrival" (2012).

Trying every way to group the arrivals into events takes exponential time. The paper instead lists a palette of
candidate events, and then chooses among them:

1. Circles about pairs of sensors cross at candidates, and the implausible ones are dropped (`circles`).
2. Each candidate is refined by least squares on the arrivals that fit it (`circles`).
3. A linear program picks the events from that palette, and gives them their arrivals (`association`).
"""

import math
from functools import partial
from time import perf_counter
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, SearchRange, method
from workbench.arrays import Ints
from workbench.compiled import side_by_side
from workbench.problems import toa
from workbench.toolkit.association import NONE

from .association import geometric_parameter, select_events
from .circles import GOODNESS, Map, Noise, Search, goodness_threshold, merge_duplicates, plausible_candidates, refine
from .limits import PAPER_OUTLIER_RATE, PAPER_P_MISS, plain_recording
from .no_event import best_candidates, why_no_event
from .recording import Recording

FLOOR = 1e-4  # a model with no misses or no outliers keeps this much of each, as their logarithms are needed
PAPER_STEP = 4  # sigmas: the paper's time step, for which its threshold needs no allowance
WORTH_THREADS = 50_000  # arrivals times hypothesized times; for fewer, starting threads costs more than it saves


@method("toa-lp", problem="toa", label="ToA LP")
def localize(
    data: toa.Observations,
    rng: Generator,
    *,
    time_step: Annotated[float | None, Field(gt=0, description="Between hypothesized times; 4 sigma.")] = None,
    pairs: Annotated[
        int, Field(ge=1, description="Pairs of sensors whose circles are intersected."), SearchRange(2, 24, log=True)
    ] = 6,
    throw: Annotated[
        float,
        Field(gt=0, lt=1, description="The chance of discarding a true event."),
        SearchRange(1e-9, 0.01, log=True),
    ] = 4e-5,
    gate: Annotated[
        float, Field(gt=0, description="The mismatch of a compelling arrival, in sigmas."), SearchRange(2, 12, log=True)
    ] = 6.0,
    rounds: Annotated[int, Field(ge=0, description="Rounds of refinement.")] = 10,
    reach: Annotated[
        float, Field(gt=0, description="The largest circle, in diameters of the array."), SearchRange(0.5, 4, log=True)
    ] = 1.5,
    allow_for_step: Annotated[bool, Field(description="Widen the goodness for a time_step over 4 sigma.")] = True,
    threads: Annotated[
        int | None, Field(ge=1, le=1024, description="For stages 1 and 2; by default one for each free core.")
    ] = None,
    timed: Annotated[bool, Field(description="Also report the wall time of each stage.")] = False,
) -> Estimate:
    """The paper's method: circle intersection, refinement, and association by a linear program."""
    recording, warnings = plain_recording(data)
    noise = _noise_model(recording)
    step = time_step or PAPER_STEP * noise.sigma
    search_noise = _allowing_for_step(noise, step) if allow_for_step else noise
    threshold = goodness_threshold(len(data.names), search_noise, throw)
    search = Search(step, reach * recording.diameter, search_noise, threshold)
    sensor_pairs = pick_sensor_pairs(recording, pairs, rng)
    gate_width = gate * noise.sigma

    if threads is None and len(recording.times) * search.reach / step <= WORTH_THREADS:
        threads = 1
    map_jobs: Map = partial(side_by_side, threads=threads)

    stage_ends = [perf_counter()]
    plausible, candidate_count = plausible_candidates(recording, sensor_pairs, search, map_jobs)
    distinct = merge_duplicates(recording, plausible, gate_width)
    stage_ends.append(perf_counter())

    refined = refine(recording, distinct, gate_width, rounds, noise, map_jobs)
    palette = merge_duplicates(recording, refined, gate_width)
    stage_ends.append(perf_counter())

    outlier_rate = PAPER_OUTLIER_RATE if data.model.outlier_rate is None else data.model.outlier_rate
    q = geometric_parameter(max(outlier_rate * recording.duration, FLOOR))
    picked, picks, fractional = select_events(recording, palette, noise.sigma, noise.p_miss, q)
    stage_ends.append(perf_counter())

    events = palette[picked, :GOODNESS]
    estimate = recording.estimate(events, picks, sensors=np.sum(picks != NONE, axis=1))
    estimate.warnings = warnings
    if not len(picked):
        best = palette if len(palette) else best_candidates(recording, sensor_pairs, search)
        estimate.warnings.append(why_no_event(recording, search, best, gate_width, were_plausible=len(palette) > 0))
    estimate.diagnostics = {
        "candidates": candidate_count,
        "plausible": len(plausible),
        "distinct": len(distinct),
        "palette": len(palette),
        "fractional": int(fractional),
    }
    if timed:
        for stage in (1, 2, 3):
            estimate.diagnostics[f"stage_{stage}_seconds"] = stage_ends[stage] - stage_ends[stage - 1]
    return estimate


def pick_sensor_pairs(recording: Recording, count: int, rng: Generator) -> Ints:
    """Random pairs that share a sensor only once all have been used, as section IV-D takes them to be independent."""
    sensors = len(recording.sites)
    places = recording.sites[:, :2]
    chosen: list[list[int]] = []
    for _ in range(100):  # a small array may not have so many pairs
        shuffled = rng.permutation(sensors)[: sensors // 2 * 2]
        for a, b in np.sort(shuffled.reshape(-1, 2)).tolist():
            if [a, b] not in chosen and np.any(places[a] != places[b]):
                chosen.append([a, b])
        if len(chosen) >= count:
            break
    return np.array(chosen[:count]).reshape(-1, 2)


def _noise_model(recording: Recording) -> Noise:
    """The stated noise and misses, with the rate of all arrivals as the recording shows it."""
    model = recording.data.model
    p_miss = PAPER_P_MISS if model.p_miss is None else model.p_miss
    rate = max(len(recording.times), 1) / len(recording.sites) / recording.duration
    return Noise(model.sigma, max(p_miss, FLOOR), rate)


def _allowing_for_step(noise: Noise, step: float) -> Noise:
    """An event's time is uniform within a step, with a variance of step^2 / 12. Add its excess over the paper's."""
    excess = max(step**2 - (PAPER_STEP * noise.sigma) ** 2, 0)
    return noise._replace(time_error=math.sqrt(excess / 12))
