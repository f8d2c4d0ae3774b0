"""Scores of small cases that can be worked by hand."""

import math
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import workbench
from workbench.metrics import gospa, ospa

POINTS = st.lists(st.tuples(st.integers(-9, 9), st.integers(-9, 9)), max_size=5)


def table(rows, columns=("x", "y")):
    return pd.DataFrame(rows, columns=["track", "time", *columns])


def line(name, times, y=0.0):
    return [(name, t, float(t), y) for t in times]


def test_rmse_follows_the_best_matching_of_anonymous_tracks():
    truth = table(line("a", range(5)) + line("b", range(5), 10))
    swapped = table(line("b", range(5), 1) + line("a", range(5), 7))
    assert workbench.score(swapped, truth, cutoff=20)["rmse"] == pytest.approx(math.sqrt((1 + 9) / 2))
    assert workbench.score(swapped, truth, named=True)["rmse"] == pytest.approx(math.sqrt((81 + 49) / 2))


def test_truth_at_other_times_is_interpolated():
    tracks = table(line("e", [0.5, 1.5, 2.5], y=0.25))
    truth = table(line("t", range(4)))
    scores = workbench.score(tracks, truth, cutoff=1)
    assert scores["rmse"] == pytest.approx(0.25)
    assert scores["ospa"] == pytest.approx(0.25)
    assert scores["mota"] == pytest.approx(1)


def test_a_gap_in_the_estimate_counts_as_misses():
    tracks = table(line("e", [0, 1, 4, 5]))
    truth = table(line("t", range(6)))
    scores = workbench.score(tracks, truth, cutoff=2)
    assert scores["misses"] == 2
    assert scores["fragmentations"] == 1
    assert scores["switches"] == 0
    assert scores["rmse"] == 0
    assert scores["gospa_missed"] == pytest.approx(2 * 2**2 / 2 / 6)


def test_distances_are_geodesic_across_the_date_line():
    truth = table([("t", 0, 0.0, 179.5), ("t", 2, 0.0, -179.5)], ("lat", "lon"))
    tracks = table([("e", 1, 0.0, -179.0)], ("lat", "lon"))
    degree_of_equator = 6378137 * math.pi / 180
    assert workbench.score(tracks, truth, cutoff=1e6)["rmse"] == pytest.approx(degree_of_equator)


def test_coverage_counts_true_positions_inside_the_stated_radius():
    tracks = table(line("e", range(4), 1.0)).assign(radius95=[2, 2, 2, 0.5])
    assert workbench.score(tracks, table(line("t", range(4))))["coverage"] == 0.75


def test_empty_tables_have_defined_scores():
    three_rows = table(line("t", range(3)))
    empty = table([])
    assert workbench.score(empty, three_rows, cutoff=2)["ospa"] == 2
    with pytest.warns(workbench.WorkbenchWarning, match="it has no rows"):
        assert workbench.score(three_rows, empty, cutoff=2)["false_positives"] == 3
    assert workbench.score(empty, empty)["gospa"] == 0


def test_positions_of_different_kinds_are_refused():
    with pytest.raises(workbench.InputError, match="positions are x, y, but truth has lat, lon"):
        workbench.score(table(line("e", [0])), table(line("t", [0]), ("lat", "lon")))
    with pytest.raises(workbench.InputError, match=r"row 0: y 1e\+200 is too large"):
        workbench.score(table(line("e", [0], 1e200)), table(line("t", [0])))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(POINTS, POINTS, POINTS, st.sampled_from([1, 2]))
def test_ospa_and_gospa_are_metrics(a, b, c, order):
    def ospa_distance(first, second):
        return ospa(first, second, 5, order)

    def gospa_distance(first, second):
        return gospa(first, second, 5, order).distance

    for distance in (ospa_distance, gospa_distance):
        assert (distance(a, b) == 0) == (sorted(a) == sorted(b))
        assert distance(a, b) == pytest.approx(distance(b, a))
        assert distance(a, c) <= distance(a, b) + distance(b, c) + 1e-9


def test_ospa_is_the_least_over_all_permutations():
    true, estimated = np.random.default_rng(0).random((2, 6, 2))
    true = true[:4]
    cutoff = 0.3
    distances = np.linalg.norm(true[:, None] - estimated, axis=-1)
    costs = np.minimum(distances, cutoff) ** 2
    least = min(costs[range(4), columns].sum() for columns in permutations(range(6), 4))
    expected = math.sqrt((least + 2 * cutoff**2) / 6)
    assert ospa(true, estimated, cutoff) == pytest.approx(expected)


def test_events_match_in_space_and_in_time():
    truth = table([(0, 1.0, 0, 0), (1, 2.0, 0, 0), (2, 3.0, 50, 0)])
    tracks = table([(0, 2.1, 3, 4), (1, 0.95, 0, 1), (2, 3.9, 50, 0), (3, 3.05, 0, 0)])
    scores = workbench.score(tracks, truth, cutoff=10, time_cutoff=0.3)
    assert scores["right_count"] == 0
    assert scores["event_precision"] == pytest.approx(0.5)
    assert scores["event_recall"] == pytest.approx(2 / 3)
    assert scores["location_error"] == pytest.approx(3)
    assert scores["time_error"] == pytest.approx(0.075)
    assert scores["rmse"] == pytest.approx(math.sqrt(13))
    assert workbench.score(tracks, truth, cutoff=10)["event_recall"] == 1  # the usual time between events is 1
