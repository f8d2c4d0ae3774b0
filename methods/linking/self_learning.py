"""Section 3.4 of the paper: a feature twice the area of all its predecessors is split, if the field has its pieces.

A feature's predecessors in the trees are the features that have it in their gate. So each frame is repaired, in
order, before the trees grow into it: they come out as if the merged nodes had been added and then replaced.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints
from workbench.problems import linking

from .gating import gated_pairs

REACH = 1.5  # a merged pair is longer than wide, so its pieces lie within this many of its mean radii


@dataclass(frozen=True)
class Repairs:
    features: linking.Observations  # with each merged one replaced by its pieces, the strongest first
    row: Ints  # the input row that each came from
    flagged: int

    @property
    def split(self) -> Bools:
        return np.asarray(np.bincount(self.row)[self.row] > 1)

    def onto_input(self, estimate: Estimate) -> Estimate:
        """A merged detection gets the label of its strongest piece."""
        _, first, pieces = np.unique(self.row, return_index=True, return_counts=True)
        estimate.associations = pd.DataFrame(estimate.associations).iloc[first].assign(pieces=pieces)
        estimate.diagnostics = {"flagged": self.flagged, "split": int(np.sum(pieces > 1))}
        return estimate


def repair(data: linking.Observations, lookahead: int, growth: float) -> Repairs:
    columns = {"row": np.arange(len(data.times)), "time": data.times, "kind": data.kind, "radius": data.radius}
    table = pd.DataFrame(
        columns | {"amplitude": data.amplitude, "lat": data.positions[:, 0], "lon": data.positions[:, 1]}
    )
    frames: list[pd.DataFrame] = []
    flagged = 0
    for _, frame in table.groupby("time"):
        suspects = _suspects(data, frames[-1 - lookahead :], frame, growth)
        flagged += len(suspects)
        frames.append(_split(data, frame, suspects) if len(suspects) else frame)
    repaired = pd.concat(frames).sort_values("row", kind="stable") if frames else table
    return Repairs(_observations(data, repaired), repaired["row"].to_numpy(), flagged)


def _observations(data: linking.Observations, table: pd.DataFrame) -> linking.Observations:
    arrays: dict[str, Any] = {name: table[name].to_numpy(copy=True) for name in ("kind", "radius", "amplitude")}
    arrays["heights"] = None if data.heights is None else data.heights[table["row"].to_numpy()]
    return replace(data, times=table["time"].to_numpy(), positions=table[["lat", "lon"]].to_numpy(), **arrays)


def _suspects(data: linking.Observations, before: list[pd.DataFrame], frame: pd.DataFrame, growth: float) -> Ints:
    """Places in `frame`. Predecessors across a missing frame count only for a feature that has no others."""
    largest = np.zeros(len(frame))
    for earlier in reversed(before):
        both = _observations(data, pd.concat([earlier, frame]))
        pairs = gated_pairs(both, 1, spared=len(before))
        own = np.zeros(len(frame))
        np.maximum.at(own, pairs.target - len(earlier), both.radius[pairs.sources()] ** 2)
        largest = np.where(largest > 0, largest, own)
    return np.flatnonzero((largest > 0) & (frame["radius"].to_numpy() ** 2 >= growth * largest))


def _split(data: linking.Observations, frame: pd.DataFrame, suspects: Ints) -> pd.DataFrame:
    """Replace each suspect by the eddies of one extremum that lie in it, if there are several."""
    time = frame["time"].iloc[0]
    if data.grids is None or not len(index := np.flatnonzero(np.abs(data.grids.seconds - time) < data.step / 2)):
        return frame
    pieces = linking.Survey(data.grids, data.model).eddies(int(index[0]), "extremum")
    pieces = pieces.sort_values("amplitude", ascending=False)
    places = data.space.positions(pieces)
    centres = data.space.positions(frame)
    kinds = frame["kind"].to_numpy()
    radius: Floats = frame["radius"].to_numpy()
    named = [name.lower() for name in data.kinds]
    parts = []
    for k in suspects:
        alike = (pieces["kind"] == named[kinds[k]]).to_numpy() if named[kinds[k]] else np.ones(len(pieces), bool)
        near = np.flatnonzero(alike & (_chords(data, centres[[k]], places)[0] < REACH * radius[k]))
        # A piece belongs to the feature in which it lies deepest.
        depth = _chords(data, centres, places[near]) / radius[:, None] + np.where(kinds == kinds[k], 0, np.inf)[:, None]
        own = pieces.iloc[near[np.nanargmin(depth, axis=0) == k]]
        if len(own) > 1 and own["kind"].nunique() == 1:
            parts.append(own.assign(row=frame["row"].iloc[k], time=time, kind=kinds[k]))
    return pd.concat([frame[~frame["row"].isin([part["row"].iloc[0] for part in parts])], *parts])


def _chords(data: linking.Observations, a: Floats, b: Floats) -> Floats:
    return np.asarray(np.linalg.norm(data.space.cartesian(a)[:, None] - data.space.cartesian(b), axis=-1))
