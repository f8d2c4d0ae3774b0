"""Distances over chosen axes, the errors of height and velocity, and the rules that a dataset declares."""

import math

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, Estimate, InputError
from workbench.metrics import gospa

STATE = ["x", "y", "z", "vx", "vy", "vz"]


def flights(times=range(10)):
    """Two climbing targets, 100 apart."""
    rows = []
    for number in range(2):
        rows += [(str(number), time, 10.0 * time, 100.0 * number, 50.0 + time, 10.0, 0.0, 1.0) for time in times]
    return pd.DataFrame(rows, columns=["track", "time", *STATE])


def shifted(table, **shifts):
    return table.assign(**{name: table[name] + shift for name, shift in shifts.items()})


def over(axes, tracks, truth, cutoff=20):
    return workbench.score(tracks, truth, cutoff=cutoff, set={"scoring.axes": axes})


def recording(**rules):
    truth = flights()
    return Dataset(
        "multitarget", {"detections": truth[["time", "x", "y", "z"]]}, {"sigma": 2}, truth=truth, scoring=rules
    )


def too_high(data, rng):
    return Estimate(shifted(flights(), x=3, z=4))


@pytest.mark.parametrize(
    ("axes", "distance"), [(None, 3), ("x", 3), ("y", 0), ("x,y,z", 5), (["vx", "vy"], 12), ("vy, z, x", 13)]
)
def test_every_distance_is_over_the_axes(axes, distance):
    tracks = shifted(flights(), x=3, z=4, vy=12)
    scores = over(axes, tracks, flights())
    for name in ("rmse", "charged_rmse", "median_error", "ospa", "ospa2", "motp"):
        assert scores[name] == pytest.approx(distance), name
    assert scores["trajectory_gospa"] == pytest.approx(distance * math.sqrt(20))
    assert (scores["height_rmse"], scores["velocity_rmse"]) == pytest.approx((4, 12))

    series = workbench.score_series(tracks, flights(), cutoff=20, set={"scoring.axes": axes})
    assert series[["rmse", "height_rmse", "velocity_rmse"]].to_numpy() == pytest.approx(
        np.tile([distance, 4, 12], (10, 1))
    )


def test_the_matching_is_that_of_the_point_sets():
    true, estimated = np.random.default_rng(0).random((2, 12, 3))
    truth, tracks = (
        pd.DataFrame(points, columns=STATE[:3]).assign(track=range(12), time=0) for points in (true, estimated)
    )
    assert over("x,y,z", tracks, truth, 0.4)["gospa"] == pytest.approx(gospa(true, estimated, 0.4).distance)


def test_heights_on_the_globe():
    truth = pd.DataFrame({"track": "a", "time": [0, 2], "lat": 0.0, "lon": [179.9, -179.9], "z": [0.0, 200.0]})
    three_metres = math.degrees(3 / 6378137)
    tracks = pd.DataFrame({"track": "b", "time": [1], "lat": 0.0, "lon": 180 - three_metres, "z": 104.0})
    scores = over("z,lon,lat", tracks.assign(var_x=9, var_y=1, z_sd=2), truth)
    assert (scores["rmse"], scores["height_rmse"], scores["nees"]) == pytest.approx((5, 4, 1 + 4))


def test_events_match_over_the_axes():
    truth = pd.DataFrame({"track": [0, 1], "time": [1.0, 2.0], "x": 0.0, "y": 0.0, "z": [10.0, 90.0]})
    tracks = shifted(truth, time=0.1, z=np.array([4, 40]))
    assert over(None, tracks, truth)["height_rmse"] == pytest.approx(math.sqrt((4**2 + 40**2) / 2))
    assert over("x,y,z", tracks, truth)["event_recall"] == 0.5


@pytest.mark.parametrize("within", [None, 30])
@pytest.mark.parametrize("rows", [slice(None), slice(0, 5)])
def test_a_blank_axis_is_no_better_than_a_wrong_one(rows, within):
    wrong = flights()
    wrong.loc[rows, "z"] += 5000
    blank = flights().drop(columns="z") if rows == slice(None) else wrong.assign(z=wrong["z"].where(wrong["z"] < 5000))
    settings = {"scoring.axes": "x,y,z", "scoring.within": within}
    expected = workbench.score(wrong, flights(), cutoff=20, set=settings)
    with pytest.warns(workbench.WorkbenchWarning, match="of 20 rows have no z"):
        scores = workbench.score(blank, flights(), cutoff=20, set=settings)
    assert scores["false_positives"] == scores["misses"] == len(wrong.loc[rows])
    for name in ("charged_rmse", "gospa", "ospa", "ospa2", "trajectory_gospa", "mota", "hota", "idf1"):
        assert scores[name] == pytest.approx(expected[name]), name


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ("x,y,w", "truth: scoring.axes has w, but there is no such column; it has x, y, z"),
        ("lat,lon", "has lat, but there is no such column"),
        ("x,vz", "truth, row 3: scoring.axes has vz, which is no number here"),
        ("lat,z", "lat and lon go together"),
        ("x,x", "twice"),
        ("x,time", "no axes"),
        ([], "name is missing"),
        (3, "must name columns"),
    ],
)
def test_bad_axes_are_refused(axes, message):
    truth = flights()
    truth.loc[3, "vz"] = np.nan
    with pytest.raises(InputError, match=message):
        over(axes, flights(), truth)


