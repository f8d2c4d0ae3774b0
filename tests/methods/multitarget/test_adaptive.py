"""`multi-filter`: its parts against closed forms, and the whole against the values that made the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import dirichlet_multinomial, multinomial, multivariate_normal

import workbench
from workbench.methods.multitarget.adaptive import birth_places
from workbench.methods.multitarget.adaptive.counts import SmoothedTracks, TrackStarts
from workbench.methods.multitarget.adaptive.fitting import Fit
from workbench.methods.multitarget.adaptive.manoeuvres import Manoeuvring
from workbench.methods.multitarget.adaptive.model import ModelFamily
from workbench.methods.multitarget.adaptive.noise import DIFFUSE, Likelihood
from workbench.methods.multitarget.adaptive.parameters import Prior, Statistic, posterior_means
from workbench.methods.multitarget.adaptive.window import LONGEST_ROUND, Window
from workbench.models import log_evidence_of_map, make_motion, maps
from workbench.running.causality import check_prefixes

METHOD = "multi-filter"


def dataset_of(detections, values=None, **tables):
    return workbench.Dataset("multitarget", {"detections": detections} | tables, values)


def without_values(dataset):
    """The detections, and where any sensors are."""
    tables = {name: table.filter(["sensor", "x", "y"]) for name, table in dataset.tables.items() if name == "sensors"}
    return dataset_of(dataset.observed, **tables)


def crowd(scans, seed=1):
    return workbench.simulate("targets-crowd", seed=seed, targets=8, scans=scans, clutter=0.6)


def error(run, dataset):
    return workbench.score(run.tracks, dataset)["rms_gospa"]


def window_of(dataset):
    window = Window()
    for _, scan in dataset.observations.by_time():
        window = window.after(scan)
    return window


def test_a_stated_rate_stands_until_the_counts_reject_it():
    priors = {"birth_rate": Prior(2.0, 10.0, is_stated=True)}
    assert posterior_means(priors, {"birth_rate": Statistic(220, 100)}) == {"birth_rate": 2.0}
    assert posterior_means(priors, {"birth_rate": Statistic(300, 100)}) == {"birth_rate": pytest.approx(320 / 110)}


def test_manoeuvres_keep_the_mean_noise_and_last_as_long_as_asked():
    steady = make_motion("constant-velocity", {"sigma_a": 2.0})
    motion = Manoeuvring.of(steady, ratio=5.0, odds=0.25, duration=8.0)
    quiet, agile = (motion.move(np.zeros((1, 4)), 1.0, mode)[1] for mode in range(2))
    assert agile == pytest.approx(25 * quiet)
    assert 0.8 * quiet + 0.2 * agile == pytest.approx(steady.move(np.zeros((1, 4)), 1.0)[1])
    assert [0.8, 0.2] @ motion.switching(3.0) == pytest.approx([0.8, 0.2])
    assert motion.switching(1e-6)[1, 0] == pytest.approx(1e-6 / 8, rel=1e-4)


def test_without_manoeuvres_the_likelihood_is_that_of_one_gaussian():
    times = np.array([0.0, 1.0, 2.0, 3.0, 4.0])
    points = np.random.default_rng(0).normal(size=(5, 2))
    stated = {"sigma": 0.7, "sigma_a": 0.4, "target_speed": 2.0, "clutter_rate": 0.0}
    window = window_of(dataset_of(pd.DataFrame({"time": times, "x": points[:, 0], "y": points[:, 1]}), stated))
    fit = Fit.first(window)
    data = fit.scene.applied(window.joined())
    family = ModelFamily(fit.scene, data)
    values = fit.values | {"manoeuvre_excess": 0.0}
    rows = np.arange(5)
    at_rest = SmoothedTracks(0 * rows, rows, rows, np.ones(5), np.zeros((5, 4)), np.tile(np.eye(4), (5, 1, 1)))

    earlier = np.minimum.outer(times, times)
    later = np.maximum.outer(times, times)
    covariance = DIFFUSE + (2.0**2 + 1) * np.outer(times, times) + 0.4**2 * earlier**2 * (3 * later - earlier) / 6
    expected = multivariate_normal.logpdf(points.T, cov=covariance + 0.7**2 * np.eye(5)).sum()
    assert Likelihood(family, at_rest, data, family.parts(values))(values).sum() == pytest.approx(expected)


def test_the_evidence_of_a_map_is_that_of_its_counts(monkeypatch):
    monkeypatch.setattr(maps, "LEVELS", 1)
    counts = [7, 1, 0, 2]
    places = np.repeat([[0.2, 0.2], [0.2, 0.8], [0.8, 0.2], [0.8, 0.8]], counts, axis=0)
    ratio = dirichlet_multinomial.pmf(counts, [maps.ALPHA] * 4, 10) / multinomial.pmf(counts, 10, [0.25] * 4)
    assert log_evidence_of_map(places) == pytest.approx(np.log(1 - maps.P_UNEVEN + maps.P_UNEVEN * ratio))


def test_births_gather_at_a_door_only_if_they_have_done_so():
    rng = np.random.default_rng(0)

    def share_at_places(points):
        starts = TrackStarts(np.arange(40.0), points, np.ones(40), np.ones(40, bool))
        places = birth_places.fitted(starts, volume=1000.0**2, speed=1.0, step=1.0)
        return 0.0 if places is None else places.rate.sum()

    assert share_at_places(rng.normal(500, 3, (40, 2))) > 0.9
    assert share_at_places(rng.uniform(0, 1000, (40, 2))) < 0.1


def test_a_round_waits_for_the_slowest_sensor_but_not_for_ever():
    fast = pd.DataFrame({"time": np.arange(100.0), "sensor": "fast"})
    slow = pd.DataFrame({"time": np.arange(0.0, 50, 10), "sensor": "slow"})
    window = window_of(dataset_of(pd.concat([fast, slow]).assign(x=0.0, y=0.0)))
    lengths = np.bincount([entry.round for entry in window.entries])
    assert lengths[2:7].tolist() == [10, 10, 10, 10, LONGEST_ROUND]
    assert lengths[-1] == 1


@pytest.mark.slow
def test_with_no_values_it_finds_the_true_ones_and_honest_error_bars():
    dataset = crowd(100)
    run = workbench.track(without_values(dataset), METHOD)
    true = dataset.model.stated()
    for name in ("sigma", "p_detect", "clutter_rate"):
        assert run.fitted[name] == pytest.approx(true[name], rel=0.1)
    assert run.fitted["sigma_a"] == pytest.approx(true["sigma_a"], rel=0.3)
    assert 0.9 < workbench.score(run.tracks, dataset)["coverage"] < 0.98
    assert (run.lag, run.warnings) == (0, [])


@pytest.mark.slow
def test_with_no_values_it_is_near_pmbm_with_the_true_ones():
    dataset = workbench.simulate("targets-twelve", seed=5)
    of_pmbm = error(workbench.track(dataset, "pmbm"), dataset)
    online = error(workbench.track(without_values(dataset), METHOD), dataset)
    assert online < 1.15 * of_pmbm
    assert error(workbench.track(without_values(dataset), METHOD, lag=3), dataset) < 0.8 * online


@pytest.mark.slow
def test_slow_targets_are_not_taken_for_a_patch_of_clutter():
    dataset = workbench.simulate("targets-coalescing", seed=1)
    assert error(workbench.track(dataset, METHOD), dataset) < 1.03 * error(workbench.track(dataset, "pmbm"), dataset)


@pytest.mark.slow
def test_it_follows_turns_more_closely_than_pmbm():
    dataset = workbench.simulate("targets-radars", seed=2)
    ours, theirs = (workbench.score(workbench.track(dataset, name).tracks, dataset) for name in (METHOD, "pmbm"))
    assert ours["rms_gospa"] < theirs["rms_gospa"]
    assert ours["rmse"] < theirs["rmse"]


def test_a_sigma_that_is_ten_times_too_small_is_named_and_replaced():
    dataset = crowd(25)
    run = workbench.track(dataset, METHOD, set={"model.sigma": 0.1})
    assert any(text.startswith("sigma is 0.1, but") for text in run.warnings)
    assert workbench.score(run.tracks, dataset)["coverage"] > 0.8


def test_clutter_alone_gives_no_track_and_a_warning():
    x, y = np.random.default_rng(0).random((2, 200))
    run = workbench.track(dataset_of(pd.DataFrame({"time": np.repeat(np.arange(20), 10), "x": x, "y": y})), METHOD)
    assert run.tracks.empty
    assert "clutter alone" in run.warnings[0]


@pytest.mark.slow
def test_no_row_depends_on_later_scans_although_nothing_is_stated():
    detections = workbench.simulate("targets-radars", seed=1, scans=14)
    run = workbench.track(without_values(detections), METHOD)
    assert run.lag == 0
    assert check_prefixes(run, lambda prefix: workbench.track(prefix, METHOD)).startswith("tried")


@pytest.mark.slow
@pytest.mark.parametrize(("lag", "joins_at"), [(0, 205), (2, 10)])
def test_live_it_gives_the_batch_numbers_with_a_sensor_that_joins_late(lag, joins_at):
    dataset = crowd(joins_at + 25)
    late = dataset.truth.query("time >= @joins_at")[["time", "x", "y"]].assign(sensor="a")
    late[["x", "y"]] += np.random.default_rng(0).normal(0, 2, (len(late), 2))
    detections = pd.concat([dataset.observed.assign(sensor="b"), late], ignore_index=True)
    run = workbench.track(dataset_of(detections), METHOD, lag=lag)
    assert run.fitted["sigma"] == {"a": pytest.approx(2, rel=0.25), "b": pytest.approx(1, rel=0.25)}

    tracker = workbench.tracker(METHOD, workbench.Dataset("multitarget", {}, simulate={}), lag=lag)
    steps = []
    for time, rows in detections.groupby("time"):
        steps.append(tracker.step(time, rows))
        if time % 9 == 0:
            tracker = pickle.loads(pickle.dumps(tracker))
    live = pd.concat(rows for rows in [*steps, tracker.finish()] if len(rows))
    numbers = [rows.sort_values(["time", "x"])[["time", "x", "y", "radius95"]] for rows in (live, run.tracks)]
    np.testing.assert_allclose(*numbers)


def test_the_option_motion_takes_the_place_of_the_models():
    dataset = crowd(12)
    run = workbench.track(without_values(dataset), METHOD, motion="coordinated-turn")
    assert "sigma_turn" in run.fitted
    assert workbench.score(run.tracks.query("time > 6"), dataset)["rmse"] < 2


def test_it_tracks_boxes_of_which_nothing_is_stated():
    rng = np.random.default_rng(0)
    times = np.tile(np.arange(20), 3)
    heights = np.repeat([80.0, 100.0, 120.0], 20)
    boxes = pd.DataFrame({"time": times, "x": 3.0 * times + 5 * heights, "y": 2 * heights, "height": heights})
    boxes = boxes.assign(width=40.0) + rng.normal(0, [0, 1, 1, 1, 1], (60, 5))
    run = workbench.track(dataset_of(boxes), METHOD)
    assert run.lag == 0
    assert sorted(run.tracks.groupby("track")["height"].mean()) == pytest.approx([80, 100, 120], abs=2)


def test_bearings_of_unknown_clutter_are_left_out_beside_positions():
    positions = crowd(12).observed.assign(sensor="lidar")
    bearings = pd.DataFrame({"time": np.arange(1, 13), "bearing": 40.0, "sensor": "camera"})
    sensors = pd.DataFrame({"sensor": ["camera", "lidar"], "x": 0.0, "y": 0.0})
    run = workbench.track(dataset_of(pd.concat([bearings, positions], ignore_index=True), sensors=sensors), METHOD)
    alone = workbench.track(dataset_of(positions, sensors=sensors[1:]), METHOD)
    assert any(text.startswith("camera: not used") for text in run.warnings)
    np.testing.assert_allclose(run.tracks[["x", "y"]], alone.tracks[["x", "y"]], atol=1e-3)
    assert run.associations["label"].tolist() == [""] * 12 + alone.associations["label"].tolist()


@pytest.mark.slow
def test_it_learns_the_noises_of_a_users_sensor_under_a_users_motion():
    @workbench.motion("drag", state=("x", "y", "vx", "vy"))
    def drag(states, dt, *, sigma_a: float = 0.2):
        moved = np.column_stack([states[:, :2] + dt * states[:, 2:], np.exp(-0.01 * dt) * states[:, 2:]])
        return moved, sigma_a**2 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))

    @workbench.sensor("diagonals", measures=("plus", "minus"))
    def diagonals(states, pose):
        return np.column_stack([states[:, 0] + states[:, 1], 10 * (states[:, 0] - states[:, 1])])

    dataset = crowd(30)
    seen = dataset.observed
    readings = pd.DataFrame({"time": seen.time, "plus": seen.x + seen.y, "minus": 10 * (seen.x - seen.y)})
    values = {"motion": "drag", "model": "diagonals", "region": dataset.model.region}
    run = workbench.track(dataset_of(readings, values), METHOD)
    assert run.lag == 0
    assert (run.fitted["sigma_plus"], run.fitted["sigma_minus"]) == pytest.approx((2**0.5, 10 * 2**0.5), rel=0.2)
