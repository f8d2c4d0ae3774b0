"""The ranked problem's tables, as a method receives them."""

import numpy as np
import pandas as pd
import pytest

import workbench

BEACONS = pd.DataFrame({"beacon": ["A", "B"], "lat": [0, 1], "lon": [0, 1], "until": ["", "2010-01-02"]})
FIXES = pd.DataFrame({"time": ["2010-01-01"], "lat": [0.5], "lon": [0.0]})


def dataset(rows, **tables):
    """Each row is a day of January 2010 and an arrival."""
    arrivals = pd.DataFrame([(f"2010-01-0{day}", value) for day, value in rows], columns=["time", "arrival"])
    tables = {"arrivals": arrivals, "beacons": BEACONS, "fixes": FIXES} | tables
    return workbench.Dataset("ranked", tables, {"window": (0, 100)})


def test_missing_days_become_empty_cycles_and_beacons_retire():
    data = dataset([(1, 5), (2, 9), (2, 6), (3, 7), (5, 8)]).observations
    assert data.counts.tolist() == [1, 2, 1, 0, 1]
    assert data.arrivals[1].tolist() == [6, 9]
    assert data.rows[1].tolist() == [2, 1]
    assert data.active[:, 1].tolist() == [True, True, False, False, False]


def test_fill_values_are_left_out_with_a_warning():
    filled = dataset([(1, 5), (1, -999), (2, 50), (2, 50), (2, 50), (3, np.nan)])
    assert filled.observations.counts.tolist() == [1, 0, 0]
    assert filled.warnings[0].startswith("4 arrivals")


def test_a_correction_must_be_of_a_beacon_in_service():
    corrections = pd.DataFrame({"time": ["2010-01-03"], "arrival": [7], "label": ["B"]})
    with pytest.raises(workbench.InputError, match="'B' is not in service"):
        dataset([(1, 5), (3, 7)], corrections=corrections)


def test_the_receiver_moves_evenly_between_the_heights_of_its_fixes():
    rows = [(day, 5) for day in range(1, 6)]
    fixes = pd.DataFrame(
        {"time": ["2010-01-03", "2010-01-01", "2010-01-02"], "lat": 0.5, "lon": 0, "z": [-20, 0, None]}
    )
    data = dataset(rows, fixes=fixes, beacons=BEACONS.assign(z=[-100, -50])).observations
    assert data.rises.T.tolist() == [[-100, -90, -80, -80, -80], [-50, -40, -30, -30, -30]]
    assert data.beacons.shape == (2, 2)
    assert data.fixes.shape == (3, 2)

    assert dataset(rows, fixes=fixes).observations.rises[-1].tolist() == [20, 20]
    flat = dataset(rows, beacons=BEACONS.assign(z=np.nan)).observations
    assert flat.heights is None
    assert not flat.rises.any()

    partly = dataset(rows, beacons=BEACONS.assign(z=[-100, None]))
    assert "z is empty for B" in partly.warnings[0]
    assert partly.observations.heights.tolist() == [-100, 0]
