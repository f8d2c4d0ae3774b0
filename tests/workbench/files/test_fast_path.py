"""The quick way through a clean file gives what the careful way does: values, types, warnings and errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from workbench import InputError
from workbench.core.screening import screen
from workbench.core.sorting import order_within, repeated
from workbench.core.tables import Column, Table
from workbench.files.dialect import Dialect
from workbench.files.reader import read_table

LAYOUT = Table("t", (Column("sensor", "name"), Column("time", "time"), Column("count", "integer", blank=True)), True)
ODD = [
    "",
    " ",
    "NaN",
    "n/a",
    "-",
    "inf",
    "1e999",
    "True",
    "1,5",
    '"1,5"',
    '"7"',
    " 7 ",
    "+7",
    "007",
    "7.",
    "0x1",
    "1_0",
]
ODD += [
    "# a",
    "#1",
    "'=a",
    '"a',
    '"a\nb"',
    'a"b',
    "é\u00a0",
    "\t",
    "9" * 19,
    "9007199254740993",
    "0.5",
    "2009-02-30",
    "s",
]
LINES = ["", ",,,,,", "# note", "sensor,time,count,x,y,note", "a,1", "-,s,-,m,m,-", "a,1,1,1,1,1,1"]
TIMES = ["{}", "{}.25", "2009-01-2{}", "2009-01-23 06:30:0{}.123456789+01:00", "2{}/01/2009", "2009012{}"]


def outcome(path, text):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        try:
            table, _, warning = screen(read_table(path, LAYOUT, Dialect(length_unit="m"), text=text), LAYOUT, "t")
        except InputError as error:
            return str(error)
    return table.to_csv(), table.dtypes.tolist(), warning, [str(own.message) for own in told]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.sampled_from(TIMES),
    st.sampled_from(["x", "x (km)"]),
    st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300),
    st.lists(st.tuples(st.integers(0, 7), st.integers(0, 5), st.sampled_from(ODD)), max_size=2),
    st.lists(st.tuples(st.integers(0, 8), st.sampled_from(LINES)), max_size=1),
)
def test_both_ways_agree(tmp_path_factory, time, x, number, cells, others):
    rows = [["NA", time.format(n), str(n), repr(number), str(n), "01"] for n in range(8)]
    for row, column, cell in cells:
        rows[row][column] = cell
    lines = list(map(",".join, rows))
    for row, line in others:
        lines.insert(row, line)
    path = tmp_path_factory.mktemp("t") / "t.csv"
    path.write_text("\n".join([f"sensor,time,count,{x},y,note", *lines, ""]), encoding="utf-8")
    assert outcome(path, False) == outcome(path, True)


@pytest.mark.parametrize("above", ["", "A title, é\n\n"])
def test_a_clean_file_takes_the_quick_way_and_keeps_every_digit(tmp_path, above):
    values = np.append(np.random.default_rng(0).normal(size=300), np.nan)
    table = pd.DataFrame({"sensor": "007", "time": "2009-01-23", "count": 1, "x": values, "y": 0})
    (path := tmp_path / "t.csv").write_text(above + table.to_csv(index=False, quoting=2), encoding="utf-8")
    found = read_table(path, LAYOUT, text=False)
    assert np.array_equal(found["x"], values, equal_nan=True) and set(found["sensor"]) == {"007"}
    assert found.index[0] == 2 + above.count("\n")


def test_order_and_repeats_are_numpys_and_pandas():
    rng = np.random.default_rng(0)
    groups, values = rng.integers(0, 5, 300), rng.integers(-9, 9, (300, 2)) * rng.choice([-1.0, 1], (300, 2))
    assert order_within(groups, values).tolist() == np.lexsort((*values.T[::-1], groups)).tolist()
    table = pd.DataFrame({"a": groups.astype(str), "x": values[:, 0], "y": np.where(groups, values[:, 1], np.nan)})
    assert repeated(table, list(table)).tolist() == table.duplicated().tolist()
