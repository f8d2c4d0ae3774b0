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
    scores = workbench.score(table(line("e", [0.5, 1.5, 2.5], 0.25)), table(line("t", range(4))), cutoff=1)
    assert (scores["rmse"], scores["ospa"], scores["mota"]) == pytest.approx((0.25, 0.25, 1))


def test_a_gap_in_the_estimate_counts_as_misses():
    scores = workbench.score(table(line("e", [0, 1, 4, 5])), table(line("t", range(6))), cutoff=2)
    assert (scores["misses"], scores["fragmentations"], scores["switches"], scores["rmse"]) == (2, 1, 0, 0)
    assert scores["gospa_missed"] == pytest.approx(2 * 2**2 / 2 / 6)


def test_distances_are_geodesic_across_the_date_line():
    truth = table([("t", 0, 0.0, 179.5), ("t", 2, 0.0, -179.5)], ("lat", "lon"))
    found = workbench.score(table([("e", 1, 0.0, -179.0)], ("lat", "lon")), truth, cutoff=1e6)
    assert found["rmse"] == pytest.approx(6378137 * math.pi / 180)


def test_coverage_counts_true_positions_inside_the_stated_radius():
    tracks = table(line("e", range(4), 1.0)).assign(radius95=[2, 2, 2, 0.5])
    assert workbench.score(tracks, table(line("t", range(4))))["coverage"] == 0.75


def test_empty_tables_have_defined_scores():
    some, none = table(line("t", range(3))), table([])
    assert workbench.score(none, some, cutoff=2)["ospa"] == 2
    with pytest.warns(workbench.WorkbenchWarning, match="it has no rows"):
        assert workbench.score(some, none, cutoff=2)["false_positives"] == 3
    assert workbench.score(none, none)["gospa"] == 0


def test_positions_of_different_kinds_are_refused():
    with pytest.raises(workbench.InputError, match="positions are x, y, but truth has lat, lon"):
        workbench.score(table(line("e", [0])), table(line("t", [0]), ("lat", "lon")))
    with pytest.raises(workbench.InputError, match=r"row 0: y 1e\+200 is too large"):
        workbench.score(table(line("e", [0], 1e200)), table(line("t", [0])))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(POINTS, POINTS, POINTS, st.sampled_from([1, 2]))
def test_ospa_and_gospa_are_metrics(a, b, c, order):
    for distance in (lambda p, q: ospa(p, q, 5, order), lambda p, q: gospa(p, q, 5, order).distance):
        assert (distance(a, b) == 0) == (sorted(a) == sorted(b))
        assert distance(a, b) == pytest.approx(distance(b, a))
        assert distance(a, c) <= distance(a, b) + distance(b, c) + 1e-9


def test_ospa_is_the_least_over_all_permutations():
    a, b = np.random.default_rng(0).random((2, 6, 2))
    costs = np.minimum(np.linalg.norm(a[:4, None] - b, axis=-1), 0.3) ** 2
    least = min(costs[range(4), chosen].sum() for chosen in permutations(range(6), 4))
    assert ospa(a[:4], b, 0.3) == pytest.approx(math.sqrt((least + 2 * 0.3**2) / 6))


def test_events_match_in_space_and_in_time():
    truth = table([(0, 1.0, 0, 0), (1, 2.0, 0, 0), (2, 3.0, 50, 0)])
    tracks = table([(0, 2.1, 3, 4), (1, 0.95, 0, 1), (2, 3.9, 50, 0), (3, 3.05, 0, 0)])
    scores = workbench.score(tracks, truth, cutoff=10, time_cutoff=0.3)
    names = ["right_count", "event_precision", "event_recall", "location_error", "time_error", "rmse"]
    assert [scores[name] for name in names] == pytest.approx([0, 0.5, 2 / 3, 3, 0.075, math.sqrt(13)])
    assert workbench.score(tracks, truth, cutoff=10)["event_recall"] == 1  # the usual time between events is 1
