"""Reading TOML, with advice on common mistakes, and writing TOML and JSON."""

import json
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.options import NOTHING, as_known
from .decoding import decode, read_bytes

# Advice for a line of TOML that does not parse, by a pattern that shows the mistake. The first match counts.
COMMON_MISTAKES = {
    "[\u00a0\u202f]": "it has a no-break space, as pasted text may; type the line's spaces again",
    r"=\s*-?\d+,\d": "write a decimal point, not a comma",
    "[\u2018\u2019\u201c\u201d]": "use straight quotation marks",
    r'"[^"]*\\': "write a path with forward slashes",
    r"=\s*-?\.\d": "write a 0 before the decimal point",
    r"=\s*[\d.]+\s*[A-Za-z]": "write the number without its unit",
    r"=\s*[A-Za-z]": "put text in quotation marks",
    r"^\s*\w+\s*:": "write key = value",
}


def read_toml(path: Path) -> dict[str, Any]:
    """Read a TOML file in any encoding. A syntax error becomes an `InputError`."""
    text = decode(read_bytes(path), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_advice(text, error)}") from None


def _advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """What to append to the message of an error, if its line has one of the `COMMON_MISTAKES`."""
    lines = text.split("\n")
    line_number = re.search(r"line (\d+)", str(error))
    line = lines[int(line_number[1]) - 1] if line_number else lines[-1]
    for pattern, advice in COMMON_MISTAKES.items():
        if re.search(pattern, line):
            return f"; {advice}"
    return ""


def check_format(document: dict[str, Any], path: Path, newest: int) -> None:
    """Take the optional key `format` out of a TOML document, and refuse a version after the `newest`."""
    stated = document.pop("format", 1)
    match = re.fullmatch(r"\s*([1-9]\d*)(\.0*)?\s*", str(stated))
    if match is None:
        raise InputError(f"{path}: format must be a whole number, as in format = {newest}, and not {stated!r}")
    version = int(match[1])
    if version > newest:
        raise InputError(f"{path}: format {version} is not one that this workbench reads (up to {newest}); upgrade it")


def with_known_keys(table: Mapping[str, Any], known: Collection[str], where: object) -> dict[str, Any]:
    """The table with each key spelt as the `known` one that it differs from only in case."""
    respelt = {}
    for given_key, value in table.items():
        key = as_known(given_key, known)
        if key in respelt:
            raise InputError(f"{where}: {key} is given twice")
        respelt[key] = value
    return respelt


def plain(value: Any) -> Any:
    """`value` in JSON's types. A number that is not finite becomes None, which every JSON reader accepts."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    return str(value)


def to_json(value: Any) -> str:
    """Indented JSON for any value that `plain` takes."""
    return json.dumps(plain(value), indent=2, ensure_ascii=False)


def to_toml(document: Mapping[str, Any]) -> str:
    """TOML for a mapping, whose inner mappings become tables. A key whose value is None is left out."""
    document = plain(document)
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    top_level = {key: value for key, value in document.items() if key not in tables}

    lines = _assignments(top_level)
    for key, table in tables.items():
        if table:
            lines += ["", f"[{_toml_key(key)}]"]
            lines += _assignments(table)
    return "\n".join(lines) + "\n"


def toml_value(value: Any) -> str:
    """A value of JSON's types as TOML, on one line. TOML has no null, so None becomes the word that options take."""
    if isinstance(value, dict):
        return "{ " + ", ".join(_assignments(value)) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(NOTHING if value is None else value, ensure_ascii=False)


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [f"{_toml_key(key)} = {toml_value(value)}" for key, value in table.items() if value is not None]


def _toml_key(key: str) -> str:
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", key)
    return key if is_bare else toml_value(key)
