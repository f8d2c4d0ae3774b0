"""The gate of every linker: a circle or a sphere, of radius `max_speed` times the time between two detections.

For ocean eddies it is stretched to the west in the tropics, where they travel with the fast Rossby waves.
"""

import math
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from workbench import InputError
from workbench.compiled import lean_inline
from workbench.problems import linking
from workbench.toolkit.association import FramePairs, gate_frames

# The fastest westward steps of the tracks of Chelton, Schlax and Samelson (2011), in m/s, by latitude.
TROPICS = (0, 5, 10, 18, 25)
WESTWARD = (1.55, 1.45, 0.85, 0.3, 0.0)

Gate = Annotated[float, Field(gt=0, le=1, description="The share of max_speed that the gate allows.")]


def gated_pairs(data: linking.Observations, frames: int, *, spared: int = 0) -> FramePairs:
    """Those of one kind, up to `frames` apart. Their `frame` counts only the frames that have a detection.

    An empty frame counts towards `frames`, but for the first `spared` in a row. It says nothing against any one link,
    since every feature is missing from it.
    """
    stretch = None
    if data.eddies:
        stretch = np.maximum(np.interp(np.abs(data.positions[:, 0]), TROPICS, WESTWARD) / data.max_speed, 1)
    frame, numbers = pd.factorize(data.frames(), sort=True)
    numbers = np.cumsum(np.maximum(np.diff(numbers, prepend=0) - spared, 1))
    return gate_frames(
        data.space,
        data.times,
        data.positions,
        data.max_speed,
        frames,
        kinds=data.kind,
        stretch=stretch,
        heights=data.heights,
        numbers=numbers[frame],
        period=data.model.period,
    )._replace(frame=frame)


def refuse_branches(data: linking.Observations) -> None:
    """For a linker that gives each detection one successor and one predecessor."""
    if stated := [name for name in ("splits", "merges") if getattr(data.model, name)]:
        raise InputError(f"it cannot use the model's {' or '.join(stated)}; link-optimal can")


@lean_inline
def distance(pairs: FramePairs, source: int, pair: int) -> float:
    """With a westward step shrunk by the gate's stretch, so that the gate is a circle."""
    east = np.float64(pairs.shift[pair, 0])
    north = np.float64(pairs.shift[pair, 1])
    if east < 0:
        east /= pairs.stretch[source]
    up = pairs.heights[pairs.target[pair]] - pairs.heights[source]
    return math.sqrt(east * east + north * north + up * up)
