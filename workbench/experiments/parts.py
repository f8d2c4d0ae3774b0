"""The user's own motions and sensors in an experiment: which of them a cell uses, and how they reach a worker.

Data name a part and do not import it, so the fingerprint of a method or a scenario does not cover its code.
"""

import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from loky.backend.reduction import dumps

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError
from .cells import Cell

Part = registry.Motion | registry.Sensor
KINDS: dict[str, registry.Registry[Any]] = {"motion": registry.motions, "sensor": registry.sensors}


def users_parts() -> list[tuple[str, Part]]:
    """Each registered motion and sensor that is not built in, after its kind."""
    return [(kind, part) for kind, parts in KINDS.items() for part in parts if not _is_built_in(part)]


def parts_used(cell: Cell) -> list[Part]:
    """Those of the user's parts that a cell's trials may run, by name."""
    parts = sorted((part for _, part in users_parts()), key=lambda part: part.name)
    source = cell.source
    takes_parts = hasattr(cell.problem.model, "more_keys")
    if takes_parts and not isinstance(source, Dataset) and not _is_built_in(source):
        return parts  # the code of a user's scenario may name any

    names = set(_names_in([cell.parameters, cell.told, [method.options for method in cell.methods]]))
    for table in source.tables.values() if isinstance(source, Dataset) else ():
        if "model" in table:
            names.update(_names_in(list(table["model"].unique())))
    if takes_parts:
        names |= registry.YIELDING  # one that has taken a built-in name may serve as a default
    return [part for part in parts if part.name in names]


def pack_parts(cell: Cell) -> list[bytes]:
    """A pickle of each of the user's parts. A worker needs even the unused ones, to know their options in `[model]`."""
    packed = []
    for kind, part in users_parts():
        try:
            packed.append(bytes(dumps((kind, part))))
        except Exception as error:
            if part in parts_used(cell):
                raise InputError(
                    f"the {kind} {part.name} cannot be sent to a worker process: {error}; put it in a plugin file, or "
                    "use jobs = 0"
                ) from None
    return packed


def register_parts(packed: list[bytes]) -> None:
    """In a worker: register the parts of `pack_parts`, which may be from a notebook."""
    for pickled in packed:
        with suppress(Exception):  # a trial that needs it will fail, and name it
            kind, part = pickle.loads(pickled)
            KINDS[kind].entries[part.name] = part


def _is_built_in(plugin: registry.Plugin) -> bool:
    return str(plugin.function.__module__).startswith(registry.OURS)


def _names_in(value: Any) -> Iterator[str]:
    """The texts anywhere in a value. A mixture may be written with + between its names."""
    if isinstance(value, str):
        yield from (name.strip() for name in value.split("+"))
    elif isinstance(value, Mapping):
        yield from _names_in(list(value.values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _names_in(item)
