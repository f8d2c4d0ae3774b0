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
    data: linking.Observations, following: Ints, min_length: int, branches: Ints | None = None, **columns: np.ndarray
) -> Estimate:
    """The tracks, and each detection's label.

    Args:
        data: The detections.
        following: (n,) each one's successor in its track, or NONE.
        min_length: The fewest detections that a track may have, with all its relatives.
        branches: (2, k) links from the end of a track to the start of one that splits or merges from it. Of two that
            merge, the first is the parent.
        **columns: Further ones of the tracks, each (n,).
    """
    linked = np.flatnonzero(following != NONE)
    track, order = number_tracks(data.times, linked, following[linked])
    family, kin = (track, {}) if branches is None else _relatives(track, branches, merges=data.model.merges)
    kept = np.bincount(family)[family] >= min_length
    rows = order[kept[order]]
    known: dict[str, np.ndarray] = {} if data.heights is None else {"z": data.heights}
    known |= kin | ({"kind": np.array(data.kinds, object)[data.kind]} if any(data.kinds) else {})
    known |= {
        name: values
        for name, values in (("radius", data.radius), ("amplitude", data.amplitude))
        if not np.isnan(values).all()
    }
    others = {name: values[rows] for name, values in (known | columns).items()}
    estimate = Estimate.from_arrays(data.space, data.times[rows], data.positions[rows], track[rows], **others)
    labels = {"label": track if kept.all() else np.where(kept, track, np.nan)}
    estimate.associations = pd.DataFrame(labels | {name: np.where(kept, own, "") for name, own in kin.items()})
    return estimate


def _relatives(track: Ints, branches: Ints, *, merges: bool) -> tuple[Ints, dict[str, np.ndarray]]:
    """(n,) each detection's family of tracks, and its columns `parent` and perhaps `merged_into`."""
    count = track.max(initial=-1) + 1
    (earlier, later) = track[branches]
    family = connected_components(coo_array((np.ones(len(later)), (earlier, later)), (count, count)), False)[1]
    parent, result = np.full((2, count), "", object)
    first = np.unique(later, return_index=True)[1]
    merged = np.bincount(later)[later] > 1
    parent[later[first]], result[earlier[merged]] = earlier[first].astype(str), later[merged].astype(str)
    return family[track], {"parent": parent[track]} | ({"merged_into": result[track]} if merges else {})
