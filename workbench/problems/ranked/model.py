"""The model values of the ranked problem: as `dataset.toml` states them, and completed for a method."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from ...core.arrays import Bools
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...models.stating import MovingModel

Positive = Annotated[float | None, Field(gt=0)]
Ranking = Literal["earliest", "strongest"]
Clocks = Literal["fit", "exact"]

# Round figures for sound in the sea and for a drifting float, in metres and seconds.
SEA_SOUND_SPEED = 1500.0
SEA_TIMING_NOISE = 5.0
SEA_CURRENT = 0.1


class StatedModel(MovingModel):
    """The values of `[model]` as they are stated. `complete` fills in those that are None."""

    signal_speed: Positive = Field(None, description="Required on the plane; 1500 m/s on the globe.")
    sigma: Positive = Field(None, description="Timing noise; 5 s on the globe, else a hundredth of the window.")
    p_detect: float = Field(0.9, gt=0, le=1, description="The chance that a signal reaches the receiver.")
    clutter_rate: float = Field(1.0, ge=0, description="False arrivals in a cycle, over the whole window.")
    window: tuple[float, float] | None = Field(None, description="When it listens; by default the arrivals' span.")
    keep: int | None = Field(None, ge=1, description="Arrivals stored in a cycle; by default the most seen.")
    ranking: Ranking | None = Field(None, description="Which are stored; strongest if slots are out of time order.")
    target_speed: Positive = Field(
        None,
        description="Typical speed; 0.1 m/s on the globe, else the beacons' extent over the record's length.",
    )
    step: Positive = Field(None, description="The usual time between cycles; by default as the arrivals show.")
    clocks: Clocks = Field("fit", description="Exact if no clock can be off, drift or step, as with round trips.")

    @field_validator("window")
    @classmethod
    def _ordered(cls, window: tuple[float, float] | None) -> tuple[float, float] | None:
        if window is not None and window[0] >= window[1]:
            raise ValueError("the window must end after it starts")
        return window


@dataclass(frozen=True)
class Model:
    """The values of `[model]`, with those that a dataset leaves out filled in.

    Attributes:
        signal_speed: In the positions' unit a second; m/s on the globe.
        sigma: The timing noise.
        p_detect: The chance that a signal reaches the receiver.
        clutter_rate: False arrivals in a cycle, over the whole window.
        window: When in a cycle the receiver listens.
        keep: The arrivals stored in a cycle.
        ranking: Which of them are stored.
        target_speed: The receiver's typical speed.
        clocks: Whether their errors are to be fitted, or they have none.
    """

    signal_speed: float
    sigma: float
    p_detect: float
    clutter_rate: float
    window: tuple[float, float]
    keep: int
    ranking: Ranking
    target_speed: float
    clocks: Clocks = "fit"


def complete(dataset: Dataset, usable: Bools) -> Model:
    """Fill in what the dataset does not state. `usable` marks the rows of arrivals that are no fill values."""
    stated: StatedModel = dataset.model
    arrivals = dataset.tables["arrivals"][usable]
    at_sea = dataset.space.geographic
    if stated.signal_speed is None and not at_sea:
        raise InputError(f"{dataset.where('model')}: the model value 'signal_speed' is missing")

    if stated.ranking == "earliest" and _apparent_ranking(arrivals) == "strongest":
        dataset.unused("arrivals", "slot", 'ranking is "earliest", though the slots are not in order of time')

    window = stated.window or _span(arrivals["arrival"])
    default_sigma = SEA_TIMING_NOISE if at_sea else (window[1] - window[0]) / 100
    return Model(
        signal_speed=stated.signal_speed or SEA_SOUND_SPEED,
        sigma=stated.sigma or default_sigma,
        p_detect=stated.p_detect,
        clutter_rate=stated.clutter_rate,
        window=window,
        keep=stated.keep or _most_in_a_cycle(arrivals),
        ranking=stated.ranking or _apparent_ranking(arrivals),
        target_speed=stated.target_speed or _default_speed(dataset, arrivals),
        clocks=stated.clocks,
    )


def fitted_values(dataset: Dataset, model: Model) -> list[str]:
    """The names of the values that `complete` took from the arrivals, and that a filter depends on."""
    is_from_arrivals = {
        "window": True,
        "keep": model.ranking == "earliest",  # otherwise a full cycle says no more than another
        "ranking": "slot" in dataset.tables["arrivals"],
        "target_speed": not _is_float_at_sea(dataset),
    }
    return [name for name, is_fitted in is_from_arrivals.items() if is_fitted and getattr(dataset.model, name) is None]


def extent(dataset: Dataset) -> float:
    """The diagonal of the box about the beacons and the fixes."""
    space = dataset.space
    beacons = space.positions(dataset.tables["beacons"])
    fixes = space.positions(dataset.tables["fixes"])
    points = space.cartesian(np.concatenate([beacons, fixes]))
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def _span(arrival_times: pd.Series) -> tuple[float, float]:
    """From the earliest to the latest, or a window of length 1 if that would have none."""
    if arrival_times.empty:
        return 0.0, 1.0
    earliest = float(arrival_times.min())
    latest = float(arrival_times.max())
    if earliest == latest:
        return earliest - 0.5, latest + 0.5
    return earliest, latest


def _most_in_a_cycle(arrivals: pd.DataFrame) -> int:
    counts = arrivals["time"].value_counts().to_numpy()
    return int(counts.max(initial=1))


def _apparent_ranking(arrivals: pd.DataFrame) -> Ranking:
    """A receiver that stores the earliest arrivals fills its slots in order of time."""
    if "slot" not in arrivals:
        return "earliest"
    steps = arrivals.sort_values("slot").groupby("time")["arrival"].diff()
    return "strongest" if (steps < 0).any() else "earliest"


def _is_float_at_sea(dataset: Dataset) -> bool:
    return dataset.space.geographic and dataset.clock.dated


def _default_speed(dataset: Dataset, arrivals: pd.DataFrame) -> float:
    """That of a current for a float at sea, and otherwise that which crosses the scene once during the record."""
    if _is_float_at_sea(dataset):
        return SEA_CURRENT
    duration = float(np.ptp(seconds(arrivals["time"]))) if len(arrivals) else 0.0
    return (extent(dataset) or 1) / (duration or 1)
