"""Tracks as a CF discrete sampling geometry: trajectories in a contiguous ragged array."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.clock import is_dated, seconds
from ..core.space import PLANE, Space
from .dialect import LENGTHS

ATTRIBUTES: dict[str, dict[str, str]] = {
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "z": {"long_name": "height", "positive": "up", "axis": "Z"},
    "z_sd": {"long_name": "standard deviation of the height"},
    "radius95": {"long_name": "radius of the circle that holds the true position with 95% probability"},
    "semi_major": {"long_name": "semi-major axis of the 95% error ellipse"},
    "semi_minor": {"long_name": "semi-minor axis of the 95% error ellipse"},
    "azimuth": {"long_name": "direction of the error ellipse's major axis, clockwise from north", "units": "degree"},
}
LENGTH_COLUMNS = ("x", "y", "z", "z_sd", "radius95", "semi_major", "semi_minor", "radius", "width", "height")
DATE_ATTRIBUTES = {"units": "seconds since 1970-01-01 00:00:00", "units_metadata": "leap_seconds: none"}
GLOBAL_ATTRIBUTES = {
    "Conventions": "CF-1.11",
    "featureType": "trajectory",
    "title": "Tracks",
    "source": "tracking-workbench",
    "history": "written by workbench export",
}
UDUNITS_NAMES = {"nmi": "nautical_mile", "mi": "mile"}  # where CF's library of units differs from us
DIMENSIONS = ("obs", "trajectory")


@dataclass(frozen=True)
class Reference:
    """What a track table does not say of its own numbers.

    Attributes:
        crs: The `pyproj.CRS` of x, y, if they have one.
        length_unit: That of x, y, if it is known.
        time_unit: That of times which are numbers, if it is known.
    """

    crs: Any = None
    length_unit: str | None = None
    time_unit: str | None = None


def write_netcdf(table: pd.DataFrame, path: Path, reference: Reference) -> None:
    """Write a track table, which must have the rows of each track together, in order of time."""
    import xarray as xr

    space = Space.of(table.columns) or PLANE
    variables = _track_variables(table["track"])
    variables["time"] = ("obs", seconds(table["time"]), _time_attributes(table["time"], reference.time_unit))
    if space.geographic:
        variables["crs"] = ((), np.int32(0), _grid_mapping(reference))

    coordinates = _coordinates(table, space, reference)
    known_attributes = _column_attributes(table, space, reference, coordinates)
    for column in table.columns.drop(["track", "time"]):
        values, attributes = _encoded(table[column])
        attributes["long_name"] = str(column).replace("_", " ")
        attributes |= known_attributes.get(column, {})
        if space.geographic and column not in coordinates:
            attributes["grid_mapping"] = "crs"
        name = _variable_name(str(column), variables)
        variables[name] = ("obs", values, attributes)

    dataset = xr.Dataset(variables, attrs=GLOBAL_ATTRIBUTES).set_coords(coordinates)
    encoding = {name: {"_FillValue": None} for name in coordinates}
    dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)


def _track_variables(tracks: pd.Series) -> dict[str, Any]:
    """The name and the length of each track, as xarray's (dimension, values, attributes)."""
    codes, names = pd.factorize(tracks)
    lengths = np.bincount(codes).astype(np.int32)
    name_attributes = {"cf_role": "trajectory_id", "long_name": "track"}
    length_attributes = {"sample_dimension": "obs", "long_name": "positions in the track"}
    return {
        "track": ("trajectory", np.asarray(names, str), name_attributes),
        "row_size": ("trajectory", lengths, length_attributes),
    }


def _coordinates(table: pd.DataFrame, space: Space, reference: Reference) -> list[str]:
    coordinates = ["time", *space.columns]
    if space.geographic and reference.crs is not None:
        coordinates += ["x", "y"]
    if "z" in table and table["z"].notna().all():  # a coordinate may have no gaps
        coordinates.append("z")
    return coordinates


