"""Each online update against sums over every association, with Gaussians that are worked out here."""

from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from workbench.methods.multitarget import bernoulli, gm_phd, gnn, pmbm
from workbench.methods.multitarget.filtering import Outcomes, Tracks
from workbench.methods.multitarget.filtering.pairing import pair_up
from workbench.methods.multitarget.hypotheses import leaf_chances
from workbench.models import POSE, make_sensor
from workbench.toolkit import kalman
from workbench.toolkit.association import cluster_marginals, propagate_beliefs

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]
P_DETECT = 0.8
CLUTTER = 0.01
UNSEEN = 0.002
WIDE_GATE = 100.0
TINY = 1e-30
NOISE = np.array([[1.0, 0.3], [0.3, 0.8]])


class Scan(NamedTuple):
    first: int
    points: np.ndarray
    newborn: Tracks


def gaussians(means, covariance, weight, first):
    count = len(means)
    names = first + np.arange(count)
    states = kalman.Mixtures(np.ones((count, 1)), means[:, None].copy(), np.tile(covariance, (count, 1, 1, 1)))
    return Tracks(states, np.asarray(weight, float), names, names)


def scan_of(points, first):
    covariance = np.eye(4)
    covariance[:2, :2] = NOISE
    existence = np.full(len(points), UNSEEN / (UNSEEN + CLUTTER))
    return Scan(first, points, gaussians(np.pad(points, [(0, 0), (0, 2)]), covariance, existence, first))


def outcomes_of(tracks, scan):
    """The pairs are the product's, so its Kalman update is checked too."""
    count = len(scan.points)
    sensor = make_sensor(("x", "y"), ("x", "y", "vx", "vy"), {})
    readings = kalman.Readings(scan.points, np.tile(NOISE, (count, 1, 1)), sensor.periods)
    return Outcomes(
        missed=tracks,
        detected_weight=P_DETECT * tracks.weight,
        pairs=pair_up(tracks.states, sensor, np.zeros(len(POSE)), readings, WIDE_GATE),
        p_detect=P_DETECT,
        clutter=np.full(count, CLUTTER),
        unseen=np.full(count, UNSEEN),
        newborn=scan.newborn.states,
        first=scan.first,
        undetected=np.zeros(0),
    )


def updated(mean, covariance, point):
    spread = covariance[:2, :2] + NOISE
    gain = covariance[:, :2] @ np.linalg.inv(spread)
    density = multivariate_normal(mean[:2], spread).pdf(point)
    return mean + gain @ (point - mean[:2]), covariance - gain @ covariance[:2], density


def unpacked(tracks):
    return list(zip(tracks.weight, tracks.states.means[:, 0], tracks.states.covariances[:, 0], strict=True))


def associations(tracks, scan):
    """Each one's weight, the detection of each track or -1, and every Bernoulli after it."""
    m = len(scan.points)
    for taken in set(permutations([*range(m), *[-1] * len(tracks)], len(tracks))):
        weight, after = (CLUTTER + UNSEEN) ** (m - sum(j >= 0 for j in taken)), []
        for (r, mean, covariance), j in zip(tracks, taken, strict=True):
            if j < 0:
                weight *= 1 - r * P_DETECT
                after.append((r * (1 - P_DETECT) / (1 - r * P_DETECT), mean, covariance))
            else:
                *state, density = updated(mean, covariance, scan.points[j])
                weight *= r * P_DETECT * density
                after.append((1.0, *state))
        born = [(r * (j not in taken), *state) for j, (r, *state) in enumerate(unpacked(scan.newborn))]
        yield weight, taken, after + born


def moments(terms):
    weights, means, covariances = map(np.array, zip(*terms, strict=True))
    mean = weights @ means / weights.sum()
    apart = means - mean
    return (
        weights.sum(),
        mean,
        np.tensordot(weights, covariances + apart[:, :, None] * apart[:, None], 1) / weights.sum(),
    )


@pytest.fixture(params=range(3))
def case(request):
    rng = np.random.default_rng(request.param)
    root = rng.normal(size=(4, 4))
    tracks = gaussians(rng.normal(size=(3, 4)), root @ root.T + np.eye(4), rng.uniform(0.5, 0.99, 3), 0)
    return tracks, scan_of(rng.normal(0, 2, (3, 2)), 3)


