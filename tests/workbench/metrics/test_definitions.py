"""The metrics of whole tracks against their definitions, written out plainly, and against cases worked by hand."""

from itertools import pairwise, permutations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment, linprog

import workbench

pytestmark = pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
TIMES = 6
CUTOFF = 2.0
TRACKEVAL = {"scoring.convention": "trackeval"}
RADIUS_95 = np.sqrt(-2 * np.log(0.05))  # of a standard normal distribution on the plane


class Scene(NamedTuple):
    """A truth and an estimate, as arrays (tracks, times, 2) with NaN where a track is absent, and as tables."""

    true: np.ndarray
    estimated: np.ndarray
    truth: pd.DataFrame
    tracks: pd.DataFrame


def table(rows, *more_columns):
    return pd.DataFrame(rows, columns=["track", "time", "x", "y", *more_columns])


def present(points):
    """(tracks, times) whether each track exists at each time."""
    return ~np.isnan(points[..., 0])


def without_empty_tracks(points):
    return points[present(points).any(axis=1)]


def random_tracks(count, rng):
    """The first track is always there, and the others have gaps."""
    points = rng.uniform(0, 4, (count, TIMES, 2))
    absent = rng.random((count - 1, TIMES)) < 0.3
    points[1:][absent] = np.nan
    return without_empty_tracks(points)


def as_table(points):
    return table([(track, time, *points[track, time]) for track, time in np.argwhere(present(points))])


def random_scene(seed):
    rng = np.random.default_rng(seed)
    true = random_tracks(3, rng)
    estimated = random_tracks(2 + seed % 3, rng)
    return Scene(true, estimated, as_table(true), as_table(estimated))


def distances(first, second):
    """(first's tracks, second's tracks, times), with NaN where either is absent."""
    return np.linalg.norm(first[:, None] - second, axis=-1)


def plain_trajectory_gospa(scene, order, penalty):
    """The metric's p-th power, by the paper's linear program with a weight for every two tracks at every time."""
    dummy = np.full((1, TIMES, 2), np.nan)  # the partner of the unassigned
    true = np.concatenate([scene.true, dummy])
    estimated = np.concatenate([scene.estimated, dummy])
    present_count = np.add(present(true)[:, None], present(estimated), dtype=int)
    localisation = np.minimum(distances(true, estimated), CUTOFF) ** order
    costs = np.where(present_count == 2, localisation, present_count * CUTOFF**order / 2)

    # weights[i, j, t] is the row of coefficients that picks out that weight.
    weights = np.eye(costs.size).reshape(*costs.shape, -1)
    true_sums = weights[:-1].sum(axis=1)
    estimated_sums = weights[:, :-1].sum(axis=0)
    sums = np.concatenate([true_sums, estimated_sums]).reshape(-1, costs.size)
    changes = np.diff(weights[:-1, :-1], axis=2).reshape(-1, costs.size)

    # A further variable for each change is at least its absolute value.
    change_count = len(changes)
    slack = -np.eye(change_count)
    switch_costs = np.full(change_count, penalty**order / 2)
    solution = linprog(
        np.concatenate([costs.ravel(), switch_costs]),
        A_ub=np.block([[changes, slack], [-changes, slack]]),
        b_ub=np.zeros(2 * change_count),
        A_eq=np.hstack([sums, np.zeros((len(sums), change_count))]),
        b_eq=np.ones(len(sums)),
    )
    return solution.fun


@pytest.mark.parametrize(("seed", "order", "penalty"), list(product(range(6), [1, 2], [0.3, 1.5])))
def test_trajectory_gospa_is_the_papers_linear_program(seed, order, penalty):
    scene = random_scene(seed)
    expected = pytest.approx(plain_trajectory_gospa(scene, order, penalty))
    settings = {"cutoff": CUTOFF, "order": order, "set": {"trajectory_gospa.switch_penalty": penalty}}
    scores = workbench.score(scene.tracks, scene.truth, **settings)
    series = workbench.score_series(scene.tracks, scene.truth, **settings)
    assert scores["trajectory_gospa"] ** order == expected
    assert (series["trajectory_gospa"] ** order).sum() == expected


