"""`glmb`, `lmb` and `mht` against enumeration, with Gaussians that are worked out here; and their steps."""

import pickle
from collections import defaultdict
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import workbench
from workbench.core import registry
from workbench.methods.multitarget import glmb, lmb, mht
from workbench.methods.multitarget.filtering import Outcomes, Tracks
from workbench.methods.multitarget.filtering.pairing import pair_up
from workbench.methods.multitarget.hypotheses import Hypotheses
from workbench.models import POSE, make_sensor
from workbench.toolkit import kalman

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]
METHODS = ["glmb", "lmb", "mht"]
P_SURVIVE = 0.9
P_DETECT = 0.8
CLUTTER = 0.01
UNSEEN = 0.004
IF_NEW = UNSEEN / (UNSEEN + CLUTTER)
TINY = 1e-30
GONE = -2
MISSED = -1
NO_TRACKS = Tracks.none(components=1, size=2)


def outcomes_of(tracks, points, first):
    """Targets stand still, and a detection has unit noise."""
    count = len(points)
    sensor = make_sensor(("x", "y"), ("x", "y"), {})
    noise = np.tile(np.eye(2), (count, 1, 1))
    return Outcomes(
        missed=tracks._replace(weight=P_SURVIVE * tracks.weight),
        detected_weight=P_DETECT * P_SURVIVE * tracks.weight,
        pairs=pair_up(tracks.states, sensor, np.zeros(len(POSE)), kalman.Readings(points, noise, sensor.periods), 100),
        p_detect=P_DETECT,
        clutter=np.full(count, CLUTTER),
        unseen=np.full(count, UNSEEN),
        newborn=kalman.Mixtures(np.ones((count, 1)), points[:, None].copy(), noise[:, None].copy()),
        first=first,
        undetected=np.zeros(0),
    )


