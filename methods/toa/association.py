"""Stage 3 of the paper: the program of eq. 41, which picks events from the palette and gives them their arrivals."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.special import gammaln

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import Packing, solve_packing
from workbench.toolkit.gaussian import ROOT_TWO_PI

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
    value = fit - (mismatch / sigma) ** 2 / 2
    cost = -sensors * math.log(p_miss)
    best = np.zeros((len(palette), sensors))
    np.maximum.at(best, (event, sensor), value)
    useful = np.flatnonzero(best.sum(axis=1)[event] > cost)

    picks = np.full((len(palette), sensors), -1)
    taken, fractional = solve_program(event[useful], sensor[useful], arrival[useful], value[useful], cost)
    chosen = useful[taken]
    picks[event[chosen], sensor[chosen]] = arrival[chosen]
    picked = np.flatnonzero((picks >= 0).any(axis=1))
    return picked, picks[picked], fractional


def _edges(recording: Recording, palette: Floats, gate: float) -> tuple[Ints, Ints, Ints, Floats]:
    predicted = palette[:, 2:3] + np.linalg.norm(palette[:, None, :2] - recording.sites[:, :2], axis=-1)
    events = []
    arrivals = []
    for s, start in enumerate(recording.starts[:-1]):
        own = recording.times[start : recording.starts[s + 1]]
        first = np.searchsorted(own, predicted[:, s] - gate)
        last = np.searchsorted(own, predicted[:, s] + gate)
        event = np.repeat(np.arange(len(palette)), last - first)
        events.append(event)
        arrivals.append(start + first[event] + np.arange(len(event)) - np.searchsorted(event, event))
    event = np.concatenate(events)
    arrival = np.concatenate(arrivals)
    sensor = recording.sensor[arrival]
    return event, sensor, arrival, recording.times[arrival] - predicted[event, sensor]


def solve_program(event: Ints, sensor: Ints, arrival: Ints, value: Floats, cost: float) -> Packing:
    """The edges to take. The variables are the edges, then the events; the edges are whole once the events are."""
    edges = np.arange(len(event))
    events, event = np.unique(event, return_inverse=True)
    _, first, slot = np.unique(event * (sensor.max(initial=0) + 1) + sensor, return_index=True, return_inverse=True)
    arrivals, arrival = np.unique(arrival, return_inverse=True)
    # At each sensor, an event has at most one arrival, and only if it is picked. An arrival has at most one event.
    rows = np.concatenate([slot, np.arange(len(first)), len(first) + arrival])
    columns = np.concatenate([edges, len(edges) + event[first], edges])
    factors = np.repeat([1.0, -1.0, 1.0], [len(edges), len(first), len(edges)])
    limits = np.repeat([0.0, 1.0], [len(first), len(arrivals)])
    values = np.append(value, np.full(len(events), -cost))
    constraints = coo_array((factors, (rows, columns)), shape=(len(limits), len(values)))
    chosen, fractional = solve_packing(values, constraints, limits, whole=np.arange(len(values)) >= len(edges))
    return Packing(chosen[edges], fractional)
