"""From the numbers that people write to the one spelling that `tables.conform` takes."""

import re
from collections.abc import Collection

import pandas as pd

from ..core.cells import BLANKS
from ..core.tables import reject
from .dialect import Dialect, setting

FULL_WIDTH_OFFSET = 0xFEE0  # from an ASCII character to its full-width form in Unicode
TO_ASCII = {ord(character) + FULL_WIDTH_OFFSET: character for character in "0123456789.,+-"}
TO_ASCII[ord("\N{MINUS SIGN}")] = "-"

NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?")  # with any dots and commas
GROUPING_SPACE = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")  # as in 1 234 or 1'234
# By decimal mark: the mark that then groups thousands, and a number that is so grouped.
THOUSANDS_MARK = {".": ",", ",": "."}
GROUPED_NUMBER = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def plain_numbers(frame: pd.DataFrame, names: Collection[str], dialect: Dialect, where: str) -> None:
    """Respell some columns of text in place, with a decimal point and no grouping of thousands."""
    if dialect.decimal != "," and all(_is_plain(frame[name]) for name in names):
        return
    for name in names:
        frame[name] = frame[name].map(_tidied)

    cells = pd.concat([frame[name] for name in names])
    has_mark = cells.str.fullmatch(NUMBER) & cells.str.contains("[.,]")
    marked_numbers = cells[has_mark].sort_index(kind="stable")
    if dialect.decimal != "," and not marked_numbers.str.contains(",").any():
        return

    decimal_mark = _decimal_mark(marked_numbers, dialect.decimal, where)
    for name in names:
        cells = frame[name]
        respelt = cells.str.replace(THOUSANDS_MARK[decimal_mark], "", regex=False)
        respelt = respelt.str.replace(",", ".", regex=False)
        frame[name] = respelt.where(cells.str.fullmatch(NUMBER), cells).astype(object)


def _decimal_mark(numbers: pd.Series, stated: str | None, where: str) -> str:
    """The `stated` decimal mark, or else the one that most of a table's numbers with a dot or a comma fit.

    A number that contradicts it is refused, and so is one that could be read both ways.
    """
    fits_point = _fits_mark(numbers, ".")
    fits_comma = _fits_mark(numbers, ",")
    mark = stated or ("," if fits_comma.sum() > fits_point.sum() else ".")
    fits = fits_comma if mark == "," else fits_point
    reject(where, numbers, ~fits, f"{{}} does not have the decimal mark {mark!r} that the rest of the table has")
    if stated:
        return mark

    # Among decimal commas, 1.234 is as likely to be a slip as to be thousands. But 1,234 is thousands as soon as one
    # number rules out decimal commas.
    if mark == "," or fits_comma.all():
        ambiguous = fits_point & fits_comma & numbers.str.contains(THOUSANDS_MARK[mark], regex=False)
        reject(where, numbers, ambiguous, f"{{}} may be thousands or a decimal; {setting('decimal', '.', ',')}")
    return mark


def _fits_mark(numbers: pd.Series, decimal_mark: str) -> pd.Series:
    """Whether each number is well formed under a decimal mark."""
    has_one_mark = numbers.str.count(re.escape(decimal_mark)) == 1
    has_grouping = numbers.str.contains(THOUSANDS_MARK[decimal_mark], regex=False)
    is_well_grouped = numbers.str.fullmatch(GROUPED_NUMBER[decimal_mark])
    return (has_one_mark & ~has_grouping) | is_well_grouped


def signed_degrees(cells: pd.Series, name: str) -> pd.Series:
    """A column `lat` or `lon`, with a sign in place of the letter in a cell such as 55.5W."""
    positive, negative = "NS" if name == "lat" else "EW"
    all_text = "".join(cells.to_numpy())
    if positive not in all_text and negative not in all_text:
        return cells
    degrees = r"^([\d.,]+)\s*\u00b0?\s*"
    replacements = {f"{degrees}{positive}$": r"\1", f"{degrees}{negative}$": r"-\1"}
    return cells.replace(replacements, regex=True)


def _is_plain(cells: pd.Series) -> bool:
    """Whether a column holds nothing to respell: no character but a plain number's, and no dash for a blank."""
    all_bytes = "".join(cells.to_numpy()).encode()
    unusual_bytes = all_bytes.translate(None, delete=b"0123456789.eE+-")
    return not unusual_bytes and not (cells == "-").any()


def _tidied(cell: str) -> str:
    """A number in ASCII, without grouping spaces or a degree sign; "" for a blank. Other text stays as it is."""
    if cell.lower() in BLANKS:
        return ""
    text = GROUPING_SPACE.sub("", cell.translate(TO_ASCII))
    text = text.removesuffix("\N{DEGREE SIGN}")
    return text if NUMBER.fullmatch(text) else cell
