"""From the probabilities of the labels to the table of associations."""

import numpy as np
import pandas as pd

from workbench.arrays import Floats, Ints
from workbench.problems import ranked


def most_probable(probabilities: Floats) -> tuple[Ints, Floats]:
    """Each arrival's most probable label (n, r), and that label's probability (n, r).

    A beacon may label only the arrival that is most probably its signal, so it labels at most one in a cycle.

    Args:
        probabilities: (n, s, r) that in each of n cycles, each of s beacons sent each of r arrivals.
    """
    p_clutter = np.clip(1 - probabilities.sum(axis=1), 0, 1)

    best_arrival = probabilities.argmax(axis=2)
    is_best_arrival = best_arrival[..., None] == np.arange(probabilities.shape[2])
    eligible = np.where(is_best_arrival, probabilities, 0)
    p_signal = eligible.max(axis=1)

    labels = np.where(p_signal > p_clutter, eligible.argmax(axis=1), ranked.CLUTTER)
    probability = np.maximum(p_signal, p_clutter)
    return labels, np.minimum(probability, 1)


def associations(data: ranked.Observations, labels: Ints, probability: Floats) -> pd.DataFrame:
    """The columns `label` and `probability` of `associations.csv`, from the two results of `most_probable`."""
    names = np.array([*data.names, ""], object)  # the label CLUTTER is -1, and so picks the empty name
    return pd.DataFrame({"label": data.by_row(names[labels], ""), "probability": data.by_row(probability, 1.0)})
