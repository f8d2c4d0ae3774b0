"""The paper's method and its baselines, against the paper's own values and claims."""

import re

import numpy as np
import pytest
from scipy.stats import chi2

import workbench
from workbench.methods.toa import association, circles
from workbench.methods.toa.recording import Recording


def test_the_threshold_against_the_monte_carlo_of_appendix_c():
    rng = np.random.default_rng(0)
    heard = rng.binomial(8, 0.95, 200_000)
    goodness = heard * np.log(0.95 / 0.02 / np.sqrt(2 * np.pi)) + (8 - heard) * np.log(0.05 * 0.63)
    goodness -= chi2.rvs(heard, random_state=rng) / 2

    threshold = circles.goodness_threshold(8, circles.Noise(sigma=0.02, p_miss=0.05, rate=0.63), throw=0.01)
    assert np.mean(goodness < threshold) == pytest.approx(0.01, rel=0.1)


def test_the_geometric_parameter_is_the_papers():
    assert association.geometric_parameter(0.03 * 5) == pytest.approx(0.14, abs=0.005)


def test_an_odd_cycle_is_fractional_and_the_integer_program_settles_it():
    """Three events that each want two of three arrivals: the relaxation takes half of each."""
    wanted = np.array([0, 1, 1, 2, 2, 0])
    edges = association.Edges(event=np.array([0, 0, 1, 1, 2, 2]), sensor=wanted, arrival=wanted, value=np.full(6, 3.0))
    chosen, fractional = association.solve_program(edges, event_cost=4)
    assert fractional
    assert len(set(edges.event[chosen])) == 1
    assert chosen.sum() == 2


def test_a_phantom_of_the_palette_is_not_picked():
    dataset = workbench.simulate("toa-inside", p_miss=0, outlier_rate=0)
    recording = Recording.of(dataset.observations)
    places = (dataset.truth[["x", "y"]] - recording.chart.centre) / 340
    true_events = np.column_stack([places, dataset.truth["time"] - recording.epoch])
    palette = np.concatenate([true_events, true_events + 0.04])

    picked, picks, _ = association.select_events(recording, palette, sigma=0.02, p_miss=0.05, q=0.14)
    assert picked.tolist() == [0, 1, 2]
    assert sorted(picks.ravel()) == list(range(24))


@pytest.mark.slow
def test_the_methods_rank_as_in_the_paper():
    trials = workbench.compare("toa-inside", trials=15, jobs=0).trials
    mean = trials.groupby("method")[["right_count", "event_recall", "error_over_bound"]].mean()
    errors = trials.pivot(index="trial", columns="method", values="location_error")
    for method in ("toa-lp", "toa-robust"):
        assert mean.loc[method, "right_count"] == 1
        assert (errors[method] / errors["toa-genie"]).median() < 1.05
    assert mean.loc["toa-genie", "error_over_bound"] == pytest.approx(1, abs=0.2)
    assert mean.loc["toa-consensus", "event_recall"] > 0.9 > mean.loc["toa-consensus", "right_count"]
    assert mean.loc["toa-sorted", "event_recall"] < 0.6


def test_threads_change_nothing_but_the_time():
    dataset = workbench.simulate("toa-stream", events=40)
    alone = workbench.track(dataset, "toa-lp", threads=1)
    together = workbench.track(dataset, "toa-lp", threads=3)
    assert len(alone.tracks) == 40
    assert alone.tracks.equals(together.tracks)
    assert alone.diagnostics == together.diagnostics


def event_counts(datasets, method, **options):
    return np.array([len(workbench.track(dataset, method, **options).tracks) for dataset in datasets])


def test_a_coarse_step_loses_events_unless_the_goodness_allows_for_it():
    datasets = [workbench.simulate("toa-inside", sensors=16, seed=seed) for seed in range(20)]
    assert event_counts(datasets, "toa-lp", time_step=0.28, allow_for_step=False).sum() < 56
    assert event_counts(datasets, "toa-lp", time_step=0.28, allow_for_step=True).sum() == 60


def test_the_counting_method_has_about_the_phantoms_of_figure_7():
    datasets = [workbench.simulate("toa-inside", seed=seed) for seed in range(20)]
    phantoms = event_counts(datasets, "toa-consensus") - 3
    assert 1 < phantoms.mean() < 5


def test_sorting_suffices_for_events_far_apart():
    dataset = workbench.simulate("toa-stream", events=4, rate=0.001, p_miss=0, outlier_rate=0)
    assert workbench.score(workbench.track(dataset, "toa-sorted"), dataset, cutoff=10)["event_recall"] == 1


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"model.sigma": 5e-5}, r"no candidate passed the test of goodness. At best, [2-4] of the 8 .* = 5e-05 s"),
        ({"toa-lp.reach": 0.01}, "no two arrivals put a source within"),
    ],
)
def test_the_papers_method_says_why_it_finds_no_event(settings, reason):
    dataset = workbench.simulate("toa-stream", events=2, sensors=8, outlier_rate=0, seed=0)
    assert not workbench.track(dataset, "toa-lp").warnings
    run = workbench.track(dataset, "toa-lp", set=settings)
    assert run.tracks.empty
    assert re.search(reason, run.warnings[0])


def test_sensors_that_hear_nothing_are_given_as_the_reason():
    dataset = workbench.simulate("toa-stream", events=2, sensors=8, seed=0)
    names = dataset.tables["sensors"]["sensor"]
    for count, reason in ((2, "only 2 of the 8 sensors have"), (3, "At best, 3 of the 8 sensors")):
        arrivals = dataset.observed[dataset.observed["sensor"].isin(names[:count])]
        deaf = workbench.Dataset("toa", dataset.tables | {"arrivals": arrivals}, dataset.model)
        assert reason in workbench.track(deaf, "toa-lp", pairs=24).warnings[-1]
    assert "of the 8 sensors agree" in workbench.track(deaf, "toa-consensus").warnings[-1]
