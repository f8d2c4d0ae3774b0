"""What a table says of the data that our own methods were developed on."""

from collections.abc import Iterable
from typing import Any

from ..experiments.across import members_of

DEVELOPED_ON = "§"
FAVOURED = "The workbench's own methods were developed on these data, which may favour them."


def development_mark(record: dict[str, Any], cell: dict[str, Any]) -> str:
    """What follows a source's name in a heading; empty for fresh data."""
    return DEVELOPED_ON if any(member.get("developed_on") for member in members_of(record, cell)) else ""


def development_notes(record: dict[str, Any], cells: Iterable[dict[str, Any]]) -> list[str]:
    """The meaning of the mark, if any of the cells has it."""
    return [f"{DEVELOPED_ON} {FAVOURED}"] if any(development_mark(record, cell) for cell in cells) else []
