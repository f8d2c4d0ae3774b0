"""Three tests of whether counts fit the filter's model. None can tell why they do not, and the warnings say so.

The first compares the model with a rival that knows nothing of targets. The others are posterior predictive checks: if
the model is right, the counts differ from those of a draw from the cloud just as they do from the true ones. See
Gelman, Meng and Stern, "Posterior predictive assessment of model fitness via realized discrepancies" (1996).
"""

import numpy as np
from scipy.special import gammaln

from workbench.arrays import Floats, Ints

DEVIATIONS = 5  # standard deviations, which chance does not reach
HARMLESS_RATIO = 1.5  # of the misreadings to those expected: a p_error that is so rough does little harm
CAUTIOUS_RATIO = 3  # a user may overstate p_error by so much, which only widens the error bars
UNKNOWN_CAUSE = (
    "so the tracks and radius95 may be wrong. The cause is unknown: "
    "the model rests on the start, the number of targets, sigma_v, p_error, and what a count means"
)


def misfits(counts: Ints, approaching: Ints, log_evidence: float, table: Floats) -> list[str]:
    """A warning, if the counts contradict the model.

    Args:
        counts: (m,) none of which is missing.
        approaching: (m,) for each, the targets that approach its sensor in a draw from the posterior.
        log_evidence: That of all the counts.
        table: From `count_table`.
    """
    # The filter's estimate of the log evidence of m counts errs by up to about root m.
    if log_evidence < _log_evidence_of_chance(counts, len(table)) - np.sqrt(len(counts)) - DEVIATIONS:
        return [f"the counts fit the model no better than chance, {UNKNOWN_CAUSE}"]

    p_misread = 1 - table.diagonal()[approaching]
    expected = p_misread.sum()
    misread = np.count_nonzero(counts != approaching)
    if misread > HARMLESS_RATIO * expected + DEVIATIONS * np.sqrt(expected + 1):
        return [
            f"{misread / len(counts):.0%} of the counts differ from what the tracks would give, where p_error expects "
            f"{expected / len(counts):.0%}, {UNKNOWN_CAUSE}"
        ]

    frequencies = np.bincount(counts, minlength=len(table))
    expected_frequencies = table[approaching].sum(axis=0)
    too_rare = CAUTIOUS_RATIO * frequencies < expected_frequencies - DEVIATIONS * np.sqrt(expected_frequencies)
    if too_rare.any():
        count = int(np.argmax(too_rare))
        return [
            f"{frequencies[count]} counts are {count}, where the tracks and p_error would give about "
            f"{expected_frequencies[count]:.0f}, {UNKNOWN_CAUSE}"
        ]
    return []


def _log_evidence_of_chance(counts: Ints, values: int) -> float:
    """That of counts which are drawn independently from one unknown distribution on so many values."""
    frequencies = np.bincount(counts)
    return float(gammaln(values) - gammaln(values + len(counts)) + gammaln(1 + frequencies).sum())
