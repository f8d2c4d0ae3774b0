"""A real recording as a plugin: where its public files are, who made them, and the function that converts them."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from .errors import InputError

PREFIX = "data:"


class RemoteFile(NamedTuple):
    """A public file that a recording is made from.

    Attributes:
        address: Its URL, by HTTP or HTTPS.
        sha256: The SHA-256 of its contents, in hexadecimal.
        size: Its length in bytes, for listings and the progress bar.
    """

    address: str
    sha256: str
    size: int | None = None

    @property
    def name(self) -> str:
        """The last part of its address, as the name of a local file."""
        last = _path_of(self.address).rsplit("/", maxsplit=1)[-1]
        return re.sub(r"[^\w.+-]", "_", last).strip(".") or "file"

    def matches(self, pattern: str) -> bool:
        """Whether its address ends in a slash and then the pattern.

        Args:
            pattern: As in a shell, but a `*` may also stand for slashes.
        """
        return fnmatchcase(_path_of(self.address), f"*/{pattern}")


@cache
def _path_of(address: str) -> str:
    return unquote(urlsplit(address).path)


@dataclass(frozen=True)
class Download:
    """What a converter gets: the checked local copies of one part's files.

    Attributes:
        paths: The local copy of each file, in the order in which they are listed. It must not be changed.
        part: The part to make; empty if the recording has no parts.
        out: The dataset's folder, which exists and is empty.
    """

    paths: Mapping[RemoteFile, Path]
    part: str
    out: Path

    def files(self, pattern: str = "*") -> list[Path]:
        """The copies of the files whose addresses end in a pattern.

        Args:
            pattern: Such as `ssh_*.mat`.
        """
        return [path for remote, path in self.paths.items() if remote.matches(pattern)]

    def file(self, pattern: str = "*") -> Path:
        """The copy of the one file whose address ends in a pattern.

        Args:
            pattern: Such as `gt/gt.txt`.
        """
        found = self.files(pattern)
        if len(found) != 1:
            names = ", ".join(remote.name for remote in self.paths)
            raise InputError(f"{pattern!r} should match one file, and matches {len(found)} of {names}")
        return found[0]


Files = Iterable[RemoteFile] | Callable[[], Iterable[RemoteFile]]
Parts = Iterable[str] | Mapping[str, str | Iterable[str]]


def patterns_by_part(name: str, parts: Parts) -> dict[str, tuple[str, ...]]:
    """The patterns of the files that each part needs. A part that names none needs them all."""
    if isinstance(parts, str):
        raise InputError(f"the recording {name}: its parts must be a list of names, or a dict")
    given = parts if isinstance(parts, Mapping) else dict.fromkeys(parts, "*")
    patterns = {}
    for part, needs in given.items():
        if not isinstance(part, str) or not re.fullmatch(r"\w([\w.-]*\w)?", part):
            raise InputError(f"the recording {name}: a part's name is text of letters, digits, - and _, not {part!r}")
        patterns[part] = (needs,) if isinstance(needs, str) else tuple(needs)
    return patterns


def checked_files(name: str, files: Files) -> list[RemoteFile]:
    """A recording's files, each with an address and a hash of the right form."""
    checked = []
    for remote in files() if callable(files) else files:
        if not isinstance(remote, RemoteFile):
            raise InputError(f"the recording {name}: each file must be a RemoteFile(address, sha256), not {remote!r}")
        if not remote.address.startswith(("http://", "https://")):
            raise InputError(
                f"the recording {name}: the address {remote.address!r} must begin with https:// or http://"
            )
        if not re.fullmatch(r"[0-9a-fA-F]{64}", str(remote.sha256)):
            raise InputError(f"the recording {name}: the SHA-256 of {remote.address} must be 64 hexadecimal digits")
        checked.append(remote._replace(sha256=remote.sha256.lower()))
    return checked


def matching(name: str, files: list[RemoteFile], patterns: Iterable[str]) -> list[RemoteFile]:
    """Those of a recording's files that match any of the patterns, each of which must match some."""
    found = set()
    for pattern in patterns:
        matches = {remote for remote in files if remote.matches(pattern)}
        if not matches:
            raise InputError(f"the recording {name} has no file whose address ends in {pattern!r}")
        found |= matches
    return [remote for remote in files if remote in found]
