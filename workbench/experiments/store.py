"""`results.sqlite`: every estimate and result ever computed in a folder, and the experiments that asked for them.

Each is filed under a hash of all that it depends on, and a successful result is never replaced. An experiment is
recorded once it has run to its end, so the last one recorded is always whole.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..core.dataset import Dataset
from ..core.errors import InputError, RunError
from ..files.staging import make_folder
from ..files.text import plain
from .migrations import FORMAT, migrate
from .packing import pack_dataset
from .trial import Result

FILE = "results.sqlite"


class Trial(NamedTuple):
    """A row of an experiment, with the keys of its result, its estimate and its picture."""

    cell: int
    trial: int
    method: str
    seed: int
    key: str
    run: str | None
    picture: str | None


class Store:
    def __init__(self, connection: sqlite3.Connection, where: str) -> None:
        self._db = connection
        self._where = where

    def finished(self) -> set[str]:
        return {key for (key,) in self._db.execute("SELECT key FROM results WHERE status = 'ok'")}

    def errors(self) -> dict[str, str]:
        return dict(self._db.execute("SELECT key, error FROM results WHERE status != 'ok'"))

    def illustrated(self) -> set[str]:
        return {key for (key,) in self._db.execute("SELECT key FROM pictures")}

    def estimated(self) -> set[str]:
        return {key for (key,) in self._db.execute("SELECT key FROM estimates")}

    def add(self, results: Iterable[Result]) -> None:
        with self._db:
            for r in results:
                self._db.execute("DELETE FROM results WHERE key = ? AND status != 'ok'", [r.key])
                details = json.dumps(r.metrics), json.dumps(r.warnings), json.dumps(r.diagnostics)
                self._db.execute(
                    "INSERT OR IGNORE INTO results VALUES (?, ?, ?, ?, ?, ?, ?)",
                    (r.key, r.status, r.seconds, r.error, *details),
                )
                if r.estimate is not None:
                    self._db.execute("INSERT OR REPLACE INTO estimates VALUES (?, ?)", r.estimate)
                if r.picture is not None:
                    self._db.execute("INSERT OR IGNORE INTO pictures VALUES (?, ?)", r.picture)

    def add_dataset(self, key: str, dataset: Dataset) -> None:
        if self._one("SELECT 1 FROM datasets WHERE key = ?", key) is None:
            with self._db:
                self._db.execute("INSERT OR IGNORE INTO datasets VALUES (?, ?)", (key, pack_dataset(dataset)))

    def add_scene(self, key: str, packed: bytes) -> bytes:
        with self._db:
            self._db.execute("INSERT OR IGNORE INTO scenes VALUES (?, ?)", (key, packed))
        return packed

    def add_experiment(self, record: dict[str, Any], trials: Iterable[Trial]) -> int:
        """Record one that has finished. Returns its number."""
        with self._db:
            number = self._db.execute(
                "INSERT INTO experiments (record) VALUES (?)", [json.dumps(plain(record))]
            ).lastrowid
            self._db.executemany(
                "INSERT INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?)", ((number, *row) for row in trials)
            )
        return number or 0

    def last(self) -> int:
        """The number of the last experiment."""
        if (number := self._one("SELECT max(id) FROM experiments")) is None:
            raise InputError(f"{self._where}: no experiment has finished here; run its command again to resume")
        return int(number)

    def record(self, number: int) -> dict[str, Any]:
        return dict(json.loads(self._one("SELECT record FROM experiments WHERE id = ?", number)))

    def records(self) -> Iterator[dict[str, Any]]:
        return (json.loads(text) for (text,) in self._db.execute("SELECT record FROM experiments"))

    def trials(self, number: int) -> list[tuple[Trial, str]]:
        """An experiment's, each with its status."""
        query = f"SELECT {', '.join(Trial._fields)}, status FROM {_JOINED}{_IN_ORDER}"
        return [(Trial(*row[:-1]), row[-1]) for row in self._db.execute(query, [number])]

    def trial(self, number: int, cell: int, trial: int) -> list[Trial]:
        """The methods that succeeded in one trial of an experiment."""
        query = f"SELECT {', '.join(Trial._fields)} FROM {_JOINED} AND cell = ? AND trial = ? AND status = 'ok'"
        return [Trial(*row) for row in self._db.execute(query + _IN_ORDER, [number, cell, trial])]

    def results(self, number: int) -> pd.DataFrame:
        """An experiment's trials, joined to their results."""
        query = (
            f"SELECT cell, trial, method, seed, status, seconds, error, metrics, warnings, diagnostics FROM {_JOINED}"
        )
        pieces = pd.read_sql_query(query + _IN_ORDER, self._db, params=[number], chunksize=5000)
        return pd.concat([piece.astype({"seconds": float}) for piece in pieces], ignore_index=True)

    def pictures(self, number: int) -> list[tuple[int, str, bytes]]:
        """An experiment's, each after its cell and method."""
        query = "SELECT cell, method, png FROM trials JOIN pictures ON picture = pictures.key WHERE experiment = ?"
        return [(cell, method, bytes(png)) for cell, method, png in self._db.execute(query, [number]) if png]

    def scores(self, key: str) -> dict[str, float]:
        return dict(json.loads(self._one("SELECT metrics FROM results WHERE key = ?", key)))

    def estimate(self, key: str | None) -> bytes | None:
        found: bytes | None = self._one("SELECT packed FROM estimates WHERE key = ?", key)
        return found

    def scene(self, key: str) -> bytes | None:
        found: bytes | None = self._one("SELECT packed FROM scenes WHERE key = ?", key)
        return found

    def dataset(self, key: str) -> bytes:
        return bytes(self._one("SELECT packed FROM datasets WHERE key = ?", key))

    def _one(self, query: str, *values: Any) -> Any:
        return (self._db.execute(query, values).fetchone() or [None])[0]


_JOINED = "trials JOIN results USING (key) WHERE experiment = ?"
_IN_ORDER = " ORDER BY trials.rowid"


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
            if version < FORMAT:
                migrate(connection)
            yield Store(connection, where)
        except sqlite3.OperationalError as error:
            raise RunError(f"{where}: {error}; what was stored before is safe, and the same command resumes") from None
        except (sqlite3.DatabaseError, zlib.error) as error:
            raise InputError(f"{where}: the store is damaged: {error}; move it away to start afresh") from None
