import shutil
import sqlite3
from contextlib import closing

import pytest

import workbench
from workbench import InputError, RunError

STORE = "results.sqlite"


def compare(folder):
    settings = {"features": 3, "frames": 4}
    return workbench.compare("eddy-features", ["lnn"], trials=1, jobs=0, set=settings, out=folder)


def replay(folder):
    return workbench.replay(folder, "lnn", trial=0, stored=True)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    compare(folder)
    return folder


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "copy")


def execute(folder, statement):
    with closing(sqlite3.connect(folder / STORE)) as db:
        db.executescript(statement)


@pytest.mark.parametrize("command", [compare, replay])
@pytest.mark.parametrize(
    "statement",
    [
        "DROP TABLE results",
        "ALTER TABLE results DROP COLUMN lag",
        "DELETE FROM experiments",
        "UPDATE experiments SET record = substr(record, 1, 100)",
        "UPDATE results SET metrics = substr(metrics, 1, 10)",
        "UPDATE estimates SET packed = 'text'",
        "PRAGMA user_version = 1",
    ],
)
def test_spoilt_contents_are_called_damaged(folder, command, statement):
    execute(folder, statement)
    with pytest.raises(InputError, match="the store is damaged"):
        command(folder)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[::-1],
        lambda data: data[:4096] + bytes(len(data) - 4096),
        lambda data: data.replace(b"CREATE TABLE trials", b"CREATE \xff\xffBLE trials"),
    ],
)
def test_spoilt_bytes_are_called_damaged(folder, spoil):
    (folder / STORE).write_bytes(spoil((folder / STORE).read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        replay(folder)


@pytest.mark.slow
def test_lost_results_are_refused_until_they_are_computed_again(folder):
    execute(folder, "DELETE FROM results")
    with pytest.raises(InputError, match="results of its last experiment are missing"):
        replay(folder)
    compare(folder)
    assert len(replay(folder).tracks)


@pytest.mark.parametrize(("lock", "error"), [("EXCLUSIVE", InputError), ("IMMEDIATE", RunError)])
def test_a_locked_store_is_not_called_damaged(folder, monkeypatch, lock, error):
    monkeypatch.setattr("workbench.experiments.store.PATIENCE", 0.01)
    with closing(sqlite3.connect(folder / STORE, isolation_level=None)) as db:
        db.execute(f"BEGIN {lock}")
        with pytest.raises(error, match="locked") as caught:
            compare(folder)
    assert "is damaged" not in str(caught.value)
