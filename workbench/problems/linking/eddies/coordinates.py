"""Where a height's cells are, and which are sea, from its own file or from a model's file of the grid."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Bools, Floats
from ....core.errors import InputError
from .mesh import unit_vectors
from .netcdf import attribute, numbers

# Those of the cells' centres, where the height is. ROMS, NEMO, MOM and POP name the faces' and corners' otherwise.
NAMES = {
    "latitude": r"lat|latitude|nav_lat(_grid_t)?|lat_rho|gphit|geolat(_t)?|tlat",
    "longitude": r"lon|long|longitude|nav_lon(_grid_t)?|lon_rho|glamt|geolon(_t)?|tlong?",
}
UNITS = {"latitude": r"degrees?_?n(orth)?", "longitude": r"degrees?_?e(ast)?"}
SEA_MASKS = "mask_rho", "tmask", "tmaskutil", "wet"  # a plain `mask` is 1 on land as often as at sea
BLANKS = 0, -1  # NEMO writes one of these as both coordinates where a processor had only land
ROUNDING = 1e-4  # degrees; single precision is good to less
FEWEST = 3  # rows, and columns


class Layout(NamedTuple):
    """Coordinates as a file has them: an axis each, or both (rows, columns).

    Attributes:
        dimensions: The height's own, along the rows and the columns.
        doubt: Why they may not be the true ones, if so.
    """

    dimensions: tuple[str, str]
    lat: Floats
    lon: Floats
    doubt: str = ""

    def matches(self, other: "Layout") -> bool:
        """Which cells are blank depends on how a run was shared among processors, so they are not compared."""
        pairs = (self.lat, other.lat), (self.lon, other.lon)
        if any(a.shape != b.shape for a, b in pairs):
            return False
        known = ~(_stand_ins(self.lat, self.lon) | _stand_ins(other.lat, other.lon)) if self.lat.ndim == 2 else True
        return not any(np.any((np.abs(a - b) > ROUNDING + 1e-5 * np.abs(b)) & known) for a, b in pairs)


def find_layout(file: Any, height: Any, path: Path) -> Layout | None:
    """The coordinates of `height` in its own file."""
    candidates = [
        v for v in file.variables.values() if 0 < len(_long(v)) < 3 and set(_long(v)) <= set(height.dimensions)
    ]
    listed = attribute(height, "coordinates").split()
    lat, lon = (_coordinate(candidates, name, listed, path) for name in NAMES)
    if lat is not None and lon is not None and len(_long(lat)) == len(_long(lon)) == 2 and _long(lat) == _long(lon):
        return Layout(_long(lat), numbers(lat).squeeze(), numbers(lon).squeeze())
    if projected := _projected(file, height, path):
        return projected
    if lat is None or lon is None:
        return lent_layout(file, height, path)  # joining files along time can give the coordinates that dimension
    if len(_long(lat) + _long(lon)) != 2 or _long(lat) == _long(lon):
        raise InputError(
            f"{path}: {lat.name} and {lon.name} do not span rows and columns; an unstructured mesh must be regridded"
        )
    absent = [name for name in listed if name not in file.variables and re.fullmatch(NAMES["longitude"], name.lower())]
    nominal = "nominal" in attribute(lon, "long_name").lower() or any(name.startswith("geo") for name in absent)
    doubt = f"{lon.name} and {lat.name} are only nominal, and wrong wherever the grid is curved" if nominal else ""
    return Layout(_long(lat) + _long(lon), numbers(lat).ravel(), numbers(lon).ravel(), doubt)


def lent_layout(file: Any, height: Any, path: Path) -> Layout | None:
    """The curvilinear coordinates in a file of the grid that fit the last two dimensions of another file's height."""
    named = [v for v in _fitting(file, height) if re.fullmatch("|".join(NAMES.values()), v.name.lower())]
    lat, lon = (_coordinate(named, name, ["gphit", "glamt"], path) for name in NAMES)
    if lat is None or lon is None:
        return None
    return Layout(height.dimensions[-2:], _surface(lat), _surface(lon))


def holds_a_grid(file: Any) -> bool:
    names = [name.lower() for name, variable in file.variables.items() if variable.ndim >= 2]
    return any(re.fullmatch(NAMES["latitude"], name) or name in SEA_MASKS for name in names)


def find_land(file: Any, height: Any) -> Bools | None:
    """By a mask in `file` that fits the last two dimensions of the height."""
    for variable in _fitting(file, height):
        kind = attribute(variable, "standard_name")
        if variable.name.lower() in SEA_MASKS or kind == "sea_binary_mask":
            return ~(_surface(variable) > 0)
        if kind == "land_binary_mask":
            return _surface(variable) > 0
    return None


