"""Tracks as a CF discrete sampling geometry: trajectories in a contiguous ragged array."""

import re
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
OF_LENGTH = "x", "y", "z", "z_sd", "radius95", "semi_major", "semi_minor", "radius", "width", "height"
OF_DATES = {"units": "seconds since 1970-01-01 00:00:00", "units_metadata": "leap_seconds: none"}
UDUNITS = {"nmi": "nautical_mile", "mi": "mile"}  # its names for those of ours that differ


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
    """`table` has the rows of each track together, in order of time."""
    import xarray as xr

    space = Space.of(table.columns) or PLANE
    codes, names = pd.factorize(table["track"])
    sizes = {"sample_dimension": "obs", "long_name": "positions in the track"}
    variables: dict[str, Any] = {
        "track": ("trajectory", np.asarray(names, str), {"cf_role": "trajectory_id", "long_name": "track"}),
        "row_size": ("trajectory", np.bincount(codes).astype(np.int32), sizes),
        "time": ("obs", seconds(table["time"]), _of_time(table["time"], reference.time_unit)),
    }
    mapping = _grid_mapping(reference, space)
    if mapping:
        variables["crs"] = ((), np.int32(0), mapping)
    heights = ["z"] if "z" in table and table["z"].notna().all() else []  # a coordinate may have no gaps
    coordinates = ["time", *dict.fromkeys([*space.columns, *("x", "y") * (reference.crs is not None)]), *heights]
    known = _attributes(reference, space, coordinates, planar="x" in table)
    for column in table.columns.drop(["track", "time"]):
        values, attributes = _values(table[column])
        attributes |= {"long_name": str(column).replace("_", " ")} | known.get(column, {})
        if mapping and column not in coordinates:
            attributes["grid_mapping"] = "crs"
        variables[_name(str(column), variables)] = ("obs", values, attributes)
    about = {
        "Conventions": "CF-1.11",
        "featureType": "trajectory",
        "title": "Tracks",
        "source": "tracking-workbench",
        "history": "written by workbench export",
    }
    dataset = xr.Dataset(variables, attrs=about).set_coords(coordinates)
    dataset.to_netcdf(path, engine="netcdf4", encoding={name: {"_FillValue": None} for name in coordinates})


def _of_time(times: pd.Series, unit: str | None) -> dict[str, str]:
    if not is_dated(times):  # CF's time needs a date to count from, and none is made up
        return {"long_name": "time", "units": unit or "1"}
    return {"standard_name": "time", "long_name": "time", "axis": "T", "calendar": "proleptic_gregorian"} | OF_DATES


def _grid_mapping(reference: Reference, space: Space) -> dict[str, Any]:
    from pyproj import CRS

    if not space.geographic:
        return {}
    stated: dict[str, Any] = reference.crs.to_cf() if _is_mapped(reference) else CRS("EPSG:4326").to_cf()
    if stated["grid_mapping_name"] == "polar_stereographic" and "standard_parallel" in stated:  # pyproj leaves it out
        stated.setdefault("latitude_of_projection_origin", np.copysign(90.0, stated["standard_parallel"]))
    return stated | {"long_name": "coordinate reference system"}


def _is_mapped(reference: Reference) -> bool:
    """Whether x, y are in a projection that CF has a name for."""
    return reference.crs is not None and reference.crs.is_projected and "grid_mapping_name" in reference.crs.to_cf()


def _attributes(
    reference: Reference, space: Space, coordinates: list[str], *, planar: bool
) -> dict[str, dict[str, str]]:
    """By column. A length of no known unit has the unit 1."""
    if reference.crs is None:
        unit = (reference.length_unit or "1") if planar else "m"
    elif reference.crs.is_projected:
        metres = reference.crs.axis_info[0].unit_conversion_factor
        unit = next((name for name, own in LENGTHS.items() if own == metres), f"{metres!r} m")
    else:
        unit = "1"
    known = {name: dict(ATTRIBUTES.get(name, {})) for name in (*ATTRIBUTES, *OF_LENGTH)}
    for name in OF_LENGTH:
        known[name]["units"] = UDUNITS.get(unit, unit)
    if _is_mapped(reference):
        for name in "xy":
            known[name] |= {"standard_name": f"projection_{name}_coordinate", "axis": name.upper()}
    elif space.geographic:
        known["lon"]["axis"], known["lat"]["axis"] = "XY"
    if "z" not in coordinates or unit == "1":
        known["z"] = {"long_name": "height", "units": known["z"]["units"]}
    return known


def _values(cells: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """In a type that NetCDF has, with the attributes that explain it."""
    if is_dated(cells):
        return seconds(cells), dict(OF_DATES)
    if cells.dtype.kind == "b" and cells.notna().all():
        return cells.to_numpy(np.int8), {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "false true"}
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(np.float64) if cells.hasnans else cells.to_numpy(), {}
    return np.array(["" if blank else str(cell) for cell, blank in zip(cells, cells.isna(), strict=True)], str), {}


def _name(column: str, taken: dict[str, Any]) -> str:
    """CF's names start with a letter, and differ by more than their case."""
    name = re.sub(r"^(?![A-Za-z])", "column_", re.sub(r"\W", "_", column, flags=re.ASCII))
    while name.lower() in (*map(str.lower, taken), "obs", "trajectory"):
        name += "_"
    return name
