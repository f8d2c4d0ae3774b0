"""Arrivals from Raven selection tables: a selection's begin time, once for each of its channels.

The sensor is the one whose name is in that of the sound file, its folder or the table, or else the one of the channel.
`sequences` puts the selections of many sound files on one time axis.
"""

import re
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
SELECTIONS = Table(
    "selections",
    (
        Column("channel", "integer", optional=True),
        Column(BEGIN, optional=True, quantity="duration"),
        Column(OFFSET, optional=True, quantity="duration"),
    ),
)
SENSORS = Table("sensors", (Column("sensor", "name"), Column("channel", "integer", optional=True)))
HEADER_BYTES = 20_000  # at the start of a file, in which its header is looked for


def read(reading: Reading) -> None:
    """Take `arrivals` from Raven tables if its file is one, or is a folder of them, or is absent beside some."""
    path = reading.paths["arrivals"]
    if path == reading.folder / "arrivals.csv" and not path.exists():
        path = reading.folder
    files = _raven_files(path)
    if not files:
        return

    sensors = conform(reading.table("sensors"), SENSORS, str(reading.paths["sensors"]))
    tables = [_read_selections(file, reading.dialect) for file in files]
    alone = len(files) == 1
    descriptions = [
        _describe_selections(table, file, sensors, reading.dialect, alone=alone)
        for table, file in zip(tables, files, strict=True)
    ]
    # A single table keeps its file's row numbers, for messages.
    selections = pd.concat(descriptions, ignore_index=not alone)
    raven_columns = pd.concat(tables, ignore_index=not alone)

    times = selections["begin"]
    if times.notna().any() and reading.dialect.file_starts == "use":
        times, warnings = common_times(selections[times.notna()], str(path))
        reading.warnings += warnings

    table_names = selections["table"].map(lambda file: Path(file).name)
    arrivals = pd.DataFrame({"sensor": selections["sensor"], "time": times, "table": table_names})
    other_columns = raven_columns.drop(columns=[BEGIN, "view", *arrivals], errors="ignore")
    reading.frames["arrivals"] = arrivals.join(other_columns)
    reading.paths["arrivals"] = path


def _raven_files(path: Path) -> list[Path]:
    """The file itself, or those in a folder and in its subfolders, as far as they are Raven's."""
    candidates = [path]
    if path.is_dir():
        candidates = [*files_like(path, "*", [".txt"]), *files_like(path, "*/*", [".txt"])]
    return [file for file in candidates if _is_raven(file)]


def _is_raven(file: Path) -> bool:
    if file.suffix.lower() not in (".txt", ".tsv", ".csv") or not file.is_file():
        return False
    try:
        with file.open("rb") as stream:
            header = stream.read(HEADER_BYTES)
    except OSError:
        return False  # the reader names a file that cannot be read
    header = header.replace(b"\0", b"").lower()  # without its zeros, UTF-16 reads as ASCII
    return BEGIN.encode() in header or (OFFSET.encode() in header and b"selection" in header)


def _read_selections(file: Path, dialect: Dialect) -> pd.DataFrame:
    """A row for each selection and channel, where Raven writes one for each view of them."""
    table = conform(read_table(file, SELECTIONS, dialect), SELECTIONS, str(file))
    if "channel" in table:
        table["channel"] = table["channel"].fillna(1).astype(np.int64)
    else:
        table["channel"] = 1
    if BEGIN not in table:
        table[BEGIN] = table[OFFSET]

    if "selection" not in table and "view" not in table:
        return table
    keys = table.columns.intersection(["selection", "channel", "begin file", "begin path", BEGIN])
    return table.drop_duplicates(keys)


def _describe_selections(
    table: pd.DataFrame, file: Path, sensors: pd.DataFrame, dialect: Dialect, *, alone: bool
) -> pd.DataFrame:
    """The columns that `common_times` takes. `alone` says that this is the dataset's only table."""
    stated = table.reindex(columns=["begin path", "begin file"], fill_value="")
    sound = stated["begin path"].where(stated["begin path"] != "", stated["begin file"]).astype(object)
    paths = {text: PureWindowsPath(text) for text in sound.unique()}  # which takes either kind of slash
    names = {text: path.name for text, path in paths.items()}
    stamps = {text: stamp_in(name or file.name) for text, name in names.items()}

    columns = {
        "table": str(file),
        "sensor": _find_sensors(table, sound.map(paths), file, sensors, alone=alone),
        "channel": table["channel"],
        "sound": sound,
        "name": sound.map(names),
        "begin": table[BEGIN].astype(np.float64),
        "offset": table[OFFSET].astype(np.float64) if OFFSET in table else np.nan,
        "clock": _clock_times(table, dialect),
        "stamp": sound.map(stamps).astype(np.float64),
    }
    return pd.DataFrame(columns, table.index)


