"""Stacks of sea surface height on a regular or a curvilinear grid, given out one frame at a time."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....core.arrays import Floats
from ....core.clock import is_dated, seconds
from .mesh import Mesh, goes_round
from .netcdf import File


class Grids(ABC):
    """Heights in metres, with NaN on land.

    Attributes:
        lat: (rows,) ascending; or on a curvilinear grid (rows, columns), with NaN where it is not known.
        lon: (columns,) ascending without a jump, so it may pass 180 or 360; or (rows, columns).
        times: Ascending dates, or numbers.
        eastern: Whether the input counts longitude from 0 to 360.
        model_dates: The frames' dates in a model's own calendar, as text, if `times` cannot be those.
    """

    lat: Floats
    lon: Floats
    times: pd.Series
    eastern: bool
    model_dates: np.ndarray | None = None

    def __getstate__(self) -> dict[str, Any]:
        """What is pickled for a worker: all but the mesh, which is large and soon made again."""
        return {name: value for name, value in vars(self).items() if name != "mesh"}

    @abstractmethod
    def frame(self, index: int) -> Floats:
        """The heights (rows, columns) at one time.

        Args:
            index: A place in `times`.
        """

    @abstractmethod
    def fingerprint(self) -> str:
        """A text that changes whenever the contents do."""

    @property
    def seconds(self) -> Floats:
        """The times as floats, like those of the observations."""
        return seconds(self.times)

    @property
    def periodic(self) -> bool:
        """Whether the grid goes round the globe."""
        if self.lon.ndim == 1:
            return goes_round(self.lon)
        longitudes = self.lon[~np.isnan(self.lon)] % 360
        cells_in_each_sector, _ = np.histogram(longitudes, bins=36, range=(0, 360))
        return bool(cells_in_each_sector.all())

    @cached_property
    def mesh(self) -> Mesh:
        """The cells' places, areas and neighbours."""
        return Mesh(self.lat, self.lon)

    def longitudes(self, lon: Floats) -> Floats:
        """Longitudes in the input's convention: from 0 to 360, or from -180 to 180.

        Args:
            lon: In degrees.
        """
        return lon % 360 if self.eastern else (lon + 180) % 360 - 180

    def save(self, folder: Path) -> None:
        """Write the grids as `ssh.nc`.

        Args:
            folder: The dataset's folder, which exists.
        """
        import netCDF4

        with netCDF4.Dataset(folder / "ssh.nc", "w") as file:
            dimensions = self._write_coordinates(file)
            height = file.createVariable("ssh", "f8", dimensions, zlib=True, fill_value=np.nan)
            height.units = "m"
            for index in range(len(self.times)):
                height[index] = self.frame(index)

    def _write_coordinates(self, file: File) -> tuple[str, str, str]:
        """Write the times, latitudes and longitudes, and return the height's dimensions."""
        is_regular = self.lat.ndim == 1
        rows = "latitude" if is_regular else "y"
        columns = "longitude" if is_regular else "x"
        file.createDimension("time", len(self.times))
        file.createDimension(rows, len(self.lat))
        file.createDimension(columns, self.lon.shape[-1])

        def write(name: str, values: Floats, unit: str) -> None:
            dimensions = (name,) if values.ndim == 1 else (rows, columns)
            variable = file.createVariable(name, "f8", dimensions)
            variable[:] = values
            variable.units = unit

        dated = is_dated(self.times)
        write("time", self.seconds, "seconds since 1970-01-01" if dated else "1")
        write("latitude", self.lat, "degrees_north")
        write("longitude", self.longitudes(self.lon), "degrees_east")
        if dated:
            file["time"].calendar = "proleptic_gregorian"
        return "time", rows, columns


class HeldGrids(Grids):
    """Grids in memory.

    Args:
        times: Ascending dates, or numbers.
        lat: In degrees: (rows,) ascending, or (rows, columns).
        lon: In degrees: (columns,) ascending without a jump, or (rows, columns).
        heights: (time, rows, columns) in metres, with NaN on land.
    """

    def __init__(self, times: pd.Series, lat: Floats, lon: Floats, heights: Floats) -> None:
        self.times = times
        self.lat = lat
        self.lon = lon
        self._heights = heights
        self.eastern = bool(np.nanmax(lon) > 180)

    def frame(self, index: int) -> Floats:
        return np.asarray(self._heights[index], np.float64)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for values in (self.seconds, self.lat, self.lon, self._heights):
            digest.update(values.tobytes())
        return digest.hexdigest()
