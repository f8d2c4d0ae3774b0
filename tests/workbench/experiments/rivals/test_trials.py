"""`workbench trials`: what a rival gets, and what it must not."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import workbench
from workbench.experiments.rivals.blinding import order_gives_labels_away

WALK = 'scenarios = ["sightings-walk"]\ntrials = 2\n'


def write(text, **arguments):
    Path("e.toml").write_text(text)
    return workbench.write_trials("e.toml", "trials", **arguments)


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


def recording(name, detections, **parts):
    model = {"max_speed": 2.0}
    workbench.save(workbench.Dataset("linking", {"detections": detections}, model, **parts), name)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(cli):
    pass


def test_a_trial_has_the_exact_observations_and_the_told_model_and_no_answers():
    text = 'scenarios = ["targets-boxes"]\nmethods = ["gnn"]\ntrials = 1\nset = {"model.p_detect" = 0.5}\n'
    (name,) = write(text)["folder"]
    folder = Path("trials", name)
    seed = workbench.core.seeds.derive(0, "targets-boxes", 0)
    drawn = workbench.simulate("targets-boxes", seed=seed)

    tables = ["detections.csv", "scans.csv", "sensors.csv"]
    assert files_in(folder) == ["dataset.mat", "dataset.toml", "det/det.txt", *tables]
    for file in files_in("trials"):
        contents = Path("trials", file).read_bytes()
        assert not any(word.encode() in contents for word in (str(seed), "simulat", "truth", "label", "scoring"))

    loaded = workbench.load(folder)
    variables = loadmat(folder / "dataset.mat", simplify_cells=True)
    boxes = np.loadtxt(folder / "det/det.txt", delimiter=",")
    assert loaded.model.p_detect == variables["model"]["p_detect"] == 0.5 != drawn.model.p_detect
    for column in ("time", "x", "width"):
        assert loaded.observed[column].tolist() == drawn.observed[column].tolist()
        assert variables["detections"][column].tolist() == drawn.observed[column].tolist()
    assert boxes[:, 2].tolist() == (drawn.observed["x"] - drawn.observed["width"] / 2).tolist()


def test_a_recording_keeps_its_name_and_loses_its_rules_and_unread_columns():
    times = pd.to_datetime(["2020-01-01T00:00:01.000000001", "2020-01-02T00:00:00.0"])
    rows = pd.DataFrame({"time": times, "x": [0.1, 0.2], "y": 0.0, "kind": "a", "label": "7", "ring": "B12"})
    recording("birds", rows, truth=rows.assign(track=7), scoring={"cutoff": 3.0})

    assert write('datasets = ["birds"]\nmethods = ["lnn"]\ntrials = 2\n')["folder"].tolist() == ["birds", "birds-001"]
    loaded = workbench.load("trials/birds")
    assert (list(loaded.observed), loaded.truth, loaded.scoring) == (["time", "x", "y", "kind"], None, {})
    detections = loadmat("trials/birds/dataset.mat", simplify_cells=True)["detections"]
    assert detections["time"].tolist() == [1577836801, 1577923200]
    assert detections["time_remainder"].tolist() == [1e-9, 0]
    assert detections["time_text"][1] == "2020-01-02T00:00:00"

    with pytest.raises(workbench.InputError, match="already there, and not from earlier trials"):
        workbench.write_trials("e.toml", ".")
    assert workbench.load("birds").truth is not None


def test_a_column_that_a_plugin_reads_without_declaring_it_stays(sightings):
    problem = workbench.core.registry.problems["sightings"]
    fields = {"name": "weighed", "observe": lambda dataset: dataset.observed["weight"].tolist(), "cutoff": None}
    workbench.add_problem(workbench.Problem(**vars(problem) | fields))
    rows = pd.DataFrame({"time": [0, 1], "x": 0.0, "y": 0.0, "weight": [1, 2], "hint": 3})
    workbench.save(workbench.Dataset("weighed", {"sightings": rows}, {"sigma": 1}), "scales")
    write('datasets = ["scales"]\nresults = {mine = "not yet there"}\n')
    assert list(pd.read_csv("trials/scales/sightings.csv")) == ["time", "x", "y", "weight"]


def test_folders_follow_from_the_data_alone(sightings):
    plain = write(WALK + "set = {sigma = 2}\n")
    swept = write(WALK + 'sweep = {sigma = [2.0, 5.0], "moving-mean.window" = [1, 3]}\n')
    assert list(swept) == ["folder", "scenario", "problem", "trial", "sigma"]
    assert swept["folder"].is_unique
    assert swept["folder"].tolist()[:2] == plain["folder"].tolist()
    assert swept[["sigma", "trial"]].to_numpy().tolist() == [[2, 0], [2, 1], [5, 0], [5, 1]]
    pd.testing.assert_frame_equal(pd.read_csv("trials/index.csv"), swept)
    for other in ("seed = 1\nset = {sigma = 2}\n", 'set = {sigma = 2, "model.sigma" = 1}\n'):
        assert set(write(WALK + other)["folder"]).isdisjoint(plain["folder"])


def test_writing_again_removes_old_trials_and_keeps_the_users_files(sightings):
    old = write(WALK, train_trials=1)["folder"]
    Path("trials", old[0], "tracks.csv").write_text("mine")
    new = write(WALK + "seed = 1\n")["folder"]
    assert sorted(path.name for path in Path("trials").iterdir() if path.is_dir()) == sorted([old[0], *new])
    assert files_in(Path("trials", old[0])) == ["tracks.csv"]


def test_training_draws_have_answers_and_are_no_trials(cli, sightings):
    Path("e.toml").write_text(WALK)
    assert cli("trials", "e.toml", "--out", "trials", "--train-trials", "3").status == 0
    training = Path("trials/training-with-answers")
    drawn = [workbench.load(training / name) for name in pd.read_csv(training / "index.csv")["folder"]]
    tested = [workbench.load(Path("trials", name)) for name in pd.read_csv("trials/index.csv")["folder"]]
    assert [len(dataset.truth) for dataset in drawn] == [50] * 3
    assert "truth" in loadmat(training / drawn[0].name / "dataset.mat")
    assert len({dataset.observed["x"].iloc[0] for dataset in drawn + tested}) == 5


@pytest.mark.parametrize("order", [["label", "time"], ["time", "label"]])
def test_rows_in_the_order_of_their_labels_are_noticed(order):
    rows = workbench.simulate("targets-crowd", targets=20).labels.sort_values(order)
    recording("sorted", rows.drop(columns="label"), labels=rows)
    with pytest.warns(workbench.WorkbenchWarning, match="order of its rows gives their labels away"):
        write('datasets = ["sorted"]\nmethods = ["lnn"]\n')


@pytest.mark.parametrize("scenario", ["eddy-features", "targets-crowd", "targets-boxes", "ranked-line", "toa-stream"])
def test_no_simulator_orders_its_rows_by_their_labels(scenario):
    assert not order_gives_labels_away(workbench.simulate(scenario))


def test_a_whole_number_is_the_same_setting_however_it_is_written(sightings):
    first, second, other = (write(WALK + f'set = {{"model.sigma" = {sigma}}}')["folder"][0] for sigma in (2, 2.0, 2.5))
    assert first == second != other


@pytest.mark.parametrize("source", ["sightings-walk", "data:mot", "."])
def test_a_source_in_place_of_an_experiment_file_is_explained(refused, sightings, source):
    assert "from an experiment file" in refused("trials", source, "--out", "trials")
