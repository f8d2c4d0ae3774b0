"""The tables of a result store, as the steps from each format to the next. An empty file is of format 0."""

import json
import math
import sqlite3
import tomllib
from collections.abc import Callable
from typing import Any

from ..core import registry
from .packing import fields_of, with_fields
from .record import describe_metric


def _to_1(db: sqlite3.Connection) -> None:
    """Results and pictures are filed by key. An experiment has a record, and a row for each method in each trial."""
    db.execute("""CREATE TABLE results (
        key TEXT PRIMARY KEY, status TEXT NOT NULL, seconds REAL, error TEXT NOT NULL,
        metrics TEXT NOT NULL, warnings TEXT NOT NULL, diagnostics TEXT NOT NULL
    )""")
    db.execute("CREATE TABLE pictures (key TEXT PRIMARY KEY, png BLOB NOT NULL)")
    db.execute("CREATE TABLE experiments (id INTEGER PRIMARY KEY, record TEXT NOT NULL)")
    db.execute("""CREATE TABLE trials (
        experiment INTEGER NOT NULL REFERENCES experiments, cell INTEGER NOT NULL, trial INTEGER NOT NULL,
        method TEXT NOT NULL, seed INTEGER NOT NULL, key TEXT NOT NULL REFERENCES results
    )""")


def _to_2(db: sqlite3.Connection) -> None:
    """Estimates and datasets get tables. A picture gets a key of its own, which was that of its result."""
    db.execute("CREATE TABLE estimates (key TEXT PRIMARY KEY, packed BLOB NOT NULL)")
    db.execute("CREATE TABLE datasets (key TEXT PRIMARY KEY, packed BLOB NOT NULL)")
    db.execute("ALTER TABLE trials ADD COLUMN run TEXT")
    db.execute("ALTER TABLE trials ADD COLUMN picture TEXT")
    db.execute("UPDATE trials SET picture = key WHERE trial = 0 AND key IN (SELECT key FROM pictures)")
    for number, text in db.execute("SELECT id, record FROM experiments").fetchall():
        record = json.loads(text)
        _complete_record_of_format_1(record)
        db.execute("UPDATE experiments SET record = ? WHERE id = ?", [json.dumps(record), number])


def _complete_record_of_format_1(record: dict[str, Any]) -> None:
    """Add the keys that format 2 brought. The key "format" marks an experiment whose tracks were never kept."""
    plain_keys = tomllib.loads(record["definition"].partition("\n\n")[0])
    record["format"] = 1
    record["choices"] = {key: plain_keys.get(key) for key in ("metric", "cutoff", "order", "seed")}

    for name, stored in record["metrics"].items():
        current = describe_metric(registry.metrics[name]) if name in registry.metrics else {}
        record["metrics"][name] = {"bounds": None, "ranked_by": None} | current | stored
    for name, method in record["methods"].items():
        method["spelling"] = name
    for cell in record["cells"]:
        cell.update(told={}, scoring={}, dataset=None, drawing=None)


def _to_3(db: sqlite3.Connection) -> None:
    """The scenes that a report shows of single trials get a table, and the trials get an index."""
    db.execute("CREATE TABLE scenes (key TEXT PRIMARY KEY, packed BLOB NOT NULL)")
    db.execute("CREATE INDEX places ON trials (experiment, cell, trial)")


def _to_4(db: sqlite3.Connection) -> None:
    """A result gets its run's lag and latency, and a cell says whether its trials repeat one recording.

    Until now a method was online or not, whatever it did in a run. An old run stays online only if the store shows
    that it took nothing from the whole record.
    """
    for column in ("lag", "latency_median", "latency_p99"):
        db.execute(f"ALTER TABLE results ADD COLUMN {column} REAL")
    db.execute("UPDATE results SET lag = ? WHERE status = 'ok'", [math.inf])

    for number, text in db.execute("SELECT id, record FROM experiments").fetchall():
        record = json.loads(text)
        for cell in record["cells"]:
            cell["recording"] = cell["summary"] == "A dataset."  # format 1 has no other sign of it
        db.execute("UPDATE experiments SET record = ? WHERE id = ?", [json.dumps(record), number])

        rows = db.execute("SELECT cell, method, key, run FROM trials WHERE experiment = ?", [number]).fetchall()
        for cell_number, method, result_key, estimate_key in rows:
            if record["methods"][method].get("online") and not _may_lack_region(record["cells"][cell_number]):
                _mark_online_unless_fitted(db, result_key, estimate_key)


def _may_lack_region(cell: dict[str, Any]) -> bool:
    """A region that was not stated was taken from all the detections, and was not listed among the fitted values."""
    if cell["problem"] != "multitarget" or cell["dataset"] is None:
        return False
    return (cell["dataset"]["model"] | cell["told"]).get("region") is None


def _mark_online_unless_fitted(db: sqlite3.Connection, result_key: str, estimate_key: str) -> None:
    """The estimate is marked too, since new scores take their lag from it. If it was not kept, nothing is known."""
    stored = db.execute("SELECT packed FROM estimates WHERE key = ?", [estimate_key]).fetchone()
    if stored is None or fields_of(stored[0])["fitted"]:
        return
    db.execute("UPDATE results SET lag = 0 WHERE key = ? AND status = 'ok'", [result_key])
    db.execute("UPDATE estimates SET packed = ? WHERE key = ?", [with_fields(stored[0], lag=0), estimate_key])


def _to_5(db: sqlite3.Connection) -> None:
    """The fitted states of learned methods get a table."""
    db.execute("CREATE TABLE trainings (key TEXT PRIMARY KEY, packed BLOB NOT NULL)")


def _to_6(db: sqlite3.Connection) -> None:
    """A result's scores over time get a table, under the result's key. An old result gets them when scored again."""
    db.execute("CREATE TABLE curves (key TEXT PRIMARY KEY, packed BLOB NOT NULL)")


STEPS: list[Callable[[sqlite3.Connection], None]] = [_to_1, _to_2, _to_3, _to_4, _to_5, _to_6]
FORMAT = len(STEPS)


def migrate(db: sqlite3.Connection) -> None:
    """Take all the steps that are due, in one transaction, so that a failure leaves the store as it was."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        # The version is read again under the lock, since another run may have migrated the store meanwhile.
        (version,) = db.execute("PRAGMA user_version").fetchone()
        for step in STEPS[version:]:
            step(db)
        db.execute(f"PRAGMA user_version = {max(version, FORMAT)}")
