"""Each stage of `coop-smoother` alone, against dense algebra, finite differences or the values that made its input."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import workbench
from workbench.methods.cooperative.network import Network
from workbench.methods.cooperative.smoother import banded, diagnostics, geometry, lifting, missing, search
from workbench.methods.cooperative.smoother.covariance import position_covariances
from workbench.methods.cooperative.smoother.fitting import Fit
from workbench.methods.cooperative.smoother.learning import em_step
from workbench.methods.cooperative.smoother.options import Options
from workbench.methods.cooperative.smoother.unfolding import relocate_robots


def fit_at_truth(scenario="robots-moving", scale=1.0, scale_error=0.1, **settings):
    dataset = workbench.simulate(scenario, **settings)
    network = Network.of(dataset.observations)
    network = replace(network, ranges=scale * network.ranges)
    truth = dataset.truth.pivot(index="time", columns="track")
    positions = np.stack([truth[axis][network.names] for axis in "xy"], axis=-1)
    fit = Fit(geometry.Geometry(network), Options(scale_error=scale_error))
    return fit.with_states(network.chart.flatten(positions).reshape(-1, 2))


def rmse(positions, true_positions):
    return np.sqrt(np.mean(np.sum((positions - true_positions) ** 2, axis=1)))


def test_the_geometry_gives_the_true_distances_and_their_jacobian():
    fit = fit_at_truth(sigma=1e-6, steps=6)
    vectors, distances = fit.geometry.vectors(fit.states)
    assert distances == pytest.approx(fit.network.ranges, abs=1e-4)

    step = np.random.default_rng(0).normal(0, 1e-6, fit.states.shape)
    jacobian, _ = fit.geometry.jacobian(vectors, 1 / distances)
    _, new_distances = fit.geometry.vectors(fit.states + step)
    assert jacobian @ step.ravel() == pytest.approx(new_distances - distances, abs=1e-10)


def test_the_prior_gives_the_velocities_an_autoregressive_covariance():
    fit = fit_at_truth(steps=6)
    identity = np.eye(fit.geometry.state_count)
    rows = replace(fit.motions[0], persistence=0.7, velocity_sigma=2.0).axis_rows.toarray()
    position_covariance = np.linalg.inv(rows.T @ rows + fit.geometry.vague_precision * identity)

    to_velocities = np.diff(identity[:: fit.network.robots], axis=0)
    lags = np.abs(np.arange(5) - np.arange(5)[:, None])
    assert to_velocities @ position_covariance @ to_velocities.T == pytest.approx(4 * 0.7**lags, rel=1e-3)


def test_the_spring_stops_the_variance_at_that_of_the_positions():
    fit = fit_at_truth(robots=1, steps=400, range_limit=200)
    motion = replace(fit.motions[0], persistence=0.7, velocity_sigma=2.0, spring=0.85 * 4 / 100)
    rows = motion.axis_rows.toarray()
    covariance = np.linalg.inv((rows.T @ rows)[1:, 1:])  # from a known first position
    assert covariance[-1, -1] == pytest.approx(100, rel=0.02)


def test_a_links_weights_are_those_of_generalized_least_squares():
    fit = fit_at_truth(robots=1, anchors=1, steps=8, range_limit=200)
    times = fit.network.times
    correlations = 0.6 ** np.abs(times - times[:, None])
    assert fit.links.weights(0.6) == pytest.approx(np.linalg.solve(correlations, np.ones(8)))


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize(
    ("size", "width", "halves"), [(9, 1, 1), (13, 4, 1), (9, 9, 1), (20, 2, 2), (41, 7, 2), (42, 10, 2), (270, 260, 1)]
)
def test_the_banded_factor_solves_and_draws(size, width, halves, unit, monkeypatch):
    monkeypatch.setattr(banded, "MIN_WORK_TO_SPLIT", 1 if halves == 2 else np.inf)
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(size, size)) + unit * rng.normal(size=(size, size))
    rows = np.triu(np.tril(dense, width - 1))
    factor = banded.BandedCholesky(np.full(size, 2.0), sparse.csr_array(rows[:5]), sparse.csr_array(rows[5:]))

    inverse = np.linalg.inv(2 * np.eye(size) + rows.conj().T @ rows)
    draws = factor.draw(np.eye(size, dtype=rows.dtype))
    assert np.allclose(factor.solve(np.eye(size)), inverse)
    assert np.allclose(draws @ draws.conj().T, inverse)
    assert len(factor._halves) == halves


def test_a_record_in_pieces_gives_the_tracks_of_the_whole(monkeypatch):
    dataset = workbench.simulate("robots-moving", steps=60, robots=5, range_limit=70)
    whole = workbench.track(dataset).tracks[["x", "y"]]
    monkeypatch.setattr(geometry, "RANGES_PER_THREAD", 100)
    monkeypatch.setattr(lifting, "RANGES_PER_THREAD", 100)
    assert np.allclose(workbench.track(dataset).tracks[["x", "y"]], whole)

    monkeypatch.setattr(missing, "STEPS_PER_THREAD", 20)
    monkeypatch.setattr(banded, "MIN_WORK_TO_SPLIT", 1)  # other draws, and so slightly other learnt values
    differences = np.abs(workbench.track(dataset).tracks[["x", "y"]] - whole)
    assert np.quantile(differences, 0.99) < 0.3 * dataset.model.sigma


def test_the_descent_finds_the_scale_and_its_covariances_are_about_right():
    scales = []
    normalized_squared_errors = []
    for seed in range(4):  # one recording gives the scale to about 0.004
        fit = fit_at_truth(scale=1.05, anchors=5, seed=seed)
        rng = np.random.default_rng(0)
        true_states = fit.states
        cost_at_truth = fit.cost(fit.evaluate())
        assert fit.descend() < cost_at_truth
        for _ in range(3):
            em_step(fit, rng)
            fit.descend()

        errors = (fit.states - true_states)[..., None]
        scales.append(diagnostics.report(fit)["range_scale"])
        normalized_squared_errors.append(errors.mT @ np.linalg.solve(position_covariances(fit, rng)[0], errors))
    assert np.mean(scales) == pytest.approx(1.05, abs=0.005)
    assert np.mean(normalized_squared_errors) == pytest.approx(2, rel=0.2)


def test_four_dimensions_lead_out_of_a_random_start_where_the_descent_stays_folded():
    fit = fit_at_truth("robots-static", anchors=4)
    rng = np.random.default_rng(0)
    true_states = fit.states
    guess = rng.normal(0, 30, (len(true_states), 4))
    assert rmse(lifting.Relaxation(fit).solve(guess), true_states) < 2

    fit.states = guess[:, :2]
    fit.descend()
    assert rmse(fit.states, true_states) > 10
    assert rmse(lifting.scaling_guess(fit.network, rng)[:, :2], true_states) < 10


def test_unfolding_puts_a_stray_robot_back_and_its_missing_ranges_count_against_it():
    fit = fit_at_truth("robots-static", anchors=4)
    true_states = fit.states.copy()
    cost_at_truth = missing.missing_cost(fit.network, fit.positions).total

    farthest = np.argmax(np.hypot(*true_states.T))
    fit.states[farthest] = 0
    assert missing.missing_cost(fit.network, fit.positions).total > cost_at_truth + 10
    assert np.abs(relocate_robots(fit, np.random.default_rng(0)) - true_states).max() < 5


def test_the_search_does_as_well_as_a_start_at_the_truth():
    fit = fit_at_truth(steps=8, anchors=4, scale_error=0.0)
    searched = search.solve_with_stated_model(fit.network, np.random.default_rng(0))
    assert searched.descend() < fit.descend() + 1
    assert rmse(searched.states, fit.states) < 0.2
