"""Least squares, pseudo-counts and clocks, against SciPy and closed forms."""

import numpy as np
import pytest
from scipy import optimize, sparse, stats

from workbench.toolkit import clocks, least_squares, pseudo_counts

RNG = np.random.default_rng(0)
JACOBIAN = RNG.normal(size=(12, 3))
RESIDUALS = RNG.normal(size=12)
WEIGHTS = RNG.uniform(0.5, 4, 12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_the_step_is_that_of_weighted_least_squares(form):
    roots = np.sqrt(WEIGHTS)
    expected = np.linalg.lstsq(JACOBIAN * roots[:, None], RESIDUALS * roots)[0]
    assert least_squares.normal_equations(form(JACOBIAN), RESIDUALS, WEIGHTS).solve() == pytest.approx(expected)


def test_a_batch_is_solved_problem_by_problem_and_a_prior_is_more_measurements():
    equations = least_squares.normal_equations(np.stack([JACOBIAN, JACOBIAN]), np.stack([RESIDUALS, -RESIDUALS]))
    expected = np.linalg.lstsq(np.vstack([JACOBIAN, 2 * np.eye(3)]), np.append(RESIDUALS, np.zeros(3)))[0]
    assert equations.with_prior(4 * np.eye(3)).solve() == pytest.approx(np.stack([expected, -expected]))


def test_the_kernel_builds_the_same_equations():
    information = np.zeros((3, 3))
    gradient = np.zeros(3)
    for row, residual, weight in zip(JACOBIAN, RESIDUALS, WEIGHTS, strict=True):
        least_squares.add_measurement(information, gradient, row, residual, weight, 3)
    assert information == pytest.approx(JACOBIAN.T @ np.diag(WEIGHTS) @ JACOBIAN)
    assert gradient == pytest.approx(JACOBIAN.T @ (WEIGHTS * RESIDUALS))


def test_the_evidence_is_the_ratio_of_two_marginal_likelihoods():
    sigmas = np.array([0.5, 0.0, 2.0])
    noise = np.diag(1 / WEIGHTS)
    with_unknowns = stats.multivariate_normal(cov=noise + JACOBIAN * sigmas**2 @ JACOBIAN.T).logpdf(RESIDUALS)
    without = stats.multivariate_normal(cov=noise).logpdf(RESIDUALS)
    equations = least_squares.normal_equations(JACOBIAN, RESIDUALS, WEIGHTS)
    assert equations.log_evidence(sigmas) == pytest.approx(with_unknowns - without)


@pytest.mark.parametrize("loss", ["cauchy", "huber"])
def test_reweighting_reaches_the_minimum_of_its_loss(loss):
    values = JACOBIAN @ [1, 2, 3] + 0.1 * RESIDUALS
    values[4] += 5
    weights_of = getattr(least_squares, f"{loss}_weights")
    fitted = least_squares.reweighted(
        lambda weights: least_squares.normal_equations(JACOBIAN, values, weights).solve(),
        lambda fit: weights_of(values - JACOBIAN @ fit, 0.3),
        np.ones(12),
        50,
    )
    expected = optimize.least_squares(lambda x: values - JACOBIAN @ x, [1, 2, 3], loss=loss, f_scale=0.3).x
    assert fitted == pytest.approx(expected, abs=1e-4)


def test_the_line_search_takes_the_first_length_that_lowers_the_cost():
    def move(length):
        return 1 - 4 * length

    assert least_squares.line_search(move, abs, 1.0, [1, 0.5, 0.375, 0.25]) == (-0.5, 0.5)
    assert least_squares.line_search(move, abs, 1.0, [1, 0.5]) is None


def test_the_robust_sigma_ignores_outliers():
    residuals = np.append(np.random.default_rng(1).normal(0, 2, 20_000), np.full(100, 1e6))
    assert least_squares.robust_sigma(residuals) == pytest.approx(2, rel=0.03)


def test_pseudo_counts_are_a_conjugate_prior():
    assert pseudo_counts.mean(3, 10, prior=0.1, pseudo_count=20) == pytest.approx(stats.beta(2 + 3, 18 + 7).mean())
    augmented = np.append(RESIDUALS, [2, -2, 2])
    sigma = pseudo_counts.sigma(np.sum(RESIDUALS**2), 12, prior=2.0, pseudo_count=3)
    assert sigma == pytest.approx(np.sqrt(np.mean(augmented**2)))
    assert pseudo_counts.quantile(np.array([1.0, 2.0]), 0.5, prior=9, pseudo_count=3) == 9


def test_a_drawn_rate_follows_its_gamma_posterior():
    rng = np.random.default_rng(0)
    rates = pseudo_counts.draw_rate(np.full(5000, 3), 10, rng, pseudo_events=2, pseudo_exposure=5)
    assert stats.kstest(rates, stats.gamma(5, scale=1 / 15).cdf).pvalue > 0.01


def test_a_linear_clock_is_inverted_and_linear_in_its_unknowns():
    clock = clocks.LinearClock(2.0, 0.01)
    times = np.array([0.0, 100.0])
    assert clock.error(times) == pytest.approx([2, 3])
    assert clock.true_times(times + clock.error(times)) == pytest.approx(times)
    assert clocks.jacobian(times) @ [2.0, 0.01] == pytest.approx([2, 3])


def test_errors_between_knots_are_interpolated():
    knots = np.array([0.0, 1.0, 4.0])
    knot_errors = np.array([[0.0, 0.0, 0.0], [1.0, 3.0, -3.0]])
    times = np.array([-1.0, 0.5, 1.0, 2.0, 4.0, 9.0])
    errors = clocks.between_knots(times, knots).errors(knot_errors, np.ones(6, int))
    assert errors == pytest.approx(np.interp(times, knots, knot_errors[1]))
