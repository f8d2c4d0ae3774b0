"""Eddies on the grids of ocean models, in files as those write them."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import workbench
from workbench import GLOBE
from workbench.problems.linking import HeldGrids, Model, Survey, find_eddies

pytestmark = [pytest.mark.xdist_group("linking"), pytest.mark.filterwarnings("error::workbench.WorkbenchWarning")]
RADIUS = 6371008.8
DAYS = {"units": "days since 2020-01-01"}
BOTH = pytest.mark.parametrize("criteria", ["extremum", "sweep"])

# An eddy is a latitude, a longitude and a peak in metres.
PAIR = [(34.8, -65.9, 0.2), (35.2, -63.6, -0.15)]


def vectors(lat, lon):
    lat, lon = np.radians(np.broadcast_arrays(lat, lon))
    x = np.cos(lat) * np.cos(lon)
    y = np.cos(lat) * np.sin(lon)
    return np.stack([x, y, np.sin(lat)], axis=-1)


def height(lat, lon, eddies, width=50e3):
    """A sea of Gaussian eddies, on a grid that is given by two axes or for every cell."""
    cells = vectors(lat[:, None] if lat.ndim == 1 else lat, lon)
    heights = np.zeros(cells.shape[:2])
    for eddy_lat, eddy_lon, peak in eddies:
        distances = RADIUS * np.linalg.norm(cells - vectors(eddy_lat, eddy_lon), axis=-1)
        heights += peak * np.exp(-((distances / width) ** 2) / 2)
    return heights


def about(centre_lat, centre_lon, points):
    """The latitudes and longitudes of points that are given as metres east + i north of a centre."""
    projection = pyproj.Proj(proj="aeqd", lat_0=centre_lat, lon_0=centre_lon, R=RADIUS)
    lon, lat = projection(points.real, points.imag, inverse=True)
    return lat, lon


def square(step=15e3, half=600e3):
    """Complex points, with three columns fewer than rows, so that a transposition shows."""
    side = np.arange(-half, half + 1, step)
    return side[:-3] + 1j * side[:, None]


def sheared():
    points = square()
    return 0.7 * points + 0.3 * points.imag + points**2 / 4e6


def ring():
    """Its last row repeats its first."""
    radii = np.arange(6e5, 15e5, 15e3)
    angles = np.radians(np.arange(361))
    return radii * np.exp(1j * angles[:, None])


def regular(lat, lon):
    return np.meshgrid(lat, lon, indexing="ij")


def tripolar(last, halo):
    """A cap whose top row folds onto itself between two poles. `last` is that row's place, in steps from the fold."""
    step = 2 * np.pi / 240
    rows = step * (np.arange(40)[::-1] + last)
    columns = step * np.arange(-halo, 240 + halo)
    return about(90, 0, 700e3 * np.cosh(rows[:, None] + 1j * columns))


def one_frame(lat, lon, heights):
    return HeldGrids(pd.Series([0]), lat, lon, heights[None])


def eddies_in(lat, lon, heights, **model):
    return find_eddies(one_frame(lat, lon, heights), Model(**model))


# Each grid's latitudes and longitudes, and an awkward place on it for an eddy.
GRIDS = {
    "rotated, across the date line": (about(-50, 180, square() * np.exp(0.6j)), (-50.2, 179.9)),
    "sheared and stretched": (about(60, 10, sheared()), (60.3, 10.4)),
    "polar stereographic": (about(-90, 0, square()), (-89.8, 40)),
    "regular, up to the pole": ((np.arange(82.05, 90, 0.1), np.arange(0, 360, 1.5)), (89.7, 200)),
    "regular, with a row at the pole": ((np.linspace(82, 90, 81), np.arange(0, 360, 1.5)), (89.7, 200)),
    "uneven longitudes": ((np.arange(30, 40, 0.125), np.cumsum(np.linspace(0.05, 0.3, 90))), (35, 9)),
    "folded between rows": (tripolar(0.5, 0), (89.0, 80)),
    "folded between rows, with a halo": (tripolar(-0.5, 1), (89.0, 80)),
    "folded along a row": (tripolar(0, 0), (89.0, 80)),
    "folded along a row, with a halo": (tripolar(-1, 1), (89.0, 80)),
    "a ring, on its seam": (about(-90, 0, ring()), (-80.5, 90)),
}


