"""The space in which `tune` searches: an axis for each option of a method that it varies.

An axis comes from the first of these that the method has: the values that the user gives, the ranges that its options
declare, or else its options' limits and defaults.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

import numpy as np
from pydantic.fields import FieldInfo

from ..core import registry
from ..core.errors import InputError
from ..core.options import SearchRange, limits_of, search_range_of

LAG = "lag"  # more of it always scores better, by using later scans
SPAN = 4.0  # without a range, a number is tried from its default divided by this to its default times this
WIDE = 100  # limits are wide if the upper is so many times the lower, or the default
OPEN_MARGIN = 0.01  # the share of a range that is kept clear of a limit which the value may not take
EDGE = 0.1  # the share of a range, at each end, that counts as its edge
DIGITS = 3  # of a value that is tried


@dataclass(frozen=True)
class Choices:
    """An axis of listed values. A point on it is an index."""

    values: list[Any]

    @property
    def size(self) -> float:
        return len(self.values)

    @property
    def is_ordered(self) -> bool:
        """Whether the values are ascending numbers, so that neighbours are likely to score alike."""
        return all(map(_is_number, self.values)) and self.values == sorted(self.values)

    def point_at(self, share: float) -> float:
        """The point that is this share of the way along."""
        return min(int(share * len(self.values)), len(self.values) - 1)

    def point_of(self, value: Any) -> float | None:
        """None if the value is not on the axis."""
        return self.values.index(value) if value in self.values else None

    def value_at(self, point: float) -> Any:
        return self.values[int(point)]

    def is_at_edge(self, value: Any) -> bool:
        """Two values are nothing but edges, and so say nothing of where the best lies."""
        return self.is_ordered and len(self.values) > 2 and value in (self.values[0], self.values[-1])

    def __str__(self) -> str:
        return f"among {', '.join(map(str, self.values))}"


@dataclass(frozen=True)
class Interval:
    """An axis of numbers. A point on it is a value, before rounding. Its methods are those of `Choices`."""

    ends: SearchRange
    whole: bool

    @property
    def size(self) -> float:
        return self.ends.high - self.ends.low + 1 if self.whole else math.inf

    def point_at(self, share: float) -> float:
        margin = 0.5 if self.whole else 0  # so that each whole number has a stretch of its own
        low = self.ends.low - margin
        high = self.ends.high + margin
        point: float = low * (high / low) ** share if self.ends.log else low + share * (high - low)
        return self.value_at(point) if self.whole else point

    def point_of(self, value: Any) -> float | None:
        return value if _is_number(value) and self.ends.low <= value <= self.ends.high else None

    def value_at(self, point: float) -> Any:
        if self.whole:
            rounded: float = round(point)
        else:
            scale = point if self.ends.log else self.ends.high - self.ends.low
            rounded = round(point, DIGITS - math.ceil(math.log10(scale)))
        return min(max(rounded, self.ends.low), self.ends.high)

    def is_at_edge(self, value: Any) -> bool:
        if self.point_of(value) is None or self.size <= 2:
            return False
        numbers = np.array([self.ends.low, value, self.ends.high], float)
        low, place, high = np.log(numbers) if self.ends.log else numbers
        return bool(min(place - low, high - place) <= EDGE * (high - low))

    def __str__(self) -> str:
        return str(self.ends)


Axis = Choices | Interval
Space = dict[str, Axis]  # by the option's name


def given_space(method: registry.Method, given: Mapping[str, list[Any] | SearchRange]) -> Space:
    """The axes of the values or ranges that the user gave for a method's options."""
    if LAG in given and method.online:
        raise InputError(
            f"{method.name}.{LAG} cannot be tuned, since the longest would win by hindsight; set it, or sweep it"
        )
    space: Space = {}
    for name, values in given.items():
        space[name] = _interval(method, name, values) if isinstance(values, SearchRange) else Choices(values)
    return space


def declared_space(method: registry.Method, fixed: Collection[str]) -> Space:
    """The axes of a method's options, other than those that are `fixed`."""
    fields = method.options.model_fields
    declares_ranges = any(search_range_of(field) for field in fields.values())

    space: Space = {}
    for name, field in fields.items():
        if name in fixed or name == LAG:
            continue
        ends = search_range_of(field) if declares_ranges else _implied_range(field)
        if ends is not None:
            space[name] = _interval(method, name, ends)
        elif get_origin(field.annotation) is Literal:
            space[name] = Choices(list(get_args(field.annotation)))
    return space


def _interval(method: registry.Method, name: str, ends: SearchRange) -> Interval:
    """The axis of a range, whose ends must be valid values of the option."""
    try:
        low, high = (method.resolve({name: end})[name] for end in (ends.low, ends.high))
    except InputError as error:
        raise InputError(f"{method.name}.{name} cannot be tuned {ends}: {error}") from None
    return Interval(SearchRange(low, high, ends.log), whole=isinstance(low, int) and isinstance(high, int))


def _implied_range(field: FieldInfo) -> SearchRange | None:
    """The range of a number that declares none: between its limits, or else about its default.

    A count's upper limit that dwarfs its default guards the memory, and a try there would take very long. So it is
    not searched up to. Any other number is, on a log scale.
    """
    default = field.default
    limits = limits_of(field)
    if not _is_number(default) or "multiple_of" in limits:
        return None
    whole = int in (field.annotation, *get_args(field.annotation)) and isinstance(default, int)
    lowest = limits.get("ge", limits.get("gt", -math.inf))
    highest = limits.get("le", limits.get("lt", math.inf))

    log = not whole and lowest > 0 and highest >= WIDE * lowest
    dwarf_the_default = not log and 0 < WIDE * abs(default) < highest
    if math.isfinite(highest - lowest) and not dwarf_the_default:
        low = lowest
        high = highest
    else:
        about_default = sorted([default / SPAN, default * SPAN]) if default else [0, 1]
        low = max(about_default[0], lowest)
        high = min(about_default[1], highest)
        if dwarf_the_default and not whole and default > 0 and math.isfinite(highest):
            high = highest
        log = low > 0
    if whole:
        low = math.ceil(low)
        high = math.floor(high)

    if low == limits.get("gt"):
        low += 1 if whole else OPEN_MARGIN * (low if log else high - low)
    if high == limits.get("lt"):
        high -= 1 if whole else OPEN_MARGIN * (high - low)
    return SearchRange(low, high, log) if low < high else None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
