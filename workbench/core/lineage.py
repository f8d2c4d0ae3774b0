"""Tracks that split and merge. A track ends where it does either, and each result starts a new one.

The column `parent` names the track that a row's track came from. Of two that merge, the first is the `parent`, and
both have the result as `merged_into`.
"""

import numpy as np
import pandas as pd

from .arrays import Floats, Ints

COLUMNS = ("parent", "merged_into")


def lineage_edges(names: pd.Series, times: Floats, kin: pd.DataFrame) -> Ints:
    """(2, k) the rows at which a track ends, and those at which one that comes from it starts.

    Args:
        names: (n,) the track of each row.
        times: (n,).
        kin: `track`, and either of `COLUMNS` or none. A track that has no row in `names` is passed over.
    """
    ordered = pd.Series(np.arange(len(names)), names.to_numpy()).iloc[np.argsort(times, kind="stable")]
    first, last = (ordered[~ordered.index.duplicated(keep)] for keep in ("first", "last"))
    edges = [np.zeros((0, 2))]
    for earlier, later in (("parent", "track"), ("track", "merged_into")):
        if {earlier, later} <= set(kin):
            pairs = kin.loc[(kin[earlier] != "") & (kin[later] != ""), [earlier, later]].drop_duplicates()
            edges.append(np.column_stack([last.reindex(pairs[earlier]), first.reindex(pairs[later])]))
    found = np.concatenate(edges)
    return np.unique(found[~np.isnan(found).any(axis=1)].astype(np.int64), axis=0).T
