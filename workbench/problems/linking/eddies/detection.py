"""Eddies in grids: a high-pass that ignores land, then closed regions about the highs and the lows."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ....core.arrays import Floats, Ints
from ..model import Model
from .extrema import around_extrema
from .grids import Grids
from .mesh import Mesh, degrees
from .rings import made_by_filter
from .smoothing import smoothed
from .sweep import by_thresholds

KINDS = {"anticyclonic": 1, "cyclonic": -1}  # a high of the sea surface, and a low, in either hemisphere
CRITERIA: dict[str, Callable[[Floats, Mesh, float], tuple[Ints, Floats]]] = {
    "extremum": around_extrema,
    "sweep": by_thresholds,
}


class Survey:
    """The detector for one stack of grids.

    Args:
        grids: The sea surface height.
        model: Its `criteria`, `high_pass` and `min_amplitude` are used.
    """

    def __init__(self, grids: Grids, model: Model) -> None:
        self.grids = grids
        self.model = model

    def anomaly(self, index: int) -> Floats:
        """A frame less its Gaussian mean over the sea alone, at the same width in metres at every latitude.

        Args:
            index: A place in the grids' `times`.
        """
        return self._filtered(self.grids.mesh.once(self.grids.frame(index)))

    def eddies(self, index: int, criteria: str | None = None) -> pd.DataFrame:
        """Those of one frame: lat, lon, kind, radius and amplitude.

        Args:
            index: A place in the grids' `times`.
            criteria: "extremum" or "sweep"; by default the model's.
        """
        return _table(self._rows(index, criteria))

    def _filtered(self, heights: Floats) -> Floats:
        return heights - smoothed(heights, self.grids, self.model.high_pass) if self.model.high_pass else heights

    def _rows(self, index: int, criteria: str | None = None) -> Floats:
        mesh = self.grids.mesh
        find = CRITERIA[criteria or self.model.criteria]
        heights = mesh.once(self.grids.frame(index))
        anomaly = self._filtered(heights).ravel()
        heights = heights.ravel()
        found = [find(sign * anomaly, mesh, self.model.min_amplitude) for sign in KINDS.values()]
        signs = np.repeat(list(KINDS.values()), [len(peaks) for peaks, _ in found])
        peaks, rows = (np.concatenate(part) for part in zip(*found, strict=True))
        centres = rows[:, :3]
        radius = np.sqrt(rows[:, 3] / np.pi)
        amplitude = rows[:, 4]
        cells = mesh.nearest(peaks, centres)
        ashore = np.isnan(heights[cells])  # as a curved region's centre can be; its extremum then stands for it
        cells[ashore], centres[ashore] = peaks[ashore], mesh.vectors[peaks[ashore]]
        lat, lon = degrees(centres)
        lon = self.grids.longitudes(lon.round(4))
        rows = np.column_stack([lat.round(4), lon.round(4), signs, radius.round(), amplitude.round(5)])
        return rows[~made_by_filter(heights, mesh, cells, signs, radius, amplitude, self.model.high_pass)]


def eddy_rows(survey: Survey, indices: Sequence[int]) -> list[Floats]:
    """For each of some frames, rows of lat, lon, the kind's sign, radius and amplitude."""
    return [survey._rows(index) for index in indices]


def detections(grids: Grids, frames: Sequence[Floats], first: int = 0) -> pd.DataFrame:
    """The table of the `eddy_rows` of successive frames, from the one at `first`."""
    table = _table(np.concatenate(frames))
    index = first + np.repeat(range(len(frames)), [len(own) for own in frames])
    table.insert(0, "time", grids.times.iloc[index].reset_index(drop=True))
    return table if grids.model_dates is None else table.assign(model_date=grids.model_dates[index])


def find_eddies(grids: Grids, model: Model) -> pd.DataFrame:
    """The table of detections. Only one frame is in memory at a time.

    Args:
        grids: The sea surface height.
        model: Its `criteria`, `high_pass` and `min_amplitude` are used.
    """
    return detections(grids, eddy_rows(Survey(grids, model), range(len(grids.times))))


def _table(rows: Floats) -> pd.DataFrame:
    lat, lon, signs, radius, amplitude = rows.T
    kind = pd.Series(list(KINDS)).take((signs < 0).astype(int)).reset_index(drop=True)
    return pd.DataFrame({"lat": lat, "lon": lon, "kind": kind, "radius": radius, "amplitude": amplitude})
