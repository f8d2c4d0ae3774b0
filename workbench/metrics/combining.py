"""TrackEval's combined figures: HOTA, CLEAR and IDF1 of several sequences together, from their added tallies."""

from collections.abc import Sequence

import numpy as np

from .hota import hota_figures, hota_tally
from .identity import identity_figures, identity_tally
from .scoring import Scoring
from .tallies import ALL_CLASSES, Figures, Tally, added, has_truth, tallies_by_class

SequenceTallies = dict[str, Tally]  # by class, with lists for arrays, so that JSON can hold them


def sequence_tallies(scoring: Scoring) -> SequenceTallies:
    """All that `combined_figures` needs of a sequence. CLEAR follows TrackEval's convention. Needs a truth."""
    of_hota = tallies_by_class(scoring, hota_tally)
    of_identity = tallies_by_class(scoring.with_convention("trackeval"), identity_tally)
    tallies = {}
    for key in of_hota:
        entries = of_hota[key] | of_identity[key]
        tallies[key] = {name: np.asarray(value).tolist() for name, value in entries.items()}
    return tallies


def combined_figures(sequences: Sequence[SequenceTallies]) -> Figures:
    """The figures of some sequences together, by name, such as `hota` and `hota.car`."""
    figures: Figures = {}
    for key in dict.fromkeys(key for tallies in sequences for key in tallies):
        tally = added(_with_arrays(tallies[key]) for tallies in sequences if key in tallies)
        if key == ALL_CLASSES or has_truth(tally):
            suffix = "" if key == ALL_CLASSES else f".{key}"
            of_class = hota_figures(tally) | identity_figures(tally)
            figures |= {name + suffix: value for name, value in of_class.items()}
    return figures


def _with_arrays(tally: Tally) -> Tally:
    return {name: np.array(value) if isinstance(value, list) else value for name, value in tally.items()}
