"""Groups of detections, against closed forms and brute force."""

import numpy as np
import pytest
from scipy import stats

from workbench.models import Extras, clutter_density, group_boxes, group_points


def test_the_fit_recovers_what_was_drawn():
    rng = np.random.default_rng(0)
    fitted = Extras.fit(*Extras(rate=2.0, spread=3.0).sample(rng.uniform(0, 100, (4000, 2)), rng))
    assert (fitted.rate, fitted.spread) == pytest.approx((2.0, 3.0), rel=0.04)


def test_a_groups_density_is_that_of_its_points_over_that_of_their_mean():
    points = np.array([[1.0, 2.0], [2.5, 0.0], [-1.0, 1.0]])
    anywhere = np.array([0.3, -0.7])
    of_set = stats.poisson.logpmf(2, 1.5) + np.log(6) + stats.norm.logpdf(points, anywhere, 2.0).sum()
    of_mean = stats.norm.logpdf(points.mean(axis=0), anywhere, 2.0 / np.sqrt(3)).sum()
    assert Extras(1.5, 2.0).log_density(points, np.zeros(3, int)) == pytest.approx([of_set - of_mean])


def test_points_chain_within_a_scan_and_never_across_scans():
    points = np.array([[0.0, 0], [0.9, 0], [1.8, 0], [5, 0], [0, 0], [0.1, 0], [0.2, 0]])
    groups = group_points(points, np.array([0, 0, 0, 0, 1, 2, 2]), np.array([1.0, 1, 1, 1, 1, 0, 0]))
    assert groups.tolist() == [0, 0, 0, 1, 2, 3, 4]


@pytest.mark.parametrize(("overlap", "expected"), [(0.59, [0, 0, 1]), (0.61, [0, 1, 2])])
def test_boxes_are_grouped_by_their_intersection_over_union(overlap, expected):
    centres = np.array([[0.0, 0], [1, 0], [0, 0]])  # 3 of 5 in common; the last is of another scan
    assert group_boxes(centres, np.tile([4.0, 2.0], (3, 1)), np.array([0, 2, 3]), overlap).tolist() == expected


def test_a_box_in_space_is_long_along_its_heading():
    sizes = np.tile([4.0, 1.0, 1.0, 90.0], (3, 1))
    centres = np.array([[0.0, 0, 0], [0.5, 0, 0], [0, 0.5, 0]])
    assert group_boxes(centres, sizes, np.array([0, 3]), 0.7).tolist() == [0, 0, 1]


def test_a_map_of_clutter_is_no_sharper_than_the_noise():
    places = np.column_stack([np.random.default_rng(0).random(2000), np.full(2000, 0.5)])
    density = clutter_density(places, np.ones(2000, bool), noise=np.array([0.001, 0.09]))
    assert np.median(density) == pytest.approx(4, rel=0.1)  # a quarter is the finest cell over 2.5 sigma


def test_clutter_is_thin_outside_a_square_that_holds_all_of_it():
    places = np.random.default_rng(0).uniform(-1, 2, (3000, 2))
    inside = (np.abs(places - 0.5) < 0.5).all(axis=1)
    density = clutter_density(places, inside, noise=np.zeros(2))
    assert np.median(density[inside]) == pytest.approx(1, rel=0.1)
    assert density[~inside].max() < 0.01
