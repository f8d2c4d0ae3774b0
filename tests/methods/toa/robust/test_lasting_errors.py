"""`toa-robust` in layered rock, and its error bars where errors last."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import workbench
from workbench.methods.toa.recording import Recording
from workbench.methods.toa.robust import left_out, path_errors, solving, travel
from workbench.methods.toa.robust.scene import Heights
from workbench.methods.toa.robust.setting import Options, Setting
from workbench.metrics.coincidence import match_events
from workbench.models.errors import Drift, Series
from workbench.toolkit.least_squares import normal_equations

pytestmark = pytest.mark.xdist_group("toa-robust")

TOPS = np.array([0, 1500, 4000, 8000, 14000.0])  # the depths at which the layers start
CRUST = np.array([4800, 5500, 6000, 6300, 6600.0])  # their speeds of P


def first_arrivals(speeds, depth, distances):
    """The travel times to the surface through flat layers, by Snell's law: the direct ray's, or a head wave's."""
    bottoms = np.append(TOPS[1:], np.inf)
    above = np.clip(depth, TOPS, bottoms) - TOPS
    crossed = above > 0
    sines = np.sin(np.linspace(0, np.pi / 2 - 1e-4, 2000))[:, None] * speeds[crossed] / speeds[crossed].max()
    lengths = above[crossed] / np.sqrt(1 - sines**2)
    times = np.interp(distances, np.sum(lengths * sines, axis=1), np.sum(lengths / speeds[crossed], axis=1))

    for layer in np.flatnonzero((depth < TOPS) & (speeds > speeds[0])):
        thicknesses = 2 * np.diff(TOPS)[:layer] - above[:layer]
        critical = np.arcsin(speeds[:layer] / speeds[layer])
        head_wave = distances / speeds[layer] + thicknesses @ (np.cos(critical) / speeds[:layer])
        times = np.where(distances > thicknesses @ np.tan(critical), np.minimum(times, head_wave), times)
    return times


def earthquakes(speeds, seed, count=60, stations=24, ground=0.05, ratio=1.85):
    """Aftershocks under a network whose stations have delays. The stated speeds are round values."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(-35e3, 35e3, (stations, 2))
    delays = rng.normal(0, ground, stations)
    truth = pd.DataFrame({"track": range(count), "time": 40.0 * np.arange(count)})
    truth[["x", "y", "z"]] = rng.uniform([-8e3, -12e3, -11e3], [8e3, 12e3, -3e3], (count, 3))

    picks = []
    for event in truth.itertuples():
        travel_times = first_arrivals(speeds, -event.z, np.linalg.norm(sites - [event.x, event.y], axis=1)) + delays
        for phase, slowness in (("P", 1), ("S", ratio)):
            times = event.time + slowness * rng.normal(travel_times, 0.05)
            picks.append(pd.DataFrame({"sensor": range(stations), "time": times, "phase": phase}))
    tables = {
        "sensors": pd.DataFrame({"sensor": range(stations), "x": sites[:, 0], "y": sites[:, 1], "z": 0.0}),
        "arrivals": pd.concat(picks).sample(frac=0.8, random_state=seed),
    }
    model = {"signal_speed": 6000, "sigma": 0.1, "phase_speeds": {"P": 6000, "S": 3300}, "heights": [-30e3, 0]}
    return workbench.Dataset("toa", tables, model, truth=truth)


def depth_errors(run):
    """The errors of the matched events' z, and their z_sd."""
    truth = run.dataset.truth
    pairs = match_events(run.tracks, truth, 10e3, 3)
    assert len(pairs.truth) >= 0.95 * len(truth)
    events = run.tracks.iloc[pairs.estimate]
    return events["z"].to_numpy() - truth["z"].to_numpy()[pairs.truth], events["z_sd"].to_numpy()