def record(seed, sizes, spread=1.0):
    """All the points, and the numbers of each scan's."""
    points = np.random.default_rng(seed).normal(0, spread, (sum(sizes), 2))
    return points, [range(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]


def density(points, history, detection):
    """That of a detection, from a target that has given those of a history."""
    return multivariate_normal(points[list(history)].mean(axis=0), 1 + 1 / len(history)).pdf(points[detection])


def fates(points, tracks, scan):
    """Every way for a scan to go, for tracks of (existence, history): its weight, and the histories after it."""
    for choice in product([GONE, MISSED, *scan], repeat=len(tracks)):
        taken = [fate for fate in choice if fate >= 0]
        if len(set(taken)) < len(taken):
            continue
        weight = 1.0
        histories = []
        for (existence, history), fate in zip(tracks, choice, strict=True):
            present = P_SURVIVE * existence
            if fate == GONE:
                weight *= 1 - present
            elif fate == MISSED:
                weight *= present * (1 - P_DETECT)
                histories.append(history)
            else:
                weight *= present * P_DETECT * density(points, history, fate) / (CLUTTER + UNSEEN)
                histories.append((*history, fate))
        yield weight, frozenset(histories)


def normalized(weighted):
    totals = defaultdict(float)
    for weight, key in weighted:
        totals[key] += weight
    return {key: weight / sum(totals.values()) for key, weight in totals.items()}


def births(hypotheses, scan):
    """A Bernoulli for each detection, by the chance that no track has it."""
    free = [sum(w for histories, w in hypotheses.items() if all(j not in h for h in histories)) for j in scan]
    return [(IF_NEW * chance, (j,)) for j, chance in zip(scan, free, strict=True)]


def history_of(row):
    return tuple(sorted(row[row >= 0].tolist()))


@pytest.mark.parametrize("seed", range(3))
def test_glmb_has_every_hypothesis_of_three_scans(seed):
    points, scans = record(seed, (2, 2, 1))
    leaves = NO_TRACKS
    posterior = glmb.Posterior.none(most=1000)
    posterior = posterior._replace(recent=posterior.recent.with_sensor(0, depth=3))
    budget = glmb.Budget(samples=50_000, tempering=0.2, prune=TINY)
    expected = {frozenset(): 1.0}
    born = []
    for scan in scans:
        outcomes = outcomes_of(leaves, points[scan], scan.start)
        leaves, posterior, _ = glmb.update(outcomes, posterior, budget, np.random.default_rng(seed))
        expected = normalized(
            (prior * weight, after)
            for histories, prior in expected.items()
            for weight, after in fates(points, [(1.0, history) for history in histories] + born, scan)
        )
        born = births(expected, scan)

    hypotheses = posterior.hypotheses
    histories = [history_of(row) for row in posterior.recent.detections]
    assert hypotheses.cluster.tolist() == [0, 0, 0, 0, 1]
    found = {
        frozenset(histories[leaf] for leaf in choice if leaf >= 0): chance
        for choice, chance in zip(hypotheses.leaves[:4].T, hypotheses.chances[0], strict=True)
        if chance > 0
    }
    assert found == pytest.approx(expected)
    assert leaves.weight == pytest.approx([1] * (len(histories) - 1) + [born[0][0]])
    assert leaves.states.means[:, 0] == pytest.approx(np.array([points[list(h)].mean(axis=0) for h in histories]))


def test_glmb_reports_the_best_hypothesis_with_the_likeliest_number_of_targets():
    """The best of all has two targets, but one target is more probable. The last two labels are new."""
    leaves = np.array([[0, 0, -1], [1, -1, 2], [3, -1, -1], [4, -1, -1]])
    chances = np.array([[0.4, 0.35, 0.25], [1, 0, 0], [1, 0, 0]])
    best, existence = glmb.estimate(Hypotheses(leaves, np.array([0, 0, 1, 2]), chances), np.array([1, 1, 1, 0.6, 0.3]))
    assert best.tolist() == [0, 3]
    assert existence == pytest.approx([0.75, 0.6])


@pytest.mark.parametrize("seed", range(3))
def test_lmb_has_the_marginals_of_every_hypothesis_in_each_of_three_scans(seed):
    points, scans = record(seed, (2, 1, 2))
    components = NO_TRACKS
    expected = {}  # the weight of each history; its first detection is its label
    for scan in scans:
        components, is_limited = lmb.update(outcomes_of(components, points[scan], scan.start), TINY, most=1000)
        mixtures = defaultdict(dict)
        for history, weight in expected.items():
            mixtures[history[0]][history] = weight
        weighted = []
        for choice in product(*mixtures.values()):
            existences = [sum(mixture.values()) for mixture in mixtures.values()]
            prior = np.prod([expected[history] for history in choice]) / np.prod(existences)
            tracks = list(zip(existences, choice, strict=True))
            weighted += [(prior * weight, after) for weight, after in fates(points, tracks, scan)]
        hypotheses = normalized(weighted)
        expected = defaultdict(float, {history: existence for existence, history in births(hypotheses, scan)})
        for histories, weight in hypotheses.items():
            for history in histories:
                expected[history] += weight
        assert not is_limited

    found = zip(components.name, components.states.means[:, 0, 0], components.weight, strict=True)
    wanted = [(history[0], points[list(history), 0].mean(), weight) for history, weight in expected.items()]
    assert np.array(sorted(found)) == pytest.approx(np.array(sorted(wanted)))


def track_score(points, scans, history):
    """The log likelihood ratio against clutter, summed over the scans at which the target may have ended."""
    seen = [k for k, scan in enumerate(scans) if set(scan) & set(history)]
    missed = P_SURVIVE * (1 - P_DETECT)
    ratio = UNSEEN / CLUTTER * missed ** (seen[-1] - seen[0] + 1 - len(seen))
    for n in range(1, len(history)):
        ratio *= P_SURVIVE * P_DETECT * density(points, history[:n], history[n]) / CLUTTER
    later = len(scans) - 1 - seen[-1]
    return np.log(ratio * (missed**later + (1 - P_SURVIVE) * sum(missed**k for k in range(later))))


def disjoint_sets(histories):
    yield []
    for n, history in enumerate(histories):
        for others in disjoint_sets([other for other in histories[n + 1 :] if not set(other) & set(history)]):
            yield [history, *others]


def run_mht(points, scans, depth):
    leaves = NO_TRACKS
    forest = mht.Forest.none()
    forest = forest._replace(recent=forest.recent.with_sensor(0, depth))
    for scan in scans:
        leaves, forest, best, is_exact = mht.update(outcomes_of(leaves, points[scan], scan.start), forest, TINY, 1000)
        assert is_exact
    return leaves, forest, best


@pytest.mark.parametrize("seed", range(5))
def test_mht_has_every_score_and_the_best_global_hypothesis_of_four_scans(seed):
    points, scans = record(seed, (2, 2, 1, 2))
    choices = product(*[[MISSED, *scan] for scan in scans])
    histories = [history for choice in choices if (history := tuple(j for j in choice if j >= 0))]
    scores = {history: track_score(points, scans, history) for history in histories}
    expected = max(disjoint_sets(histories), key=lambda tracks: sum(scores[history] for history in tracks))

    _, forest, best = run_mht(points, scans, depth=4)
    found = [history_of(row) for row in forest.recent.detections]
    assert dict(zip(found, forest.scores, strict=True)) == pytest.approx(scores)
    assert expected and {found[leaf] for leaf in best} == set(expected)


@pytest.mark.parametrize("seed", range(3))
def test_n_scan_pruning_leaves_each_tree_one_past_and_each_old_detection_one_tree(seed):
    points, scans = record(seed, (2, 2, 2, 2, 2))
    leaves, forest, _ = run_mht(points, scans, depth=2)

    # A target that stands still is at the mean of its detections, so its state gives the sum of the older ones.
    old_ones = defaultdict(set)
    subsets = [[j for j in choice if j >= 0] for choice in product(*[[MISSED, *scan] for scan in scans[:3]])]
    for leaf, row in enumerate(forest.recent.detections):
        total = leaves.states.means[leaf, 0] / leaves.states.covariances[leaf, 0, 0, 0] - points[row[row >= 0]].sum(0)
        (past,) = [subset for subset in subsets if np.allclose(points[subset].sum(axis=0), total)]
        old_ones[forest.trees[leaf]].add(tuple(past))
    assert len(leaves.name) > 2 * len(old_ones)
    assert all(len(pasts) == 1 for pasts in old_ones.values())
    settled = [j for (past,) in old_ones.values() for j in past]
    assert len(settled) == len(set(settled)) >= 4


def one_target(seen_at, scans, **values):
    """It stands at the origin, and is seen at some times."""
    seen = pd.DataFrame({"time": list(seen_at), "x": 0.0, "y": 0.0})
    model = {"sigma": 1, "sigma_a": 0.05, "target_speed": 0.1, "p_detect": 0.7, "clutter_rate": 1, "p_survive": 0.95}
    model |= {"birth_rate": 0.1, "region": [-100, 100, -100, 100]} | values
    return workbench.Dataset("multitarget", {"detections": seen, "scans": pd.DataFrame({"time": range(scans)})}, model)


def test_lmb_reports_a_track_from_one_threshold_down_to_the_other():
    dataset = one_target(range(5), scans=12)
    existence = workbench.track(dataset, "lmb", confirm=0.01, retain=0.01).tracks.set_index("time")["existence"]
    reported = workbench.track(dataset, "lmb", confirm=0.9, retain=0.2).tracks["time"]
    assert existence[0] > 0.2 and existence[reported.iloc[-1]] < 0.9
    assert reported.tolist() == [time for time in existence.index[existence > 0.2] if time > 0]


def test_lmb_keeps_two_outcomes_apart_until_later_scans_choose_where_jpda_has_merged_them():
    steady = one_target(range(12), scans=12, sigma=0.2, sigma_a=1.5)
    fork = pd.DataFrame({"time": [6, 6], "x": [0.0, 0.0], "y": [3.0, -3.0]})
    seen = steady.tables["detections"]
    seen = pd.concat([seen[seen["time"] < 6], fork, pd.DataFrame({"time": [7], "x": [0.0], "y": [4.0]})])
    dataset = workbench.Dataset("multitarget", {"detections": seen}, steady.model)
    speeds = {
        method: workbench.track(dataset, method).tracks.query("time == 7").nlargest(1, "existence")["vy"].item()
        for method in ("pmbm", "lmb", "jpda")
    }
    assert abs(speeds["lmb"] - speeds["pmbm"]) < 0.3 * abs(speeds["jpda"] - speeds["pmbm"])


@pytest.fixture(scope="module")
def crowd():
    return workbench.simulate("targets-crowd", targets=12, scans=25)


def stepper_of(method, dataset, **options):
    return registry.methods[method].make_stepper(dataset.observations, np.random.default_rng(0), **options)


@pytest.mark.parametrize("method", METHODS)
def test_a_step_is_a_function_of_its_state_and_scan_and_changes_neither(method, crowd):
    online = stepper_of(method, crowd)
    state = online.start()
    for time, scan in online.scans(crowd.observations):
        before = pickle.dumps(state)
        after, report = online.step(state, time, scan)
        assert pickle.dumps(state) == before
        again, same_report = online.step(pickle.loads(before), time, scan)
        np.testing.assert_equal(online.rows([same_report]), online.rows([report]))
        np.testing.assert_equal(again.belief.tracks.states, after.belief.tracks.states)
        state = after


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("step", [1, 10_000])
def test_nothing_is_left_of_a_target_that_has_ended_however_frequent_the_scans(method, step):
    dataset = one_target(range(10), scans=50, step=step)
    online = stepper_of(method, dataset)
    state = online.start()
    sizes = []
    for time, scan in online.scans(dataset.observations):
        state, _ = online.step(state, time, scan)
        sizes.append(len(state.belief.tracks.name))
    assert sizes[9] > 0 and sizes[-1] == 0


@pytest.mark.parametrize("method", METHODS)
def test_it_is_near_pmbm_and_a_lag_improves_it(method, crowd):
    def error(method, lag):
        return workbench.score(workbench.track(crowd, method, lag=lag), crowd)["rms_gospa"]

    assert error(method, 0) < 1.1 * error("pmbm", 0)
    assert max(error(method, 3), error(method, "all")) < 0.8 * error(method, 0)


@pytest.mark.parametrize("method", METHODS)
def test_a_tangled_scene_is_approximated_and_says_so(method):
    run = workbench.track(workbench.simulate("targets-crowd", targets=100, spacing=8.0, scans=4), method)
    assert len(run.tracks) and any("too tangled" in text for text in run.warnings)