def test_a_swap_of_two_tracks_costs_two_switches():
    truth = table([(track, time, 0, 10 * track) for track in (0, 1) for time in range(10)])
    swapped = truth.assign(track=truth["track"].where(truth["time"] < 5, 1 - truth["track"]))
    scores = workbench.score(swapped, truth, cutoff=3, order=1)
    assert scores["trajectory_gospa"] == 6
    assert scores["gospa"] == 0
    assert scores["switches"] == 2
    assert scores["ospa2"] == 1.5
    assert scores["deta"] == pytest.approx(1)
    assert scores["assa"] == pytest.approx(1 / 3)
    assert scores["hota"] == pytest.approx(3**-0.5)
    with pytest.warns(workbench.WorkbenchWarning, match="raise trajectory_gospa.limit"):
        assert "trajectory_gospa" not in workbench.score(swapped, truth, set={"trajectory_gospa.limit": 5})


def plain_ospa2(true, estimated, order, base_order):
    fewer, more = sorted([without_empty_tracks(true), without_empty_tracks(estimated)], key=len)
    either_present = present(fewer)[:, None] | present(more)
    capped = np.fmin(distances(fewer, more), CUTOFF)  # the cutoff where one is absent
    mean_powers = np.mean(capped**base_order, axis=2, where=either_present)
    costs = mean_powers ** (order / base_order)

    rows = range(len(fewer))
    least = min(costs[rows, columns].sum() for columns in permutations(range(len(more)), len(fewer)))
    unmatched = len(more) - len(fewer)
    return ((least + CUTOFF**order * unmatched) / len(more)) ** (1 / order)


