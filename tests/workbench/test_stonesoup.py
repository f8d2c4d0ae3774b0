"""The bridge, on the real package."""

import sys
from pathlib import Path

import numpy as np
import pytest

import workbench

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


@pytest.fixture
def dataset():
    return workbench.simulate("targets-crowd", targets=4, scans=20, spacing=80.0)


def test_a_dataset_is_a_detector(dataset):
    scans = list(workbench.stonesoup.detector(dataset))
    counts = [len(detections) for _, detections in scans]
    assert counts == dataset.observed.groupby("time").size().tolist()

    first_time, first_detections = scans[0]
    first = min(first_detections, key=lambda detection: detection.metadata["index"])
    assert first.state_vector.ravel().tolist() == dataset.observations.points[0].tolist()
    assert np.array_equal(first.measurement_model.matrix(), np.eye(4)[::2])
    second_time, _ = scans[1]
    assert (second_time - first_time).total_seconds() == 1


@pytest.mark.parametrize("method", ["soup-gnn", "soup-jpda", "soup-gm-phd"])
def test_its_trackers_are_methods(dataset, method):
    workbench.load_plugin(ROOT / "benchmarks/soup.py")
    run = workbench.track(dataset, method, gate=4.5)
    scores = workbench.score(run, dataset)
    assert scores["mota"] > 0.6
    assert scores["coverage"] > 0.85


def test_with_hindsight_a_track_has_its_first_scans_and_the_contract_holds(dataset):
    workbench.load_plugin(ROOT / "benchmarks/soup.py")
    build = workbench.core.registry.methods["soup-gnn"].function.__wrapped__
    workbench.stonesoup.method("soup-whole", online=False)(build)
    assert workbench.track(dataset, "soup-gnn").tracks["time"].min() == 3
    assert workbench.track(dataset, "soup-whole").tracks["time"].min() == 1

    clauses = workbench.check("soup-gnn", scenario="targets-crowd", set={"targets": 3, "scans": 8})
    assert clauses["passed"].all(), clauses.to_string()


def test_what_is_lacking_is_named(dataset, monkeypatch):
    with pytest.raises(workbench.InputError, match="give sigma"):
        workbench.stonesoup.detector(dataset.with_model(sigma=None))
    monkeypatch.setitem(sys.modules, "stonesoup.types.detection", None)
    with pytest.raises(workbench.InputError, match=r"\[stonesoup\]"):
        workbench.stonesoup.detector(dataset)
