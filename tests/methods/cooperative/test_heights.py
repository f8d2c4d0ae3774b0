"""Three dimensions, and the ranges' offsets."""

import numpy as np
import pytest

import workbench

pytestmark = pytest.mark.xdist_group("cooperative")


def changed(dataset, **tables):
    return workbench.Dataset("cooperative", dataset.tables | tables, dataset.model, truth=dataset.truth)


def tracked(dataset):
    """The run, its scores, and its heights' errors in `z_sd`."""
    run = workbench.track(dataset)
    both = run.tracks.merge(dataset.truth, on=["track", "time"])
    return run, workbench.score(run, dataset), np.abs(both["z_x"] - both["z_y"]) / both["z_sd"]


@pytest.mark.slow
def test_heights_are_found_and_covered_and_no_offset_is_made_up():
    coverages = []
    height_errors = []
    for seed in range(3):
        run, scores, errors = tracked(workbench.simulate("robots-flying", seed=seed))
        coverages.append(scores["coverage"])
        height_errors.append(errors)
        assert scores["rmse"] < 0.1
        assert run.tracks["z_sd"].median() < 0.2
        assert not run.warnings
        assert not {"range_offset", "anchor_offsets"} & set(run.fitted)
    assert np.mean(coverages) > 0.9
    assert 0.6 < np.sqrt(np.mean(np.square(height_errors))) < 1.2


def test_a_common_offset_and_one_anchors_are_learnt():
    dataset = workbench.simulate("robots-flying", offset=0.5, anchors=8, steps=60)
    ranges = dataset.observed.copy()
    ranges.loc[ranges["b"] == "A3", "range"] += 0.4
    run, scores, _ = tracked(changed(dataset, ranges=ranges))
    assert run.fitted["range_offset"] == pytest.approx(0.5, abs=0.05)
    assert scores["rmse"] < 0.1
    assert run.fitted["anchor_offsets"] == pytest.approx({"A3": 0.4}, abs=0.08)

    sceptical = workbench.track(changed(dataset, ranges=ranges), offset_evidence=1e6)
    assert not {"range_offset", "anchor_offsets"} & set(sceptical.fitted)


@pytest.mark.parametrize(("spread", "ambiguous"), [(0, True), (0.01, True), (0.3, False)])
def test_anchors_nearly_in_a_plane_leave_a_mirror_solution(spread, ambiguous):
    run, scores, errors = tracked(workbench.simulate("robots-flying", seed=1, anchor_spread=spread, steps=30))
    assert set(run.tracks["ambiguous"]) == {ambiguous}
    assert ("mirror" in "".join(run.warnings)) == ambiguous
    assert scores["rmse"] < 0.2
    assert np.mean(errors < 2) > 0.85
    assert run.tracks["z"].max() < 10  # the side towards the floor
    assert (run.tracks["z_sd"].min() > 2) == ambiguous


def test_a_start_tells_the_side():
    dataset = workbench.simulate("robots-flying", anchor_spread=0, steps=30)
    above = dataset.truth.query("time == 0").eval("z = 20 - z")
    run = workbench.track(changed(dataset, start=above))
    assert run.tracks["z"].min() > 10
    assert not run.tracks["ambiguous"].any()


def test_a_level_network_loses_nothing_by_a_column_of_heights():
    dataset = workbench.simulate("robots-moving", robots=6, anchors=5, range_limit=90, steps=8)
    flat = workbench.track(dataset)
    anchors = dataset.tables["anchors"]
    run = workbench.track(changed(dataset, anchors=anchors.assign(z=2.0)))
    assert set(run.tracks["z"]) == {2}
    assert "one height" in run.warnings[0]
    assert np.abs(run.tracks["x"] - flat.tracks["x"]).max() < 0.5
    partly = changed(dataset, anchors=anchors.assign(z=[1, 2, 3, 4, np.nan]))
    assert partly.observations.heights is None
    assert "z is not used" in partly.warnings[0]


@pytest.mark.parametrize("method", ["nbp", "coop-ekf"])
def test_the_flat_methods_name_the_heights_that_they_cannot_use(method):
    run = workbench.track(workbench.simulate("robots-flying", steps=2), method)
    assert f"{method} works in the plane" in run.warnings[-1]
    assert "z" not in run.tracks


@pytest.mark.slow
@pytest.mark.parametrize(("name", "speed", "limit"), [("drone-circle", 0.25, 0.09), ("drone-wave", 0.5, 0.08)])
def test_real_drones(data, name, speed, limit):
    dataset = workbench.load(data / "ranges" / name, model={"target_speed": speed})
    run = workbench.track(dataset)
    truth = dataset.truth
    scores = workbench.score(run, dataset)
    assert scores["rmse"] < limit
    assert scores["coverage"] > 0.85
    heights = np.interp(truth["time"], run.tracks["time"], run.tracks["z"])
    assert np.sqrt(np.mean((heights - truth["z"]) ** 2)) < 0.25
