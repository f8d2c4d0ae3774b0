import numpy as np
import pytest
from scipy.stats import norm

from workbench.toolkit import particles

RESAMPLERS = [particles.systematic, particles.stratified, particles.multinomial, particles.residual]


@pytest.mark.parametrize("resample", RESAMPLERS)
def test_each_resampler_is_unbiased(resample):
    rng, weights = np.random.default_rng(0), np.array([0, 0.51, 0.02, 0, 0.3, 0.17, 0])
    counts = np.array([np.bincount(resample(weights, 10, rng), minlength=7) for _ in range(4000)])
    assert counts.mean(axis=0) == pytest.approx(10 * weights, abs=0.08) and (counts.sum(axis=1) == 10).all()
    assert not counts[:, weights == 0].any()
    assert (counts.var(axis=0)[1] > 1) == (resample is particles.multinomial)  # whose variance is 10 w (1 - w)


def test_weights_and_their_effective_size():
    weights = particles.normalize(np.array([-1000, -1000 + np.log(3), -np.inf]))
    assert weights == pytest.approx([0.25, 0.75, 0]) and particles.effective_size(8 * weights) == pytest.approx(1.6)
    assert particles.radius95(np.column_stack([np.arange(1, 101.0), np.zeros(100)]), np.zeros(2)) == 95


def test_a_step_of_tempering_is_nearly_the_largest():
    """Under log weights of standard deviation s, the effective share is exp(-s^2)."""
    fits = 10 * norm.ppf((np.arange(5000) + 0.5) / 5000)
    assert 0.8 <= particles.tempering_step(fits, 1.0, 0.6) / (np.sqrt(-np.log(0.6)) / 10) <= 1.01
    assert particles.tempering_step(fits, 0.01, 0.6) == 0.01


@pytest.mark.parametrize(("width", "threshold"), [(1, 1), (1, 0.5), (2, 1), (2, 0.3)])
@pytest.mark.parametrize("resample", RESAMPLERS[::3])
def test_the_filter_is_kalmans_with_any_proposal(resample, width, threshold):
    rng, seen = np.random.default_rng(0), [None, 0.5, 2.0, None, 1.0, -1.0]

    def propose(t, states):
        steps = width * rng.standard_normal(states.shape)
        return states + steps, 0.0 if width == 1 else (norm.logpdf(steps) - norm.logpdf(steps, scale=width))[:, 0]

    def likelihood(t, states):
        return None if seen[t] is None else norm.logpdf(seen[t], states[:, 0])

    mean = variance = log_evidence = 0.0
    settings = {"resample": resample, "threshold": threshold}
    clouds = particles.run_filter(np.zeros((40_000, 1)), 6, propose, likelihood, rng, **settings)
    for value, cloud in zip(seen, clouds, strict=True):
        variance += 1
        if value is not None:
            log_evidence += norm.logpdf(value, mean, np.sqrt(variance + 1))
            mean, variance = (mean + variance * value) / (variance + 1), variance / (variance + 1)
        found = cloud.mean[0], cloud.resampled.var(), cloud.log_evidence
        assert found == pytest.approx((mean, variance, log_evidence), abs=0.05)


@pytest.mark.parametrize(("fits", "cause"), [(np.full(3, -np.inf), "no particle"), (np.zeros((3, 1)), "must be")])
def test_a_wrong_likelihood_is_named(fits, cause):
    with pytest.raises(ValueError, match=cause):
        next(particles.run_filter(np.zeros((3, 1)), 1, lambda t, x: (x, 0.0), lambda t, x: fits, None))


def test_radius95_takes_a_batch_and_may_hold_strictly_more():
    distances = np.arange(1.0, 21.0)
    points = np.column_stack([distances, np.zeros(20)])
    assert particles.radius95(points, np.zeros(2)) == 19
    assert particles.radius95(points, np.zeros(2), strictly=True) == 20
    assert particles.radius95(np.stack([points, 2 * points]), np.zeros((2, 2))).tolist() == [19, 38]
