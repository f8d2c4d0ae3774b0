"""The marginal likelihood of scans, and the warnings that rest on it."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import workbench
from workbench.methods.multitarget.evidence import log_evidence
from workbench.methods.multitarget.filtering import Model, scans_of

FILTERS = ["gnn", "gm-phd", "pmbm", "jpda", "bp-tracker"]


def too_small(dataset, method, **values):
    """The values that a run calls too small."""
    run = workbench.track(dataset, method, set={f"model.{key}": value for key, value in values.items()})
    return [text.split()[0] for text in run.warnings if "seems too small" in text]


def test_the_evidence_of_two_detections_is_the_sum_over_their_origins():
    values = {"sigma": 1.0, "sigma_a": 0.0, "target_speed": 2.0, "p_detect": 0.8, "clutter_rate": 0.5}
    values |= {"p_survive": 0.9, "birth_rate": 0.1, "region": [0, 100, 0, 100]}
    detections = pd.DataFrame({"time": [0, 1], "x": [50.0, 52.0], "y": [50.0, 49.0]})
    data = workbench.Dataset("multitarget", {"detections": detections}, values).observations
    model = Model.of(data, data.parts(), 10.0)

    area = 100**2
    at_first = model.first_undetected(0, 1, np.ones(256)).sum()
    at_second = 0.9 * 0.2 * at_first + 0.1
    first_is_target = 0.8 * at_first / area
    second_is_new = (0.5 + 0.8 * at_second) / area
    apart = (0.5 / area + first_is_target * (1 - 0.9 * 0.8)) * second_is_new
    linked = first_is_target * 0.9 * 0.8 * multivariate_normal.pdf([2, -1], cov=(1 + 4 + 1) * np.eye(2))
    expected = np.log(apart + linked) - 2 * 0.5 - 0.8 * (at_first + at_second)
    assert log_evidence(model, scans_of(data, data.parts())) == pytest.approx(expected)


@pytest.mark.parametrize("method", FILTERS)
def test_a_sigma_that_is_ten_times_too_small_is_named(method):
    crowd = workbench.simulate("targets-crowd", seed=3, targets=8, scans=25, clutter=0.6)
    assert too_small(crowd, method, sigma=0.1) == ["sigma"]
    assert too_small(crowd, method) == []


def test_the_noise_that_is_at_fault_is_told_from_the_others():
    radars = workbench.simulate("targets-radars", seed=1, scans=30)
    assert too_small(radars, "gnn", sigma=1.5) == ["sigma"]
    assert too_small(radars, "gnn", sigma_bearing=0.03) == ["sigma_bearing"]