def _time_attributes(times: pd.Series, unit: str | None) -> dict[str, str]:
    if not is_dated(times):  # CF's time needs a date to count from, and none is made up
        return {"long_name": "time", "units": unit or "1"}
    attributes = {"standard_name": "time", "long_name": "time", "axis": "T", "calendar": "proleptic_gregorian"}
    return attributes | DATE_ATTRIBUTES


def _grid_mapping(reference: Reference) -> dict[str, Any]:
    """CF's description of the projection of x, y, or else of WGS 84."""
    from pyproj import CRS

    crs = reference.crs if _has_cf_projection(reference) else CRS("EPSG:4326")
    attributes: dict[str, Any] = crs.to_cf()
    if attributes["grid_mapping_name"] == "polar_stereographic" and "standard_parallel" in attributes:
        pole = np.copysign(90.0, attributes["standard_parallel"])
        attributes.setdefault("latitude_of_projection_origin", pole)  # pyproj leaves it out
    return attributes | {"long_name": "coordinate reference system"}


def _has_cf_projection(reference: Reference) -> bool:
    """Whether x, y are in a projection that CF has a name for."""
    crs = reference.crs
    return crs is not None and crs.is_projected and "grid_mapping_name" in crs.to_cf()


def _length_unit(table: pd.DataFrame, reference: Reference) -> str:
    """The unit of the table's lengths, in CF's spelling. It is "1" if it is not known."""
    if reference.crs is None:
        if "x" not in table:
            return "m"
        unit = reference.length_unit or "1"
    elif reference.crs.is_projected:
        metres = reference.crs.axis_info[0].unit_conversion_factor
        names_by_size = {size: name for name, size in LENGTHS.items()}
        unit = names_by_size.get(metres, f"{metres!r} m")
    else:
        unit = "1"
    return UDUNITS_NAMES.get(unit, unit)


def _column_attributes(
    table: pd.DataFrame, space: Space, reference: Reference, coordinates: list[str]
) -> dict[str, dict[str, str]]:
    """The attributes of each column whose meaning is known."""
    unit = _length_unit(table, reference)
    attributes = {name: dict(fixed) for name, fixed in ATTRIBUTES.items()}
    for name in LENGTH_COLUMNS:
        attributes.setdefault(name, {})["units"] = unit

    if _has_cf_projection(reference):
        attributes["x"] |= {"standard_name": "projection_x_coordinate", "axis": "X"}
        attributes["y"] |= {"standard_name": "projection_y_coordinate", "axis": "Y"}
    elif space.geographic:
        attributes["lon"]["axis"] = "X"
        attributes["lat"]["axis"] = "Y"
    if "z" not in coordinates or unit == "1":  # it is then no vertical axis in CF's sense
        attributes["z"] = {"long_name": "height", "units": unit}
    return attributes


def _encoded(cells: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """A column in a type that NetCDF has, with the attributes that explain the encoding."""
    if is_dated(cells):
        return seconds(cells), dict(DATE_ATTRIBUTES)
    if cells.dtype.kind == "b" and cells.notna().all():
        flags = {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "false true"}
        return cells.to_numpy(np.int8), flags
    if cells.dtype.kind in "biuf":
        numbers = cells.to_numpy(np.float64) if cells.hasnans else cells.to_numpy()
        return numbers, {}
    texts = ["" if blank else str(cell) for cell, blank in zip(cells, cells.isna(), strict=True)]
    return np.array(texts, str), {}


def _variable_name(column: str, taken: Iterable[str]) -> str:
    """A name that CF allows: of letters, digits and underscores, with a letter first, and unique in any case."""
    name = re.sub(r"\W", "_", column, flags=re.ASCII)
    if not name[:1].isalpha():
        name = f"column_{name}"
    reserved = {existing.lower() for existing in (*taken, *DIMENSIONS)}
    while name.lower() in reserved:
        name += "_"
    return name
