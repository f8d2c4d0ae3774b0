"""The EM step of `Noise`, against the values that made its input."""

import math

import numpy as np
import pytest

from workbench.models.errors import NoisePrior, make_noise
from workbench.models.errors.noise import LATE_WIDTH


def test_the_weights_are_those_of_the_mixtures_e_step_even_where_its_density_underflows():
    noise = make_noise(late_share=0.1)
    errors = np.array([-1e4, -50, -2, 0.5, 4, *np.linspace(110, 120, 41), 200])
    p_core, p_late, _ = noise.memberships(errors)
    _, weights, _ = noise.terms(errors)
    assert weights == pytest.approx(p_core + p_late / LATE_WIDTH**2)


@pytest.mark.parametrize(("degrees_of_freedom", "late_share", "outlier_share"), [(math.inf, 0.15, 0), (4, 0, 0.2)])
def test_the_noise_is_learnt_from_a_wrong_start(degrees_of_freedom, late_share, outlier_share):
    errors = 3 * make_noise(degrees_of_freedom, late_share, outlier_share, 100).sample(20_000, np.random.default_rng(0))
    prior = NoisePrior(1.0, 3, late_share / 3, outlier_share / 3)
    noise = make_noise(degrees_of_freedom, prior.late_share, prior.outlier_share, 300)
    sigma = prior.sigma
    for _ in range(40):
        noise, sigma = noise.em_step(errors, sigma, prior, absorbed=30)
    assert (sigma, noise.late_share, noise.outlier_share) == pytest.approx((3, late_share, outlier_share), rel=0.07)
    assert noise.outlier_span * sigma == pytest.approx(300)
