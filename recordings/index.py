"""The addresses, sizes and hashes of the built-in recordings' files, which `files.csv` lists."""

import csv
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from urllib.parse import quote

from workbench import RemoteFile

# A path is OWNER/REPOSITORY/COMMIT/FILE, so what stands at its address cannot change.
GITHUB = "https://raw.githubusercontent.com/"


def listed(recording: str) -> Callable[[], list[RemoteFile]]:
    """The `files` of a recording. The list is read only when they are needed, and not at each start."""
    return partial(_read, recording)


@cache
def _read(recording: str) -> list[RemoteFile]:
    with Path(__file__).with_name("files.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["recording"] == recording]
    return [RemoteFile(GITHUB + quote(row["path"]), row["sha256"], int(row["bytes"])) for row in rows]
