import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.methods.linking.gating import gated_pairs
from workbench.papers.eddies.examples import LNN_TRACKS, SEVEN, TRUE_TRACKS, groups, scene

pytestmark = pytest.mark.xdist_group("linking")
LINKERS = ["lnn", "mha", "link-optimal"]


def shares(dataset, method, seed=0):
    run = workbench.track(dataset, method, seed=seed)
    return workbench.score(run, run.dataset)


def test_the_papers_figure_4():
    assert groups(workbench.track(scene(SEVEN), "mha")) == TRUE_TRACKS
    assert groups(workbench.track(scene(SEVEN), "lnn")) == LNN_TRACKS


def test_lnn_depends_on_the_order_of_the_scan_and_mha_does_not():
    swapped = scene([SEVEN[1], SEVEN[0], *SEVEN[2:]])
    for method in ("lnn", "mha"):
        assert groups(workbench.track(swapped, method)) == [[1, 4, 7], [2, 3, 6], [5]]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "longest"), [("lnn", 0), ("mha", 1), ("link-optimal", 3)])
def test_the_gaps_that_each_bridges(method, longest):
    for gap in range(4):
        interrupted = [(t, 0.2 * t, 0.0) for t in range(14) if not 5 <= t < 5 + gap]
        steady = [(t, 50, 0.0) for t in range(14)]
        tracks = groups(workbench.track(scene(interrupted + steady), method))
        assert len(tracks) == (3 if gap > longest else 2)


@pytest.mark.parametrize("method", LINKERS)
def test_kinds_the_date_line_and_a_missing_day(method):
    days = ["2005-01-01", "2005-01-02", "2005-01-04", "2005-01-05"]
    cyclone = pd.DataFrame({"time": days, "lat": 40.0, "lon": [179.85, 179.95, -179.85, -179.75], "kind": "cyclonic"})
    table = pd.concat([cyclone, cyclone.assign(kind="anticyclonic")])
    run = workbench.track(workbench.Dataset("linking", {"detections": table}, {"max_speed": 0.3}), method)
    assert groups(run) == [[1, 2, 3, 4], [5, 6, 7, 8]]
    graph = workbench.to_graph(run)
    assert sorted(duration for *_, duration in graph.edges(data="duration")) == [86400] * 4 + [172800] * 2


@pytest.mark.parametrize(("lat", "step", "linked"), [(3, -6, True), (3, 6, False), (40, -6, False)])
def test_the_gate_reaches_far_west_only_in_the_tropics(lat, step, linked):
    table = pd.DataFrame({"time": ["2005-01-01", "2005-01-08"], "lat": lat, "lon": [0, step], "kind": "cyclonic"})
    data = workbench.Dataset("linking", {"detections": table}, {"max_speed": 0.25}).observations
    assert len(gated_pairs(data, 1).target) == linked


def test_drift_tells_crossing_tracks_apart():
    rng = np.random.default_rng(0)
    t = np.arange(30)[:, None]
    turn = rng.uniform(0, 2 * np.pi, 60)
    places = rng.uniform(0, 20, (60, 2)) @ [1, 1j] + 0.5 * (t - 15) * np.exp(1j * turn)
    table = pd.DataFrame({"time": t.repeat(60), "x": places.real.ravel(), "y": places.imag.ravel()})
    table[["x", "y"]] += rng.normal(0, 0.02, (1800, 2))
    dataset = workbench.Dataset(
        "linking", {"detections": table}, {"max_speed": 1}, labels=table.assign(label=np.tile(range(60), 30))
    )
    wrong = {method: 1 - shares(dataset, method)["link_precision"] for method in ("link-optimal", "mha")}
    assert wrong["link-optimal"] < wrong["mha"] / 2


def test_the_events_of_toa_link_into_their_sources():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 300, 200))
    source = rng.integers(4, size=200)
    table = pd.DataFrame({"track": range(200), "time": times, "x": 400.0 * source + times, "y": rng.normal(0, 2, 200)})
    dataset = workbench.Dataset("linking", {"detections": table}, {"max_speed": 30}, labels=table.assign(label=source))
    scores = shares(dataset, "link-optimal")
    assert scores["link_precision"] > 0.9 and scores["link_recall"] > 0.9


def test_self_learning_splits_merges_and_spares_single_eddies(tmp_path):
    workbench.simulate("eddy-field", seed=1, out=tmp_path)
    run = workbench.track(tmp_path, "mha")
    scores = workbench.score(run, run.dataset)
    assert scores["merges_repaired"] >= 0.3 and scores["singles_split"] < 0.02
    assert (
        scores["gospa"] < workbench.score(workbench.track(tmp_path, "mha", self_learning=False), run.dataset)["gospa"]
    )
    assert len(run.tracks) == run.associations["pieces"].sum()


def test_deletion_on_a_dataset_without_labels_keeps_the_agreed_tracks():
    simulated = workbench.simulate("eddy-features", p_delete=0)
    dataset = workbench.Dataset("linking", simulated.tables, {"max_speed": 0.25, "p_delete": 0})
    whole = dataset.for_trial(0)
    thinned = dataset.with_model(p_delete=0.2).for_trial(0)
    assert whole.labels["label"].value_counts().min() >= 4
    assert len(thinned.observed) / len(whole.observed) == pytest.approx(0.8, abs=0.04)


@pytest.mark.slow
def test_published_tracks_with_detections_deleted(data):
    atlas = workbench.load(data / "eddies/mediterranean-atlas")
    chelton = workbench.load(data / "eddies/chelton-1992")
    tenth = atlas.with_model(p_delete=0.1)
    assert shares(tenth, "link-optimal")["tracks_recovered"] >= 0.93
    assert shares(tenth, "mha")["tracks_recovered"] >= 0.75
    assert shares(atlas.with_model(p_delete=0.2), "link-optimal")["tracks_recovered"] >= 0.88
    labels = chelton.labels[chelton.labels["lat"].abs() > 18]
    model = {"max_speed": 0.25, "p_delete": 0.1}
    scores = shares(
        workbench.Dataset("linking", {"detections": labels.drop(columns="label")}, model, labels=labels), "link-optimal"
    )
    assert min(scores["link_precision"], scores["link_recall"]) >= 0.975


def test_the_shares_of_tracks_and_links():
    dataset = scene([(t, x, 0) for x in (0, 10) for t in range(4)])
    labelled = workbench.Dataset(
        "linking", dataset.tables, {"max_speed": 1}, labels=dataset.observed.assign(label=list("aaaabbcc"))
    )
    scores = shares(labelled, "lnn")
    expected = {"tracks_recovered": 1 / 3, "link_precision": 5 / 6, "link_recall": 1, "mean_lifetime": 4}
    assert {name: scores[name] for name in expected} == expected
