from itertools import product

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.methods.binary.distance import squared_terms
from workbench.methods.binary.jump_chain import Targets, jump_chain
from workbench.methods.binary.paper import pseudo_log_likelihood
from workbench.methods.binary.sequential import posterior_moments

pytestmark = pytest.mark.xdist_group("binary")


def final_errors(methods, trials, **settings):
    table = workbench.compare("binary-circle", methods, trials=trials, set=settings, jobs=0, progress=False).trials
    return table.groupby("method")["final_rmse"].mean()


def test_the_papers_tolerance_accepts_nothing_and_the_tracks_go_straight_on():
    dataset = workbench.simulate("binary-circle", targets=4)
    run = workbench.track(dataset, "abc-rej", tolerance="paper")
    assert run.diagnostics["empty_steps"] == 30 and "nothing was accepted" in run.warnings[0]
    start = dataset.tables["start"]
    assert run.tracks["x"].tail(4).tolist() == pytest.approx((start["x"] + 30 * start["vx"]).tolist())


def test_samples_are_written_on_request_and_do_not_outlive_their_run(cli, tmp_path):
    cli("simulate", "binary-circle", "--set", "steps=3", "--out", "d")
    cli("track", "d", "--method", "abc-rej", "--set", "abc-rej.samples=true", "--set", "abc-rej.tolerance=99")
    samples = pd.read_csv("results/d/samples.csv").groupby(["time", "track"])
    tracks = pd.read_csv("results/d/tracks.csv").groupby(["time", "track"])
    assert samples["x"].mean().tolist() == pytest.approx(tracks["x"].mean().tolist())
    cli("track", "d", "--method", "abc-rej")
    assert not (tmp_path / "results/d/samples.csv").exists()


def test_the_pseudo_likelihood_holds_a_target_to_its_past():
    proposed = np.array([[[2, 0]], [[0, 2]], [[3, 0]]])
    past = np.array([[[1, 0]], [[3, 0]]])
    assert pseudo_log_likelihood(proposed, past, np.array([0.5])) == pytest.approx([0, -16, -2])


def test_the_pseudo_likelihood_does_not_cancel_against_the_proposal():
    """With everything tolerated, an f as wide as the prior halves the variance of a velocity."""
    dataset = workbench.simulate("binary-circle", targets=1, steps=1, sigma_v=0.1).with_model(start_sigma_v=0)
    run = workbench.track(dataset, "abc-rw", particles=20_000, tolerance=1e9, latitude=1, samples=True)
    assert run.tables["samples"][["vx", "vy"]].var().tolist() == pytest.approx([0.005, 0.005], rel=0.1)


def test_only_a_carried_spread_lets_a_position_be_corrected():
    names = ["mean=abc-rej", "spread=abc-rej", "draws=abc-rej"]
    errors = final_errors(names, 10, **{"spread.carry": "spread", "draws.carry": "draws"})
    assert max(errors["spread"], errors["draws"]) < 0.6 * errors["mean"]


@pytest.mark.slow
def test_the_samplers_rank_as_in_table_1():
    errors = final_errors(["abc-rej", "abc-rw", "abc-pt"], 40, targets=3, sensors=16)
    assert errors["abc-rej"] > errors["abc-rw"] > errors["abc-pt"] and errors["abc-pt"] < 1.5 * 15.88


def test_a_chain_that_repeats_one_state_keeps_the_predicted_covariance():
    states = np.random.default_rng(0).normal(0, 2, (20_000, 1, 4)).astype(np.float32)
    assert posterior_moments(states[[0] * 50], np.eye(4))[1][0] == pytest.approx(np.eye(4))
    assert posterior_moments(states, np.eye(4))[1][0] == pytest.approx(4 * np.eye(4), abs=0.15)


@pytest.mark.parametrize(("counts", "tolerance"), [([1, 1, 1], 2), ([2, 1, 0], 3), ([1, -1, 0], 1.5)])
def test_the_jumps_count_posterior_is_that_of_enumeration(counts, tolerance):
    """Targets at the origin with any heading approach one of three sensors, or two: six patterns, all as likely."""
    chances = np.array([0.3, 0.5, 0.8])
    turn = 2 * np.pi * np.arange(3) / 3
    patterns = [np.array(bits) for bits in product((0, 1), repeat=3) if 0 < sum(bits) < 3]
    counts = np.array(counts)
    expected = np.zeros(4)
    for chosen in product([None, *patterns], repeat=3):
        there = np.array([pattern is not None for pattern in chosen])
        errors = sum(pattern for pattern in chosen if pattern is not None) - counts
        if np.sum(errors[counts >= 0] ** 2) < tolerance:
            expected[there.sum()] += np.prod(np.where(there, chances / 6, 1 - chances))

    targets = Targets(np.arange(3), chances, np.zeros((3, 4)), np.tile(np.diag([0.0, 0, 1, 1]), (3, 1, 1)))
    sensors = np.float32([np.cos(turn), np.sin(turn)])
    terms = squared_terms(counts, 3)
    chain, tolerated = jump_chain(targets, sensors, terms, tolerance, 200_000, np.random.default_rng(0))
    sampled = np.bincount(chain.exists.sum(axis=1), minlength=4) / 200_000
    assert tolerated and np.count_nonzero(expected) > 1
    assert sampled == pytest.approx(expected / expected.sum(), abs=0.015)


def test_the_jumps_follow_a_birth_and_a_death():
    first = workbench.simulate("binary-circle", targets=1, seed=1, p_error=0, start=False)
    second = workbench.simulate("binary-circle", targets=1, seed=2, p_error=0, start=False)
    visitor_counts = second.observed["count"].where(first.observed["time"].between(11, 20), 0)
    counts = first.observed.assign(count=first.observed["count"] + visitor_counts)
    run = workbench.track(workbench.Dataset("binary", first.tables | {"counts": counts}, first.model), "abc-rj")
    posterior = run.tables["count_posterior"].pivot(index="time", columns="targets", values="probability")
    assert posterior.idxmax(axis=1)[[5, 10, 12, 20, 22, 27]].tolist() == [1, 1, 2, 2, 1, 1]


@pytest.mark.parametrize("method", ["abc-pt", "abc-rj"])
def test_a_sampler_is_causal_where_the_schedule_changes(method):
    """By the whole record the step is 1 and time 3 is skipped, which nobody can know at time 4."""
    full = workbench.simulate("binary-circle", steps=12)

    def tracks_until(time):
        counts = full.observed[~full.observed["time"].isin([1, 3]) & (full.observed["time"] <= time)]
        run = workbench.track(workbench.Dataset("binary", full.tables | {"counts": counts}, full.model), method)
        assert run.lag == 0
        return run.tracks[run.tracks["time"] <= 4].reset_index(drop=True)

    assert tracks_until(4).equals(tracks_until(12))
