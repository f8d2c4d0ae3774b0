"""Stage 3 of the paper: the program of eq. 41, which picks events from the palette and gives them their arrivals.

The palette is the list of candidates that stages 1 and 2 leave. An edge joins a candidate to an arrival that it may
explain. The program takes the edges of the greatest total log likelihood, such that no arrival is used twice.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.special import gammaln

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE, Packing, solve_packing
from workbench.toolkit.gaussian import ROOT_TWO_PI

from .lookup import pairs_within
from .recording import Recording


class Edges(NamedTuple):
    """The m ways in which a candidate may explain an arrival."""

    event: Ints  # (m,) the candidate's row in the palette
    sensor: Ints  # (m,)
    arrival: Ints  # (m,)
    value: Floats  # (m,) the log likelihood ratio of the edge, against a miss and an outlier


def geometric_parameter(mean: float) -> float:
    """The q whose geometric distribution is nearest, in squared error, to the Poisson one of the count of outliers."""
    spread = 8 * math.sqrt(mean)
    counts = np.arange(max(0, int(mean - spread)), int(mean + spread) + 20)
    poisson = np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))

    q = 1 / (1 + np.geomspace(0.1, 10, 201) / mean)  # a grid about the q that has the same mean
    geometric = (1 - q[:, None]) * q[:, None] ** counts
    sum_of_squares = (1 - q) / (1 + q)  # of the geometric probabilities; that of Poisson's does not depend on q
    errors = sum_of_squares - 2 * geometric @ poisson
    return float(q[np.argmin(errors)])


def select_events(
    recording: Recording, palette: Floats, sigma: float, p_miss: float, q: float
) -> tuple[Ints, Ints, bool]:
    """The picked rows of `palette`, their arrivals (e, s), and whether the relaxation was fractional.

    The miss and outlier variables are the slacks of eq. 41's two constraints, so they are substituted out. An
    edge is then worth eq. 26 less a miss and an outlier, and edges and events that can never pay are left out.
    """
    sensors = len(recording.sites)
    peak_value = math.log((1 - p_miss) / (sigma * ROOT_TWO_PI)) - math.log(p_miss) - math.log(q)
    event_cost = -sensors * math.log(p_miss)
    edges = _edges(recording, palette, sigma, peak_value)

    best_values = np.zeros((len(palette), sensors))
    np.maximum.at(best_values, (edges.event, edges.sensor), edges.value)
    can_pay = best_values.sum(axis=1) > event_cost
    useful = can_pay[edges.event]
    edges = Edges._make(column[useful] for column in edges)

    taken, fractional = solve_program(edges, event_cost)
    picks = np.full((len(palette), sensors), NONE)
    picks[edges.event[taken], edges.sensor[taken]] = edges.arrival[taken]
    picked = np.flatnonzero(np.any(picks != NONE, axis=1))
    return picked, picks[picked], fractional


def _edges(recording: Recording, palette: Floats, sigma: float, peak_value: float) -> Edges:
    """The edges whose value is positive. `peak_value` is that of an arrival at exactly the predicted time."""
    gate = sigma * math.sqrt(2 * max(peak_value, 0))
    distances = np.linalg.norm(palette[:, None, :2] - recording.sites[:, :2], axis=-1)
    predicted = palette[:, 2:3] + distances

    events = []
    arrivals = []
    for s, start in enumerate(recording.starts[:-1]):
        sensor_times = recording.times[start : recording.starts[s + 1]]
        event, index = pairs_within(sensor_times, predicted[:, s], gate)
        events.append(event)
        arrivals.append(start + index)

    event = np.concatenate(events)
    arrival = np.concatenate(arrivals)
    sensor = recording.sensor[arrival]
    residuals = recording.times[arrival] - predicted[event, sensor]
    return Edges(event, sensor, arrival, peak_value - (residuals / sigma) ** 2 / 2)


def solve_program(edges: Edges, event_cost: float) -> Packing:
    """The edges to take. The variables are the edges, then the events; the edges are whole once the events are."""
    edge_count = len(edges.event)
    edge_columns = np.arange(edge_count)
    events, event_index = np.unique(edges.event, return_inverse=True)
    arrivals, arrival_index = np.unique(edges.arrival, return_inverse=True)
    values = np.append(edges.value, np.full(len(events), -event_cost))

    # A slot is one event at one sensor. Its edges less its event sum to at most 0: so an event has at most one
    # arrival there, and only if it is picked. The edges of an arrival sum to at most 1.
    slot_keys = event_index * (edges.sensor.max(initial=0) + 1) + edges.sensor
    _, first_edge, slot_index = np.unique(slot_keys, return_index=True, return_inverse=True)
    slot_count = len(first_edge)
    rows = np.concatenate([slot_index, np.arange(slot_count), slot_count + arrival_index])
    columns = np.concatenate([edge_columns, edge_count + event_index[first_edge], edge_columns])
    factors = np.repeat([1.0, -1.0, 1.0], [edge_count, slot_count, edge_count])
    limits = np.repeat([0.0, 1.0], [slot_count, len(arrivals)])
    constraints = coo_array((factors, (rows, columns)), shape=(len(limits), len(values)))

    is_event = np.arange(len(values)) >= edge_count
    chosen, fractional = solve_packing(values, constraints, limits, whole=is_event)
    return Packing(chosen[:edge_count], fractional)