@BOTH
@pytest.mark.parametrize("name", GRIDS)
def test_an_eddy_is_the_same_on_any_grid(name, criteria):
    (lat, lon), place = GRIDS[name]
    axis = np.arange(-5, 5, 0.125)
    expected = eddies_in(axis, axis, height(axis, axis, [(0, 0, 0.3)], 35e3), criteria=criteria)
    heights = height(lat, lon, [(*place, 0.3)], 35e3)
    eddies = eddies_in(lat, lon, heights, criteria=criteria)
    assert eddies["kind"].tolist() == ["anticyclonic"]
    assert GLOBE.distance(GLOBE.positions(eddies)[0], np.array(place, float)) < 4e3
    assert eddies["amplitude"][0] == pytest.approx(expected["amplitude"][0], rel=0.05)
    assert eddies["radius"][0] == pytest.approx(expected["radius"][0], rel=0.1)


@pytest.mark.parametrize("wavelength", [150e3, 500e3])
@pytest.mark.parametrize(
    "name", ["sheared and stretched", "regular, up to the pole", "folded along a row, with a halo"]
)
def test_the_high_pass_is_a_sum_over_the_sea(name, wavelength, monkeypatch):
    monkeypatch.setattr("workbench.problems.linking.eddies.smoothing.MOST_NODES", 2e4)
    (lat, lon), place = GRIDS[name]
    heights = height(lat, lon, [(*place, 1.0)], 150e3)
    heights[20:30, 30:50] = np.nan
    grids = one_frame(lat, lon, heights)
    anomaly = Survey(grids, Model(high_pass=wavelength)).anomaly(0).ravel()

    sea = np.flatnonzero(~np.isnan(anomaly))
    sample = sea[::37]
    squared_chords = 2 - 2 * grids.mesh.vectors[sample] @ grids.mesh.vectors[sea].T
    # The Gaussian whose response to this wavelength is a half.
    weights = 0.5 ** ((2 * np.pi * RADIUS / wavelength / np.log(4)) ** 2 * squared_chords)
    weights *= grids.mesh.areas[sea]
    mean = weights @ heights.ravel()[sea] / weights.sum(axis=1)
    assert anomaly[sample] == pytest.approx(heights.ravel()[sample] - mean, abs=1e-3)


def test_the_cells_of_a_fold_cover_its_cap_once():
    lat, lon = tripolar(-1, 1)
    mesh = one_frame(lat, lon, np.zeros(lat.shape)).mesh
    edge = 38.5 * 2 * np.pi / 240
    ellipse = np.pi * 700e3**2 * np.cosh(edge) * np.sinh(edge)
    counted = mesh.once(np.ones(lat.shape)).ravel()
    assert np.nansum(counted * mesh.areas) == pytest.approx(ellipse, rel=0.01)


@BOTH
@pytest.mark.parametrize("width", [30e3, 60e3, 110e3])
@pytest.mark.parametrize("peak", [0.3, -0.9])
def test_the_ring_round_a_lone_eddy_is_no_eddy(criteria, width, peak):
    lat = np.arange(29, 41, 0.25)
    lon = np.arange(-72, -58, 0.25)
    noise = np.random.default_rng(0).normal(0, 0.001, (len(lat), len(lon)))
    eddies = eddies_in(lat, lon, height(lat, lon, [(35, -65, peak)], width) + noise, criteria=criteria)
    assert eddies["kind"].tolist() == ["anticyclonic" if peak > 0 else "cyclonic"]


@BOTH
def test_where_two_rings_cross_is_no_eddy_but_a_weak_one_in_a_ring_is(criteria):
    lat = np.arange(29, 41, 0.125)
    lon = np.arange(-72, -58, 0.125)
    heights = height(lat, lon, [(35, -67, 0.8), (35, -63, 0.8)], 60e3)
    heights += height(lat, lon, [(35, -69.2, -0.08)], 30e3)
    eddies = eddies_in(lat, lon, heights, criteria=criteria).sort_values("lon")
    assert eddies["lon"].tolist() == pytest.approx([-69.1, -67, -63], abs=0.3)


def moving(lat, lon, frames=3):
    """The `PAIR`, as it drifts west."""
    fields = []
    for frame in range(frames):
        eddies = [(eddy_lat, eddy_lon - 0.05 * frame, peak) for eddy_lat, eddy_lon, peak in PAIR]
        fields.append(height(lat, lon, eddies))
    return np.stack(fields)


def curved():
    return about(35, -65, square(25e3, 500e3) * np.exp(0.5j))


