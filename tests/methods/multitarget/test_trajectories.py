"""The smoother for any parts: its passes against dense linear algebra, and each of its searches on a planted fault."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import workbench
from workbench.methods.multitarget.trajectories import messages
from workbench.methods.multitarget.trajectories.association import by_labels
from workbench.methods.multitarget.trajectories.ghosts import without_ghosts
from workbench.methods.multitarget.trajectories.learning import fit_detection, fit_noise
from workbench.methods.multitarget.trajectories.smoothing import Trajectories
from workbench.methods.multitarget.trajectories.sweeping import sweep
from workbench.methods.multitarget.trajectories.world import World
from workbench.toolkit import gaussian, kalman

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]
CELLS = 5
RATES = {"p_detect": 0.9, "clutter_rate": 0.1, "p_survive": 0.99, "birth_rate": 0.01}


@pytest.fixture
def linear():
    """One track of three entries, with a singular process noise; its prior; and the joint Gaussian of its readings."""
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(CELLS, 3, 2))
    model = messages.LinearModel(
        bounds=np.array([0, CELLS]),
        switching=np.ones((CELLS, 1, 1)),
        transitions=rng.normal(size=(CELLS, 1, 3, 3)),
        drifts=rng.normal(size=(CELLS, 1, 3)),
        process_noise=(roots @ roots.mT)[:, None],
        jacobians=rng.normal(size=(CELLS, 1, 2, 3)),
        residuals=rng.normal(size=(CELLS, 1, 2)),
        log_factors=np.full((CELLS, 1), -np.log(2 * np.pi)),
    )
    mean = rng.normal(size=3)
    prior = kalman.Mixtures(np.ones((1, 1)), mean[None, None], 4 * np.eye(3)[None, None])

    # Each state is its mean plus a matrix times all the standard noises.
    loading = np.hstack([2 * np.eye(3), np.zeros((3, 2 * CELLS))])
    means = []
    loadings = []
    for cell in range(CELLS):
        means.append(model.jacobians[cell, 0] @ mean)
        loadings.append(model.jacobians[cell, 0] @ loading)
        mean = model.transitions[cell, 0] @ mean + model.drifts[cell, 0]
        loading = model.transitions[cell, 0] @ loading
        loading[:, 3 + 2 * cell : 5 + 2 * cell] = roots[cell]
    joint = np.vstack(loadings)
    return model, prior, multivariate_normal(np.concatenate(means), joint @ joint.T + np.eye(2 * CELLS))


def test_the_backward_likelihood_integrates_to_the_density_of_all_the_readings(linear):
    model, prior, readings = linear
    filtered = messages.filter_forward(model, prior.means[0], prior.covariances[0])
    from_here = messages.filter_backward(model, filtered, np.zeros(1)).from_here
    first = np.zeros(1, int)
    found = messages.log_integrals(prior, first, from_here, np.zeros((CELLS, 3)), first, np.zeros(3))
    assert found == pytest.approx(readings.logpdf(model.residuals.ravel()))


def test_the_regression_of_innovations_is_generalized_least_squares(linear):
    model, prior, readings = linear
    patterns = np.random.default_rng(1).normal(size=(CELLS, 2, 3))
    found = messages.regress_innovations(model, prior.covariances[0], np.dstack([model.residuals[:, 0], patterns]))
    columns = patterns.reshape(-1, 3)
    assert found[1:, 1:] == pytest.approx(columns.T @ np.linalg.solve(readings.cov, columns))


def world_of(table, **model):
    data = workbench.Dataset("multitarget", {"detections": table}, RATES | model).observations
    return World(data, data.parts())


def test_on_positions_it_is_the_smoother_of_rauch_tung_and_striebel():
    times = np.array([0, 1, 2.5, 3, 5, 6.2])
    points = np.random.default_rng(0).normal(size=(6, 2)) + times[:, None]
    table = pd.DataFrame({"time": times, "x": points[:, 0], "y": points[:, 1]})
    world = world_of(table, sigma=0.5, sigma_a=0.3, target_speed=2, region=[-1e4, 1e4, -1e4, 1e4])
    tracks = Trajectories(world, by_labels(world, np.zeros(6, int)), iterations=1)

    motions = kalman.constant_velocity(np.diff(times, prepend=0), 0.3)
    state = (np.zeros(4), np.diag([1e8, 1e8, 4, 4]))
    filtered = []
    for scan, point in enumerate(points):
        state = kalman.update(*kalman.predict(*state, motions[scan]), point, 0.25 * np.eye(2))
        filtered.append(state)
    means, covariances = kalman.smooth(*map(np.array, zip(*filtered, strict=True)), motions)
    assert tracks.means == pytest.approx(means, abs=1e-4)
    assert tracks.covariances == pytest.approx(covariances, abs=1e-4)


STOP_AND_GO = {"motion": ["constant-velocity", "random-walk"], "sigma_a": 0.1, "sigma_walk": 0.1, "target_speed": 2}


def test_a_mixture_is_smoothed_nearly_as_by_enumerating_its_modes():
    path = np.outer([0, 1, 2, 3, 3, 3, 3], [1.5, 1]) + np.random.default_rng(0).normal(0, 0.3, (7, 2))
    table = pd.DataFrame({"time": range(7), "x": path[:, 0], "y": path[:, 1]})
    world = world_of(table, sigma=0.3, region=[-99, 99, -99, 99], **STOP_AND_GO)
    tracks = Trajectories(world, by_labels(world, np.zeros(7, int)), iterations=1)

    motion = world.parts.motion
    moves = [motion.move(np.eye(4), 1.0, mode) for mode in range(2)]
    sequences = np.array(list(product(range(2), repeat=6)))
    log_weights = []
    smoothed = []
    for modes in sequences[:, [0, 0, 1, 2, 3, 4, 5]]:
        motions = kalman.Motion(np.array([moves[m][0].T for m in modes]), np.array([moves[m][1] for m in modes]))
        log_weight = np.log(motion.switching(1.0)[modes[1:-1], modes[2:]]).sum()
        filtered = [(np.append(path[0], [0, 0]), np.diag([0.09, 0.09, 4, 4]))]
        for scan in range(1, 7):
            mean, covariance = kalman.predict(*filtered[-1], motions[scan])
            log_weight += gaussian.log_density(path[scan] - mean[:2], covariance[:2, :2] + 0.09 * np.eye(2))
            filtered.append(kalman.update(mean, covariance, path[scan], 0.09 * np.eye(2)))
        log_weights.append(log_weight)
        smoothed.append(kalman.smooth(*map(np.array, zip(*filtered, strict=True)), motions))
    weights = np.exp(log_weights - np.logaddexp.reduce(log_weights))
    means, covariances = (np.stack(arrays, axis=1) for arrays in zip(*smoothed, strict=True))
    mean, covariance = gaussian.moments(means, np.tile(weights, (7, 1)), covariances)
    assert tracks.by_mode.chances[1:, 1] == pytest.approx(weights @ sequences, abs=0.03)
    assert tracks.means[:, :2] == pytest.approx(mean[:, :2], abs=0.02)
    assert tracks.covariances[:, 0, 0] == pytest.approx(covariance[:, 0, 0], rel=0.1)


def test_a_target_that_stops_and_goes_on_is_one_track():
    steps = np.repeat([[2, 1], [0, 0], [-1, 2]], 15, axis=0)
    path = steps.cumsum(axis=0) + np.random.default_rng(0).normal(0, 0.1, steps.shape)
    table = pd.DataFrame({"time": range(len(path)), "x": path[:, 0], "y": path[:, 1]})
    dataset = workbench.Dataset("multitarget", {"detections": table}, RATES | STOP_AND_GO | {"sigma": 0.1})
    tracks = workbench.track(dataset, "multi-smoother", samples=0).tracks
    assert tracks["track"].tolist() == ["1"] * len(path)
    assert np.abs(tracks[["x", "y"]].to_numpy() - steps.cumsum(axis=0)).max() < 0.3


def test_a_sweep_uncrosses_tracks_fills_a_hole_and_bridges_a_gap():
    times = np.arange(30.0)
    table = pd.concat([pd.DataFrame({"time": times, "x": times, "y": way * (times - 10.3)}) for way in (1, -1)])
    table = table[(table["y"] < 0) | ~table["time"].between(20, 22)]
    world = world_of(table, sigma=0.1, sigma_a=0.02, target_speed=1, motion="coordinated-turn", sigma_turn=0.1)
    data = world.data
    bouncing = np.where(data.points[:, 1] > 0, np.where(data.times > 20, 2, 1), 0)
    bouncing[data.times == 4] = -1

    association = by_labels(world, bouncing)
    for _ in range(2):
        association = sweep(Trajectories(world, association, iterations=3), initiate=True).association
    rising = np.isclose(data.points[:, 1], data.times - 10.3)
    assert len(set(association.track[rising])) == len(set(association.track[~rising])) == 1
    assert association.track.min() >= 0 and association.track[0] != association.track[1]


@pytest.mark.parametrize("steadiness", [2.0, np.inf])
def test_runs_of_misses_are_found_only_where_they_are(steadiness):
    rng = np.random.default_rng(0)
    chances = np.full(600, 0.7) if steadiness == np.inf else rng.beta(0.7 * steadiness, 0.3 * steadiness, 600)
    times = rng.geometric(chances).cumsum()
    tables = {"detections": pd.DataFrame({"time": times, "x": 0.0, "y": 0.0})}
    tables["scans"] = pd.DataFrame({"time": np.arange(times[-1] + 1)})
    data = workbench.Dataset(
        "multitarget", tables, RATES | {"sigma": 1, "sigma_a": 0.01, "target_speed": 1}
    ).observations
    world = World(data, data.parts())
    tracks = Trajectories(world, by_labels(world, np.zeros(600, int)), iterations=1)
    found = fit_detection(tracks, 0, world.parts.detections[0])
    assert found.p_detect == pytest.approx(0.7, abs=0.05)
    assert found.steadiness == pytest.approx(steadiness, rel=0.6)


def two_radars(**offsets):
    """Six straight tracks, of which the radar b has the offsets."""
    rng = np.random.default_rng(0)
    starts = rng.uniform(-4000, 4000, (6, 2))
    velocities = rng.normal(0, 30, (6, 2))
    sites = pd.DataFrame({"sensor": ["a", "b"], "x": [-5000.0, 5000.0], "y": -6000.0})
    times = np.repeat(np.arange(0.0, 160, 4), 6)
    points = np.tile(starts, (40, 1)) + times[:, None] * np.tile(velocities, (40, 1))
    plots = []
    for name, x, y in sites.itertuples(index=False):
        errors = offsets if name == "b" else {}
        east, north = (points - errors.get("time", 0) * np.tile(velocities, (40, 1)) - [x, y]).T
        ranges = np.hypot(east, north) + errors.get("range", 0) + rng.normal(0, 10, len(times))
        bearings = np.degrees(np.arctan2(east, north)) + errors.get("bearing", 0) + rng.normal(0, 0.1, len(times))
        plots.append(pd.DataFrame({"time": times, "sensor": name, "range": ranges, "bearing": bearings}))
    truth = pd.DataFrame({"track": np.tile(range(6), 40), "time": times, "x": points[:, 0], "y": points[:, 1]})
    model = RATES | {"sigma": 10, "sigma_bearing": 0.1, "sigma_a": 0.1, "target_speed": 30, "max_range": 30_000}
    return workbench.Dataset("multitarget", {"detections": pd.concat(plots), "sensors": sites}, model, truth=truth)


@pytest.mark.parametrize(("name", "size"), [("bearing", 3.0), ("range", 60.0), ("time", 1.0)])
def test_an_offset_is_fitted_and_named_and_a_filter_warns_of_it(name, size):
    dataset = two_radars(**{name: size})
    run = workbench.track(dataset)
    fitted = run.fitted[f"offset_{name}"]
    assert fitted["b"] - fitted["a"] == pytest.approx(size, rel=0.15)
    assert any(f"offset_{name}" in warning for warning in run.warnings)
    assert run.tracks["track"].nunique() == 6
    scores = workbench.score(run, dataset)
    assert scores["coverage"] > 0.6  # all rows share the offsets' error, so this is little more than one sample
    assert scores["rmse"] < (25 if name == "time" else 8)  # half of a difference between clocks stays
    assert any(f"offset_{name}" in warning for warning in workbench.track(dataset, "gnn").warnings)


@pytest.mark.parametrize("method", ["multi-smoother", "gnn"])
def test_no_offset_is_found_where_there_is_none(method):
    run = workbench.track(two_radars(), method)
    assert not any("offset" in text for text in [*run.warnings, *run.fitted])


@pytest.mark.parametrize("lasts", [True, False])
def test_a_quick_camera_counts_for_less_only_if_its_errors_last(lasts):
    rng = np.random.default_rng(0)
    times = np.arange(600) / 10
    truth = pd.DataFrame({"track": 1, "time": times, "x": 2 * times - 60, "y": 200.0})
    bearings = np.degrees(np.arctan2(truth["x"], truth["y"]))
    errors = 1.4 * np.sin(times / 2) if lasts else rng.normal(size=600)
    camera = pd.DataFrame({"time": times, "sensor": "camera", "bearing": bearings + errors})
    radar = truth[::20].drop(columns="track").assign(sensor="radar")
    radar[["x", "y"]] += rng.normal(0, 3, (30, 2))
    sensors = pd.DataFrame({"sensor": ["camera", "radar"], "x": 0.0, "y": 0.0})
    model = {"sigma": 3, "sigma_bearing": 1, "sigma_a": 0.05, "target_speed": 2}
    tables = {"detections": pd.concat([camera, radar]), "sensors": sensors}
    dataset = workbench.Dataset("multitarget", tables, model, truth=truth)

    run = workbench.track(dataset, samples=0, rounds=2)
    assert any("err alike" in warning for warning in run.warnings) == lasts
    scores = workbench.score(run, dataset)
    assert run.tracks["track"].nunique() == 1 and scores["rmse"] < 2 and scores["coverage"] > 0.8
    online = workbench.track(dataset, "jpda")
    assert any("camera: not used" in warning for warning in online.warnings) == lasts
    assert (online.associations.query("sensor == 'camera'")["label"] == "").all() == lasts


def test_ghosts_are_exchanged_for_the_true_crossings():
    """Two targets in line with a third post. One post's bearings are on the wrong tracks throughout."""
    rng = np.random.default_rng(0)
    posts = pd.DataFrame({"sensor": ["a", "b", "c"], "x": [-1000.0, 1000.0, 30.0], "y": [-1000.0, -1000.0, 3000.0]})
    rows = pd.merge(pd.DataFrame({"time": np.repeat(np.arange(30.0), 2), "target": [0, 1] * 30}), posts, how="cross")
    east = 4 * (rows["time"] - 15) - rows["x"]
    rows["bearing"] = np.degrees(np.arctan2(east, 100 * rows["target"] - rows["y"])) + rng.normal(0, 0.3, len(rows))
    model = RATES | {"sigma_bearing": 0.3, "sigma_a": 0.1, "target_speed": 4, "region": [-900, 900, -900, 900]}
    tables = {"detections": rows[["time", "sensor", "bearing"]], "sensors": posts.assign(field_of_view=360)}
    data = workbench.Dataset("multitarget", tables, model).observations
    world = World(data, data.parts())

    true = rows["target"].to_numpy()[data.rows]
    ghosts = Trajectories(world, by_labels(world, np.where(data.sensor == 0, 1 - true, true)), iterations=4)
    found = without_ghosts(ghosts).association.track
    assert found.tolist() in (true.tolist(), (1 - true).tolist())


