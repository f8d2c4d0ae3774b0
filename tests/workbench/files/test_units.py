"""A unit in a header is converted or refused, in every table."""

import math

import pandas as pd
import pytest

import workbench
from workbench import InputError, WorkbenchWarning
from workbench.core import registry
from workbench.core.screening import screen
from workbench.core.tables import TRACKS, Column, Table, labelled
from workbench.files.dialect import Dialect
from workbench.files.reader import read_table, wanted_columns
from workbench.problems import binary, cooperative, linking, ranked, toa
from workbench.problems.multitarget.tables import BIRTHS, DETECTIONS, SENSORS

SI = {"length_unit": "m", "time_unit": "s"}
PROBLEMS = ("binary", "cooperative", "linking", "multitarget", "ranked", "toa")
LAYOUTS = [table for name in PROBLEMS for table in registry.problems[name].tables] + [TRACKS, toa.differences.LAYOUT]
PLUGINS = Table(
    "detections",
    (Column("time", "time"),),
    position="optional",
    more_columns=lambda: [
        Column("path", optional=True, quantity="unknown", suffices=True),
        Column("angle", optional=True, quantity="degrees", suffices=True),
    ],
)


@pytest.fixture(params=[False, True], ids=["fast", "general"])
def read(request, tmp_path):
    def first_row(layout, text, **files):
        path = tmp_path / "table.csv"
        path.write_text(text + "\n", encoding="utf-8")
        return read_table(path, layout, Dialect(**files), text=request.param).iloc[0].astype(float).to_dict()

    return first_row


@pytest.mark.parametrize(
    ("layout", "header", "files", "name", "expected"),
    [
        (DETECTIONS, "bearing (rad)", {}, "bearing", 360 / math.pi),
        (DETECTIONS, "bearing\uff08rad\uff09", {}, "bearing", 360 / math.pi),
        (DETECTIONS, "Azimuth [mils]", {}, "bearing", 0.1125),
        (DETECTIONS, "relative_azimuth_mrad", {}, "relative_bearing", 0.36 / math.pi),
        (DETECTIONS, "bearing (°T)", {}, "bearing", 2),
        (DETECTIONS, "range_rate (km/h)", SI, "range_rate", 2 / 3.6),
        (DETECTIONS, "Range rate (knots)", SI, "range_rate", 3704 / 3600),
        (DETECTIONS, "range_rate_km_h", SI, "range_rate", 2 / 3.6),
        (DETECTIONS, "range_rate (m s-1)", {}, "range_rate", 2),
        (DETECTIONS, "var_x (km²)", SI, "var_x", 2e6),
        (DETECTIONS, "sigma (km)", SI, "sigma", 2000),
        (DETECTIONS, "width (px)", {}, "width", 2),
        (labelled(DETECTIONS), "bearing (gon)", {}, "bearing", 1.8),
        (SENSORS, "sigma_azimuth (arcmin)", {}, "sigma_bearing", 1 / 30),
        (SENSORS, "p_detect (%)", {}, "p_detect", 0.02),
        (SENSORS, "period (ms)", SI, "period", 0.002),
        (BIRTHS, "rate (per scan)", {}, "rate", 2),
        (cooperative.ODOMETRY, "turn (deg)", {}, "turn", math.pi / 90),
        (cooperative.ODOMETRY, "forward (mm)", SI, "forward", 0.002),
        (cooperative.START, "heading (mil)", {}, "heading", math.pi / 1600),
        (binary.START, "vx (m/s)", {"length_unit": "km", "time_unit": "h"}, "vx", 7.2),
        (binary.COUNTS, "count (n)", {}, "count", 2),
        (linking.DETECTIONS, "radius (µm)", {"length_unit": "mm"}, "radius", 0.002),
        (ranked.BEACONS, "offset (min)", SI, "offset", 120),
        (TRACKS, "vy (mph)", SI, "vy", 0.89408),
        (PLUGINS, "path (km)", SI, "path", 2000),
        (PLUGINS, "angle (mil)", {}, "angle", 0.1125),
    ],
)
def test_a_unit_is_converted(read, layout, header, files, name, expected):
    assert read(layout, f"{header},other\n2,0", **files)[name] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.name)
def test_no_column_drops_a_unit_that_it_does_not_know(read, layout):
    for name, column in wanted_columns(layout).items():
        if column.kind != "name":
            with pytest.raises(InputError, match=f"{name} (is in 'furlong', but it )?must be"):
                read(layout, f"{name} (furlong),other\n2,0")