@pytest.mark.parametrize(("order", "base_order"), [(1, 1), (2, 2), (2, 1)])
@pytest.mark.parametrize("seed", range(5))
def test_ospa2_is_the_least_over_all_permutations(seed, order, base_order):
    scene = random_scene(seed)
    settings = {"cutoff": CUTOFF, "order": order, "set": {"ospa2.base_order": base_order, "ospa2.window": 3}}
    scores = workbench.score(scene.tracks, scene.truth, **settings)
    assert scores["ospa2"] == pytest.approx(plain_ospa2(scene.true, scene.estimated, order, base_order))

    expected = []
    for time in range(TIMES):
        window = slice(max(time - 2, 0), time + 1)
        expected.append(plain_ospa2(scene.true[:, window], scene.estimated[:, window], order, base_order))
    series = workbench.score_series(scene.tracks, scene.truth, **settings)
    assert series["ospa2"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_hota_is_the_mean_association_of_each_match(seed):
    scene = random_scene(seed)
    similarity = 1 - distances(scene.true, scene.estimated) / (2 * CUTOFF)
    similarity = np.nan_to_num(similarity).clip(0)
    lengths = np.add.outer(present(scene.true).sum(axis=1), present(scene.estimated).sum(axis=1))
    competing = similarity.sum(axis=0) + similarity.sum(axis=1)[:, None] - similarity
    potential_matches = np.sum(similarity / np.maximum(competing, 1e-12), axis=2)
    alignment = potential_matches / (lengths - potential_matches)

    assigned = []
    for time in range(TIMES):
        rows, columns = linear_sum_assignment(-alignment * similarity[..., time])
        assigned += [(row, column, time) for row, column in zip(rows, columns, strict=True)]

    values = []
    for threshold in np.arange(1, 20) / 20:
        matches = [entry[:2] for entry in assigned if similarity[entry] >= threshold]
        association = 0
        for track_pair in matches:
            agreements = matches.count(track_pair)
            association += agreements / (lengths[track_pair] - agreements)
        union = len(scene.truth) + len(scene.tracks) - len(matches)
        values.append(np.sqrt(association / union))
    assert workbench.score(scene.tracks, scene.truth, cutoff=CUTOFF)["hota"] == pytest.approx(np.mean(values))


def test_the_two_conventions_differ_after_a_miss_and_say_which_they_are():
    truth = table([("t", time, 0, 0) for time in range(5)])
    # The first partner strays for a frame, and comes back further off than a rival.
    first_partner = [("a", time, 9 if time == 1 else 0.5, 0) for time in range(5)]
    rival = [("b", time, 0.1, 0) for time in (2, 3, 4)]
    tracks = table(first_partner + rival)

    motmetrics = workbench.score(tracks, truth, cutoff=1)
    assert motmetrics["switches"] == 0
    assert motmetrics["mostly_tracked"] == 1
    assert motmetrics["scoring.motmetrics"] == 1
    assert "scoring.trackeval" not in motmetrics

    trackeval = workbench.score(tracks, truth, cutoff=1, set=TRACKEVAL)
    assert trackeval["switches"] == 1
    assert trackeval["mostly_tracked"] == 0
    assert trackeval["scoring.trackeval"] == 1
    assert workbench.score(tracks[:0], truth)["mostly_lost"] == 1


def test_boxes_match_by_overlap():
    truth = table([("t", t, 0, 0, 4, 2) for t in range(3)], "width", "height")
    tracks = table([("e", 0, 1, 0, 4, 2), ("e", 1, 0, 0, 2, 2), ("e", 2, 0, 0, 40, 20)], "width", "height")
    motmetrics = workbench.score(tracks, truth, cutoff=50)
    trackeval = workbench.score(tracks, truth, cutoff=50, set=TRACKEVAL)
    assert motmetrics["misses"] == 1
    assert motmetrics["motp"] == pytest.approx(0.45)
    assert trackeval["motp"] == pytest.approx(0.55)

    assert workbench.score(tracks, truth, set={"scoring.overlap": 0.55})["misses"] == 2
    assert workbench.score(tracks, truth, cutoff=50, set={"scoring.match": "distance"})["misses"] == 0
    assert workbench.score(tracks.drop(columns="width"), truth, set={"scoring.match": "overlap"})["misses"] == 3
    with pytest.warns(workbench.WorkbenchWarning, match="so they match by distance"):
        workbench.score(tracks.drop(columns="width"), truth)
    with pytest.raises(workbench.InputError, match="row 0: a box needs a width"):
        workbench.score(tracks, truth.assign(width=-1))


def test_a_box_on_a_distractor_is_neither_right_nor_false():
    rows = [("person", 1, 0, 0, 2, 2, 1, 1), ("statue", 1, 9, 0, 2, 2, 0, 7), ("car", 1, 20, 0, 2, 2, 0, 3)]
    truth = table(rows, "width", "height", "flag", "class")
    scores = workbench.score(truth.drop(columns=["flag", "class"]), truth, set=TRACKEVAL)
    assert scores["misses"] == 0
    assert scores["false_positives"] == 1
    assert scores["mota"] == 0


def test_nees_of_a_covariance_and_of_the_same_ellipse(tmp_path):
    truth = table([("t", t, 0, 0) for t in range(2)])
    tracks = table([("e", 0, 3, 3), ("e", 1, 1, -1)])  # along the long axis, of variance 9, and across, of variance 1
    ellipses = tracks.assign(semi_major=3 * RADIUS_95, semi_minor=RADIUS_95, azimuth=45)
    tracks.assign(var_x=5, cov_xy=4, var_y=5).to_csv(tmp_path / "tracks.csv", index=False)
    for stated in (tmp_path / "tracks.csv", ellipses):
        assert workbench.score(stated, truth)["nees"] == pytest.approx((18 / 9 + 2 / 1) / 2)
    assert "nees" not in workbench.score(tracks, truth)


def test_the_radius_that_scores_best_is_the_honest_one():
    truth = table([("t", time, 100.0 * time, 0) for time in range(4000)])
    tracks = truth.copy()
    tracks[["x", "y"]] += np.random.default_rng(0).normal(size=(4000, 2))
    scores = []
    for factor in (0, 0.5, 0.8, 1, 1.25, 2, 1e9):
        stated = tracks.assign(radius95=factor * RADIUS_95)
        scores.append(workbench.score(stated, truth, cutoff=5)["radius_score"])
    trends = [int(np.sign(after - before)) for before, after in pairwise(scores)]
    assert trends == [-1, -1, -1, 1, 1, 1]

    # A method that states a radius only where it is right gets no credit for the other rows.
    errors = np.hypot(tracks["x"] - truth["x"], tracks["y"])
    selective = tracks.assign(radius95=np.where(errors < 1, 1, np.nan))
    coverage = workbench.score(selective, truth, cutoff=5)["coverage"]
    assert coverage == pytest.approx(1 - np.exp(-0.5), abs=0.02)


def test_the_series_sum_to_the_scores(cli):
    scene = random_scene(1)
    scene.tracks.assign(radius95=1.5, var_x=1, var_y=2).to_csv("tracks.csv", index=False)
    scene.truth.to_csv("truth.csv", index=False)
    assert cli("score", "tracks.csv", "truth.csv", "--cutoff", CUTOFF, "--series", "over/time.csv").status == 0

    series = pd.read_csv("over/time.csv")
    scores = workbench.score("tracks.csv", Path("truth.csv"), cutoff=CUTOFF)
    assert series["time"].tolist() == list(range(TIMES))
    assert {"nees", "coverage", "rmse"} <= set(series)
    for name in ("misses", "false_positives", "switches", "fragmentations"):
        assert series[name].sum() == scores[name]
    for name in ("ospa", "gospa", "gospa_localisation", "gospa_missed", "gospa_false"):
        assert series[name].mean() == pytest.approx(scores[name])
