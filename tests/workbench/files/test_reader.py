"""Tables as people save them."""

import gzip
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import workbench
from workbench import InputError
from workbench.files.tracks import read_tracks
from workbench.files.writer import write_table

CLEAN = "track,time,lat,lon\nNA,2009-01-23T06:30:00,-56.5,105.25\n"
CLEAN += "007,2009-02-01T18:00:00,1.234,-3\nSüd-3,2009-02-01T18:00:00,0,0.5\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(tmp_path, content, **files):
    path = tmp_path / "t.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_tracks(path, "t.csv", files)[["track", "time", "lat", "lon"]].values.tolist()


def dates(*spelt):
    return CLEAN.replace("2009-01-23T06:30:00", f'"{spelt[0]}"').replace("2009-02-01T18:00:00", f'"{spelt[1]}"')


FORMS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": SEMICOLONS,
    "Excel's sep line": "sep=;\n" + SEMICOLONS,
    "tabs": CLEAN.replace(",", "\t"),
    "padding": CLEAN.replace(",", " , "),
    "synonyms": CLEAN.replace("track,time,lat,lon", "Track ID,Timestamp,LATITUDE (deg),Longitude_deg"),
    "a title": 'Floats, "spring\n# time, in UTC\n\n' + CLEAN,
    "blank rows and trailing separators": CLEAN.replace("\n", ",,\n,,,\n"),
    "a pandas index": "".join(f"{n or ''},{line}\n" for n, line in enumerate(CLEAN.splitlines())),
    "a minus sign": CLEAN.replace(",-", ",\u2212"),
    "day first": dates("23/01/2009 06:30", "01/02/2009 18:00"),
    "month first": dates("1/23/09 6:30 AM", "2/1/09 6:00 PM"),
    "dots": dates("23.01.2009 06:30:00", "01.02.2009 18:00:00"),
    "named months": dates("23-Jan-2009 06:30", "Sunday, February 1, 2009 18:00"),
    "compact": dates("20090123T063000", "2009/02/01 18:00"),
    "two-digit years": dates("23/01/09 06:30", "01/02/09 18:00"),
    "spaces": CLEAN.replace(",", "  "),
    "hemispheres": CLEAN.replace("-56.5", "56.5S").replace("105.25", "105.25° E").replace(",-3", ",3W"),
    "a row of units": CLEAN.replace("lon\n", "lon\n,,degrees_north,degrees_east\n"),
    "a row of dashes": CLEAN.replace("lon\n", "lon\n-,--,[-],\n"),
    "units among dashes": CLEAN.replace("lon\n", "lon\ntext,n/a,(deg),-\n"),
    "dashes for units in the header": CLEAN.replace("lat,lon", "lat [-],lon (WGS84)"),
    "a code fence": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("-56.5", "\uff0d\uff15\uff16\uff0e\uff15"),
    "date beside time": CLEAN.replace("time", "Date,Time").replace("T", ",").replace(",,ime", ",Time"),
}


@pytest.mark.filterwarnings("ignore:.*read as cp1252")
@pytest.mark.parametrize("form", FORMS)
def test_it_reads_as_the_clean_file_does(tmp_path, form):
    expected = read(tmp_path, CLEAN)
    assert [row[0] for row in expected] == ["NA", "007", "Süd-3"]
    assert read(tmp_path, FORMS[form]) == expected


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Floats"],
        [],
        ["Track", "Time", "Lat", "Lon"],
        ["007", datetime(2009, 1, 23, 6, 30), 1.234, -3],
        [5, datetime(2009, 1, 24), 0, 0],
    ):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    rows = read(tmp_path, (tmp_path / "t.xlsx").read_bytes())
    assert rows == [["007", pd.Timestamp("2009-01-23 06:30"), 1.234, -3], ["5", pd.Timestamp("2009-01-24"), 0, 0]]


def test_offsets_are_honoured(tmp_path):
    times = [row[1] for row in read(tmp_path, dates("23/01/2009 08:30 +0200", "2009-02-01 18:00 UTC"))]
    assert times[:2] == [pd.Timestamp("2009-01-23T06:30Z"), pd.Timestamp("2009-02-01T18:00Z")]


@pytest.mark.parametrize(
    ("text", "files"),
    [
        ("track,Time (CEST),lat,lon\na,2023-07-01 14:00,0,0", {}),
        ("track,time (UTC+2),lat,lon\na,2023-07-01 14:00,0,0", {}),
        ("track,time [America/New_York],lat,lon\na,2023-07-01 08:00,0,0", {}),
        ("track,time,lat,lon,timezone\na,2023-07-01 08:30,0,0,-03:30", {}),
        ("track,time,lat,lon\na,2023-07-01 08:00 EDT,0,0", {}),
        ("track,time,lat,lon\n,UTC,degrees_north,degrees_east\na,2023-07-01 12:00,0,0", {}),
        ("track,time (local),lat,lon\na,2023-07-01 14:00,0,0", {"time_zone": "Europe/Oslo"}),
        ("track,time,lat,lon\na,2023-07-01T12:00Z,0,0", {"time_zone": "Europe/Oslo"}),
    ],
)
def test_a_zone_is_honoured_wherever_it_is_stated(tmp_path, text, files):
    assert read(tmp_path, text, **files) == [["a", pd.Timestamp("2023-07-01T12:00Z"), 0, 0]]


