"""Arrivals from time differences, as cross-correlation gives them."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import REMAINDER, Clock, is_dated, remainders, seconds
from ...core.screening import measured_rows
from ...core.tables import Column, Table, reject

LAYOUT = Table(
    "differences",
    (
        Column("time", "time"),
        Column("sensor", "name"),
        Column("reference", "name"),
        Column("delay"),
        Column("event", "name", optional=True),
        Column("tag", "name", optional=True),
    ),
)
ROUNDS = 30  # of reweighting towards the least absolute error, which one wrong peak among many pairs does not move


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
    from scipy.sparse import coo_array, csgraph

    table = measured_rows(differences, LAYOUT, where)
    itself = table["sensor"] == table["reference"]
    reject(where, table["sensor"], itself & (table["delay"] != 0), "{} has a delay against itself")
    if "event" in table:
        reject(where, table["event"], table["event"] == "", "event is empty")
    keys = ["event" if "event" in table else "time", *table.columns.intersection(["tag"])]
    sound = table.groupby(keys, sort=False).ngroup().to_numpy()
    sensor, names = pd.factorize(pd.concat([table["reference"], table["sensor"]]))
    nodes, ends = np.unique(np.tile(sound, 2) * len(names) + sensor, return_inverse=True)
    (of_sound, at) = np.divmod(nodes, max(len(names), 1))
    first = np.unique(sound, return_index=True)[1]
    pairs = ends.reshape(2, -1)
    count = len(nodes)
    part = csgraph.connected_components(coo_array((np.ones(len(table)), tuple(pairs)), (count, count)), False)[1]
    apart = part[pairs[0]] != part[pairs[0, first[sound]]]
    reject(where, table["sensor"], apart, "no pairs lead from {} to its sound's first reference; is event missing?")
    lags = _lags(pairs, table["delay"].to_numpy(np.float64), pairs[0, first], count)
    rows = table.iloc[first[of_sound]]
    start = seconds(rows["time"])
    times = start + lags
    rest = start - times + lags + remainders(rows)
    arrivals = pd.DataFrame({"sensor": names[at], "time": times})
    if is_dated(table["time"]):
        arrivals["time"] = Clock.of(table["time"]).column(times, rest)
    elif np.abs(rest).max(initial=0) > 1e-9 * np.abs(lags).max(initial=0):
        arrivals[REMAINDER] = rest
    arrivals["tag"] = rows[keys[-1]].to_numpy() if keys != ["time"] else of_sound.astype(str)
    return arrivals.iloc[np.lexsort((lags, of_sound))].reset_index(drop=True)


def _lags(pairs: Ints, delays: Floats, anchors: Ints, count: int) -> Floats:
    """The times (count,) that are 0 at the anchors, and whose differences over `pairs` (2, n) best fit the delays."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    if not count:
        return np.zeros(0)
    rows = np.tile(np.arange(len(delays)), 2)
    design = sparse.csr_array((np.repeat([-1.0, 1.0], len(delays)), (rows, pairs.ravel())), (len(delays), count))
    held = sparse.coo_array((np.ones(len(anchors)), (anchors, anchors)), (count, count))
    weights = np.ones(len(delays))
    for _ in range(ROUNDS):
        weighted = design.T * weights
        lags = np.atleast_1d(spsolve((weighted @ design + held).tocsc(), weighted @ delays))
        misfit = np.abs(design @ lags - delays)
        if (usual := max(float(np.median(misfit)), 1e-9 * np.abs(delays).max())) >= misfit.max():
            break
        weights = usual / np.maximum(misfit, usual)
    return lags
