import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import workbench

TRACKS = pd.DataFrame(
    {
        "track": ["007", "b", "007"],
        "time": ["2010-01-02", "2010-01-01", "2010-01-01"],
        "lat": [2.0, 5.0, 0.0],
        "lon": [-179.0, 10.0, 179.0],
        "radius95": [3.0, np.nan, 1.0],
        "ambiguous": [True, False, False],
    }
)


def test_netcdf_is_a_cf_ragged_array(cli, tmp_path):
    TRACKS.to_csv("tracks.csv", index=False)
    assert cli("export", "tracks.csv", "--out", "tracks.nc").status == 0
    with xr.open_dataset(tmp_path / "tracks.nc") as written:
        assert written.featureType == "trajectory"
        assert written["track"].cf_role == "trajectory_id"
        assert written["track"].values.tolist() == ["007", "b"]
        assert written["row_size"].values.tolist() == [2, 1]
        assert written["time"].dt.day.values.tolist() == [1, 2, 1]
        assert written["radius95"].units == "m"
        assert written["ambiguous"].values.tolist() == [0, 1, 0]


def test_geojson_cuts_a_line_at_the_date_line(tmp_path):
    line, point = json.loads(workbench.export(TRACKS, tmp_path / "t.geojson").read_text())["features"]
    assert line["geometry"]["coordinates"] == [[[179, 0], [180, 1]], [[-180, 1], [-179, 2]]]
    assert line["properties"]["time"] == ["2010-01-01", "2010-01-02"]
    assert point["geometry"] == {"type": "Point", "coordinates": [10, 5]}
    assert point["properties"]["radius95"] == [None]


def test_a_crs_places_planar_tracks(tmp_path):
    tracks = pd.DataFrame({"track": [0], "time": [0], "x": [500_000.0], "y": [0.0]})
    path = workbench.export(tracks, tmp_path / "t.geojson", crs="EPSG:32617")
    (point,) = json.loads(path.read_text())["features"]
    assert point["geometry"]["coordinates"] == pytest.approx([-81, 0])


PLANAR = pd.DataFrame({"track": "a", "time": [0, 1], "x": 5e5, "y": 0.0, "z": [1.0, 2.0], "radius95": 3.0})


def attributes(tmp_path, tracks, **arguments):
    """The attributes of each variable of the exported NetCDF file."""
    path = workbench.export(tracks, tmp_path / "t.nc", **arguments)
    with xr.open_dataset(path, decode_cf=False) as written:
        return {name: variable.attrs for name, variable in written.variables.items()}


@pytest.mark.parametrize(
    ("crs", "mapping", "metres"),
    [
        ("EPSG:32617", "transverse_mercator", 1),
        ("EPSG:2263", "lambert_conformal_conic", 1200 / 3937),
        ("EPSG:3031", "polar_stereographic", 1),
    ],
)
def test_netcdf_states_the_projection_and_its_unit(tmp_path, crs, mapping, metres):
    variables = attributes(tmp_path, PLANAR, crs=crs)
    assert variables["crs"]["grid_mapping_name"] == mapping
    assert variables["radius95"]["grid_mapping"] == "crs"
    assert variables["x"]["standard_name"] == "projection_x_coordinate"
    assert variables["z"]["positive"] == "up"
    assert float(variables["x"]["units"].removesuffix("m") or 1) == pytest.approx(metres, rel=1e-9)
    if mapping == "polar_stereographic":
        assert variables["crs"]["latitude_of_projection_origin"] == -90


def test_netcdf_claims_no_unit_that_it_is_not_told(tmp_path):
    variables = attributes(tmp_path, PLANAR.assign(**{"2 X": [1, "a"], "X": 0}))
    assert variables["x"]["units"] == variables["time"]["units"] == "1"
    assert "standard_name" not in variables["x"] | variables["time"]
    assert {"column_2_X", "X_"} < set(variables)
    assert "crs" not in variables
    variables = attributes(tmp_path, PLANAR, files={"length_unit": "km", "time_unit": "h"})
    assert [variables[name]["units"] for name in ("x", "z", "radius95", "time")] == ["km", "km", "km", "h"]
    assert attributes(tmp_path, TRACKS)["crs"]["grid_mapping_name"] == "latitude_longitude"


def test_graphml_has_one_type_for_each_column_and_only_legal_characters(tmp_path):
    others = {"mixed": [1, "b", None], "numbers": pd.Series([1, 2.5, None], dtype=object), "bell\a": [[1], "\0", True]}
    tracks = TRACKS.assign(track=["a\x1b", "b", "c"], seen=pd.to_datetime(["2020-01-01", None, None]), **others)
    nodes = nx.read_graphml(workbench.export(tracks, tmp_path / "t.graphml")).nodes
    columns = {name: [node.get(name) for node in nodes.values()] for name in nodes["0"]}
    assert columns["track"][0] == r"a\x1b"
    assert columns[r"bell\x07"] == ["[1]", r"\x00", "True"]
    assert columns["mixed"] == ["1", "b", None]
    assert columns["numbers"] == [1.0, 2.5, None]
    assert columns["ambiguous"] == [True, False, False]
    assert columns["seen"] == ["2020-01-01", None, None]
