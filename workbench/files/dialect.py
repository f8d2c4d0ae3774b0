"""What a user may say about how their tables are written, where the tables themselves do not show it."""

import codecs
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from ..core.options import STRICT
from .zones import zone_of

# Each unit in metres, and in seconds.
LENGTHS = {
    "m": 1.0,
    "km": 1e3,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "ft": 0.3048,
    "yd": 0.9144,
    "mi": 1609.344,
    "nmi": 1852.0,
}
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}

DateOrder = Literal["day-first", "month-first", "year-first"]
SerialSystem = Literal["1900", "1904"]


class Dialect(BaseModel):
    """The table `[files]` of `dataset.toml`. What one table of a dataset shows about its dates is kept for the next."""

    model_config = STRICT | ConfigDict(frozen=False)

    encoding: str | None = Field(default=None, description="Such as cp1251; only for files that are not Unicode.")
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    dates: DateOrder | None = Field(default=None, description="How to read 01/02/09.")
    date_serials: SerialSystem | None = Field(
        default=None,
        description="Times that are numbers are a spreadsheet's dates, of this system. 1900 is the usual one.",
    )
    time_zone: str | None = Field(
        default=None, description="That of times which state none, such as +02:00 or Europe/Oslo; by default UTC."
    )
    file_starts: Literal["use", "ignore"] = Field(
        default="use", description="Whether Raven's selections are placed by when their sound files start."
    )
    sheet: str | None = Field(default=None, description="The sheet of a workbook that has several.")
    length_unit: Literal["m", "km", "cm", "mm", "um", "ft", "yd", "mi", "nmi"] | None = Field(
        default=None, description="That of [model]. Columns whose headers state another are converted to it."
    )
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "d"] | None = Field(
        default=None, description="The same for times."
    )
    calibration: str | None = Field(
        default=None, description="KITTI's file of a sequence's cameras, or the folder of such, if not calib/."
    )
    columns: dict[str, str] = Field(default={}, description='Your headers for our columns, as { time = "When" }.')

    @field_validator("date_serials", mode="before")
    @classmethod
    def _system_as_text(cls, system: object) -> object:
        return str(system) if isinstance(system, int) else system

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            return encoding and codecs.lookup(encoding).name
        except LookupError:
            raise ValueError("there is no such encoding") from None

    @field_validator("time_zone")
    @classmethod
    def _check_time_zone(cls, name: str | None) -> str | None:
        if name is not None and zone_of(name) is None:
            raise ValueError("it must be an offset such as +02:00, or a name such as Europe/Oslo")
        return name


def setting(name: str, *values: str) -> str:
    """The advice, for a message, to set a key of `[files]` to one of some values."""
    choices = " or ".join(f'"{value}"' for value in values)
    return f"set {name} = {choices} under [files] in dataset.toml, or give --read {name}=..."
