"""What the page holds, read without a browser."""

import json
import re
import zlib

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.core import registry
from workbench.plots.viewer.scenes import scene_of
from workbench.report import explorer


def data_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def first_view(folder):
    return data_of(folder)["cells"][0]["views"][0]


def compare(out, **arguments):
    arguments.setdefault("trials", 5)
    return workbench.compare("sightings-walk", jobs=0, out=out, **arguments)


def test_each_metric_has_the_tests_that_a_report_on_it_would(sightings, tmp_path):
    compare(tmp_path)
    views = {view["metric"]: view for view in data_of(tmp_path)["cells"][0]["views"]}
    for metric in ("gospa", "idf1", "rmse"):
        summary = workbench.write_report(tmp_path, metric=metric, jobs=0).summary
        shown = pd.DataFrame(views[metric]["rows"])
        assert shown[["method", "verdict"]].values.tolist() == summary[["method", "verdict"]].values.tolist()
        assert np.allclose(shown[["mean", "difference_high"]], summary[["mean", "difference_high"]], rtol=1e-5)
    assert views["rmse"]["ranking"] == views["path_length"]["ranking"] == "charged_rmse"


@pytest.mark.parametrize(
    ("arguments", "headline"),
    [
        ({}, "moving-mean wins clearly."),
        ({"trials": 1}, "moving-mean ranks first, in one trial, which allows no test."),
        ({"reference": "as-seen"}, "moving-mean ranks first, clearly ahead of the reference."),
        ({"set": {"moving-mean.window": 1}}, "as-seen ties with moving-mean."),
        ({"methods": ["as-seen"]}, "as-seen is the only one with a score."),
    ],
)
def test_the_answer_claims_no_more_than_the_test(sightings, tmp_path, arguments, headline):
    summary = compare(tmp_path, **arguments).summary
    [(stated_headline, evidence)] = first_view(tmp_path)["answers"]
    assert stated_headline == headline
    if "clearly." in headline or "reference" in headline:
        assert f"a paired difference of +{summary['mean'].diff().iloc[1]:.2f} [+" in evidence
        assert "moving-mean did better in 5 of 5 trials and worse in 0" in evidence


def test_an_oracle_as_the_reference_is_not_called_beaten(sightings, tmp_path):
    @workbench.method("truth", problem="sightings", oracle=True)
    def truth(data, rng, known):
        return workbench.Estimate(known.tracks)

    compare(tmp_path, reference="truth")
    [answer] = first_view(tmp_path)["answers"]
    assert answer[0] == "moving-mean ranks first, but clearly behind the reference."


def test_a_metric_cannot_take_a_column_of_the_trials(sightings, tmp_path):
    workbench.metric("error")(lambda scoring: 1.0)
    with pytest.raises(workbench.InputError, match="cannot be called 'error'"):
        compare(tmp_path)


def test_the_examples_are_the_best_median_and_worst_and_outlive_their_scenario(sightings, tmp_path):
    comparison = compare(tmp_path)
    scores = comparison.trials.query("method == 'as-seen'").set_index("trial")["charged_rmse"].sort_values()
    picks = comparison._examples.picks[0]["as-seen"]
    assert [pick.trial for pick in picks] == scores.index[[0, 2, 4]].tolist()
    run = workbench.replay(tmp_path, "as-seen", trial=picks[2].trial)
    scene = json.loads(zlib.decompress(comparison._examples.maps[0, picks[2].trial]))
    assert np.allclose(scene["runs"]["as-seen"]["estimate"]["x"], run.tracks["x"], atol=1e-3)
    assert np.allclose(scene["truth"]["y"], run.dataset.truth["y"], atol=1e-3)
    series = workbench.score_series(run, run.dataset)
    assert np.allclose(scene["runs"]["as-seen"]["errors"]["ospa"], series["ospa"], atol=1e-3)

    page = (tmp_path / "report.html").read_bytes()
    del registry.scenarios.entries["sightings-walk"]
    del registry.problems.entries["sightings"]
    registry.plugin_files.clear()
    workbench.write_report(tmp_path, jobs=0)
    assert (tmp_path / "report.html").read_bytes() == page


def test_without_tracks_there_are_commands_but_no_maps(sightings, tmp_path):
    assert not compare(tmp_path, keep_tracks=False)._examples.maps
    (cell,) = data_of(tmp_path)["cells"]
    assert cell["absent"] == "its tracks were not kept"
    assert cell["picks"][0][1][0]["replay"].startswith("workbench")


def test_many_trials_are_summarized_exactly(sightings, tmp_path, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_DOTS", 4)
    scores = compare(tmp_path, trials=12).trials.query("method == 'moving-mean'")["charged_rmse"]
    row = first_view(tmp_path)["rows"][0]
    assert np.allclose(row["dots"], scores[:4], rtol=1e-4)
    assert np.allclose(row["box"], scores.quantile([0, 0.25, 0.5, 0.75, 1]), rtol=1e-4)


def test_a_large_scene_is_thinned_alike_and_says_so(sightings):
    run = workbench.track(workbench.simulate("sightings-walk", steps=1000), "as-seen")
    scene = scene_of(run.dataset, [run], 100)
    assert scene["truth"]["time"] == scene["runs"]["as-seen"]["estimate"]["time"] == [*range(0, 1000, 10), 999]
    assert scene["notes"] == ["Tracks show one row in 10, and their ends.", "Of 1,000 observations, 100 are shown."]


def test_a_scene_runs_on_across_the_date_line(sightings):
    table = pd.DataFrame({"time": [0, 1, 2], "lat": 10.0, "lon": [179.0, 179.5, -179.5]})
    dataset = workbench.Dataset("sightings", {"sightings": table}, {"sigma": 1})
    run = workbench.track(dataset, "as-seen")
    scene = scene_of(run.dataset, [run], 100)
    assert scene["runs"]["as-seen"]["estimate"]["x"] == [179, 179.5, 180.5]


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "method"), [("ranked-line", "ranked-genie"), ("robots-moving", "coop-ekf")])
def test_the_circles_of_ranges_pass_near_the_truth(scenario, method):
    dataset = workbench.simulate(scenario)
    run = workbench.track(dataset, method)
    circles = dataset.problem.marks(run).dropna(subset="x").reset_index(names="circle")
    pairs = circles.merge(dataset.truth, on="time", suffixes=("_centre", "_true"))

    distances = np.hypot(pairs["x_centre"] - pairs["x_true"], pairs["y_centre"] - pairs["y_true"])
    residuals = (distances - pairs["radius"]).abs()
    nearest_residuals = residuals.groupby(pairs["circle"]).min()
    range_sigma = dataset.model.sigma * getattr(dataset.model, "signal_speed", 1)
    assert nearest_residuals.median() < 1.5 * range_sigma
