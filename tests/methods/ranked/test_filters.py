import numpy as np
import pytest

import workbench
from workbench.methods.ranked.filters import ranked_bp, unranked


@pytest.mark.slow
def test_the_ranking_is_worth_a_factor_of_three():
    methods = ["ranked-bp", "unranked", "ranked-genie"]
    rmse = workbench.compare("ranked-line", methods, trials=12, jobs=0).trials.groupby("method")["rmse"].median()
    assert rmse["ranked-genie"] < rmse["ranked-bp"] < min(0.07, rmse["unranked"] / 3)


@pytest.mark.slow
def test_the_order_statistic_filter_follows_the_line():
    settings = {"clutter_rate": 1, "ranked-order.particles": 300}
    trials = workbench.compare("ranked-line", ["ranked-order", "ranked-exact"], trials=5, set=settings, jobs=0).trials
    typical = trials.groupby("method")[["rmse", "label_precision"]].median()
    assert typical.loc["ranked-order", "rmse"] < 0.05
    assert typical.loc["ranked-order", "label_precision"] > 0.85 * typical.loc["ranked-exact", "label_precision"]


def test_the_strongest_have_no_lateness_term():
    dataset = workbench.simulate("ranked-line", steps=30)

    def tracks(method, ranking):
        return method(dataset.with_model(ranking=ranking).observations, np.random.default_rng(0)).tracks[["x", "y"]]

    assert tracks(ranked_bp, "strongest").equals(tracks(unranked, "earliest"))
    assert not tracks(ranked_bp, "earliest").equals(tracks(unranked, "earliest"))


def test_the_calibrated_real_float(data):
    run = workbench.track(data / "dimes/811-calibrated", "ranked-bp")
    assert workbench.score(run, data / "dimes/reference/811-fit.csv")["median_error"] < 10e3
    assert (run.associations["label"] != "").mean() > 0.45


@pytest.mark.parametrize("method", ["ranked-bp", "unranked", "ranked-exact", "ranked-order", "ranked-genie"])
def test_the_filters_use_depths(method):
    dataset = workbench.simulate("ranked-survey", steps=12, dive=300, sigma=0.003)
    run = workbench.track(dataset, method, agility=1)
    assert workbench.score(run, dataset)["median_error"] < 30
    assert run.tracks["z"].tolist() == pytest.approx(dataset.truth["z"].tolist())
