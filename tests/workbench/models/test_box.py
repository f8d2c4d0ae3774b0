"""A box as a part: its densities against SciPy's, and its draws against its values."""

import numpy as np
import pytest
from scipy import stats

from workbench import InputError
from workbench.models import make_box, make_motion, make_sensor, to_shapes, to_sizes

CAR = {"usual_length": 4.0, "usual_width": 2.0, "usual_height": 1.5, "size_spread": 0.3}
PERSON = {"usual_width": 40.0, "usual_height": 100.0}


def sensor_of(box, position, **values):
    return make_sensor((*position, *box.entries), (*position, *box.entries), values, box=box)


def test_new_boxes_are_log_normal_with_any_heading():
    box = make_box(CAR, 3)
    shapes = box.sample(4000, np.random.default_rng(0))
    sizes = to_sizes(shapes)
    assert np.median(sizes[:, :3], axis=0) == pytest.approx([4, 2, 1.5], rel=0.03)
    assert stats.kstest(sizes[:, 3], stats.uniform(0, 360).cdf).pvalue > 0.01
    expected = stats.norm(np.log([4, 2, 1.5]), 0.3).logpdf(np.log(sizes[:, :3])).sum(axis=1) - np.log(180)
    assert box.log_density(to_shapes(sizes)) == pytest.approx(expected)


def test_in_an_image_a_tall_box_errs_by_more_pixels_and_by_the_same_share():
    sensor = sensor_of(make_box(PERSON), "xy", sigma=2, sigma_log_width=0.07)
    states = np.tile([5, 6, np.log(50), np.log(300)], (4000, 1))
    readings = sensor.sample(states, np.zeros(7), np.random.default_rng(0))
    sigmas = [6, 6, 0.07, 2 * 2 / 100]
    assert readings.std(axis=0) == pytest.approx(sigmas, rel=0.05)
    expected = stats.norm(states, sigmas).logpdf(readings).sum(axis=1)
    assert sensor.log_density(readings, states, np.zeros(7)) == pytest.approx(expected)


def test_a_reversed_box_is_the_same_box():
    sensor = sensor_of(make_box(CAR, 3), "xyz", sigma=0.1)
    states = np.column_stack([np.zeros((3, 3)), to_shapes(np.array([[4, 2, 1.5, turn] for turn in (1, 181, 91)]))])
    ahead, reversed_, across = sensor.log_density(states[0], states, np.zeros(7))
    assert ahead == pytest.approx(reversed_) and across < ahead - 100


def test_a_shape_walks_in_every_mode_and_a_sudden_change_moves_the_centre():
    box = make_box(PERSON | {"walk_log_width": 0.1, "walk_log_height": 0.02, "sudden_change": 3})
    plain = make_motion("constant-velocity+random-walk", {"sigma_a": 0, "sigma_walk": 0})
    motion = plain.with_box(box)
    assert motion.name == plain.name
    state = np.array([[1, 2, 0, 0, 3.0, 4.0]])
    calm = [0, 0, 0, 0, 0.1, 0.02]
    sudden = [0.3 * 40 / 2, 0.06 * 100 / 2, 0, 0, 0.3, 0.06]
    for mode, walks in enumerate([calm, calm, sudden, sudden]):
        means, noise = motion.move(state, 4.0, mode)
        assert means == pytest.approx(state)
        assert noise == pytest.approx(4 * np.diag(walks) ** 2)


def test_a_box_needs_its_usual_sizes():
    with pytest.raises(InputError, match="usual_length"):
        make_box(PERSON, 3)


@pytest.mark.parametrize("sigma", [0.1, 0.2, 0.4])
def test_the_chance_of_an_overlap_is_near_that_of_draws(sigma):
    box = make_box({"usual_width": 40, "usual_height": 100})
    shifts = np.abs(np.random.default_rng(0).normal(0, sigma, (20_000, 2)))  # in sides
    common = np.prod(np.clip(1 - shifts, 0, 1), axis=1)
    means = np.array([[0, 0, np.log(40), np.log(100)]])
    covariances = np.diag([40 * sigma, 100 * sigma, 0, 0])[None] ** 2
    assert box.overlap_chances(means, covariances)[0] == pytest.approx(np.mean(common / (2 - common) > 0.5), abs=0.15)
