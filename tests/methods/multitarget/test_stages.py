"""Each stage of `multi-smoother`, against the plain Kalman smoother, finite differences, or counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.methods.multitarget.links import messages
from workbench.methods.multitarget.links.consensus import consensus
from workbench.methods.multitarget.links.reporting import Rows
from workbench.methods.multitarget.links.solution import Solution
from workbench.methods.multitarget.links.starting import first_values
from workbench.methods.multitarget.links.values import Scene
from workbench.toolkit import gaussian, kalman

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]
TIMES = np.array([0, 1, 2.5, 3, 5, 6.2, 7, 8.1])
MODEL = {"sigma": 0.5, "sigma_a": 0.3, "target_speed": 1e3}


def chain(points, times=TIMES):
    table = pd.DataFrame({"time": times, "x": points[:, 0], "y": points[:, 1]})
    scene = Scene(workbench.Dataset("multitarget", {"detections": table}, MODEL).observations)
    solution = Solution(scene, replace(first_values(scene), process_noise=np.full(2, MODEL["sigma_a"] ** 2)))
    solution.set_links(np.array([np.arange(len(times)) - 1, [*range(1, len(times)), -1]]))
    return solution


def plainly(points, sigma_a=MODEL["sigma_a"]):
    """The smoothed means and covariances, and the log likelihood, from a nearly flat prior."""
    noise, motions = MODEL["sigma"] ** 2 * np.eye(2), kalman.constant_velocity(np.diff(TIMES, prepend=0), sigma_a)
    state, states, total = (np.zeros(4), np.diag([1e5, 1e5, 1e5, 1e5])), [], 0
    for n, point in enumerate(points):
        state = kalman.predict(*state, motions[n])
        mean, spread = kalman.expect(*state, noise)
        total += gaussian.log_density(point - mean, spread)
        states.append(state := kalman.update(*state, point, noise))
    return *kalman.smooth(*map(np.array, zip(*states, strict=True)), motions), total


@pytest.fixture
def points():
    return np.random.default_rng(0).normal(size=(len(TIMES), 2)) + TIMES[:, None]


def test_two_filters_give_what_the_smoother_of_rauch_tung_and_striebel_does(points):
    solution = chain(points)
    means, covariances = solution.smoothed(np.arange(len(TIMES)), solution.successor, TIMES)
    expected = plainly(points)
    assert means == pytest.approx(expected[0], abs=1e-4)
    assert covariances == pytest.approx(expected[1], abs=1e-4)


def test_a_track_has_the_same_odds_from_either_end_and_by_either_form_of_joining(points):
    solution = chain(points)
    forward, backward = (solution.messages(way) for way in (0, 1))
    assert forward.closed_log_odds[-1] == pytest.approx(backward.closed_log_odds[0])
    scratch = messages.Gaussian(np.empty(4), np.empty((4, 4)))
    for heads, head, tails, tail in [(forward, 2, backward, 5), (backward, 4, forward, 3)]:
        quick, full = (
            messages.join(solution.terms._replace(correlated=flag), solution.gaps, heads, head, tails, tail, scratch)
            for flag in (False, True)
        )
        assert quick == pytest.approx(full)


def test_the_evidence_is_the_derivative_of_the_likelihood(points):
    solution, heads = chain(points), np.arange(len(TIMES) - 1)
    found, expected = messages.motion_evidence(
        solution.terms, solution.messages(0), solution.messages(1), heads, heads + 1
    )
    up, down = (plainly(points, MODEL["sigma_a"] * np.exp(step / 2))[2] for step in (1e-3, -1e-3))
    assert (found - expected).sum() / 2 == pytest.approx((up - down) / 2e-3, rel=1e-3)


def test_sweeps_uncross_tracks_fill_a_hole_and_bridge_a_gap():
    times = np.arange(30.0)
    table = pd.concat([pd.DataFrame({"time": times, "x": times, "y": way * (times - 10.3)}) for way in (1, -1)])
    table = table[(table["y"] < 0) | ~table["time"].between(20, 22)]
    model = {"sigma": 0.1, "sigma_a": 0.02, "target_speed": 1, "clutter_rate": 0.1}
    scene = Scene(workbench.Dataset("multitarget", {"detections": table}, model).observations)
    solution, links, data = Solution(scene, first_values(scene)), np.full((2, len(table)), -1), scene.data
    for side in (data.points[:, 1] > 0, data.points[:, 1] < 0):  # each bounces off the other
        rows = np.flatnonzero(side & (data.times != 4))
        links[0, rows[1:]], links[1, rows[:-1]] = rows[:-1], rows[1:]
    cut = np.flatnonzero((data.times == 19) & (data.points[:, 1] > 0))
    links[0, links[1, cut]] = links[1, cut] = -1
    solution.set_links(links)
    solution.sweep(0)
    solution.sweep(1, initiate=True)
    solution.sweep(0)
    rising = np.isclose(data.points[:, 1], data.times - 10.3)
    assert solution.numbering.track.tolist() == (rising != rising[0]).tolist()


def test_it_learns_the_values_of_the_simulation():
    given = workbench.simulate("targets-crowd", targets=200, sigma=2.0, sigma_a=0.3, p_detect=0.8, spacing=80.0)
    fitted = workbench.track(workbench.Dataset("multitarget", given.tables), samples=0).fitted
    for key in ("sigma", "sigma_a", "p_detect", "clutter_rate"):
        assert fitted[key] == pytest.approx(getattr(given.model, key), rel=0.1)


def test_the_consensus_averages_rows_and_keeps_those_that_most_sets_have():
    def rows(track, *xs):
        means = np.column_stack([xs, np.zeros(len(xs))])
        return Rows(np.full(len(xs), track), np.arange(len(xs)), means, np.tile(np.eye(2), (len(xs), 1, 1)))

    found, shares, exchanged = consensus(rows(7, 0.0), [rows(1, 3.0, 5.0, 9.0), rows(2, 0.0, 7.0)], 1.0)
    assert (found.track.tolist(), found.means[:, 0].tolist(), exchanged) == ([7, 7], [1, 6], 0)
    assert found.covariances[:, 0, 0] == pytest.approx([3, 2])
    assert shares == pytest.approx([1, 2 / 3])
