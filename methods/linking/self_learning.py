"""The self-learning of `mha`, section 3.4 of its paper: features that the detector has merged are split again.

A feature with twice the area of each of its predecessors is suspect. It is split if the grid, searched for eddies of
one extremum each, has several in it.

A feature's predecessors in the trees are the features that have it in their gate. So each frame is repaired, in
order, before the trees grow into it: they come out as if the merged nodes had been added and then replaced.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints
from workbench.problems import linking

from .gating import gated_pairs

PIECE_REACH = 1.5  # a merged pair is longer than wide, so its pieces lie within this many of its mean radii


@dataclass(frozen=True)
class Repairs:
    """The detections after self-learning.

    Attributes:
        features: m features, with each merged one replaced by its pieces, the strongest first.
        row: (m,) the input row that each came from.
        flagged: The number of suspects, split or not.
    """

    features: linking.Observations
    row: Ints
    flagged: int

    @property
    def split(self) -> Bools:
        """Whether each feature (m,) is a piece of a merged one."""
        return np.asarray(np.bincount(self.row)[self.row] > 1)

    def onto_input(self, estimate: Estimate) -> Estimate:
        """Give the associations a row for each input row. A merged detection gets the label of its strongest piece."""
        _, strongest, pieces = np.unique(self.row, return_index=True, return_counts=True)
        associations = pd.DataFrame(estimate.associations)
        estimate.associations = associations.iloc[strongest].assign(pieces=pieces)
        estimate.diagnostics = {"flagged": self.flagged, "split": int(np.sum(pieces > 1))}
        return estimate


def repair(data: linking.Observations, lookahead: int, growth: float) -> Repairs:
    """Split the merged features, frame after frame. `growth` is the factor in area that makes one suspect."""
    table = pd.DataFrame(
        {
            "row": np.arange(len(data.times)),
            "time": data.times,
            "kind": data.kind,
            "radius": data.radius,
            "amplitude": data.amplitude,
            "lat": data.positions[:, 0],
            "lon": data.positions[:, 1],
        }
    )
    repaired_frames: list[pd.DataFrame] = []
    flagged = 0
    for _, frame in table.groupby("time"):
        suspects = _suspects(data, repaired_frames[-1 - lookahead :], frame, growth)
        flagged += len(suspects)
        repaired_frames.append(_split(data, frame, suspects) if len(suspects) else frame)

    if repaired_frames:
        table = pd.concat(repaired_frames).sort_values("row", kind="stable")
    return Repairs(_observations(data, table), table["row"].to_numpy(), flagged)


def _observations(data: linking.Observations, table: pd.DataFrame) -> linking.Observations:
    """`data`, with the features of a table in place of its detections."""
    return replace(
        data,
        times=table["time"].to_numpy(),
        positions=table[["lat", "lon"]].to_numpy(),
        kind=table["kind"].to_numpy(copy=True),
        radius=table["radius"].to_numpy(copy=True),
        amplitude=table["amplitude"].to_numpy(copy=True),
        heights=None if data.heights is None else data.heights[table["row"].to_numpy()],
    )


def _suspects(
    data: linking.Observations, earlier_frames: list[pd.DataFrame], frame: pd.DataFrame, growth: float
) -> Ints:
    """The rows of `frame` that have outgrown their predecessors.

    Predecessors across a missing frame count only for a feature that has no nearer ones.
    """
    predecessor_area = np.zeros(len(frame))  # as a squared radius; 0 where there is none
    for earlier in reversed(earlier_frames):
        two_frames = _observations(data, pd.concat([earlier, frame]))
        pairs = gated_pairs(two_frames, 1, free_empty_frames=len(earlier_frames))
        largest_area = np.zeros(len(frame))
        np.maximum.at(largest_area, pairs.target - len(earlier), two_frames.radius[pairs.sources()] ** 2)
        predecessor_area = np.where(predecessor_area > 0, predecessor_area, largest_area)

    area = frame["radius"].to_numpy() ** 2
    return np.flatnonzero((predecessor_area > 0) & (area >= growth * predecessor_area))


def _split(data: linking.Observations, frame: pd.DataFrame, suspects: Ints) -> pd.DataFrame:
    """Replace each suspect by the eddies of one extremum that lie in it, if there are several."""
    if data.grids is None:
        return frame
    time = frame["time"].iloc[0]
    grids_then = np.flatnonzero(np.abs(data.grids.seconds - time) < data.step / 2)
    if not len(grids_then):
        return frame
    eddies = linking.Survey(data.grids, data.model).eddies(int(grids_then[0]), "extremum")
    eddies = eddies.sort_values("amplitude", ascending=False)
    eddy_positions = data.space.positions(eddies)
    feature_positions = data.space.positions(frame)

    split_rows = []
    replacements = []
    for suspect in suspects:
        pieces = _pieces(data, frame, feature_positions, suspect, eddies, eddy_positions)
        if len(pieces) > 1 and pieces["kind"].nunique() == 1:
            row = frame["row"].iloc[suspect]
            split_rows.append(row)
            replacements.append(pieces.assign(row=row, time=time, kind=frame["kind"].iloc[suspect]))
    unchanged = frame[~frame["row"].isin(split_rows)]
    return pd.concat([unchanged, *replacements])


def _pieces(
    data: linking.Observations,
    frame: pd.DataFrame,
    feature_positions: Floats,
    suspect: int,
    eddies: pd.DataFrame,
    eddy_positions: Floats,
) -> pd.DataFrame:
    """The eddies of a suspect's kind that are near it, and lie deeper in it than in any other feature of that kind."""
    kinds = frame["kind"].to_numpy()
    radii = frame["radius"].to_numpy()
    distances = _chords(data, feature_positions[[suspect]], eddy_positions)[0]
    is_candidate = distances < PIECE_REACH * radii[suspect]
    kind_name = data.kinds[kinds[suspect]].lower()
    if kind_name:
        is_candidate &= (eddies["kind"] == kind_name).to_numpy()
    candidates = np.flatnonzero(is_candidate)

    distances_in_radii = _chords(data, feature_positions, eddy_positions[candidates]) / radii[:, None]
    distances_in_radii[kinds != kinds[suspect]] = np.inf
    host = np.nanargmin(distances_in_radii, axis=0)
    return eddies.take(candidates[host == suspect])


def _chords(data: linking.Observations, starts: Floats, ends: Floats) -> Floats:
    """The straight distances (a, b) from positions (a, 2) to positions (b, 2)."""
    offsets = data.space.cartesian(starts)[:, None] - data.space.cartesian(ends)
    return np.asarray(np.linalg.norm(offsets, axis=-1))
