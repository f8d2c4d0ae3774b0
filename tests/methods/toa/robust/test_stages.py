"""Each stage of `toa-robust` alone, against a closed form, an integral or the values that made its input."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.integrate import quad

import workbench
from workbench.methods.toa.recording import Recording
from workbench.methods.toa.robust import (
    calibration,
    faults,
    findings,
    lags,
    learning,
    noise,
    paths,
    pieces,
    scoring,
    search,
    selection,
    solving,
    triples,
    tuned,
)
from workbench.methods.toa.robust.events import Events, Rivals, joined, take
from workbench.methods.toa.robust.fitting import Residuals
from workbench.methods.toa.robust.scene import Heights
from workbench.methods.toa.robust.setting import Setting
from workbench.methods.toa.robust.workspace import Workspace, look_up

pytestmark = pytest.mark.xdist_group("toa-robust")
LEVEL = np.zeros((1, 2))


class Case:
    """A simulation with its true events, under the first guess of the model."""

    def __init__(self, dataset, heights=None, **values):
        self.recording = recording = Recording.of(dataset.observations)
        self.setting, truth = Setting(recording, 4, heights or Heights(0.0)), dataset.truth
        self.values = replace(learning.first_guess(self.setting, dataset.model.sigma), **values)
        self.scene = self.setting.scene(self.values)
        self.true = Events.empty(len(truth), len(recording.sites))
        self.true.states[:, :2] = recording.chart.flatten(truth[["x", "y"]].to_numpy())
        self.true.states[:, 2] = truth["time"] - recording.epoch
        self.true.states[:, 3] = truth.get("z", 0) / dataset.model.signal_speed
        self.found = selection.distinct(Workspace.of(self.scene), self.true)
        rivals = Rivals(np.full(len(self.found.scores), np.inf), np.full((len(self.found.scores), 2), np.inf))
        residuals = Residuals.of(self.scene, self.found)
        self.solution = solving.Solution(
            self.setting, self.values, self.scene, self.found, residuals, rivals, self.found, None
        )


def simulated(scenario="toa-inside", values=None, **settings):
    return Case(workbench.simulate(scenario, **settings), **(values or {}))


def searched(scene, found=None):
    claims = search.Claims.of(scene, found or Events.empty(0, len(scene.sites)))
    return search.search(Workspace.of(scene), triples.of_neighbours(scene), LEVEL, claims)


def arrival_sets(events):
    return sorted(map(tuple, events.picks.tolist()))


def test_the_noise_is_a_density_and_its_pull_its_slope():
    def density(z):
        return noise.weigh(z, 0.1)[0]

    assert quad(density, -30, 30, points=[0])[0] == pytest.approx(1)
    for z in (-2.0, 0.5, 4.0):
        slope = (np.log(density(z + 1e-5)) - np.log(density(z - 1e-5))) / 2e-5
        _, weight, pull = noise.weigh(z, 0.1)
        assert pull == pytest.approx(-slope, rel=1e-5)
        assert (weight, pull / weight) == pytest.approx(noise.weights_and_misfits(z, noise.chance_of_late(z, 0.1)))


def test_the_noise_is_learnt_from_a_wrong_start():
    rng = np.random.default_rng(0)
    errors = 3 * np.where(rng.random(20_000) < 0.15, rng.normal(2, 3, 20_000), rng.normal(size=20_000))
    values = 1.0, 0.05
    for _ in range(5):
        values = noise.refit(errors, 30, 1.0, *values, 8)
    assert values == pytest.approx((3, 0.15), rel=0.07)


def test_a_score_is_the_log_of_the_odds_integrated_over_place_and_time():
    case = simulated(events=1, p_miss=0, outlier_rate=0, values={"late": 1e-9})
    scene, event, (covariance,) = case.scene, case.found, case.solution.posterior.covariances
    steps = np.sqrt(np.diag(covariance)[:3]) / 3
    x, y, time = np.meshgrid(*(event.states[0, :3, None] + steps[:, None] * np.arange(-15, 16)))
    odds, core = np.exp(scene.range_priors[-1]), tuned.CORE * scene.radius**2
    for site, p, pick in zip(scene.sites, scene.p_detect, event.picks[0], strict=True):
        z = (scene.times[pick] - time - np.hypot(x - site[0], y - site[1])) / scene.sigmas[0]
        odds *= p * np.exp(-(z**2) / 2) / (np.sqrt(2 * np.pi) * scene.sigmas[0] * scene.clutter[0, pick])
    prior = scene.rate / (np.pi * core * (1 + (x**2 + y**2) / core) ** 2)
    assert event.scores[0] == pytest.approx(np.log(np.sum(odds * prior) * steps.prod()), abs=0.05)


def test_a_fit_leaves_alone_the_arrivals_that_are_owned():
    case = simulated(events=1, p_miss=0, outlier_rate=0)
    owner, before = np.full(8, -1), case.found.scores[0]
    owner[case.found.picks[0, :2]] = 5
    scoring.fit_each(Workspace.of(case.scene), owner, case.found, np.array([-1]))
    assert case.found.scores[0] < before
    assert (case.found.picks[0] < 0).tolist() == [True] * 2 + [False] * 6


def test_the_search_meets_every_event_and_skips_what_is_found():
    case = simulated("toa-stream", events=20, rate=0.05)
    seeds = searched(case.scene)
    assert set(arrival_sets(case.found)) <= set(arrival_sets(seeds))
    assert len(searched(case.scene, case.found).scores) < len(seeds.scores) / 2


def test_a_look_up_is_a_bisection_wherever_the_last_one_was():
    scene, rng = simulated("toa-stream", events=50).scene, np.random.default_rng(0)
    channel, (start, end) = Workspace.of(scene).channels[3], scene.starts[3:5]
    times = np.concatenate([rng.uniform(-10, 100, 200), np.linspace(-10, 100, 200), scene.times[start:end][::-1]])
    found = [look_up(scene.times, channel, time) for time in times]
    assert found == (start + np.searchsorted(scene.times[start:end], times)).tolist()


def test_pieces_choose_the_events_of_the_whole(monkeypatch):
    scene = simulated("toa-stream", events=400).scene
    whole = pieces.choose(scene, triples.of_neighbours(scene), LEVEL).found
    monkeypatch.setattr(tuned, "PIECE", 500)
    cut = pieces.choose(scene, triples.of_neighbours(scene), LEVEL).found
    assert len(cut.scores) == len(whole.scores) == 400 and np.bincount(cut.picks[cut.picks >= 0]).max() == 1
    assert len(set(arrival_sets(cut)) & set(arrival_sets(whole))) > 390


def test_the_selection_drops_a_phantom_that_scores_best_alone():
    """With the paper's six sensors two pairs of events fit alike, and each pair is the other's rival."""
    case = simulated("toa-ambiguous")
    candidates = selection.distinct(Workspace.of(case.scene), searched(case.scene))
    found, rivals = selection.select(Workspace.of(case.scene), candidates)
    assert sorted(found.picks.ravel()) == list(range(12)) and (rivals.loss < tuned.AS_WELL).all()
    away = np.abs(candidates.states[:, None] - case.found.states).max(axis=2).min(axis=1) > 0.1
    phantom = take(candidates, np.flatnonzero(away)[:1])
    phantom.scores[0] = 1.2 * case.found.scores.max()
    chosen = selection.select(Workspace.of(case.scene), joined(phantom, case.found))[0]
    assert chosen.states == pytest.approx(case.found.states, abs=0.02)


def test_learning_finds_the_values_of_the_simulation():
    case = simulated("toa-stream", events=200, rate=0.1, p_miss=0.2, outlier_rate=0.05, echoes=0.3)
    values = case.values
    for _ in range(5):
        scene = case.setting.scene(values)
        values = learning.learn(case.setting, values, scene, selection.distinct(Workspace.of(scene), case.true)).values
    assert (values.sigmas[0], values.p_detect.mean()) == pytest.approx((0.02, 0.8), rel=0.05)
    per_arrival = 0.3 * 0.8 * 200 * 16 / len(case.recording.times)
    assert (values.outlier_rate.mean(), values.echoes.sum()) == pytest.approx((0.05, per_arrival), rel=0.15)


def test_a_wrong_speed_shows_in_the_residuals():
    dataset = workbench.simulate("toa-stream", events=100, rate=0.1).with_model(signal_speed=340 * 1.005)
    assert faults.speed_error(Case(dataset).solution) == pytest.approx(0.005, abs=0.002)
    assert faults.speed_error(Case(dataset.with_model(signal_speed=340)).solution) == 0


def test_the_turns_recover_from_a_sigma_that_is_a_third():
    case = Case(workbench.simulate("toa-stream", events=20).with_model(sigma=0.02 / 3))
    solution = solving.solve(case.setting, 0.02 / 3)
    assert len(solution.found.scores) == 20 and solution.values.sigmas == pytest.approx(0.02, rel=0.2)


def test_findings_are_in_the_datas_units():
    dataset = workbench.simulate("toa-inside", p_miss=0, outlier_rate=0)
    setting = Case(dataset).setting
    tracks = findings.report(solving.solve(setting, 0.02)).tracks
    errors = np.hypot(*(tracks[["x", "y"]] - dataset.truth[["x", "y"]]).to_numpy().T)
    assert np.all(errors < 1.5 * tracks["radius95"]) and tracks["radius95"].between(3, 60).all()
    assert tracks["time"].tolist() == pytest.approx(dataset.truth["time"].tolist(), abs=0.05)
    assert tracks["in_hull"].all() and (tracks["sensors"] == 8).all()


def test_uncertainty_finds_the_mirror_image_in_a_nearly_straight_line_of_sensors():
    sensors = pd.DataFrame({"sensor": list("ABCDE"), "x": [0, 2, 4, 6, 8], "y": [0, 0.01, 0, 0.01, 0]})
    arrivals = pd.DataFrame({"sensor": list("ABCDE"), "time": np.hypot(sensors["x"] - 3, sensors["y"] - 2)})
    truth = pd.DataFrame({"track": [0], "time": 0, "x": 3, "y": 2})
    tables, model = {"sensors": sensors, "arrivals": arrivals}, {"signal_speed": 1, "sigma": 0.01}
    case = Case(workbench.Dataset("toa", tables, model, truth=truth))
    posterior = case.solution.posterior
    assert posterior.loss[0] < tuned.AS_WELL
    assert case.recording.chart.restore(posterior.mirrors[0, :2]) == pytest.approx([3, -2], abs=0.1)


def on_a_grid(case, *axes):
    """The points of a grid in x, y and z, and the posterior of one event at each, with its time integrated out."""
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    starts = case.scene.times[case.found.picks[0]] - np.linalg.norm(points[:, None] - case.scene.sites, axis=-1)
    freedom = tuned.SIGMA_WEIGHT + len(case.scene.sites) - case.solution.residuals.leverages().sum()
    variance = case.scene.sigmas[0] ** 2 * freedom * (0.05 ** (-2 / freedom) - 1) / (-2 * np.log(0.05))
    logs = -starts.var(axis=1) * starts.shape[1] / (2 * variance)
    logs -= 1.5 * np.log(tuned.CORE * case.scene.radius**2 + np.sum(points[:, :2] ** 2, axis=1))
    return points, np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


def test_the_walk_in_height_gives_the_posterior_of_a_grid():
    dataset = workbench.simulate("toa-heights", events=1, ceiling=60, p_miss=0, outlier_rate=0)
    case = Case(dataset, Heights(0.07, 0.0, 60 / 340), late=1e-9)
    across = case.found.states[0, :2, None] + np.linspace(-0.012, 0.012, 31)
    points, weights = on_a_grid(case, *across, (np.arange(60) + 0.5) / 340)
    mean, posterior = weights @ points, case.solution.posterior
    spread = np.sqrt(weights @ (points - mean) ** 2)
    assert np.abs(posterior.states[0, [0, 1, 3]] - mean) / spread == pytest.approx(0, abs=0.05)
    assert np.sqrt(np.diag(posterior.covariances[0])[[0, 1, 3]]) == pytest.approx(spread, rel=0.05)


def test_the_walk_in_range_gives_the_posterior_of_a_grid():
    dataset = workbench.simulate("toa-distant", events=1, nearest=9, furthest=9, p_miss=0, outlier_rate=0)
    case = Case(dataset, late=1e-9)
    side = np.linspace(-1, 1, 1201) * tuned.FURTHEST * case.scene.radius
    points, weights = on_a_grid(case, side, side, [0])
    ranges, posterior = np.linalg.norm(points, axis=1), case.solution.posterior
    median = np.quantile(ranges, 0.5, weights=weights, method="inverted_cdf")
    assert np.linalg.norm(posterior.states[0, :2]) == pytest.approx(median, rel=0.02)
    errors = np.linalg.norm(points[:, :2] - posterior.states[0, :2], axis=1)
    assert weights[errors < posterior.radii[0]].sum() == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("dense", [0, 1])
def test_the_shared_equations_are_those_of_one_least_squares_over_everything(dense, monkeypatch):
    monkeypatch.setattr(tuned, "DENSE", dense)
    case = simulated("toa-stream", events=12, rate=0.05)
    residuals, (event, channel) = case.solution.residuals, np.nonzero(case.solution.residuals.heard)
    design = np.random.default_rng(0).normal(size=(len(event), 3))
    own = np.zeros((len(event), 12, 3))
    own[np.arange(len(event)), event] = residuals.slopes[event, channel, :3]
    roots, whole = np.sqrt(residuals.weights[event, channel]), np.column_stack([design, own.reshape(len(event), -1)])
    expected = np.linalg.lstsq(whole * roots[:, None], residuals.misfits[event, channel] * roots)[0][:3]
    information, gradient, _ = calibration.Equations.of(residuals, sparse.csr_array(design))
    assert np.linalg.solve(information, gradient) == pytest.approx(expected, rel=1e-2)


def test_a_peak_of_lags_is_clear_only_if_chance_would_not_give_it():
    rng = np.random.default_rng(0)
    first, strays = np.sort(rng.uniform(0, 1000, 50)), rng.uniform(0, 1000, 200)
    place, found = lags.pairs(first, np.sort(np.append(first[::2] + 37, strays)), 100)
    best = lags.peak(found, 0.01)
    assert best.clear and best.lag == pytest.approx(37) and set(place[best.members]) >= set(range(0, 50, 2))
    assert not lags.peak(lags.pairs(first, np.sort(strays), 100)[1], 0.01).clear


def test_errors_are_alike_only_where_paths_have_their_own():
    dataset = workbench.simulate("toa-faults", events=60, clock_error=0, outlier_rate=0, p_miss=0)
    solution = Case(dataset).solution
    assert paths.likeness(solution.found, solution.residuals, 0) == 0
    x = dataset.truth.set_index("track")["x"][dataset.labels["label"]].to_numpy()
    bent = dataset.observed["time"] + 0.01 * np.sin(x / 400 + 2 * dataset.observations.sensor)
    tables = dataset.tables | {"arrivals": dataset.observed.assign(time=bent)}
    solution = Case(workbench.Dataset("toa", tables, dataset.model, truth=dataset.truth)).solution
    assert paths.likeness(solution.found, solution.residuals, 0) > 0.3
