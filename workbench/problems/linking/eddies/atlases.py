"""The detections in py-eddy-tracker's files."""

from pathlib import Path

import numpy as np
import pandas as pd

from ....core.errors import InputError
from .netcdf import numbers, opened
from .times import decoded_times, real_times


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
        columns = {ours: numbers(file[theirs]) for ours, theirs in names.items()}
        rotation = file["cyclonic_type"][:] if "cyclonic_type" in file.variables else getattr(file, "rotation_type", 0)
        if not np.all(rotation):
            raise InputError(f"{path}: it has no rotation_type to tell cyclones from anticyclones")
        kind = np.where(np.broadcast_to(rotation, len(columns["lat"])) < 0, "cyclonic", "anticyclonic")
        times, shifted = real_times(decoded_times(file["time"], path), path)
        if shifted:
            raise InputError(f"{path}: its times are not real dates")
        table = pd.DataFrame({"time": times, "kind": kind} | columns)
        return table[["time", "lat", "lon", "kind", "radius", "amplitude"]]
