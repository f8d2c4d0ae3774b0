"""Whether observations got the right label. Anonymous labels are first renamed to agree as far as they can."""

import numpy as np
import pandas as pd

from ..core.registry import SHARE, metric
from ..core.tables import as_listed
from .matching import greatest_agreement
from .ratios import ratio
from .scoring import Scoring


@metric("label_f1", better="higher", bounds=SHARE, label="Label F1")
def label_f1(scoring: Scoring) -> float | None:
    """The harmonic mean of `label_precision` and `label_recall`."""
    return scoring.shared(_label_scores).get("f1")


@metric("label_precision", better="higher", bounds=SHARE, ranked_by="label_f1", label="Label precision")
def label_precision(scoring: Scoring) -> float | None:
    """Share of the labels given that are right; NaN if none is given."""
    return scoring.shared(_label_scores).get("precision")


@metric("label_recall", better="higher", bounds=SHARE, ranked_by="label_f1", label="Label recall")
def label_recall(scoring: Scoring) -> float | None:
    """Share of the true signals that got the right label; NaN if all is clutter."""
    return scoring.shared(_label_scores).get("recall")


def _label_scores(scoring: Scoring) -> dict[str, float]:
    """Precision, recall and F1 score of the labels; empty if the estimate or the dataset has none."""
    dataset = scoring.dataset
    if scoring.associations is None or dataset is None or dataset.labels is None:
        return {}
    estimated = scoring.associations["label"].to_numpy(object)
    true = dataset.labels["label"].to_numpy(object)
    is_labelled = estimated != ""
    is_signal = true != ""
    both = is_labelled & is_signal

    if dataset.problem.named_labels:
        respelt = as_listed(pd.Series(estimated[both]), set(true)).to_numpy()
        correct_count = int(np.sum(respelt == true[both]))
    else:
        estimated_codes = pd.factorize(estimated[both])[0]
        true_codes = pd.factorize(true[both])[0]
        correct_count = greatest_agreement(estimated_codes, true_codes)

    labelled_count = int(np.sum(is_labelled))
    signal_count = int(np.sum(is_signal))
    return {
        "precision": ratio(correct_count, labelled_count),
        "recall": ratio(correct_count, signal_count),
        "f1": ratio(2 * correct_count, labelled_count + signal_count),
    }
