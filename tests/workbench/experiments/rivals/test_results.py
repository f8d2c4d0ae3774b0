"""`--results`: a rival's files, in each format, sound and faulty."""

import os
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import workbench
from workbench.experiments.rivals.output import read_output

QUIET = {"jobs": 0, "progress": False}
TRACKS = {"track": [1.0, 1.0, 2.0], "time": [0.0, 1.0, 1.0], "x": [0.1, 0.3, 5.0], "y": [0.0, 0.0, 1 / 3]}
CSV = pd.DataFrame(TRACKS).astype({"track": int}).to_csv(index=False)
CASES = {
    "multitarget": ("targets-crowd", "gnn", "targets = 8"),
    "boxes": ("targets-boxes", "sort", ""),
    "linking": ("eddy-features", "lnn", "features = 12, frames = 8"),
    "toa": ("toa-inside", "toa-consensus", ""),
    "ranked": ("ranked-line", "ranked-bp", '"ranked-bp.particles" = 100'),
    "cooperative": ("robots-moving", "nbp", 'steps = 2, robots = 4, "nbp.beliefs" = true'),
    "binary": ("binary-circle", "binary-smc", "steps = 4"),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(cli):
    pass


@pytest.fixture
def walk(sightings):
    """Three trials of an experiment file, each with the tracks of `as-seen` in `mine`. Returns their files."""
    Path("e.toml").write_text('scenarios = ["sightings-walk"]\nmethods = ["as-seen"]\ntrials = 3\n')
    files = [Path("mine", name, "tracks.csv") for name in workbench.write_trials("e.toml", "trials")["folder"]]
    for file in files:
        file.parent.mkdir(parents=True)
        pd.read_csv(Path("trials", file.parent.name, "sightings.csv"), dtype=str).assign(track=0).to_csv(file)
    return files


def rows_of(comparison, method):
    return comparison.trials[comparison.trials["method"] == method].reset_index(drop=True)


def read(files, dated=False):
    """The run of some files, each a text or the variables of a .mat, for a dataset of four detections."""
    detections = pd.DataFrame({"time": [0, 1, 1, 1], "x": [0.1, 0.3, 5.0, 9.0], "y": 0.0})
    if dated:
        detections["time"] = pd.to_datetime(detections["time"] + 10**9, unit="s")
    dataset = workbench.Dataset("linking", {"detections": detections}, {"max_speed": 1})
    for name, contents in files.items():
        path = Path("mine", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(contents, str):
            path.write_text(contents)
        else:
            savemat(path, contents)
    return read_output(Path("mine"), "a", dataset, method="mine", seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("case", [pytest.param(case, marks=pytest.mark.xdist_group(case)) for case in CASES])
def test_our_own_output_scores_the_same_on_every_metric(cli, case):
    scenario, method, settings = CASES[case]
    Path("e.toml").write_text(f'scenarios = "{scenario}"\nmethods = "{method}"\ntrials = 1\nset = {{{settings}}}\n')
    (folder,) = workbench.write_trials("e.toml", "trials")["folder"]
    seed = workbench.core.seeds.derive(0, scenario, 0)  # which matters only to a method that draws
    options = ["--set", settings.split(", ")[-1].replace('"', "")] if method in settings else []
    flags = ["--method", method, "--seed", seed, *options, "--no-plot", "--out", "mine"]
    assert cli("track", Path("trials", folder), *flags).status == 0

    comparison = workbench.run("e.toml", results={"mine": "mine"}, **QUIET)
    metrics = [name for name in comparison.record["metrics"] if name in comparison.trials]
    assert comparison.failures.empty
    assert len(metrics) > 10
    pd.testing.assert_frame_equal(
        rows_of(comparison, "mine")[metrics], rows_of(comparison, method)[metrics], check_exact=True
    )
    assert rows_of(comparison, "mine")["lag"].tolist() == ["all"]


def test_motchallenge_text_scores_as_the_same_boxes_do():
    workbench.simulate("targets-boxes", out="street")
    boxes = workbench.load("street").truth.round(1).assign(time=lambda table: table["time"].astype(int))
    Path("csv/street").mkdir(parents=True)
    boxes.iloc[::2].to_csv("csv/street/tracks.csv", index=False)
    workbench.export("csv/street", "text/street.txt", format="mot")
    comparison = workbench.compare("street", "csv", results={"csv": "csv", "text": "text"}, **QUIET)
    assert comparison.trials["method"].tolist() == ["csv", "text"]
    assert comparison.trials["hota"].iloc[0] == pytest.approx(comparison.trials["hota"].iloc[1])
    assert 0.3 < comparison.trials["hota"].iloc[0] < 0.7


MATRIX = np.column_stack(list(TRACKS.values()))
RECORDS = np.array([tuple(row) for row in MATRIX], [(name, object) for name in TRACKS])
BY_TRACK = np.array(
    [(1, [0, 1], [0.1, 0.3], [0, 0], np.ones((4, 4, 2))), (2, 1, 5.0, 1 / 3, np.eye(4))],
    [(name, object) for name in ("id", "time", "x", "y", "covariance")],
)


@pytest.mark.parametrize(
    "files",
    [
        {"a/tracks.csv": CSV},
        {"a/a/tracks.csv": CSV},
        {"a.csv": CSV},
        {"a/tracks.mat": {"tracks": TRACKS, "other": 1}},
        {"a/tracks.mat": {"tracks": TRACKS | {"track": np.array(["1", "1", "2"], object)}}},
        {"a/tracks.mat": TRACKS | {"gate": 9.2}},
        {"a/tracks.mat": {"tracks": RECORDS}},
        {"a/tracks.mat": {"tracks": BY_TRACK}},
        {"a.mat": {"result": MATRIX}},
        {"a/tracks.mat": {"tracks": MATRIX[:, ::-1], "columns": np.array(list(TRACKS)[::-1], object)}},
    ],
)
def test_each_layout_gives_the_same_tracks(files):
    run = read(files)
    assert run.tracks[list(TRACKS)].to_dict("list") == TRACKS | {"track": ["1", "1", "2"]}
    assert np.isnan(run.seconds)


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({"tracks": np.empty((0, 0))}, 0),
        ({"tracks": dict.fromkeys(TRACKS, np.empty(0))}, 0),
        ({"tracks": MATRIX[0]}, 1),
    ],
)
def test_a_mat_file_may_hold_one_row_or_none(variables, count):
    assert len(read({"a.mat": variables}).tracks) == count


@pytest.mark.parametrize(
    "files",
    [
        {"a/tracks.mat": {"tracks": TRACKS, "labels": [1, 1, 2, np.nan]}},
        {"a/tracks.mat": {"tracks": TRACKS, "associations": {"label": [1, 1, 2, 0]}}},
        {"a/tracks.mat": {"tracks": TRACKS, "labels": np.array(["1", "1", "2", ""], object)}},
        {"a/tracks.csv": CSV, "a/associations.csv": "label\n1\n1\n2\n\n"},
        {"a/tracks.csv": CSV, "a/associations.csv": "x,label\n0.1,1\n0.3,1\n5,2\n9,NaN\n"},
    ],
)
def test_each_layout_gives_the_same_labels(files):
    assert read(files).associations["label"].tolist() == ["1", "1", "2", ""]


def test_numbers_among_dates_are_seconds_since_1970():
    run = read({"a.mat": {"tracks": MATRIX + np.array([0, 10**9, 0, 0])}}, dated=True)
    assert (str(run.tracks["time"].iloc[1]), run.warnings) == ("2001-09-09 01:46:41", [])
    assert "is it on their clock" in read({"a.mat": {"tracks": MATRIX}}, dated=True).warnings[0]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a/tracks.csv": ""}, "tracks.csv"),
        ({"a/tracks.csv": CSV + "3,1,NaN,0\n"}, "row 5"),
        ({"a/tracks.csv": CSV + "2,1,0,0\n"}, "a second row at this time"),
        ({"a/tracks.csv": "track,time,lat,lon\n1,0,0,0\n"}, "position columns, x, y"),
        ({"a/tracks.csv": "track,time,x,y\n1,2020-01-01,0,0\n"}, "its times are dates"),
        ({"a/tracks.csv": CSV, "a/tracks.mat": TRACKS}, "keep only the one"),
        ({"a/tracks.csv": CSV, "a/associations.csv": "label\n1\n"}, "labels 1 rows, but there are 4"),
        ({"a/tracks.csv": CSV, "a/associations.csv": "x,label\n9,\n0.1,1\n0.3,1\n5,2\n"}, "other data, or reordered"),
        ({"a/tracks.csv": CSV, "a/run.json": "{"}, "not valid JSON"),
        ({"a/tracks.csv": CSV, "a/run.json": '{"seconds": "fast"}'}, "seconds must be a number"),
        ({"a/tracks.csv": CSV, "a/run.json": '{"dataset": "a-0123abcd-002"}'}, "made for the trial a-0123abcd-002"),
        ({"a.mat": "MATLAB 7.3 MAT-file"}, r"version 7\.3.*-v7"),
        ({"a.mat": "# Created by Octave 7.3.0"}, "Octave's own text format"),
        ({"a.mat": "track,time"}, r"no \.mat file"),
        ({"a.mat": {"one": 1, "two": 2}}, "no variable called tracks, but one, two"),
        ({"a.mat": {"tracks": np.ones((3, 6))}}, "3 by 6, but a matrix has the 4 columns"),
        ({"a.mat": {"tracks": TRACKS | {"x": [1.0, 2.0]}}}, "differ in length"),
        ({"a.mat": {"tracks": TRACKS | {"x": [1j, 2j, 3j]}}}, "real numbers"),
    ],
)
def test_a_malformed_file_is_refused_with_its_cause(files, cause):
    with pytest.raises(workbench.InputError, match=cause):
        read(files)


