"""A quick way through text that needs no mending, by pandas' own parser.

It either gives the values that the careful way would, or gives up. So it reports no errors of its own.
"""

import io
import warnings
from collections.abc import Mapping
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..core.tables import BLANKS
from .rows import Row

SPACES = " \t\v\f\x1c\x1d\x1e\x1f"  # all in ASCII that `str.strip` takes off a line's cells
GAPS = {"".join(letters) for word in BLANKS for letters in product(*zip(word, word.upper(), strict=True))}


def clean_frame(
    text: bytes, above: int, delimiter: str, header: Row, numbers: Mapping[int, str]
) -> pd.DataFrame | None:
    """The lines of UTF-8 `text` but the first `above`, or None if any needs more care.

    Columns are numbered as the `header`'s cells. `numbers` has the kind of each that is to be read as numbers, and
    the others stay text.
    """
    text = text.rstrip(b"\n") if text.endswith(b"\n\n") else text
    body = io.BytesIO(text)
    start = sum(len(body.readline()) for _ in range(above))

    def has(characters: str) -> bool:
        return any(text.find(character, start) >= 0 for character in characters.encode())

    words = [n for n in range(len(header)) if n not in numbers]
    types: dict[str, Any] = {"dtype": dict.fromkeys(words, object), "na_values": dict.fromkeys(numbers, GAPS)}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # of text among numbers, which is seen below
            frame: pd.DataFrame = pd.read_csv(
                body,
                sep=delimiter,
                header=None,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                iterator=False,
                chunksize=None,
                **types,
                **_exactly(),
            )
    except (ValueError, OverflowError):
        return None
    if frame.shape[1] != len(header) or (has('"') and len(frame) != text.count(b"\n", start, -1) + 1):
        return None
    if not all(_are_plain(frame[n].to_numpy(), kind) for n, kind in numbers.items()):
        return None
    padded = words and (not text.isascii() or has(SPACES.replace(delimiter, "")))
    marked = words and has("#'")
    for n in words:
        if padded:
            frame[n] = pd.Series(list(map(str.strip, frame[n].to_numpy())), dtype=object)
        if marked and any(cell.startswith(("#", "'")) for cell in frame[n].unique()):  # a comment, or an escape
            return None
    return None if _has_other_rows(frame, header) else frame


def _are_plain(values: np.ndarray, kind: str) -> bool:
    """Whether they are exact, and would draw no message that quotes a cell as it was written."""
    if values.dtype not in (np.int64, np.float64) or np.isinf(values).any():
        return False
    blank = np.isnan(values)
    if kind == "integer" or blank.any():
        given = values[~blank]
        return bool(np.all((given > -(2**53)) & (given < 2**53)) and (kind != "integer" or np.all(given % 1 == 0)))
    return True


def _has_other_rows(frame: pd.DataFrame, header: Row) -> bool:
    """Whether a row is blank, or may repeat the header."""
    rows = np.arange(len(frame))
    for n in sorted(range(len(header)), key=lambda n: frame[n].dtype == object):  # numbers rule most rows out soonest
        cells = frame[n].to_numpy()[rows]
        rows = rows[(cells == "") | (cells == header[n]) if cells.dtype == object else np.isnan(cells)]
    return len(rows) > 0


@cache
def _exactly() -> dict[str, Any]:
    """Before pandas 3.1, its usual parser could be off in a float's last digit."""
    version = tuple(map(int, pd.__version__.split(".")[:2]))
    return {"float_precision": "round_trip"} if version < (3, 1) else {}
