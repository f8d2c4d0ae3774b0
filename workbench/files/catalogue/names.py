"""What `data:NAME` and `data:NAME/PART` stand for."""

from pathlib import PurePath
from typing import NamedTuple

from ...core import registry
from ...core.errors import MAX_NAMES_OFFERED, InputError, unknown
from ...core.recordings import PREFIX, RemoteFile
from ...core.registry import Recording


class Part(NamedTuple):
    """One dataset of the catalogue.

    Attributes:
        recording: Its entry.
        part: Its name there; empty if that has no parts.
    """

    recording: Recording
    part: str

    def __str__(self) -> str:
        return f"{PREFIX}{self.recording.name}/{self.part}".removesuffix("/")

    @property
    def name(self) -> str:
        """That of its dataset."""
        return self.part or self.recording.name

    @property
    def files(self) -> list[RemoteFile]:
        return self.recording.files_of(self.part)


def in_catalogue(location: object) -> bool:
    """Whether it is a `data:` name, also one that has been through `Path`."""
    return isinstance(location, str | PurePath) and str(location).startswith(PREFIX)


def parts_of(spelling: str | PurePath) -> list[Part]:
    """All that NAME or NAME/PART stands for, with or without `data:`."""
    text = str(spelling).removeprefix(PREFIX).replace("\\", "/")  # as a `Path` has it on Windows
    name, _, part = text.rstrip("/").partition("/")
    recording = registry.recordings[name]
    if not part:
        return [Part(recording, each) for each in recording.parts or [""]]
    if not recording.parts:
        raise InputError(f"{PREFIX}{name} is one recording, and has no part {part!r}")
    if part not in recording.parts:
        raise InputError(f"{PREFIX}{name}: {unknown('part', part, recording.parts)}")
    return [Part(recording, part)]


def one_part(spelling: str | PurePath) -> Part:
    """The part that it stands for, where only one will do."""
    first, *others = parts_of(spelling)
    if not others:
        return first
    names = list(first.recording.parts)
    offered = ", ".join(names[:MAX_NAMES_OFFERED]) + (", ..." if len(names) > MAX_NAMES_OFFERED else "")
    raise InputError(
        f"{PREFIX}{first.recording.name} is {len(names)} recordings, and just one can be used here; "
        f"name it, as in {first}. The parts are {offered}"
    )
