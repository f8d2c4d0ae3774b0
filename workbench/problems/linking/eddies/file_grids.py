"""Grids of height from NetCDF files, as their many producers write them."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....core.arrays import Bools, Floats, Ints
from ....core.errors import InputError, check_limit, unknown
from .coordinates import Layout, find_land, find_layout, holds_a_grid, lent_layout, tidied
from .grids import Grids
from .netcdf import attribute, numbers, opened
from .times import dates_in_names, find_times, real_times

HEIGHTS = "adt", "sla", "zos", "ssh"
IN_MODELS = "zeta", "sossheig", "sea_level", "eta_t"  # ROMS, NEMO and MOM; elsewhere they may be other things
# CF's names of the height itself. Others that begin alike are of its errors, its corrections or its square.
STANDARD = r"sea_surface_(height|elevation)(_above_\w+|_anomaly)?"
UNITS = {"m": 1.0, "meter": 1.0, "metre": 1.0, "cm": 0.01, "centimeter": 0.01, "centimetre": 0.01}
UNITS |= {"mm": 0.001, "millimeter": 0.001, "millimetre": 0.001}
HIGHEST = 9.0  # metres; the sea is never this far from its mean, so such a value is an undeclared fill value
WET = "wetdry_mask_rho"  # where the tide has left a cell of ROMS dry, its height is that of the ground
MOST_CELLS = 3e7
COAST = 0.011  # metres; a step from exactly 0 that is more than the rounding of heights to centimetres
PATCH = 5  # cells along the side of a square of zeros that can only be land


class Frame(NamedTuple):
    """Where a grid is stored: `at` fixes the variable's other dimensions, and `scale` makes its values metres."""

    path: Path
    variable: str
    at: tuple[int | slice, ...]
    transposed: bool
    scale: float


