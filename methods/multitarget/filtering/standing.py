"""Which of a filter's tracks are of lasting false sources, by their scores and their gaps so far.

The mixture is that of `Sources`. It is fitted to the tracks of the latest scans, and then judges each reported one.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.models import Sources, TrackMarks, class_counts, standard_scores
from workbench.toolkit.association import NONE

from .experience import Sample
from .traits import Traits


class ScoreScales(NamedTuple):
    """A lone sensor's standard score is `intercept + slope * score`. Each is (k + 1,): for no class, then by class."""

    intercepts: Floats
    slopes: Floats

    @classmethod
    def fit(cls, sample: Sample, class_count: int) -> "ScoreScales":
        """From what `standard_scores` makes of a 0 and a 1 in each class, beside the sample's clutter."""
        is_clutter = (sample.track == NONE) & ~np.isnan(sample.rows.scores)
        probe_groups = np.tile(np.arange(class_count + 1), 2)
        scores = np.append(np.repeat([0.0, 1.0], class_count + 1), sample.rows.scores[is_clutter])
        groups = np.append(probe_groups, sample.rows.classes[is_clutter] + 1)
        standard = standard_scores(scores, groups, np.arange(len(scores)) >= len(probe_groups))
        of_zeros, of_ones = standard[: len(probe_groups)].reshape(2, -1)
        return cls(of_zeros, of_ones - of_zeros)

    def marks(self, tracks: Traits) -> TrackMarks:
        """Each track's scores are taken to be on the scale of its commonest class."""
        counts = tracks.class_counts[:, : len(self.slopes) - 1]
        groups = np.column_stack([np.zeros(len(counts)), counts]).argmax(axis=1)
        levels = self.intercepts[groups] + self.slopes[groups] * tracks.score_sums / tracks.detections
        scored = np.where(np.isnan(levels), 0.0, tracks.detections)
        classes = np.maximum(groups - 1, 0)
        links = (tracks.detections - 1).astype(np.float64)
        return TrackMarks(classes, np.nan_to_num(levels), scored, links, tracks.gaps.astype(np.float64))


class Standing(NamedTuple):
    """The mixture, and the scales that its levels are on."""

    sources: Sources
    scales: ScoreScales

    @classmethod
    def fit(cls, sample: Sample, class_count: int) -> "Standing":
        scales = ScoreScales.fit(sample, class_count)
        marks = scales.marks(_traits_of(sample, class_count))
        return cls(Sources.fit(marks), scales)

    def target_chances(self, tracks: Traits) -> Floats:
        """(n,) the probability that each is a target's."""
        return self.sources.target_chances(self.scales.marks(tracks))


def _traits_of(sample: Sample, class_count: int) -> Traits:
    """Those of its tracks, as far as `ScoreScales.marks` needs them."""
    count = sample.track_count
    is_tracked = sample.track != NONE
    track = sample.track[is_tracked]
    linked, misses = sample.links()
    return Traits(
        detections=np.bincount(track, minlength=count),
        misses=np.zeros(count, np.int64),
        gaps=np.bincount(linked[misses > 0], minlength=count),
        score_sums=np.bincount(track, sample.rows.scores[is_tracked], count).astype(np.float64),
        class_counts=class_counts(sample.track, sample.rows.classes, count, class_count),
        feature_counts=np.zeros(count),
        features=np.zeros((count, 1)),
    )