def _clock_times(table: pd.DataFrame, dialect: Dialect) -> pd.Series:
    """The real times as seconds since 1970; NaN if there are none, or a spreadsheet has cut off their fractions."""
    blanks = pd.Series(np.nan, table.index)
    dates = _begin_dates(table, dialect)
    if dates is None:
        return blanks

    instants = parse_instants(dates.tolist())
    begins_have_fractions = (table[BEGIN].dropna() % 1).any()
    dates_have_fractions = instants.nanoseconds.any() or dates.str.contains(r"\.\d").any()
    if begins_have_fractions and not dates_have_fractions:
        return blanks
    return blanks.mask(instants.valid, instants.seconds + instants.nanoseconds / 1e9)


def _begin_dates(table: pd.DataFrame, dialect: Dialect) -> pd.Series | None:
    """The selections' dates and times of day as ISO text, if the table has any that can be read."""
    if "begin date time" in table:
        cells = table["begin date time"]
    elif "begin date" in table and "begin clock time" in table:
        cells = table["begin date"] + " " + table["begin clock time"]
    else:
        return None
    try:
        return plain_dates(cells, dialect, "")
    except InputError:
        return None


def _find_sensors(
    table: pd.DataFrame, sounds: pd.Series, file: Path, sensors: pd.DataFrame, *, alone: bool
) -> pd.Series:
    """The name of each selection's sensor: by the files' names if the recorder has one channel, else by the channel."""
    names = sensors["sensor"].tolist()
    channel = table["channel"]
    by_file = sounds.map({sound: _sensor_in_paths(sound, file, names) for sound in sounds.unique()})
    one_channel = channel.groupby(by_file).transform("nunique") == 1

    # Every table of a one-channel recorder says "channel 1", so among several tables that names no sensor.
    by_channel = channel.map(_sensors_by_channel(sensors))
    if not alone:
        by_channel = by_channel.where(~one_channel | (channel > 1))
    sensor = by_file.astype(object).where(one_channel & (by_file != ""), by_channel)

    if not alone and channel.max() == 1 and sensor.isna().any():
        raise InputError(f"{file}: its name holds no sensor's name; name it after one of {', '.join(names[:8])}")
    cause = "channel {} is no sensor's: name the sensors by channel, or give sensors.csv a column channel"
    reject(str(file), channel, sensor.isna(), cause)
    return sensor


def _sensor_in_paths(sound: PureWindowsPath, table: Path, names: list[str]) -> str:
    """The sensor that is named by the sound file, or else by the table, or else by their folders; or ""."""
    words = [name for name in names if not name.isdigit()]  # a number in a folder's name is more likely a date
    return (
        _name_in(sound.name, names)
        or _name_in(table.name, names)
        or _name_in(sound.parent.name, words)
        or _name_in(table.parent.name, words)
    )


def _name_in(file_name: str, names: list[str]) -> str:
    """The longest name that stands in a file's name as a whole word, or ""."""
    stem = re.sub(r"(\.Table\.\d+)?(\.selections)?\.\w+$", "", file_name, flags=re.IGNORECASE)
    matches = []
    for name in names:
        whole_word = rf"(?<![^\W_]){re.escape(name)}(?![^\W_])"  # with no letter or digit on either side
        if re.search(whole_word, stem, re.IGNORECASE):
            matches.append(name)
    return max(matches, key=len, default="")


def _sensors_by_channel(sensors: pd.DataFrame) -> dict[int, str]:
    """The sensor of each channel: by the column `channel`, or by names such as 3, ch3 or mic03."""
    if "channel" in sensors:
        numbers = sensors["channel"]
    else:
        numbers = pd.to_numeric(sensors["sensor"].str.extract(r"^\D*(\d+)$")[0])
        if numbers.min() == 0:  # Raven counts from 1, so these names are not its channels
            return {}
    unambiguous = numbers.notna() & ~numbers.duplicated(keep=False)
    return dict(zip(numbers[unambiguous].astype(int), sensors["sensor"][unambiguous], strict=True))