class FileGrids(Grids):
    """The grids of one or more files, in order of time. Only the frame that is asked for is read.

    Those of `files` that hold a model's grid and no height, and any `others`, may lend their coordinates and mask.
    """

    def __init__(
        self, files: Sequence[Path], variable: str | None, unit: str | None, others: Sequence[Path] = ()
    ) -> None:
        self.files = list[Path]()
        self.warnings = list[str]()
        self.frames = list[Frame]()
        self._home = Path.cwd()  # a worker may stand in another folder
        times: list[Any] = []
        first: Layout | None = None
        heightless: dict[Path, InputError] = {}
        for path in files:
            with opened(path) as file:
                try:
                    height = self._height(file, path, variable)
                except InputError as error:
                    if not holds_a_grid(file):
                        raise
                    heightless[path] = error
                    continue
                check_limit(f"{path}: the cells of a grid", math.prod(height.shape[-2:]), MOST_CELLS)
                layout = find_layout(file, height, path) or Layout(height.dimensions[-2:], *np.empty((2, 0)))
                if not layout.matches(first := first or layout):
                    raise InputError(f"{path}: its grid is not that of {self.files[0]}")
                self.files.append(path)
                times += self._add_frames(file, height, layout, _scale(height, path, unit))
        if first is None:
            raise next(iter(heightless.values()))
        if not times:
            raise InputError(f"{self.files[0]}: it holds no grid")
        self._order(times)
        self._place(first, [*heightless, *filter(_is_a_grid, others)])
        if unused := [path.name for path in heightless if path not in self.files]:
            more = f" and {len(unused) - 1} more" if unused[1:] else ""
            self.warnings.append(f"there is no {self.frames[0].variable} in {unused[0]}{more}, which is passed over")

    def frame(self, index: int) -> Floats:
        path, name, at, transposed, scale = self.frames[index]
        with opened(self._home / path) as file:
            values = numbers(file[name], at)
            if WET in file.variables and file[WET].dimensions == file[name].dimensions:
                values[~(numbers(file[WET], at) > 0)] = np.nan
        values = values.T if transposed else values
        if values.shape != self._shape:
            raise InputError(f"{path}: its grid is not that of {self.files[0]}")
        heights: Floats = values[self._cells] * scale
        if self._masked is not None:
            heights[self._masked] = np.nan
        wild = np.abs(heights) > HIGHEST
        if len(np.unique(heights[wild])) > 10:
            raise InputError(
                f"{path}: {name} exceeds {HIGHEST:g} m; if its unit is not what it says, {_setting('unit')}"
            )
        heights[wild] = np.nan
        if self._masked is None:
            heights = _without_zero_land(heights)
        if self._blank is not None:
            heights[self._blank] = np.nan
        return heights

    def fingerprint(self) -> str:
        digests = []
        for path in self.files:
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
        return " ".join(digests)

    def _height(self, file: Any, path: Path, chosen: str | None) -> Any:
        maps = {name: variable for name, variable in file.variables.items() if variable.ndim >= 2}
        if chosen is not None:
            if chosen not in maps:
                raise InputError(f"{path}: {unknown('variable', chosen, maps)}")
            return maps[chosen]
        found = [name for usual in HEIGHTS for name in maps if name.lower() == usual]
        if not found:
            found = [name for name in maps if re.fullmatch(STANDARD, attribute(maps[name], "standard_name"))]
            found = [name for usual in IN_MODELS for name in found or maps if name.lower() == usual][:1] or found
            if len(found) != 1:
                listing = ", ".join(maps) or "none with two dimensions"
                raise InputError(
                    f"{path}: cannot tell which variable is the height (it has {listing}); {_setting('variable')}"
                )
        if len(found) > 1 and not self.warnings:
            self.warnings.append(
                f"{path.name} has {' and '.join(found)}, and {found[0]} is used; for another, {_setting('variable')}"
            )
        return maps[found[0]]

    def _add_frames(self, file: Any, height: Any, layout: Layout, scale: float) -> list[Any]:
        """Returns their times."""
        path = self.files[-1]
        names = height.dimensions
        along, times = find_times(file, [name for name in names if name not in layout.dimensions], path)
        transposed = names.index(layout.dimensions[0]) > names.index(layout.dimensions[1])
        for n in range(len(times)):
            at = tuple(slice(None) if name in layout.dimensions else n * (name in along) for name in names)
            self.frames.append(Frame(path, height.name, at, transposed, scale))
        return times

    def _place(self, layout: Layout, lenders: list[Path]) -> None:
        """Set the coordinates, the land, and the order in which a frame's cells are taken."""
        path, name, _, transposed, _ = next(frame for frame in self.frames if frame.path == self.files[0])
        with opened(path) as file:
            land = find_land(file, file[name])
            for lender in lenders:
                with opened(lender) as other:
                    if layout.lat.ndim == 1 and (lent := lent_layout(other, file[name], lender)):
                        lat, lon = (own.T if transposed else own for own in (lent.lat, lent.lon))
                        layout = Layout(layout.dimensions, lat, lon)
                        self.files.append(lender)
                    if land is None and (land := find_land(other, file[name])) is not None:
                        self.files += [] if lender in self.files else [lender]
        remedy = "give the model's file of the grid too, such as ocean_static.nc, mesh_mask.nc or ROMS's grid file"
        if not layout.lat.size:
            raise InputError(f"{path}: {name} has no latitude and longitude coordinates; {remedy}")
        if layout.doubt:
            self.warnings.append(f"{path.name}: {layout.doubt}; {remedy}")
        self.lat, self.lon, blank = tidied(layout, path)
        self._shape, self.eastern = (len(self.lat), self.lon.shape[-1]), bool(np.nanmax(self.lon) > 180)
        check_limit(f"{path}: the cells of a grid", math.prod(self._shape), MOST_CELLS)
        self._cells: Any = ...
        if self.lat.ndim == 1:
            rows = np.argsort(self.lat)
            self.lat = np.sort(self.lat)
            columns, self.lon = _eastwards(self.lon)
            self._cells = np.ix_(rows, columns)
        land = land.T if land is not None and transposed else land
        self._masked = land[self._cells] if land is not None and land.shape == self._shape else None
        self._blank = None if blank is None else blank[self._cells]

    def _order(self, given: list[Any]) -> None:
        counts = Counter(frame.path for frame in self.frames)
        undated = [n for n, time in enumerate(given) if time is None and counts[self.frames[n].path] == 1]
        for n, date in zip(undated, dates_in_names([self.frames[n].path for n in undated]), strict=True):
            given[n] = date
        if all(time is None for time in given):
            given = list(range(len(given)))
            self.warnings.append("the grids have no times, so they are numbered from 0, and speeds are per grid")
        times, shifted = real_times(given, self.files[0])
        for time, frame in zip(times, self.frames, strict=True):
            if time is None or isinstance(time, pd.Timestamp) != isinstance(times[0], pd.Timestamp):
                raise InputError(f"{frame.path}: its grids' times cannot be set beside those of the other files")
        dated = isinstance(times[0], pd.Timestamp)
        ordered = pd.Series(np.array([time.asm8 for time in times], "datetime64[us]") if dated else times)
        ordered = ordered.sort_values(kind="stable")
        if len(repeated := ordered[ordered.duplicated()]):
            raise InputError(f"{self.frames[repeated.index[0]].path}: there is a second grid at {repeated.iloc[0]}")
        self.frames = [self.frames[n] for n in ordered.index]
        self.times = ordered.reset_index(drop=True)
        if shifted:
            self.warnings.append(shifted)
            self.model_dates = np.array([given[n].isoformat() for n in ordered.index], object)


