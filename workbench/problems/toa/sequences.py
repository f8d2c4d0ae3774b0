"""One time axis for selections in many sound files.

Raven's Begin Time counts through the files that were open, laid end to end with no gaps, whichever recorders they are
from. File Offset counts from the start of the selection's own file, and Begin Date Time is by that file's clock.

A file's *lead* is the Begin Time at which it starts. If every file's real start is known, from Begin Date Time or from
its name, the selections are put on that real time axis. If not, each recorder's files are taken to follow each other.
"""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...files.dialect import setting

STAMP = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)-?(?P<month>\d\d)-?(?P<day>\d\d)[T_ $-]?"
    r"(?P<hour>\d\d)[-_.]?(?P<minute>\d\d)[-_.]?(?P<second>\d\d(?:\.\d+)?)(?!\d)"
)
SOUNDTRAP_STAMP = re.compile(  # after its serial number, with a year of two digits
    r"(?<=\d\.)(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?=\.)"
)
RESOLUTION = 1.0  # seconds, of the time in a file's name; files that are nearer than this follow without a gap
ROUNDING = 1e-3  # seconds by which Raven's columns may disagree, as it writes four decimals


class CommonTimes(NamedTuple):
    """Each selection's time in seconds, and warnings of what had to be assumed for it."""

    times: pd.Series
    warnings: list[str]


def stamp_in(name: str) -> float:
    """The date and time in a file's name, as seconds since 1970; or NaN."""
    match = STAMP.search(name) or SOUNDTRAP_STAMP.search(name)
    if match is None:
        return np.nan

    year = int(match["year"])
    if year < 100:
        year += 2000
    fields = {unit: int(match[unit]) for unit in ("month", "day", "hour", "minute")}
    try:
        minute = datetime(year, **fields, tzinfo=UTC)
    except ValueError:
        return np.nan
    return minute.timestamp() + float(match["second"])


def common_times(selections: pd.DataFrame, where: str) -> CommonTimes:
    """Put the selections on one time axis, which is that of Begin Time where that serves.

    Args:
        selections: `table, sensor, channel`; `sound`, the sound file's path or "", and its `name`; then `begin`, and
            perhaps `offset`, `clock`, and `stamp`: the time in the name of the sound file, or else of the table.
        where: What messages call the tables.
    """
    selections = selections.assign(lead=_leads(selections))
    file_starts = _real_file_starts(selections)
    if file_starts.isna().any():
        return _by_order_of_files(selections, where)
    return _by_real_times(selections, file_starts, where)


def _leads(selections: pd.DataFrame) -> pd.Series:
    """The Begin Time at which each selection's file starts; NaN if that is not known."""
    spans = selections.groupby(["table", "sound"])["begin"].agg(["min", "max"]).sort_values("min")
    previous_ends = spans.groupby("table")["max"].shift()
    has_overlaps = (spans["min"] < previous_ends).groupby("table").any()
    has_one_file = spans.groupby("table").size() == 1

    # Files whose selections overlap are not end to end: their tables were pasted together, or they are channels.
    starts_at_zero = selections["table"].map(has_overlaps | has_one_file).astype(bool)
    inferred = pd.Series(0.0, selections.index).where(starts_at_zero)
    stated = selections["begin"] - selections["offset"]
    return stated.fillna(inferred)


def _real_file_starts(selections: pd.DataFrame) -> pd.Series:
    """When each selection's file starts, in seconds since 1970; NaN if that is not known."""
    lead = selections["lead"].fillna(0)
    by_clock = selections["clock"] - (selections["begin"] - lead)
    whole_seconds = by_clock.round()
    by_clock = by_clock.mask((by_clock - whole_seconds).abs() < ROUNDING, whole_seconds)

    # A table is named after its first file, and a sound file's name tells nothing unless its lead is known.
    stamp_is_the_tables = selections["sound"] == ""
    by_name = selections["stamp"] + lead.where(stamp_is_the_tables, 0)
    by_name = by_name.where(selections["lead"].notna())
    return by_clock.fillna(by_name)


def _by_real_times(selections: pd.DataFrame, file_starts: pd.Series, where: str) -> CommonTimes:
    """Seconds from the start of the earliest file."""
    earliest = file_starts.min()
    shifts = file_starts - earliest - selections["lead"].fillna(0)  # from Begin Time to the real time axis
    gapless_shifts = _without_small_gaps(selections, shifts)

    warnings = []
    slip = (gapless_shifts - shifts).abs().max()
    if slip > ROUNDING:
        warnings.append(
            f"{where}: sound files are taken to follow without gaps, though their times differ by {slip:.3g} s"
        )
    if np.ptp(gapless_shifts) <= ROUNDING:
        return CommonTimes(selections["begin"], warnings)

    origin = datetime.fromtimestamp(earliest, UTC).replace(tzinfo=None)
    warnings.append(
        f"{where}: by when the sound files start, times are seconds from {origin}; to take Begin Time as "
        f"it is, {setting('file_starts', 'ignore')}"
    )
    return CommonTimes(selections["begin"] + gapless_shifts, warnings)


def _without_small_gaps(selections: pd.DataFrame, shifts: pd.Series) -> pd.Series:
    """The shifts, where each run of a recorder's files that follow within `RESOLUTION` has that of its first file."""
    ordered = selections.assign(shift=shifts).sort_values(["table", "sensor", "begin"])
    gaps = ordered.groupby(["table", "sensor"])["shift"].diff().abs()  # NaN at a recorder's first selection
    continues = gaps < RESOLUTION - ROUNDING
    run = (~continues).cumsum()
    return ordered["shift"].groupby(run).transform("first")[selections.index]


def _by_order_of_files(selections: pd.DataFrame, where: str) -> CommonTimes:
    """With no real times, each recorder's files are taken to follow each other from one start."""
    table_leads = selections["lead"]
    several_files = selections.groupby("table")["sound"].transform("nunique") > 1
    several_recorders = selections.groupby(["table", "channel"])["sensor"].transform("nunique") > 1
    first_leads = selections.groupby(["table", "sensor"])["lead"].transform("min")
    recorder_leads = table_leads - first_leads.where(several_files & several_recorders, 0)
    _check_files_are_apart(selections, recorder_leads, where)

    warnings = []
    if (several_files & table_leads.isna()).any():
        warnings.append(
            f"{where}: without the measurement File Offset (s), Begin Time is taken as it is; that is wrong if the "
            "files have gaps between them, or were opened as a sequence of several recorders"
        )
    elif (recorder_leads != table_leads).any():
        warnings.append(f"{where}: the recorders' first files that have a selection are taken to start together")
    elif (recorder_leads > ROUNDING).any():
        warnings.append(f"{where}: nothing says when each sound file starts, so they are taken to follow without gaps")

    shifts = (recorder_leads - table_leads).fillna(0)
    return CommonTimes(selections["begin"] + shifts, warnings)


def _check_files_are_apart(selections: pd.DataFrame, leads: pd.Series, where: str) -> None:
    """Refuse two files of one recorder that would start at the same time."""
    placed = (selections["sound"] != "") & leads.notna()
    files = selections.assign(lead=leads.round(2))[placed].drop_duplicates(["sensor", "name"])
    clashes = files[files.duplicated(["sensor", "lead"], keep=False)].sort_values(["sensor", "lead"])
    if len(clashes):
        names = " and ".join(clashes["name"][:2])
        raise InputError(
            f"{where}: {names} are both of {clashes['sensor'].iloc[0]}, and nothing says when "
            "each starts; add the measurement Begin Date Time, or put times such as 20240501_063000 in their names, "
            f"or {setting('file_starts', 'ignore')}"
        )
