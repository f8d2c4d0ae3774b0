"""Eddies on regular grids, however their files spell them, and on real ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree

import workbench
from workbench import GLOBE

pytestmark = pytest.mark.xdist_group("linking")
EDDIES = [(-35.0, 0.1, 0.3), (-40.0, 180.2, -0.2), (-33.0, 100.0, 0.15)]  # on both seams, and beside an island


def sea():
    """Three days of a tilted sea with the `EDDIES`, each a latitude, a longitude and a peak, and with an island."""
    lat = np.arange(-50, -25, 0.5)
    lon = np.arange(0, 360, 0.5)
    height = np.zeros((len(lat), len(lon))) + 0.03 * lat[:, None]
    for eddy_lat, eddy_lon, peak in EDDIES:
        north = lat[:, None] - eddy_lat
        east = ((lon - eddy_lon + 180) % 360 - 180) * np.cos(np.radians(eddy_lat))
        height += peak * np.exp(-(north**2 + east**2) / (2 * 0.7**2))
    height[32:38, 204:212] = np.nan

    times = pd.to_datetime(["2005-01-01", "2005-01-02", "2005-01-04"])
    variable = (("time", "latitude", "longitude"), np.stack([height] * 3), {"units": "m"})
    return xr.Dataset({"adt": variable}, {"time": times, "latitude": lat, "longitude": lon})


def detect(grid, tmp_path, **options):
    grid.to_netcdf(tmp_path / "ssh.nc")
    return strong(workbench.detect(tmp_path / "ssh.nc", **options))


def strong(eddies):
    return eddies[eddies["amplitude"] > 0.04].sort_values(["time", "lat"], ignore_index=True)


@pytest.mark.parametrize("criteria", ["extremum", "sweep"])
def test_known_eddies_are_found_once_each(tmp_path, criteria):
    eddies = detect(sea().isel(time=[0]), tmp_path, criteria=criteria)
    true = np.array(sorted(EDDIES))
    assert GLOBE.distance(GLOBE.positions(eddies), true[:, :2]).max() < 15e3
    assert eddies["kind"].tolist() == ["cyclonic", "anticyclonic", "anticyclonic"]
    assert eddies["amplitude"].between(0.35 * np.abs(true[:, 2]), np.abs(true[:, 2])).all()


SPELLINGS = {
    "longitudes from -180": lambda g: g.assign_coords(longitude=(g.longitude + 180) % 360 - 180).sortby("longitude"),
    "a repeated seam": lambda g: xr.concat([g, g.isel(longitude=[0]).assign_coords(longitude=[360.0])], "longitude"),
    "descending latitude and time": lambda g: g.isel(latitude=slice(None, None, -1), time=slice(None, None, -1)),
    "another order of dimensions": lambda g: g.transpose("longitude", "time", "latitude"),
    "other names and a depth": lambda g: g.rename(adt="zos", latitude="lat", longitude="lon").expand_dims(depth=[0.5]),
    "centimetres": lambda g: g.assign(adt=(g.adt * 100).assign_attrs(units="cm")).rename(adt="SSH"),
    "an undeclared fill value": lambda g: g.fillna(-9999),
    "land as zero": lambda g: g.fillna(0),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_spelt_otherwise_gives_the_same_eddies(tmp_path, spelling):
    expected = detect(sea(), tmp_path)
    eddies = detect(SPELLINGS[spelling](sea()), tmp_path)
    assert (eddies["lon"].min() < 0) == ("-180" in spelling)
    pd.testing.assert_frame_equal(eddies.assign(lon=eddies["lon"] % 360), expected, rtol=1e-3)


def test_a_region_across_the_meridian_in_a_grid_from_0_to_360(tmp_path):
    grid = sea().isel(time=[0])
    eddies = detect(grid.isel(longitude=(grid.longitude < 12) | (grid.longitude > 348)), tmp_path)
    assert eddies["lon"].tolist() == pytest.approx([0.1], abs=0.05)


def test_a_file_for_each_day_with_its_date_only_in_the_name(cli, tmp_path):
    for n, day in enumerate(["20050101", "20050102", "20050104"]):
        sea().isel(time=n, drop=True).to_netcdf(f"ssh_{day}.nc")
    assert cli("track", *sorted(tmp_path.glob("*.nc")), "--set", "max_speed=0.3", "--out", "out").status == 0
    tracks = strong(pd.read_csv(tmp_path / "out" / tmp_path.name / "tracks.csv"))
    assert tracks.groupby("track")["time"].agg(list).tolist() == [["2005-01-01", "2005-01-02", "2005-01-04"]] * 3


def test_steps_of_hours_and_no_times_at_all(tmp_path):
    hours = pd.date_range("2005-01-01", periods=3, freq="6h")
    assert detect(sea().assign_coords(time=hours), tmp_path)["time"].unique().tolist() == hours.tolist()
    with pytest.warns(workbench.WorkbenchWarning, match="numbered from 0"):
        assert detect(sea().drop_vars("time"), tmp_path)["time"].unique().tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("spoil", "flag"),
    [
        (lambda g: g.rename(adt="eta"), ["--variable", "eta"]),
        (lambda g: g.drop_attrs(), ["--unit", "m"]),
        (lambda g: g.assign(adt=(g.adt * 100).assign_attrs(units="m")), ["--unit", "cm"]),
    ],
)
def test_what_cannot_be_told_names_the_option_that_settles_it(cli, refused, spoil, flag):
    spoil(sea()).to_netcdf("ssh.nc")
    assert flag[0] in refused("detect", "ssh.nc")
    assert cli("detect", "ssh.nc", *flag).status == 0
    assert len(strong(pd.read_csv("detections.csv"))) == 9


def test_the_global_grid_against_py_eddy_tracker(data):
    path = data / "eddies/global-2019/ssh.nc"
    eddies = workbench.detect(path)
    reference = pd.read_csv(data / "eddies/reference/global-2019-py-eddy-tracker.csv").query("amplitude >= 0.02")
    for kind, theirs in reference.groupby("kind"):
        our_points = GLOBE.cartesian(GLOBE.positions(eddies[eddies["kind"] == kind]))
        their_points = GLOBE.cartesian(GLOBE.positions(theirs))
        distances, _ = KDTree(our_points).query(their_points)
        assert np.mean(distances < theirs["radius"]) >= 0.9
    assert (eddies["amplitude"] >= 0.02).sum() <= 1.5 * len(reference)
    with xr.open_dataset(path) as grid:
        centres = {"latitude": xr.DataArray(eddies["lat"]), "longitude": xr.DataArray(eddies["lon"])}
        assert grid["adt"].load().sel(centres, method="nearest").notnull().all()


@pytest.mark.filterwarnings("ignore:.*adt is used")
def test_a_real_grid_without_time_and_a_file_of_py_eddy_tracker(data):
    theirs = workbench.detect(data / "eddies/py-eddy-tracker-Cyclonic_20160515.nc")
    ours = workbench.detect(data / "eddies/no-time-variable.nc")
    assert len(theirs) == 64
    assert set(theirs["kind"]) == {"cyclonic"}
    assert theirs["radius"][0] == 30100
    assert set(theirs["time"]) == set(ours["time"]) == {pd.Timestamp("2016-05-15")}
