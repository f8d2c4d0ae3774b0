"""The two ways in which the workbench fails, and its one kind of warning."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches

MAX_NAMES_OFFERED = 20


class InputError(ValueError):
    """A file, name or value cannot be used. The message names the place and the cause (exit status 2)."""


class RunError(RuntimeError):
    """A method, scenario or worker failed on valid input (exit status 1)."""


class WorkbenchWarning(UserWarning):
    """Something that the user should know, but that does not stop the work."""


def warn(message: str) -> None:
    """Issue a `WorkbenchWarning`, attributed to the caller of the function that warns."""
    warnings.warn(message, WorkbenchWarning, stacklevel=3)


def check_limit(what: str, size: float, limit: float, advice: str = "") -> None:
    """Refuse a size that would exhaust the memory, before any is taken.

    Args:
        what: What is counted, as the subject of the `InputError`'s message.
        size: How many there would be.
        limit: The most that is allowed.
        advice: What the user can do.
    """
    if size > limit:
        message = f"{what} would be {size:,.0f}, and the limit is {limit:,.0f}"
        raise InputError(f"{message}; {advice}" if advice else message)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and offer the nearest names, or all of them if none is near."""
    complaint = f"unknown {kind} {name!r}"
    names = sorted(known)
    if not names:
        return f"{complaint}; there are none"

    nearest = get_close_matches(name, names, n=3, cutoff=0.6)
    if nearest:
        suggestions = " or ".join(map(repr, nearest))
        return f"{complaint}; did you mean {suggestions}?"

    if len(names) > MAX_NAMES_OFFERED:
        names = [*names[:MAX_NAMES_OFFERED], "..."]
    return f"{complaint}; choose from {', '.join(names)}"
