"""The six trackers end to end, on each kind of input, and under a wrong model."""

import numpy as np
import pandas as pd
import pytest

import workbench

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]
ONLINE = ["gnn", "jpda", "bp-tracker", "gm-phd", "pmbm", "glmb", "lmb", "mht"]
ALL = ["multi-smoother", *ONLINE]


@pytest.fixture(scope="module")
def crowd():
    return workbench.simulate("targets-crowd", targets=25, spacing=80.0)


def rebuilt(dataset, change=lambda table: table, tables=None, **model):
    given = {name: change(own) if "x" in own else own for name, own in dataset.tables.items()} | (tables or {})
    values = dataset.model.model_dump(exclude_unset=True) | model
    return workbench.Dataset("multitarget", given, values, truth=change(dataset.truth))


def scores(dataset, method=None, **options):
    return workbench.score(workbench.track(dataset, method, **options), dataset)


@pytest.mark.parametrize("method", ALL)
def test_it_tracks_with_honest_errors_and_no_warning(method, crowd):
    run = workbench.track(crowd, method)
    found = workbench.score(run, crowd)
    assert found["mota"] > (0.7 if method == "gm-phd" else 0.9)
    assert 0.9 < found["coverage"] < 0.99 and found["label_precision"] > 0.7
    assert [text for text in run.warnings if "identities" not in text] == []


@pytest.mark.parametrize("method", ONLINE)
def test_an_online_estimate_does_not_depend_on_what_comes_later(method, crowd):
    early = rebuilt(crowd, tables={name: own[own["time"] <= 15] for name, own in crowd.tables.items()})
    whole, part = (workbench.track(own, method).tracks for own in (crowd, early))
    pd.testing.assert_frame_equal(whole[whole["time"] <= 15].reset_index(drop=True), part)


@pytest.mark.parametrize("method", ALL)
def test_on_the_globe_across_the_date_line_it_does_as_on_the_plane(method, crowd):
    def on_globe(table):
        lat, lon = workbench.GLOBE.move(np.array([70, 179.995]), table[["x", "y"]].to_numpy()).T
        return table.drop(columns=["x", "y"]).assign(lat=lat, lon=lon)

    flat, round_ = (scores(own, method) for own in (rebuilt(crowd, region=None), rebuilt(crowd, on_globe, region=None)))
    assert round_["rms_gospa"] == pytest.approx(flat["rms_gospa"], rel=0.1)


@pytest.mark.parametrize("method", ALL)
def test_heights_part_targets_that_share_a_place(method):
    rng, times = np.random.default_rng(0), np.repeat(np.arange(30), 2)
    truth = pd.DataFrame({"track": [1, 2] * 30, "time": times, "x": 2.0 * times, "y": 0.0, "z": [100.0, 130.0] * 30})
    seen = truth[["x", "y", "z"]].add(rng.normal(size=(60, 3))).assign(time=times)
    model = {"sigma": 1, "sigma_a": 0.1, "target_speed": 2, "p_detect": 0.95, "clutter_rate": 0.1, "p_survive": 0.99}
    tracks = workbench.track(
        workbench.Dataset("multitarget", {"detections": seen}, model | {"birth_rate": 0.1}), method
    ).tracks
    assert sorted(tracks.groupby("track")["z"].mean()) == pytest.approx([100, 130], abs=1)
    assert 0.1 < tracks["z_sd"].median() < 1


@pytest.mark.parametrize("method", ["multi-smoother", "pmbm"])
def test_ranges_and_bearings_from_a_moving_sensor(method, crowd):
    rng, truth = np.random.default_rng(0), crowd.truth
    east, north = truth["x"] - 20 * truth["time"], truth["y"] + 300
    seen = pd.DataFrame({"time": truth["time"], "range": np.hypot(east, north) + rng.normal(0, 0.3, len(truth))})
    seen["bearing"] = np.degrees(np.arctan2(east, north)) + rng.normal(0, 0.2, len(truth))
    ship = pd.DataFrame({"sensor": "ship", "time": [0, 40], "x": [0, 800], "y": -300, "sigma_bearing": 0.2})
    found = scores(rebuilt(crowd, tables={"detections": seen, "sensors": ship}, sigma=0.3, clutter_rate=0.1), method)
    assert found["mota"] > 0.93 and 1.5 < found["nees"] < 2.6


