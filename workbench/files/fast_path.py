"""The fast path for a clean file: pandas' own parser reads the rows below the header.

It either gives the values that the general path in `rows` would, or gives up. So it reports no errors itself.
"""

import io
import warnings
from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..core.cells import BLANKS
from ..core.tables import MAX_EXACT_INTEGER
from .rows import Row

ASCII_SPACES = " \t\v\f\x1c\x1d\x1e\x1f"  # all that `str.strip` can take off the cells of a line of ASCII


def parse_clean_rows(
    text: bytes, skipped_lines: int, delimiter: str, header: Row, numeric_kinds: Mapping[int, str]
) -> pd.DataFrame | None:
    """A table of the rows below the header, or None if any of them needs the general path.

    Args:
        text: The whole file, in UTF-8.
        skipped_lines: The number of lines above the first row of data.
        delimiter: The character between cells.
        header: The header's cells. The table's columns are numbered as these are, from 0.
        numeric_kinds: The kind of each column that is to be read as numbers. The others stay text.
    """
    if text.endswith(b"\n\n"):
        text = text.rstrip(b"\n")
    stream = io.BytesIO(text)
    for _ in range(skipped_lines):
        stream.readline()
    start = stream.tell()

    text_columns = [column for column in range(len(header)) if column not in numeric_kinds]
    frame = _read_csv(stream, delimiter, text_columns, list(numeric_kinds))
    if frame is None or frame.shape[1] != len(header):
        return None
    # A quoted line break would put the row numbers out of step with the lines.
    if _contains_any(text, start, '"') and len(frame) != text.count(b"\n", start, -1) + 1:
        return None
    for column, kind in numeric_kinds.items():
        if not _are_plain_numbers(frame[column].to_numpy(), kind):
            return None

    if text_columns and _may_be_padded(text, start, delimiter):
        for column in text_columns:
            stripped = list(map(str.strip, frame[column].to_numpy()))
            frame[column] = pd.Series(stripped, dtype=object)
    if text_columns and _contains_any(text, start, "#'") and _has_comment_or_escape(frame, text_columns):
        return None
    return None if _has_blank_or_header_row(frame, header) else frame


def _read_csv(
    stream: io.BytesIO, delimiter: str, text_columns: list[int], numeric_columns: list[int]
) -> pd.DataFrame | None:
    options: dict[str, Any] = {
        "dtype": dict.fromkeys(text_columns, object),
        "na_values": dict.fromkeys(numeric_columns, _blanks_in_every_case()),
    }
    if _pandas_version() < (3, 1):  # its usual parser could be off in a float's last digit
        options["float_precision"] = "round_trip"

    try:
        with warnings.catch_warnings():
            # It warns of text among numbers, which `_are_plain_numbers` finds too.
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame: pd.DataFrame = pd.read_csv(
                stream,
                sep=delimiter,
                header=None,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                iterator=False,
                chunksize=None,
                **options,
            )
    except (ValueError, OverflowError):
        return None
    return frame


def _pandas_version() -> tuple[int, int]:
    major, minor = pd.__version__.split(".")[:2]
    return int(major), int(minor)


@cache
def _blanks_in_every_case() -> set[str]:
    """Each of `BLANKS` in every mixture of small and capital letters, since pandas compares them exactly."""
    spellings: set[str] = set()
    for word in BLANKS:
        choices = [(letter, letter.upper()) for letter in word]
        spellings.update("".join(letters) for letters in product(*choices))
    return spellings


def _contains_any(text: bytes, start: int, characters: str) -> bool:
    """Whether any of some ASCII characters occurs from the offset `start` on."""
    return any(text.find(character, start) >= 0 for character in characters.encode())


def _may_be_padded(text: bytes, start: int, delimiter: str) -> bool:
    return not text.isascii() or _contains_any(text, start, ASCII_SPACES.replace(delimiter, ""))


def _are_plain_numbers(values: np.ndarray, kind: str) -> bool:
    """Whether the numbers are exact and valid. A message about a bad one would have to quote it as it was written."""
    if values.dtype not in (np.int64, np.float64) or np.isinf(values).any():
        return False
    blank = np.isnan(values)
    if kind != "integer" and not blank.any():
        return True

    # Blanks turn a column of integers into floats, which may have rounded them.
    filled = values[~blank]
    if not np.all((filled > -MAX_EXACT_INTEGER) & (filled < MAX_EXACT_INTEGER)):
        return False
    return kind != "integer" or bool(np.all(filled % 1 == 0))


def _has_comment_or_escape(frame: pd.DataFrame, text_columns: list[int]) -> bool:
    for column in text_columns:
        distinct_cells = frame[column].unique()
        if any(cell.startswith(("#", "'")) for cell in distinct_cells):
            return True
    return False


def _has_blank_or_header_row(frame: pd.DataFrame, header: Row) -> bool:
    """Whether a row is blank, or may repeat the header."""
    # Numeric columns come first, since they rule out most rows at the least cost.
    columns = sorted(range(len(header)), key=lambda column: frame[column].dtype == object)
    suspects = np.arange(len(frame))
    for column in columns:
        cells = frame[column].to_numpy()[suspects]
        if cells.dtype == object:
            suspects = suspects[(cells == "") | (cells == header[column])]
        else:
            suspects = suspects[np.isnan(cells)]
    return len(suspects) > 0
