"""From each detection's successor to the tables of an estimate."""

from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from workbench import Estimate
from workbench.arrays import Ints
from workbench.problems import linking
from workbench.toolkit.association import NONE, number_tracks

MinLength = Annotated[int, Field(ge=1, description="Tracks of fewer detections are left out, as clutter.")]


def estimate_from(
    data: linking.Observations, successor: Ints, min_length: int, branches: Ints | None = None, **columns: np.ndarray
) -> Estimate:
    """The tracks, and each detection's label.

    Args:
        data: The detections.
        successor: (n,) the next detection in each one's track, or NONE.
        min_length: The fewest detections that a track may have, with all its relatives.
        branches: (2, k) links from the end of a track to the start of one that splits or merges from it. Of two that
            merge, the first is the parent.
        **columns: Further ones of the tracks, each (n,).
    """
    linked = np.flatnonzero(successor != NONE)
    track, track_order = number_tracks(data.times, linked, successor[linked])
    family = track
    lineage: dict[str, np.ndarray] = {}
    if branches is not None:
        family = _families(track, branches)
        lineage = _lineage_columns(track, branches, merges=data.model.merges)
    long_enough = np.bincount(family)[family] >= min_length

    rows = track_order[long_enough[track_order]]
    heights = {} if data.heights is None else {"z": data.heights}
    all_columns = heights | lineage | _feature_columns(data) | columns
    track_columns = {name: values[rows] for name, values in all_columns.items()}
    estimate = Estimate.from_arrays(data.space, data.times[rows], data.positions[rows], track[rows], **track_columns)

    associations = {"label": track if long_enough.all() else np.where(long_enough, track, np.nan)}
    for name, relative in lineage.items():
        associations[name] = np.where(long_enough, relative, "")
    estimate.associations = pd.DataFrame(associations)
    return estimate


def _feature_columns(data: linking.Observations) -> dict[str, np.ndarray]:
    """Those of `kind`, `radius` and `amplitude` that the detections have."""
    columns = {}
    if any(data.kinds):
        columns["kind"] = np.array(data.kinds, object)[data.kind]
    if not np.isnan(data.radius).all():
        columns["radius"] = data.radius
    if not np.isnan(data.amplitude).all():
        columns["amplitude"] = data.amplitude
    return columns


def _families(track: Ints, branches: Ints) -> Ints:
    """A number (n,) for each detection, which is shared by the tracks that splits and merges connect."""
    tracks = track.max(initial=-1) + 1
    earlier, later = track[branches]
    graph = coo_array((np.ones(len(later)), (earlier, later)), shape=(tracks, tracks))
    _, family_of_track = connected_components(graph, directed=False)
    return np.asarray(family_of_track[track])


def _lineage_columns(track: Ints, branches: Ints, *, merges: bool) -> dict[str, np.ndarray]:
    """Each detection's `parent` (n,), and if there can be merges its `merged_into`."""
    tracks = track.max(initial=-1) + 1
    earlier, later = track[branches]

    parent = np.full(tracks, "", object)
    children, first_branch = np.unique(later, return_index=True)
    parent[children] = earlier[first_branch].astype(str)
    if not merges:
        return {"parent": parent[track]}

    merged_into = np.full(tracks, "", object)
    is_merge = np.bincount(later)[later] > 1
    merged_into[earlier[is_merge]] = later[is_merge].astype(str)
    return {"parent": parent[track], "merged_into": merged_into[track]}