def test_turning_modes_follow_turns():
    dataset = workbench.simulate("targets-radars")
    straight, turning = (
        scores(dataset, "jpda", motion=own, set={"model.sigma_a": 1.0}) for own in ("constant-velocity", "turns")
    )
    assert turning["rms_gospa"] < 0.8 * straight["rms_gospa"]
    assert turning["switches"] < straight["switches"]


def test_a_sensor_of_short_reach_does_not_end_the_tracks_beyond_it(crowd):
    rng, truth = np.random.default_rng(0), crowd.truth[crowd.truth["track"] == "1"]
    near = pd.concat([truth.assign(time=truth["time"] + lag) for lag in (0.01, 0.02, 0.03)])[["time", "x", "y"]]
    near[["x", "y"]] += rng.normal(size=(len(near), 2))
    seen = pd.concat([crowd.observed.assign(sensor="wide"), near.assign(sensor="near")])
    dataset = workbench.Dataset("multitarget", {"detections": seen}, crowd.model)
    for method in ("multi-smoother", "jpda"):
        tracks = workbench.track(dataset, method).tracks
        assert workbench.score(tracks[tracks["time"] % 1 == 0], crowd)["mota"] > 0.88


@pytest.mark.parametrize("factor", [1 / 3, 3])
@pytest.mark.parametrize("key", ["sigma", "sigma_a", "clutter_rate", "target_speed", "birth_rate"])
def test_the_smoother_survives_a_wrong_value(key, factor, crowd):
    found = scores(crowd, set={f"model.{key}": factor * getattr(crowd.model, key)})
    assert found["mota"] > 0.95 and found["coverage"] > 0.88


def test_a_filter_says_when_its_model_is_contradicted(crowd):
    assert "radius95 is too small" in workbench.track(crowd, "jpda", set={"model.sigma": 1 / 3}).warnings[0]


def test_with_no_values_the_smoother_loses_little_and_a_filter_says_where_it_got_them(crowd):
    bare = workbench.Dataset("multitarget", crowd.tables, truth=crowd.truth)
    run = workbench.track(bare)
    assert workbench.score(run, crowd)["rms_gospa"] < 1.15 * scores(crowd)["rms_gospa"]
    run = workbench.track(bare, "gnn")
    assert workbench.score(run, crowd)["mota"] > 0.88 and "strictly online" in run.warnings[-1]


def test_the_smoother_fills_a_gap_in_the_recording(crowd):
    seen = crowd.observed[~crowd.observed["time"].between(12, 16)]
    found = scores(workbench.Dataset("multitarget", {"detections": seen}, crowd.model, truth=crowd.truth))
    assert found["mota"] > 0.93 and found["coverage"] > 0.88


def test_clutter_that_persists_in_one_place_makes_no_tracks(crowd):
    rng = np.random.default_rng(0)
    patch = pd.DataFrame({"time": rng.integers(1, 31, 150), "x": rng.uniform(0, 25, 150), "y": rng.uniform(0, 25, 150)})
    found = scores(rebuilt(crowd, tables={"detections": pd.concat([crowd.observed, patch])}))
    assert found["false_positives"] < 20


def test_clutter_alone_gives_no_track(crowd):
    clutter = crowd.observed[crowd.labels["label"] == ""]
    run = workbench.track(workbench.Dataset("multitarget", {"detections": clutter}))
    assert run.tracks.empty and "no track" in run.warnings[0]


@pytest.mark.parametrize("method", ["jpda", "pmbm"])
def test_a_tangled_scene_is_approximated_and_says_so(method):
    run = workbench.track(workbench.simulate("targets-crowd", targets=60, spacing=2.0, scans=6), method)
    assert len(run.tracks) and any("too tangled" in text for text in run.warnings)


def test_targets_that_meet_are_said_to_be_in_doubt():
    dataset = workbench.simulate("targets-coalescing", seed=1)
    run = workbench.track(dataset)
    assert workbench.score(run, dataset)["rms_gospa"] < 1.5 and "exchanged identities" in run.warnings[0]


@pytest.mark.parametrize("has_labels", [True, False])
def test_a_comparison_has_the_genie_only_where_there_are_labels(has_labels, tmp_path):
    drawn = workbench.simulate("targets-crowd", targets=4, scans=8)
    labels = drawn.labels if has_labels else None
    dataset = workbench.Dataset("multitarget", drawn.tables, drawn.model, truth=drawn.truth, labels=labels)
    summary = workbench.compare(dataset, trials=1, jobs=0, progress=False, out=tmp_path / "out").summary
    assert set(summary["method"]) == {*ALL, "multi-filter", "pmbm-smoothed", *["multi-genie"] * has_labels}
