"""Detection in a long record: the same table wherever it runs, in little memory, and no frame done twice."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter

import workbench
from workbench.core.workers import Workers
from workbench.problems.linking import Model, find_eddies
from workbench.problems.linking.eddies import records
from workbench.problems.linking.eddies.file_grids import FileGrids

pytestmark = pytest.mark.xdist_group("linking")


def record(path, frames, seed=0):
    """Write a file of smooth random fields, twelve hours apart."""
    noise = np.random.default_rng(seed).standard_normal((frames, 60, 80))
    field = gaussian_filter(noise, (0, 2, 2)) / 2
    field[1] = 0  # a frame with no eddy
    axes = {
        "time": pd.date_range("2005", periods=frames, freq="12h"),
        "lat": np.arange(60) / 4,
        "lon": np.arange(80) / 4,
    }
    xr.Dataset({"sla": (tuple(axes), field, {"units": "m"})}, axes).to_netcdf(path)
    return Path(path)


class Killed(BaseException):
    """It stands for a kill, which no handler of errors sees."""


@pytest.fixture
def frames_read(monkeypatch):
    """The frames that are read; a frame at a time is worked on and written, and reading the sixth is fatal."""
    indices = []
    read_frame = FileGrids.frame

    def counted(self, index):
        indices.append(index)
        if len(indices) == 6:
            raise Killed
        return read_frame(self, index)

    monkeypatch.setattr(FileGrids, "frame", counted)
    monkeypatch.setattr(records, "WORK_PER_BATCH", 1)
    monkeypatch.setattr(records, "ROWS_PER_PART", 1)
    return indices


@pytest.mark.parametrize(
    ("command", "table"),
    [
        (["detect", "--out", "out/found.csv"], "out/found.csv"),
        (["track", "--no-plot", "--out", "out"], "out/ssh/associations.csv"),
    ],
)
def test_a_run_resumes_with_the_frames_that_are_missing(cli, frames_read, command, table):
    path = record("ssh.nc", 8)
    with pytest.raises(Killed):
        cli(*command, path)
    assert not Path(table).exists()
    assert cli(*command, path).status == 0
    assert frames_read == [0, 1, 2, 3, 4, 5, 5, 6, 7]
    assert len(list(Path("out").iterdir())) == 1
    expected = find_eddies(FileGrids([path], None, None), Model())
    written = pd.read_csv(table, parse_dates=["time"])[expected.columns]
    pd.testing.assert_frame_equal(written, expected, check_dtype=False)


@pytest.mark.parametrize("change", ["setting", "file"])
def test_frames_of_other_settings_or_contents_are_not_used(tmp_path, frames_read, change):
    path = record(tmp_path / "ssh.nc", 8)
    with pytest.raises(Killed):
        workbench.detect(path, tmp_path / "found.csv")
    if change == "file":
        record(path, 8, seed=1)
    workbench.detect(path, tmp_path / "found.csv", min_amplitude=0.02 if change == "setting" else 0.01)
    assert frames_read[6:] == list(range(8))


@pytest.mark.slow
def test_the_memory_does_not_grow_with_the_record(cli, monkeypatch):
    monkeypatch.setattr(records, "WORK_PER_BATCH", 1)
    monkeypatch.setattr(records, "ROWS_PER_PART", 100)
    peaks = []
    for frames in (2, 8, 80):  # the first loads the code
        path = record(f"{frames}.nc", frames)
        tracemalloc.start()
        assert cli("detect", path).status == 0
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.25 * peaks[1]


@pytest.mark.slow
def test_processes_and_dask_give_the_table_of_one_core(cli):
    from distributed import LocalCluster

    path = record("ssh.nc", 90)
    assert cli("detect", path, "--jobs", "0").status == 0
    assert cli("detect", path, "--jobs", "2", "--out", "two.csv").status == 0
    with LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert cli("detect", path, "--scheduler", cluster.scheduler_address, "--out", "dask.csv").status == 0
        with xr.open_dataset(path) as grids:
            grids.assign(sla=(grids.sla * 100).assign_attrs(units="m")).to_netcdf("cm.nc")
        refusal = cli("detect", "cm.nc", "--scheduler", cluster.scheduler_address)
    assert refusal.status == 2
    assert "--unit" in refusal.err
    assert Path("detections.csv").read_text() == Path("two.csv").read_text() == Path("dask.csv").read_text()


@pytest.mark.slow
def test_a_worker_that_dies_is_an_error():
    with pytest.raises(workbench.RunError, match="died"):
        list(Workers(1).map(eval, "__import__('os')._exit(1)", [{}], long=True))
