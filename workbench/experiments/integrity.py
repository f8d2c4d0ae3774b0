"""Whether a result store holds what its format promises.

SQLite notices a broken page only when it reads it, and never a lost row or a garbled text. So a
store is checked when it is opened, before any of it is trusted. Its packed tables have zlib's own checksum.
"""

import json
import sqlite3
from contextlib import closing

from .migrations import migrate

RECORD_KEYS = {"definition", "choices", "cells", "methods", "metrics", "note"}
COLUMNS = """SELECT tables.name, columns.name, lower(columns.type)
    FROM sqlite_master AS tables, pragma_table_info(tables.name) AS columns WHERE tables.type = 'table'"""


def check_contents(db: sqlite3.Connection) -> None:
    """Raise a `sqlite3.DatabaseError` that names the first fault of a store in today's format."""
    _check_columns(db)
    _check_texts(db)
    if db.execute("SELECT 1 FROM trials WHERE experiment NOT IN (SELECT id FROM experiments)").fetchone():
        raise sqlite3.DatabaseError("an experiment's record is missing")


def check_last_experiment(db: sqlite3.Connection) -> None:
    """The same, if it has lost any rows. A new run does not need those, and computes again what it lacks."""
    (last,) = db.execute("SELECT max(id) FROM experiments").fetchone()
    query = "SELECT count(*), count(status) FROM trials LEFT JOIN results USING (key) WHERE experiment = ?"
    trial_count, result_count = db.execute(query, [last]).fetchone()
    if last is not None and not 0 < trial_count == result_count:
        raise sqlite3.DatabaseError("results of its last experiment are missing")


def _check_columns(db: sqlite3.Connection) -> None:
    """They must be those of a new store, and hold what they are declared to."""
    with closing(sqlite3.connect(":memory:")) as new:
        migrate(new)
        expected = set(new.execute(COLUMNS))
    present = set(db.execute(COLUMNS))
    for table, column, _ in sorted(expected - present):
        has_table = any(name == table for name, *_ in present)
        raise sqlite3.DatabaseError(f"the table {table} " + (f"lacks {column}" if has_table else "is missing"))

    for table in sorted({table for table, *_ in expected}):
        faults = [f"typeof({column}) NOT IN ('{kind}', 'null')" for name, column, kind in expected if name == table]
        if db.execute(f"SELECT 1 FROM {table} WHERE {' OR '.join(faults)}").fetchone():
            raise sqlite3.DatabaseError(f"the table {table} has a value of the wrong kind")


def _check_texts(db: sqlite3.Connection) -> None:
    for (text,) in db.execute("SELECT record FROM experiments"):
        if not _object_in(text).keys() >= RECORD_KEYS:
            raise sqlite3.DatabaseError("an experiment's record cannot be read")

    # SQLite's quick test of JSON also refuses NaN, which Python writes and reads. So Python has the last word.
    for column in ("metrics", "warnings", "diagnostics"):
        for (text,) in db.execute(f"SELECT {column} FROM results WHERE NOT json_valid({column})"):
            if not _object_in(text):
                raise sqlite3.DatabaseError("a result cannot be read")


def _object_in(text: str) -> dict[str, object]:
    """An empty one, if the text is not JSON's of an object."""
    try:
        value = json.loads(text)
    except (ValueError, TypeError):
        return {}
    return value if isinstance(value, dict) else {}