@pytest.mark.slow
def test_a_bad_file_costs_its_trial_and_only_what_changed_is_read_again(walk, monkeypatch):
    def run():
        return rows_of(workbench.run("e.toml", results={"mine": "mine"}, out="out", **QUIET), "mine")

    monkeypatch.setattr("workbench.report.folder.write_folder", lambda *_, **__: None)  # which is slow
    sound = walk[1].read_text()
    walk[1].write_text("x,y\n1,2\n")
    walk[2].rename("aside.csv")
    first = run()
    assert first["status"].tolist() == ["ok", "failed", "failed"]
    assert f"{walk[1]}: the column 'track' is missing" in first["error"][1]
    assert f"{walk[2].parent} has no tracks.csv" in first["error"][2]

    walk[1].write_text(sound)
    Path("aside.csv").rename(walk[2])
    mended = run()
    assert mended["status"].tolist() == ["ok"] * 3

    shutil.copy(walk[0], walk[1])
    with pytest.warns(workbench.WorkbenchWarning, match="tracks.csv has changed since this comparison"):
        workbench.write_report("out", **QUIET)
    redone = []
    perform = workbench.experiments.runner.perform
    monkeypatch.setattr(
        "workbench.experiments.runner.perform", lambda cell, task: redone.append(task.seed) or perform(cell, task)
    )
    assert (run()["rmse"] != mended["rmse"]).tolist() == [False, True, False]
    assert redone == [mended["seed"][1]]


