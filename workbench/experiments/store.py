"""`results.sqlite`: every estimate and result ever computed in a folder, and the experiments that asked for them.

Each is filed under a hash of all that it depends on, and a successful result is never replaced. An experiment is
recorded once it has run to its end, so the last one recorded is always whole. `migrations` defines the tables.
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
from ..running.trained import Trained, unpack_trained
from .integrity import check_contents, check_last_experiment
from .migrations import FORMAT, migrate
from .packing import pack_dataset
from .trial import Result

FILE = "results.sqlite"
PATIENCE = 60.0  # seconds, for which a locked store is waited for

# Pieces of queries: the columns of a `TrialRow`, and the rows of one experiment with their results.
_ROW_COLUMNS = "cell, trial, method, seed, key, run, picture"
_OF_EXPERIMENT = "FROM trials JOIN results USING (key) WHERE experiment = ?"
_IN_ORDER = "ORDER BY trials.rowid"


class TrialRow(NamedTuple):
    """One method in one trial of an experiment, with the keys of its result, its estimate and its picture."""

    cell: int
    trial: int
    method: str
    seed: int
    result_key: str
    estimate_key: str | None  # None in a store of format 1, which kept no estimates
    picture_key: str | None


class Store:
    """An open result store. Experiments are known by their numbers, and all else by its key."""

    def __init__(self, connection: sqlite3.Connection, location: str) -> None:
        self._db = connection
        self._location = location

    def add_results(self, results: Iterable[Result]) -> None:
        """Store results in one transaction. Each replaces an earlier failure under its key."""
        with self._db:
            for result in results:
                self._db.execute("DELETE FROM results WHERE key = ? AND status != 'ok'", [result.key])
                details = [json.dumps(part) for part in (result.metrics, result.warnings, result.diagnostics)]
                timing = [result.lag, result.latency.get("median"), result.latency.get("p99")]
                row = [result.key, result.status, result.seconds, result.error, *details, *timing]
                self._db.execute("INSERT OR IGNORE INTO results VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
                if result.estimate is not None:
                    self._db.execute("INSERT OR REPLACE INTO estimates VALUES (?, ?)", result.estimate)
                if result.picture is not None:
                    self._db.execute("INSERT OR IGNORE INTO pictures VALUES (?, ?)", result.picture)
                if result.trained is not None:
                    self._db.execute("INSERT OR IGNORE INTO trainings VALUES (?, ?)", (result.key, result.trained))
                if result.curves is not None:
                    self._db.execute("INSERT OR IGNORE INTO curves VALUES (?, ?)", (result.key, result.curves))

    def add_dataset(self, key: str, dataset: Dataset) -> None:
        if self._value("SELECT 1 FROM datasets WHERE key = ?", key) is None:
            with self._db:
                self._db.execute("INSERT OR IGNORE INTO datasets VALUES (?, ?)", (key, pack_dataset(dataset)))

    def add_scene(self, key: str, packed: bytes) -> None:
        with self._db:
            self._db.execute("INSERT OR IGNORE INTO scenes VALUES (?, ?)", (key, packed))

    def add_experiment(self, record: dict[str, Any], rows: Iterable[TrialRow]) -> int:
        """Record an experiment that has finished, and return its number."""
        with self._db:
            cursor = self._db.execute("INSERT INTO experiments (record) VALUES (?)", [json.dumps(plain(record))])
            number = cursor.lastrowid or 0
            numbered_rows = ((number, *row) for row in rows)
            self._db.executemany("INSERT INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?)", numbered_rows)
        return number

    def successful_keys(self) -> set[str]:
        return self._keys("SELECT key FROM results WHERE status = 'ok'")

    def estimate_keys(self) -> set[str]:
        return self._keys("SELECT key FROM estimates")

    def picture_keys(self) -> set[str]:
        return self._keys("SELECT key FROM pictures")

    def training_keys(self) -> set[str]:
        return self._keys("SELECT key FROM trainings")

    def outcome(self, key: str) -> tuple[str, str]:
        """The status of a result, and the cause if it is a failure."""
        status, error = self._db.execute("SELECT status, error FROM results WHERE key = ?", [key]).fetchone()
        return status, error

    def errors(self) -> dict[str, str]:
        """The cause of each failure, by its key."""
        return dict(self._db.execute("SELECT key, error FROM results WHERE status != 'ok'"))

    def last_experiment(self) -> int:
        number = self._value("SELECT max(id) FROM experiments")
        if number is None:
            raise InputError(f"{self._location}: no experiment has finished here; run its command again to resume")
        return int(number)

    def record(self, experiment: int) -> dict[str, Any]:
        return dict(json.loads(self._value("SELECT record FROM experiments WHERE id = ?", experiment)))

    def records(self) -> list[dict[str, Any]]:
        return [json.loads(text) for (text,) in self._db.execute("SELECT record FROM experiments")]

    def rows(self, experiment: int) -> list[tuple[TrialRow, str]]:
        """All the rows of an experiment, each with its status."""
        query = f"SELECT status, {_ROW_COLUMNS} {_OF_EXPERIMENT} {_IN_ORDER}"
        return [(TrialRow(*columns), status) for status, *columns in self._db.execute(query, [experiment])]

    def successful_rows(self, experiment: int, cell: int, trial: int) -> list[TrialRow]:
        """The rows of the methods that succeeded in one trial."""
        query = f"SELECT {_ROW_COLUMNS} {_OF_EXPERIMENT} AND cell = ? AND trial = ? AND status = 'ok' {_IN_ORDER}"
        return [TrialRow(*columns) for columns in self._db.execute(query, [experiment, cell, trial])]

    def results(self, experiment: int) -> pd.DataFrame:
        """The rows of an experiment with their results. Metrics, warnings and diagnostics are still JSON."""
        floats = dict.fromkeys(["seconds", "lag", "latency_median", "latency_p99"], float)
        columns = ", ".join(["cell, trial, method, seed, status, error, metrics, warnings, diagnostics", *floats])
        query = f"SELECT {columns} {_OF_EXPERIMENT} {_IN_ORDER}"
        cursor = self._db.execute(query, [experiment])
        names = [description[0] for description in cursor.description]
        chunks = [pd.DataFrame(rows, columns=names) for rows in iter(lambda: cursor.fetchmany(5000), [])]
        return pd.concat([chunk.astype(floats) for chunk in chunks or [pd.DataFrame(columns=names)]], ignore_index=True)

    def pictures(self, experiment: int) -> list[tuple[int, str, bytes]]:
        """The cell, the method and the PNG of each picture of an experiment."""
        query = "SELECT cell, method, png FROM trials JOIN pictures ON picture = pictures.key WHERE experiment = ?"
        return [(cell, method, bytes(png)) for cell, method, png in self._db.execute(query, [experiment]) if png]

    def curves(self, experiment: int) -> dict[int, dict[str, dict[int, bytes]]]:
        """The packed scores over time of an experiment's runs, by cell, method and trial."""
        query = (
            f"SELECT cell, method, trial, packed FROM trials JOIN curves USING (key) WHERE experiment = ? {_IN_ORDER}"
        )
        curves: dict[int, dict[str, dict[int, bytes]]] = {}
        for cell, method, trial, packed in self._db.execute(query, [experiment]):
            curves.setdefault(cell, {}).setdefault(method, {})[trial] = packed
        return curves

    def curves_of_result(self, key: str) -> bytes | None:
        packed: bytes | None = self._value("SELECT packed FROM curves WHERE key = ?", key)
        return packed

    def scores(self, key: str) -> dict[str, float]:
        return dict(json.loads(self._value("SELECT metrics FROM results WHERE key = ?", key)))

    def estimate(self, key: str | None) -> bytes | None:
        packed: bytes | None = self._value("SELECT packed FROM estimates WHERE key = ?", key)
        return packed

    def trained(self, key: str) -> Trained | None:
        """A fitted state, which is still pickled."""
        packed = self._value("SELECT packed FROM trainings WHERE key = ?", key)
        try:
            return None if packed is None else unpack_trained(packed, self._location)
        except InputError:
            raise sqlite3.DatabaseError("a fitted state cannot be read") from None

    def scene(self, key: str) -> bytes | None:
        packed: bytes | None = self._value("SELECT packed FROM scenes WHERE key = ?", key)
        return packed

    def dataset(self, key: str) -> bytes:
        packed = self._value("SELECT packed FROM datasets WHERE key = ?", key)
        if packed is None:
            raise sqlite3.DatabaseError("an experiment's dataset is missing")
        return bytes(packed)

    def _keys(self, query: str) -> set[str]:
        return {key for (key,) in self._db.execute(query)}

    def _value(self, query: str, *parameters: Any) -> Any:
        """The first value that a query gives, or None if it gives no row."""
        row = self._db.execute(query, parameters).fetchone()
        return None if row is None else row[0]


