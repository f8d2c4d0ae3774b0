"""Finding the latitudes and longitudes of a height's cells, in its own file or in a model's file of the grid.

In order of preference they are two variables with a value for every cell, a map projection by the CF conventions, or
two axes.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....core.errors import InputError
from .land import SEA_MASKS
from .layouts import Layout
from .netcdf import File, Variable, attribute, first_map, maps_like, numbers

# Those of the cells' centres, where the height is. ROMS, NEMO, MOM and POP name the faces' and corners' otherwise.
NAMES = {
    "latitude": r"lat|latitude|nav_lat(_grid_t)?|lat_rho|gphit|geolat(_t)?|tlat",
    "longitude": r"lon|long|longitude|nav_lon(_grid_t)?|lon_rho|glamt|geolon(_t)?|tlong?",
}
UNITS = {
    "latitude": r"degrees?_?n(orth)?",
    "longitude": r"degrees?_?e(ast)?",
}
PREFERRED_IN_GRID_FILES = ["gphit", "glamt"]  # NEMO's has `nav_lat` and `nav_lon` too


class Evidence(NamedTuple):
    """The signs that a variable is the wanted coordinate. As tuples compare, an earlier one outweighs all later ones.

    Attributes:
        is_known_and_curvilinear: It has a value for every cell, and one of the next three signs. So true coordinates
            come before nominal axes.
        is_listed: The height's attribute `coordinates` names it.
        has_usual_name: It is among `NAMES`.
        has_standard_name: Its `standard_name` says so.
        dimension_count: Of those that are longer than 1.
    """

    is_known_and_curvilinear: bool
    is_listed: bool
    has_usual_name: bool
    has_standard_name: bool
    dimension_count: int

    @property
    def is_only_the_unit(self) -> bool:
        return not (self.is_listed or self.has_usual_name or self.has_standard_name)


def find_layout(file: File, height: Variable, path: Path) -> Layout | None:
    """The coordinates of `height` in its own file, if it has any."""
    candidates = [variable for variable in file.variables.values() if _could_locate(variable, height)]
    listed = attribute(height, "coordinates").split()
    lat = _best_coordinate(candidates, "latitude", listed, path)
    lon = _best_coordinate(candidates, "longitude", listed, path)
    has_both = lat is not None and lon is not None

    if has_both and len(_long_dimensions(lat)) == 2 and _long_dimensions(lat) == _long_dimensions(lon):
        return Layout(_long_dimensions(lat), numbers(lat).squeeze(), numbers(lon).squeeze())
    projected = _projected_layout(file, height, path)
    if projected is not None:
        return projected
    if not has_both:
        return layout_in_grid_file(file, height, path)  # joining files along time can give coordinates that dimension

    dimensions = _long_dimensions(lat) + _long_dimensions(lon)
    if len(dimensions) != 2 or dimensions[0] == dimensions[1]:
        raise InputError(
            f"{path}: {lat.name} and {lon.name} do not span rows and columns; an unstructured mesh must be regridded"
        )
    warning = ""
    if _is_nominal(file, lon, listed):
        warning = f"{lon.name} and {lat.name} are only nominal, and wrong wherever the grid is curved"
    return Layout(dimensions, numbers(lat).ravel(), numbers(lon).ravel(), warning)


def layout_in_grid_file(file: File, height: Variable, path: Path) -> Layout | None:
    """The curvilinear coordinates in a file of the grid that fit the last two dimensions of another file's height."""
    candidates = [
        variable
        for variable in maps_like(file, height)
        if _is_usual_name(variable.name, "latitude") or _is_usual_name(variable.name, "longitude")
    ]
    lat = _best_coordinate(candidates, "latitude", PREFERRED_IN_GRID_FILES, path)
    lon = _best_coordinate(candidates, "longitude", PREFERRED_IN_GRID_FILES, path)
    if lat is None or lon is None:
        return None
    return Layout(height.dimensions[-2:], first_map(lat), first_map(lon))


def holds_a_grid(file: File) -> bool:
    """Whether it has curvilinear coordinates or a mask, which another file's heights could use."""
    names = [name for name, variable in file.variables.items() if variable.ndim >= 2]
    return any(_is_usual_name(name, "latitude") or name.lower() in SEA_MASKS for name in names)


