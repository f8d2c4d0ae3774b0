"""The blocks that a tracker of many targets is made of."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.stats import multivariate_normal

from workbench.toolkit import association, kalman


@pytest.mark.parametrize("size", [0, 5, 400])
def test_the_hash_finds_what_a_search_of_all_pairs_does(size):
    rng = np.random.default_rng(size)
    centres, reaches, points = rng.normal(size=(50, 2)), rng.exponential(0.1, (50, 2)), rng.normal(size=(size, 2))
    apart = np.abs(points - centres[:, None]) / reaches[:, None]
    for most in (size, 3):
        starts, found = association.gate_boxes(centres, reaches, points, most)
        for n, own in enumerate(np.split(found, starts[1:-1])):
            nearest = [m for m in np.argsort(np.sum(apart[n] ** 2, axis=1)) if apart[n, m].max() <= 1]
            assert sorted(own) == sorted(nearest[:most])


def test_clusters_and_their_marginals():
    rng = np.random.default_rng(0)
    odds = rng.exponential(5, (14, 12)) * (rng.random((14, 12)) < 0.13)
    rows, columns = map(np.ascontiguousarray, np.nonzero(odds))
    count, labels = connected_components(coo_array((odds[rows, columns], (rows, 14 + columns)), (26, 26)), False)
    found = association.clusters(rows, columns, 14, 12)
    assert (found[0].tolist(), found[1]) == (labels.tolist(), count)
    exact = association.exact_marginals(odds)[rows, columns]
    assert association.cluster_marginals(odds[rows, columns], (rows, columns)) == (pytest.approx(exact), 0)
    rough, approximated = association.cluster_marginals(odds[rows, columns], (rows, columns), largest=1)
    assert approximated > 0 and rough == pytest.approx(exact, abs=0.1)


def test_a_cycle_of_the_interacting_models_is_the_textbooks():
    rng = np.random.default_rng(0)
    roots, chances, means = rng.normal(size=(2, 4, 4)), np.array([0.3, 0.7]), rng.normal(size=(2, 4))
    covariances, switching = roots @ roots.mT, np.array([[0.9, 0.1], [0.2, 0.8]])
    motions = [kalman.constant_velocity(2.0, 0.5), kalman.coordinated_turn(2.0, 0.4, 0.1)]
    point, noise = rng.normal(size=2), np.array([[2.0, 0.7], [0.7, 1.0]])
    expected, likelihoods = [], []
    for motion, weights in zip(motions, (chances[:, None] * switching).T, strict=True):
        mean = np.average(means, 0, weights)
        mixed = np.average(covariances + (means - mean)[:, :, None] * (means - mean)[:, None], 0, weights)
        state = kalman.predict(mean, mixed, motion)
        likelihoods.append(weights.sum() * multivariate_normal(*kalman.expect(*state, noise)).pdf(point))
        expected.append(kalman.update(*state, point, noise))

    modes = kalman.Modes(switching, *np.array([[own.transition for own in motions], [own.noise for own in motions]]))
    tracks = kalman.interact(kalman.Mixtures(chances[None], means[None], covariances[None]), modes)
    rows, columns, densities = kalman.gate_mixtures(tracks, np.array([[1e3, 0], point]), np.array([noise, noise]), 25.0)
    assert (columns.tolist(), densities) == ([1], pytest.approx(sum(likelihoods)))
    found = kalman.blend(tracks, point[None], noise[None], rows, rows, np.ones(1), rows, 1)
    assert found.chances[0] == pytest.approx(np.divide(likelihoods, sum(likelihoods)))
    assert found.means[0] == pytest.approx(np.array([own[0] for own in expected]))
    assert found.covariances[0] == pytest.approx(np.array([own[1] for own in expected]))


def correlated_problem(e):
    """A state of 6 entries, of which the first e are seen with noise that is correlated throughout."""
    rng = np.random.default_rng(e)
    state_root = rng.normal(size=(6, 6))
    noise_root = rng.normal(size=(e, e))
    return rng.normal(size=6), state_root @ state_root.T, rng.normal(size=e), noise_root @ noise_root.T


def conditioned(mean, covariance, point, noise):
    e = len(point)
    gain = covariance[:, :e] @ np.linalg.inv(covariance[:e, :e] + noise)
    return mean + gain @ (point - mean[:e]), covariance - gain @ covariance[:e]


@pytest.mark.parametrize("e", [2, 3, 4])
def test_blend_keeps_every_correlation_of_the_noise(e):
    mean, covariance, point, noise = correlated_problem(e)
    tracks = kalman.Mixtures(np.ones((1, 1)), mean[None, None], covariance[None, None])
    first = np.zeros(1, np.int64)
    blended = kalman.blend(tracks, point[None], noise[None], first, first, np.ones(1), first, 1)
    expected_mean, expected_covariance = conditioned(mean, covariance, point, noise)
    assert blended.means[0, 0] == pytest.approx(expected_mean)
    assert blended.covariances[0, 0] == pytest.approx(expected_covariance)
    assert blended.means[0, 0] == pytest.approx(kalman.update(mean, covariance, point, noise)[0])


@pytest.mark.parametrize("e", [2, 3])
def test_observe_keeps_the_correlations_of_x_y_and_z(e):
    mean, covariance, point, noise = correlated_problem(e)
    expected_mean, expected_covariance = conditioned(mean, covariance, point, noise)
    expected_log_density = multivariate_normal(mean[:e], covariance[:e, :e] + noise).logpdf(point)
    assert kalman.observe(mean, covariance, point, noise, np.empty(6)) == pytest.approx(expected_log_density)
    assert mean == pytest.approx(expected_mean)
    assert covariance == pytest.approx(expected_covariance)
