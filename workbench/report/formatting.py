"""Numbers, intervals, settings and methods' names as text, written the same way in every output."""

import math
from typing import Any

USUAL_DIGITS = 3
MOST_DIGITS = 6


def number(value: float, sign: str = "", digits: int = USUAL_DIGITS) -> str:
    """A number with that many significant digits, and with an exponent only if it is very large or small.

    With `sign="+"`, a positive number gets its sign too. NaN is a dash.
    """
    if math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:{sign}.{digits}g}"
    exponent = math.floor(math.log10(abs(value)))
    decimals = max(0, digits - 1 - exponent)
    return f"{value:{sign}.{decimals}f}"


def significant(value: float, digits: int) -> float:
    """A number rounded to that many significant digits."""
    return float(f"{value:.{digits}g}")


def interval(mean: float, low: float, high: float, sign: str = "") -> str:
    """A mean and its interval, such as `3.14 [2.70, 3.60]`, with more digits where three do not tell its ends apart."""
    digits = _digits_to_tell_apart(low, high)
    mean_text = number(mean, sign, digits)
    if math.isnan(low):
        return mean_text
    return f"{mean_text} [{number(low, sign, digits)}, {number(high, sign, digits)}]"


def method_label(name: str, methods: dict[str, Any]) -> str:
    """A method's name, marked if it is an oracle or online. `methods` is that entry of the experiment's record."""
    label = name
    for mark in ("oracle", "online"):
        if methods[name].get(mark):
            label += f" ({mark})"
    return label


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as `1 trial` or `2 trials`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def value_text(value: Any) -> str:
    """The value of a setting. A float has at most six digits."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def settings_text(values: dict[str, Any]) -> str:
    """Settings such as `sigma = 2, window = 5`, without those that are None."""
    return ", ".join(f"{key} = {value_text(value)}" for key, value in values.items() if value is not None)


def comma_separated(*parts: str) -> str:
    """Join the parts that are not empty."""
    return ", ".join(part for part in parts if part)


def _digits_to_tell_apart(low: float, high: float) -> int:
    for digits in range(USUAL_DIGITS, MOST_DIGITS + 1):
        if number(low, digits=digits) != number(high, digits=digits):
            return digits
    return USUAL_DIGITS
