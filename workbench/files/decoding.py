"""From a file to its text, whatever it was compressed or encoded with."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from ..core.errors import InputError, warn
from .dialect import setting

LARGEST = 300_000_000  # bytes of one table, unpacked
MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]


def read_bytes(path: Path) -> bytes:
    too_large = InputError(f"{path}: it is over the limit of {LARGEST // 10**6} MB for one table; split the recording")
    try:
        if path.stat().st_size > LARGEST:
            raise too_large
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            with gzip.open(path) as packed:
                raw = b"".join(iter(lambda: packed.read(1 << 24) if packed.tell() <= LARGEST else b"", b""))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > LARGEST:
        raise too_large
    return raw


def decode(raw: bytes, path: Path, encoding: str | None = None) -> str:
    """With "\\n" for every line ending, and accents in their composed form, so that equal names compare equal."""
    marked = next((name for mark, name in MARKS.items() if raw.startswith(mark)), None)
    if marked is None and len(raw) > 1 and (raw[0] == 0) != (raw[1] == 0):
        marked = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        text = _from_code_page(raw, path, marked or encoding, raw.count(b"\n", 0, error.start) + 1)
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\r" in text:
        text = re.sub(r"\r\r*\n", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as CSV or .xlsx")
    if text.startswith("```"):  # pasted with its code fence; the lines keep their numbers
        text = re.sub(r"(?m)^```\w* *$", "", text)
    return unicodedata.normalize("NFC", text)


def as_utf8(raw: bytes, path: Path, encoding: str | None = None) -> bytes:
    """What `decode` gives, as UTF-8. Plain ASCII is not copied."""
    plain = raw.isascii() and b"\r" not in raw and b"\0" not in raw and raw[:1] != b"`" and raw[-1:] != b"\x1a"
    return raw if plain else decode(raw, path, encoding).encode()


def _from_code_page(raw: bytes, path: Path, encoding: str | None, row: int) -> str:
    """A code page leaves no mark, so the guess is always told. Western text has its accents among plain letters."""
    chosen = encoding or "cp1252"
    lenient = raw.decode(errors="replace")
    if encoding is None and len(re.findall(r"[^\0-\x7f]", lenient)) > 3 * lenient.count("\ufffd"):
        raise InputError(f"{path}, row {row}: the file is UTF-8, but a character here is damaged; type it again")
    if encoding is None and re.search(rb"[\x80-\xff]{3}", raw):
        from charset_normalizer import from_bytes

        unusual = b" ".join(re.findall(rb"[\x40-\xff]*[\x80-\xff][\x40-\xff]*", raw)[:500])
        chosen = getattr(from_bytes(unusual, cp_isolation=OTHER_SCRIPTS).best(), "encoding", chosen)
    try:
        text = raw.decode(chosen)
    except UnicodeDecodeError:
        raise InputError(
            f"{path}, row {row}: this is not {chosen} text; save it as UTF-8, or {setting('encoding', 'cp1250')}"
        ) from None
    if encoding is None and (word := re.search(r"[\w-]*[^\0-\x7f][\w-]*", text)):
        warn(
            f"{path} is not Unicode, and is read as {chosen}; if {word[0]!r} is wrong, {setting('encoding', 'cp1250')}"
        )
    return text
