"""The metrics of whole tracks against their definitions, written out plainly, and against cases worked by hand."""

from itertools import pairwise, permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment, linprog

import workbench

pytestmark = pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
TIMES, CUTOFF = 6, 2.0
TRACKEVAL = {"scoring.convention": "trackeval"}


def table(rows, *more):
    return pd.DataFrame(rows, columns=["track", "time", "x", "y", *more])


def scene(seed):
    """The truth and an estimate, as arrays (tracks, times, 2) with NaN where a track is absent, and as tables."""
    rng, arrays = np.random.default_rng(seed), []
    for count in (3, 2 + seed % 3):
        points = rng.uniform(0, 4, (count, TIMES, 2))
        points[1:][rng.random((count - 1, TIMES)) < 0.3] = np.nan
        arrays.append(points[~np.isnan(points).all(axis=(1, 2))])
    rows = [[(n, t, *own[n, t]) for n, t in np.argwhere(~np.isnan(own[..., 0]))] for own in arrays]
    return *arrays, table(rows[0]), table(rows[1])


def distances(a, b):
    return np.linalg.norm(a[:, None] - b, axis=-1)


@pytest.mark.parametrize(("seed", "order", "penalty"), list(product(range(6), [1, 2], [0.3, 1.5])))
def test_trajectory_gospa_is_the_papers_linear_program(seed, order, penalty):
    a, b, truth, tracks = scene(seed)
    a, b = (np.concatenate([own, np.full((1, TIMES, 2), np.nan)]) for own in (a, b))  # the partner of the unassigned
    there = np.add(~np.isnan(a[:, None, :, 0]), ~np.isnan(b[..., 0]), dtype=int)
    costs = np.where(there == 2, np.minimum(distances(a, b), CUTOFF) ** order, there * CUTOFF**order / 2)
    units = np.eye(costs.size).reshape(*costs.shape, -1)
    sums = np.concatenate([units[:-1].sum(axis=1), units[:, :-1].sum(axis=0)]).reshape(-1, costs.size)
    changes = np.diff(units[:-1, :-1], axis=2).reshape(-1, costs.size)
    slack = -np.eye(len(changes))
    least = linprog(
        np.concatenate([costs.ravel(), np.full(len(changes), penalty**order / 2)]),
        np.block([[changes, slack], [-changes, slack]]), np.zeros(2 * len(changes)),
        np.hstack([sums, np.zeros((len(sums), len(changes)))]), np.ones(len(sums)),
    ).fun  # fmt: skip
    settings = {"cutoff": CUTOFF, "order": order, "set": {"trajectory_gospa.switch_penalty": penalty}}
    assert workbench.score(tracks, truth, **settings)["trajectory_gospa"] ** order == pytest.approx(least)
    assert (workbench.score_series(tracks, truth, **settings)["trajectory_gospa"] ** order).sum() == pytest.approx(
        least
    )


def test_a_swap_of_two_tracks_costs_two_switches():
    truth = table([(n, t, 0, 10 * n) for n in (0, 1) for t in range(10)])
    swapped = truth.assign(track=truth["track"] ^ (truth["time"] >= 5))
    scores = workbench.score(swapped, truth, cutoff=3, order=1)
    assert (scores["trajectory_gospa"], scores["gospa"], scores["switches"], scores["ospa2"]) == (6, 0, 2, 1.5)
    assert (scores["deta"], scores["assa"], scores["hota"]) == pytest.approx((1, 1 / 3, 3**-0.5))
    with pytest.warns(workbench.WorkbenchWarning, match="raise trajectory_gospa.limit"):
        assert "trajectory_gospa" not in workbench.score(swapped, truth, set={"trajectory_gospa.limit": 5})


def plain_ospa2(a, b, p, q):
    a, b = sorted((own[~np.isnan(own).all(axis=(1, 2))] for own in (a, b)), key=len)
    either = ~(np.isnan(a[:, None, :, 0]) & np.isnan(b[..., 0]))
    between = (np.sum(either * np.fmin(distances(a, b), CUTOFF) ** q, axis=2) / either.sum(axis=2)) ** (p / q)
    least = min(between[range(len(a)), chosen].sum() for chosen in permutations(range(len(b)), len(a)))
    return ((least + CUTOFF**p * (len(b) - len(a))) / len(b)) ** (1 / p)


@pytest.mark.parametrize(("seed", "p", "q"), [(seed, *own) for seed in range(5) for own in ((1, 1), (2, 2), (2, 1))])
def test_ospa2_is_the_least_over_all_permutations(seed, p, q):
    a, b, truth, tracks = scene(seed)
    settings = {"cutoff": CUTOFF, "order": p, "set": {"ospa2.base_order": q, "ospa2.window": 3}}
    assert workbench.score(tracks, truth, **settings)["ospa2"] == pytest.approx(plain_ospa2(a, b, p, q))
    windows = [slice(max(t - 2, 0), t + 1) for t in range(TIMES)]
    expected = [plain_ospa2(a[:, own], b[:, own], p, q) for own in windows]
    assert workbench.score_series(tracks, truth, **settings)["ospa2"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(8))