@pytest.mark.parametrize(("scenario", "ratio"), [("turning", 1.3), ("doppler", 1.3), ("bearings", 2.3)])
def test_it_comes_near_the_smoother_that_is_given_the_labels(scenario, ratio):
    dataset = workbench.simulate(f"targets-{scenario}", seed=5)
    genie = workbench.score(workbench.track(dataset, "multi-genie"), dataset)
    ours = workbench.score(workbench.track(dataset, samples=2), dataset)
    assert genie["coverage"] > 0.85
    assert ours["rms_gospa"] < ratio * genie["rms_gospa"]


def test_the_noise_of_boxes_is_learned_from_those_of_every_height():
    times = np.arange(200.0)
    heights = np.linspace(10, 40, len(times))
    errors = 0.5 * heights / np.median(heights) * np.random.default_rng(0).normal(size=(2, len(times)))
    boxes = pd.DataFrame({"time": times, "x": times + errors[0], "y": times + errors[1], "width": 5, "height": heights})
    model = {"sigma": 1, "sigma_a": 0.001, "target_speed": 1, "sudden_change": 1}
    rates = {"p_detect": 0.9, "clutter_rate": 1, "p_survive": 0.99, "birth_rate": 0.1}
    data = workbench.Dataset("multitarget", {"detections": boxes}, model | rates).observations
    world = World(data, data.parts())
    tracks = Trajectories(world, by_labels(world, np.zeros(len(times), np.int64)), iterations=1)
    assert fit_noise(tracks, 0).sigmas[:2] == pytest.approx([0.5, 0.5], rel=0.1)
