"""Odometry and known poses."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.methods.cooperative.network import Network
from workbench.methods.cooperative.smoother.geometry import Geometry
from workbench.methods.cooperative.smoother.odometry_terms import OdometryTerms

pytestmark = pytest.mark.xdist_group("cooperative")
METHODS = ["coop-smoother", "coop-ekf", "nbp"]


def changed(dataset, **tables):
    remaining = {name: table for name, table in (dataset.tables | tables).items() if table is not None}
    return workbench.Dataset("cooperative", remaining, dataset.model, truth=dataset.truth)


def scored(dataset, method=None):
    run = workbench.track(dataset, method)
    return run, workbench.score(run, dataset)


@pytest.mark.parametrize("method", METHODS)
def test_odometry_alone_drives_round_a_square(method):
    """Two rows to a step, of which the second ends in a left turn."""
    moves = {"time": np.arange(1, 9) / 2, "node": "R", "forward": 1.0, "turn": [0, np.pi / 2] * 4}
    tables = {
        "anchors": pd.DataFrame({"node": ["A"], "x": 50.0, "y": 50.0}),
        "ranges": pd.DataFrame(columns=["time", "a", "b", "range"]),
        "odometry": pd.DataFrame(moves | {"sigma": 0.01, "sigma_turn": 0.001}),
        "start": pd.DataFrame({"track": ["R"], "time": 0.0, "x": 3.0, "y": 4.0, "heading": np.pi / 2}),
    }
    tracks = workbench.track(workbench.Dataset("cooperative", tables, {"sigma": 0.1, "step": 1}), method).tracks
    corners = np.array([[3, 4], [3, 6], [1, 6], [1, 4], [3, 4]])
    assert tracks[["x", "y"]].to_numpy() == pytest.approx(corners, abs=0.05)


def test_the_odometrys_jacobians_against_finite_differences():
    dataset = workbench.simulate("robots-odometry", steps=4)
    rng = np.random.default_rng(0)
    terms = OdometryTerms(Geometry(Network.of(dataset.observations)))
    states = terms.dead_reckoning() + rng.normal(0, 0.01, (12, 3))
    parameters = rng.normal(0, 0.01, 6)
    linearized = terms.linearize(states, parameters)

    state_step = rng.normal(0, 1e-7, states.shape)
    parameter_step = rng.normal(0, 1e-7, 6)
    errors = terms.errors(states, parameters)
    root_weights = linearized.residuals / errors
    change = errors - terms.errors(states + state_step, parameters + parameter_step)
    predicted = linearized.jacobian @ state_step.ravel() + linearized.parameter_jacobian @ parameter_step
    assert predicted == pytest.approx(root_weights * change, rel=1e-3, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("start", [True, False])
def test_the_smoother_is_covered_and_learns_the_drift(start):
    datasets = [workbench.simulate("robots-odometry", seed=seed, start=start, drift=0.01) for seed in range(3)]
    runs, scores = zip(*map(scored, datasets), strict=True)
    assert max(score["rmse"] for score in scores) < 0.35
    assert np.mean([score["coverage"] for score in scores]) > 0.88
    assert list(runs[0].fitted["turn_drifts"].values()) == pytest.approx([0.01] * 3, abs=0.003)
    assert not any(run.warnings for run in runs)


@pytest.mark.parametrize("method", METHODS)
def test_odometry_carries_a_robot_through_a_gap(method):
    dataset = workbench.simulate("robots-odometry", robots=1, steps=70, range_limit=80)
    dataset = changed(dataset, ranges=dataset.observed.query("not 15 < time < 60"))
    _, with_odometry = scored(dataset, method)
    _, without_odometry = scored(changed(dataset, odometry=None), method)
    assert with_odometry["rmse"] < 0.6 * without_odometry["rmse"]


def test_one_anchor_is_enough_only_with_a_start():
    dataset = workbench.simulate("robots-odometry", robots=1, anchors=1, steps=50, range_limit=80)
    known, scores = scored(dataset)
    unknown, lost = scored(changed(dataset, start=None))
    assert scores["rmse"] < 0.6
    assert not known.tracks["ambiguous"].any()
    assert lost["coverage"] > 0.9
    assert "can turn about one node" in unknown.warnings[0]


@pytest.mark.slow
def test_bad_odometry_or_a_bad_start_is_named_and_a_silence_is_bridged():
    dataset = workbench.simulate("robots-odometry", steps=100, anchors=4, range_limit=80)
    odometry = dataset.tables["odometry"]
    start = dataset.tables["start"]
    run, scores = scored(changed(dataset, start=start.assign(x=start["x"] + [10, 0, 0])))
    assert run.warnings[0].endswith("overruled: R1")
    assert scores["rmse"] < 0.3
    assert "anticlockwise" in scored(changed(dataset, odometry=odometry.eval("turn = -turn")))[0].warnings[0]
    silent = odometry["time"].between(30, 60) | (odometry["node"] == "R2")
    run, scores = scored(changed(dataset, odometry=odometry[~silent]))
    assert scores["rmse"] < 0.4
    assert scores["coverage"] > 0.85
    assert run.tracks.groupby("track")["heading"].count().to_dict() == {"R1": 100, "R2": 0, "R3": 100}


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("odometry", {"node": "A1"}, "'A1' is an anchor"),
        ("odometry", {"sigma": -1.0}, "sigma -1.0 is negative"),
        ("start", {"track": "R1"}, "'R1' has a second start"),
    ],
)
def test_impossible_rows_are_refused(table, change, cause):
    dataset = workbench.simulate("robots-odometry", steps=3)
    with pytest.raises(workbench.InputError, match=cause):
        changed(dataset, **{table: dataset.tables[table].assign(**change)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "dropped", "limit"),
    [("tiers", {}, 0.05), ("plaza2-odometry", {}, 0.26), ("plaza2-odometry", {"start": None}, 0.39)],
)
def test_real_drives(data, name, dropped, limit):
    scores = scored(changed(workbench.load(data / "ranges" / name), **dropped))[1]
    assert scores["rmse"] < limit
    assert scores["coverage"] > 0.85