def test_results_of_another_seed_are_not_scored(walk):
    comparison = workbench.compare("sightings-walk", "mine", results={"mine": "mine"}, trials=1, seed=1, **QUIET)
    assert "is of another seed or setting" in comparison.failures["error"].iloc[0]


def test_with_no_method_named_the_built_in_ones_run_too(walk):
    comparison = workbench.compare("sightings-walk", results={"mine": Path("mine")}, trials=1, **QUIET)
    assert comparison.trials["method"].tolist() == ["as-seen", "moving-mean", "mine"]


@pytest.mark.slow
def test_results_are_a_method_like_any_other_but_for_their_cpu_time(cli, walk, monkeypatch):
    shutil.copytree("mine", "timed")
    for file in walk:
        Path("timed", file.parent.name, "run.json").write_text('{"seconds": 2.5, "lag": 0}')
    Path("e.toml").write_text(Path("e.toml").read_text() + 'reference = "mine"\n[results]\nmine = "mine"\n')
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert cli("run", "../e.toml", "--results", "timed=../timed", "--jobs", "0", "--out", "out").status == 0

    summary = pd.read_csv("out/summary.csv", dtype=str, keep_default_na=False).set_index("method")
    assert summary.loc[["mine", "timed"], ["seconds", "lag"]].to_numpy().tolist() == [["", "all"], ["2.5", "all"]]
    assert set(summary["reference"]) == {"mine"}
    trials = pd.read_csv("out/trials.csv")
    replayed = cli(*shlex.split(trials["replay"].iloc[1])[1:], "--out", "replayed")
    assert replayed.status == 0
    assert "CPU" not in Path("replayed/sightings-walk/tracks.html").read_text().partition("<script")[0]
    again = workbench.run("out/experiment.toml", **QUIET)
    assert again.trials["rmse"].tolist() == pytest.approx(trials["rmse"].tolist())

    shutil.rmtree("../mine")
    reported = workbench.write_report("out", metric="ospa2", formats=["svg"], **QUIET)
    assert rows_of(reported, "mine")["ospa2"].tolist() == rows_of(reported, "as-seen")["ospa2"].tolist()
    assert rows_of(reported, "mine")["seconds"].isna().all()
    assert "mine takes" not in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--results", "mine=nowhere"], "nowhere: no such folder"),
        (["--results", "as-seen=."], "already names a method"),
        (["--results", "a b=."], "may hold only letters"),
        (["--results", "mine=.", "--command", "mine=x"], "both results and a command"),
        (["--results", "mine=.", "--method", "mine=as-seen"], "both as-seen and a rival"),
        (["--results", "mine=.", "--set", "mine.gate=1"], "gate"),
        (["--command", "mine=no-such-program {dataset}"], "no such program"),
        (["--command", "mine=run 'open"], "no closing quotation"),
    ],
)
def test_a_mistake_is_refused_before_anything_runs(refused, sightings, flags, cause):
    assert cause in refused("compare", "sightings-walk", *flags, "--out", "out")
    assert not Path("out").exists()


def test_results_that_are_older_than_their_dataset_get_a_warning(cli, sightings):
    workbench.save(workbench.simulate("sightings-walk", seed=0), "walk")
    Path("mine").mkdir()
    shutil.copyfile("walk/truth.csv", "mine/walk.csv")

    def warnings_after_an_edit_of(file):
        table = pd.read_csv(file)
        table.assign(x=table["x"] + 1).to_csv(file, index=False)
        later = Path("mine/walk.csv").stat().st_mtime + 10
        os.utime(file, (later, later))
        outcome = cli("compare", "walk", "--method", "mine", "--results", "mine=mine", "--jobs", "0")
        assert outcome.status == 0
        return outcome.err

    assert "older than" not in warnings_after_an_edit_of("walk/truth.csv")
    assert "older than" in warnings_after_an_edit_of("walk/sightings.csv")
