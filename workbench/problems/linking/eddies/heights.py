"""Which variable of a file is the sea surface height, and in what unit."""

import re
from pathlib import Path

from ....core.errors import InputError, unknown
from .netcdf import File, Variable, attribute

USUAL_NAMES = ("adt", "sla", "zos", "ssh")
MODEL_NAMES = ("zeta", "sossheig", "sea_level", "eta_t")  # of ROMS, NEMO and MOM; elsewhere they may be other things
# CF's names of the height itself. Others that begin alike are of its errors, its corrections or its square.
STANDARD_NAME = r"sea_surface_(height|elevation)(_above_\w+|_anomaly)?"
METRES_PER_UNIT = {
    "m": 1.0,
    "meter": 1.0,
    "metre": 1.0,
    "cm": 0.01,
    "centimeter": 0.01,
    "centimetre": 0.01,
    "mm": 0.001,
    "millimeter": 0.001,
    "millimetre": 0.001,
}


def height_names(file: File, path: Path, chosen: str | None) -> list[str]:
    """The variables that may be the height, of which the first is to be used. It is an `InputError` if there is none.

    Args:
        file: It is open.
        path: Its path, for messages.
        chosen: The user's choice, if any.
    """
    maps = [name for name, variable in file.variables.items() if variable.ndim >= 2]
    if chosen is not None:
        if chosen not in maps:
            raise InputError(f"{path}: {unknown('variable', chosen, maps)}")
        return [chosen]

    by_usual_name = _called(maps, USUAL_NAMES)
    if by_usual_name:
        return by_usual_name

    by_standard_name = [
        name for name in maps if re.fullmatch(STANDARD_NAME, attribute(file.variables[name], "standard_name"))
    ]
    by_model_name = _called(by_standard_name or maps, MODEL_NAMES)
    if by_model_name:
        return by_model_name[:1]
    if len(by_standard_name) == 1:
        return by_standard_name

    listing = ", ".join(maps) or "none with two dimensions"
    raise InputError(f"{path}: cannot tell which variable is the height (it has {listing}); {how_to_set('variable')}")


def metres_per_unit(height: Variable, path: Path, unit: str | None) -> float:
    """By the user's `unit`, or else by the variable's own."""
    stated = unit or attribute(height, "units")
    singular = stated.lower().removesuffix("s")
    if singular not in METRES_PER_UNIT:
        cause = f"is in {stated!r}, which is not" if stated else "does not say whether it is in"
        raise InputError(f"{path}: {height.name} {cause} m, cm or mm; {how_to_set('unit')}")
    return METRES_PER_UNIT[singular]


def how_to_set(name: str) -> str:
    """The end of a message that asks for a model value."""
    return f"give --set {name}=..., or {name} under [model]; `detect` also takes --{name}"


def _called(names: list[str], wanted: tuple[str, ...]) -> list[str]:
    """Those of the names that are wanted, in upper or lower case, in the order of `wanted`."""
    matches = [name for name in names if name.lower() in wanted]
    return sorted(matches, key=lambda name: wanted.index(name.lower()))
