import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import workbench
from workbench.methods.cooperative.mixtures import Mixture
from workbench.methods.cooperative.smoother import fitting

pytestmark = pytest.mark.xdist_group("cooperative")
ANCHORS = {"A": (0, 0), "B": (10, 0), "C": (5, 9)}


def network(robots, links, sigma=0.3):
    """Static, with exact ranges on links such as "PA"."""
    places = ANCHORS | robots
    anchors = [(name, x, y) for name, (x, y) in ANCHORS.items()]
    ranges = [(0, a, b, math.dist(places[a], places[b])) for a, b in links.split()]
    tables = {
        "anchors": pd.DataFrame(anchors, columns=["node", "x", "y"]),
        "ranges": pd.DataFrame(ranges, columns=["time", "a", "b", "range"]),
    }
    return workbench.Dataset("cooperative", tables, {"sigma": sigma, "target_speed": 0})


def rmse(dataset, method=None, **options):
    return workbench.score(workbench.track(dataset, method, **options), dataset)["rmse"]


@pytest.mark.parametrize("kernels", [1, 6, 201])
def test_a_mixtures_log_density_holds_far_into_its_tails(kernels):
    rng = np.random.default_rng(0)
    means = rng.normal(size=(kernels, 4))
    weights = rng.normal(size=kernels)
    widths = np.array([0.1, 0.2, 0.3, 0.4])
    for d in (2, 4):
        points = rng.normal(size=(50, d)) * np.geomspace(0.1, 100, 50)[:, None]
        log_densities = norm.logpdf(points[:, None], means[:, :d], widths[:d]).sum(axis=-1)
        expected = logsumexp(log_densities + weights, axis=1) - logsumexp(weights)
        assert Mixture.of(means, weights, widths).log_density(points) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_marginals_on_a_tree_against_a_grid():
    """P hears two anchors, and so has a mirror image. Q hangs from P and from C, which makes that image less likely."""
    dataset = network({"P": (4, 2), "Q": (7, 4)}, "PA PB PQ QC", 0.4)
    axis = np.arange(-3, 13, 0.25)
    grid = (axis[:, None] + 1j * axis).ravel()

    def likelihood(distances, link):
        return norm.pdf(dataset.observed["range"][link], distances, 0.4)

    at_p = likelihood(abs(grid), 0) * likelihood(abs(grid - 10), 1)
    at_q = likelihood(abs(grid - (5 + 9j)), 3)
    between = likelihood(abs(grid[:, None] - grid), 2)
    exact = {"P": at_p * (between @ at_q), "Q": at_q * (between @ at_p)}
    samples = workbench.track(dataset, "nbp", samples=2000, first_iterations=2, beliefs=True).tables["samples"]
    for name, weights in exact.items():
        robot_samples = samples[samples["track"] == name]
        points = robot_samples["x"].to_numpy() + 1j * robot_samples["y"].to_numpy()
        mean = np.average(grid, weights=weights)
        assert abs(points.mean() - mean) < 0.3
        variance = np.average(abs(grid - mean) ** 2, weights=weights)
        assert points.std() == pytest.approx(np.sqrt(variance), rel=0.15)

    alone = workbench.track(network({"P": (4, 2)}, "PA PB", 0.4), "nbp", samples=2000, beliefs=True).tables["samples"]
    assert np.mean(alone["y"] > 0) == pytest.approx(0.5, abs=0.06)
    assert alone["y"].abs().mean() == pytest.approx(np.average(abs(grid.imag), weights=at_p), rel=0.12)


@pytest.mark.slow
def test_more_iterations_and_smoothing_lower_the_error():
    dataset = workbench.simulate("robots-moving", seed=1, steps=10)
    scores = workbench.score(workbench.track(dataset, "nbp", iterations=4, beliefs=True), dataset)

    def mean_error(iteration):
        return np.mean([scores[f"iteration_error.{step}.{iteration}"] for step in range(1, 10)])

    assert mean_error(4) < 0.95 * mean_error(1)

    calm = workbench.simulate("robots-moving", robots=3, range_limit=150, sigma=3, dynamics_noise=0.3, steps=40)
    assert rmse(calm, "nbp", schedule="smooth") < 0.95 * rmse(calm, "nbp")


