"""Each stage of the smoother alone, against a closed form, an enumeration or the values that made its input."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal, norm

import workbench
from workbench.methods.ranked.smoother import (
    backward,
    branches,
    calibration,
    causes,
    chain,
    checks,
    findings,
    forward,
    labels,
    linear,
    mission,
    mixture,
    rare,
    reception,
    sampling,
    steps,
    update,
)  # fmt: skip
from workbench.methods.ranked.smoother.motion import Motion, starting_point
from workbench.toolkit import geometry, kalman

pytestmark = pytest.mark.xdist_group("ranked-smoother")
MOTION = Motion(0.5, 10.0, 0.2)
BEACONS = np.array([[-3e4, 0], [0, 4e4], [3e4, -3e4]])  # so far that their ranges are linear


class Case:
    """A receiver near the origin, in units in which sigma and the signal speed are 1. Its beacons take turns."""

    def __init__(self, times=8, late=(0, 0, 0), heard=1.0, extra=(), leap=(0, 0)):
        self.rng = np.random.default_rng(0)
        self.track = np.cumsum(self.rng.normal(0, 0.3, (times, 2)), axis=0)
        self.track[times // 2 :] += leap
        transmit = 1000 * np.arange(1, 4) - np.linalg.norm(BEACONS, axis=1)
        arrivals = transmit + late + np.linalg.norm(self.track[:, None] - BEACONS, axis=-1)
        arrivals += self.rng.normal(size=arrivals.shape)
        arrivals[self.rng.random(arrivals.shape) > heard] = np.nan
        arrivals = np.column_stack([arrivals, *(arrivals[:, 0] + lag for lag in extra)])
        tables = {
            "arrivals": pd.DataFrame({"time": np.arange(times).repeat(arrivals.shape[1]), "arrival": arrivals.ravel()}),
            "beacons": pd.DataFrame(
                {"beacon": list("ABC"), "x": BEACONS[:, 0], "y": BEACONS[:, 1], "transmit": transmit}
            ),
            "fixes": pd.DataFrame({"time": [0], "x": self.track[0, 0], "y": self.track[0, 1]}),
        }
        model = {"signal_speed": 1, "sigma": 1, "target_speed": 0.7, "window": (0, 4000), "ranking": "strongest"}
        data = workbench.Dataset("ranked", tables, model | {"clutter_rate": 0.05}).observations
        self.data, self.setting = data, sampling.make_setting(data, 100.0, 1e-6, None, 12, 12)
        self.state = replace(self.setting.stated, motion=MOTION, curve=reception.Curve(0.9, 1e9, 1.0))
        self.mission, self.track = self.setting.mission, self.setting.units.chart.flatten(self.track)
        self.sensing = chain.sensing_of(self.setting, self.state)
        self.labels = np.nan_to_num(np.round(self.mission.arrivals / 1000) - 1, nan=-1).astype(np.int64)

    def filtered(self, search=None):
        return forward.run_forward(self.mission, self.sensing, MOTION, search or update.SearchPrior(), 12)

    def joint(self):
        """The prior of all the states together, and the linear equations on them."""
        equations = linear.linearize(self.mission, self.track, self.labels, 0.0, np.zeros(len(self.track)))
        times, motions = len(self.track), kalman.damped_steps(self.mission.gaps, *MOTION).motion()
        start = starting_point(MOTION, self.mission.gaps, self.mission.fixes)[1]
        carry = np.linalg.inv(np.eye(4 * times) - np.pad(block_diag(*motions.transition[1:]), ((4, 0), (0, 4))))
        shown = np.zeros((len(equations.times), times, 4))
        shown[range(len(shown)), equations.times, :2] = equations.gradients
        shown, prior = shown.reshape(len(shown), -1), carry @ block_diag(start, *motions.noise[1:]) @ carry.T
        seen = shown @ prior @ shown.T + np.diag(np.where(equations.is_fix, self.mission.fix_variance, 1))
        return equations, prior, shown, seen


def test_linear_gives_the_density_of_the_joint_gaussian():
    equations, _, _, seen = (case := Case()).joint()
    columns = np.column_stack([equations.values, equations.design])
    whitening = linear.whiten(case.mission, equations, equations.values, MOTION, 1.0)
    innovations = np.column_stack([whitening.innovations, whitening.apply(equations.design)])
    assert innovations == pytest.approx(np.linalg.solve(np.linalg.cholesky(seen), columns), rel=1e-6, abs=1e-6)
    assert np.log(whitening.deviations).sum() == pytest.approx(np.linalg.slogdet(seen)[1] / 2)


def test_steps_are_weighed_as_by_the_joint_gaussian():
    equations, _, _, seen = (case := Case(12, heard=0.8)).joint()
    whitening, known = linear.whiten(case.mission, equations, equations.values, MOTION, 1.0), (steps.Step(2, 4, 0.0),)
    design = equations.design * case.setting.prior.widest / 10
    pull, precision = steps.StepModel(whitening, whitening.apply(design), steps.StepPrior(3.0, 0, 9)).weigh(known)
    design = np.column_stack([design, 3 * steps.columns_of(known, equations)])
    every = tuple(steps.Step(clock, time, 0.0) for time in range(12) for clock in (0, 1, 2, mission.RECEIVER))
    columns = steps.columns_of(every, equations)
    solved = np.linalg.solve(seen + design @ design.T, columns)
    assert pull.ravel() == pytest.approx(equations.values @ solved, abs=1e-6)
    assert precision.ravel() == pytest.approx(np.sum(columns * solved, axis=0), abs=1e-6)


@pytest.mark.parametrize("clock", [1, mission.RECEIVER])
@pytest.mark.parametrize("backward", [False, True])
def test_a_search_carries_the_labels_across_a_step(clock, backward):
    case = Case(40, late=steps.clock_shifts((steps.Step(clock, 22, -60.0),), 40, 3))
    found = chain.Chain(case.setting, case.state, backward, case.rng)
    found.search(stepping=True)
    assert found.state.steps == ((clock, 22, pytest.approx(-60, abs=4)),)


def test_a_lost_filter_finds_the_receiver_again():
    """The receiver moves by 300 times its usual step between two cycles."""
    case = Case(20, leap=(120, -90))
    assert backward.best_history(case.filtered())[1][11:].tolist() == case.labels[11:].tolist()
    drawn = backward.draw_tracks(case.filtered(), 50, case.rng).mean(axis=0)
    assert np.delete(drawn, 10, axis=0) == pytest.approx(np.delete(case.track, 10, axis=0), abs=2)


def test_persistence_is_the_long_run_variance():
    noise = np.random.default_rng(0).normal(size=40_002)
    given = np.zeros((40_000, 1), np.int64)
    assert checks.persistence(given, noise[2:, None]) == pytest.approx(1, abs=0.1)
    assert checks.persistence(given, np.convolve(noise, np.ones(3), "valid")[:, None]) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("beacons", "speed", "expected"),
    [({}, 1500, []), ({"z": 0.0}, 1500, [("depth", 1500)]), ({}, 500, [("speed", 1500)]),
     ({"offset": -0.3}, 1500, [("delay", 0.3)])],
)  # fmt: skip
def test_causes_name_the_mistake_and_its_size(beacons, speed, expected):
    dataset = workbench.simulate("ranked-survey", seed=1)
    tables = dataset.tables | {"beacons": dataset.tables["beacons"].assign(**beacons)}
    data = workbench.Dataset("ranked", tables, dataset.model).with_model(signal_speed=speed).observations
    found = [mistake[:2] for mistake in causes.find_mistakes(data, 0.1, 0.03)]
    assert found == [(kind, pytest.approx(value, rel=0.05)) for kind, value in expected]


def test_forward_finds_the_labels_and_their_evidence():
    equations, _, _, seen = (case := Case()).joint()
    filtered = case.filtered()
    against_clutter = np.log(0.9 / case.sensing.clutter).sum() + np.log(2 * np.pi)  # a fix's density lacks that factor
    expected = multivariate_normal(cov=seen).logpdf(equations.values) + against_clutter
    assert filtered.log_evidence == pytest.approx(expected, abs=0.05)
    assert backward.best_history(filtered)[1].tolist() == case.labels.tolist()


def test_a_search_finds_a_clock_that_the_filter_cannot():
    case = Case(20, late=(0, 40, 0))
    assert not np.any(backward.best_history(case.filtered())[1] == 1)
    searched = case.filtered(update.SearchPrior(1e-6, 0.1, 2.0, 50.0, 0.1))
    assert backward.best_history(searched)[1].tolist() == case.labels.tolist()


def test_backward_draws_from_the_joint_posterior():
    equations, prior, shown, seen = (case := Case()).joint()
    gain, places = prior @ shown.T @ np.linalg.inv(seen), np.arange(32) % 4 < 2
    drawn = backward.draw_tracks(case.filtered(), 20_000, case.rng).reshape(-1, 16)
    assert drawn.mean(axis=0) == pytest.approx((gain @ equations.values)[places], abs=0.03)
    assert np.cov(drawn.T) == pytest.approx((prior - gain @ shown @ prior)[places][:, places], abs=0.02)


def test_splitting_and_merging_keep_the_moments():
    hypotheses, root = mixture.Mixture.empty(3, 4, 0, 0), np.random.default_rng(0).normal(size=(4, 4))
    hypotheses.weights[0], hypotheses.means[0], hypotheses.covariances[0] = 1, root[0], root @ root.T
    assert mixture.split(hypotheses, 0, 1) == 3
    assert mixture.long_variance(hypotheses.covariances[0]) < np.linalg.eigvalsh((root @ root.T)[:2, :2])[1] / 2
    assert mixture.reduce(hypotheses, 0, 3, 1) == 1 and hypotheses.weights[0] == pytest.approx(1)
    assert hypotheses.means[0] == pytest.approx(root[0]) and hypotheses.covariances[0] == pytest.approx(root @ root.T)


def test_matchings_are_drawn_in_proportion_to_their_odds():
    rng, odds, overlap = (
        np.random.default_rng(0),
        np.array([[2.0, 1], [0.5, 3], [0, 1]]),
        np.array([[1, 0.3], [0.3, 1]]),
    )
    weights = {
        (a, b): np.append(odds[:, 0], 1)[a] * np.append(odds[:, 1], 1)[b] * (0.3 if min(a, b) >= 0 else 1)
        for a, b in product(range(-1, 3), repeat=2)
        if a != b or a < 0
    }
    drawn, matching = np.full((10_000, 2), -1), labels.Matching.of(odds)
    for own in drawn:
        labels.draw_matching(matching, overlap, rng.random(3), own)
    shares = [np.mean((drawn == choice).all(axis=1)) for choice in weights]
    assert shares == pytest.approx(np.array([*weights.values()]) / sum(weights.values()), abs=0.012)


def test_labels_follow_the_track():
    case = Case(heard=0.7, extra=[300])
    drawn = labels.draw_labels(case.mission, case.sensing, case.track, case.rng)
    assert drawn.labels.tolist() == np.where(np.abs(case.mission.arrivals - 1300) < 50, -1, case.labels).tolist()
    assert 0.5 < drawn.residuals[drawn.labels >= 0].std() < 1.5


def test_reception_sees_a_beacon_fall_silent():
    rng, curve, ranges = np.random.default_rng(0), reception.Curve(0.9, 100.0, 10.0), np.full((300, 1), 100.0)
    heard = (rng.random((300, 1)) < 0.45) * (np.arange(300) < 150)[:, None] * 1.0
    levels = reception.draw_audibility(curve, ranges, np.ones((300, 1)), heard, rng)[0]
    assert levels[:140].mean() > 0.9 and levels[170:].mean() < 0.1
    expected = heard.sum() * np.log(0.45) + (300 - heard.sum()) * np.log(0.55)
    assert reception.curve_log_likelihood(curve, ranges[:, 0], np.ones(300), heard[:, 0]) == pytest.approx(expected)


def test_clutter_tells_second_peaks_from_the_rest():
    case = Case(300, extra=[3.5, 500])
    model, drawn, lag = (
        case.setting.clutter_model,
        case.state.clutter,
        case.mission.arrivals - case.mission.arrivals[:, :1],
    )
    given = np.where((lag > 0) & (lag < 600), -1, case.labels)
    for _ in range(10):
        drawn = model.draw(drawn, given, 1.0, case.rng)
    assert drawn.rate == pytest.approx(1, abs=0.2) and drawn.peaks.sum() == pytest.approx(300 / 1000, abs=0.06)
    assert (model.second_peaks(drawn, given) > 0.5).tolist() == np.isclose(lag, 3.5).tolist()


def test_calibration_gives_one_wrong_clock_a_wide_prior_and_spares_the_others():
    rng, prior, true = np.random.default_rng(0), calibration.CalibrationPrior(4, 0.01, 50.0), np.zeros(14)
    true[mission.OFFSETS + 1], drawn, values = 40, prior.listed(0), []
    for _ in range(50):
        drawn = prior.draw(np.column_stack([true / 2, np.eye(14) / 2]), drawn.scales, rng)
        values.append(mission.by_beacon(drawn.values)[0])
    assert np.mean(values, axis=0) == pytest.approx([0, 40, 0, 0], abs=1)
    assert np.std(values, axis=0)[1] > 1.1 * np.std(values, axis=0)[[0, 2, 3]].mean()


def test_rare_finds_a_clock_that_has_no_labels():
    case = Case(30, late=(0, 15, 0))
    labelling = labels.draw_labels(case.mission, case.sensing, case.track, case.rng)
    arguments = case.mission, case.sensing, labelling, case.setting.prior, case.state.calibration, case.rng
    offsets = np.array([mission.by_beacon(rare.redraw_rare_clocks(*arguments).values)[0] for _ in range(20)])
    assert not labelling.heard[:, 1].any() and np.median(offsets, axis=0) == pytest.approx([0, 15, 0], abs=2)


def test_metropolis_keeps_its_target():
    rng, point, drawn = np.random.default_rng(0), np.zeros(1), []
    for _ in range(6000):
        point = chain.metropolis(lambda own: -((own[0] - 2) ** 2) / 2, point, np.zeros(1), np.ones(1), rng)
        drawn.append(point[0])
    assert (np.mean(drawn), np.var(drawn)) == pytest.approx((1, 0.5), abs=0.1)


def test_the_chains_learn_sigma_and_a_clock():
    case = Case(60, late=(0, 40, 0))
    states = [sweep.state for sweep in sampling.sample(case.setting, 10, case.rng)[0]]
    assert np.mean([state.sigma for state in states]) == pytest.approx(1, abs=0.25)
    offsets = np.mean([mission.by_beacon(state.calibration.values)[0] for state in states], axis=0)
    assert offsets == pytest.approx([0, 40, 0], abs=2)


def test_findings_name_a_late_beacon_and_label_its_arrivals():
    case = Case(30, late=(0, 40, 0))
    sweeps, _ = sampling.sample(case.setting, 10, case.rng)
    table, found, *_ = findings.label_table(case.data, case.setting, sweeps)
    fitted = findings.fitted_values(case.data, case.setting.units, sweeps, found)
    assert table["label"].tolist() == list("ABC") * 30 and fitted["offset"]["B"] == pytest.approx(40, abs=3)
    assert "beacon B is far" in findings.calibration_warnings(case.data, case.setting, sweeps, fitted)[0]


def test_branches_keep_two_clouds_apart_and_one_whole():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(2000, 2, 2))
    draws[:600, 1, 0] += 20
    table = branches.summarize(draws, geometry.Chart(workbench.PLANE, np.zeros(2)))
    assert table["ambiguous"].tolist() == [False, True] and table["mirror_probability"].tolist() == [0, 0.3]
    assert table.loc[1, ["x", "mirror_x", "semi_major"]].tolist() == pytest.approx([0, 20, 2.45], abs=0.15)
    assert table["radius95"].tolist() == pytest.approx([2.45, 20 + norm.ppf(5 / 6)], abs=0.15)
    widened = branches.summarize(draws, geometry.Chart(workbench.PLANE, np.zeros(2)), unseen=3.0)
    assert widened.loc[0, ["radius95", "semi_major"]].tolist() == pytest.approx([4.9, 4.9], abs=0.2)