def _is_a_grid(path: Path) -> bool:
    with suppress(InputError), opened(path) as file:  # it only lies in the same folder, and need not be readable
        return holds_a_grid(file)
    return False


def _setting(name: str) -> str:
    return f"give --set {name}=..., or {name} under [model]; `detect` also takes --{name}"


def _scale(height: Any, path: Path, unit: str | None) -> float:
    stated = unit or attribute(height, "units")
    if (scale := UNITS.get(stated.lower().removesuffix("s"))) is None:
        cause = f"is in {stated!r}, which is not" if stated else "does not say whether it is in"
        raise InputError(f"{path}: {height.name} {cause} m, cm or mm; {_setting('unit')}")
    return scale


def _eastwards(lon: Floats) -> tuple[Ints, Floats]:
    """The columns from west to east, without one that repeats the seam, and their longitudes without a jump."""
    turned, columns = np.unique(np.round(lon % 360, 4) % 360, return_index=True)
    gaps = np.diff(turned, prepend=turned[-1] - 360)
    columns = np.roll(columns, -int(np.argmax(gaps if gaps.max() > 1.5 * np.median(gaps) else -lon[columns])))
    return columns, np.unwrap(lon[columns], period=360)


def _without_zero_land(heights: Floats) -> Floats:
    """Some models write 0 on land and declare no fill value. The sea is never exactly 0 over a wide patch."""
    from scipy import ndimage

    zero = heights == 0
    if not (zero[2:, 2:] & zero[1:-1, 1:-1] & zero[:-2, :-2] & zero[2:, :-2] & zero[:-2, 2:]).any():
        return heights
    sea = ~zero & ~np.isnan(heights)
    if not sea.any() or np.median(np.abs(heights[sea])) < 1e-4:
        return heights
    land: Bools = ndimage.binary_propagation(ndimage.minimum_filter(zero, PATCH, mode="constant"), mask=zero)
    # An idealized field fades into exact zeros; a coast is a step.
    shore = np.abs(heights[ndimage.binary_dilation(land) & sea])
    if not len(shore) or np.median(shore) <= COAST:
        return heights
    # Smaller patches are then islands, unless the sea about them passes through 0.
    patches, count = ndimage.label(zero & ~land)
    beside = ndimage.maximum_filter(patches, 3) * sea
    lows, highs = (np.bincount(beside[side], minlength=count + 1) for side in (heights < COAST, heights > -COAST))
    return np.where(land | ((patches > 0) & (np.minimum(lows, highs) == 0)[patches]), np.nan, heights)
