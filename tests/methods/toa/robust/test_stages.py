"""Each stage of `toa-robust` alone, against a closed form, an integral or the values that made its input."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.special import softmax
from scipy.stats import chi2, f, norm

import workbench
from workbench.methods.toa.recording import Recording
from workbench.methods.toa.robust import (
    faults,
    lags,
    learning,
    path_errors,
    reporting,
    schur,
    scoring,
    search,
    segments,
    selection,
    solving,
    triples,
    tuned,
)
from workbench.methods.toa.robust.events import TIME, Events, Rivals, X, Y, Z, joined, take
from workbench.methods.toa.robust.residuals import Residuals
from workbench.methods.toa.robust.scene import Heights
from workbench.methods.toa.robust.setting import Options, Setting
from workbench.methods.toa.robust.solution import Solution
from workbench.methods.toa.robust.workspace import Workspace, look_up

pytestmark = pytest.mark.xdist_group("toa-robust")
GROUND_LEVEL = np.zeros((1, 2))


class Case:
    """A simulation with its true events, fitted under the first guess of the model with any `parameters` changed."""

    def __init__(self, dataset, heights=None, **parameters):
        self.recording = Recording.of(dataset.observations)
        self.setting = Setting(self.recording, Options(), heights or Heights(0.0))
        self.parameters = replace(learning.first_guess(self.setting, dataset.model.sigma), **parameters)
        self.scene = self.setting.scene(self.parameters)

        truth = dataset.truth
        self.true_events = Events.empty(len(truth), len(self.recording.sites))
        self.true_events.states[:, :2] = self.recording.chart.flatten(truth[["x", "y"]].to_numpy())
        self.true_events.states[:, TIME] = truth["time"] - self.recording.epoch
        self.true_events.states[:, Z] = truth.get("z", 0) / dataset.model.signal_speed

        self.events = selection.distinct(Workspace.of(self.scene), self.true_events)
        self.solution = Solution(
            setting=self.setting,
            parameters=self.parameters,
            scene=self.scene,
            events=self.events,
            residuals=Residuals.of(self.scene, self.events),
            rivals=Rivals(np.full(self.events.size, np.inf), np.full((self.events.size, 2), np.inf)),
            candidates=self.events,
            calibration_step=None,
        )


def simulated(scenario="toa-inside", **settings):
    return Case(workbench.simulate(scenario, **settings))


def searched(scene, known=None):
    claims = search.Claims.of(scene, known or Events.empty(0, scene.channel_count))
    return search.find_candidates(Workspace.of(scene), triples.of_neighbours(scene), GROUND_LEVEL, claims)


def arrival_sets(events):
    return set(map(tuple, events.picks.tolist()))


def test_a_score_is_the_log_of_the_odds_integrated_over_place_and_time():
    case = Case(workbench.simulate("toa-inside", events=1, p_miss=0, outlier_rate=0), late_share=1e-9)
    scene = case.scene
    sigma = scene.sigmas[0]
    steps = np.sqrt(np.diag(case.solution.posterior.covariances[0])[:3]) / 3
    axes = case.events.states[0, :3, None] + steps[:, None] * np.arange(-15, 16)
    x, y, time = np.meshgrid(*axes)

    odds = np.exp(scene.range_log_priors[-1])
    for site, p_detect, pick in zip(scene.sites, scene.p_detect, case.events.picks[0], strict=True):
        predicted = time + np.hypot(x - site[0], y - site[1])
        odds *= p_detect * norm.pdf(scene.times[pick], predicted, sigma) / scene.clutter[0, pick]
    core = tuned.CORE_SHARE * scene.radius**2
    prior = scene.event_rate / (np.pi * core * (1 + (x**2 + y**2) / core) ** 2)
    integral = np.sum(odds * prior) * steps.prod()
    assert case.events.scores[0] == pytest.approx(np.log(integral), abs=0.05)


def test_a_fit_leaves_alone_the_arrivals_that_are_owned():
    case = simulated(events=1, p_miss=0, outlier_rate=0)
    score_with_all = case.events.scores[0]
    owners = np.full(8, -1)
    owners[case.events.picks[0, :2]] = 5
    scoring.fit_and_score_all(Workspace.of(case.scene), owners, case.events, np.array([-1]))
    assert case.events.scores[0] < score_with_all
    assert case.events.heard[0].tolist() == [False] * 2 + [True] * 6


def test_the_search_meets_every_event_and_skips_what_is_found():
    case = simulated("toa-stream", events=20, rate=0.05)
    candidates = searched(case.scene)
    assert arrival_sets(case.events) <= arrival_sets(candidates)
    assert searched(case.scene, case.events).size < candidates.size / 2


def test_a_look_up_is_a_bisection_wherever_the_last_one_was():
    scene = simulated("toa-stream", events=50).scene
    channel = Workspace.of(scene).channels[3]
    start, end = scene.starts[3:5]
    scattered = np.random.default_rng(0).uniform(-10, 100, 200)
    times = np.concatenate([scattered, np.linspace(-10, 100, 200), scene.times[start:end][::-1]])
    indices = [look_up(scene.times, channel, time) for time in times]
    assert indices == (start + np.searchsorted(scene.times[start:end], times)).tolist()


def test_segments_choose_the_events_of_the_whole(monkeypatch):
    scene = simulated("toa-stream", events=400).scene
    whole = segments.choose(scene, triples.of_neighbours(scene), GROUND_LEVEL).events
    monkeypatch.setattr(segments, "SEGMENT_ARRIVALS", 500)
    segmented = segments.choose(scene, triples.of_neighbours(scene), GROUND_LEVEL).events
    assert segmented.size == whole.size == 400
    assert np.bincount(segmented.picks[segmented.heard]).max() == 1
    assert len(arrival_sets(segmented) & arrival_sets(whole)) > 390


def test_the_selection_drops_a_phantom_that_scores_best_alone():
    """With the paper's six sensors two pairs of events fit alike, and each pair is the other's rival."""
    case = simulated("toa-ambiguous")
    candidates = selection.distinct(Workspace.of(case.scene), searched(case.scene))
    events, rivals = selection.select(Workspace.of(case.scene), candidates)
    assert sorted(events.picks.ravel()) == list(range(12))
    assert (rivals.margins < tuned.AMBIGUOUS_MARGIN).all()

    distances = np.abs(candidates.states[:, None] - case.events.states).max(axis=2)
    phantom = take(candidates, np.flatnonzero(distances.min(axis=1) > 0.1)[:1])
    phantom.scores[0] = 1.2 * case.events.scores.max()
    chosen, _ = selection.select(Workspace.of(case.scene), joined(phantom, case.events))
    assert chosen.states == pytest.approx(case.events.states, abs=0.02)


def test_learning_finds_the_values_of_the_simulation():
    case = simulated("toa-stream", events=200, rate=0.1, p_miss=0.2, outlier_rate=0.05, echoes=0.3)
    parameters = case.parameters
    for _ in range(5):
        scene = case.setting.scene(parameters)
        events = selection.distinct(Workspace.of(scene), case.true_events)
        parameters = learning.learn(case.setting, parameters, scene, events).parameters

    echoes_per_arrival = 0.3 * 0.8 * 200 * 16 / len(case.recording.times)
    assert parameters.sigmas[0] == pytest.approx(0.02, rel=0.05)
    assert parameters.p_detect.mean() == pytest.approx(0.8, rel=0.05)
    assert parameters.outlier_rates.mean() == pytest.approx(0.05, rel=0.15)
    assert parameters.echoes.sum() == pytest.approx(echoes_per_arrival, rel=0.15)


def test_a_wrong_speed_shows_in_the_residuals():
    dataset = workbench.simulate("toa-stream", events=100, rate=0.1).with_model(signal_speed=340 * 1.005)
    assert faults.speed_error(Case(dataset).solution) == pytest.approx(0.005, abs=0.002)
    assert faults.speed_error(Case(dataset.with_model(signal_speed=340)).solution) == 0


def test_the_solver_recovers_from_a_sigma_that_is_a_third():
    case = Case(workbench.simulate("toa-stream", events=20).with_model(sigma=0.02 / 3))
    solution = solving.solve(case.setting, 0.02 / 3)
    assert solution.events.size == 20
    assert solution.parameters.sigmas == pytest.approx(0.02, rel=0.2)


def test_the_report_is_in_the_datas_units():
    dataset = workbench.simulate("toa-inside", p_miss=0, outlier_rate=0)
    tracks = reporting.report(solving.solve(Case(dataset).setting, 0.02)).tracks
    errors = np.linalg.norm(tracks[["x", "y"]] - dataset.truth[["x", "y"]], axis=1)
    assert np.all(errors < 1.5 * tracks["radius95"])
    assert tracks["radius95"].between(3, 60).all()
    assert tracks["time"].tolist() == pytest.approx(dataset.truth["time"].tolist(), abs=0.05)
    assert tracks["in_hull"].all()
    assert (tracks["sensors"] == 8).all()


def test_uncertainty_finds_the_mirror_image_in_a_nearly_straight_line_of_sensors():
    sensors = pd.DataFrame({"sensor": list("ABCDE"), "x": [0, 2, 4, 6, 8], "y": [0, 0.01, 0, 0.01, 0]})
    arrivals = pd.DataFrame({"sensor": list("ABCDE"), "time": np.hypot(sensors["x"] - 3, sensors["y"] - 2)})
    truth = pd.DataFrame({"track": [0], "time": 0, "x": 3, "y": 2})
    tables = {"sensors": sensors, "arrivals": arrivals}
    case = Case(workbench.Dataset("toa", tables, {"signal_speed": 1, "sigma": 0.01}, truth=truth))
    posterior = case.solution.posterior
    assert posterior.ambiguous[0]
    assert case.recording.chart.restore(posterior.mirrors[0, :2]) == pytest.approx([3, -2], abs=0.1)


def on_a_grid(case, *axes):
    """The points of a grid in x, y and z, and the posterior of one event at each, with its time integrated out."""
    scene = case.scene
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    distances = np.linalg.norm(points[:, None] - scene.sites, axis=-1)
    event_times = scene.times[case.events.picks[0]] - distances

    # A squared radius is chi-squared if sigma is known, and twice an F variable if it is estimated.
    degrees = tuned.SIGMA_PSEUDO_COUNT + scene.channel_count - case.solution.residuals.leverages().sum()
    variance = scene.sigmas[0] ** 2 * 2 * f.ppf(0.95, 2, degrees) / chi2.ppf(0.95, 2)
    log_likelihoods = -event_times.var(axis=1) * scene.channel_count / (2 * variance)
    log_priors = -1.5 * np.log(tuned.CORE_SHARE * scene.radius**2 + np.sum(points[:, :2] ** 2, axis=1))
    return points, softmax(log_likelihoods + log_priors)


def test_the_profile_in_height_gives_the_posterior_of_a_grid():
    dataset = workbench.simulate("toa-heights", events=1, ceiling=60, p_miss=0, outlier_rate=0)
    case = Case(dataset, Heights(0.07, 0.0, 60 / 340), late_share=1e-9)
    xs, ys = case.events.states[0, :2, None] + np.linspace(-0.012, 0.012, 31)
    points, weights = on_a_grid(case, xs, ys, (np.arange(60) + 0.5) / 340)
    mean = weights @ points
    spread = np.sqrt(weights @ (points - mean) ** 2)

    posterior = case.solution.posterior
    assert np.abs(posterior.states[0, [X, Y, Z]] - mean) / spread == pytest.approx(0, abs=0.05)
    assert np.sqrt(np.diag(posterior.covariances[0])[[X, Y, Z]]) == pytest.approx(spread, rel=0.05)


def test_the_profile_in_range_gives_the_posterior_of_a_grid():
    dataset = workbench.simulate("toa-distant", events=1, nearest=9, furthest=9, p_miss=0, outlier_rate=0)
    case = Case(dataset, late_share=1e-9)
    side = np.linspace(-1, 1, 1201) * tuned.FURTHEST_RADII * case.scene.radius
    points, weights = on_a_grid(case, side, side, [0])
    median = np.quantile(np.linalg.norm(points, axis=1), 0.5, weights=weights, method="inverted_cdf")

    posterior = case.solution.posterior
    assert np.linalg.norm(posterior.states[0, :2]) == pytest.approx(median, rel=0.02)
    errors = np.linalg.norm(points[:, :2] - posterior.states[0, :2], axis=1)
    assert weights[errors < posterior.radii[0]].sum() == pytest.approx(0.95, abs=0.01)


@pytest.mark.parametrize("dense_share", [0, 1])
def test_the_shared_equations_are_those_of_one_least_squares_over_everything(dense_share, monkeypatch):
    monkeypatch.setattr(schur, "DENSE_SHARE", dense_share)
    residuals = simulated("toa-stream", events=12, rate=0.05).solution.residuals
    event, channel = np.nonzero(residuals.heard)
    by_shared = np.random.default_rng(0).normal(size=(len(event), 3))
    by_states = np.zeros((len(event), 12, 3))
    by_states[np.arange(len(event)), event] = residuals.jacobians[event, channel, :3]

    jacobian = np.column_stack([by_shared, by_states.reshape(len(event), -1)])
    roots = np.sqrt(residuals.weights[event, channel])
    joint_step = np.linalg.lstsq(jacobian * roots[:, None], residuals.working[event, channel] * roots)[0]
    equations, _ = schur.eliminate_events(residuals, sparse.csr_array(by_shared))
    assert equations.solve() == pytest.approx(joint_step[:3], rel=1e-2)


def test_a_peak_of_lags_is_significant_only_if_chance_would_not_give_it():
    rng = np.random.default_rng(0)
    first = np.sort(rng.uniform(0, 1000, 50))
    strays = rng.uniform(0, 1000, 200)
    voter, votes = lags.all_lags(first, np.sort(np.append(first[::2] + 37, strays)), 100)
    best = lags.peak(votes, 0.01)
    assert best.significant
    assert best.lag == pytest.approx(37)
    assert set(voter[best.members]) >= set(range(0, 50, 2))

    _, stray_votes = lags.all_lags(first, np.sort(strays), 100)
    assert not lags.peak(stray_votes, 0.01).significant


def test_neighbours_residuals_are_correlated_only_where_paths_have_errors():
    dataset = workbench.simulate("toa-faults", events=60, clock_error=0, outlier_rate=0, p_miss=0)
    solution = Case(dataset).solution
    assert path_errors.neighbour_correlation(solution.events, solution.residuals, 0) == 0

    x = dataset.truth.set_index("track")["x"][dataset.labels["label"]].to_numpy()
    bent = dataset.observed["time"] + 0.01 * np.sin(x / 400 + 2 * dataset.observations.sensor)
    tables = dataset.tables | {"arrivals": dataset.observed.assign(time=bent)}
    solution = Case(workbench.Dataset("toa", tables, dataset.model, truth=dataset.truth)).solution
    assert path_errors.neighbour_correlation(solution.events, solution.residuals, 0) > 0.3
