"""The gate of every linker: a circle or a sphere, of radius `max_speed` times the time between two detections.

For ocean eddies it is stretched to the west in the tropics, where they travel with the fast Rossby waves.
"""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from workbench import InputError, SearchRange
from workbench.compiled import lean_inline
from workbench.problems import linking
from workbench.toolkit.association import FramePairs, gate_frames

# The fastest westward steps of the tracks of Chelton, Schlax and Samelson (2011), in m/s, by latitude.
LATITUDES = (0, 5, 10, 18, 25)
WESTWARD_SPEEDS = (1.55, 1.45, 0.85, 0.3, 0.0)

Gate = Annotated[
    float, Field(gt=0, le=1, description="The share of max_speed that the gate allows."), SearchRange(0.2, 1)
]
IgnoreBranches = Annotated[
    bool, Field(description="Link one to one even if the model has splits or merges, to serve as a baseline there.")
]


def gated_pairs(data: linking.Observations, frames: int, *, free_empty_frames: int = 0) -> FramePairs:
    """The pairs of detections of one kind that are within the gate, and up to `frames` apart.

    Empty frames count towards `frames`, except for the first `free_empty_frames` in a row. The pairs' `frame` does not
    count them at all: every feature is missing from an empty frame, so it says nothing against any one link.
    """
    stretch = None
    if data.eddies:
        westward_speed = np.interp(np.abs(data.positions[:, 0]), LATITUDES, WESTWARD_SPEEDS)
        stretch = np.maximum(westward_speed / data.max_speed, 1)

    occupied_frame, frame_numbers = pd.factorize(data.frames(), sort=True)
    steps = np.diff(frame_numbers, prepend=0)
    counted_numbers = np.cumsum(np.maximum(steps - free_empty_frames, 1))
    pairs = gate_frames(
        data.space,
        data.times,
        data.positions,
        data.max_speed,
        frames,
        kinds=data.kind,
        stretch=stretch,
        heights=data.heights,
        numbers=counted_numbers[occupied_frame],
        period=data.model.period,
    )
    return pairs._replace(frame=occupied_frame)


def refuse_branches(data: linking.Observations) -> None:
    """Refuse splits and merges, for a linker that gives each detection one successor and one predecessor."""
    stated = [name for name in ("splits", "merges") if getattr(data.model, name)]
    if stated:
        raise InputError(f"it cannot use the model's {' or '.join(stated)}; link-optimal can, or set ignore_branches")


def unused_motion(data: linking.Observations) -> list[str]:
    """A warning if `[model]` states a motion, for a linker that goes by distance alone."""
    return [] if data.model.motion is None else ["it does not use the model's motion; link-optimal does"]


@lean_inline
def distance(pairs: FramePairs, source: int, pair: int) -> float:
    """The length of a pair's step. A westward one is shrunk by the gate's stretch, so that the gate is a circle."""
    east = np.float64(pairs.shift[pair, 0])
    north = np.float64(pairs.shift[pair, 1])
    if east < 0:
        east /= pairs.stretch[source]
    up = pairs.heights[pairs.target[pair]] - pairs.heights[source]
    return math.sqrt(east * east + north * north + up * up)