@pytest.mark.parametrize("method", ["coop-smoother", "coop-ekf", "nbp"])
def test_nodes_that_the_ranges_cannot_fix_are_named(method):
    robots = {"F": (5, 3), "M": (3, -4), "S": (9, 7), "X": (20, 20), "Y": (22, 20)}
    run = workbench.track(network(robots, "FA FB FC MA MB SF XY"), method)
    tracks = run.tracks.set_index("track")
    assert tracks["ambiguous"].to_dict() == {"F": False, "M": True, "S": True}
    assert [warning.rpartition(": ")[2] for warning in run.warnings] == ["X, Y", "S", "M"]
    assert tracks.loc["F", "radius95"] < 2
    assert tracks.loc[["M", "S"], "radius95"].min() > 4


def test_a_scale_error_outliers_and_asynchronous_ranges():
    dataset = workbench.simulate(
        "robots-moving", outliers=0.05, dynamics_noise=0.3, anchors=5, robots=6, range_limit=80, steps=40
    )
    ranges = dataset.observed.assign(range=dataset.observed["range"] * 1.06)
    delays = np.random.default_rng(0).uniform(0, 0.2, len(ranges))
    ranges["time"] += np.where(ranges["time"] > 0, delays, 0)
    involves_r1 = (ranges["a"] == "R1") | (ranges["b"] == "R1")
    ranges = ranges[~(ranges["time"].between(15, 22) & involves_r1)]
    run = workbench.track(
        workbench.Dataset("cooperative", dataset.tables | {"ranges": ranges}, dataset.model.model_dump())
    )
    scores = workbench.score(run.tracks, dataset.truth, named=True)
    assert run.fitted["range_scale"] == pytest.approx(1.06, abs=0.01)
    assert run.fitted["outlier_share"] == pytest.approx(0.05, abs=0.02)
    assert scores["rmse"] < 1
    assert scores["coverage"] > 0.85
    radius = run.tracks.query("track == 'R1'").set_index("time")["radius95"]
    assert radius[18] > 1.5 * radius[10]


@pytest.mark.slow
def test_sparse_static_networks_do_not_stay_folded():
    for seed in range(6):
        dataset = workbench.simulate("robots-static", seed=seed, anchors=6, range_limit=50)
        assert rmse(dataset) < 2.5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "limit"), [("mrclam6", 0.45), ("plaza2", 0.5), ("office44", 2.6)])
def test_real_recordings_from_a_cold_start(data, name, limit):
    dataset = workbench.load(data / "ranges" / name)
    for seed in range(4):  # with some, the first starts agree on a fold
        scores = workbench.score(workbench.track(dataset, seed=seed), dataset)
        assert scores["rmse"] <= limit
        assert scores["coverage"] > 0.85


@pytest.mark.slow
def test_a_wrong_target_speed_costs_little():
    dataset = workbench.simulate("robots-moving", dynamics_noise=0.3, anchors=5, robots=4, range_limit=80, steps=60)
    told = [dataset.with_model(target_speed=factor * dataset.model.target_speed) for factor in (0.2, 3)]
    assert max(map(rmse, told)) < 1.15 * rmse(dataset)


def test_a_long_gap_is_covered_and_the_estimate_stays_where_the_robot_has_been():
    """Laps of radius 10, with no range for three of them."""
    times = np.arange(600.0)
    path = 5 + 10 * np.exp(0.1j * times)
    rows = []
    for name, anchor in ANCHORS.items():
        distances = np.abs(path - complex(*anchor))
        rows += [(time, "R", name, distance) for time, distance in zip(times, distances, strict=True)]
    ranges = pd.DataFrame(rows, columns=["time", "a", "b", "range"]).query("not 200 < time < 400")
    ranges["range"] = np.abs(np.random.default_rng(0).normal(ranges["range"], 0.1))
    tables = network({}, "AB").tables | {"ranges": ranges}
    tracks = workbench.track(workbench.Dataset("cooperative", tables, {"sigma": 0.1, "target_speed": 1})).tracks
    errors = np.abs(tracks["x"] + 1j * tracks["y"] - path)[200:400]
    assert errors.max() < 10
    assert np.mean(errors < tracks["radius95"][200:400]) > 0.95


