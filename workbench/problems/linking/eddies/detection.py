"""Eddies in grids: a high-pass that ignores land, then closed regions about the highs and the lows.

A frame's eddies are passed about, and kept on disk, as the rows of one array, whose columns are `ROW_COLUMNS`.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ....core.arrays import Floats
from ..model import Model
from .extrema import around_extrema
from .features import Features
from .grids import Grids
from .mesh import Mesh
from .rings import made_by_filter
from .smoothing import smoothed
from .sphere import degrees
from .sweep import by_thresholds

KINDS = {"anticyclonic": 1, "cyclonic": -1}  # a high of the sea surface, and a low, in either hemisphere
CRITERIA: dict[str, Callable[[Floats, Mesh, float], Features]] = {
    "extremum": around_extrema,
    "sweep": by_thresholds,
}
ROW_COLUMNS = ("lat", "lon", "sign", "radius", "amplitude")  # the sign is that of the kind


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
        return self._high_passed(self._heights(index))

    def eddies(self, index: int, criteria: str | None = None) -> pd.DataFrame:
        """Those of one frame: lat, lon, kind, radius and amplitude.

        Args:
            index: A place in the grids' `times`.
            criteria: "extremum" or "sweep"; by default the model's.
        """
        return _table(self._rows(index, criteria))

    def _heights(self, index: int) -> Floats:
        return self.grids.mesh.once(self.grids.frame(index))

    def _high_passed(self, heights: Floats) -> Floats:
        if not self.model.high_pass:
            return heights
        return heights - smoothed(heights, self.grids, self.model.high_pass)

    def _rows(self, index: int, criteria: str | None = None) -> Floats:
        """(eddies, 5) those of one frame."""
        mesh = self.grids.mesh
        detector = CRITERIA[criteria or self.model.criteria]
        heights = self._heights(index)
        anomaly = self._high_passed(heights).ravel()
        heights = heights.ravel()

        highs = detector(anomaly, mesh, self.model.min_amplitude)
        lows = detector(-anomaly, mesh, self.model.min_amplitude)
        eddies = Features._make(map(np.concatenate, zip(highs, lows, strict=True)))
        signs = np.repeat([1, -1], [len(highs.peaks), len(lows.peaks)])
        radius = np.sqrt(eddies.areas / np.pi)

        # A curved region's centre can be on land. Its extremum then stands for it.
        cells = mesh.nearest(eddies.peaks, eddies.centres)
        on_land = np.isnan(heights[cells])
        cells[on_land] = eddies.peaks[on_land]
        eddies.centres[on_land] = mesh.vectors[cells[on_land]]

        lat, lon = degrees(eddies.centres)
        lon = self.grids.longitudes(lon.round(4))
        columns = [
            lat.round(4),
            lon.round(4),
            signs,
            radius.round(),
            eddies.amplitudes.round(5),
        ]
        is_artefact = made_by_filter(heights, mesh, cells, signs, radius, eddies.amplitudes, self.model.high_pass)
        return np.column_stack(columns)[~is_artefact]


def eddy_rows(survey: Survey, indices: Sequence[int]) -> list[Floats]:
    """For each of some frames, its eddies as rows of `ROW_COLUMNS`."""
    return [survey._rows(index) for index in indices]


def detections(grids: Grids, frames: Sequence[Floats], first: int = 0) -> pd.DataFrame:
    """The table of the `eddy_rows` of successive frames, from the one at `first`."""
    table = _table(np.concatenate(frames))
    eddy_counts = [len(rows) for rows in frames]
    frame_of_row = first + np.repeat(range(len(frames)), eddy_counts)
    table.insert(0, "time", grids.times.iloc[frame_of_row].reset_index(drop=True))
    if grids.model_dates is not None:
        table["model_date"] = grids.model_dates[frame_of_row]
    return table


def find_eddies(grids: Grids, model: Model) -> pd.DataFrame:
    """The table of detections. Only one frame is in memory at a time.

    Args:
        grids: The sea surface height.
        model: Its `criteria`, `high_pass` and `min_amplitude` are used.
    """
    frames = eddy_rows(Survey(grids, model), range(len(grids.times)))
    return detections(grids, frames)


def _table(rows: Floats) -> pd.DataFrame:
    """The rows, with the name of each kind in place of its sign."""
    table = pd.DataFrame(dict(zip(ROW_COLUMNS, rows.T, strict=True)))
    kind_of_sign = pd.Series(list(KINDS), index=list(KINDS.values()))
    table["sign"] = kind_of_sign.loc[table["sign"].astype(int)].reset_index(drop=True)
    return table.rename(columns={"sign": "kind"})
