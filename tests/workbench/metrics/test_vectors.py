"""The published reference values."""

import json

import pandas as pd
import pytest

import workbench
from workbench.metrics import gospa, ospa


@pytest.fixture(scope="module")
def vectors(data):
    cases = json.loads((data / "metric_vectors.json").read_text())
    assert len(cases["set_cases"]) + len(cases["track_cases"]) == 33
    return cases


def test_ospa_and_gospa(vectors):
    for case in vectors["set_cases"]:
        arguments = (case["truth"], case["estimates"], case["c"], case["p"])
        expected = case["expected"]
        assert ospa(*arguments) == pytest.approx(expected["ospa"], abs=1e-9), case["name"]
        result = gospa(*arguments)
        flags = case | expected
        parts = expected["gospa"] if flags["gospa_parts_unique"] else ["distance"]
        for part in parts:
            assert getattr(result, part) == pytest.approx(expected["gospa"][part], abs=1e-9), case["name"]
        if flags["gospa_pairs_unique"]:
            assert sorted(result.pairs) == sorted(map(tuple, expected["gospa_pairs"])), case["name"]


@pytest.mark.filterwarnings("ignore:no track")
@pytest.mark.filterwarnings("ignore:.*it has no rows")
def test_clear_and_idf1(vectors):
    for case in vectors["track_cases"]:
        columns = ["time", "track", "x", "y"]
        tracks = pd.DataFrame(case["estimates"], columns=columns)
        truth = pd.DataFrame(case["truth"], columns=columns)
        scores = workbench.score(tracks, truth, cutoff=case["threshold"])
        for name in ("mota", "motp", "idf1", "num_switches", "num_fragmentations", "num_misses", "num_false_positives"):
            expected = pytest.approx(float(case["expected"][name]), abs=1e-9, nan_ok=True)
            assert scores[name.removeprefix("num_")] == expected, (case["name"], name)


@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_trackevals_values_on_boxes(data):
    def boxes(rows):
        columns = ["time", "track", "x", "y", "width", "height", "flag", "class"]
        column_count = len(rows[0]) if rows else 6
        table = pd.DataFrame(rows, columns=columns[:column_count], dtype=float)
        return table.assign(x=table["x"] + table["width"] / 2, y=table["y"] + table["height"] / 2)

    names = {name: name.lower() for name in ("HOTA", "DetA", "AssA", "LocA", "MOTA", "MOTP", "IDF1")}
    names |= {"IDSW": "switches", "Frag": "fragmentations", "MT": "mostly_tracked", "ML": "mostly_lost"}
    names |= {"CLR_FP": "false_positives", "CLR_FN": "misses"}
    cases = json.loads((data / "trackeval_vectors.json").read_text())["cases"]
    assert len(cases) == 12
    for case in cases:
        scores = workbench.score(boxes(case["tracks"]), boxes(case["truth"]), set={"scoring.convention": "trackeval"})
        for theirs, ours in names.items():
            assert scores[ours] == pytest.approx(case["expected"][theirs], abs=1e-9), (case["name"], ours)
