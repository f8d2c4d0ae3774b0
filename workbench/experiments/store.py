"""`results.sqlite`: every result ever computed in a folder, and the experiments that asked for them.

A result is filed under a hash of all that it depends on, and a successful one is never replaced. An experiment
is recorded once it has run to its end, so the last one recorded is always whole.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, RunError
from ..files.staging import make_folder
from ..files.text import plain
from .trial import Result

FILE = "results.sqlite"
FORMAT = 1
SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS results (
    key TEXT PRIMARY KEY, status TEXT NOT NULL, seconds REAL, error TEXT NOT NULL,
    metrics TEXT NOT NULL, warnings TEXT NOT NULL, diagnostics TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS pictures (key TEXT PRIMARY KEY, png BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS experiments (id INTEGER PRIMARY KEY, record TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS trials (
    experiment INTEGER NOT NULL REFERENCES experiments, cell INTEGER NOT NULL, trial INTEGER NOT NULL,
    method TEXT NOT NULL, seed INTEGER NOT NULL, key TEXT NOT NULL REFERENCES results
);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Store:
    def __init__(self, connection: sqlite3.Connection, where: str) -> None:
        self._db = connection
        self._where = where

    def finished(self) -> set[str]:
        return {key for (key,) in self._db.execute("SELECT key FROM results WHERE status = 'ok'")}

    def illustrated(self) -> set[str]:
        return {key for (key,) in self._db.execute("SELECT key FROM pictures")}

    def add(self, results: Iterable[Result]) -> None:
        with self._db:
            for r in results:
                self._db.execute("DELETE FROM results WHERE key = ? AND status != 'ok'", [r.key])
                details = json.dumps(r.metrics), json.dumps(r.warnings), json.dumps(r.diagnostics)
                self._db.execute(
                    "INSERT OR IGNORE INTO results VALUES (?, ?, ?, ?, ?, ?, ?)",
                    (r.key, r.status, r.seconds, r.error, *details),
                )
                if r.picture is not None:
                    self._db.execute("INSERT OR IGNORE INTO pictures VALUES (?, ?)", (r.key, r.picture))

    def record(self, record: dict[str, Any], trials: Iterable[tuple[int, int, str, int, str]]) -> int:
        """Record a finished experiment, and its trials as (cell, trial, method, seed, key). Returns its number."""
        with self._db:
            number = self._db.execute(
                "INSERT INTO experiments (record) VALUES (?)", [json.dumps(plain(record))]
            ).lastrowid
            self._db.executemany("INSERT INTO trials VALUES (?, ?, ?, ?, ?, ?)", ((number, *row) for row in trials))
        return number or 0

    def experiment(self, number: int | None) -> tuple[dict[str, Any], pd.DataFrame]:
        """An experiment's record, by default the last one's, and its trials joined to their results."""
        found = self._db.execute(
            "SELECT id, record FROM experiments WHERE id = coalesce(?, id) ORDER BY id DESC", [number]
        ).fetchone()
        if found is None:
            raise InputError(f"{self._where}: no experiment has finished here; run its command again to resume")
        query = "SELECT * FROM trials JOIN results USING (key) WHERE experiment = ? ORDER BY trials.rowid"
        pieces = pd.read_sql_query(query, self._db, params=[found[0]], chunksize=5000)
        return json.loads(found[1]), pd.concat(
            [piece.astype({"seconds": float}) for piece in pieces], ignore_index=True
        )

    def picture(self, key: str) -> bytes | None:
        found = self._db.execute("SELECT png FROM pictures WHERE key = ?", [key]).fetchone()
        return None if found is None else bytes(found[0])


@contextmanager
def open_store(folder: Path | None, *, create: bool) -> Iterator[Store]:
    """The store of `folder`, or one in memory."""
    where = ":memory:" if folder is None else str(folder / FILE)
    if folder is not None and create:
        make_folder(folder)
    elif folder is not None and not (folder / FILE).is_file():
        raise InputError(f"{where}: no such file; give a folder that `workbench compare` or `workbench run` wrote")
    try:
        connection = sqlite3.connect(where, timeout=60)
        # In one statement, since another run may be making the tables just now.
        version, empty = connection.execute(
            "SELECT user_version, NOT EXISTS (SELECT 1 FROM sqlite_master) FROM pragma_user_version"
        ).fetchone()
    except sqlite3.Error as error:
        raise InputError(f"{where}: cannot be opened as a result store: {error}") from None
    with closing(connection):
        if version > FORMAT:
            raise InputError(f"{where}: format {version} is newer than this workbench reads ({FORMAT}); upgrade it")
        if version == 0 and not (empty and create):
            raise InputError(f"{where}: this is not a result store")
        try:
            if version == 0:
                connection.executescript(SCHEMA)
            yield Store(connection, where)
        except sqlite3.OperationalError as error:
            raise RunError(f"{where}: {error}; what was stored before is safe, and the same command resumes") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{where}: the store is damaged: {error}; move it away to start afresh") from None