def roms():
    lat, lon = curved()
    rho = ("eta_rho", "xi_rho")
    sea = np.ones(lat.shape)
    sea[5:8, 5:8] = 0
    north = {"units": "degree_north"}
    east = {"units": "degree_east"}
    return xr.Dataset(
        {
            "dstart": ((), 0.0, {"units": "days since 1999-01-01"}),
            "lat_u": (("eta_u", "xi_u"), lat[:, 1:], north),
            "lon_u": (("eta_u", "xi_u"), lon[:, 1:], east),
            "lat_rho": (rho, lat, north),
            "lon_rho": (rho, lon, east),
            "mask_rho": (rho, sea),
            "ocean_time": (
                "ocean_time",
                86400.0 * np.arange(3),
                {"units": "seconds since 2020-01-01 00:00:00", "calendar": "gregorian_proleptic"},
            ),
            "zeta": (("ocean_time", *rho), np.where(sea, moving(lat, lon), 0.4), {"units": "meter"}),
        }
    )


def nemo(lat, lon, blank):
    """Land is 0, with an island of a few cells, and a processor that had only land wrote no coordinates."""
    heights = moving(lat, lon) - 0.5
    lat = lat.copy()
    lon = lon.copy()
    heights[:, :9, :12] = 0
    heights[:, -7:-4, -7:-4] = 0
    lat[:6, :8] = blank
    lon[:6, :8] = blank
    return xr.Dataset(
        {
            "glamu": (("y", "x"), lon + 1, {"units": "degrees_east"}),
            "gphiu": (("y", "x"), lat, {"units": "degrees_north"}),
            "nav_lat": (("y", "x"), lat.astype("f4")),
            "nav_lon": (("y", "x"), lon.astype("f4")),
            "time_counter": ("time_counter", [1, 2, 3]),
            "time_centered": ("time_counter", [0.0, 1, 2], DAYS),
            "sossheig": (("time_counter", "y", "x"), heights, {"units": "m"}),
        }
    )


def mom():
    lat, lon = curved()
    heights = moving(lat, lon)
    for values in (heights, lat, lon):
        values[..., :6, :8] = np.nan
    return xr.Dataset(
        {
            "yh": (
                "yh",
                np.linspace(10, 20, len(lat)),
                {"units": "degrees_north", "long_name": "h point nominal latitude"},
            ),
            "xh": (
                "xh",
                np.linspace(0, 9, lat.shape[1]),
                {"units": "degrees_east", "long_name": "h point nominal longitude"},
            ),
            "geolat": (("yh", "xh"), lat, {"units": "degrees_north"}),
            "geolon": (("yh", "xh"), lon - 360, {"units": "degrees_east"}),
            "average_T1": ("Time", [-0.5, 0.5, 1.5], DAYS),
            "Time": ("Time", [0.0, 1, 2], DAYS | {"calendar_type": "NOLEAP"}),
            "SSH": (("Time", "yh", "xh"), heights, {"units": "m"}),
        }
    )


def mapped(mapping, standard_names, unit, y, x, to_lon_and_lat):
    """A file with no latitudes and longitudes, but with the axes `y` and `x` and a CF grid mapping."""
    lon, lat = to_lon_and_lat(*np.meshgrid(x, y))
    heights = moving(lat, lon)
    of_height = {"units": "m", "grid_mapping": "crs", "standard_name": "sea_surface_height_above_geoid"}
    of_error = of_height | {"standard_name": "sea_surface_height_above_geoid standard_error"}
    return xr.Dataset(
        {
            "crs": ((), 0, mapping),
            "time": ("time", [0, 1, 2], DAYS),
            "y": ("y", y, {"standard_name": standard_names[0], "units": unit}),
            "x": ("x", x, {"standard_name": standard_names[1], "units": unit}),
            "level": (("time", "y", "x"), heights, of_height),
            "error": (("time", "y", "x"), heights * 0, of_error),
        }
    )


def rotated_pole():
    def to_lon_and_lat(grid_lon, grid_lat):  # the grid's origin is at 35 N 65 W
        x, y, z = np.moveaxis(vectors(grid_lat, grid_lon), -1, 0)
        tilt = np.radians(35)
        lon = np.arctan2(y, x * np.cos(tilt) - z * np.sin(tilt))
        lat = np.arcsin(x * np.sin(tilt) + z * np.cos(tilt))
        return np.degrees(lon) - 65, np.degrees(lat)

    mapping = {
        "grid_north_pole_latitude": 55.0,
        "grid_north_pole_longitude": 115.0,
        "grid_mapping_name": "rotated_latitude_longitude",
    }
    axis = np.arange(-4, 4, 0.2)
    return mapped(mapping, ("grid_latitude", "grid_longitude"), "degrees", axis, axis, to_lon_and_lat)