def test_hota_is_the_mean_association_of_each_match(seed):
    a, b, truth, tracks = scene(seed)
    alike = np.nan_to_num(1 - distances(a, b) / (2 * CUTOFF)).clip(0)
    lengths = np.add.outer(*(np.sum(~np.isnan(own[..., 0]), axis=1) for own in (a, b)))
    shares = np.sum(alike / np.maximum(alike.sum(axis=0) + alike.sum(axis=1)[:, None] - alike, 1e-12), axis=2)
    weights = (shares / (lengths - shares))[..., None] * alike
    assigned = [(i, j, t) for t in range(TIMES) for i, j in np.transpose(linear_sum_assignment(-weights[..., t]))]
    values = []
    for threshold in np.arange(1, 20) / 20:
        matches = [(i, j) for i, j, t in assigned if alike[i, j, t] >= threshold]
        total = sum(matches.count(own) / (lengths[own] - matches.count(own)) for own in matches)
        values.append(np.sqrt(total / (len(truth) + len(tracks) - len(matches))))
    assert workbench.score(tracks, truth, cutoff=CUTOFF)["hota"] == pytest.approx(np.mean(values))


def test_the_two_conventions_differ_after_a_miss_and_say_which_they_are():
    truth = table([("t", t, 0, 0) for t in range(5)])
    # The first partner strays for a frame, and comes back further off than a rival.
    tracks = table([("a", t, 9 if t == 1 else 0.5, 0) for t in range(5)] + [("b", t, 0.1, 0) for t in (2, 3, 4)])
    ours, theirs = (workbench.score(tracks, truth, cutoff=1, set=own) for own in ({}, TRACKEVAL))
    assert [ours[name] for name in ("switches", "mostly_tracked", "scoring.motmetrics")] == [0, 1, 1]
    assert [theirs[name] for name in ("switches", "mostly_tracked", "scoring.trackeval")] == [1, 0, 1]
    assert "scoring.trackeval" not in ours and workbench.score(tracks[:0], truth)["mostly_lost"] == 1


def test_boxes_match_by_overlap():
    truth = table([("t", t, 0, 0, 4, 2) for t in range(3)], "width", "height")
    tracks = table([("e", 0, 1, 0, 4, 2), ("e", 1, 0, 0, 2, 2), ("e", 2, 0, 0, 40, 20)], "width", "height")
    ours, theirs = (workbench.score(tracks, truth, cutoff=50, set=own) for own in ({}, TRACKEVAL))
    assert (ours["misses"], ours["motp"], theirs["motp"]) == pytest.approx((1, 0.45, 0.55))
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
    assert (scores["misses"], scores["false_positives"], scores["mota"]) == (0, 1, 0)


def test_nees_of_a_covariance_and_of_the_same_ellipse(tmp_path):
    truth = table([("t", t, 0, 0) for t in range(2)])
    tracks = table([("e", 0, 3, 3), ("e", 1, 1, -1)])  # along the long axis, of variance 9, and across, of variance 1
    scale = np.sqrt(-2 * np.log(0.05))
    tracks.assign(var_x=5, cov_xy=4, var_y=5).to_csv(tmp_path / "tracks.csv", index=False)
    for stated in (tmp_path / "tracks.csv", tracks.assign(semi_major=3 * scale, semi_minor=scale, azimuth=45)):
        assert workbench.score(stated, truth)["nees"] == pytest.approx((18 / 9 + 2 / 1) / 2)
    assert "nees" not in workbench.score(tracks, truth)


def test_the_radius_that_scores_best_is_the_honest_one():
    truth = table([("t", t, 100.0 * t, 0) for t in range(4000)])
    tracks = truth.copy()
    tracks[["x", "y"]] += np.random.default_rng(0).normal(size=(4000, 2))
    radii = np.sqrt(-2 * np.log(0.05)) * np.array([0, 0.5, 0.8, 1, 1.25, 2, 1e9])
    scores = [workbench.score(tracks.assign(radius95=own), truth, cutoff=5)["radius_score"] for own in radii]
    assert [int(np.sign(b - a)) for a, b in pairwise(scores)] == [-1, -1, -1, 1, 1, 1]
    shy = tracks.assign(radius95=np.where(np.hypot(tracks["x"] - truth["x"], tracks["y"]) < 1, 1, np.nan))
    assert workbench.score(shy, truth, cutoff=5)["coverage"] == pytest.approx(1 - np.exp(-0.5), abs=0.02)


def test_the_series_sum_to_the_scores(cli):
    _, _, truth, tracks = scene(1)
    for name, own in (("tracks", tracks.assign(radius95=1.5, var_x=1, var_y=2)), ("truth", truth)):
        own.to_csv(f"{name}.csv", index=False)
    assert cli("score", "tracks.csv", "truth.csv", "--cutoff", CUTOFF, "--series", "over/time.csv").status == 0
    series, scores = pd.read_csv("over/time.csv"), workbench.score("tracks.csv", Path("truth.csv"), cutoff=CUTOFF)
    assert series["time"].tolist() == list(range(TIMES)) and {"nees", "coverage", "rmse"} <= set(series)
    for name in ("misses", "false_positives", "switches", "fragmentations"):
        assert series[name].sum() == scores[name]
    for name in ("ospa", "gospa", "gospa_localisation", "gospa_missed", "gospa_false"):
        assert series[name].mean() == pytest.approx(scores[name])
