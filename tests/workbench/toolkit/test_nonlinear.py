"""The nonlinear filters, against closed forms, the linear filter and a numerical optimum."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal

from workbench.toolkit import gaussian, kalman

pytestmark = pytest.mark.xdist_group("multitarget")
PERIODS = np.array([0.0, 360.0])


def radar(states):
    return np.column_stack([np.hypot(states[:, 0], states[:, 1]), np.degrees(np.arctan2(states[:, 0], states[:, 1]))])


def random_gaussians(count, d=4, seed=0):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(count, d, d))
    return rng.normal(size=(count, d)), roots @ roots.mT + np.eye(d)


def test_the_regression_of_a_square_has_its_exact_moments():
    models = kalman.linearize(np.square, np.array([[3.0]]), np.array([[[4.0]]]))
    assert (models.values.item(), models.jacobians.item(), models.residuals.item()) == pytest.approx((13, 6, 32))
    tangent = kalman.linearize(np.square, np.array([[3.0]]), np.array([[[4.0]]]), extended=True)
    assert (tangent.values.item(), tangent.jacobians.item(), tangent.residuals.item()) == pytest.approx((9, 6, 0))


def test_the_leading_entries_alone_give_the_same_regression():
    means, covariances = random_gaussians(5)
    whole = kalman.linearize(radar, means, covariances, PERIODS)
    leading = kalman.linearize(radar, means, covariances, PERIODS, leading=2)
    for found, expected in zip(leading, whole, strict=True):
        assert found == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"extended": True}, {"iterations": 3}])
def test_on_a_linear_model_each_is_the_kalman_smoother(options):
    means, covariances = random_gaussians(3)
    seen = np.random.default_rng(1).normal(size=(6, 3, 2))
    seen[2, 0] = np.nan
    motion = kalman.constant_velocity(1.0, 0.5)

    filtered = [kalman.update(means, covariances, seen[0], np.eye(2))]
    for measurements in seen[1:]:
        filtered.append(kalman.update(*kalman.predict(*filtered[-1], motion), measurements, np.eye(2)))
    expected = kalman.smooth(*map(np.array, zip(*filtered, strict=True)), motion)

    def move(states):
        return states @ motion.transition.T

    found = kalman.smooth_nonlinear(
        means, covariances, seen, np.eye(2), lambda x: x[:, :2], move, motion.noise, **options
    )
    assert found[0] == pytest.approx(expected[0], abs=1e-7)
    assert found[1] == pytest.approx(expected[1], abs=1e-7)
    predicted = kalman.predict_nonlinear(means, covariances, move, motion.noise)
    assert predicted[1] == pytest.approx(kalman.predict(means, covariances, motion)[1])


def test_the_iterated_extended_update_finds_the_mode_across_the_cut_of_an_angle():
    mean = np.array([20.0, -100.0])
    seen = np.array([90.0, -170.0])
    sigmas = np.array([1.0, 0.5])

    def residuals(point):
        return np.append((point - mean) / 30, kalman.wrap(radar(point[None])[0] - seen, PERIODS) / sigmas)

    found, _ = kalman.update_nonlinear(
        mean[None],
        900 * np.eye(2)[None],
        seen[None],
        np.diag(sigmas**2),
        radar,
        periods=PERIODS,
        extended=True,
        iterations=10,
    )
    assert found[0] == pytest.approx(least_squares(residuals, mean).x, abs=1e-4)


def test_gates_and_pair_updates_agree_with_the_plain_filter_on_all_pairs():
    means, covariances = random_gaussians(30)
    means[:, :2] = 8 * means[:, :2] + [0, -40]  # about the cut, at a bearing of 180
    readings = kalman.Readings(radar(means[:20] + 1) % 360, np.tile(np.eye(2), (20, 1, 1)), PERIODS)
    tracks = kalman.Mixtures(np.ones((30, 1)), means[:, None], covariances[:, None])
    models = kalman.linearize(radar, means, covariances, PERIODS)

    spreads = kalman.propagate(models, covariances) + np.eye(2)
    innovations = kalman.wrap(readings.values - models.values[:, None], PERIODS)
    distances = np.einsum("nma,nab,nmb->nm", innovations, np.linalg.inv(spreads), innovations)
    rows, columns = kalman.gate_readings(tracks, models, readings, 9.0)
    assert sorted(zip(rows, columns, strict=True)) == list(zip(*np.nonzero(distances <= 9), strict=True))

    _, new_means, new_covariances, densities = kalman.update_pairs(tracks, rows, models, rows, readings, columns)
    expected = kalman.update_nonlinear(
        means[rows], covariances[rows], readings.values[columns], np.eye(2), radar, periods=PERIODS
    )
    assert new_means[:, 0] == pytest.approx(expected[0])
    assert new_covariances[:, 0] == pytest.approx(expected[1])
    assert densities[0] == pytest.approx(
        multivariate_normal(cov=spreads[rows[0]]).pdf(innovations[rows[0], columns[0]])
    )


def test_a_reduction_keeps_the_moments_and_parts_clusters():
    means, covariances = random_gaussians(12)
    means[::3, 0] += 100
    weights = np.arange(1.0, 13)
    reduced = kalman.reduce_mixtures(weights, means, covariances, np.array([0, 11, 12]), 2)
    expected = gaussian.moments(means[:11], weights[:11] / 66, covariances[:11])
    found = gaussian.moments(reduced.means[0], reduced.chances[0], reduced.covariances[0])
    assert found[0] == pytest.approx(expected[0])
    assert found[1] == pytest.approx(expected[1])
    assert sorted(reduced.chances[0]) == pytest.approx([22 / 66, 44 / 66])
    assert reduced.chances[1].tolist() == [1, 0]
