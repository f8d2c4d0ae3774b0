"""From label probabilities to the table of associations."""

import numpy as np
import pandas as pd

from workbench.arrays import Floats, Ints
from workbench.problems import ranked


def most_probable(probabilities: Floats) -> tuple[Ints, Floats]:
    """Each arrival's label (n, r) and its probability, from those (n, s, r) of each beacon for each arrival.

    A beacon goes only to the arrival that is most likely its own, so that it labels at most one in a cycle.
    """
    clutter = np.clip(1 - probabilities.sum(axis=1), 0, 1)
    own = probabilities.argmax(axis=2)[..., None] == np.arange(probabilities.shape[2])
    eligible = np.where(own, probabilities, 0)
    best = eligible.max(axis=1)
    return np.where(best > clutter, eligible.argmax(axis=1), ranked.CLUTTER), np.minimum(np.maximum(best, clutter), 1)


def associations(data: ranked.Observations, labels: Ints, probability: Floats) -> pd.DataFrame:
    names = np.array([*data.names, ""], object)
    return pd.DataFrame({"label": data.by_row(names[labels], ""), "probability": data.by_row(probability, 1.0)})
