"""The recordings of the multitarget and linking problems, against their references."""

import pandas as pd
import pytest

import workbench
from workbench.core import registry

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("autoferry", 10),
        ("mot", 5),
        pytest.param("dancetrack", 5, marks=slow),
        pytest.param("kitti", 7, marks=slow),
        pytest.param("mrclam-cameras", 2, marks=slow),
    ],
)
def test_every_part_agrees(agrees, name, count):
    parts = registry.recordings[name].parts
    assert len(parts) == count
    for part in parts:
        agrees(f"{name}/{part}", f"{name}/{part}")


@pytest.mark.parametrize("part", ["2", "6", "17"])
def test_autoferry_s_cameras_agree(agrees, part):
    # The reference has simultaneous scans as an unstable sort left them, which differs between processors.
    agrees(f"autoferry-cameras/{part}", f"autoferry-cameras/{part}", unordered=["scans.csv"])


@pytest.mark.parametrize(
    ("name", "folder"),
    [("epidermis", "cells"), ("mediterranean-2005", "eddies"), pytest.param("global-1992", "eddies", marks=slow)],
)
def test_a_linking_recording_agrees(agrees, name, folder):
    agrees(name, f"{folder}/{name}")


def test_opensky_is_a_scenario_with_the_reference_s_truth_and_scans(agrees, data):
    agrees("opensky", "opensky", absent=["detections.csv", "labels.csv"])
    scenario = workbench.load("data:opensky")
    first, second = (scenario.for_trial(seed) for seed in (1, 2))
    reference = workbench.load(data / "opensky")
    assert set(first.observed["time"]) == set(reference.observed["time"])
    assert len(first.truth) == len(reference.truth)
    assert len(first.observed) == pytest.approx(len(reference.observed), rel=0.04)
    assert not first.observed.equals(second.observed)


@pytest.mark.parametrize(
    ("name", "within", "cutoff"),
    [("autoferry/scenario13", 50, 20), ("autoferry-cameras/2", 50, 20), ("mrclam-cameras/6", 1, 0.5)],
)
def test_a_partial_truth_says_how_it_is_scored(mirror, name, within, cutoff):
    dataset = workbench.load(f"data:{name}")
    truth = dataset.truth
    far = truth.assign(track="far " + truth["track"], x=truth["x"] + 1000 * within)
    scores = workbench.score(pd.concat([truth, far]), dataset)
    assert scores["cutoff"] == cutoff
    assert scores["rms_gospa"] == pytest.approx(0, abs=1e-9)
