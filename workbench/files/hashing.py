"""The hash of a file's contents."""

import hashlib
from pathlib import Path


def sha256_of(file: Path) -> str | None:
    """In hexadecimal; None for a file that cannot be read."""
    try:
        with file.open("rb") as contents:
            return hashlib.file_digest(contents, "sha256").hexdigest()
    except OSError:
        return None
