"""One time axis for selections in many sound files.

Raven's Begin Time counts through the files that were open, laid end to end with no gaps, whichever recorders they are
from. File Offset counts from the start of the selection's own file, and Begin Date Time is by that file's clock.
"""

import re
from datetime import UTC, datetime

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...files.dialect import setting

STAMP = re.compile(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)[T_ $-]?(\d\d)[-_.]?(\d\d)[-_.]?(\d\d(?:\.\d+)?)(?!\d)")
SHORT_STAMP = re.compile(r"(?<=\d\.)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?=\.)")  # a SoundTrap's, after its number
RESOLUTION = 1.0  # seconds, of the time in a file's name; files that are nearer than this follow without a gap
ROUNDING = 1e-3  # seconds by which Raven's columns may disagree, as it writes four decimals


def stamp_in(name: str) -> float:
    """The date and time in a file's name, as seconds since 1970; or NaN."""
    if match := STAMP.search(name) or SHORT_STAMP.search(name):
        year, month, day, hour, minute = map(int, match.groups()[:5])
        try:
            start = datetime(year + 2000 * (year < 100), month, day, hour, minute, tzinfo=UTC)
        except ValueError:
            return np.nan
        return start.timestamp() + float(match[6])
    return np.nan


def common_times(rows: pd.DataFrame, where: str) -> tuple[pd.Series, list[str]]:
    """Each selection's time in seconds, which is its Begin Time where that serves, and warnings of what it took.

    Args:
        rows: `table, sensor, channel`; `sound`, the sound file's path or "", and its `name`; then `begin`, and perhaps
            `offset`, `clock`, and `stamp`: the time in the name of the sound file, or else of the table.
        where: What messages call the tables.
    """
    rows = rows.assign(lead=_leads(rows))
    lead = rows["lead"].fillna(0)
    by_clock = rows["clock"] - (rows["begin"] - lead)
    by_clock = by_clock.mask((by_clock - by_clock.round()).abs() < ROUNDING, by_clock.round())
    # A table is named after its first file, and a sound file's name tells nothing unless its lead is known.
    by_name = (rows["stamp"] + lead * (rows["sound"] == "")).where(rows["lead"].notna())
    starts = by_clock.fillna(by_name)
    if starts.isna().any():
        return _by_places(rows, where)
    return _by_real_times(rows, starts - starts.min() - lead, starts.min(), where)


def _leads(rows: pd.DataFrame) -> pd.Series:
    """The Begin Time at which each selection's file starts; NaN if that is not known."""
    spans = rows.groupby(["table", "sound"])["begin"].agg(["min", "max"]).sort_values("min")
    overlaps = (spans["min"] < spans.groupby("table")["max"].shift()).groupby("table").any()
    # Files whose selections overlap are not end to end: their tables were pasted together, or they are channels.
    apart = rows["table"].map(overlaps | (spans.groupby("table").size() == 1)).astype(bool)
    return (rows["begin"] - rows["offset"]).fillna(pd.Series(0.0, rows.index).where(apart))


def _by_real_times(rows: pd.DataFrame, lags: pd.Series, first: float, where: str) -> tuple[pd.Series, list[str]]:
    """`lags` are the seconds after `first` at which each row's Begin Time would be 0."""
    ordered = rows.assign(lag=lags).sort_values(["table", "sensor", "begin"])
    steps = ordered.groupby(["table", "sensor"])["lag"].diff().abs()
    gapless = ordered["lag"].groupby((~(steps < RESOLUTION - ROUNDING)).cumsum()).transform("first")[rows.index]
    notes = []
    if (slip := (gapless - lags).abs().max()) > ROUNDING:
        notes.append(
            f"{where}: sound files are taken to follow without gaps, though their times differ by {slip:.3g} s"
        )
    if np.ptp(gapless) <= ROUNDING:
        return rows["begin"], notes
    start = datetime.fromtimestamp(first, UTC).replace(tzinfo=None)
    notes.append(
        f"{where}: by when the sound files start, times are seconds from {start}; to take Begin Time as "
        f"it is, {setting('file_starts', 'ignore')}"
    )
    return rows["begin"] + gapless, notes


def _by_places(rows: pd.DataFrame, where: str) -> tuple[pd.Series, list[str]]:
    """With no real times, each recorder's files are taken to follow each other from one start."""
    shared = rows.groupby("table")["sound"].transform("nunique") > 1
    in_turn = shared & (rows.groupby(["table", "channel"])["sensor"].transform("nunique") > 1)
    leads = rows["lead"] - rows.groupby(["table", "sensor"])["lead"].transform("min").where(in_turn, 0)
    files = rows.assign(lead=leads.round(2))[(rows["sound"] != "") & leads.notna()].drop_duplicates(["sensor", "name"])
    if len(clash := files[files.duplicated(["sensor", "lead"], keep=False)].sort_values(["sensor", "lead"])):
        raise InputError(
            f"{where}: {' and '.join(clash['name'][:2])} are both of {clash['sensor'].iloc[0]}, and nothing says when "
            "each starts; add the measurement Begin Date Time, or put times such as 20240501_063000 in their names, "
            f"or {setting('file_starts', 'ignore')}"
        )
    notes = []
    if (shared & rows["lead"].isna()).any():
        notes.append(
            f"{where}: without the measurement File Offset (s), Begin Time is taken as it is; that is wrong if the "
            "files have gaps between them, or were opened as a sequence of several recorders"
        )
    elif (leads != rows["lead"]).any():
        notes.append(f"{where}: the recorders' first files that have a selection are taken to start together")
    elif (leads > ROUNDING).any():
        notes.append(f"{where}: nothing says when each sound file starts, so they are taken to follow without gaps")
    return rows["begin"] - (rows["lead"] - leads).fillna(0), notes
