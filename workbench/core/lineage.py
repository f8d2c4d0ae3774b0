"""Tracks that split and merge. A track ends where it does either, and each result starts a new one.

The column `parent` names the track that a row's track came from. Of two that merge, the first is the `parent`, and
both have the result as `merged_into`.
"""

import numpy as np
import pandas as pd

from .arrays import Floats, Ints

COLUMNS = ("parent", "merged_into")


def lineage_edges(names: pd.Series, times: Floats, kin: pd.DataFrame) -> Ints:
    """The links from the last row of a track to the first row of each track that comes from it, as (2, links) rows.

    Args:
        names: (n,) the track of each row.
        times: (n,) the time of each row.
        kin: A table with `track` and any of `COLUMNS`. A track that has no row in `names` is ignored.
    """
    rows_by_track = pd.Series(np.arange(len(names)), index=names.to_numpy())
    rows_by_track = rows_by_track.iloc[np.argsort(times, kind="stable")]
    first_rows = rows_by_track[~rows_by_track.index.duplicated("first")]
    last_rows = rows_by_track[~rows_by_track.index.duplicated("last")]

    pieces = [np.zeros((0, 2))]
    for earlier, later in (("parent", "track"), ("track", "merged_into")):
        if earlier not in kin or later not in kin:
            continue
        stated = (kin[earlier] != "") & (kin[later] != "")
        track_pairs = kin.loc[stated, [earlier, later]].drop_duplicates()
        sources = last_rows.reindex(track_pairs[earlier])  # NaN for a track that has no row
        targets = first_rows.reindex(track_pairs[later])
        pieces.append(np.column_stack([sources, targets]))

    edges = np.concatenate(pieces)
    complete = ~np.isnan(edges).any(axis=1)
    return np.unique(edges[complete].astype(np.int64), axis=0).T
