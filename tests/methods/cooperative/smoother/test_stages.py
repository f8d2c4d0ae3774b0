"""Each stage of `coop-smoother` alone, against dense algebra, finite differences or the values that made its input."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import quad

import workbench
from workbench.methods.cooperative.network import Network
from workbench.methods.cooperative.smoother import banded, fitting, lifting, motion, noise, search, system, unfolding


def simulated(scenario="robots-moving", scale=1.0, **settings):
    """The fit at the true positions."""
    dataset = workbench.simulate(scenario, **settings)
    network = Network.of(dataset.observations, causal=False)
    true = dataset.truth.pivot(index="time", columns="track")
    points = np.stack([true[axis][network.names] for axis in "xy"], axis=-1) - network.centre
    return fitting.Fit(system.Geometry(replace(network, ranges=scale * network.ranges)), points.reshape(-1, 2), 0.1)


def error(found, true):
    return np.sqrt(np.mean(np.sum((found - true) ** 2, axis=1)))


def test_the_links_give_the_true_distances_and_the_prior_the_velocitys_law():
    fit = simulated(sigma=1e-6, steps=6)
    geometry, robots = fit.geometry, len(fit.network.names)
    (vectors, lengths), nudge = geometry.spans(fit.flat), np.random.default_rng(0).normal(0, 1e-6, fit.flat.shape)
    assert lengths == pytest.approx(fit.network.ranges, abs=1e-4)
    change = geometry.jacobian(vectors, 1 / lengths)[0] @ nudge.ravel()
    assert change == pytest.approx(geometry.spans(fit.flat + nudge)[1] - lengths, abs=1e-10)
    velocity = np.diff(np.eye(geometry.states)[::robots], axis=0)
    kicks = replace(motion.Motion.first(geometry, 1.0)[0], persistence=0.7, speed=2.0).kicks.toarray()
    covariance = velocity @ np.linalg.inv(kicks.T @ kicks + geometry.vague * np.eye(geometry.states)) @ velocity.T
    assert covariance == pytest.approx(4 * 0.7 ** np.abs(np.arange(5) - np.arange(5)[:, None]), rel=1e-3)


def test_the_spring_stops_the_variance_at_that_of_the_places():
    fit = simulated(robots=1, steps=400, range_limit=200)
    kicks = replace(fit.motions[0], persistence=0.7, speed=2.0, spring=0.85 * 4 / 100).kicks.toarray()
    covariance = np.linalg.inv((kicks.T @ kicks)[1:, 1:])  # from a known first place
    assert covariance[-1, -1] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize(
    ("size", "width", "ends"), [(9, 1, 1), (13, 4, 1), (9, 9, 1), (20, 2, 2), (41, 7, 2), (42, 10, 2), (270, 260, 1)]
)
def test_the_banded_factor_solves_and_draws(size, width, ends, unit, monkeypatch):
    monkeypatch.setattr(banded, "LONG", 1 if ends == 2 else np.inf)
    rng = np.random.default_rng(0)
    rows = np.triu(np.tril(rng.normal(size=(size, size)) + unit * rng.normal(size=(size, size)), width - 1))
    factor = banded.Factor(np.full(size, 2.0), sparse.csr_array(rows[:5]), sparse.csr_array(rows[5:]))
    inverse = np.linalg.inv(2 * np.eye(size) + rows.conj().T @ rows)
    drawn = factor.draw(np.eye(size, dtype=rows.dtype))
    assert np.allclose(factor.solve(np.eye(size)), inverse) and np.allclose(drawn @ drawn.conj().T, inverse)
    assert len(factor._ends) == ends


def test_a_record_in_pieces_gives_the_tracks_of_the_whole(monkeypatch):
    dataset = workbench.simulate("robots-moving", steps=60, robots=5, range_limit=70)
    whole = workbench.track(dataset).tracks[["x", "y"]]
    monkeypatch.setattr(system.tuned, "PIECE", 100)
    assert np.allclose(workbench.track(dataset).tracks[["x", "y"]], whole)
    monkeypatch.setattr(unfolding.tuned, "STRETCH", 20)
    monkeypatch.setattr(banded, "LONG", 1)  # other draws, and so slightly other learnt values
    apart = np.abs(workbench.track(dataset).tracks[["x", "y"]] - whole)
    assert np.quantile(apart, 0.99) < 0.3 * dataset.model.sigma


def test_the_noise_is_a_density_with_those_weights_and_slopes():
    law = noise.Noise(1.0, 30.0, 1.0, growth=0.5, skew=0.3, outliers=0.1)
    assert quad(lambda z: noise.density(law._replace(outliers=0.0), z), -np.inf, np.inf)[0] == pytest.approx(1)
    z, ranges, expected = np.array([-3, 0.5, 8]), np.array([10.0, 50]), np.array([12.0, 45])
    assert law.fits(z)[1] * z == pytest.approx(np.log(law.fits(z - 1e-6)[0] / law.fits(z + 1e-6)[0]) / 2e-6, rel=1e-5)
    change = law.errors(ranges, expected * np.exp(-1e-6))[0] - law.errors(ranges, expected * np.exp(1e-6))[0]
    assert law.errors(ranges, expected)[1] == pytest.approx(change / 2e-6, rel=1e-5)


@pytest.mark.parametrize("growth", [0, 1])
def test_the_noise_is_learnt_from_a_wrong_start(growth):
    rng = np.random.default_rng(0)
    true = rng.uniform(10, 50, 4000)
    ranges = true + 0.5 * ((true + 3) / 33) ** growth * rng.standard_t(4, 4000)
    ranges[:400] = rng.uniform(0, 60, 400)
    law = noise.Noise.stated(1.5, ranges)
    for _ in range(3):
        law = law.refitted(ranges, true, np.ones(4000), 1.0, 0.0)
    assert (law.growth, law.skew) == (growth, 0) and (law.sigma, law.outliers) == pytest.approx((0.5, 0.1), rel=0.2)


def test_the_descent_finds_the_scale_and_its_covariances_are_about_right():
    scales, nees = [], []
    for seed in range(4):  # one recording gives the scale to about 0.004
        fit, rng = simulated(scale=1.05, anchors=5, seed=seed), np.random.default_rng(0)
        true = fit.flat
        assert fit.cost(fit.residuals(true, fit.values)) > fit.descend()
        for _ in range(3):
            fit.learn(rng)
            fit.descend()
        errors = (fit.flat - true)[..., None]
        scales.append(fit.report()["range_scale"])
        nees.append(np.mean(errors.mT @ np.linalg.solve(fit.covariances(rng), errors)))
    assert np.mean(scales) == pytest.approx(1.05, abs=0.005) and np.mean(nees) == pytest.approx(2, rel=0.2)


def test_four_dimensions_lead_out_of_a_random_start_where_the_descent_stays_folded():
    fit, rng = simulated("robots-static", anchors=4), np.random.default_rng(0)
    true, first = fit.flat, rng.normal(0, 30, (len(fit.flat), 4))
    assert error(lifting.Relaxation(fit).start(first), true) < 2
    fit.flat = first[:, :2]
    fit.descend()
    assert error(fit.flat, true) > 10 > error(lifting.spread_out(fit.network, rng)[:, :2], true)


def test_unfolding_puts_a_stray_robot_back_and_its_missing_ranges_count_against_it():
    fit = simulated("robots-static", anchors=4)
    true, before = fit.flat.copy(), unfolding.missing_cost(fit)[0]
    fit.flat[np.argmax(np.hypot(*true.T))] = 0
    assert unfolding.missing_cost(fit)[0] > before + 10
    assert np.abs(unfolding.relocated(fit, np.random.default_rng(0)) - true).max() < 5


def test_the_search_does_as_well_as_a_start_at_the_truth():
    fit = simulated(steps=8, anchors=4)
    found = search.solve(fit.network, np.random.default_rng(0), scale_error=0.1, calibrate=False).fit
    assert found.descend() < fit.descend() + 1 and error(found.flat, fit.flat) < 0.2
