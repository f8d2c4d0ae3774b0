"""The rows of an .xlsx workbook, as text."""

import io
import unicodedata
import warnings
import zipfile
from datetime import date, datetime
from pathlib import Path
from typing import Any

from ..core.errors import InputError, unknown
from .decoding import MAX_TABLE_BYTES
from .dialect import setting
from .rows import Rows

WORKBOOK_SIGNATURE = b"PK\x03\x04"  # that of a zip archive


def workbook_rows(raw: bytes, path: Path, sheet: str | None, table: str) -> Rows:
    """The rows of a workbook's one sheet that is not empty. Among several, the user's choice or the name decides.

    Args:
        raw: The file's contents.
        path: The file, for messages.
        sheet: The sheet that the user chose, if any.
        table: Our name for the table, which may also be that of its sheet.
    """
    sheets = _read_sheets(raw, path)
    filled = [name for name, rows in sheets.items() if rows]
    if not filled:
        return {}
    if len(filled) == 1:
        return sheets[filled[0]]

    if sheet is not None:
        if sheet not in sheets:
            raise InputError(f"{path}: {unknown('sheet', sheet, filled)}")
        return sheets[sheet]
    for name in filled:
        if name.strip().lower() == table:
            return sheets[name]
    raise InputError(f"{path}: it has several sheets; {setting('sheet', *filled[:5])}")


def _read_sheets(raw: bytes, path: Path) -> dict[str, Rows]:
    from openpyxl import load_workbook

    try:
        entries = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        if sum(entry.file_size for entry in entries) > MAX_TABLE_BYTES:
            raise InputError(f"{path}: it unpacks to over the limit of {MAX_TABLE_BYTES // 10**6} MB; save it as CSV")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, which hold no values
            workbook = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return {worksheet.title: _filled_rows(worksheet) for worksheet in workbook.worksheets}
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path}: cannot be read as an .xlsx workbook: {error}") from None


def _filled_rows(worksheet: Any) -> Rows:
    worksheet.reset_dimensions()  # some programs state them wrongly
    rows = {}
    for number, values in enumerate(worksheet.iter_rows(values_only=True), 1):
        cells = tuple(map(_cell_text, values))
        if any(cells):
            rows[number] = cells
    return rows


def _cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        return _float_text(value)
    return unicodedata.normalize("NFC", str(value)).strip()


def _float_text(value: float) -> str:
    if value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    text = str(value)
    decimals = text.partition(".")[2]
    if len(decimals) == 3 and "e" not in text:
        return text + "0"  # a fourth decimal keeps a number such as 1.234 from being taken for thousands
    return text
