"""NetCDF files as their many producers write them: grids of height, and py-eddy-tracker's detections."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints
from ...errors import InputError, check_limit, unknown
from .grids import Grids

HEIGHTS = "adt", "sla", "zos", "ssh"
UNITS = {"m": 1.0, "meter": 1.0, "metre": 1.0, "cm": 0.01, "centimeter": 0.01, "centimetre": 0.01}
UNITS |= {"mm": 0.001, "millimeter": 0.001, "millimetre": 0.001}
NAMES = {"lat": ("lat", "latitude", "nav_lat"), "lon": ("lon", "long", "longitude", "nav_lon")}
HIGHEST = 9.0  # metres; the sea is never this far from its mean, so such a value is an undeclared fill value


class FileGrids(Grids):
    """The grids of one or more files, in order of time. Only the frame that is asked for is read."""

    def __init__(self, files: Sequence[Path], variable: str | None, unit: str | None) -> None:
        self.files, self.warnings = list(files), list[str]()
        self._frames: list[tuple[Path, str, float, dict[str, int]]] = []
        times: list[Any] = []
        for path in files:
            with opened(path) as file:
                height = self._height(file, path, variable)
                (north, lat), (east, lon) = (_axis(file, height, path, name) for name in NAMES)
                if path == files[0]:
                    self._given = lat, lon
                elif not all(
                    a.shape == b.shape and np.allclose(a, b) for a, b in zip((lat, lon), self._given, strict=True)
                ):
                    raise InputError(f"{path}: its grid is not that of {files[0]}")
                check_limit(f"{path}: the cells of a grid", len(lat) * len(lon), 3e7)
                others = [name for name in height.dimensions if name not in (north, east)]
                along, own = _times(file, others, path)
                scale, fixed = _scale(height, path, unit), dict.fromkeys(others, 0)
                self._frames += [(path, height.name, scale, fixed | dict.fromkeys(along, n)) for n in range(len(own))]
                times += own
        self._order(times)
        self._rows, self.lat = np.argsort(lat), np.sort(lat)
        self._columns, self.lon = _eastwards(lon)
        self.eastern = bool(lon.max() > 180)

    def frame(self, index: int) -> Floats:
        path, name, scale, at = self._frames[index]
        with opened(path) as file:
            height = file[name]
            values = np.ma.filled(
                height[tuple(at.get(axis, slice(None)) for axis in height.dimensions)].astype(float), np.nan
            )
            if next(axis for axis in height.dimensions if axis not in at) != _axis(file, height, path, "lat")[0]:
                values = values.T
        heights: Floats = values[np.ix_(self._rows, self._columns)] * scale
        wild = np.abs(heights) > HIGHEST
        if len(np.unique(heights[wild])) > 10:
            raise InputError(
                f"{path}: {name} exceeds {HIGHEST:g} m; if its unit is not what it says, {_setting('unit')}"
            )
        heights[wild] = np.nan
        return heights if np.isnan(heights).any() else _without_zero_land(heights)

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
            found = [
                name for name in maps if re.fullmatch(r"sea_surface_height\w*", _text(maps[name], "standard_name"))
            ]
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

    def _order(self, times: list[Any]) -> None:
        if not times:
            raise InputError(f"{self.files[0]}: it holds no grid")
        if all(time is None for time in times):
            times = list(range(len(times)))
            self.warnings.append("the grids have no times, so they are numbered from 0, and speeds are per grid")
        for time, (path, *_) in zip(times, self._frames, strict=True):
            if time is None or isinstance(time, pd.Timestamp) != isinstance(times[0], pd.Timestamp):
                raise InputError(f"{path}: its grids' times cannot be set beside those of the other files")
        ordered = pd.Series(times).sort_values(kind="stable")
        if len(repeated := ordered[ordered.duplicated()]):
            raise InputError(f"{self._frames[repeated.index[0]][0]}: there is a second grid at {repeated.iloc[0]}")
        self._frames, self.times = [self._frames[n] for n in ordered.index], ordered.reset_index(drop=True)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import netCDF4

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with netCDF4.Dataset(path.resolve()) as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {getattr(error, 'strerror', None) or error}") from None


def read_eddy_file(path: Path) -> pd.DataFrame | None:
    """The detections in a file of py-eddy-tracker's, or None if it is not one."""
    with opened(path) as file:
        radius = next((name for name in ("effective_radius", "speed_radius") if name in file.variables), None)
        if radius is None:
            return None
        names = {"lat": "latitude", "lon": "longitude", "radius": radius, "amplitude": "amplitude"}
        for name in ("time", *names.values()):
            if name not in file.variables:
                raise InputError(f"{path}: the variable {name!r} is missing")
        columns = {ours: np.ma.filled(file[theirs][:].astype(float), np.nan) for ours, theirs in names.items()}
        rotation = file["cyclonic_type"][:] if "cyclonic_type" in file.variables else getattr(file, "rotation_type", 0)
        if not np.all(rotation):
            raise InputError(f"{path}: it has no rotation_type to tell cyclones from anticyclones")
        kind = np.where(np.broadcast_to(rotation, len(columns["lat"])) < 0, "cyclonic", "anticyclonic")
        table = pd.DataFrame({"time": _decoded(file["time"], path), "kind": kind} | columns)
        return table[["time", "lat", "lon", "kind", "radius", "amplitude"]]


