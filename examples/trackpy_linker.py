"""trackpy as a linking method. Try: workbench compare eddy-features --plugin examples/trackpy_linker.py"""

from typing import Annotated

import numpy as np
import pandas as pd
import trackpy
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.problems import linking

trackpy.quiet()


@method("trackpy", problem="linking")
def with_trackpy(data: linking.Observations, rng: Generator, *, memory: Annotated[int, Field(ge=0)] = 1) -> Estimate:
    """Link each kind of feature with trackpy, which remembers a lost one for `memory` frames."""
    points = pd.DataFrame(data.space.cartesian(data.positions)).rename(columns=str)
    points = points if data.heights is None else points.assign(z=data.heights)
    table = points.assign(frame=data.frames())
    track = np.zeros(len(table), int)
    for kind in np.unique(data.kind):
        linked = trackpy.link(table[data.kind == kind], data.max_speed * data.step, list(points), memory=memory)
        track[linked.index] = linked["particle"] * len(data.kinds) + kind
    track = pd.factorize(track)[0]  # trackpy's own numbering differs from run to run
    estimate = Estimate.from_arrays(data.space, data.times, data.positions, track)
    estimate.associations = pd.DataFrame({"label": track})
    return estimate
