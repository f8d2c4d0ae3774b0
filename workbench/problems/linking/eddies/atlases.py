"""The detections in py-eddy-tracker's files."""

from pathlib import Path

import numpy as np
import pandas as pd

from ....core.errors import InputError
from .netcdf import File, numbers, opened
from .times import decoded_times, real_times

RADII = ("effective_radius", "speed_radius")  # the first that a file has is used


def read_eddy_file(path: Path) -> pd.DataFrame | None:
    """The detections in a file of py-eddy-tracker's, or None if it is not one."""
    with opened(path) as file:
        radii = [name for name in RADII if name in file.variables]
        if not radii:
            return None
        for name in ("time", "latitude", "longitude", "amplitude"):
            if name not in file.variables:
                raise InputError(f"{path}: the variable {name!r} is missing")

        lat = numbers(file["latitude"])
        kinds = _kinds(file, path, len(lat))
        times, warning = real_times(decoded_times(file["time"], path), path)
        if warning:
            raise InputError(f"{path}: its times are not real dates")
        return pd.DataFrame(
            {
                "time": times,
                "lat": lat,
                "lon": numbers(file["longitude"]),
                "kind": kinds,
                "radius": numbers(file[radii[0]]),
                "amplitude": numbers(file["amplitude"]),
            }
        )


def _kinds(file: File, path: Path, count: int) -> np.ndarray:
    """The sense of rotation is -1 for a cyclone and 1 for an anticyclone, for each eddy or for the whole file."""
    rotation = file["cyclonic_type"][:] if "cyclonic_type" in file.variables else getattr(file, "rotation_type", 0)
    if not np.all(rotation):
        raise InputError(f"{path}: it has no rotation_type to tell cyclones from anticyclones")
    is_cyclonic = np.broadcast_to(rotation, count) < 0
    return np.where(is_cyclonic, "cyclonic", "anticyclonic")