def tidied(layout: Layout, path: Path) -> tuple[Floats, Floats, Bools | None]:
    """The latitudes and longitudes, as axes if the grid is regular, and the cells whose coordinates are blank."""
    lat = layout.lat
    lon = layout.lon
    if min(*lat.shape, *lon.shape) < FEWEST:
        raise InputError(f"{path}: a grid needs at least {FEWEST} rows and columns")
    if lat.ndim == 1:
        if not (np.all(np.abs(lat) <= 90 + ROUNDING) and np.isfinite(lon).all()):
            raise InputError(f"{path}: its coordinates have missing values, or are not in degrees")
        if len(np.unique(lat)) < len(lat) or len(np.unique(lon)) < FEWEST:
            raise InputError(f"{path}: its latitudes or longitudes repeat")
        return lat, lon, None
    blank = _blank(lat, lon)
    if blank.all():
        raise InputError(f"{path}: its coordinates are all blank, or are not in degrees")
    lat = np.where(blank, np.nan, lat)
    lon = np.where(blank, np.nan, lon)
    north = np.fmax.reduce(lat, axis=1)
    east = np.fmax.reduce(lon, axis=0)
    off = np.maximum(np.abs(lat - north[:, None]), np.abs(lon - east))
    if np.nanmax(off) < ROUNDING and not np.isnan(north).any() and not np.isnan(east).any():
        return *tidied(Layout(layout.dimensions, north, east), path)[:2], blank
    vectors = unit_vectors(lat, lon)
    for axis in (0, 1):
        steps, bends = (np.linalg.norm(np.diff(vectors, order, axis), axis=-1) for order in (1, 2))
        if np.isnan(bends).all() or not np.nanmedian(bends) < np.nanmedian(steps):
            raise InputError(f"{path}: its coordinates are no grid: successive cells do not lie side by side")
    return lat, lon, blank


def _long(variable: Any) -> Any:
    """Its dimensions of more than one place."""
    return tuple(name for name, size in zip(variable.dimensions, variable.shape, strict=True) if size != 1)


def _fitting(file: Any, height: Any) -> list[Any]:
    return [v for v in file.variables.values() if v.ndim >= 2 and v.shape[-2:] == height.shape[-2:] and v.size]


def _surface(variable: Any) -> Floats:
    return numbers(variable, (0,) * (variable.ndim - 2) + (...,))


def _coordinate(candidates: Iterable[Any], which: str, listed: list[str], path: Path) -> Any:
    """True coordinates before nominal axes; then the one that the height names, and then by name before by unit."""
    ranks = {}
    for variable in candidates:
        named = bool(re.fullmatch(NAMES[which], variable.name.lower()))
        standard = attribute(variable, "standard_name")
        stated = standard == which or bool(re.fullmatch(UNITS[which], attribute(variable, "units").lower()))
        if (named or stated) and not standard.startswith(("grid_", "projection_")):
            known = variable.name in listed or named or standard == which
            ranks[variable] = (
                known and len(_long(variable)) == 2,
                variable.name in listed,
                named,
                standard == which,
                len(_long(variable)),
            )
    best = [variable for variable, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1 and not any(ranks[best[0]][:-1]):
        names = " and ".join(variable.name for variable in best)
        raise InputError(f"{path}: {names} could each be the {which}; name one in the height's attribute `coordinates`")
    if best and attribute(best[0], "units").lower().startswith("rad"):
        raise InputError(f"{path}: {best[0].name} is in radians; convert it to degrees")
    return best[0] if best else None


def _projected(file: Any, height: Any, path: Path) -> Layout | None:
    """From CF's `grid_mapping`, as of a rotated pole or a polar stereographic grid."""
    import pyproj

    mapping = file.variables.get(attribute(height, "grid_mapping"))
    axes = {attribute(file[name], "standard_name"): file[name] for name in height.dimensions if name in file.variables}
    x = axes.get("grid_longitude", axes.get("projection_x_coordinate"))
    y = axes.get("grid_latitude", axes.get("projection_y_coordinate"))
    if mapping is None or x is None or y is None:
        return None
    unit = attribute(x, "units").lower()
    if not re.fullmatch(r"degrees?.*|k?m|(kilo)?met(er|re)s?", unit):
        raise InputError(f"{path}: {x.name} must be in m, km or degrees, and its unit is {unit!r}")
    try:
        crs = pyproj.CRS.from_cf(mapping.__dict__)
        to_globe = pyproj.Transformer.from_crs(crs, crs.source_crs or crs.geodetic_crs, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError) as error:
        raise InputError(f"{path}: the projection {mapping.name} cannot be read: {error}") from None
    scale = 1e3 if unit.startswith("k") else 1
    lon, lat = to_globe.transform(*np.meshgrid(scale * numbers(x), scale * numbers(y)))
    return Layout((y.name, x.name), lat, lon)


def _stand_ins(lat: Floats, lon: Floats) -> Bools:
    return np.asarray((lat == lon) & np.isin(lat, BLANKS))


def _blank(lat: Floats, lon: Floats) -> Bools:
    """Missing or impossible coordinates, and the models' stand-ins, unless the cells beside one lead to that place."""
    suspect = _stand_ins(lat, lon)
    blank: Bools = suspect | ~(np.abs(lat) <= 90 + ROUNDING) | ~(np.abs(lon) <= 720)
    if suspect.any():
        vectors = unit_vectors(
            np.pad(np.where(blank, np.nan, lat), 2, constant_values=np.nan), np.pad(np.where(blank, 0, lon), 2)
        )
        rows, columns = np.nonzero(suspect)
        stated = unit_vectors(lat[suspect], lon[suspect])
        for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
            near, far = (vectors[rows + 2 + n * down, columns + 2 + n * across] for n in (1, 2))
            true = np.linalg.norm(2 * near - far - stated, axis=1) < np.linalg.norm(near - far, axis=1) / 4
            blank[rows[true], columns[true]] = False
    return blank