@pytest.mark.parametrize(("distance", "depth"), [(3.0, 2.0), (40.0, 8.0)])
def test_a_bent_ray_takes_the_time_that_snells_law_gives(distance, depth):
    """The ray leaves downwards, turns where its sine reaches 1, and rises; or it only rises."""
    gradient = 0.03
    source_speed = 1 + gradient * depth

    def offset_and_time(angle):
        """Of the ray that leaves at this angle from straight up."""
        surface_angle = np.arcsin(np.sin(angle) / source_speed)
        offset = (np.cos(surface_angle) - np.cos(angle)) * source_speed / (gradient * np.sin(angle))
        return offset, np.log(np.tan(angle / 2) / np.tan(surface_angle / 2)) / gradient

    angle = brentq(lambda angle: offset_and_time(angle)[0] - distance, 0.01, 3)
    ray = travel.bent_ray(gradient, np.hypot(distance, depth), -depth, 0.0)
    assert ray.length == pytest.approx(offset_and_time(angle)[1])


@pytest.mark.parametrize("gradient", [0.03, 0.0, -0.01])
def test_a_bent_rays_derivatives_are_its_finite_differences(gradient):
    point = np.array([gradient, 30.0, -7.0, 1.0])
    ray = travel.bent_ray(*point)
    for step, derivative in zip(1e-5 * np.eye(4), (ray.by_gradient, ray.by_distance, ray.by_height), strict=False):
        difference = travel.bent_ray(*(point + step)).length - travel.bent_ray(*(point - step)).length
        assert derivative == pytest.approx(difference / 2e-5, rel=1e-4, abs=1e-6)


@pytest.mark.slow
def test_events_in_layered_rock_are_too_shallow_only_without_the_gradient(monkeypatch):
    dataset = earthquakes(CRUST, seed=2)
    run = workbench.track(dataset)
    errors, z_sds = depth_errors(run)
    assert np.median(np.abs(errors)) < 600
    assert np.mean(np.abs(errors) < 1.96 * z_sds) > 0.85
    assert np.median(z_sds) < 1200
    assert 0.05 < run.fitted["speed_gradient"] < 0.15  # the layers gain 1800 m/s in 14 km

    monkeypatch.setattr("workbench.methods.toa.robust.with_layers", lambda solution: solution)
    errors, _ = depth_errors(workbench.track(dataset))
    assert np.median(errors) > 1500


def test_an_even_medium_gets_no_gradient():
    run = workbench.track(earthquakes(np.full(5, 6000.0), seed=0, count=30, stations=14, ratio=6000 / 3300))
    errors, _ = depth_errors(run)
    assert "speed_gradient" not in run.fitted
    assert abs(np.median(errors)) < 500


@pytest.mark.slow
def test_the_depths_of_aftershocks(data):
    errors, z_sds = depth_errors(workbench.track(data / "apennines"))
    assert np.median(np.abs(errors)) < 1500
    assert np.mean(np.abs(errors) < 1.96 * z_sds) >= 0.85


@pytest.fixture(scope="module")
def residuals():
    """Those of some earthquakes, at 8 sensors with two channels each."""
    recording = Recording.of(workbench.simulate("toa-phases", events=12, sensors=8, p_miss=0).observations)
    return solving.solve(Setting(recording, Options(), Heights(1.0, -3.0, 0.0)), 0.1).residuals


def linear_fit(residuals, errors, weights):
    equations = normal_equations(residuals.jacobians, errors, weights).with_prior(residuals.prior_information)
    covariances = np.linalg.inv(equations.information)
    return (covariances @ equations.gradient[..., None])[..., 0], covariances


def test_a_fold_is_the_linear_refit_without_its_sensor(residuals):
    best, _ = linear_fit(residuals, residuals.working, residuals.weights)
    kept = np.arange(16) % 8 != 3
    refitted, covariances = linear_fit(residuals, residuals.working, residuals.weights * kept)

    at_best = residuals._replace(working=residuals.working - (residuals.jacobians @ best[..., None])[..., 0])
    fold = left_out.without_sensor(at_best, residuals.covariances(), slice(3, None, 8))
    assert fold.moves == pytest.approx(refitted - best, abs=1e-6)
    assert fold.covariances == pytest.approx(covariances, abs=1e-6)


