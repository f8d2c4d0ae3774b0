import math

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError
from workbench.methods.adapters.fusion import fuse
from workbench.methods.adapters.lengths import are_targets

pytestmark = pytest.mark.xdist_group("linking")

MODEL = {"sigma": 0.5, "sigma_a": 0.01, "target_speed": 1, "p_detect": 0.9, "p_survive": 0.99, "birth_rate": 0.1}
MODEL |= {"clutter_rate": 1, "region": [0, 1000, 0, 1000]}


def line_among_clutter():
    """A target that is missed at time 5, then a false pair, then lone false detections."""
    target = [(time, 100 + time, 100) for time in range(12) if time != 5]
    pair = [(2, 500, 500), (3, 501, 500)]
    lone = [(time, 50 * time, 900) for time in range(12)]
    return Dataset("multitarget", {"detections": pd.DataFrame(target + pair + lone, columns=["time", "x", "y"])}, MODEL)


@pytest.mark.parametrize("method", ["mha", "link-optimal"])
def test_short_chains_are_clutter_and_a_gap_is_filled(method):
    run = workbench.track(line_among_clutter(), method)
    assert run.tracks["x"].tolist() == pytest.approx(list(range(100, 112)))
    assert run.associations["label"].tolist() == ["1"] * 11 + [""] * 14
    assert run.tracks["radius95"][0] == pytest.approx(0.5 * np.sqrt(-2 * np.log(0.05)), rel=0.01)
    assert run.lag == math.inf


def test_min_length_takes_the_place_of_the_fitted_rule():
    assert workbench.track(line_among_clutter(), "mha", min_length=2).tracks["track"].nunique() == 2


def test_the_rule_for_lengths_is_nearly_that_of_the_true_mixture():
    rng = np.random.default_rng(0)
    clutter = rng.geometric(0.8, 5000)
    targets = rng.geometric(0.04, 300)
    lengths = np.concatenate([clutter, targets])
    is_likelier_target = 300 * 0.04 * 0.96 ** (lengths - 1) > 5000 * 0.8 * 0.2 ** (lengths - 1)
    assert np.array_equal(are_targets(lengths, np.ones(len(lengths)), 0.2), is_likelier_target)


def test_two_sensors_detections_of_a_target_are_one_feature_at_their_weighted_mean():
    rows = [(time, sensor, x, 0) for time in range(3) for sensor, x in (("a", 0), ("b", 5), ("b", 500))]
    tables = {
        "detections": pd.DataFrame(rows, columns=["time", "sensor", "x", "y"]),
        "sensors": pd.DataFrame({"sensor": ["a", "b"], "sigma": [1, 2]}),
    }
    data = Dataset("multitarget", tables).observations
    features = fuse(data, data.noise(), velocity_variance=1)
    assert features.points[:, 0].tolist() == pytest.approx([1, 500] * 3)
    assert features.noise[0] == pytest.approx(0.8 * np.eye(2))


@pytest.mark.parametrize("method", ["lnn", "mha", "link-optimal"])
@pytest.mark.parametrize("scenario", ["targets-crowd", "targets-radars"])
def test_a_linker_finds_the_targets_and_is_honest(scenario, method):
    dataset = workbench.simulate(scenario, seed=3)
    run = workbench.track(dataset, method)
    scores = workbench.score(run, dataset)
    assert scores["mota"] > 0.6 and scores["coverage"] > 0.88 and not run.warnings


def test_a_sigma_that_is_too_small_gets_a_warning_and_a_wider_radius():
    dataset = workbench.simulate("targets-crowd", targets=20)
    run = workbench.track(dataset, "mha", set={"model.sigma": dataset.model.sigma / 3})
    assert "check sigma" in run.warnings[0] and workbench.score(run, dataset)["coverage"] > 0.8


def test_bearings_alone_are_refused():
    with pytest.raises(InputError, match="it would need a position, or a range with a bearing"):
        workbench.track(workbench.simulate("targets-bearings"), "lnn")


def test_an_adapted_linker_meets_the_contract():
    clauses = workbench.check("mha", scenario="targets-crowd", set={"targets": 5})
    assert clauses["passed"].all(), clauses.to_string()


def test_real_aircraft_are_linked(data):
    dataset = workbench.load(data / "opensky")
    assert workbench.score(workbench.track(dataset, "link-optimal"), dataset)["idf1"] > 0.85
