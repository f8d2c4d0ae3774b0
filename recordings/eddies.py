"""Grids of sea surface height, in which eddies are detected when the dataset is loaded."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from workbench import Download, recording

from .index import listed

NO_TRUTH = "Nobody knows the true tracks, so set p_delete to score a linker by the deletion experiment."


@recording(
    "mediterranean-2005",
    problem="linking",
    files=listed("mediterranean-2005"),
    credit="Generated using E.U. Copernicus Marine Service Information (CLS, CNES). The file is a sample of "
    "github.com/AntSimi/py-eddy-tracker.",
    licence="The Copernicus Marine Service's licence",
    terms="The licence at marine.copernicus.eu applies, and whatever you publish from it must credit the service.",
    caveats=f"{NO_TRUTH} The grids are interpolated from satellites' passes, so successive days are not independent.",
)
def mediterranean_2005(download: Download) -> None:
    """The Mediterranean's height on 91 days from April 2005, in grids of 1/8 degree."""
    shutil.copyfile(download.file(), download.out / "ssh.nc")
    _write_manifest(download.out, max_speed=0.46)


@recording(
    "global-1992",
    problem="linking",
    files=listed("global-1992"),
    credit="AVISO's altimetry, as Faghmous et al. keep it in github.com/jfaghm/OceanEddies.",
    caveats=f"{NO_TRUTH} The files do not say what they hold: that it is the sea level's anomaly in centimetres is "
    "inferred from the values.",
)
def global_1992(download: Download) -> None:
    """The height of all oceans in 12 weeks from October 1992, in grids of 1/4 degree."""
    import netCDF4
    from scipy.io import loadmat

    def read(name: str) -> np.ndarray:
        return np.ravel(loadmat(download.file(f"{name}.mat"))[name])

    dates = read("dates")
    days = (pd.to_datetime(dates.astype(str), format="%Y%m%d") - pd.Timestamp("1950-01-01")).days
    axes = {
        "time": (days.to_numpy(), "days since 1950-01-01"),
        "latitude": (read("lat"), "degrees_north"),
        "longitude": (read("lon") % 360, "degrees_east"),
    }
    with netCDF4.Dataset(download.out / "ssh.nc", "w") as file:
        for name, (values, units) in axes.items():
            file.createDimension(name, len(values))
            axis = file.createVariable(name, "f8", (name,))
            axis.units = units
            axis[:] = values

        anomaly = file.createVariable("sla", "i2", tuple(axes), zlib=True, fill_value=-32767)
        anomaly.setncatts({"long_name": "sea level anomaly", "units": "cm", "scale_factor": 0.01})
        grids = np.array([loadmat(download.file(f"ssh_{date}.mat"))["data"] for date in dates])
        anomaly[:] = np.ma.fix_invalid(grids, fill_value=0)
    _write_manifest(download.out, max_speed=0.25)


def _write_manifest(folder: Path, max_speed: float) -> None:
    (folder / "dataset.toml").write_text(f'problem = "linking"\n\n[model]\nmax_speed = {max_speed}\n', encoding="utf-8")
