"""The tables and the model values of the multitarget problem."""

from pydantic import BaseModel, Field, field_validator

from ...core.options import STRICT
from ...core.tables import Column, Table

OF_A_SENSOR = ("sigma", "sigma_bearing", "p_detect", "clutter_rate", "max_range")  # each may have its own


def _optional(*names: str) -> tuple[Column, ...]:
    return tuple(Column(name, optional=True) for name in names)


_TIME = Column("time", "time")
_SENSOR = Column("sensor", "name", optional=True)
_DETECTION = (
    Column("z", optional=True, all_or_none=True),
    Column("range", optional=True, sign="nonnegative"),
    Column("bearing", optional=True),
    *(Column(name, optional=True, all_or_none=True, sign="positive") for name in ("width", "height")),
    Column("score", optional=True, all_or_none=True),
)
TABLES = (
    Table("detections", (_TIME, _SENSOR, *_DETECTION), "optional", instead=("range", "bearing")),
    Table(
        "sensors",
        (Column("sensor", "name"), Column("time", "time", optional=True), *_optional("z", *OF_A_SENSOR)),
        "optional",
        optional=True,
    ),
    Table("scans", (_TIME, _SENSOR), optional=True, measured=True),
    Table("births", (Column("sigma"), Column("sigma_v"), Column("rate"), *_optional("z")), True, optional=True),
)


class Model(BaseModel):
    """The values of `[model]`. All are optional."""

    model_config = STRICT

    sigma: float | None = Field(
        default=None,
        gt=0,
        description="The noise of a position on each axis, or of a range; for boxes, of a usual one.",
    )
    sigma_bearing: float | None = Field(default=None, gt=0, le=45, description="The noise of a bearing, in degrees.")
    p_detect: float | None = Field(default=None, gt=0, le=1, description="The chance that a scan detects a target.")
    clutter_rate: float | None = Field(default=None, ge=0, description="The mean number of false detections a scan.")
    max_range: float | None = Field(default=None, gt=0, description="How far from its position a sensor sees.")
    p_survive: float | None = Field(
        default=None, gt=0, le=1, description="The chance that a target lasts from one scan to the next."
    )
    birth_rate: float | None = Field(
        default=None, ge=0, description="The mean number of new targets a scan, with those of births.csv."
    )
    sigma_a: float | None = Field(
        default=None, ge=0, description="Its square is the intensity of a white-noise acceleration."
    )
    target_speed: float | None = Field(
        default=None, ge=0, description="The standard deviation of a new target's velocity, on each axis."
    )
    region: list[float] | None = Field(
        default=None,
        description="Where clutter and targets appear: [xmin, xmax, ymin, ymax], or [west, east, south, north] in "
        "degrees, and then optionally zmin and zmax. By default, the detections' extent.",
    )

    @field_validator("region")
    @classmethod
    def _is_a_box(cls, region: list[float] | None) -> list[float] | None:
        if region is not None and (
            len(region) not in (4, 6) or min(map(float.__sub__, region[1::2], region[::2])) <= 0
        ):
            raise ValueError("should be [xmin, xmax, ymin, ymax], with each least value below the greatest")
        return region
