"""What a release stored opens whole. Each release's folder holds small simulated files, as that release wrote them."""

import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import workbench

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
pytestmark = [pytest.mark.xdist_group("linking"), pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")]


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def test_datasets(release):
    folders = sorted((release / "datasets").iterdir())
    assert len(folders) >= 5
    for folder in folders:
        again = workbench.save(workbench.load(folder), release / "again" / folder.name)
        for table in folder.glob("*.csv"):
            assert (again / table.name).read_text() == table.read_text(), table
        then, now = (tomllib.loads((own / "dataset.toml").read_text()) for own in (folder, again))
        assert now | {"format": then["format"]} == then


def test_an_experiment_file_runs_the_same_trials(release):
    trials = workbench.run(release / "experiment.toml", jobs=0, progress=False).trials.reset_index(drop=True)
    columns = ["scenario", "trial", "method", "mha.lookahead", "seed", "status", "cutoff"]
    pd.testing.assert_frame_equal(trials[columns], pd.read_csv(release / "experiment-trials.csv")[columns])


@pytest.mark.slow
def test_a_store(release):
    folder = release / "store"
    trials, summary = (pd.read_csv(folder / name) for name in ("trials.csv", "summary.csv"))
    for _ in range(2):  # as it was stored, and as the first opening left it
        comparison = workbench.write_report(folder)
        kept = trials.columns.drop("replay")
        pd.testing.assert_frame_equal(pd.read_csv(folder / "trials.csv")[kept], trials[kept])
        now = pd.read_csv(folder / "summary.csv")
        assert set(summary) <= set(now)
        kept = ["scenario", "method", "trials", "failures", "metric", "mean", "median", "best", "idf1"]
        pd.testing.assert_frame_equal(now[kept], summary[kept])
        assert set(comparison.pictures) == set(trials.query("status == 'ok'").groupby(["scenario", "method"]).groups)
        assert all(png.startswith(b"\x89PNG") for png in comparison.pictures.values())


@pytest.mark.slow
def test_a_store_takes_further_experiments(release):
    comparison = workbench.run(release / "experiment.toml", jobs=0, progress=False, out=release / "store")
    assert len(comparison.trials) == 12 and comparison.failures.empty
