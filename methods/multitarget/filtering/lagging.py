"""What a filter reports of a time, once it has seen `lag` later ones."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from .model import Belief, Model
from .tracks import Tracks

Lag = Annotated[
    Annotated[int, Field(ge=0)] | Literal["all"],
    Field(description="How many later scans a row waits for, and is smoothed by; or all."),
]


class Report(NamedTuple):
    """The tracks of one time, after each of the scans that were made then. The last ones are its rows."""

    time: float
    after_scans: Sequence[Tracks]


class Reporter:
    """It turns a filter's steps into reports. Its state is the window of the steps that it holds back."""

    def __init__(self, model: Model, lag: float) -> None:
        self.model = model
        self.lag = lag

    def start(self) -> Any:
        """The window before the first scan."""
        return None

    def step(self, window: Any, time: float, steps: Sequence[tuple[Belief, Tracks]]) -> tuple[Any, Report | None]:
        """Take in what the filter's step gave for each scan of a time."""
        return window, Report(time, [reported._replace(origin=None) for _, reported in steps])

    def finish(self, window: Any) -> list[Report]:
        """The reports of the times that are still held back."""
        return []
