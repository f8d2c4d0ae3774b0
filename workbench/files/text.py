"""Text files: decoding, TOML and JSON."""

import json
import math
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError


def read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError as error:
        row = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, row {row}: this is not UTF-8 text; save the file as UTF-8") from None


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def check_format(document: dict[str, Any], path: Path, newest: int) -> None:
    """Take the optional key `format` out of a TOML document, and refuse a version that is not ours to read."""
    version = document.pop("format", 1)
    if not isinstance(version, int) or not 1 <= version <= newest:
        raise InputError(
            f"{path}: format {version!r} is not one that this workbench reads (up to {newest}); upgrade it"
        )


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
    """TOML for a mapping whose mappings become tables. TOML has no null, so a None is left out."""
    document = plain(document)
    tables = {key: value for key, value in document.items() if isinstance(value, dict)}
    lines = _pairs({key: value for key, value in document.items() if key not in tables})
    for key, table in tables.items():
        lines += ["", f"[{_key(key)}]", *_pairs(table)] if table else []
    return "\n".join(lines) + "\n"


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(key)} = {_value(value)}" for key, value in table.items() if value is not None]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
