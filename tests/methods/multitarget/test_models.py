"""A filter and the smoother follow three straight targets with each kind of sensor, and under each motion."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import workbench

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]
TESTS = Path(__file__).parents[2]
radars = SimpleNamespace(**runpy.run_path(str(TESTS / "radars.py")))
POLAR = ["range", "bearing"]
SITE = radars.sites(a=(0, 0))
CORNERS = {"a": (-1000, -1000, 0), "b": (1000, -900, 0), "c": (0, 1100, 0)}
FILTERS = ["pmbm", "jpda", "bp-tracker", "gnn", "gm-phd", "glmb", "lmb", "mht"]


@pytest.fixture(params=["pmbm", "multi-smoother"])
def method(request):
    return request.param


def track(dataset, method):
    return workbench.track(dataset, method, **({"samples": 0} if method == "multi-smoother" else {}))


def assert_followed(tracks, median_error=4.0):
    """One long track for each target, with honest regions. A plot alone errs by 4.5 in the median."""
    errors, targets = radars.errors(tracks)
    lengths = tracks.groupby("track")["time"].transform("size")
    is_long = (lengths > 0.8 * tracks["time"].nunique()).to_numpy()
    assert tracks["track"][is_long].nunique() == 3
    assert set(targets[is_long]) == {0, 1, 2}
    assert is_long.mean() > 0.9
    assert np.median(errors) < median_error
    assert np.mean(errors < tracks["radius95"]) > 0.85
    assert tracks["radius95"].median() < 3 * median_error


def network(*columns, places=CORNERS, dimensions=2, **values):
    """A sensor for each list of columns."""
    used = dict(list(places.items())[: len(columns)])
    tables = []
    for seed, (name, its_columns) in enumerate(zip(used, columns, strict=True)):
        tables.append(radars.plots(its_columns, used[name], dimensions=dimensions, seed=seed).assign(sensor=name))
    return radars.dataset(pd.concat(tables), radars.sites(**used), dimensions=dimensions, **values)


def test_plots_at_their_beam_times_do_as_well_as_at_scan_times(method):
    at_scans = track(radars.dataset(radars.plots(POLAR), SITE), method).tracks
    at_beam = track(radars.dataset(radars.plots(POLAR, turn=1), SITE), method).tracks
    assert_followed(at_beam)
    assert np.median(radars.errors(at_beam)[0]) < 1.2 * np.median(radars.errors(at_scans)[0])


def test_a_target_out_of_a_sector_is_not_missed(method):
    plots = radars.plots(POLAR)
    plots["sensor"] = np.array(list("abcd"))[(plots["bearing"] % 360 // 90).astype(int)]
    mast = pd.DataFrame({"sensor": list("abcd"), "x": 0, "y": 0, "heading": [45, 135, 225, 315], "field_of_view": 90})
    run = track(radars.dataset(plots, mast, scans=pd.DataFrame({"time": radars.TIMES}), clutter_rate=0.25), method)
    assert_followed(run.tracks)
    assert all("strictly online" in warning for warning in run.warnings)


def test_a_doppler_radar_on_a_ship_that_turns(method):
    plots = radars.plots([*POLAR, "range_rate"], velocity=(5, -2, 0), turn=1)
    plots["relative_bearing"] = (plots.pop("bearing") - 300 - 3 * plots["time"]) % 360
    times = np.arange(0, 53, 4)
    ship = pd.DataFrame({"sensor": "a", "time": times, "x": 5 * times, "y": -2 * times})
    ship["heading"] = (300 + 3 * times) % 360
    assert_followed(track(radars.dataset(plots, ship), method).tracks)


@pytest.mark.parametrize(
    ("columns", "median_error"),
    [
        ([["bearing"]] * 3, 7.0),
        ([["range"]] * 3, 3.0),
        ([["x", "y"], ["bearing"], [*POLAR, "range_rate"]], 2.0),
    ],
)
def test_sensors_in_a_plane(columns, median_error, method):
    assert_followed(track(network(*columns), method).tracks, median_error)


@pytest.mark.parametrize(
    "columns", [[["bearing", "elevation"]] * 3, [["x", "y", "z"], ["bearing", "elevation"], POLAR]]
)
def test_sensors_in_space(columns, method):
    tracks = track(network(*columns, dimensions=3), method).tracks
    assert_followed(tracks, 5.0)
    targets = radars.errors(tracks)[1]
    heights = radars.STARTS[targets, 2] + tracks["time"] * radars.VELOCITIES[targets, 2]
    assert np.median(np.abs(tracks["z"] - heights)) < 3


def test_a_rows_own_covariance_is_believed(method):
    rng = np.random.default_rng(1)
    plots = radars.plots(["x", "y"])
    variances = 900.0 * (rng.random(len(plots)) < 0.5)
    plots[["x", "y"]] += rng.normal(0, np.sqrt(variances))[:, None]
    plots = plots.assign(var_x=9 + variances, cov_xy=variances, var_y=9 + variances)
    assert_followed(track(radars.dataset(plots, sigma=None), method).tracks)


@pytest.mark.parametrize("lacking", ["range", "bearing", "range_rate"])
def test_rows_that_lack_one_reading(lacking, method):
    plots = radars.plots([*POLAR, "range_rate"])
    plots.loc[::3, lacking] = np.nan
    run = track(radars.dataset(plots, SITE), method)
    assert_followed(run.tracks)
    assert all("strictly online" in warning for warning in run.warnings)


def test_a_turning_radar_on_the_date_line(method):
    site = pd.DataFrame({"sensor": ["a"], "lat": 70.0, "lon": 179.995})
    tracks = track(radars.dataset(radars.plots(POLAR, turn=1), site, region=None), method).tracks
    east = 38_186 * ((tracks["lon"] - 179.995 + 180) % 360 - 180)  # metres in a degree there
    north = 111_562 * (tracks["lat"] - 70)
    assert_followed(tracks.assign(x=east, y=north))


def test_a_sensor_with_no_detections_ends_no_track(method):
    plots = radars.plots(POLAR).assign(sensor="a")
    dataset = radars.dataset(plots, radars.sites(a=(0, 0), b=(9, 9)), scans=pd.DataFrame({"time": radars.TIMES}))
    assert_followed(track(dataset, method).tracks)


@pytest.mark.parametrize(
    "values",
    [
        {"motion": "constant-acceleration"},
        {"motion": "singer"},
        {"motion": "coordinated-turn"},
        {"motion": "ornstein-uhlenbeck", "memory": 300, "sigma_a": 0.3},
        {"motion": "steady-turn", "turn_rate": 0.1},
        {"motion": ["constant-velocity", "coordinated-turn"]},
    ],
    ids=str,
)
def test_each_motion_with_a_velocity(values, method):
    tracks = track(radars.dataset(radars.plots(POLAR), SITE, **values), method).tracks
    assert_followed(tracks)
    velocities = radars.VELOCITIES[radars.errors(tracks)[1], :2]
    assert np.median(np.abs(tracks[["vx", "vy"]] - velocities)) < 0.7


def test_a_random_walk_has_no_velocity(method):
    tracks = track(radars.dataset(radars.plots(POLAR), SITE, motion="random-walk", sigma_walk=8), method).tracks
    assert np.median(radars.errors(tracks)[0]) < 6
    assert "vx" not in tracks


def test_boxes_under_another_motion(method):
    boxes = radars.plots(["x", "y"]).assign(width=40, height=90)
    tracks = track(radars.dataset(boxes, motion="constant-acceleration"), method).tracks
    assert_followed(tracks)
    assert tracks["height"].to_numpy() == pytest.approx(90)


@pytest.mark.parametrize("count", [0, 1])
@pytest.mark.parametrize("columns", [["x", "y"], ["bearing"], [*POLAR, "elevation", "range_rate"]])
def test_a_table_of_no_row_or_of_one(columns, count, method):
    run = track(radars.dataset(radars.plots(columns)[:count], SITE), method)
    assert len(run.tracks) <= count == len(run.associations)


@pytest.mark.parametrize("method", [*FILTERS, "multi-smoother"])
@pytest.mark.parametrize(
    ("columns", "warning"), [([["bearing"]], "position is not observable"), ([["range"]] * 2, "mirror image")]
)
def test_what_cannot_be_observed_is_never_sure(columns, warning, method):
    run = track(network(*columns, places={"a": (-500, 0, 0), "b": (500, 0, 0)}), method)
    assert any(warning in text for text in run.warnings)
    errors, _ = radars.errors(run.tracks)
    assert len(errors) > 10
    assert np.sum(errors > run.tracks["radius95"]) <= 0.1 * len(errors)
    assert (run.tracks["radius95"] > 100).sum() >= 0.9 * len(errors)


@pytest.mark.parametrize("region", [None, [-3000, 3000, -3000, 3000]])
def test_three_sensors_of_bearings_in_a_vast_region(region, method):
    run = track(network(["bearing"], ["bearing"], ["bearing"], region=region), method)
    assert_followed(run.tracks, 7.0)
    assert not any("offset" in text for text in run.warnings)


def test_a_filter_names_the_offset_of_a_sensor_of_bearings():
    dataset = network(POLAR, ["bearing"])
    plots = dataset.observed.assign(bearing=dataset.observed["bearing"] + 0.6 * (dataset.observed["sensor"] == "b"))
    run = track(radars.dataset(plots, dataset.tables["sensors"]), "pmbm")
    assert any("offset_bearing" in text for text in run.warnings)


def test_two_sensors_of_bearings_are_warned_of_ghosts_and_of_no_offset(method):
    run = track(network(["bearing"], ["bearing"]), method)
    assert any("ghost" in text for text in run.warnings)
    assert not any("offset" in text for text in run.warnings)


@pytest.fixture
def springs(tmp_path):
    """Drawn by the product, from the example's plugins."""
    workbench.load_plugin(TESTS.parent / "examples/spring_and_bistatic.py")
    (tmp_path / "sensors.csv").write_text("sensor,x,y,model,lamp_x\na,-600,-700,bistatic,600\n")
    (tmp_path / "dataset.toml").write_text(
        """problem = "multitarget"
        [model]
        motion = "spring"
        sigma_a = 0.3
        sigma_path = 3
        sigma_angle = 0.5
        target_speed = 10
        p_detect = 0.9
        clutter_rate = 2
        p_survive = 0.99
        birth_rate = 0.25
        region = [-300, 300, -300, 300]
        [simulate]
        scans = 30
        step = 1
        """
    )
    return workbench.simulate(tmp_path)


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize("method", [*FILTERS, "multi-smoother", "multi-genie"])
def test_a_spring_and_a_bistatic_sensor(method, is_stated, springs):
    model = springs.model if is_stated else {"motion": "spring"}
    dataset = workbench.Dataset("multitarget", springs.tables, model, truth=springs.truth, labels=springs.labels)
    scores = workbench.score(track(dataset, method), springs)
    assert scores["mota"] > (0.7 if method == "gm-phd" else 0.85)
    assert scores["coverage"] > 0.9


def test_a_users_motion_in_clutter_alone(springs):
    clutter = springs.observed[springs.labels["label"] == ""]
    dataset = workbench.Dataset("multitarget", springs.tables | {"detections": clutter}, springs.model)
    assert track(dataset, "multi-smoother").tracks.empty
