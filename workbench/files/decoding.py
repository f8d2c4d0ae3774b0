"""From a file to its text, whatever it was compressed or encoded with."""

import codecs
import gzip
import re
import unicodedata
import zlib
from pathlib import Path

from ..core.errors import InputError, warn
from .dialect import setting

MAX_TABLE_BYTES = 300_000_000  # unpacked
GZIP_SIGNATURE = b"\x1f\x8b"
GZIP_BLOCK_BYTES = 2**24
BYTE_ORDER_MARKS = {  # UTF-32's come before UTF-16's, since one of them starts with one of those
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
WESTERN_CODE_PAGE = "cp1252"
OTHER_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]


def read_bytes(path: Path) -> bytes:
    """A file's contents, unpacked if it is gzipped. A file that is unreadable or too large is refused."""
    try:
        _check_size(path, path.stat().st_size)
        raw = path.read_bytes()
        if raw.startswith(GZIP_SIGNATURE):
            raw = _gunzip(path)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None
    _check_size(path, len(raw))
    return raw


def _check_size(path: Path, size: int) -> None:
    if size > MAX_TABLE_BYTES:
        limit = MAX_TABLE_BYTES // 10**6
        raise InputError(f"{path}: it is over the limit of {limit} MB for one table; split the recording")


def _gunzip(path: Path) -> bytes:
    """Unpack a file in blocks, and stop once it is past the limit, so that it cannot fill the memory."""
    blocks = []
    with gzip.open(path) as packed:
        while packed.tell() <= MAX_TABLE_BYTES:
            block = packed.read(GZIP_BLOCK_BYTES)
            if not block:
                break
            blocks.append(block)
    return b"".join(blocks)


def decode(raw: bytes, path: Path, encoding: str | None = None) -> str:
    """A file's text, with line feeds as its line endings. Accents are composed, so that equal names compare equal.

    Args:
        raw: The file's contents.
        path: The file, for messages.
        encoding: What to read it as if it is not Unicode. By default that is guessed, with a warning.
    """
    evident_encoding = _evident_encoding(raw)
    try:
        text = raw.decode(evident_encoding or "utf-8")
    except UnicodeDecodeError as error:
        bad_row = raw.count(b"\n", 0, error.start) + 1
        text = _decode_code_page(raw, path, evident_encoding or encoding, bad_row)

    text = text.rstrip("\x1a\0")  # DOS's end-of-file mark, and padding
    text = text.replace("\ufeff", "")  # byte-order marks, which joined files also have in the middle
    text = _with_line_feeds(text)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file; save it as CSV or .xlsx")
    if text.startswith("```"):  # pasted with its code fence; the lines keep their numbers
        text = re.sub(r"(?m)^```\w* *$", "", text)
    return unicodedata.normalize("NFC", text)


def as_utf8(raw: bytes, path: Path, encoding: str | None = None) -> bytes:
    """What `decode` gives, as UTF-8. ASCII that `decode` would not change is returned without a copy."""
    has_control_characters = b"\r" in raw or b"\0" in raw or raw.endswith(b"\x1a")
    if raw.isascii() and not has_control_characters and not raw.startswith(b"`"):
        return raw
    return decode(raw, path, encoding).encode()


def _evident_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark states, or UTF-16 if just one of the first two bytes is zero."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    if len(raw) > 1 and (raw[0] == 0) != (raw[1] == 0):
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return None


def _with_line_feeds(text: str) -> str:
    if "\r" not in text:
        return text
    if "\r\r" in text:  # line endings that were translated twice
        text = re.sub(r"\r+\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode_code_page(raw: bytes, path: Path, encoding: str | None, bad_row: int) -> str:
    """Decode a file that is not Unicode. Nothing in a file confirms a code page, so a guess always gets a warning."""
    if encoding is None and _is_damaged_utf8(raw):
        raise InputError(f"{path}, row {bad_row}: the file is UTF-8, but a character here is damaged; type it again")

    code_page = encoding or _guess_code_page(raw)
    remedy = setting("encoding", "cp1250")
    try:
        text = raw.decode(code_page)
    except UnicodeDecodeError:
        cause = f"this is not {code_page} text; save it as UTF-8, or {remedy}"
        raise InputError(f"{path}, row {bad_row}: {cause}") from None

    if encoding is None:
        non_ascii_word = re.search(r"[\w-]*[^\0-\x7f][\w-]*", text)
        if non_ascii_word:
            warn(f"{path} is not Unicode, and is read as {code_page}; if {non_ascii_word[0]!r} is wrong, {remedy}")
    return text


def _is_damaged_utf8(raw: bytes) -> bool:
    """Whether over two thirds of the characters beyond ASCII are valid UTF-8."""
    text = raw.decode(errors="replace")
    non_ascii_count = len(re.findall(r"[^\0-\x7f]", text))
    return non_ascii_count > 3 * text.count("\ufffd")


def _guess_code_page(raw: bytes) -> str:
    """Western text has its accents among plain letters, so three high bytes in a row suggest another script."""
    if not re.search(rb"[\x80-\xff]{3}", raw):
        return WESTERN_CODE_PAGE

    from charset_normalizer import from_bytes

    non_ascii_words = re.findall(rb"[\x40-\xff]*[\x80-\xff][\x40-\xff]*", raw)
    sample = b" ".join(non_ascii_words[:500])
    guess = from_bytes(sample, cp_isolation=OTHER_CODE_PAGES).best()
    return WESTERN_CODE_PAGE if guess is None else guess.encoding
