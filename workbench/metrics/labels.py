"""Whether observations got the right label. Anonymous labels are first renamed to agree as far as they can."""

import math

import numpy as np
import pandas as pd

from ..core.registry import SHARE, metric
from ..core.tables import as_listed
from .matching import greatest_overlap
from .scoring import Scoring


@metric("label_f1", better="higher", bounds=SHARE)
def label_f1(scoring: Scoring) -> float | None:
    """The harmonic mean of `label_precision` and `label_recall`."""
    return scoring.shared(_shares).get("f1")


@metric("label_precision", better="higher", bounds=SHARE, ranked_by="label_f1")
def label_precision(scoring: Scoring) -> float | None:
    """Share of the labels given that are right; NaN if none is given."""
    return scoring.shared(_shares).get("precision")


@metric("label_recall", better="higher", bounds=SHARE, ranked_by="label_f1")
def label_recall(scoring: Scoring) -> float | None:
    """Share of the true signals that got the right label; NaN if all is clutter."""
    return scoring.shared(_shares).get("recall")


def _shares(scoring: Scoring) -> dict[str, float]:
    if scoring.associations is None or scoring.dataset is None or scoring.dataset.labels is None:
        return {}
    given, true = (table["label"].to_numpy(object) for table in (scoring.associations, scoring.dataset.labels))
    both = (given != "") & (true != "")
    if scoring.dataset.problem.named_labels:
        right = int(np.sum(as_listed(pd.Series(given[both]), set(true)).to_numpy() == true[both]))
    else:
        right = greatest_overlap(pd.factorize(given[both])[0], pd.factorize(true[both])[0])
    made = int(np.sum(given != ""))
    real = int(np.sum(true != ""))
    totals = {"precision": made, "recall": real, "f1": (made + real) / 2}
    return {name: right / total if total else math.nan for name, total in totals.items()}
