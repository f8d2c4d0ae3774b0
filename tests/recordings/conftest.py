"""Holds a converted recording against its reference, which was converted independently from the same files."""

import tomllib
from functools import partial

import netCDF4
import numpy as np
import pandas as pd
import pytest

from workbench.files.locating import locate


@pytest.fixture
def agrees(mirror, data):
    """`agrees("kitti/0006", "kitti/0006")` asserts that `data:kitti/0006` is that folder of `data`, up to rounding.

    Both must have the same files, but for those that are `absent` from ours. In those that are
    `unordered`, the rows of one time may be in any order. It returns our folder.
    """

    def check(name, reference, *, absent=(), unordered=()):
        ours = locate(f"data:{name}").folder
        theirs = data / reference
        assert files_in(ours) == files_in(theirs) - set(absent)
        for file in sorted(files_in(ours)):
            compare = COMPARISONS.get(file.rpartition("/")[2]) or COMPARISONS.get((ours / file).suffix, same_bytes)
            if file in unordered:
                compare = partial(same_table, ties_by="sensor")
            compare(ours / file, theirs / file)
        return ours

    return check


def files_in(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and not path.name.startswith(".")]
    return {path.relative_to(folder).as_posix() for path in files}


def same_bytes(ours, theirs):
    assert ours.read_bytes() == theirs.read_bytes(), theirs


def same_manifest(ours, theirs):
    """Ours may also say how it is scored."""
    found, expected = (tomllib.loads(path.read_text(encoding="utf-8")) for path in (ours, theirs))
    assert found["problem"] == expected["problem"]
    assert found.get("model", {}).keys() == expected.get("model", {}).keys()
    for key, value in expected.get("model", {}).items():
        assert found["model"][key] == pytest.approx(value), key
    assert expected.get("scoring", {}).items() <= found.get("scoring", {}).items()


def same_table(ours, theirs, ties_by=None):
    """The same columns and rows in the same order. A number may be off by half of its column's last decimal."""
    found, expected = (pd.read_csv(path, dtype=str, keep_default_na=False) for path in (ours, theirs))
    assert list(found) == list(expected), theirs
    assert len(found) == len(expected), theirs
    if ties_by:
        assert found["time"].astype(float).is_monotonic_increasing
        found, expected = (
            rows.astype({"time": float}).sort_values(["time", ties_by]).astype(str) for rows in (found, expected)
        )
    for column, cells in expected.items():
        numbers = pd.to_numeric(cells, errors="coerce")
        is_name = column in ("track", "label", "parent") or numbers[cells != ""].isna().any()
        if is_name:
            assert found[column].tolist() == cells.tolist(), f"{theirs}: {column}"
            continue
        decimals = cells.str.extract(r"\.(\d+)")[0].fillna("").str.len().max()
        found_numbers = pd.to_numeric(found[column], errors="coerce")
        tolerance = 0.51 * 10.0**-decimals
        np.testing.assert_allclose(found_numbers, numbers, rtol=1e-15, atol=tolerance, err_msg=f"{theirs}: {column}")


def same_camera(ours, theirs):
    np.testing.assert_allclose(np.loadtxt(ours), np.loadtxt(theirs), rtol=1e-5)


def same_grids(ours, theirs):
    with netCDF4.Dataset(ours) as found, netCDF4.Dataset(theirs) as expected:
        assert found.variables.keys() == expected.variables.keys()
        for name, variable in expected.variables.items():
            assert (found[name].dimensions, found[name].units) == (variable.dimensions, variable.units)
            found_values, values = (np.ma.filled(each[:].astype(float), np.nan) for each in (found[name], variable))
            np.testing.assert_allclose(found_values, values, rtol=0, atol=1e-9, err_msg=name)


COMPARISONS = {"dataset.toml": same_manifest, "camera.txt": same_camera, ".csv": same_table, ".nc": same_grids}
