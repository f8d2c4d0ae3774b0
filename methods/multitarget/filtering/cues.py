"""What tells targets apart beside their states: scores, classes, appearance, and how long each has been missed.

Each cue is a likelihood ratio, which multiplies that of a state. So a filter's association gets better odds, and knows
nothing of where they came from. `experience.py` learns the cues.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.models import Appearance, Classes, Hiding, Scores

from .outcomes import Outcomes
from .traits import Traits


class Cues(NamedTuple):
    """The models. One that is None says nothing."""

    scores: Scores | None = None
    classes: Classes | None = None
    appearance: Appearance | None = None
    hiding: Hiding | None = None

    def visibility(self, tracks: Traits, p_detect: float) -> Floats | None:
        """(n,) the factor on each one's `p_detect`."""
        if self.hiding is None or p_detect == 0:
            return None
        return self.hiding.detection_chances(tracks.misses, p_detect) / p_detect

    def weighed(self, outcomes: Outcomes, detections: Traits, score_groups: Ints | None, step: float) -> Outcomes:
        """With the cues of a scan's detections. A score is as likely from any target, so it divides the clutter."""
        tracks = outcomes.missed.traits
        assert tracks is not None
        rows, columns, density, _ = outcomes.pairs
        clutter = outcomes.clutter
        unseen = outcomes.unseen
        if self.scores is not None and score_groups is not None:
            log_ratios = self.scores.log_ratios(detections.score_sums, score_groups)
            clutter = clutter / np.exp(np.where(np.isnan(detections.score_sums), 0.0, log_ratios))
        if self.classes is not None:
            density = density * self.class_ratios(tracks.class_counts[rows], detections.class_counts[columns])
            unseen = unseen * self.class_ratios(0 * detections.class_counts, detections.class_counts)
        if self.appearance is not None and len(rows):
            gaps = step * (tracks.misses[rows] + 1).astype(np.float64)
            of_tracks = _templates(self.appearance, tracks)[rows]
            of_detections = _templates(self.appearance, detections)[columns]
            density = density * np.exp(self.appearance.log_ratios(of_tracks, of_detections, gaps))
        pairs = outcomes.pairs._replace(density=density)
        return outcomes._replace(pairs=pairs, clutter=clutter, unseen=unseen, traits=detections)

    def class_ratios(self, earlier: Floats, latest: Floats) -> Floats:
        """(n,) the chance of each `latest` reading after a target's `earlier` ones, over that for clutter."""
        assert self.classes is not None
        return np.asarray(np.exp(self.classes.log_evidence(earlier + latest) - self.classes.log_evidence(earlier)))


def _templates(appearance: Appearance, traits: Traits) -> Floats:
    """(n, k + 1) from the mean features. A look is linear in those, once they are scaled to their mean length."""
    features = traits.features[:, :-1]
    if appearance.by_direction:
        features = features / np.maximum(traits.features[:, -1:], 1e-300)
    templates = appearance._replace(by_direction=False).templates(features)
    templates[:, -1] = traits.feature_counts
    return templates
