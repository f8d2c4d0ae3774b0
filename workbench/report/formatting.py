"""Numbers, intervals, settings and methods' names as text, written the same way in every output."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ..experiments.lags import ALL, ONLINE, Lag

USUAL_DIGITS = 3
MOST_DIGITS = 6
MOST_NAMES = 3  # in a list within a sentence
LAG_VARIES = "lag varies"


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


def lag_text(lag: Lag) -> str:
    """A run's lag in a word or two."""
    if lag == ONLINE:
        return "online"
    return "offline" if lag == ALL else f"lag {lag}"


def method_labels(rows: Iterable[Mapping[Any, Any]], shown: Callable[[str], str] = str) -> dict[str, str]:
    """The name of each method in some rows of a summary, marked with its lag, and if it is an oracle or was trained.

    Where every run is offline, none is marked so. A method may have several rows, as along a sweep. `shown` gives
    the text that stands for a name.
    """
    oracles = set()
    learned = set()
    lags: dict[str, set[Lag]] = {}
    for row in rows:
        lags.setdefault(row["method"], set()).update({row["lag"]} - {None})
        if row["oracle"]:
            oracles.add(row["method"])
        if isinstance(row.get("trained_on"), str):
            learned.add(row["method"])
    all_are_offline = all(method_lags <= {ALL} for method_lags in lags.values())

    labels = {}
    for name, method_lags in lags.items():
        marks = ["oracle"] if name in oracles else []
        if name in learned:
            marks.append("trained")
        if len(method_lags) > 1:
            marks.append(LAG_VARIES)
        elif method_lags and not all_are_offline:
            marks.append(lag_text(*method_lags))
        labels[name] = f"{shown(name)} ({', '.join(marks)})" if marks else shown(name)
    return labels


def listed(names: Sequence[str], conjunction: str = "and") -> str:
    """Such as `a, b and c`; or `a, b and 3 more`, if there are many."""
    if len(names) > MOST_NAMES:
        named = names[: MOST_NAMES - 1]
        names = [*named, f"{len(names) - len(named)} more"]
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}"


def trials_text(cell: dict[str, Any], count: int) -> str:
    """A cell's number of trials, by what they are."""
    if "pools" in cell:
        return counted(count, "recording")
    if cell["recording"] and count > 1:
        return f"{count} repeats on one recording"
    return counted(count, "trial")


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
