"""TOML and JSON."""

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

SLIPS = {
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
    text = decode(read_bytes(path), path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        row = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(row[1]) - 1 if row else -1]
        hint = next((f"; {advice}" for pattern, advice in SLIPS.items() if re.search(pattern, line)), "")
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None


def check_format(document: dict[str, Any], path: Path, newest: int) -> None:
    """Take the optional key `format` out of a TOML document, and refuse a version that is not ours to read."""
    version = document.pop("format", 1)
    if not (match := re.fullmatch(r"\s*([1-9]\d*)(\.0*)?\s*", str(version))):
        raise InputError(f"{path}: format must be a whole number, as in format = {newest}, and not {version!r}")
    if int(match[1]) > newest:
        raise InputError(f"{path}: format {match[1]} is not one that this workbench reads (up to {newest}); upgrade it")


def with_known_keys(table: Mapping[str, Any], known: Collection[str], where: object) -> dict[str, Any]:
    """With each key spelt as the `known` one that it differs from only in case."""
    keys = [as_known(key, known) for key in table]
    for key in (key for n, key in enumerate(keys) if key in keys[:n]):
        raise InputError(f"{where}: {key} is given twice")
    return dict(zip(keys, table.values(), strict=True))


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
    return value if value is None or isinstance(value, int | str) else str(value)


def to_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, ensure_ascii=False)


def to_toml(document: Mapping[str, Any]) -> str:
    """TOML for a mapping whose mappings become tables. A key whose value is None is left out."""
    document = plain(document)
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    lines = _pairs({key: value for key, value in document.items() if key not in tables})
    for key, table in tables.items():
        lines += ["", f"[{_key(key)}]", *_pairs(table)] if table else []
    return "\n".join(lines) + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {toml_value(value)}" for key, value in table.items() if value is not None]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    return json.dumps(NOTHING if value is None else value, ensure_ascii=False)
