"""The ordinary mistakes in a dataset are refused, or named in a warning."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import InputError
from workbench.experiments.definition import read_experiment


def altered(dataset, model=(), **tables):
    """The dataset with some model values and tables replaced."""
    values = dataset.model.model_dump() | dict(model)
    return workbench.Dataset(dataset.problem.name, dataset.tables | tables, values)


def test_swapped_latitudes_and_longitudes():
    dataset = workbench.simulate("ranked-float", steps=5, longitude=20)
    swapped = dataset.tables["fixes"].rename(columns={"lat": "lon", "lon": "lat"})
    with pytest.raises(InputError, match="lat and lon swapped"):
        workbench.Dataset("ranked", dataset.tables | {"fixes": swapped})


def test_a_sensor_that_is_listed_under_two_names():
    array = workbench.simulate("toa-inside")
    sensors = array.tables["sensors"]
    with_duplicate = pd.concat([sensors, sensors.head(1).assign(sensor="again")])
    assert "listed twice" in altered(array, sensors=with_duplicate).warnings[0]


@pytest.mark.xdist_group("toa-robust")
def test_arrivals_in_milliseconds():
    array = workbench.simulate("toa-inside")
    milliseconds = altered(array, arrivals=array.observed.assign(time=array.observed["time"] * 1000))
    assert "units of positions and times" in workbench.track(milliseconds).warnings[0]


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("sigma = 0,02", "decimal point"),
        ("sigma =\u00a00.02", "no-break space"),
        ("sigma = 20 ms", "without its unit"),
        ("[files]\ndecimals = ','", "did you mean 'decimal'"),
    ],
)
def test_slips_in_the_manifest(refused, tmp_path, line, advice):
    (tmp_path / "dataset.toml").write_text(f'problem = "linking"\n[model]\n{line}\n')
    assert advice in refused("track", tmp_path)


def test_a_column_or_a_file_that_is_nearly_ours_is_named(tmp_path):
    array = workbench.simulate("toa-inside", out=tmp_path)
    array.tables["sensors"].assign(**{"Depth (m)": 3, "owner": "x"}).to_csv(tmp_path / "sensors.csv", index=False)
    (tmp_path / "truth.csv").rename(tmp_path / "truth.csv.csv")
    with pytest.warns(workbench.WorkbenchWarning, match="truth.csv.csv: it is not read"):
        (warning,) = workbench.load(tmp_path).warnings
    assert "'depth (m)' is not used; to use it as z, set columns.z" in warning


@pytest.mark.parametrize("fill", [999999, -999999, 9.96921e36])
def test_one_fill_value_does_not_stretch_the_window(fill):
    dataset = workbench.simulate("ranked-float", steps=12)
    arrivals = dataset.observed.copy()
    arrivals.loc[3, "arrival"] = fill
    filled = altered(dataset, {"window": None}, arrivals=arrivals)
    assert 0 <= filled.observations.model.window[0] < filled.observations.model.window[1] <= 3600
    assert "count as fill values" in filled.warnings[0]


def test_rows_that_were_pasted_twice():
    for dataset, table in (
        (workbench.simulate("eddy-features"), "detections"),
        (workbench.simulate("ranked-line"), "arrivals"),
    ):
        model = {"keep": None} if table == "arrivals" else {}
        doubled = altered(dataset, model, **{table: pd.concat([dataset.observed] * 2)})
        assert not dataset.warnings
        assert re.search("repeat an earlier row|listed twice", doubled.warnings[0])


def test_a_robot_that_is_spelt_in_two_ways():
    robots = workbench.simulate("robots-moving", steps=3)
    ranges = pd.concat([robots.observed.head(1).assign(a=name) for name in ("Rover", "ROVER.")])
    assert "but there is another robot" in altered(robots, ranges=ranges).warnings[0]


def test_times_that_are_far_off():
    dataset = workbench.simulate("ranked-float", steps=12)
    fixes = dataset.tables["fixes"]
    ten_years_early = fixes.assign(time=fixes["time"] - pd.Timedelta(days=3650))
    assert "check its time" in altered(dataset, fixes=ten_years_early).warnings[0]

    robots = workbench.simulate("robots-moving")
    milliseconds = altered(robots, {"step": 1}, ranges=robots.observed.assign(time=robots.observed["time"] * 1000))
    assert "check the unit of time" in milliseconds.warnings[0]


@pytest.mark.slow
@pytest.mark.xdist_group("toa-robust")
@pytest.mark.parametrize("factor", [1e-3, 0.3048])
def test_a_speed_in_another_unit_gets_a_warning(factor):
    array = workbench.simulate("toa-stream", events=8)
    wrong = altered(array, {"signal_speed": array.model.signal_speed * factor})
    assert not any("signal_speed" in warning for warning in workbench.track(array).warnings)
    assert any("signal_speed" in warning for warning in workbench.track(wrong).warnings)


@pytest.mark.xdist_group("linking")
def test_a_fill_value_among_counts_and_an_empty_table_are_named():
    field = workbench.simulate("binary-circle", steps=2)
    with pytest.raises(InputError, match="too large; is it a fill value"):
        altered(field, counts=field.observed.assign(count=9.96921e36))
    eddies = workbench.simulate("eddy-features", features=5)
    assert workbench.track(altered(eddies, detections=eddies.observed.head(0)), "lnn").warnings == [
        "the table detections has no rows"
    ]


def test_a_recording_past_a_limit_is_refused():
    sensors = pd.DataFrame({"sensor": range(1001), "x": range(1001), "y": 0})
    with pytest.raises(InputError, match="the sensors would be 1,001, and the limit is 1,000"):
        altered(workbench.simulate("toa-inside"), sensors=sensors, arrivals=pd.DataFrame({"sensor": [0], "time": [0]}))
    robots = workbench.simulate("robots-moving", steps=3)
    with pytest.raises(InputError, match="the limit is 2,000,000; check the unit of time"):
        altered(robots, {"step": 1}, ranges=robots.observed.assign(time=robots.observed["time"] * 1e9))


def test_case_and_quotation_marks_in_a_manifest(tmp_path):
    (tmp_path / "detections.csv").write_text("time,x,y\n01/02/2009,0,0")
    text = 'Format = "1"\nProblem = "LINKING "\n[Model]\nMax_Speed = "2"\n[FILES]\ndates = "Day-First"'
    (tmp_path / "Dataset.TOML").write_text(text)
    dataset = workbench.load(tmp_path)
    assert dataset.model.max_speed == 2
    assert dataset.observed["time"].dt.month.tolist() == [2]
    for version, cause in (('"2"', "upgrade"), ('"one"', "whole number"), ("true", "whole number"), ("0", "whole")):
        (tmp_path / "Dataset.TOML").write_text(text.replace('"1"', version))
        with pytest.raises(InputError, match=cause):
            workbench.load(tmp_path)


def test_case_and_quotation_marks_in_an_experiment(tmp_path):
    path = tmp_path / "e.toml"
    path.write_text(
        """format = 1.0
        Scenarios = "Eddy-Features"
        methods = ["LNN", "Deep=MHA"]
        datasets = ['runs\\one']
        trials = "3"
        metric = "IDF1"
        reference = "deep"
        [Set]
        Features = 5
        DEEP.Self_Learning = false"""
    )
    experiment = read_experiment(path)
    assert experiment.scenarios == ["eddy-features"]
    assert experiment.methods == ["lnn", "Deep=mha"]
    assert experiment.trials == 3
    assert experiment.metric == "idf1"
    assert experiment.reference == "Deep"
    assert experiment.datasets == [str(tmp_path / "runs" / "one")]
    assert experiment.set == {"features": 5, "Deep.self_learning": False}


@pytest.mark.slow
@pytest.mark.xdist_group("toa-robust")
@pytest.mark.parametrize(("ground", "heights", "advice"), [(330, [0, 30], "same level"), (0, [-5, 4], "widen it")])
def test_sensors_above_the_ellipsoid_and_events_above_the_ground(ground, heights, advice):
    rng = np.random.default_rng(1)
    sensors = rng.uniform([-60, -60, 0], [60, 60, 6], (8, 3))
    events = rng.uniform([-40, -40, 9], [40, 40, 25], (25, 3))
    distances = np.linalg.norm(events[:, None] - sensors, axis=2)
    event_times = 5 * np.arange(25)
    arrival_times = rng.normal(event_times[:, None] + distances / 343, 3e-4)

    sensors[:, 2] += ground
    tables = {
        "sensors": pd.DataFrame(sensors, columns=["x", "y", "z"]).assign(sensor=range(8)),
        "arrivals": pd.DataFrame({"sensor": np.tile(range(8), 25), "time": arrival_times.ravel()}),
    }
    dataset = workbench.Dataset("toa", tables, {"signal_speed": 343, "sigma": 3e-4, "heights": heights})
    assert advice in workbench.track(dataset).warnings[0]


def test_a_result_that_is_open_in_a_spreadsheet_leaves_all_as_it_was(tmp_path, monkeypatch):
    workbench.simulate("toa-inside", seed=1, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    rename = Path.rename

    def as_on_windows(path, target):
        if path.name == "truth.csv":
            raise PermissionError
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", as_on_windows)
    with pytest.raises(InputError, match=r"truth.csv: it cannot be replaced; close it"):
        workbench.simulate("toa-inside", seed=2, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
