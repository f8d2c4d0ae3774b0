"""Arrivals from Raven selection tables: a selection's begin time, once for each of its channels.

The sensor is the one whose name is in that of the sound file, its folder or the table, or else the one of the channel.
"""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...core.instants import parse_instants
from ...core.tables import Column, Table, conform, reject
from ...files.dates import plain_dates
from ...files.dialect import Dialect
from ...files.loading import Reading
from ...files.locating import files_like
from ...files.reader import read_table
from .sequences import common_times, stamp_in

BEGIN = "begin time (s)"
OFFSET = "file offset (s)"
LAYOUT = Table(
    "selections",
    (Column("channel", "integer", optional=True), Column(BEGIN, optional=True), Column(OFFSET, optional=True)),
)
_SENSORS = Table("sensors", (Column("sensor", "name"), Column("channel", "integer", optional=True)))


def read(reading: Reading) -> None:
    """Take `arrivals` from Raven tables if its file is one, or is a folder of them, or is absent beside some."""
    path = reading.paths["arrivals"]
    if path == reading.folder / "arrivals.csv" and not path.exists():
        path = reading.folder
    listed = [file for depth in ("*", "*/*") for file in files_like(path, depth, [".txt"])] if path.is_dir() else [path]
    files = [file for file in listed if _is_raven(file)]
    if not files:
        return
    sensors = conform(reading.table("sensors"), _SENSORS, str(reading.paths["sensors"]))
    tables = [_selections(file, reading.dialect) for file in files]
    found = [_facts(*own, sensors, reading.dialect, alone=len(files) == 1) for own in zip(tables, files, strict=True)]
    rows, given = (pd.concat(own, ignore_index=len(files) > 1) for own in (found, tables))
    times = rows["begin"]
    timed = rows[rows["begin"].notna()]
    if len(timed) and reading.dialect.file_starts == "use":
        times, notes = common_times(timed, str(path))
        reading.warnings += notes
    ours = pd.DataFrame(
        {"sensor": rows["sensor"], "time": times, "table": rows["table"].map(lambda file: Path(file).name)}
    )
    others = given.drop(columns=[BEGIN, "view", *ours], errors="ignore")
    reading.frames["arrivals"] = ours.join(others)
    reading.paths["arrivals"] = path


def _is_raven(file: Path) -> bool:
    if file.suffix.lower() not in (".txt", ".tsv", ".csv") or not file.is_file():
        return False
    with suppress(OSError), file.open("rb") as opened:  # the reader names a file that cannot be read
        start = opened.read(20_000).replace(b"\0", b"").lower()
        return BEGIN.encode() in start or (OFFSET.encode() in start and b"selection" in start)
    return False


def _selections(file: Path, dialect: Dialect) -> pd.DataFrame:
    """A row for each selection and channel, where Raven writes one for each view of them."""
    table = conform(read_table(file, LAYOUT, dialect), LAYOUT, str(file))
    table["channel"] = table["channel"].fillna(1).astype(np.int64) if "channel" in table else 1
    if BEGIN not in table:
        table[BEGIN] = table[OFFSET]
    keys = table.columns.intersection(["selection", "channel", "begin file", "begin path", BEGIN])
    return table.drop_duplicates(keys) if "selection" in table or "view" in table else table


def _facts(table: pd.DataFrame, file: Path, sensors: pd.DataFrame, dialect: Dialect, *, alone: bool) -> pd.DataFrame:
    """What `common_times` takes."""
    given = table.reindex(columns=["begin path", "begin file"], fill_value="")
    sound = given["begin path"].where(given["begin path"] != "", given["begin file"]).astype(object)
    paths = {text: PureWindowsPath(text) for text in sound.unique()}  # which takes either kind of slash
    facts = {
        "table": str(file),
        "sensor": _sensors(table, sound.map(paths), file, sensors, alone=alone),
        "channel": table["channel"],
        "sound": sound,
        "name": sound.map({text: path.name for text, path in paths.items()}),
        "begin": table[BEGIN].astype(np.float64),
        "offset": table[OFFSET].astype(np.float64) if OFFSET in table else np.nan,
        "clock": _clock(table, dialect),
        "stamp": sound.map({text: stamp_in(path.name or file.name) for text, path in paths.items()}).astype(np.float64),
    }
    return pd.DataFrame(facts, table.index)


def _clock(table: pd.DataFrame, dialect: Dialect) -> pd.Series:
    """The real times as seconds since 1970; NaN if there are none, or a spreadsheet has cut off their fractions."""
    cells = table.get("begin date time")
    none = pd.Series(np.nan, table.index)
    if cells is None and {"begin date", "begin clock time"} <= set(table):
        cells = table["begin date"] + " " + table["begin clock time"]
    try:
        dates = None if cells is None else plain_dates(cells, dialect, "")
    except InputError:
        return none
    if dates is None:
        return none
    found = parse_instants(dates.tolist())
    if not found.nanoseconds.any() and (table[BEGIN].dropna() % 1).any() and not dates.str.contains(r"\.\d").any():
        return none
    return none.mask(found.valid, found.seconds + found.nanoseconds / 1e9)


def _sensors(table: pd.DataFrame, sounds: pd.Series, file: Path, sensors: pd.DataFrame, *, alone: bool) -> pd.Series:
    names = sensors["sensor"].tolist()
    words = [name for name in names if not name.isdigit()]  # a number in a folder's name is more likely a date

    def named(sound: PureWindowsPath) -> str:
        places = (sound.name, names), (file.name, names), (sound.parent.name, words), (file.parent.name, words)
        return next(filter(None, (_named_in(*place) for place in places)), "")

    by_file = sounds.map({sound: named(sound) for sound in sounds.unique()})
    one_channel = table.groupby(by_file)["channel"].transform("nunique") == 1
    by_channel = table["channel"].map(_channels(sensors))
    # Every table of a one-channel recorder says "channel 1", so among several tables that names no sensor.
    sensor = by_file.astype(object).where(
        one_channel & (by_file != ""), by_channel.where(alone | ~one_channel | (table["channel"] > 1))
    )
    if not alone and table["channel"].max() == 1 and sensor.isna().any():
        raise InputError(f"{file}: its name holds no sensor's name; name it after one of {', '.join(names[:8])}")
    cause = "channel {} is no sensor's: name the sensors by channel, or give sensors.csv a column channel"
    reject(str(file), table["channel"], sensor.isna(), cause)
    return sensor


def _named_in(text: str, names: list[str]) -> str:
    """The longest name that stands in a file's name as a whole word."""
    stem = re.sub(r"(\.Table\.\d+)?(\.selections)?\.\w+$", "", text, flags=re.IGNORECASE)
    found = [name for name in names if re.search(rf"(?<![^\W_]){re.escape(name)}(?![^\W_])", stem, re.IGNORECASE)]
    return max(found, key=len, default="")


def _channels(sensors: pd.DataFrame) -> dict[int, str]:
    """The sensor of each channel: by the column `channel`, or by names such as 3, ch3 or mic03."""
    if "channel" in sensors:
        numbers = sensors["channel"]
    else:
        numbers = pd.to_numeric(sensors["sensor"].str.extract(r"^\D*(\d+)$")[0])
        if numbers.min() == 0:  # Raven counts from 1, so these names are not its channels
            return {}
    known = numbers.notna() & ~numbers.duplicated(keep=False)
    return dict(zip(numbers[known].astype(int), sensors["sensor"][known], strict=True))
