"""Calling a user's function, so that whatever goes wrong in it is an error that names it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.registry import Plugin


def title(plugin: Plugin) -> str:
    """How messages name it: "the motion drag"."""
    return f"the {type(plugin).__name__.lower()} {plugin.name}"


def options_among(plugin: Plugin, values: Mapping[str, Any]) -> dict[str, Any]:
    """All of its options: those that are among the values, and the rest at their defaults."""
    given = {key: values[key] for key in plugin.options.model_fields if values.get(key) is not None}
    return plugin.resolve(given)


def call(plugin: Plugin, states: Floats, argument: Any, options: Mapping[str, Any]) -> Any:
    """Its result. It gets a copy of the states, which it may write into."""
    try:
        return plugin.function(states.copy(), argument, **options)
    except Exception as error:
        raise InputError(f"{title(plugin)} failed on states {states.shape}: {type(error).__name__}: {error}") from error


def checked(plugin: Plugin, what: str, result: Any, *shapes: tuple[int, ...]) -> Floats:
    """A result as an array of finite numbers, which has one of the shapes."""
    try:
        values = np.asarray(result, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{title(plugin)}: its {what} must be an array of numbers") from None
    if values.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"{title(plugin)}: its {what} must have the shape {wanted}, and not {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{title(plugin)}: there is a NaN or an infinity in its {what}")
    return values


def runs_of_equals(arguments: Floats) -> Iterator[Ints]:
    """The rows that share each distinct value of `arguments` (n, ...), for a function that takes one at a time."""
    if not len(arguments):
        return
    table = arguments.reshape(len(arguments), -1)
    order = np.lexsort(table.T)
    changes = np.flatnonzero(np.diff(table[order], axis=0).any(axis=1))
    yield from np.split(order, changes + 1)