@contextmanager
def open_store(folder: Path | None, *, create: bool) -> Iterator[Store]:
    """The store of a folder, migrated to today's format; or, for None, a store in memory."""
    location = ":memory:" if folder is None else str(folder / FILE)
    if folder is not None and create:
        make_folder(folder)
    elif folder is not None and not (folder / FILE).is_file():
        raise InputError(f"{location}: no such file; give a folder that `workbench compare` or `workbench run` wrote")

    try:
        connection = sqlite3.connect(location, timeout=PATIENCE)
        # In one statement, since another run may be making the tables just now.
        query = "SELECT user_version, NOT EXISTS (SELECT 1 FROM sqlite_master) FROM pragma_user_version"
        version, is_empty = connection.execute(query).fetchone()
    except (sqlite3.Error, UnicodeDecodeError) as error:  # the latter if SQLite's message quotes garbled bytes
        is_locked = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        advice = "wait for the program that has it open" if is_locked else "if it is damaged, move it away"
        raise InputError(f"{location}: cannot be opened as a result store: {error}; {advice}") from None

    with closing(connection):
        if version > FORMAT:
            raise InputError(f"{location}: format {version} is newer than this workbench reads ({FORMAT}); upgrade it")
        if version == 0 and not (is_empty and create):
            raise InputError(f"{location}: this is not a result store")
        try:
            if version < FORMAT:
                _migrate(connection)
            check_contents(connection)
            if not create:
                check_last_experiment(connection)
            yield Store(connection, location)
        except (sqlite3.DatabaseError, zlib.error) as error:
            raise _explained(error, location) from None


def _migrate(connection: sqlite3.Connection) -> None:
    try:
        migrate(connection)
    except (ValueError, KeyError, TypeError) as error:
        raise sqlite3.DatabaseError(f"an experiment's record cannot be read ({error})") from None


def _explained(error: Exception, location: str) -> InputError | RunError:
    """A store that is locked, or whose disk is full, is sound. Any other fault is in the file."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF  # the low byte is the kind of error
    if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT):
        cause = str(error).partition(" with text ")[0]  # which would quote a whole record
        return InputError(f"{location}: the store is damaged: {cause}; move it away to start afresh")
    return RunError(f"{location}: {error}; what was stored before is safe, and the same command resumes")
