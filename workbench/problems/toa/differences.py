"""Arrivals from time differences, as cross-correlation gives them.

The arrivals of one sound are the nodes of a graph, and each measured delay is an edge:

    delay = lag[sensor] - lag[reference] + noise.

That fixes the lags up to a constant, so one arrival of each sound, its anchor, is given a lag of 0. With more pairs
than are needed, the lags are fitted by iteratively reweighted least squares. The weights approach those of the least
absolute error, which one wrong correlation peak among many pairs does not move.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import REMAINDER, Clock, is_dated, remainders, seconds
from ...core.screening import measured_rows
from ...core.tables import Column, Table, reject
from ...toolkit import least_squares

LAYOUT = Table(
    "differences",
    (
        Column("time", "time"),
        Column("sensor", "name"),
        Column("reference", "name"),
        Column("delay", quantity="duration"),
        Column("event", "name", optional=True),
        Column("tag", "name", optional=True),
    ),
)
REWEIGHTING_ROUNDS = 30
TOLERANCE = 1e-9  # of the largest delay; a smaller error is only rounding


class Graph(NamedTuple):
    """a arrivals of k sounds, joined by n measured delays.

    Attributes:
        sound: (a,) the sound of each arrival.
        sensor: (a,) the name of its sensor.
        edges: (2, n) for each delay, the arrival at its reference and that at its sensor.
        anchors: (k,) for each sound, the arrival at its first row's reference.
        first_rows: (k,) that row.
    """

    sound: Ints
    sensor: pd.Index
    edges: Ints
    anchors: Ints
    first_rows: Ints


def arrivals_from_differences(differences: pd.DataFrame, where: str = "differences") -> pd.DataFrame:
    """The table `arrivals` whose times differ as stated.

    The rows of one sound have one `event`, or without that column one `time` and `tag`. Their pairs may share one
    reference or be any that connect. Only the differences are measured: the first row's reference is put at `time`.
    Each arrival gets the sound's `tag`, or else one for that sound alone, so that no two sounds are mixed.

    Args:
        differences: `time, sensor, reference, delay, [event, tag]`. The delay is the arrival at `sensor` less that at
            `reference`, in seconds.
        where: What messages call the table.
    """
    table = measured_rows(differences, LAYOUT, where)
    with_itself = table["sensor"] == table["reference"]
    reject(where, table["sensor"], with_itself & (table["delay"] != 0), "{} has a delay against itself")
    if "event" in table:
        reject(where, table["event"], table["event"] == "", "event is empty")

    graph = _graph(table)
    _check_connected(graph, table, where)
    lags = _fit_lags(graph, table["delay"].to_numpy(np.float64))
    return _arrivals(graph, lags, table)


def _graph(table: pd.DataFrame) -> Graph:
    keys = ["event" if "event" in table else "time"]
    if "tag" in table:
        keys.append("tag")
    sound_of_row = table.groupby(keys, sort=False).ngroup().to_numpy()
    first_rows = np.unique(sound_of_row, return_index=True)[1]

    # Each row names two arrivals. An arrival is a pair of a sound and a sensor, which is coded as one number.
    sensor, sensor_names = pd.factorize(pd.concat([table["reference"], table["sensor"]]))
    sensor_count = max(len(sensor_names), 1)
    codes = np.tile(sound_of_row, 2) * sensor_count + sensor
    arrival_codes, ends = np.unique(codes, return_inverse=True)
    edges = ends.reshape(2, -1)
    return Graph(
        sound=arrival_codes // sensor_count,
        sensor=sensor_names[arrival_codes % sensor_count],
        edges=edges,
        anchors=edges[0, first_rows],
        first_rows=first_rows,
    )


def _check_connected(graph: Graph, table: pd.DataFrame, where: str) -> None:
    """Refuse a row from which no chain of pairs leads to its sound's anchor."""
    from scipy.sparse import coo_array, csgraph

    count = len(graph.sound)
    adjacency = coo_array((np.ones(len(table)), tuple(graph.edges)), (count, count))
    _, component = csgraph.connected_components(adjacency, directed=False)

    references = graph.edges[0]
    anchors = graph.anchors[graph.sound[references]]
    cut_off = component[references] != component[anchors]
    reject(where, table["sensor"], cut_off, "no pairs lead from {} to its sound's first reference; is event missing?")


def _fit_lags(graph: Graph, delays: Floats) -> Floats:
    """The times (a,) that are 0 at the anchors, and whose differences best fit the delays (n,)."""
    from scipy import sparse

    count = len(graph.sound)
    if not count:
        return np.zeros(0)

    rows = np.tile(np.arange(len(delays)), 2)
    signs = np.repeat([-1.0, 1.0], len(delays))
    jacobian = sparse.csr_array((signs, (rows, graph.edges.ravel())), (len(delays), count))

    # The delays say nothing of an anchor's own lag, so a prior of any strength holds it at exactly 0.
    anchors = graph.anchors
    strengths = np.ones(len(anchors))
    anchor_prior = sparse.coo_array((strengths, (anchors, anchors)), shape=(count, count))
    rounding = TOLERANCE * np.abs(delays).max()

    def fit(weights: Floats) -> Floats:
        return least_squares.normal_equations(jacobian, delays, weights).with_prior(anchor_prior).solve()

    def reweigh(lags: Floats) -> Floats | None:
        errors = np.abs(jacobian @ lags - delays)
        width = max(float(np.median(errors)), rounding)
        return None if errors.max() <= width else least_squares.huber_weights(errors, width)

    return least_squares.reweighted(fit, reweigh, np.ones(len(delays)), REWEIGHTING_ROUNDS)


def _arrivals(graph: Graph, lags: Floats, table: pd.DataFrame) -> pd.DataFrame:
    """The table of arrivals, by sound and then by time."""
    first_rows = table.iloc[graph.first_rows[graph.sound]]
    starts = seconds(first_rows["time"])
    times = starts + lags
    lost_digits = starts - times + lags + remainders(first_rows)  # what the rounding of that sum took

    arrivals = pd.DataFrame({"sensor": graph.sensor, "time": times})
    if is_dated(table["time"]):
        arrivals["time"] = Clock.of(table["time"]).column(times, lost_digits)
    elif np.abs(lost_digits).max(initial=0) > TOLERANCE * np.abs(lags).max(initial=0):
        arrivals[REMAINDER] = lost_digits

    if "tag" in table:
        arrivals["tag"] = first_rows["tag"].to_numpy()
    elif "event" in table:
        arrivals["tag"] = first_rows["event"].to_numpy()
    else:
        arrivals["tag"] = graph.sound.astype(str)

    order = np.lexsort((lags, graph.sound))
    return arrivals.iloc[order].reset_index(drop=True)