def test_a_zone_that_does_not_fix_the_instant_is_refused(tmp_path):
    for zone in ("local time", "CST"):
        with pytest.raises(InputError, match="set time_zone"):
            read(tmp_path, f"track,time ({zone}),lat,lon\na,2023-07-01 14:00,0,0")
    with pytest.raises(InputError, match=r"row 2: .* change of clocks"):
        read(tmp_path, "track,time,lat,lon\na,2023-10-29 02:30,0,0", time_zone="Europe/Oslo")


def test_two_digit_years_that_may_come_first(tmp_path):
    text = "track,time,lat,lon\na,21/03/01,0,0\na,21/03/02,0,0"
    with pytest.raises(InputError, match="year first or last; set dates"):
        read(tmp_path, text)
    assert [str(row[1].date()) for row in read(tmp_path, text, dates="year-first")] == ["2021-03-01", "2021-03-02"]


@pytest.mark.parametrize(
    ("header", "cells", "system", "expected"),
    [
        ("time", "39836", 1900, "2009-01-23"),
        ("time", "39836.27083", "1900", "2009-01-23 06:30"),
        ("time", "38374.2708362269", 1904, "2009-01-23 06:30:00.25"),
        ("date,time", "39836,06:30", 1900, "2009-01-23 06:30"),
        ("date,time", "39836,0.25", 1900, "2009-01-23 06:00"),
        ("time (CET)", "39836.25", 1900, "2009-01-23 05:00Z"),
    ],
)
def test_date_serials(tmp_path, header, cells, system, expected):
    assert read(tmp_path, f"track,{header},lat,lon\na,{cells},0,0", date_serials=system)[0][1] == pd.Timestamp(expected)


def test_a_number_is_a_serial_only_among_dates_that_agree(tmp_path):
    assert read(tmp_path, "track,time,lat,lon\na,39836,0,0")[0][1] == 39836
    with pytest.warns(workbench.WorkbenchWarning, match="plain numbers; .* set date_serials"):
        assert read(tmp_path, "track,date,lat,lon\na,39836,0,0")[0][1] == 39836
    (tmp_path / "dataset.toml").write_text('problem = "linking"')
    (tmp_path / "truth.csv").write_text("track,time,x,y\na,2009-01-20,0,0")
    for serial in (39836, 38374):
        (tmp_path / "detections.csv").write_text(f"time,x,y\n{serial},0,0")
        dataset = workbench.load(tmp_path)
        assert dataset.observed["time"].tolist() == [pd.Timestamp("2009-01-23")]
        assert "serials" in dataset.warnings[0]
    (tmp_path / "detections.csv").write_text("time,x,y\n50000,0,0")
    with pytest.raises(InputError, match="set date_serials"):
        workbench.load(tmp_path)


@pytest.mark.parametrize(
    "header",
    ["Height above ellipsoid (m)", "ellipsoidal_height", "z (m above WGS84 ellipsoid)", "Alt (WGS 84)", "HAE", "z_msl"],
)
def test_what_a_height_counts_from_is_not_its_unit(tmp_path, header):
    path = tmp_path / "t.csv"
    path.write_text(f"track,time,lat,lon,{header}\na,0,0,0,48.5")
    assert read_tracks(path, "t")["z"].tolist() == [48.5]


def test_a_row_of_totals_and_a_spreadsheets_errors(tmp_path):
    text = "track,time,lat,lon\na,1,2,3\na,2,#DIV/0!,4\nTotal,3,2,7"
    with pytest.warns(workbench.WorkbenchWarning) as told:
        assert read(tmp_path, text) == [["a", 1, 2, 3]]
    assert "row 4: this is a row of totals" in str(told[0].message)
    assert "in row 3" in str(told[1].message)
    assert read(tmp_path, "track,time,lat,lon\na,1,2,3\na,2,2,4\nTotal,9,9,9")[-1][0] == "Total"


def test_a_row_of_units_is_told_from_a_row_without_a_measurement(tmp_path):
    (tmp_path / "dataset.toml").write_text('problem = "multitarget"')
    (tmp_path / "births.csv").write_text("x,y,sigma,sigma_v,rate\n-,-,-,m/s,-\n0,0,1,2,3")
    (tmp_path / "detections.csv").write_text("sensor,time,x,y\nradar,-,-,-\nradar,1,2,3")
    dataset = workbench.load(tmp_path)
    assert dataset.tables["births"]["sigma_v"].tolist() == [2]
    assert len(dataset.observed) == 2


def test_a_slip_in_a_converted_column_is_no_gap(tmp_path):
    with pytest.raises(InputError, match="row 3: time '2x' is not a number"):
        read(tmp_path, "track,time (ms),lat,lon\na,1,0,0\na,2x,0,0\na,NaN,0,0", time_unit="s")