def test_nees_is_the_quadratic_form_over_the_axes():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    covariance = root @ root.T
    error = rng.normal(size=6)
    tracks = shifted(flights(), **dict(zip(STATE, error, strict=True)))
    for row, column in zip(*np.triu_indices(6), strict=True):
        name = f"var_{STATE[row]}" if row == column else f"cov_{STATE[row]}{STATE[column]}"
        tracks[name] = covariance[row, column]
    tracks["z_sd"] = np.sqrt(tracks.pop("var_z"))

    for chosen in ([0], [0, 1], [0, 1, 2], [3, 4], [0, 2, 5], range(6)):
        expected = error[chosen] @ np.linalg.solve(covariance[np.ix_(chosen, chosen)], error[chosen])
        assert over([STATE[axis] for axis in chosen], tracks, flights())["nees"] == pytest.approx(expected)
    uncorrelated = over("x,z", tracks.drop(columns="cov_xz"), flights())
    assert uncorrelated["nees"] == pytest.approx(np.sum((error**2 / np.diag(covariance))[[0, 2]]))
    assert "nees" not in over("x,y,z", tracks.drop(columns="z_sd"), flights())
    assert math.isnan(over("x,y,z", tracks.assign(cov_xz=1e3), flights())["nees"])


def test_the_default_cutoff_is_in_the_unit_of_the_axes():
    assert over("x,y,z", flights(), recording(), cutoff=None)["cutoff"] == pytest.approx(20)
    steady = flights().assign(vx=30.0, vy=40.0)
    assert over("vx,vy", steady, steady, cutoff=None)["cutoff"] == 5
    assert over("vx,vy", flights(), recording(), cutoff=None)["cutoff"] == 1


def test_the_radius_stays_horizontal():
    scores = over("x,y,z", shifted(flights(), x=3, z=4).assign(radius95=3.5), flights())
    assert (scores["coverage"], scores["radius_score"]) == (1, 3.5)


def test_the_truth_is_interpolated_and_its_blanks_are_left_out():
    truth = flights()
    truth.loc[[4, 5], "z"] = np.nan
    for times in (range(10), np.arange(10) + 0.25):
        scores = over(None, shifted(flights(times), z=2), truth)
        assert (scores["height_rmse"], scores["charged_height_rmse"]) == pytest.approx((2, 2))


def test_velocity_needs_its_columns_and_a_planar_tracker_says_level():
    assert "velocity_rmse" not in over(None, flights(), flights().drop(columns=["vx", "vy", "vz"]))
    assert over(None, flights().drop(columns="vz"), flights())["velocity_rmse"] == 1
    assert over(None, shifted(flights(), vz=7), flights().drop(columns="vz"))["velocity_rmse"] == 0


@pytest.mark.filterwarnings("ignore:no-column has no")
@pytest.mark.parametrize(("metric", "column"), [("height_rmse", "z"), ("velocity_rmse", "vx")])
def test_no_method_wins_on_height_or_velocity_by_saying_less(metric, column):
    is_hard = flights()["time"] > 4
    honest = shifted(flights(), **{column: 1 + 5 * is_hard})
    answers = {
        "honest": honest,
        "easy-rows": honest[~is_hard],
        "blank": honest.assign(**{column: honest[column].mask(is_hard)}),
        "no-column": honest.drop(columns=column),
    }
    methods = {name: lambda data, rng, tracks=tracks: Estimate(tracks) for name, tracks in answers.items()}
    comparison = workbench.compare(recording(), methods, metric=metric, reference="honest", jobs=0)
    summary = comparison.summary.set_index("method")
    assert summary["best"].iloc[0] == "honest"
    assert summary["losses"][["easy-rows", "blank", "no-column"]].tolist() == [1, 1, 1]


def test_a_dataset_declares_rules_and_the_user_overrides_them(tmp_path):
    folder = workbench.save(recording(axes="x,y,z", cutoff=7, within=2).with_model(sigma=1), tmp_path / "saved")
    tracks = too_high(None, None).tracks
    assert workbench.score(tracks, folder)["misses"] == 20
    lifted = workbench.score(tracks, folder, set={"scoring.within": "none"})
    assert (lifted["rmse"], lifted["cutoff"], lifted["scoring.axes_x_y_z"]) == (5, 7, 1)
    overridden = workbench.score(tracks, folder, cutoff=9, set={"scoring.within": 4, "scoring.axes": "x,y"})
    assert (overridden["rmse"], overridden["cutoff"]) == (3, 9)

    manifest = folder / "dataset.toml"
    manifest.write_text(manifest.read_text().replace("axes", "axis"))
    with pytest.raises(InputError, match=r"dataset.toml, \[scoring\]: .*'axis'"):
        workbench.load(folder)


def test_a_trial_keeps_the_rules_of_its_dataset():
    drawn = workbench.simulate("eddy-features", features=4, frames=4)
    model = drawn.model.model_dump(exclude_unset=True) | {"p_delete": 0.1}
    dataset = Dataset("linking", drawn.tables, model, labels=drawn.labels, scoring={"axes": "x"})
    assert dataset.for_trial(1) is not dataset
    assert dataset.for_trial(1).scoring == {"axes": ["x"]}


def test_stored_tracks_are_scored_anew_when_the_axes_change(tmp_path):
    def compared(dataset, settings=None):
        trials = workbench.compare(dataset, [too_high], set=settings, out=tmp_path, jobs=0).trials
        return trials["rmse"].item(), trials["seconds"].item()

    error, seconds = compared(recording())
    assert error == 3
    assert compared(recording(), {"scoring.axes": "z"}) == (4, seconds)
    assert compared(recording(axes="x,y,z")) == (5, seconds)
