"""Stage 3 of the paper: the program of eq. 41, which picks events from the palette and gives them their arrivals."""

import math
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import gammaln

from workbench.arrays import Floats, Ints

from ..gaussian import ROOT_TWO_PI
from .recording import Recording


def geometric_parameter(mean: float) -> float:
    """The q whose geometric law is nearest, in squared error, to the Poisson law of the count of outliers."""
    counts = np.arange(max(0, int(mean - 8 * math.sqrt(mean))), int(mean + 8 * math.sqrt(mean)) + 20)
    poisson = np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))
    q = 1 / (1 + np.geomspace(0.1, 10, 201)[:, None] / mean)
    errors = (1 - q) / (1 + q) - 2 * ((1 - q) * q**counts) @ poisson[:, None]
    return float(q[np.argmin(errors), 0])


def select_events(
    recording: Recording, palette: Floats, sigma: float, p_miss: float, q: float
) -> tuple[Ints, Ints, bool]:
    """The picked rows of `palette`, their arrivals (e, s), and whether the relaxation was fractional.

    The miss and outlier variables are the slacks of eq. 41's two constraints, so they are substituted out. An
    edge is then worth eq. 26 less a miss and an outlier, and edges and events that can never pay are left out.
    """
    sensors = len(recording.sites)
    fit = math.log((1 - p_miss) / (sigma * ROOT_TWO_PI)) - math.log(p_miss) - math.log(q)
    event, sensor, arrival, mismatch = _edges(recording, palette, sigma * math.sqrt(2 * max(fit, 0)))
    value, cost = fit - (mismatch / sigma) ** 2 / 2, -sensors * math.log(p_miss)
    best = np.zeros((len(palette), sensors))
    np.maximum.at(best, (event, sensor), value)
    useful = np.flatnonzero(best.sum(axis=1)[event] > cost)

    picks = np.full((len(palette), sensors), -1)
    fractional = False
    for part in _independent_parts(event[useful], arrival[useful]):
        edges = useful[part]
        problem = event[edges], sensor[edges], arrival[edges], value[edges], cost
        active = _solve(*problem, integer=False)
        if np.abs(active - np.round(active)).max() > 1e-6:
            active, fractional = _solve(*problem, integer=True), True
        chosen = edges[active > 0.5]
        picks[event[chosen], sensor[chosen]] = arrival[chosen]
    picked = np.flatnonzero((picks >= 0).any(axis=1))
    return picked, picks[picked], fractional


def _edges(recording: Recording, palette: Floats, gate: float) -> tuple[Ints, Ints, Ints, Floats]:
    predicted = palette[:, 2:3] + np.linalg.norm(palette[:, None, :2] - recording.sites[:, :2], axis=-1)
    events, arrivals = [], []
    for s, start in enumerate(recording.starts[:-1]):
        own = recording.times[start : recording.starts[s + 1]]
        first = np.searchsorted(own, predicted[:, s] - gate)
        last = np.searchsorted(own, predicted[:, s] + gate)
        event = np.repeat(np.arange(len(palette)), last - first)
        events.append(event)
        arrivals.append(start + first[event] + np.arange(len(event)) - np.searchsorted(event, event))
    event, arrival = np.concatenate(events), np.concatenate(arrivals)
    sensor = recording.sensor[arrival]
    return event, sensor, arrival, recording.times[arrival] - predicted[event, sensor]


def _independent_parts(event: Ints, arrival: Ints) -> list[Ints]:
    """Edges in batches that share no event or arrival, so that one fractional spot costs one small integer program."""
    if not len(event):
        return []
    nodes = arrival + event.max() + 1
    graph = coo_array((np.ones(len(event)), (event, nodes)), shape=(nodes.max() + 1,) * 2)
    group = connected_components(graph, directed=False)[1][event]
    order = np.argsort(group, kind="stable")
    batch = np.searchsorted(group[order], group[order]) // 2000
    return np.split(order, np.flatnonzero(np.diff(batch)) + 1)


def _solve(event: Ints, sensor: Ints, arrival: Ints, value: Floats, cost: float, *, integer: bool) -> Floats:
    import pulp

    problem = pulp.LpProblem("association", pulp.LpMaximize)
    kind = "Integer" if integer else "Continuous"
    picked = {e: problem.add_variable(f"delta_{e}", 0, 1, kind) for e in np.unique(event).tolist()}
    edges = [problem.add_variable(f"mu_{n}", 0, 1) for n in range(len(event))]  # whole once `picked` is
    at_sensor: dict[tuple[int, int], list[Any]] = {}
    of_arrival: dict[int, list[Any]] = {}
    for edge, e, s, i in zip(edges, event.tolist(), sensor.tolist(), arrival.tolist(), strict=True):
        at_sensor.setdefault((e, s), []).append(edge)
        of_arrival.setdefault(i, []).append(edge)
    # Sums and operators alone: PuLP 3 and 4 construct an expression differently.
    problem += pulp.lpDot(value.tolist(), edges) - cost * pulp.lpSum(picked.values())
    for (e, _), own in at_sensor.items():
        problem += pulp.lpSum(own) <= picked[e]
    for own in of_arrival.values():
        problem += pulp.lpSum(own) <= 1
    problem.solve(pulp.HiGHS(msg=False, threads=1))
    if any(edge.value() is None for edge in edges):
        raise RuntimeError("HiGHS found no solution of the association program")
    return np.array([edge.value() for edge in edges], np.float64)
