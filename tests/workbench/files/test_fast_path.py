"""The fast path for a clean file gives what the general path does: values, types, warnings and errors."""

import csv
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from workbench import InputError
from workbench.core.screening import screen
from workbench.core.tables import Column, Table
from workbench.files.dialect import Dialect
from workbench.files.reader import read_table

COLUMNS = (Column("sensor", "name"), Column("time", "time"), Column("count", "integer", blank=True))
LAYOUT = Table("t", COLUMNS, position=True)

ODD_CELLS = ["", " ", "NaN", "n/a", "-", "inf", "1e999", "True"]
ODD_CELLS += ["1,5", '"1,5"', '"7"', " 7 ", "+7", "007", "7.", "0x1", "1_0"]
ODD_CELLS += ["# a", "#1", "'=a", '"a', '"a\nb"', 'a"b', "é\u00a0", "\t"]
ODD_CELLS += ["9" * 19, "9007199254740993", "0.5", "2009-02-30", "s"]
ODD_LINES = ["", ",,,,,", "# note", "sensor,time,count,x,y,note", "a,1", "-,s,-,m,m,-", "a,1,1,1,1,1,1"]
TIME_FORMATS = ["{}", "{}.25", "2009-01-2{}", "2009-01-23 06:30:0{}.123456789+01:00", "2{}/01/2009", "2009012{}"]


def outcome(path, *, text):
    """All that reading and checking a file gives, or the message with which it is refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            cells = read_table(path, LAYOUT, Dialect(length_unit="m"), text=text)
            screened = screen(cells, LAYOUT, "t")
        except InputError as error:
            return str(error)
    return {
        "values": screened.table.to_csv(),
        "types": screened.table.dtypes.tolist(),
        "skipped": screened.warning,
        "warnings": [str(warning.message) for warning in caught],
    }


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    time_format=st.sampled_from(TIME_FORMATS),
    x_header=st.sampled_from(["x", "x (km)"]),
    x=st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300),
    odd_cells=st.lists(st.tuples(st.integers(0, 7), st.integers(0, 5), st.sampled_from(ODD_CELLS)), max_size=2),
    odd_lines=st.lists(st.tuples(st.integers(0, 8), st.sampled_from(ODD_LINES)), max_size=1),
)
def test_both_paths_agree(tmp_path_factory, time_format, x_header, x, odd_cells, odd_lines):
    rows = []
    for number in range(8):
        rows.append(["NA", time_format.format(number), str(number), repr(x), str(number), "01"])
    for row, column, cell in odd_cells:
        rows[row][column] = cell
    lines = [",".join(row) for row in rows]
    for row, line in odd_lines:
        lines.insert(row, line)

    path = tmp_path_factory.mktemp("t") / "t.csv"
    header = f"sensor,time,count,{x_header},y,note"
    path.write_text("\n".join([header, *lines, ""]), encoding="utf-8")
    assert outcome(path, text=False) == outcome(path, text=True)


@pytest.mark.parametrize("above", ["", "A title, é\n\n"])
def test_a_clean_file_takes_the_fast_path_and_keeps_every_digit(tmp_path, above):
    values = np.append(np.random.default_rng(0).normal(size=300), np.nan)
    written = pd.DataFrame({"sensor": "007", "time": "2009-01-23", "count": 1, "x": values, "y": 0})
    path = tmp_path / "t.csv"
    path.write_text(above + written.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC), encoding="utf-8")

    table = read_table(path, LAYOUT, text=False)
    assert np.array_equal(table["x"], values, equal_nan=True)
    assert set(table["sensor"]) == {"007"}
    assert table.index[0] == 2 + above.count("\n")


@pytest.mark.parametrize("text", [False, True])
@pytest.mark.parametrize("content", ["", "\n", "\n\n\n"])
def test_a_file_of_blank_lines_is_refused_as_empty(tmp_path, content, text):
    path = tmp_path / "t.csv"
    path.write_text(content)
    with pytest.raises(InputError, match="the file is empty"):
        read_table(path, LAYOUT, text=text)