def stereographic():
    crs = pyproj.CRS("EPSG:3413")
    projection = pyproj.Proj(crs)

    def to_lon_and_lat(x, y):
        return projection(1e3 * x, 1e3 * y, inverse=True)

    centre_x, centre_y = np.divide(projection(-65, 35), 1e3)
    side = np.arange(-600, 600, 25)
    mapping = {key: value for key, value in crs.to_cf().items() if key != "crs_wkt"}
    standard_names = ("projection_y_coordinate", "projection_x_coordinate")
    return mapped(mapping, standard_names, "km", centre_y + side, centre_x + side, to_lon_and_lat)


AXES = (np.arange(31, 39, 0.25), np.arange(-70, -60, 0.25))


def plain(frames=3):
    lat, lon = AXES
    heights = (("time", "lat", "lon"), moving(lat, lon, frames), {"units": "m"})
    return xr.Dataset({"sla": heights}, {"lat": lat, "lon": lon})


def apart(whole, *names):
    """Two files: one without those variables, and one of them alone."""
    return [whole.drop_vars(names), whole[list(names)]]


def roms_with_dry_cells():
    file = roms()
    is_wet = xr.zeros_like(file.zeta) + file.mask_rho
    return file.drop_vars("mask_rho").assign(wetdry_mask_rho=is_wet)


def nemo_joined_along_time():
    """Joining gives the coordinates a dimension of time too."""
    file = nemo(*curved(), 0)
    days = [file.isel(time_counter=[day]) for day in range(3)]
    return xr.concat(days, "time_counter", data_vars="all")


FILES = {
    "ROMS": lambda: [roms()],
    "ROMS and its grid file": lambda: apart(roms(), "lat_rho", "lon_rho", "mask_rho"),
    "ROMS, transposed": lambda: [roms().assign(zeta=roms().zeta.transpose(..., "eta_rho"))],
    "ROMS, with dry cells": lambda: [roms_with_dry_cells()],
    "NEMO": lambda: [nemo(*curved(), -1)],
    "NEMO, regular": lambda: [nemo(*regular(*AXES), 0)],
    "NEMO, regular by columns": lambda: [nemo(*np.meshgrid(*AXES), 0)],
    "NEMO, joined along time": lambda: [nemo_joined_along_time()],
    "MOM": lambda: [mom()],
    "MOM and its static file": lambda: apart(mom(), "geolat", "geolon"),
    "a rotated pole": lambda: [rotated_pole()],
    "a projection": lambda: [stereographic()],
}


def written(files, folder):
    for name, file in zip(["ssh.nc", "grid.nc"], files, strict=False):
        file.to_netcdf(folder / name)
    (folder / "dataset.toml").write_text('problem = "linking"\n[model]\nmax_speed = 0.3\n')
    return folder


def tracks_of(folder):
    """Check that tracking gives the `PAIR`, and return the run and the times of its tracks."""
    run = workbench.track(folder)
    starts = run.tracks.groupby("track").first().sort_values("lon")
    assert GLOBE.distance(GLOBE.positions(starts), np.array(PAIR)[:, :2]).max() < 15e3
    times = run.tracks.groupby("track")["time"].agg(list).tolist()
    assert times[0] == times[1]
    return run, times[0]


@pytest.mark.parametrize("name", FILES)
def test_a_models_files_give_the_two_tracks(tmp_path, name):
    run, times = tracks_of(written(FILES[name](), tmp_path))
    assert times == pd.date_range("2020-01-01", periods=3).tolist()
    assert not run.warnings


def test_a_curvilinear_dataset_is_saved_and_drawn(tmp_path):
    run, _ = tracks_of(written([mom()], tmp_path))
    assert (run.save(tmp_path / "results") / "tracks.png").exists()
    again = workbench.detect(workbench.save(run.dataset, tmp_path / "copy"))
    assert again["radius"].tolist() == run.dataset.observed["radius"].tolist()


def test_a_true_cell_at_0_north_0_east_is_not_blank(tmp_path):
    lat, lon = regular(np.arange(-4, 4, 0.25), np.arange(-4, 4, 0.25))
    grid = nemo(lat, lon, 0)
    is_sea = grid["sossheig"] != 0
    grid["sossheig"] += np.where(is_sea, height(lat, lon, [(0, 0, 0.3)]), 0)
    eddies = workbench.detect(written([grid], tmp_path))
    assert np.abs(GLOBE.positions(eddies)).max() < 0.05
    assert len(eddies) == 3


