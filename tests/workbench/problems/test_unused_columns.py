"""A column that a problem knows of, and does not use, gets a warning."""

import pandas as pd
import pytest

import workbench

SMALL = {
    "toa": ("toa-inside", {}),
    "ranked": ("ranked-float", {"steps": 12}),
    "binary": ("binary-circle", {"steps": 3}),
    "cooperative": ("robots-static", {}),
    "linking": ("dividing-features", {}),
}


def new_warnings(problem, table, columns):
    scenario, values = SMALL[problem]
    plain = workbench.simulate(scenario, set=values)
    assert not any("is not used" in warning for warning in plain.warnings)
    tables = plain.tables | {table: plain.tables[table].assign(**columns)}
    changed = workbench.Dataset(problem, tables, plain.model, name=plain.name)
    return [warning.split(": ", 1)[1] for warning in changed.warnings if warning not in plain.warnings]


@pytest.mark.parametrize(
    ("problem", "table", "column", "why"),
    [
        ("toa", "arrivals", "sigma", "it is one value for all rows, under [model]"),
        ("toa", "arrivals", "z", "it is read only in sensors.csv"),
        ("ranked", "beacons", "signal_speed (m/s)", "it is one value for all rows, under [model]"),
        ("ranked", "arrivals", "z", "it is read only in beacons.csv and fixes.csv"),
        ("binary", "sensors", "p_error", "it is one value for all rows, under [model]"),
        ("cooperative", "ranges", "sigma", "it is read only in odometry.csv"),
        ("linking", "detections", "max_speed", "it is one value for all rows, under [model]"),
    ],
)
def test_a_known_column_in_the_wrong_place(problem, table, column, why):
    assert new_warnings(problem, table, {column: 0.1, "owner": "x"}) == [f"{table}: {column} is not used, since {why}"]


def test_a_blank_column_is_not_missed():
    assert new_warnings("toa", "arrivals", {"sigma": ""}) == []


def test_a_heading_without_odometry():
    plain = workbench.simulate("robots-static")
    start = pd.DataFrame({"track": plain.observations.robots[:1], "time": 0, "x": 0, "y": 0, "heading": 1})
    dataset = workbench.Dataset("cooperative", plain.tables | {"start": start}, plain.model)
    assert any("start: heading is not used" in warning for warning in dataset.warnings)


def test_slots_that_the_stated_ranking_overrules():
    plain = workbench.simulate("ranked-float", set={"steps": 12})
    arrivals = plain.observed.assign(slot=plain.observed["arrival"].rank(ascending=False, method="first"))
    model = plain.model.model_dump(exclude_unset=True) | {"ranking": "earliest"}
    dataset = workbench.Dataset("ranked", plain.tables | {"arrivals": arrivals}, model)
    assert any("slot is not used" in warning for warning in dataset.warnings)
    assert not any("slot" in warning for warning in dataset.with_model(ranking="strongest").warnings)
