"""The model values of the linking problem: the gate, the motion, and how eddies are found in grids."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from ...models.stating import MovingModel, Table, is_registered

Length = Annotated[float, Field(gt=0)]
BoxSize = Annotated[list[Length], Field(min_length=2, max_length=2)]


class Model(MovingModel):
    """The values of `[model]`."""

    max_speed: float | None = Field(
        default=None, gt=0, description="Sets the gate; by default ten times the typical speed."
    )
    splits: bool = Field(default=False, description="Whether a feature may divide in two.")
    merges: bool = Field(default=False, description="Whether two features may become one.")
    period: BoxSize | None = Field(
        default=None, description="The width and height of a box whose opposite sides are one."
    )
    exact_times: bool = Field(default=False, description="Whether each time is a frame, however near to the next.")
    motion: Annotated[str | Table | list[str | Table] | None, AfterValidator(is_registered)] = Field(
        default=None,
        description="A motion's name, with any of its options as further values. By default link-optimal chooses one.",
    )
    tracker: dict[str, Any] = Field(
        default={}, description="For multitarget methods: values of their model, such as sigma. They fit the rest."
    )
    p_delete: float = Field(
        default=0, ge=0, lt=1, description="For the deletion experiment: the share of detections lost."
    )
    variable: str | None = Field(default=None, description="The grids' height; by default found by its name.")
    unit: Literal["m", "cm", "mm"] | None = Field(default=None, description="The height's unit; by default the file's.")
    criteria: Literal["extremum", "sweep"] = Field(
        default="extremum", description="One extremum in each eddy, or the paper's sweep of thresholds."
    )
    high_pass: float = Field(
        default=500e3, ge=0, description="The wavelength that the filter halves, in metres; 0 for none."
    )
    min_amplitude: float = Field(default=0.01, gt=0, description="The least amplitude of an eddy, in metres.")