def test_jpda_has_the_moments_of_the_sum_over_associations(case):
    tracks, scan = case
    every = list(associations(unpacked(tracks), scan))
    total = sum(weight for weight, *_ in every)
    outcomes = outcomes_of(tracks, scan)
    marginals, _ = cluster_marginals(outcomes.odds, (outcomes.pairs.rows, outcomes.pairs.columns))
    found = bernoulli.update(outcomes, marginals, TINY)
    assert len(found.weight) == 6
    for n, entry in enumerate(unpacked(found)):
        expected = moments([(weight / total * after[n][0], *after[n][1:]) for weight, _, after in every])
        for a, b in zip(entry, expected, strict=True):
            assert a == pytest.approx(b)


def test_belief_propagation_is_exact_for_one_detection(case):
    tracks, whole_scan = case
    scan = scan_of(whole_scan.points[:1], 3)
    every = list(associations(unpacked(tracks), scan))
    outcomes = outcomes_of(tracks, scan)
    beliefs = propagate_beliefs(outcomes.odds, pairs=(outcomes.pairs.rows, outcomes.pairs.columns))
    found = bernoulli.update(outcomes, beliefs.marginals, TINY)
    expected = np.average([[entry[0] for entry in after] for *_, after in every], 0, [weight for weight, *_ in every])
    assert found.weight == pytest.approx(expected)


def test_gnn_takes_the_likeliest_association_of_tracks_that_exist(case):
    tracks, scan = case
    certain = [(1.0, *state) for _, *state in unpacked(tracks)]
    _, taken, after = max(associations(certain, scan), key=lambda association: association[0])
    found = gnn.update(outcomes_of(tracks, scan), TINY, 0.4)
    means = dict(zip(found.name, found.states.means[:, 0], strict=True))
    assert sorted(means) == [0, 1, 2, *(3 + j for j in range(3) if j not in taken)]
    assert np.array([means[n] for n in range(3)]) == pytest.approx(np.array([entry[1] for entry in after[:3]]))


def test_the_phd_is_the_mean_over_the_origins_of_each_detection(case):
    """Under a Poisson prior, any component may explain any number of detections."""
    tracks, scan = case
    old = unpacked(tracks)
    new = unpacked(scan.newborn)
    origins = [
        [(CLUTTER + UNSEEN, r, *state)]
        + [(w * P_DETECT * updated(*entry, point)[2], 1.0, *updated(*entry, point)[:2]) for w, *entry in old]
        for point, (r, *state) in zip(scan.points, new, strict=True)
    ]
    every = [(np.prod([entry[0] for entry in choice]), choice) for choice in product(*origins)]
    total = sum(weight for weight, _ in every)
    terms = [(weight / total * r, *state) for weight, choice in every for _, r, *state in choice]
    expected = moments(terms + [(w * (1 - P_DETECT), *state) for w, *state in old])
    for a, b in zip(moments(unpacked(gm_phd.update(outcomes_of(tracks, scan), TINY))), expected, strict=True):
        assert a == pytest.approx(b)


@pytest.mark.parametrize("seed", range(3))
def test_pmbm_has_every_hypothesis_of_three_scans(seed):
    rng = np.random.default_rng(seed)
    first = 0
    leaves = Tracks.none(components=1, size=4)
    mixture = pmbm.Mixture.none(most=10_000, depth=5)
    every = [(1.0, [])]
    for size in (2, 2, 1):
        scan = scan_of(rng.normal(0, 0.7, (size, 2)), first)
        first += size
        leaves, mixture, limited = pmbm.update(outcomes_of(leaves, scan), mixture, TINY)
        every = [(w * more, after) for w, tracks in every for more, _, after in associations(tracks, scan) if more > 0]
        assert not limited
    weights = np.array([weight for weight, _ in every]) / sum(weight for weight, _ in every)
    chances = mixture.hypotheses.chances
    assert np.sort(chances[chances > 0]) == pytest.approx(np.sort(weights))
    shares = leaf_chances(mixture.hypotheses, len(mixture.histories))
    for name in range(first):
        its_leaves = [
            (s * r, *rest) for s, (r, *rest), n in zip(shares, unpacked(leaves), leaves.name, strict=True) if n == name
        ]
        expected = moments(
            [(w * tracks[name][0], *tracks[name][1:]) for w, (_, tracks) in zip(weights, every, strict=True)]
        )
        for a, b in zip(moments(its_leaves), expected, strict=True):
            assert a == pytest.approx(b)