def test_the_paths_offsets_move_events_as_drawn_ones_do(residuals):
    rng = np.random.default_rng(0)
    event, channel = np.indices(residuals.heard.shape).reshape(2, -1)
    series = Series.of(event, channel)
    draws = [Drift(0.2).sample(series, rng).reshape(residuals.heard.shape) for _ in range(1000)]
    moves = np.array([linear_fit(residuals, offsets, residuals.weights)[0] for offsets in draws])
    covariances = path_errors.propagated(residuals, np.full(16, 0.2**2))
    assert np.diagonal(covariances, axis1=1, axis2=2) == pytest.approx(moves.var(axis=0), rel=0.2)


def shots(rng, lasting, fresh):
    """Three shots from one place. Each of 16 paths has an error that lasts over them, and each arrival a new one."""
    sites = rng.uniform(-500, 500, (16, 2))
    place = rng.uniform(-200, 200, 2)
    truth = pd.DataFrame({"track": range(3), "time": [0.0, 5.0, 10.0], "x": place[0], "y": place[1]})
    sensor = np.tile(range(16), 3)
    times = truth["time"].to_numpy().repeat(16) + np.linalg.norm(sites - place, axis=1)[sensor] / 340
    times += Drift(lasting).sample(Series.of(times, sensor), rng) + rng.normal(0, fresh, len(times))
    tables = {
        "sensors": pd.DataFrame({"sensor": range(16), "x": sites[:, 0], "y": sites[:, 1]}),
        "arrivals": pd.DataFrame({"sensor": sensor, "time": times}),
    }
    return workbench.Dataset("toa", tables, {"signal_speed": 340, "sigma": np.hypot(lasting, fresh)}, truth=truth)


@pytest.mark.parametrize(("lasting", "fresh"), [(0.0, 0.01), (0.01, 0.002)])
def test_a_few_shots_have_safe_and_sharp_bars_whether_or_not_errors_last(lasting, fresh):
    rng = np.random.default_rng(0)
    events = []
    for _ in range(30):
        dataset = shots(rng, lasting, fresh)
        tracks = workbench.track(dataset).tracks
        offsets = tracks[["x", "y"]].to_numpy() - dataset.truth[["x", "y"]].to_numpy()[0]
        events.append(tracks.assign(error=np.linalg.norm(offsets, axis=1)))
    events = pd.concat(events)
    assert np.mean(events["error"] < events["radius95"]) > 0.9
    assert events["radius95"].median() < 4 * events["error"].median()


def test_leaving_sensors_out_widens_the_bars_of_the_events_that_fit_worst(monkeypatch):
    dataset = workbench.simulate("toa-faults", events=80, clock_error=0, outlier_rate=0, p_miss=0)
    rough = dataset.labels["label"].isin(dataset.truth["track"][:16]).to_numpy()
    noise = np.random.default_rng(0).normal(0, 2.5 * dataset.model.sigma, len(rough))
    arrivals = dataset.observed.assign(time=dataset.observed["time"] + rough * noise)
    dataset = workbench.Dataset("toa", dataset.tables | {"arrivals": arrivals}, dataset.model)

    tracks = workbench.track(dataset).tracks
    monkeypatch.setattr("workbench.methods.toa.robust.reporting.widened", lambda posterior, *_: posterior)
    factors = tracks["radius95"] / workbench.track(dataset).tracks["radius95"]
    worst = tracks["residual_rms"] > tracks["residual_rms"].quantile(0.85)
    assert factors[worst].mean() > 1.1
    assert factors[~worst].mean() < 1.05
