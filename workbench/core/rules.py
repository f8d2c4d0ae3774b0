"""The rules of scoring that a dataset can declare, in `[scoring]`. A user's own settings override them.

All but the two cutoffs, the camera and its regions are also the options of the metric `scoring`, which takes their
types from here. None always means that the choice is left to the next in line: the user, then the dataset, then the
problem or the truth.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field

from .errors import InputError
from .options import STRICT, validate

STATE_AXES = ("lat", "lon", "x", "y", "z", "vx", "vy", "vz")


def _ordered_axes(given: Any) -> list[str] | None:
    """Column names from a list, or from a text with commas. Those of `STATE_AXES` come first, in that order."""
    if given is None:
        return None
    names = given.split(",") if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise ValueError("it must name columns, as x,y,z does")

    axes = [name.strip() for name in names]
    if not axes or "" in axes:
        raise ValueError("a column's name is missing")
    if len(set(axes)) < len(axes):
        raise ValueError("it names a column twice")
    if {"track", "time"} & set(axes):
        raise ValueError("track and time are no axes")
    if ("lat" in axes) != ("lon" in axes):
        raise ValueError("lat and lon go together")
    return [name for name in STATE_AXES if name in axes] + [name for name in axes if name not in STATE_AXES]


def _width_and_height(given: Any) -> Any:
    """A list from a text such as 1242,375 or 1242x375."""
    if isinstance(given, str):
        return [int(size) for size in given.lower().replace("x", ",").split(",")]
    return list(given) if isinstance(given, tuple) else given


Axes = Annotated[
    list[str] | None,
    BeforeValidator(_ordered_axes),
    Field(description="The columns that distances are taken over, such as x,y,z; by default the horizontal ones."),
]
Convention = Annotated[
    Literal["motmetrics", "trackeval"] | None,
    Field(description="Whose rules CLEAR follows; by default trackeval for MOTChallenge's or KITTI's truth."),
]
Match = Annotated[
    Literal["distance", "overlap"] | None, Field(description="By default, overlap where there are boxes.")
]
Overlap = Annotated[
    float | None, Field(gt=0, le=1, description="The least intersection over union of a match; by default 0.5.")
]
MaxGap = Annotated[float | None, Field(ge=0, description="The widest gap in a track that is bridged.")]
Within = Annotated[
    Annotated[float, Field(gt=0)] | Literal["none"] | None,
    Field(description="For a partial truth: an estimate further from it is not scored. none lifts a dataset's."),
]
Partial = Annotated[
    bool | None, Field(description="The truth lacks some targets, so a track that is near none of it is not scored.")
]
TruthError = Annotated[
    float | None,
    Field(ge=0, allow_inf_nan=False, description="The truth's RMS horizontal error, which no error bar must cover."),
]
Classes = Annotated[
    Literal["mot17", "mot20", "any"] | None,
    Field(description="Whose the classes of a truth in MOTChallenge's format are. With any, every class counts."),
]
Image = Annotated[
    Annotated[list[Annotated[int, Field(gt=0)]], Field(min_length=2, max_length=2)] | None,
    BeforeValidator(_width_and_height),
    Field(description="The width and height of the camera's image under KITTI's rules; by default 1242,375."),
]
Camera = Annotated[list[Annotated[list[float], Field(min_length=4, max_length=4)]], Field(min_length=3, max_length=3)]
Region = Annotated[list[float], Field(min_length=5, max_length=5)]  # time, left, top, right, bottom


class Rules(BaseModel):
    """The schema of `[scoring]`."""

    model_config = STRICT

    axes: Axes = None
    cutoff: Annotated[float | None, Field(gt=0)] = None
    time_cutoff: Annotated[float | None, Field(gt=0)] = None
    convention: Convention = None
    match: Match = None
    overlap: Overlap = None
    max_gap: MaxGap = None
    within: Within = None
    partial: Partial = None
    truth_error: TruthError = None
    classes: Classes = None
    image: Image = None
    camera: Camera | None = None
    unlabelled: list[Region] | None = None

    @property
    def has_image(self) -> bool:
        """Whether boxes are scored by their outlines in a camera's image, as KITTI does."""
        return self.camera is not None or self.unlabelled is not None


def checked_rules(values: Mapping[str, Any] | None, where: str) -> dict[str, Any]:
    """The rules that are stated, validated. `where` is how messages name them."""
    if not isinstance(values, Mapping | None):
        raise InputError(f"{where}: it must be a dict, such as {{'axes': 'x,y,z'}}, and not {values!r}")
    return validate(Rules, values or {}, where, "rule").model_dump(exclude_none=True)
