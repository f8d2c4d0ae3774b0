"""Blocked paths and slow errors, the error bars that are checked on held-out ranges, and the warnings."""

import numpy as np
import pytest

import workbench

pytestmark = pytest.mark.xdist_group("cooperative")


def one_robot(seed=0, **simulate):
    """Among 8 anchors, for 200 steps, with a sigma of 1."""
    scene = {"robots": 1, "anchors": 8, "range_limit": 150, "dynamics_noise": 0.3, "steps": 200}
    clean = workbench.simulate("robots-moving", seed=seed, **scene)
    model = clean.model.model_dump(exclude_none=True)
    world = workbench.World("cooperative", clean.tables, model, truth=clean.truth, simulate=simulate)
    return changed(clean, **world.observe(np.random.default_rng(seed)).tables)


def changed(dataset, **tables):
    return workbench.Dataset("cooperative", dataset.tables | tables, dataset.model, truth=dataset.truth)


def scored(dataset):
    run = workbench.track(dataset)
    return run, workbench.score(run, dataset)


def test_the_simulator_draws_lasting_errors_on_each_link():
    def errors(**simulate):
        differences = one_robot(**simulate).observed["range"] - clean.observed["range"]
        return clean.observed.assign(error=differences).pivot(index="time", columns="b", values="error")

    clean = one_robot()
    for_ever = errors(blocked=0.5)
    assert np.allclose(for_ever.std(), 0)
    assert 0 < np.sum(for_ever.mean() > 0) < 8

    excesses = errors(blocked=0.3, excess=5, lasting=4).to_numpy()
    assert np.mean(excesses > 0) == pytest.approx(0.3, abs=0.07)
    assert np.median(excesses[excesses > 0]) == pytest.approx(5, rel=0.3)

    slow = errors(slow_error=2, lasting=4).to_numpy()
    assert slow.std() == pytest.approx(2, rel=0.15)
    assert np.mean(slow[1:] * slow[:-1]) / slow.var() == pytest.approx(np.exp(-1 / 4), abs=0.05)


def test_a_blocked_stretch_is_left_out_and_named():
    clean = one_robot()
    ranges = clean.observed.copy()
    blocked = (ranges["b"] == "A5") & ranges["time"].between(50, 109)
    ranges.loc[blocked, "range"] += 6
    run, scores = scored(changed(clean, ranges=ranges))
    assert run.fitted["blocked_links"] == pytest.approx({"R1-A5": 0.3}, abs=0.01)
    assert [warning.rpartition(": ")[2] for warning in run.warnings] == ["R1-A5 (30%)"]

    found = run.tables["blocked"].query("b == 'A5'")
    assert found["time"].tolist() == list(range(50, 110))
    assert found["excess"].mean() == pytest.approx(6, abs=0.5)
    _, without_them = scored(changed(clean, ranges=ranges[~blocked]))
    assert scores["rmse"] < 1.05 * without_them["rmse"]


def test_an_anchor_that_always_reads_long_is_corrected_and_named():
    clean = one_robot()
    ranges = clean.observed.assign(range=clean.observed["range"] + 6 * (clean.observed["b"] == "A5"))
    run, scores = scored(changed(clean, ranges=ranges))
    assert run.fitted["anchor_offsets"] == pytest.approx({"A5": 6}, abs=0.5)
    assert len(run.warnings) == 1
    assert "corrected: A5 (+" in run.warnings[0]
    assert scores["rmse"] < 1.1 * scored(clean)[1]["rmse"]


@pytest.mark.slow
@pytest.mark.parametrize("stated_sigma", [1 / 3, 1, 3])
def test_many_blockages_are_learnt_and_cost_little(stated_sigma):
    results = [scored(one_robot(seed, blocked=0.3, lasting=30).with_model(sigma=stated_sigma)) for seed in range(3)]
    assert np.mean([scores["median_error"] for _, scores in results]) < 0.62  # 0.51 if told which ranges are blocked
    assert np.mean([scores["coverage"] for _, scores in results]) > 0.85
    for name, value in {"blocked_share": 0.3, "blocked_excess": 10, "blocked_duration": 30}.items():
        assert np.mean([run.fitted[name] for run, _ in results]) == pytest.approx(value, rel=0.5)


def test_clean_ranges_and_outliers_that_do_not_last_are_no_blockages():
    for dataset in (one_robot(), one_robot(outliers=0.1)):
        run = workbench.track(dataset)
        assert "blocked_share" not in run.fitted
        assert not run.warnings
        assert not run.tables


@pytest.mark.slow
@pytest.mark.parametrize(("slow_error", "coverage"), [(1, 0.9), (3, 0.78)])
def test_slow_errors_that_go_both_ways_are_no_blockages_and_widen_the_radius(slow_error, coverage):
    results = [scored(one_robot(seed, slow_error=slow_error, lasting=40)) for seed in range(4)]
    assert not any("blocked_share" in run.fitted for run, _ in results)
    assert np.mean([scores["coverage"] for _, scores in results]) > coverage
    assert np.median([scores["sharpness"] for _, scores in results]) < 3


def test_misplaced_anchors_widen_the_radius_by_what_they_cost():
    clean = one_robot()
    anchors = clean.tables["anchors"].copy()
    anchors["x"] += [0, 0, 0, 1.5, -1.5, 1.5, -1.5, 0]
    _, before = scored(clean)
    _, after = scored(changed(clean, anchors=anchors))
    assert after["rmse"] > 1.15 * before["rmse"]
    assert after["coverage"] > 0.85
    assert after["sharpness"] < 4


def test_a_generous_sigma_alone_does_not_widen_the_radius():
    dataset = one_robot()
    radii = [workbench.track(dataset.with_model(sigma=sigma)).tracks["radius95"].median() for sigma in (1, 3)]
    assert radii[1] == pytest.approx(radii[0], rel=0.15)


def test_a_skew_at_its_bound_is_said_to_be_a_misfit():
    dataset = one_robot()
    delays = np.random.default_rng(0).gamma(0.5, 20, len(dataset.observed))
    ranges = dataset.observed.assign(range=dataset.observed["range"] + delays)
    run = workbench.track(changed(dataset, ranges=ranges).with_model(sigma=5))
    assert run.fitted["skew"] == 0.7
    assert any("at their bounds: skew = 0.7; the cause is unknown" in warning for warning in run.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("turn = -turn", "seem to be clockwise,"),
        ("turn = turn * 57.29578", "seem to be in degrees,"),
        ("forward = forward[::-1].values * 3", "the cause is unknown"),
    ],
)
def test_advice_on_odometry_is_given_only_if_it_helps(change, said):
    dataset = workbench.simulate("robots-odometry", seed=1, robots=2, anchors=6, range_limit=80, steps=90)
    odometry = dataset.tables["odometry"].eval(change, engine="python")
    warnings = workbench.track(changed(dataset, odometry=odometry)).warnings
    assert said in warnings[0]
    assert ("seem to be" in "".join(warnings)) == ("seem to be" in said)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "limit"), [("wifi/office3", 1.2), ("labyrinth", 0.041)])
def test_real_recordings_are_accurate_safe_and_sharp(data, name, limit):
    _, scores = scored(workbench.load(data / "ranges" / name))
    assert scores["median_error"] < limit
    assert scores["coverage"] > 0.85
    assert scores["sharpness"] < 4
