import numpy as np
import pytest

from workbench import GLOBE, PLANE
from workbench.toolkit import geometry


@pytest.mark.parametrize("centre", [(0, 0), (-55, 180), (45, -30), (89, 10)])
def test_chart_distances_are_geodesic(centre):
    rng, centre = np.random.default_rng(0), np.array(centre, float)
    points, sites = GLOBE.move(centre, rng.uniform(-1000e3, 1000e3, (2, 40, 2)))
    chart = geometry.Chart(GLOBE, centre)
    found = chart.sites(sites).distances(chart.flatten(points))
    assert np.abs(found - GLOBE.distance(sites[:, None], points)).max() < 10
    assert GLOBE.distance(chart.restore(chart.flatten(points)), points).max() < 1e-6


@pytest.mark.parametrize("space", [PLANE, GLOBE])
def test_the_gradient_of_a_range_is_its_finite_difference(space):
    chart = geometry.Chart(space, np.array([50.0, 20.0]), 1000)
    points, places = np.random.default_rng(0).uniform(-900, 900, (2, 6, 2))
    sites = chart.sites(chart.restore(places)).take(np.arange(6) > 0)
    ranges, gradients = sites.linearize(np.full(6, 3), points)
    slopes = [(sites.distances(points + step) - sites.distances(points - step))[3] / 0.02 for step in np.eye(2) / 100]
    assert ranges == pytest.approx(sites.distances(points)[3])
    assert gradients == pytest.approx(np.transpose(slopes), abs=0.005)


@pytest.mark.parametrize("side", [-1.0, 1.0])
def test_circles_cross_on_both_and_with_those_derivatives(side):
    a, b, radii = np.array([0.3, -1.0]), np.array([2.0, 0.5]), np.array([1.7, 1.2])

    def cross(radii):
        return np.array(geometry.crossing(a, b, *radii, side))

    assert np.linalg.norm(cross(radii)[:2] - [a, b], axis=1) == pytest.approx(radii)
    assert np.sign(np.linalg.det([cross(radii)[:2] - a, b - a])) == side
    differences = [(cross(radii + step) - cross(radii - step))[:2] / 2e-6 for step in 1e-6 * np.eye(2)]
    assert cross(radii)[2:].reshape(2, 2) == pytest.approx(np.transpose(differences), rel=1e-6)
    assert geometry.cross_circles(a, b, *radii)[int(side > 0)] == pytest.approx(cross(radii)[:2])


def test_circles_that_do_not_cross():
    a, b = np.zeros(2), np.array([5.0, 0])
    assert np.isnan(geometry.crossing(a, b, 1.0, 2.0, 1.0)[0])
    assert geometry.cross_circles(a, b, np.array([1.0, 9]), np.array([2.0, 1]))[0].tolist() == [[1, 0], [9, 0]]


def test_one_root_of_three_lags_is_the_source_and_any_other_fits_too():
    rng = np.random.default_rng(0)
    for sites, source in zip(rng.normal(size=(50, 3, 3)), 2 * rng.normal(size=(50, 3)), strict=True):
        ranges = np.linalg.norm(sites - source, axis=1)
        roots = np.array(
            [geometry.trilaterate(sites, (0, 1, 2), tuple(ranges[1:] - ranges[0]), source[2], k) for k in (0, 1)]
        )
        roots = roots[~np.isnan(roots[:, 2])]
        assert np.abs(roots[:, :2] - source[:2]).max(axis=1).min() < 1e-6
        for x, y, first in roots:
            assert np.linalg.norm(sites - [x, y, source[2]], axis=1) - first == pytest.approx(
                ranges - ranges[0], abs=1e-6
            )


@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_fix_ignores_outliers_and_states_its_error(dimensions, offset):
    rng, squares = np.random.default_rng(0), []
    for _ in range(40):
        sites, true = rng.uniform(-100, 100, (12, dimensions)), rng.uniform(-60, 60, dimensions)
        ranges = np.linalg.norm(sites - true, axis=1) + rng.normal(0, 0.5, 12) + 1e9 * offset
        ranges[:3] += rng.uniform(20, 100, 3)
        fix = geometry.locate(sites, ranges, 0.5, offset=offset)
        squares.append((fix.position - true) @ np.linalg.solve(fix.covariance, fix.position - true))
        assert fix.weights[:3].max() < 0.02 and fix.offset == pytest.approx(1e9 * offset, abs=5)
    assert np.mean(squares) == pytest.approx(dimensions, rel=0.4)


def test_flat_sites_leave_a_mirror_solution_that_the_start_settles():
    sites = np.column_stack([np.random.default_rng(0).uniform(-10, 10, (6, 2)), np.zeros(6)])
    ranges = np.linalg.norm(sites - [1, 2, 4], axis=1)
    assert np.abs(geometry.locate(sites, ranges, 0.01).position) == pytest.approx([1, 2, 4], abs=1e-3)
    assert geometry.locate(sites, ranges, 0.01, start=np.array([0, 0, -1.0]), robust=False).position[
        2
    ] == pytest.approx(-4)
    with pytest.raises(ValueError, match="at least 4"):
        geometry.locate(sites[:3], ranges[:3], 0.01, offset=True)


@pytest.mark.parametrize("space", [PLANE, GLOBE])
def test_a_slant_range_is_the_straight_line_and_has_its_slopes(space):
    from pyproj import Transformer

    chart, site, place = geometry.Chart(space, np.array([45.0, 5]), 1000), np.array([[52.0, 14]]), np.array([49.0, 19])
    sites, point = chart.sites(site), np.append(chart.flatten(place), 9)
    lift = Transformer.from_crs(4979, 4978).transform if space is GLOBE else lambda *own: own
    distance, *slopes = geometry.slant_range_to(sites, 0, 0.5, *point)
    assert 1000 * distance == pytest.approx(np.linalg.norm(np.subtract(lift(*place, 9000), lift(*site[0], 500))))
    stepped = [geometry.slant_range_to(sites, 0, 0.5, *(point + 1e-6 * axis))[0] for axis in np.eye(3)]
    assert slopes == pytest.approx((np.array(stepped) - distance) / 1e-6, rel=0.01, abs=1e-5)


def test_the_equidistant_chart_keeps_distances_from_its_centre():
    centre = np.array([60.0, 179.5])
    positions = GLOBE.move(centre, np.random.default_rng(0).uniform(-200e3, 200e3, (20, 2)))
    chart = geometry.EquidistantChart(GLOBE, centre, 1000)
    points = chart.flatten(positions)
    assert 1000 * np.hypot(*points.T) == pytest.approx(GLOBE.distance(centre, positions))
    assert GLOBE.distance(chart.restore(points), positions).max() < 1e-6


def test_a_charts_jacobian_turns_with_the_meridians():
    """About the pole, true north points to the centre: to the left, at a point on the chart's right."""
    jacobian = geometry.Chart(GLOBE, np.array([90.0, 0.0])).jacobian(np.array([100e3, 0.0]))
    assert jacobian == pytest.approx(np.array([[0, 1], [-1, 0]]), abs=0.01)
