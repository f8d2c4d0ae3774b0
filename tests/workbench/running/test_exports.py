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
    with xr.open_dataset(tmp_path / "tracks.nc") as found:
        assert found.featureType == "trajectory" and found["track"].cf_role == "trajectory_id"
        assert found["track"].values.tolist() == ["007", "b"] and found["row_size"].values.tolist() == [2, 1]
        assert found["time"].dt.day.values.tolist() == [1, 2, 1]
        assert found["radius95"].units == "m" and found["ambiguous"].values.tolist() == [0, 1, 0]


def test_geojson_cuts_a_line_at_the_date_line(tmp_path):
    line, point = json.loads(workbench.export(TRACKS, tmp_path / "t.geojson").read_text())["features"]
    assert line["geometry"]["coordinates"] == [[[179, 0], [180, 1]], [[-180, 1], [-179, 2]]]
    assert line["properties"]["time"] == ["2010-01-01", "2010-01-02"]
    assert point["geometry"] == {"type": "Point", "coordinates": [10, 5]} and point["properties"]["radius95"] == [None]


def test_a_crs_places_planar_tracks(tmp_path):
    tracks = pd.DataFrame({"track": [0], "time": [0], "x": [500_000.0], "y": [0.0]})
    found = json.loads(workbench.export(tracks, tmp_path / "t.geojson", crs="EPSG:32617").read_text())
    assert found["features"][0]["geometry"]["coordinates"] == pytest.approx([-81, 0])


PLANAR = pd.DataFrame({"track": "a", "time": [0, 1], "x": 5e5, "y": 0.0, "z": [1.0, 2.0], "radius95": 3.0})


def attributes(tmp_path, tracks, **arguments):
    with xr.open_dataset(workbench.export(tracks, tmp_path / "t.nc", **arguments), decode_cf=False) as found:
        return {name: variable.attrs for name, variable in found.variables.items()}


@pytest.mark.parametrize(
    ("crs", "mapping", "metres"),
    [
        ("EPSG:32617", "transverse_mercator", 1),
        ("EPSG:2263", "lambert_conformal_conic", 1200 / 3937),
        ("EPSG:3031", "polar_stereographic", 1),
    ],
)
def test_netcdf_states_the_projection_and_its_unit(tmp_path, crs, mapping, metres):
    found = attributes(tmp_path, PLANAR, crs=crs)
    assert found["crs"]["grid_mapping_name"] == mapping and found["radius95"]["grid_mapping"] == "crs"
    assert found["x"]["standard_name"] == "projection_x_coordinate" and found["z"]["positive"] == "up"
    assert float(found["x"]["units"].removesuffix("m") or 1) == pytest.approx(metres, rel=1e-9)
    assert mapping != "polar_stereographic" or found["crs"]["latitude_of_projection_origin"] == -90


def test_netcdf_claims_no_unit_that_it_is_not_told(tmp_path):
    found = attributes(tmp_path, PLANAR.assign(**{"2 X": [1, "a"], "X": 0}))
    assert found["x"]["units"] == found["time"]["units"] == "1" and "standard_name" not in found["x"] | found["time"]
    assert {"column_2_X", "X_"} < set(found) and "crs" not in found
    found = attributes(tmp_path, PLANAR, files={"length_unit": "km", "time_unit": "h"})
    assert [found[name]["units"] for name in ("x", "z", "radius95", "time")] == ["km", "km", "km", "h"]
    assert attributes(tmp_path, TRACKS)["crs"]["grid_mapping_name"] == "latitude_longitude"


def test_graphml_has_one_type_for_each_column_and_only_legal_characters(tmp_path):
    others = {"mixed": [1, "b", None], "numbers": pd.Series([1, 2.5, None], dtype=object), "bell\a": [[1], "\0", True]}
    tracks = TRACKS.assign(track=["a\x1b", "b", "c"], seen=pd.to_datetime(["2020-01-01", None, None]), **others)
    nodes = nx.read_graphml(workbench.export(tracks, tmp_path / "t.graphml")).nodes
    columns = {name: [own.get(name) for own in nodes.values()] for name in nodes["0"]}
    assert columns["track"][0] == r"a\x1b" and columns[r"bell\x07"] == ["[1]", r"\x00", "True"]
    assert columns["mixed"] == ["1", "b", None] and columns["numbers"] == [1.0, 2.5, None]
    assert columns["ambiguous"] == [True, False, False] and columns["seen"] == ["2020-01-01", None, None]
