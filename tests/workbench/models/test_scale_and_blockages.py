"""The scale of a reading's noise, and the learning of blocked paths and drifts, against what made their input."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

from workbench.models.errors import BlockedPath, Drift, Scale, Series, best_drift, group_scales, make_noise


@pytest.mark.parametrize("growth", [0.0, 0.5, 1.0])
def test_a_scales_derivatives_against_finite_differences_and_its_density_sums_to_one(growth):
    scale = Scale(1.0, 30.0, growth, skew=0.3)
    measured = np.array([10.0, 50])
    expected = np.array([12.0, 45])
    _, derivatives = scale.standardize(measured, expected)
    shorter, _ = scale.standardize(measured, expected * np.exp(-1e-6))
    longer, _ = scale.standardize(measured, expected * np.exp(1e-6))
    assert derivatives == pytest.approx((shorter - longer) / 2e-6, rel=1e-5)

    readings = np.linspace(20, 80, 5000)
    errors, _ = scale.standardize(readings, np.full(5000, 45.0))
    densities, _, _ = make_noise().terms(errors)
    assert trapezoid(densities * np.exp(scale.log_jacobians(readings)), readings) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("growth", [0, 1])
def test_a_scale_is_learnt_from_a_wrong_start(growth):
    rng = np.random.default_rng(0)
    distances = rng.uniform(10, 50, 4000)
    ranges = distances + 0.5 * ((distances + 3) / 33) ** growth * rng.standard_t(4, 4000)
    ranges[:400] = rng.uniform(0, 60, 400)

    scale = Scale(1.5, 30.0)
    noise = make_noise(4, 0, 0.002, scale.outlier_span)
    for _ in range(3):
        scale, noise = scale.fitted(noise, ranges, distances, np.ones(4000), least_sigma=0.01)
    assert scale.growth == growth
    assert (scale.sigma, noise.outlier_share) == pytest.approx((0.5, 0.1), rel=0.2)


def test_a_skew_is_found_only_where_there_is_one():
    errors = np.random.default_rng(0).standard_normal(4000)
    scale = Scale(1.0, 30.0)
    assert scale.with_skew_of(errors, 4000).skew == 0
    assert scale.with_skew_of(np.where(errors > 0, 1.1, 0.9) * errors, 4000).skew > 0.1


def test_only_a_group_that_is_clearly_noisier_gets_a_larger_scale():
    groups = np.arange(20).repeat(100)
    residuals = np.random.default_rng(0).standard_normal(2000) * np.where(groups == 3, 2, 1)
    scales = group_scales(groups, residuals, np.ones(2000), pseudo_count=5)[::100]
    assert scales[3] == pytest.approx(2, rel=0.15)
    assert np.median(scales) == 1


def test_the_variance_ratio_is_the_mean_weight_over_the_information():
    noise = make_noise(4)
    z = np.linspace(-200, 200, 100_001)
    densities, weights, _ = noise.terms(z)
    assert noise.variance_ratio == pytest.approx(densities @ weights / (densities @ (weights * z) ** 2), rel=1e-4)


def test_a_blocked_path_is_learnt_with_its_growth():
    rng = np.random.default_rng(0)
    series = Series.of(np.tile(np.arange(400.0), 30), np.arange(30).repeat(400))
    lengths = rng.uniform(0.3, 2, 30).repeat(400)
    true = BlockedPath(share=0.3, excess=12.0, duration=20.0, shortest=3.0, growth=2.0)
    residuals = true.sample(series, rng, lengths) + rng.standard_normal(12_000)

    path = BlockedPath(share=0.6, excess=5.0, duration=100.0, shortest=3.0)
    for _ in range(20):
        blockages = path.infer(series, residuals, np.ones(12_000), make_noise(), lengths)
        path = path.em_step(series, blockages, lengths)
    assert path == pytest.approx(true, rel=0.25)
    assert not path.is_at_bound


def test_the_best_drift_is_the_one_that_was_drawn():
    rng = np.random.default_rng(0)
    series = Series.of(np.tile(np.arange(500.0), 10), np.arange(10).repeat(500))
    true = Drift(2.0, 10.0)
    residuals = true.sample(series, rng) + rng.standard_normal(5000)
    drift, log_density = best_drift(series, residuals)
    assert drift == pytest.approx(true, rel=0.2)
    assert 0 <= log_density - true.log_density(series, residuals, np.ones(5000)) < 8