def test_a_comment_that_looks_like_data_is_told(tmp_path):
    with pytest.warns(workbench.WorkbenchWarning, match="row 3: this looks like data"):
        assert len(read(tmp_path, CLEAN.replace("007", "# 7"))) == 2


def test_a_guessed_code_page_is_told(tmp_path):
    with pytest.warns(workbench.WorkbenchWarning, match="read as cp1251; if 'Северный' is wrong, set encoding"):
        assert read(tmp_path, CLEAN.replace("Süd-3", "Северный").encode("cp1251"))[2][0] == "Северный"


@pytest.mark.parametrize(
    ("text", "cause", "files", "expected"),
    [
        (
            "track,time,lat,lon\na,01/02/2009,0,0",
            "day or the month first; set dates",
            {"dates": "month-first"},
            ["a", pd.Timestamp("2009-01-02"), 0, 0],
        ),
        (
            "track;time;lat;lon\na;1,234;0;0",
            "thousands or a decimal; set decimal",
            {"decimal": ","},
            ["a", 1.234, 0, 0],
        ),
        (
            "track;time;lat;lon\na;1.234;0,5;0",
            "thousands or a decimal; set decimal",
            {"decimal": ","},
            ["a", 1234, 0.5, 0],
        ),
        (
            "track,time (ms),lat,lon\na,1500,0,0",
            "time is in ms, but s is expected.*time_unit",
            {"time_unit": "s"},
            ["a", 1.5, 0, 0],
        ),
        ("track,Wann,lat,lon\na,1,0,0", "set columns.time", {"columns": {"time": "wann"}}, ["a", 1, 0, 0]),
    ],
)
def test_what_is_ambiguous_names_the_setting_that_settles_it(tmp_path, text, cause, files, expected):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
    assert read(tmp_path, text, **files) == [expected]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("-56.5,105.25", "105.25,-56.5"), "row 2: lat 105.25 .* swapped"),
        (CLEAN.replace("-56.5", "-56,5"), "row 2: it has 5 cells"),
        (CLEAN.replace("NA", '"NA'), "row 2: not valid CSV"),
        (CLEAN.replace("lon", "lon (°W)"), "lon must be in degrees north or east"),
        (SEMICOLONS.replace("0,5", "0.5"), "row 4: '0.5' does not have the decimal mark"),
        (CLEAN.replace("2009-01-23", "2009-02-30"), "row 2: time .* is not an ISO"),
    ],
)
def test_nothing_is_misread_in_silence(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


NAMES = st.just("# 2") | st.text(
    st.characters(categories=["Lu", "Ll", "Nd"], max_codepoint=0x24F) | st.sampled_from("=+-@',;\"_"),
    min_size=1,
    max_size=6,
)
ROWS = st.tuples(NAMES, st.floats(-1e12, 1e12), st.floats(-90, 90))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(ROWS, max_size=5, unique_by=lambda row: row[0]))
def test_what_is_written_is_read_back(tmp_path_factory, rows):
    table = pd.DataFrame(rows, columns=["track", "time", "lat"]).assign(lon=0.1)
    path = tmp_path_factory.mktemp("t") / "t.csv"
    write_table(table, path)
    assert read_tracks(path, "t").values.tolist() == table.values.tolist()


def test_a_dataset_of_mixed_files(tmp_path):
    dataset = workbench.simulate("ranked-float", steps=33, out=tmp_path)
    for name, file in (("arrivals", "Arrivals.csv.gz"), ("fixes", "fixes.csv")):
        (tmp_path / f"{name}.csv").unlink()
        dataset.tables[name].to_csv(tmp_path / file, index=False, sep=";", decimal=",", date_format="%d/%m/%Y")
    (tmp_path / "dataset.toml").write_text((tmp_path / "dataset.toml").read_text(), encoding="utf-16")
    loaded = workbench.load(tmp_path).observations
    assert np.array_equal(loaded.arrivals, dataset.observations.arrivals, equal_nan=True)
    assert loaded.fix_times.tolist() == dataset.observations.fix_times.tolist()


@pytest.mark.parametrize("problem", ["ranked", "toa", "linking", "binary", "cooperative"])
def test_a_template_has_the_columns_and_values_of_a_real_dataset(cli, tmp_path, problem):
    assert cli("init", problem, "d").status == 0
    scenarios = workbench.list_plugins().query(f"kind == 'scenario' and problem == '{problem}'")
    dataset = workbench.simulate(scenarios["name"].iloc[0])
    text = (tmp_path / "d/dataset.toml").read_text()
    assert all(f"# {key} = " in text for key in type(dataset.model).model_fields)
    for path in (tmp_path / "d").glob("*.csv"):
        dataset.tables[path.stem][list(pd.read_csv(path))].to_csv(path, index=False)
    assert len(workbench.load("d", model=dataset.model.model_dump()).observed) == len(dataset.observed)
