"""The model values of the multitarget problem."""

from typing import Any

from pydantic import BaseModel, Field, field_validator

from ...core.options import STRICT
from ...models import motion_keys, sensor_keys
from .tables import limit_keys

LARGEST_SIGMA_BEARING = 45  # degrees


class Model(BaseModel):
    """The values of `[model]`. All are optional. It also takes the options of any registered motion or sensor."""

    model_config = STRICT | {"extra": "allow"}

    sigma: float | None = Field(
        default=None,
        gt=0,
        description="The noise of a position on each axis, or of a range; for boxes, of a usual one.",
    )
    sigma_bearing: float | None = Field(
        default=None, gt=0, le=LARGEST_SIGMA_BEARING, description="The noise of a bearing, in degrees."
    )
    p_detect: float | None = Field(default=None, gt=0, le=1, description="The chance that a scan detects a target.")
    clutter_rate: float | None = Field(default=None, ge=0, description="The mean number of false detections a scan.")
    max_range: float | None = Field(default=None, gt=0, description="How far from its position a sensor sees.")
    p_survive: float | None = Field(
        default=None, gt=0, le=1, description="The chance that a target lasts from one scan to the next."
    )
    birth_rate: float | None = Field(
        default=None, ge=0, description="The mean number of new targets a scan, with those of births.csv."
    )
    step: float | None = Field(
        default=None,
        gt=0,
        description="The time that p_survive and birth_rate are for. By default, that between the scans of the slowest "
        "sensor.",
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
        "degrees, and then optionally zmin and zmax. Across the date line, west is the greater. By default, the "
        "detections' extent.",
    )
    motion: str | dict[str, Any] | list[str | dict[str, Any]] = Field(
        default="constant-velocity", description="A registered motion, or a list of them for an interacting mixture."
    )
    p_stay: float | None = Field(
        default=None, gt=0, lt=1, description="In a mixture, the chance of keeping a motion for a scan; by default 0.9."
    )
    sigma_turn: float | None = Field(
        default=None, ge=0, description="Its square is the intensity of a white noise on the turn rate, in degrees."
    )
    target_turn: float | None = Field(
        default=None, ge=0, description="The standard deviation of a new target's turn rate, in degrees."
    )
    model: str | None = Field(default=None, description="The registered sensor that gives the detections' columns.")
    sigma_elevation: float | None = Field(
        default=None, gt=0, le=LARGEST_SIGMA_BEARING, description="The noise of an elevation, in degrees."
    )
    sigma_range_rate: float | None = Field(default=None, gt=0, description="The noise of a range rate.")
    heading: float | None = Field(default=None, description="Where a sensor faces, in degrees clockwise from north.")
    field_of_view: float | None = Field(
        default=None, gt=0, le=360, description="The whole width of its sector about the heading, in degrees."
    )
    min_range: float | None = Field(default=None, ge=0, description="A sensor sees nothing nearer.")
    max_range_rate: float | None = Field(default=None, gt=0, description="The greatest of a false detection.")
    period: float | None = Field(default=None, gt=0, description="The time of a turn of the antenna.")
    offset_time: float | None = Field(default=None, description="How late a sensor's times are.")
    group_distance: float | None = Field(
        default=None, ge=0, description="Points of one scan that are this near each other are one target's."
    )
    group_overlap: float | None = Field(
        default=None, gt=0, le=1, description="Boxes of one scan that overlap more are one target's; by default 0.7."
    )
    usual_length: float | None = Field(default=None, gt=0, description="That of a box in space; by default the median.")
    usual_width: float | None = Field(default=None, gt=0, description="That of a box; by default the median.")
    usual_height: float | None = Field(default=None, gt=0, description="That of a box; by default the median.")
    size_spread: float | None = Field(
        default=None,
        gt=0,
        description="The standard deviation of the log of a new or false box's size; by default log 2.",
    )
    walk_log_length: float | None = Field(default=None, ge=0, description="Its change in a unit of time.")
    walk_log_width: float | None = Field(default=None, ge=0, description="Its change in a unit of time.")
    walk_log_height: float | None = Field(default=None, ge=0, description="Its change in a unit of time.")
    walk_box_heading: float | None = Field(default=None, ge=0, description="Its change in a unit of time, in degrees.")
    sudden_change: float | None = Field(
        default=None, ge=1, description="How many times as fast a box changes now and then; by default 5."
    )

    @classmethod
    def more_keys(cls) -> list[str]:
        """The options of the registered parts, with the noise, the offset and the limits of what they measure."""
        return [*motion_keys(), *sensor_keys(), *limit_keys()]

    def stated(self) -> dict[str, Any]:
        """The values that it has."""
        return {key: value for key, value in self if value is not None}

    @field_validator("region")
    @classmethod
    def _is_a_box(cls, region: list[float] | None) -> list[float] | None:
        if region is None:
            return None
        limits = zip(region[2::2], region[3::2], strict=False)
        is_box = len(region) in (4, 6) and all(least < greatest for least, greatest in limits)
        if not is_box or not (region[0] < region[1] or 360 >= region[0] > region[1] >= -360):  # across the date line
            raise ValueError("should be [xmin, xmax, ymin, ymax], with each least value below the greatest")
        return region
