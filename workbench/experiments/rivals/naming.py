"""The name of a trial's folder, by which a rival's results find their way back to it.

    targets-crowd-5d41402a-007        the source, a hash of its seed and settings, and the trial

The hash covers what the experiment says about the data, and nothing about methods or metrics. So results of another
seed or setting are never taken for this one's. A recording as it is needs no hash, and its first trial no number: the
folder is called as a benchmark calls the sequence.
"""

import re
from collections.abc import Mapping
from typing import Any

from ...core.descriptions import digest
from ...files.text import plain

HASH_DIGITS = 8
NUMBERED = re.compile(rf".+-[0-9a-f]{{{HASH_DIGITS}}}-\d{{3,}}")


def stem_of(source: str, conditions: Mapping[str, Any]) -> str:
    """What the names of a cell's trials begin with. The `conditions` decide its data."""
    portable = re.sub(r'^\.|[/\\:*?"<>|]', "_", source)
    if not conditions:
        return portable
    return f"{portable}-{digest(_with_whole_numbers(plain(conditions)))[:HASH_DIGITS]}"


def _with_whole_numbers(value: Any) -> Any:
    """So that 1.0 and 1 are one setting."""
    if isinstance(value, dict):
        return {key: _with_whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def folder_name(stem: str, trial: int, *, recording: bool) -> str:
    """That of one trial."""
    return stem if recording and trial == 0 else f"{stem}-{trial:03d}"
