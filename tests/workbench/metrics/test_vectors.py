"""The published reference values."""

import json

import pandas as pd
import pytest

import workbench
from workbench.metrics import gospa, ospa


@pytest.fixture(scope="module")
def vectors(data):
    found = json.loads((data / "metric_vectors.json").read_text())
    assert len(found["set_cases"]) + len(found["track_cases"]) == 33
    return found


def test_ospa_and_gospa(vectors):
    for case in vectors["set_cases"]:
        arguments, expected = (case["truth"], case["estimates"], case["c"], case["p"]), case["expected"]
        assert ospa(*arguments) == pytest.approx(expected["ospa"], abs=1e-9), case["name"]
        found = gospa(*arguments)
        flags = case | expected
        for part in expected["gospa"] if flags["gospa_parts_unique"] else ["distance"]:
            assert getattr(found, part) == pytest.approx(expected["gospa"][part], abs=1e-9), case["name"]
        if flags["gospa_pairs_unique"]:
            assert sorted(found.pairs) == sorted(map(tuple, expected["gospa_pairs"])), case["name"]


@pytest.mark.filterwarnings("ignore:no track")
@pytest.mark.filterwarnings("ignore:.*it has no rows")
def test_clear_and_idf1(vectors):
    for case in vectors["track_cases"]:
        tracks, truth = (pd.DataFrame(case[key], columns=["time", "track", "x", "y"]) for key in ("estimates", "truth"))
        found = workbench.score(tracks, truth, cutoff=case["threshold"])
        for name in ("mota", "motp", "idf1", "num_switches", "num_fragmentations", "num_misses", "num_false_positives"):
            expected = pytest.approx(float(case["expected"][name]), abs=1e-9, nan_ok=True)
            assert found[name.removeprefix("num_")] == expected, (case["name"], name)