def _setting(name: str) -> str:
    return f"give --set {name}=..., or {name} under [model]; `detect` also takes --{name}"


def _text(holder: Any, attribute: str) -> str:
    return str(getattr(holder, attribute, "")).strip()


def _scale(height: Any, path: Path, unit: str | None) -> float:
    stated = unit or _text(height, "units")
    if (scale := UNITS.get(stated.lower().removesuffix("s"))) is None:
        cause = f"is in {stated!r}, which is not" if stated else "does not say whether it is in"
        raise InputError(f"{path}: {height.name} {cause} m, cm or mm; {_setting('unit')}")
    return scale


def _axis(file: Any, height: Any, path: Path, which: str) -> tuple[str, Floats]:
    """The dimension of `height` along latitude or longitude, and its coordinates."""
    unit = r"degrees?_?n(orth)?" if which == "lat" else r"degrees?_?e(ast)?"
    candidates = [
        v for v in file.variables.values() if v.ndim in (1, 2) and set(v.dimensions) <= set(height.dimensions)
    ]
    named = [v for v in candidates if v.name.lower() in NAMES[which] or _text(v, "standard_name") in NAMES[which]]
    for variable in named or [v for v in candidates if re.fullmatch(unit, _text(v, "units").lower())]:
        values = np.ma.filled(variable[:].astype(float), np.nan)
        for axis, dimension in enumerate(variable.dimensions):
            lines = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)
            if len(lines) >= 3 and np.all(np.abs(lines - lines[:, :1]) < 1e-4) and np.all(np.diff(lines[:, 0]) != 0):
                return dimension, lines[:, 0]
        raise InputError(f"{path}: {variable.name} is not a regular axis; regrid to latitude and longitude first")
    raise InputError(f"{path}: {height.name} has no {NAMES[which][-2]} coordinate")


def _eastwards(lon: Floats) -> tuple[Ints, Floats]:
    """The columns from west to east, without one that repeats the seam, and their longitudes without a jump."""
    turned, columns = np.unique(np.round(lon % 360, 4) % 360, return_index=True)
    gaps = np.diff(turned, prepend=turned[-1] - 360)
    columns = np.roll(columns, -int(np.argmax(gaps if gaps.max() > 1.5 * np.median(gaps) else -lon[columns])))
    return columns, np.unwrap(lon[columns], period=360)


def _times(file: Any, dimensions: list[str], path: Path) -> tuple[list[str], list[Any]]:
    """The dimension along time, if any, and the time of each grid: from a variable, an attribute or the name."""
    along = [name for name in dimensions if len(file.dimensions[name]) != 1]
    if len(along) > 1:
        raise InputError(f"{path}: the height varies along {' and '.join(along)}; only one can be time")
    count = len(file.dimensions[along[0]]) if along else 1
    clocks = [
        v for v in file.variables.values() if v.size == count and set(along) <= set(v.dimensions) <= set(dimensions)
    ]
    clocks.sort(key=lambda v: (v.name.lower() != "time", v.name not in dimensions))
    for variable in clocks:
        if " since " in _text(variable, "units") or variable.name.lower() in ("time", "t"):
            return along, _decoded(variable, path)
    if count == 1:
        start, end = (
            pd.to_datetime(_text(file, f"time_coverage_{side}"), errors="coerce", utc=True) for side in ("start", "end")
        )
        if not pd.isna(start):
            return along, [(start if pd.isna(end) else start + (end - start) / 2).tz_localize(None)]
        if match := re.search(r"(?<!\d)((?:19|20)\d\d)[-_]?([01]\d)[-_]?([0-3]\d)(?:T(\d\d))?", path.stem):
            named = pd.to_datetime("{}-{}-{}T{}:00".format(*match.groups("00")), errors="coerce")
            return along, [None if pd.isna(named) else named]
    return along, [None] * count


def _decoded(variable: Any, path: Path) -> list[Any]:
    import netCDF4

    values, unit = np.ma.filled(np.ma.atleast_1d(variable[...]).astype(float), np.nan).ravel(), _text(variable, "units")
    if np.isnan(values).any():
        raise InputError(f"{path}: {variable.name} has a missing value")
    if " since " not in unit:
        return list(values.tolist())
    try:
        dates = netCDF4.num2date(values, unit, _text(variable, "calendar") or "standard")
        return [pd.Timestamp(date.isoformat()).round("s") for date in np.array(dates, object).ravel()]
    except ValueError as error:
        raise InputError(f"{path}: {variable.name} in {unit!r} cannot be read as real dates: {error}") from None


def _without_zero_land(heights: Floats) -> Floats:
    """Some models write 0 on land and declare no fill value. The sea is never exactly 0 over a wide patch."""
    from scipy import ndimage

    zero = heights == 0
    if not zero.any() or np.median(np.abs(heights[~zero]) if not zero.all() else 0) < 1e-4:
        return heights
    land = ndimage.binary_propagation(ndimage.binary_erosion(zero, np.ones((5, 5))), mask=zero)
    # An idealized field fades into exact zeros; a coast is a step.
    shore = np.abs(heights[ndimage.binary_dilation(land) & ~land])
    return np.where(land, np.nan, heights) if len(shore) and np.median(shore) > 0.011 else heights
