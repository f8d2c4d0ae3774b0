"""Each stage of the smoother alone, against a closed form, an enumeration or the values that made its input."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal, norm

import workbench
from workbench.methods.ranked.smoother import (
    backward,
    calibration,
    causes,
    chain,
    checks,
    clock_steps,
    clocks,
    detection,
    forward,
    labels,
    linear,
    mixture,
    modes,
    notices,
    rare_beacons,
    refits,
    results,
    sampling,
)
from workbench.methods.ranked.smoother.clocks import RECEIVER, Step
from workbench.methods.ranked.smoother.delay import ALL, NO_DELAY, Delay
from workbench.methods.ranked.smoother.metropolis import metropolis
from workbench.methods.ranked.smoother.model import Options, make_model
from workbench.methods.ranked.smoother.motion import Motion, initial_state
from workbench.methods.ranked.smoother.search import SearchPrior
from workbench.models.errors import Drift
from workbench.toolkit import geometry, kalman

pytestmark = pytest.mark.xdist_group("ranked-smoother")

MOTION = Motion(0.5, 10.0, 0.2)
DELAYS = [NO_DELAY, Delay(Drift(0.8, 3.0)), Delay(Drift(0.8, 3.0), beacon=1)]
BEACONS = np.array([[-3e4, 0], [0, 4e4], [3e4, -3e4]])  # so far that their ranges are linear
OPTIONS = Options(
    max_offset=100.0,
    max_speed_error=1e-6,
    fix_sigma=None,
    hypotheses=12,
    max_steps=12,
    step_labels=8,
    memory=15.0,
    prior_width=1.0,
    lost_after=2.5,
)
MODEL = {
    "signal_speed": 1,
    "sigma": 1,
    "target_speed": 0.7,
    "window": (0, 4000),
    "ranking": "strongest",
    "clutter_rate": 0.05,
}


class Joint(NamedTuple):
    """The linear model as one Gaussian over the states of all the times."""

    equations: linear.Equations
    prior: np.ndarray  # the states' covariance
    jacobian: np.ndarray  # of the equations' values by the states
    covariance: np.ndarray  # of those values


class Case:
    """A receiver near the origin, in units in which sigma and the signal speed are 1. Its beacons take turns."""

    def __init__(self, times=8, late=(0, 0, 0), heard=1.0, extra=(), leap=(0, 0), delay=NO_DELAY):
        self.rng = np.random.default_rng(0)
        track = np.cumsum(self.rng.normal(0, 0.3, (times, 2)), axis=0)
        track[times // 2 :] += leap

        transmit = 1000 * np.arange(1, 4) - np.linalg.norm(BEACONS, axis=1)
        arrivals = transmit + late + np.linalg.norm(track[:, None] - BEACONS, axis=-1)
        arrivals += self.rng.normal(size=arrivals.shape)
        arrivals[self.rng.random(arrivals.shape) > heard] = np.nan
        echoes = [arrivals[:, 0] + lag for lag in extra]
        arrivals = np.column_stack([arrivals, *echoes])

        beacons = {"beacon": list("ABC"), "x": BEACONS[:, 0], "y": BEACONS[:, 1], "transmit": transmit}
        tables = {
            "arrivals": pd.DataFrame({"time": np.arange(times).repeat(arrivals.shape[1]), "arrival": arrivals.ravel()}),
            "beacons": pd.DataFrame(beacons),
            "fixes": pd.DataFrame({"time": [0], "x": track[0, 0], "y": track[0, 1]}),
        }
        self.data = workbench.Dataset("ranked", tables, MODEL).observations
        self.model = make_model(self.data, OPTIONS)
        self.mission = self.model.mission
        self.track = self.model.units.chart.flatten(track)
        self.parameters = replace(
            self.model.stated, motion=MOTION, delay=delay, curve=detection.DetectionCurve(0.9, 1e9, 1.0)
        )
        self.sensor = self.model.sensor(self.parameters)
        self.labels = np.nan_to_num(np.round(self.mission.arrivals / 1000) - 1, nan=-1).astype(np.int64)

    def filtered(self, search=None, lost_after=OPTIONS.lost_after):
        return forward.run_forward(self.mission, self.sensor, MOTION, search or SearchPrior(), 12, lost_after)

    def joint(self, variance_factor=1.0):
        times = len(self.track)
        factors = np.full(self.labels.shape, variance_factor)
        equations = linear.linearize(self.mission, self.track, self.labels, factors, 0.0, np.zeros(times))

        drift, beacon, _ = self.parameters.delay
        decay = np.exp(-1 / drift.duration)
        motions = kalman.damped_steps(self.mission.gaps, *MOTION).motion()
        moves = [block_diag(transition, decay) for transition in motions.transition[1:]]
        noises = [block_diag(noise, drift.sigma**2 * (1 - decay**2)) for noise in motions.noise[1:]]
        start = initial_state(MOTION, self.parameters.delay, self.mission.gaps, self.mission.fixes)[1]
        transitions = np.pad(block_diag(*moves), ((5, 0), (0, 5)))
        states_by_noises = np.linalg.inv(np.eye(5 * times) - transitions)
        prior = states_by_noises @ block_diag(start, *noises) @ states_by_noises.T

        rows = len(equations.times)
        jacobian = np.zeros((rows, times, 5))
        jacobian[range(rows), equations.times, :2] = equations.gradients[:, :2]
        jacobian[range(rows), equations.times, 4] = ~equations.is_fix & (
            (equations.beacons == beacon) | (beacon == ALL)
        )
        jacobian = jacobian.reshape(rows, -1)
        variances = np.where(equations.is_fix, self.mission.fix_variance, variance_factor)
        return Joint(equations, prior, jacobian, jacobian @ prior @ jacobian.T + np.diag(variances))


def test_the_calibration_jacobian_agrees_with_the_sensor_model():
    case = Case()
    values = case.rng.normal(size=clocks.size(3))
    drawn = replace(case.parameters, calibration=replace(case.parameters.calibration, values=values))
    sensor = case.model.sensor(drawn)
    cycle, beacon = np.nonzero(case.mission.active)
    ranges = case.rng.random(len(cycle))

    added = sensor.sent[cycle, beacon] - case.mission.sent[beacon] + sensor.slowness[beacon] * ranges
    jacobian = clocks.calibration_jacobian(
        beacon, ranges, case.mission.elapsed[cycle], case.mission.slow_basis[cycle], 3
    )
    assert jacobian @ values == pytest.approx(added)


@pytest.mark.parametrize("delay", DELAYS)
@pytest.mark.parametrize("variance_factor", [1.0, 4.0])
def test_linear_gives_the_density_of_the_joint_gaussian(variance_factor, delay):
    case = Case(delay=delay)
    joint = case.joint(variance_factor)
    equations = joint.equations
    whitening = linear.whiten(case.mission, equations, equations.values, case.parameters.process)

    innovations = np.column_stack([whitening.innovations, whitening.apply(equations.design)])
    columns = np.column_stack([equations.values, equations.design])
    expected = np.linalg.solve(np.linalg.cholesky(joint.covariance), columns)
    assert innovations == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert np.log(whitening.deviations).sum() == pytest.approx(np.linalg.slogdet(joint.covariance)[1] / 2)


@pytest.mark.parametrize("delay", DELAYS)
def test_a_refit_is_the_joint_posterior_given_the_other_equations(delay):
    case = Case(12, heard=0.8, delay=delay)
    joint = case.joint()
    equations = joint.equations
    sigmas = case.model.calibration_prior.widest / 30
    design = equations.design * sigmas
    covariance = joint.covariance + design @ design.T
    omitted = (equations.beacons == 2) & (equations.times > 4)
    kept = ~omitted
    refit = refits.Refit(case.model, case.parameters, equations, omitted, sigmas)

    inverse = np.linalg.inv(covariance[kept][:, kept])
    gain = joint.prior @ joint.jacobian[kept].T @ inverse
    posterior = (joint.prior - gain @ joint.jacobian[kept] @ joint.prior).reshape(12, 5, 12, 5)
    assert refit.track == pytest.approx((gain @ equations.values[kept]).reshape(12, 5)[:, :2], abs=1e-5)
    assert refit.covariances == pytest.approx(posterior[range(12), :2, range(12), :2], abs=1e-5)

    regression = covariance[omitted][:, kept] @ inverse
    variances = np.diag(covariance[omitted][:, omitted] - regression @ covariance[kept][:, omitted])
    assert refit.errors == pytest.approx(equations.values[omitted] - regression @ equations.values[kept], abs=1e-5)
    assert refit.deviations**2 == pytest.approx(variances, abs=1e-5)

    changes = case.rng.normal(size=(len(kept), 1))
    assert refit.response(changes) == pytest.approx((gain @ changes[kept]).reshape(12, 5, 1)[:, :2], abs=1e-5)


def test_the_evidence_of_a_stretch_is_its_density_given_those_before():
    case = Case(12, delay=DELAYS[1])
    joint = case.joint()
    equations = joint.equations
    sigmas = case.model.calibration_prior.widest / 30
    covariance = joint.covariance + equations.design * sigmas**2 @ equations.design.T
    whitening = linear.whiten(case.mission, equations, equations.values, case.parameters.process)

    half = len(covariance) // 2
    first = multivariate_normal(cov=covariance[:half, :half]).logpdf(equations.values[:half])
    both = multivariate_normal(cov=covariance).logpdf(equations.values)
    evidences = linear.log_evidences(case.mission, whitening, equations.design, sigmas, 2)
    assert evidences - half * np.log(2 * np.pi) / 2 == pytest.approx([first, both - first], abs=1e-4)


@pytest.mark.parametrize("delay", DELAYS)
def test_steps_are_weighed_as_by_the_joint_gaussian(delay):
    case = Case(12, heard=0.8, delay=delay)
    joint = case.joint()
    equations = joint.equations
    whitening = linear.whiten(case.mission, equations, equations.values, case.parameters.process)
    known = (Step(2, 4, 0.0),)
    design = equations.design * case.model.calibration_prior.widest / 10
    prior = clock_steps.StepPrior(sigma=3.0, min_size=0, min_labels=8, max_count=9)
    evidence = clock_steps.StepModel(whitening, whitening.apply(design), np.zeros(design.shape[1]), prior).weigh(known)

    design = np.column_stack([design, 3 * clock_steps.step_columns(known, equations)])
    all_steps = tuple(Step(clock, time, 0.0) for time, clock in product(range(12), (0, 1, 2, RECEIVER)))
    columns = clock_steps.step_columns(all_steps, equations)
    solved = np.linalg.solve(joint.covariance + design @ design.T, columns)
    assert evidence.gradient.ravel() == pytest.approx(equations.values @ solved, abs=1e-6)
    assert evidence.information.ravel() == pytest.approx(np.sum(columns * solved, axis=0), abs=1e-6)


@pytest.mark.parametrize("clock", [1, RECEIVER])
@pytest.mark.parametrize("backward", [False, True])
def test_a_search_carries_the_labels_across_a_step(clock, backward):
    late = clocks.delays(np.zeros(clocks.size(3)), [Step(clock, 22, -60.0)], np.linspace(0, 1, 40))
    case = Case(40, late=late)
    searching = chain.Chain(case.model, case.parameters, case.rng, backward=backward)
    searching.search(allow_steps=True)
    assert searching.parameters.steps == ((clock, 22, pytest.approx(-60, abs=4)),)


def test_a_lost_filter_finds_the_receiver_again():
    """The receiver moves by 300 times its usual step between two cycles."""
    case = Case(20, leap=(120, -90))
    assert backward.best_history(case.filtered()).labels[11:].tolist() == case.labels[11:].tolist()
    drawn = backward.draw_tracks(case.filtered(), 50, case.rng)[0].mean(axis=0)
    assert np.delete(drawn, 10, axis=0) == pytest.approx(np.delete(case.track, 10, axis=0), abs=2)
    assert not case.filtered(lost_after=100.0).leap_gaps.any()


def test_persistence_is_the_long_run_variance():
    white = np.random.default_rng(0).normal(size=40_002)
    moving_sum = np.convolve(white, np.ones(3), "valid")
    given = np.zeros((40_000, 1), np.int64)
    assert checks.persistence(given, white[2:, None]) == pytest.approx(1, abs=0.1)
    assert checks.persistence(given, moving_sum[:, None]) == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("beacons", "speed", "expected"),
    [
        ({}, 1500, []),
        ({"z": 0.0}, 1500, [("depth", 1500)]),
        ({}, 500, [("speed", 1500)]),
        ({"offset": -0.3}, 1500, [("delay", 0.3)]),
    ],
)
def test_causes_name_the_mistake_and_its_size(beacons, speed, expected):
    dataset = workbench.simulate("ranked-survey", seed=1)
    tables = dataset.tables | {"beacons": dataset.tables["beacons"].assign(**beacons)}
    data = workbench.Dataset("ranked", tables, dataset.model).with_model(signal_speed=speed).observations
    mistakes = [(mistake.kind, mistake.value) for mistake in causes.find_mistakes(data, 0.1, 0.03)]
    assert mistakes == [(kind, pytest.approx(value, rel=0.05)) for kind, value in expected]


@pytest.mark.parametrize("delay", DELAYS)
def test_forward_finds_the_labels_and_their_evidence(delay):
    case = Case(delay=delay)
    joint = case.joint()
    filtered = case.filtered()
    against_clutter = np.log(0.9 / case.sensor.clutter).sum() + np.log(2 * np.pi)  # a fix's density lacks that factor
    expected = multivariate_normal(cov=joint.covariance).logpdf(joint.equations.values) + against_clutter
    assert filtered.log_evidence == pytest.approx(expected, abs=0.05)
    assert backward.best_history(filtered).labels.tolist() == case.labels.tolist()


def test_a_search_finds_a_clock_that_the_filter_cannot():
    case = Case(20, late=(0, 40, 0))
    assert not np.any(backward.best_history(case.filtered()).labels == 1)
    prior = SearchPrior(slowness=1e-6, receiver_drift=0.1, small_offset=2.0, gross_offset=50.0, beacon_drift=0.1)
    assert backward.best_history(case.filtered(prior)).labels.tolist() == case.labels.tolist()


@pytest.mark.parametrize("delay", DELAYS)
def test_backward_draws_from_the_joint_posterior(delay):
    case = Case(delay=delay)
    joint = case.joint()
    gain = joint.prior @ joint.jacobian.T @ np.linalg.inv(joint.covariance)
    mean = gain @ joint.equations.values
    covariance = joint.prior - gain @ joint.jacobian @ joint.prior
    is_drawn = np.isin(np.arange(40) % 5, [0, 1, 4])

    drawn = np.dstack(backward.draw_tracks(case.filtered(), 20_000, case.rng)).reshape(-1, 24)
    assert drawn.mean(axis=0) == pytest.approx(mean[is_drawn], abs=0.03)
    assert np.cov(drawn.T) == pytest.approx(covariance[is_drawn][:, is_drawn], abs=0.02)


def test_splitting_and_merging_keep_the_moments():
    root = np.random.default_rng(0).normal(size=(5, 5))
    mean = root[0]
    covariance = root @ root.T
    hypotheses = mixture.Mixture.empty(3, 5)
    hypotheses.weights[0] = 1
    hypotheses.means[0] = mean
    hypotheses.covariances[0] = covariance

    assert mixture.split(hypotheses, 0, 1) == 3
    assert mixture.major_variance(hypotheses.covariances[0]) < np.linalg.eigvalsh(covariance[:2, :2])[1] / 2

    assert mixture.reduce(hypotheses, 0, 3, 1) == 1
    assert hypotheses.weights[0] == pytest.approx(1)
    assert hypotheses.means[0] == pytest.approx(mean)
    assert hypotheses.covariances[0] == pytest.approx(covariance)


def test_matchings_are_drawn_in_proportion_to_their_odds():
    rng = np.random.default_rng(0)
    odds = np.array([[2.0, 1], [0.5, 3], [0, 1]])
    pair_factors = np.array([[1, 0.3], [0.3, 1]])

    odds_or_clutter = np.vstack([odds, [1, 1]])
    weights = {}
    for first, second in product(range(-1, 3), repeat=2):
        if first != second or first < 0:
            pair_factor = 0.3 if min(first, second) >= 0 else 1
            weights[first, second] = odds_or_clutter[first, 0] * odds_or_clutter[second, 1] * pair_factor

    drawn = np.full((10_000, 2), -1)
    matching = labels.Matching.of(odds)
    for row in drawn:
        labels.draw_matching(matching, pair_factors, rng.random(3), row)
    shares = [np.mean((drawn == choice).all(axis=1)) for choice in weights]
    assert shares == pytest.approx(np.array([*weights.values()]) / sum(weights.values()), abs=0.012)


def test_labels_follow_the_track():
    case = Case(heard=0.7, extra=[300])
    drawn = labels.draw_labels(case.mission, case.sensor, case.track, case.rng)
    is_echo = np.abs(case.mission.arrivals - 1300) < 50
    assert drawn.labels.tolist() == np.where(is_echo, -1, case.labels).tolist()
    assert 0.5 < drawn.residuals[drawn.labels >= 0].std() < 1.5


def test_detection_sees_a_beacon_fall_silent():
    rng = np.random.default_rng(0)
    curve = detection.DetectionCurve(0.9, 100.0, 10.0)
    ranges = np.full((300, 1), 100.0)
    heard = (rng.random((300, 1)) < 0.45).astype(float)
    heard[150:] = 0

    levels = detection.draw_audibility(curve, ranges, np.ones((300, 1)), heard, rng)[0]
    assert levels[:140].mean() > 0.9 and levels[170:].mean() < 0.1
    expected = heard.sum() * np.log(0.45) + (300 - heard.sum()) * np.log(0.55)
    assert detection.curve_log_likelihood(curve, ranges[:, 0], np.ones(300), heard[:, 0]) == pytest.approx(expected)


def test_clutter_tells_second_peaks_from_the_rest():
    case = Case(300, extra=[3.5, 500])
    model = case.model.clutter_model
    lags = case.mission.arrivals - case.mission.arrivals[:, :1]
    given = np.where((lags > 0) & (lags < 600), -1, case.labels)

    drawn = case.parameters.clutter
    for _ in range(10):
        drawn = model.draw(drawn, given, 1.0, case.rng)
    assert drawn.rate == pytest.approx(1, abs=0.2)
    assert drawn.peak_rates.sum() == pytest.approx(300 / 1000, abs=0.06)
    assert (model.second_peaks(drawn, given) > 0.5).tolist() == np.isclose(lags, 3.5).tolist()


def test_calibration_gives_one_wrong_clock_a_wide_prior_and_spares_the_others():
    rng = np.random.default_rng(0)
    prior = calibration.CalibrationPrior(4, 0.01, 50.0, exact_clocks=False)
    true_values = np.zeros(clocks.size(4))
    true_values[clocks.OFFSETS + 1] = 40

    drawn = prior.listed(0)
    offsets = []
    for _ in range(50):
        drawn = prior.draw(np.eye(len(true_values)) / 2, true_values / 2, 0 * true_values, drawn.scales, NO_DELAY, rng)
        offsets.append(clocks.by_beacon(drawn.values).offsets)
    assert np.mean(offsets, axis=0) == pytest.approx([0, 40, 0, 0], abs=1)
    deviations = np.std(offsets, axis=0)
    assert deviations[1] > 1.1 * deviations[[0, 2, 3]].mean()


def test_the_clock_of_a_beacon_without_labels_is_found():
    case = Case(30, late=(0, 15, 0))
    labelling = labels.draw_labels(case.mission, case.sensor, case.track, case.rng)
    assert not labelling.heard[:, 1].any()

    offsets = []
    for _ in range(20):
        drawn = rare_beacons.redraw_rare_clocks(
            case.mission, case.sensor, labelling, case.model.calibration_prior, case.parameters.calibration, case.rng
        )
        offsets.append(clocks.by_beacon(drawn.values).offsets)
    assert np.median(offsets, axis=0) == pytest.approx([0, 15, 0], abs=2)


def test_metropolis_keeps_its_target():
    def log_likelihood(point):
        return -((point[0] - 2) ** 2) / 2

    rng = np.random.default_rng(0)
    point = np.zeros(1)
    drawn = []
    for _ in range(6000):
        point = metropolis(log_likelihood, point, np.zeros(1), np.ones(1), rng)
        drawn.append(point[0])
    assert (np.mean(drawn), np.var(drawn)) == pytest.approx((1, 0.5), abs=0.1)


def test_the_chains_learn_sigma_and_a_clock():
    case = Case(60, late=(0, 40, 0))
    draws = [sweep.parameters for sweep in sampling.sample(case.model, 10, case.rng).sweeps]
    assert np.mean([draw.sigma for draw in draws]) == pytest.approx(1, abs=0.25)
    values = np.mean([draw.calibration.values for draw in draws], axis=0)
    assert clocks.by_beacon(values).offsets == pytest.approx([0, 40, 0], abs=2)


def test_results_name_a_late_beacon_and_label_its_arrivals():
    case = Case(30, late=(0, 40, 0))
    sweeps = sampling.sample(case.model, 10, case.rng).sweeps
    summary = results.summarize_labels(case.data, case.model, sweeps)
    fitted = results.fitted_values(case.data, case.model.units, sweeps, summary.labels)
    assert summary.table["label"].tolist() == list("ABC") * 30
    assert fitted["offset"]["B"] == pytest.approx(40, abs=3)
    assert "beacon B is far" in notices.clock_warnings(case.data, case.model, sweeps, fitted)[0]


def test_an_offset_that_predicts_nothing_does_not_name_its_beacon():
    case = Case(30)
    sweeps = sampling.sample(case.model, 4, case.rng).sweeps
    fitted = results.fitted_values(case.data, case.model.units, sweeps, case.labels)
    fitted["offset"]["B"] = 40.0
    warnings = notices.clock_warnings(case.data, case.model, sweeps, fitted)
    assert warnings == ["the fit has offsets of up to 40. Their cause is unknown"]


def test_modes_keep_two_clouds_apart_and_one_whole():
    draws = np.random.default_rng(0).normal(size=(2000, 2, 2))
    draws[:600, 1, 0] += 20
    chart = geometry.Chart(workbench.PLANE, np.zeros(2))

    table = modes.summarize(draws, chart, np.zeros((2, 2, 2)))
    assert table["ambiguous"].tolist() == [False, True] and table["mirror_probability"].tolist() == [0, 0.3]
    assert table.loc[1, ["x", "mirror_x", "semi_major"]].tolist() == pytest.approx([0, 20, 2.45], abs=0.15)
    assert table["radius95"].tolist() == pytest.approx([2.45, 20 + norm.ppf(5 / 6)], abs=0.15)

    widened = modes.summarize(draws, chart, np.tile(3 * np.eye(2), (2, 1, 1)))
    assert widened.loc[0, ["radius95", "semi_major"]].tolist() == pytest.approx([4.9, 4.9], abs=0.2)
