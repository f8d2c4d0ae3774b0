"""From the numbers that people write to the one spelling that `tables.conform` takes."""

import re
from collections.abc import Collection

import pandas as pd

from ..core.tables import BLANKS, reject
from .dialect import Dialect, setting

PLAIN = {0x2212: "-"} | {0xFEE0 + ord(own): own for own in "0123456789.,+-"}  # a minus sign, and full-width forms
NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?")
THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}


def plain_numbers(frame: pd.DataFrame, names: Collection[str], dialect: Dialect, where: str) -> None:
    """Respell those columns in place. The decimal mark is the one that the table's unambiguous cells show."""
    if dialect.decimal != "," and all(_is_plain(frame[name]) for name in names):
        return
    for name in names:
        frame[name] = frame[name].map(_tidied)
    cells = pd.concat([frame[name] for name in names])
    cells = cells[cells.str.fullmatch(NUMBER) & cells.str.contains("[.,]")].sort_index(kind="stable")
    if not cells.str.contains(",").any() and dialect.decimal != ",":
        return
    fits = {}
    for mark, other in (".,", ",."):
        simple = (cells.str.count(re.escape(mark)) == 1) & ~cells.str.contains(other, regex=False)
        fits[mark] = simple | cells.str.fullmatch(THOUSANDS[other])
    mark = dialect.decimal or max(fits, key=lambda mark: fits[mark].sum())
    reject(where, cells, ~fits[mark], f"{{}} does not have the decimal mark {mark!r} that the rest of the table has")
    if dialect.decimal is None:
        # With decimal commas, 1.234 is as likely to be a slip as to be thousands.
        unclear = (
            fits["."]
            & fits[","]
            & (cells.str.contains(".", regex=False) if mark == "," else fits[","].all() & cells.str.contains(","))
        )
        reject(where, cells, unclear, f"{{}} may be thousands or a decimal; {setting('decimal', '.', ',')}")
    for name in names:
        respelt = (
            frame[name].str.replace("," if mark == "." else ".", "", regex=False).str.replace(",", ".", regex=False)
        )
        frame[name] = respelt.where(frame[name].str.fullmatch(NUMBER), frame[name]).astype(object)


def signed_degrees(cells: pd.Series, name: str) -> pd.Series:
    """A column `lat` or `lon`, with a sign in place of the letter in a cell such as 55.5W."""
    plus, minus = "NS" if name == "lat" else "EW"
    if not {plus, minus} & set("".join(cells.to_numpy())):
        return cells
    degrees = r"^([\d.,]+)\s*\u00b0?\s*"
    return cells.replace({f"{degrees}{plus}$": r"\1", f"{degrees}{minus}$": r"-\1"}, regex=True)


def _is_plain(cells: pd.Series) -> bool:
    """Whether they hold nothing to respell: no character but a plain number's, and no dash for a blank."""
    return not "".join(cells.to_numpy()).encode().translate(None, b"0123456789.eE+-") and not (cells == "-").any()


def _tidied(cell: str) -> str:
    if cell.lower() in BLANKS:
        return ""
    grouped = re.sub(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))", "", cell.translate(PLAIN)).removesuffix(
        "\u00b0"
    )
    return grouped if NUMBER.fullmatch(grouped) else cell