@pytest.mark.slow
def test_an_error_that_a_radio_adds_to_all_its_ranges_widens_the_radius():
    covered = []
    for seed in range(6):
        dataset = workbench.simulate("robots-static", seed=seed, robots=30, anchors=10, range_limit=150)
        ranges = dataset.observed
        rng = np.random.default_rng(seed)
        nodes = sorted({*ranges["a"], *ranges["b"]})
        offsets = {node: rng.normal(0, 0.7) for node in nodes}
        shifted = ranges["range"] + ranges["a"].map(offsets) + ranges["b"].map(offsets)
        ranges = ranges.assign(range=np.abs(shifted))
        run = workbench.track(workbench.Dataset("cooperative", dataset.tables | {"ranges": ranges}, dataset.model))
        covered.append(workbench.score(run.tracks, dataset.truth, named=True)["coverage"])
    assert np.mean(covered) > 0.75  # 0.6 if the errors are taken to be independent


@pytest.mark.slow
def test_real_robots_forward_only(data):
    dataset = workbench.load(data / "ranges/mrclam6")
    assert rmse(dataset, "nbp", samples=100) <= 1.0
    assert rmse(dataset, "coop-ekf") <= 1.0


@pytest.mark.parametrize(
    ("change", "cause"), [({"range": -1.0}, "range is negative"), ({"b": "P"}, "from 'P' to itself")]
)
def test_an_impossible_range_is_refused(change, cause):
    dataset = network({"P": (4, 2)}, "PA")
    with pytest.raises(workbench.InputError, match=cause):
        workbench.Dataset("cooperative", dataset.tables | {"ranges": dataset.observed.assign(**change)}, {"sigma": 1})


def test_the_smoother_gives_the_same_numbers_on_one_thread_and_on_three(monkeypatch):
    monkeypatch.setattr(fitting, "MIN_SIZE_FOR_THREADS", 0)
    dataset = workbench.simulate("robots-moving", robots=6, steps=12)
    runs = []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        runs.append(workbench.track(dataset, starts=4))
    assert runs[0].tracks.equals(runs[1].tracks)
    assert runs[0].fitted == runs[1].fitted


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 3, 18])
def test_a_sparse_network_is_unfolded_or_warned_of(seed):
    driven = workbench.simulate("robots-odometry", seed=seed)
    tables = {name: driven.tables[name] for name in ("anchors", "ranges")}
    dataset = workbench.Dataset("cooperative", tables, driven.model, truth=driven.truth)
    run = workbench.track(dataset)
    assert workbench.score(run, dataset)["rmse"] < 1 or any("may be folded" in warning for warning in run.warnings)


def test_few_degrees_of_freedom_resist_heavy_tails_better():
    dataset = workbench.simulate("robots-moving", robots=4, anchors=6, range_limit=150, sigma=1e-3, steps=10)
    errors = np.random.default_rng(0).standard_cauchy(len(dataset.observed))
    ranges = dataset.observed.assign(range=np.abs(dataset.observed["range"] + 0.3 * errors))
    noisy = workbench.Dataset("cooperative", dataset.tables | {"ranges": ranges}, dataset.model, truth=dataset.truth)
    noisy = noisy.with_model(sigma=0.5)
    assert rmse(noisy, degrees_of_freedom=1.5) < 0.95 * rmse(noisy, degrees_of_freedom=100)


def test_a_large_pseudo_count_holds_sigma_at_the_stated_one():
    dataset = workbench.simulate("robots-static", anchors=5).with_model(sigma=3)
    assert workbench.track(dataset).fitted["sigma"] < 1.5
    assert workbench.track(dataset, pseudo_count=1e6).fitted["sigma"] == pytest.approx(3, rel=1e-3)


def test_a_generous_sigma_widens_the_radius_up_to_max_sigma_ratio():
    dataset = workbench.simulate("robots-moving", anchors=8, range_limit=150, steps=5).with_model(sigma=8)
    narrow = workbench.track(dataset, max_sigma_ratio=2.5).tracks
    wide = workbench.track(dataset, max_sigma_ratio=5).tracks
    assert wide["x"].equals(narrow["x"])
    assert wide["radius95"].to_numpy() == pytest.approx(2 * narrow["radius95"].to_numpy())
