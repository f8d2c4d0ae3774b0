from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import workbench

SMALL = {"set": {"steps": 10}, "trials": 4, "progress": False}
TIMES = ["seconds", "latency_median", "latency_p99"]
PAIR = ["ranked-exact", "ranked-genie"]


def scores(comparison):
    return comparison.trials.set_index(["method", "trial"])["rmse"].sort_index()


@pytest.mark.slow
def test_results_depend_on_neither_order_nor_workers():
    here = workbench.compare("ranked-line", PAIR, jobs=0, **SMALL)
    in_workers = workbench.compare("ranked-line", PAIR[::-1], jobs=2, **SMALL)
    pd.testing.assert_series_equal(scores(here), scores(in_workers), check_exact=True)


def test_the_summary_of_a_few_trials_has_student_intervals_and_oracles_last():
    comparison = workbench.compare("ranked-line", PAIR, jobs=0, **SMALL)
    best, oracle = comparison.summary.to_dict("records")
    rmse = scores(comparison)
    assert (best["low"], best["high"]) == pytest.approx(stats.ttest_1samp(rmse[PAIR[0]], 0).confidence_interval())
    assert oracle["oracle"] and oracle["difference"] == pytest.approx((rmse[PAIR[1]] - rmse[PAIR[0]]).mean())


@pytest.mark.slow
def test_the_written_experiment_runs_again_to_the_same_table(cli):
    flags = "--method ranked-exact --trials 2 --jobs 0 --set steps=8 --sweep sigma=0.01,0.02 --out first"
    assert "paired difference" in cli("compare", "ranked-line", *flags.split()).out
    assert cli("run", "first/experiment.toml", "--jobs", 0, "--out", "second").status == 0
    first = pd.read_csv("first/trials.csv").drop(columns=TIMES)
    second = pd.read_csv("second/trials.csv").drop(columns=TIMES)
    pd.testing.assert_frame_equal(first, second)
    assert first["sigma"].tolist() == [0.01, 0.01, 0.02, 0.02]

    page = Path("first/report.html").read_text()
    Path("first/report.html").unlink()
    assert cli("report", "first").status == 0 and Path("first/report.html").read_text() == page
    assert page.count("data:image/png") == 1
    before_notice, _, rest = page.partition('<details id="licence">')  # which gives its authors' addresses, as text
    assert "://" not in before_notice + rest.partition("</details>")[2]