def _long_dimensions(variable: Variable) -> Any:
    """The names of its dimensions of more than one place, as a tuple."""
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    return tuple(name for name, size in sizes if size != 1)


def _could_locate(variable: Variable, height: Variable) -> bool:
    dimensions = _long_dimensions(variable)
    return len(dimensions) in (1, 2) and set(dimensions) <= set(height.dimensions)


def _is_usual_name(name: str, coordinate: str) -> bool:
    return bool(re.fullmatch(NAMES[coordinate], name.lower()))


def _is_nominal(file: File, lon: Variable, listed: list[str]) -> bool:
    """MOM says so in an axis's long name, or its height names true coordinates, `geolon`, that the file lacks."""
    if "nominal" in attribute(lon, "long_name").lower():
        return True
    absent = [name for name in listed if name not in file.variables]
    return any(name.startswith("geo") and _is_usual_name(name, "longitude") for name in absent)


def _best_coordinate(candidates: Iterable[Variable], coordinate: str, listed: list[str], path: Path) -> Variable:
    """The variable with the best evidence of being the "latitude" or the "longitude", or None if none has any."""
    evidence = {}
    for variable in candidates:
        signs = _evidence(variable, coordinate, listed)
        if signs is not None:
            evidence[variable] = signs
    if not evidence:
        return None

    strongest = max(evidence.values())
    best = [variable for variable, signs in evidence.items() if signs == strongest]
    if len(best) > 1 and strongest.is_only_the_unit:
        names = " and ".join(variable.name for variable in best)
        raise InputError(
            f"{path}: {names} could each be the {coordinate}; name one in the height's attribute `coordinates`"
        )
    if attribute(best[0], "units").lower().startswith("rad"):
        raise InputError(f"{path}: {best[0].name} is in radians; convert it to degrees")
    return best[0]


def _evidence(variable: Variable, coordinate: str, listed: list[str]) -> Evidence | None:
    standard_name = attribute(variable, "standard_name")
    if standard_name.startswith(("grid_", "projection_")):  # an axis of a rotated or projected grid
        return None
    has_usual_name = _is_usual_name(variable.name, coordinate)
    has_standard_name = standard_name == coordinate
    has_unit = bool(re.fullmatch(UNITS[coordinate], attribute(variable, "units").lower()))
    if not (has_usual_name or has_standard_name or has_unit):
        return None

    is_listed = variable.name in listed
    is_known = is_listed or has_usual_name or has_standard_name
    dimension_count = len(_long_dimensions(variable))
    return Evidence(is_known and dimension_count == 2, is_listed, has_usual_name, has_standard_name, dimension_count)


def _projected_layout(file: File, height: Variable, path: Path) -> Layout | None:
    """From CF's `grid_mapping`, as of a rotated pole or a polar stereographic grid."""
    import pyproj

    mapping = file.variables.get(attribute(height, "grid_mapping"))
    axes = [file[name] for name in height.dimensions if name in file.variables]
    by_standard_name = {attribute(axis, "standard_name"): axis for axis in axes}
    x = by_standard_name.get("grid_longitude", by_standard_name.get("projection_x_coordinate"))
    y = by_standard_name.get("grid_latitude", by_standard_name.get("projection_y_coordinate"))
    if mapping is None or x is None or y is None:
        return None

    unit = attribute(x, "units").lower()
    if not re.fullmatch(r"degrees?.*|k?m|(kilo)?met(er|re)s?", unit):
        raise InputError(f"{path}: {x.name} must be in m, km or degrees, and its unit is {unit!r}")
    scale = 1e3 if unit.startswith("k") else 1
    try:
        crs = pyproj.CRS.from_cf(mapping.__dict__)
        to_globe = pyproj.Transformer.from_crs(crs, crs.source_crs or crs.geodetic_crs, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError) as error:
        raise InputError(f"{path}: the projection {mapping.name} cannot be read: {error}") from None

    eastings, northings = np.meshgrid(scale * numbers(x), scale * numbers(y))
    lon, lat = to_globe.transform(eastings, northings)
    return Layout((y.name, x.name), lat, lon)