@pytest.mark.parametrize(
    ("layout", "text", "cause"),
    [
        (DETECTIONS, "time,bearing (km)\n0,1", "bearing is in 'km', but it must be an angle"),
        (DETECTIONS, "time,range (mil)\n0,1", "range is in 'mil', but it must be a length"),
        (DETECTIONS, "time,sigma (km)\n0,1", "sigma is in km, but m is expected.*length_unit"),
        (DETECTIONS, "time,range_rate (kt)\n0,1", "length_unit.*time_unit"),
        (DETECTIONS, "x (px),y (px),z (m)\n0,1,2", "x is in pixels, which cannot be converted to m"),
        (DETECTIONS, "time,bearing (deg)\ns,rad\n0,1", "in deg by its header, but in rad below"),
        (DETECTIONS, "x,y,elevation (deg)\n0,1,2", "z is in 'deg', but it must be a length"),
        (SENSORS, "sensor,clutter_rate (1/s)\n0,1", "must be a plain number"),
        (cooperative.START, "time,heading (°T)\n0,1", "must be an angle"),
        (PLUGINS, "time,path (rad)\n0,1", "path is in 'rad'"),
    ],
)
def test_a_unit_that_cannot_apply_is_refused(read, layout, text, cause):
    with pytest.raises(InputError, match=cause):
        read(layout, text)


def test_units_in_a_row_below_the_header(read):
    row = read(DETECTIONS, "time,range,azimuth,range_rate\nms,km,mil,km/h\n500,2,1600,36", **SI)
    assert row == pytest.approx({"time": 0.5, "range": 2000, "bearing": 90, "range_rate": 10})


def test_trackmates_units_are_the_datasets_unless_others_are_stated(read):
    text = "POSITION_T,POSITION_X,POSITION_Y,POSITION_Z\nT,X,Y,Z\nT,X,Y,Z\n(min),(micron),(micron),(micron)\n1,2,3,4"
    assert read(linking.DETECTIONS, text) == {"time": 1, "x": 2, "y": 3, "z": 4}
    assert read(linking.DETECTIONS, text, length_unit="mm") == {"time": 1, "x": 0.002, "y": 0.003, "z": 0.004}


def test_a_column_without_a_unit_beside_a_converted_one_is_told(read):
    with pytest.warns(WorkbenchWarning, match="x is converted from km, but not range, for which no unit"):
        assert read(DETECTIONS, "x (km),y (km),range\n1,2,3", **SI) == {"x": 1000, "y": 2000, "range": 3}


@pytest.mark.parametrize(
    ("layout", "header", "name"),
    [
        (DETECTIONS, "range,bearing,elevation", "elevation"),
        (DETECTIONS, "time,az,elev", "elevation"),
        (DETECTIONS, "x,y,range,elevation", "elevation"),
        (DETECTIONS, "range,bearing,elevation (m)", "z"),
        (DETECTIONS, "x,y,elevation", "z"),
        (SENSORS, "x,y,elevation", "z"),
        (TRACKS, "x,y,height", "z"),
        (TRACKS, "x,y,width,height", "height"),
        (SENSORS, "x,y,sigma_z", "sigma_z"),
        (DETECTIONS, "range,bearing,doppler", "doppler"),
    ],
)
def test_what_the_last_header_means_beside_the_others(read, layout, header, name):
    assert list(read(layout, f"{header}\n{'1,' * header.count(',')}1"))[-1] == name


def test_any_one_reading_makes_a_measurement():
    rows = pd.DataFrame([{"x": 1, "y": 1}, {"bearing": 1}, {"range_rate": 1}, {"sigma": 1}, {"range": -1}, {"x": 1}])
    assert screen(rows.assign(time=0), DETECTIONS, "t").has_measurement.tolist() == [True] * 3 + [False] * 3
    rows = pd.DataFrame({"time": 0, "path": ["1", ""]})
    assert screen(rows, PLUGINS, "t").has_measurement.tolist() == [True, False]


def test_a_result_is_scored_in_the_datasets_unit_also_after_saving(tmp_path):
    (tmp_path / "dataset.toml").write_text('problem = "linking"\n[files]\nlength_unit = "km"')
    (tmp_path / "detections.csv").write_text("time,x (m),y (m)\n0,1000,0\n1,2000,0")
    (tmp_path / "truth.csv").write_text("track,time,x,y\na,0,1,0\na,1,2,0")
    (tmp_path / "result.csv").write_text("track,time,x (m),y (m)\na,0,1000,100\na,1,2000,100")
    copy = workbench.save(workbench.load(tmp_path), tmp_path / "copy")
    assert workbench.load(copy).observed["x"].tolist() == [1, 2]
    for folder in (tmp_path, copy):
        assert workbench.score(tmp_path / "result.csv", folder, cutoff=1)["rmse"] == pytest.approx(0.1)
