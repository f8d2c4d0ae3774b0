"""The table across sources, on methods whose errors are dictated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import workbench
from workbench.core import registry
from workbench.experiments.across import league, mean_ranks, tables_across
from workbench.experiments.statistics import fewest_for_sign_test, sign_test
from workbench.report.across_latex import latex_tables

FAILS = "fails"
UNSUITED = "unsuited"

pytestmark = pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")


def recording(number, name=None, collection=None):
    """A target that is seen without error. Its sigma tells a method which recording it is."""
    truth = pd.DataFrame({"track": 0, "time": range(3), "x": [0.0, 50, 100], "y": 0.0})
    data = workbench.Dataset(
        "sightings",
        {"sightings": truth.drop(columns="track")},
        {"sigma": 100 + number},
        truth=truth,
        name=name or f"r{number}",
    )
    data.collection = collection
    return data


@pytest.fixture
def enter(sightings, monkeypatch):
    """Registers a method with the given error on each recording, for this test only."""
    monkeypatch.setattr(registry.methods, "entries", dict(registry.methods.entries))

    def register(name, errors, **declared):
        def error_on(data):
            return errors[round(data.model.sigma) - 100]

        def run(data, rng, truth=None):
            if error_on(data) == FAILS:
                raise RuntimeError("it fails here")
            return workbench.Estimate.from_arrays(data.space, data.times, np.add(data.positions, [error_on(data), 0]))

        workbench.method(name, problem="sightings", suits=lambda data: error_on(data) != UNSUITED, **declared)(run)
        return name

    return register


def compare(methods, sources, **arguments):
    recordings = [recording(number) for number in range(sources)] if isinstance(sources, int) else sources
    return workbench.compare(recordings, methods, jobs=0, progress=False, **arguments)


def printed(comparison):
    return " ".join(str(comparison).split())


def test_the_sign_test_is_scipys():
    for wins, losses in itertools.product(range(14), repeat=2):
        expected = stats.binomtest(wins, wins + losses).pvalue if wins + losses else 1
        assert sign_test(wins, losses) == pytest.approx(expected)


@pytest.mark.parametrize("tests", [1, 2, 3, 11, 66, 105])
def test_the_fewest_columns_are_just_enough(tests):
    fewest = fewest_for_sign_test(tests)
    assert tests * stats.binomtest(0, fewest).pvalue <= 0.05 < tests * stats.binomtest(0, fewest - 1).pvalue


def test_with_no_gap_the_mean_rank_is_friedmans():
    ranks = stats.rankdata(np.random.default_rng(0).integers(4, size=(9, 6)), axis=1)
    np.testing.assert_allclose(mean_ranks(ranks), ranks.mean(axis=0))


def test_running_only_where_rivals_are_few_gains_nothing():
    """One order holds everywhere. A plain mean would put the last method, at 2, before the third, at 2.33."""
    nan = np.nan
    ranks = np.array([[1, 2, 3, nan], [1, 2, 3, nan], [1, nan, nan, 2], [nan, 1, nan, 2], [nan, nan, 1, 2]])
    np.testing.assert_allclose(mean_ranks(ranks), [1, 2, 3, 4])


def test_the_level_holds_although_the_ranks_pick_the_best():
    """Every outcome of eight columns for two equal methods, and random ones of twelve for four."""
    outcomes = itertools.product([[1, 2], [2, 1]], repeat=8)
    leagues = [league(pd.DataFrame(ranks, columns=["a", "b"]), None) for ranks in outcomes]
    assert sum(any(row["verdict"] == "worse" for row in each.standings.values()) for each in leagues) == 2

    rng = np.random.default_rng(0)
    draws = [pd.DataFrame(rng.random((12, 4)), columns=list("abcd")).rank(axis=1) for _ in range(200)]
    found = [any(row["verdict"] == "worse" for row in league(ranks, None).standings.values()) for ranks in draws]
    assert np.mean(found) <= 0.05


def test_ranks_and_tests_against_a_reference(enter):
    errors = {"a": [1] * 9, "b": [2] * 9, "c": [3] * 6 + [2, 0.5, 0.5]}
    methods = [enter(name, values) for name, values in errors.items()]
    ranks = compare(methods, 9, reference="b").ranks.set_index("method")
    expected = stats.rankdata(list(errors.values()), axis=0)
    np.testing.assert_allclose(ranks["mean_rank"], expected.mean(axis=1))
    np.testing.assert_allclose(ranks.filter(like="place on"), expected)
    np.testing.assert_allclose(ranks.filter(like="charged_rmse on"), list(errors.values()))
    assert ranks.loc["c", ["wins", "ties", "losses"]].tolist() == [2, 1, 6]
    assert ranks.loc["a", "p"] == pytest.approx(2 * stats.binomtest(9, 9).pvalue)
    assert ranks.loc["c", "p"] == pytest.approx(stats.binomtest(2, 8).pvalue)
    assert ranks["verdict"].tolist() == ["better", "reference", "no clear difference"]


def test_repeats_are_no_samples_and_few_columns_cannot_decide(enter):
    comparison = compare([enter("a", [1, 1]), enter("b", [2, 2])], 2, trials=8)
    worse = comparison.ranks.iloc[1]
    assert worse[["losses", "p", "verdict"]].tolist() == [2, 0.5, "too few columns"]
    assert "The test cannot decide: that takes at least 6 columns." in printed(comparison)


def test_oracles_failures_and_methods_that_do_not_suit(enter):
    methods = [
        enter("genie", [0, 0, 0], oracle=True),
        enter("late", [1, 1, 1]),
        enter("fragile", [2, FAILS, 2], online=True),
        enter("steady", [3, 3, 3], online=True),
        enter("special", [UNSUITED, UNSUITED, 4], online=True),
    ]
    comparison = compare(methods, 3, reference="genie")
    ranks = comparison.ranks.set_index("method")
    assert ranks.index.tolist() == ["late", "fragile", "steady", "special", "genie"]
    np.testing.assert_allclose(ranks["mean_rank"], [1, 7 / 3, 8 / 3, 4, np.nan])
    np.testing.assert_allclose(ranks["online_mean_rank"], [np.nan, 4 / 3, 5 / 3, 3, np.nan])
    assert ranks.loc["special", ["columns", "losses", "reference", "like_for_like"]].tolist() == [1, 1, "late", False]
    for words in ("failed", "genie (oracle, offline)", "A dash for", "Not like with like: the", "[1.00]", "<2.00>"):
        assert words in printed(comparison)


def test_a_lead_from_few_columns_and_a_column_without_a_rival_are_said(enter):
    text = printed(compare([enter("narrow", [1, UNSUITED, UNSUITED]), enter("broad", [2, 2, 2])], 3))
    assert "sightings: charged_rmse across 3 sources" in text
    assert "No two methods compete on r1 and r2" in text
    assert "narrow has the best mean rank, from 1 of the 3 columns" in text


def test_a_method_that_is_seldom_online_has_no_online_rank(enter):
    results = compare([enter(name, [n + 1] * 3, online=True) for n, name in enumerate("abc")], 3)
    trials = results.trials.astype({"lag": object})
    trials.loc[(trials["method"] == "a") & (trials["scenario"] != "r0"), "lag"] = "all"
    trials.loc[(trials["method"] == "b") & (trials["scenario"] == "r0"), "lag"] = "all"
    standings = tables_across(results.record, trials)[0].online.standings
    assert {method: row["columns"] for method, row in standings.items()} == {"b": 2, "c": 3}


def test_one_method_has_no_test_and_oracles_alone_have_no_table(enter):
    assert "only is the only one." in printed(compare(enter("only", [1, 1]), 2))
    assert compare(enter("genie", [1, 1], oracle=True), 2).ranks.empty
    assert compare(enter("broken", [FAILS, FAILS]), 2).ranks.empty


def test_each_collection_is_one_column_and_one_pool(enter):
    collections = ["big"] * 7 + ["small"] * 2 + ["single", None, None]
    sources = [recording(number, collection=name) for number, name in enumerate(collections)]
    comparison = compare([enter("a", [1] * 12), enter("b", [2] * 12), enter("c", [UNSUITED] + [3] * 11)], sources)
    pools = {cell["scenario"]: cell["pools"] for cell in comparison.record["cells"] if "pools" in cell}
    assert pools == {
        "all 7 big datasets": [*range(7)],
        "all 2 small datasets": [7, 8],
        "all 2 sightings datasets": [10, 11],
    }
    places = comparison.ranks.filter(like="place on ")
    assert [name.removeprefix("place on ") for name in places] == [*list(pools)[:2], "r9", "r10", "r11"]
    assert comparison.ranks["columns"].tolist() == [5, 5, 4]
    assert "single/r9" in str(comparison)


def test_the_middle_of_a_sweep_stands_for_it_and_a_source_without_truth_is_left_out(sightings):
    drawn = workbench.simulate("sightings-walk")
    blind = workbench.Dataset("sightings", {"sightings": drawn.observed}, {"sigma": 3}, name="blind")
    comparison = compare((), ["sightings-walk", recording(0), blind], trials=2, sweep={"moving-mean.window": [1, 3, 5]})
    middle = comparison.summary.query("scenario == 'sightings-walk' and `moving-mean.window` == 3").set_index("method")
    ranks = comparison.ranks.set_index("method")
    assert ranks["charged_rmse on sightings-walk"].to_dict() == middle["mean"].to_dict()
    assert ranks["columns"].tolist() == [2, 2]
    assert "Left out, for lack of scores: blind." in printed(comparison)


def test_close_scores_stay_inside_the_chart_of_cpu_time(enter):
    axes = compare([enter("a", [10]), enter("b", [10.1])], 1).figures()["chart-r0-cpu"].axes[0]
    assert axes.get_ylim() == pytest.approx((0, 1.05 * 10.1))


@pytest.mark.slow
def test_the_files_name_the_suite_and_go_when_they_are_outdated(sightings, tmp_path, cli):
    for seed, name in enumerate(["seen", "fresh"]):
        workbench.simulate("sightings-walk", seed=seed, out=tmp_path / name)
    (tmp_path / "s.toml").write_text(
        'datasets = ["seen", "fresh"]\nsuite = { name = "walks", version = 3 }\n[cases.seen]\ndeveloped_on = true\n'
    )
    text = cli("run", "s.toml", "--jobs", 0, "--out", "out", "--label", "as-seen=<i>|raw").out
    assert text.index("Suite walks, version 3") > text.index("fresh, 1 trial")
    markdown = (tmp_path / "out/ranks.md").read_text(encoding="utf-8")
    assert markdown.startswith("# Suite walks, version 3: Charged RMSE across 2 sources")
    assert "| seen§<br>" in markdown and "| fresh<br>" in markdown and "developed on" in markdown
    assert r"| \<i\>\|raw | as-seen |" in markdown
    assert "seen§" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert (tmp_path / "out/summary.md").read_text(encoding="utf-8").count("developed on") == 2  # with the pool
    assert "developed on" in (tmp_path / "out/summary.tex").read_text(encoding="utf-8")
    assert pd.read_csv(tmp_path / "out/ranks.csv")["method"].tolist() == ["moving-mean", "as-seen"]

    assert workbench.compare(tmp_path / "seen", jobs=0, out=tmp_path / "out").ranks.empty
    assert list((tmp_path / "out").glob("ranks*")) == []


@pytest.mark.slow
def test_a_large_table_fits_the_page(enter, pdflatex, tmp_path):
    errors = np.random.default_rng(0).lognormal(-1, 1.5, (14, 11)).tolist()
    errors[3][2] = FAILS
    errors[4][:5] = [UNSUITED] * 5
    methods = [enter(f"m{n}", values, online=n > 2, oracle=n == 0) for n, values in enumerate(errors)]
    sources = [recording(number, f"R&D_{'W' * 3 * number}-{number}") for number in range(11)]
    labels = {"m1": "δ-GLMB² \N{EN DASH} 50% {x} Δ§", "m2": "[a] very long name of a method that goes on", "m5": "*"}
    (tmp_path / "ranks.tex").write_text(latex_tables(compare(methods, sources, labels=labels)))

    for layout in ("onecolumn", "twocolumn"):
        log = pdflatex(r"\input{ranks}", layout)
        assert "Overfull" not in log and "too large" not in log, log
