import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from workbench.toolkit import gaussian

ROOT = np.random.default_rng(0).normal(size=(5, 5))
COVARIANCE = ROOT @ ROOT.T


def test_the_fast_normal_distribution():
    z = np.linspace(-7.9, 7.9, 500)
    assert [gaussian.bell(value) for value in z] == pytest.approx(np.exp(-(z**2) / 2), rel=1e-8)
    assert [gaussian.normal_cdf(value) for value in z] == pytest.approx(norm.cdf(z), abs=5e-7)


def test_the_log_density_is_scipys():
    assert gaussian.log_density(ROOT, COVARIANCE) == pytest.approx(multivariate_normal(cov=COVARIANCE).logpdf(ROOT))


def test_the_square_root_of_a_singular_covariance():
    singular = ROOT[:, :2] @ ROOT[:, :2].T
    root = gaussian.square_root(singular)
    assert root @ root.T == pytest.approx(singular)


def test_the_small_kernels_are_lapacks():
    block, root, vector, inverse = COVARIANCE[:4, :4], np.zeros((4, 4)), ROOT[0].copy(), COVARIANCE.copy()
    gaussian.cholesky(COVARIANCE, root, 4)
    assert root == pytest.approx(np.linalg.cholesky(block))
    assert gaussian.whiten(root, vector, 4) == pytest.approx(ROOT[0, :4] @ np.linalg.solve(block, ROOT[0, :4]))
    assert gaussian.invert(inverse, 5) == pytest.approx(np.linalg.det(COVARIANCE))
    assert inverse == pytest.approx(np.linalg.inv(COVARIANCE))


def test_the_moments_of_a_weighted_sample_are_numpys():
    rng = np.random.default_rng(1)
    points = rng.normal(size=(2, 30, 3))
    weights = rng.dirichlet(np.ones(30), 2)
    means, covariances = gaussian.moments(points, weights)
    assert means[1] == pytest.approx(np.average(points[1], axis=0, weights=weights[1]))
    assert covariances[1] == pytest.approx(np.cov(points[1].T, aweights=weights[1], bias=True))
    assert gaussian.moments(points[0])[1] == pytest.approx(np.cov(points[0].T, bias=True))
    assert gaussian.moments(points[0], about=np.zeros(3))[1] == pytest.approx(points[0].T @ points[0] / 30)


def test_a_mixture_has_the_spread_within_and_between_its_components():
    """A quarter of N(0, 1) and three quarters of N(4, 2) have a mean of 3, and a variance of 1.75 + 3."""
    means = np.array([[0.0], [4.0]])
    covariances = np.array([[[1.0]], [[2.0]]])
    mean, covariance = gaussian.moments(means, np.array([0.25, 0.75]), covariances)
    assert (mean.item(), covariance.item()) == (3, 4.75)

    gaussian.merge(means[0], covariances[0], means[1], covariances[1], 0.75, 1)
    assert (means[0].item(), covariances[0].item()) == (3, 4.75)
