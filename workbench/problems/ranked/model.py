"""The model values of the ranked problem: as `dataset.toml` states them, and completed for a method."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, Field, field_validator

from ...core.arrays import Bools
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.options import STRICT

Positive = Annotated[float | None, Field(gt=0)]
Ranking = Literal["earliest", "strongest"]

# Round figures for sound in the sea and for a drifting float, in metres and seconds.
SEA_SOUND_SPEED = 1500.0
SEA_TIMING_NOISE = 5.0
SEA_CURRENT = 0.1


class StatedModel(BaseModel):
    model_config = STRICT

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
    """

    signal_speed: float
    sigma: float
    p_detect: float
    clutter_rate: float
    window: tuple[float, float]
    keep: int
    ranking: Ranking
    target_speed: float


def complete(dataset: Dataset, usable: Bools) -> Model:
    """Fill in what the dataset does not state. `usable` marks the rows of arrivals that are no fill values."""
    stated: StatedModel = dataset.model
    rows = dataset.tables["arrivals"][usable]
    at_sea = dataset.space.geographic
    if stated.signal_speed is None and not at_sea:
        raise InputError(f"{dataset.where('model')}: the model value 'signal_speed' is missing")
    span = (float(rows["arrival"].min()), float(rows["arrival"].max())) if len(rows) else (0.0, 1.0)
    window = stated.window or (span if span[0] < span[1] else (span[0] - 0.5, span[0] + 0.5))
    shuffled = "slot" in rows and (rows.sort_values("slot").groupby("time")["arrival"].diff() < 0).any()
    duration = float(np.ptp(seconds(rows["time"]))) if len(rows) else 0.0
    return Model(
        signal_speed=stated.signal_speed or SEA_SOUND_SPEED,
        sigma=stated.sigma or (SEA_TIMING_NOISE if at_sea else (window[1] - window[0]) / 100),
        p_detect=stated.p_detect,
        clutter_rate=stated.clutter_rate,
        window=window,
        keep=stated.keep or int(rows["time"].value_counts().to_numpy().max(initial=1)),
        ranking=stated.ranking or ("strongest" if shuffled else "earliest"),
        target_speed=stated.target_speed
        or (SEA_CURRENT if at_sea and dataset.clock.dated else (extent(dataset) or 1) / (duration or 1)),
    )


def extent(dataset: Dataset) -> float:
    """The diagonal of the box about the beacons and the fixes."""
    places = np.concatenate([dataset.space.positions(dataset.tables[name]) for name in ("beacons", "fixes")])
    return float(np.linalg.norm(np.ptp(dataset.space.cartesian(places), axis=0)))