def test_files_of_runs_with_other_blanks_are_one_record(tmp_path):
    first = nemo(*curved(), 0)
    second = nemo(*curved(), -1)
    second["nav_lat"][6:8, :8] = -1
    second["nav_lon"][6:8, :8] = -1
    first.isel(time_counter=[0]).to_netcdf(tmp_path / "a.nc")
    second.isel(time_counter=[1, 2]).to_netcdf(tmp_path / "b.nc")
    assert len(tracks_of(written([], tmp_path))[1]) == 3
    second.assign(nav_lon=second.nav_lon + 0.1).isel(time_counter=[1, 2]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(workbench.InputError, match="its grid is not that of"):
        workbench.detect(tmp_path)


def test_nominal_axes_and_unused_files_are_warned_of(tmp_path):
    with pytest.warns(workbench.WorkbenchWarning, match="only nominal.*ocean_static.nc"):
        workbench.detect(written([mom().drop_vars(["geolat", "geolon"])], tmp_path))
    with pytest.warns(workbench.WorkbenchWarning, match="no zeta in grid.nc"):
        workbench.detect(written([roms(), roms().drop_vars("zeta")], tmp_path))


def shuffled(grid):
    order = np.random.default_rng(0).permutation(grid.sizes["xi_rho"])
    return grid.isel(xi_rho=order)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda g: g.drop_vars(["lat_rho", "lon_rho"]), "ROMS's grid file"),
        (lambda g: g.assign(lat_rho=np.radians(g.lat_rho).assign_attrs(units="radians")), "in radians"),
        (shuffled, "do not lie side by side"),
        (lambda g: g.assign(lat_rho=g.lat_rho * 1e5), "not in degrees"),
        (lambda g: g.stack(node=["eta_rho", "xi_rho"], create_index=False), "unstructured"),
        (lambda g: g.assign_coords(ocean_time=g.ocean_time.assign_attrs(calendar="lunar")), "lunar"),
    ],
)
def test_what_is_no_grid_is_refused(tmp_path, spoil, cause):
    with pytest.raises(workbench.InputError, match=cause):
        workbench.detect(written([spoil(roms())], tmp_path))


@pytest.mark.parametrize(
    ("calendar", "since", "first", "last"),
    [
        ("360_day", "2001-02-28", "2001-02-28", "2001-03-01"),
        ("360_day", "2001-02-30", "2001-02-28", "2001-03-03"),
        ("360_day", "2001-07-29", "2001-07-29", "2001-08-02"),
        ("THIRTY_DAY_MONTHS", "0001-02-28", "0001-02-28", "0001-03-01"),
        ("all_leap", "2001-02-28", "2001-02-28", "2001-03-02"),
        ("noleap", "0000-01-01", "0001-01-01", "0000-01-04"),
        ("noleap", "0001-01-01", "0001-01-01", None),
        ("julian", "2500-01-01", "2500-01-01", None),
        ("360_day", "2001-02-01", "2001-02-01", None),
    ],
)
def test_any_calendar_keeps_its_intervals(tmp_path, calendar, since, first, last):
    time = "time", range(4), {"units": f"days since {since}", "calendar": calendar}
    run, times = tracks_of(written([plain(4).assign_coords(time=time)], tmp_path))
    assert [time.isoformat()[:10] for time in times] == [str(np.datetime64(first) + n) for n in range(4)]
    if last is None:
        assert not run.warnings
        assert "model_date" not in run.associations
    else:
        assert "model_date" in run.warnings[0]
        assert run.associations["model_date"].iloc[-1][:10] == last


@pytest.mark.parametrize(
    ("pattern", "step"),
    [
        ("%Y%m%d%H", "3h"),
        ("%Y%m%d%H%M", "90min"),
        ("%Y%m%dT%H%M%SZ", "90min"),
        ("%Y%m%d_%H", "3h"),
        ("%Y-%m-%d_%H-%M", "90min"),
        ("%Y%m%d.t%Hz", "3h"),
        ("%Y%m%d_02", "24h"),
        ("%Y%m%d_20240101", "24h"),
    ],
)
def test_the_time_of_day_in_a_files_name(tmp_path, pattern, step):
    times = pd.date_range("2023-04-21", periods=3, freq=step)
    for time in times:
        plain(1).to_netcdf(tmp_path / f"sea_{time.strftime(pattern)}.nc")
    assert tracks_of(written([], tmp_path))[1] == times.tolist()
