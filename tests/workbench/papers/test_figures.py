from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.papers import verdicts


def test_an_order_needs_a_paired_test():
    rng = np.random.default_rng(0)
    shared = rng.normal(0, 100, 30)
    steadily_higher = shared + rng.normal(1, 0.5, 30)
    higher_by_chance = shared + np.tile([-5, 5.2], 15)
    scores = pd.DataFrame({"a": shared, "b": steadily_higher, "c": higher_by_chance})
    assert scores["a"].mean() < scores["c"].mean()

    expected = {"ab": True, "ba": False, "ac": None, "cab": None, "bac": False}
    for order, verdict in expected.items():
        assert verdicts.ascending(scores[list(order)]) is verdict


def test_a_test_that_can_only_confirm_never_refutes():
    assert verdicts.confirm_only(True) is True
    assert verdicts.confirm_only(False) is None
    assert verdicts.confirm_only(None) is None


def test_a_limit_within_the_interval_decides_nothing():
    assert [verdicts.within((2, 1, 3), high=limit) for limit in (4, 2.5, 0.5)] == [True, None, False]


def test_the_interval_of_a_median_is_that_of_the_sign_test():
    assert verdicts.median_interval(np.arange(1, 101)) == (50.5, 40, 61)
    assert verdicts.median_interval([1, 2, 3]) == (2, -np.inf, np.inf)


@pytest.fixture
def tiny():
    @workbench.paper("tiny", problem="toa")
    def paper(folio):
        """A paper."""
        comparison = folio.compare("one", "toa-inside", folio.with_guests("toa-sorted"), trials=1)
        folio.table("table-1", "Errors.", comparison.summary[["method", "mean"]])
        folio.absent("Figure 9", "a diagram.")
        for outcome in (True, np.False_, None):
            folio.claim("Table 1", "It works.", "It runs.", "1", outcome)


def test_a_guest_joins_the_tables_and_leaves_the_committed_ones_alone(cli, tiny):
    assert cli("figures", "tiny", "--jobs", "0").status == 0
    before = {path: path.read_bytes() for path in Path("results/papers").rglob("*.*")}
    outcome = cli("figures", "tiny", "--jobs", "0", "--method", "toa-genie")
    assert "results/papers-with-toa-genie/index.md" in outcome.out
    assert {path: path.read_bytes() for path in Path("results/papers").rglob("*.*")} == before
    page = Path("results/papers-with-toa-genie/tiny/README.md").read_text()
    assert "| toa-genie |" in page
    assert "--method toa-genie" in page
    assert "- Figure 9: a diagram." in page


def test_what_a_later_run_leaves_out_is_deleted(tmp_path):
    @workbench.paper("optional", problem="toa")
    def paper(folio):
        """A paper."""
        folio.claim("Table 1", "It works.", "It runs.", "1", True)
        for name in ["drawn", "real"] if folio.data else ["drawn"]:
            with folio.figure(name, "A line.") as figure:
                figure.subplots().plot([0, 1])
            folio.table(f"{name}-table", "A number.", pd.DataFrame({"x": [1]}))

    folder = tmp_path / "optional"
    workbench.figures("optional", data=tmp_path, out=tmp_path, formats=["svg"], jobs=0)
    assert len(list(folder.glob("real*"))) == 4
    (folder / "mine.png").touch()
    workbench.figures("optional", out=tmp_path, jobs=0)
    kept = {"README.md", "claims.csv", "mine.png", "drawn.png", "drawn.svg", "drawn.csv", "drawn-table.csv"}
    assert {path.name for path in folder.iterdir()} == kept


def test_a_guest_may_be_a_function_and_a_verdict_has_three_values(tmp_path, tiny):
    def silent(data, rng):
        return workbench.Estimate.from_arrays(data.space, [], [])

    claims = workbench.figures("tiny", methods=silent, out=tmp_path, jobs=0)
    assert claims["verdict"].tolist() == ["holds", "does not hold", "cannot be decided"]
    assert "silent" in (tmp_path / "tiny/table-1.csv").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("toa --method mha", "mha is a method for linking, but toa is on toa"),
        ("toa eddies --method mha", "none of the methods is for that"),
        ("toa --method mine=toa-lp", "takes no variants"),
    ],
)
def test_a_guest_of_the_wrong_kind_is_refused(refused, words, cause):
    assert cause in refused("figures", *words.split())
    assert not Path("results").exists()
