"""What `data:NAME` and `data:NAME/PART` stand for."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from pathlib import Path, PurePath
from typing import NamedTuple, TypeVar

from ...core import registry
from ...core.dataset import Dataset
from ...core.errors import MAX_NAMES_OFFERED, InputError, unknown
from ...core.recordings import PREFIX, RemoteFile
from ...core.registry import Recording, Scenario

Named = TypeVar("Named", bound=Scenario | Dataset)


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
    """Whether it is a `data:` name, also one that has been through `Path`, and not a folder that is called so."""
    if not isinstance(location, str | PurePath) or not str(location).startswith(PREFIX):
        return False
    return split(location)[0] in registry.recordings or not Path(location).exists()


def split(spelling: str | PurePath) -> tuple[str, str]:
    """NAME and PART."""
    text = str(spelling).removeprefix(PREFIX).replace("\\", "/")  # as a `Path` has it on Windows
    name, _, part = text.rstrip("/").partition("/")
    return name, part


def full_name(spelling: str | PurePath) -> str:
    """What the dataset of `data:NAME/PART` is called beside another whose name is also PART."""
    name, part = split(spelling)
    return f"{name}-{part}" if part else f"data-{name}"


def parts_of(spelling: str | PurePath) -> list[Part]:
    """All that NAME or NAME/PART stands for, with or without `data:`."""
    name, part = split(spelling)
    if name not in registry.recordings:
        names = [recording.name for recording in registry.recordings]
        raise InputError(f"{unknown('recording', name, names)} (see `workbench data list`; a plugin's needs --plugin)")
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


def hint_for(word: str) -> str:
    """The end of a message about a missing folder, if the user may have meant a recording."""
    return f"; for the catalogue's recording, write {PREFIX}{word}" if split(word)[0] in registry.recordings else ""


def named_apart(sources: Sequence[Named]) -> list[Named]:
    """The sources, where each dataset of the catalogue that shares its name with another has its `full_name`."""
    counts = Counter(source.name for source in sources)
    renamed = [copy(source) if counts[source.name] > 1 else source for source in sources]
    for source in renamed:
        if counts[source.name] > 1 and isinstance(source, Dataset) and source.catalogue_name is not None:
            source.name = full_name(source.catalogue_name)
    return renamed
