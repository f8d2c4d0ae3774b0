"""Numbers as warnings give them: in the dataset's own unit, and without exponents."""

import numpy as np

from workbench.problems import toa


def rounded(value: float, digits: int = 3) -> str:
    """To so many significant digits, as 7500 or 0.00042."""
    return np.format_float_positional(value, digits, fractional=False, trim="-", unique=False)


def length(data: toa.Observations, value: float, digits: int = 3) -> str:
    """With its unit, as "7500 m"."""
    return f"{rounded(value, digits)} {data.length_unit or '(in the unit of x, y)'}"


def speed(data: toa.Observations, value: float) -> str:
    """With its unit, as "333.8 m/s". Without one, it is plainly in that of `signal_speed`."""
    return rounded(value, 4) + (f" {data.length_unit}/s" if data.length_unit else "")
