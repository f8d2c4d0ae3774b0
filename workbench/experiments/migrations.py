"""The tables of a result store, as the steps from each format to the next. An empty file is of format 0."""

import json
import sqlite3
import tomllib
from collections.abc import Callable

from ..core import registry
from .record import describe_metric


def _to_1(db: sqlite3.Connection) -> None:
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
        head = tomllib.loads(record["definition"].partition("\n\n")[0])
        record |= {"format": 1, "choices": {key: head.get(key) for key in ("metric", "cutoff", "order", "seed")}}
        for name, about in record["metrics"].items():
            now = describe_metric(registry.metrics[name]) if name in registry.metrics else {}
            record["metrics"][name] = {"bounds": None, "ranked_by": None} | now | about
        for name, about in record["methods"].items():
            about["spelling"] = name
        for cell in record["cells"]:
            cell |= {"told": {}, "scoring": {}, "dataset": None, "drawing": None}
        db.execute("UPDATE experiments SET record = ? WHERE id = ?", [json.dumps(record), number])


def _to_3(db: sqlite3.Connection) -> None:
    """What the report shows of single trials gets a table, and those can be looked up."""
    db.execute("CREATE TABLE scenes (key TEXT PRIMARY KEY, packed BLOB NOT NULL)")
    db.execute("CREATE INDEX places ON trials (experiment, cell, trial)")


STEPS: list[Callable[[sqlite3.Connection], None]] = [_to_1, _to_2, _to_3]
FORMAT = len(STEPS)


def migrate(db: sqlite3.Connection) -> None:
    """All the steps that are due, or none if one fails."""
    with db:
        db.execute("BEGIN IMMEDIATE")
        (version,) = db.execute("PRAGMA user_version").fetchone()  # again, since another run may have been first
        for step in STEPS[version:]:
            step(db)
        db.execute(f"PRAGMA user_version = {max(version, FORMAT)}")
