"""What a track remembers of its detections, beside its state: their number, scores, classes and features.

These are plain counts and means. They depend on no model, so they stay right when a model is fitted again.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.models import TEMPLATE_MEMORY


class Traits(NamedTuple):
    """Those of n tracks, or of n detections as tracks of their own.

    Attributes:
        detections: (n,) their number.
        misses: (n,) the looks since the last of them.
        gaps: (n,) how many of them followed a miss.
        score_sums: (n,) NaN if one had no score.
        class_counts: (n, k) how many read each class.
        feature_counts: (n,) how many had features, up to a template's memory.
        features: (n, f + 1) the mean of those, and then the mean of their lengths.
    """

    detections: Ints
    misses: Ints
    gaps: Ints
    score_sums: Floats
    class_counts: Floats
    feature_counts: Floats
    features: Floats

    @classmethod
    def of_detections(cls, scores: Floats, classes: Ints, class_count: int, features: Floats) -> "Traits":
        """From their scores (m,), their classes (m,) or -1, and their features (m, f) or NaN."""
        none = np.zeros(len(scores), np.int64)
        class_counts = (classes[:, None] == np.arange(class_count)).astype(np.float64)
        lengths = np.linalg.norm(features, axis=1)
        has_look = (lengths > 0) | ((lengths == 0) & (features.shape[1] == 1))
        with_lengths = np.where(has_look[:, None], np.column_stack([features, lengths]), 0.0)
        return cls(none + 1, none, none, scores, class_counts, has_look.astype(np.float64), with_lengths)

    def take(self, rows: Ints) -> "Traits":
        """Some of them."""
        return Traits._make([column.take(rows, 0) for column in self])

    def as_wide_as(self, other: "Traits") -> "Traits":
        """With room for its classes and features, which a live stream may show late."""
        if (
            self.class_counts.shape[1:] == other.class_counts.shape[1:]
            and self.features.shape[1:] == other.features.shape[1:]
        ):
            return self
        class_counts = np.zeros((len(self.feature_counts), other.class_counts.shape[1]))
        class_counts[:, : self.class_counts.shape[1]] = self.class_counts
        if self.features.shape[1:] == other.features.shape[1:]:
            return self._replace(class_counts=class_counts)
        features = np.zeros((len(self.feature_counts), other.features.shape[1]))
        return self._replace(class_counts=class_counts, feature_counts=0 * self.feature_counts, features=features)

    def after_misses(self) -> "Traits":
        """After a look that has detected none of them."""
        return self._replace(misses=self.misses + 1)

    def after_detections(self, latest: "Traits") -> "Traits":
        """After each has had one more."""
        counts = np.minimum(self.feature_counts + latest.feature_counts, TEMPLATE_MEMORY)
        gains = latest.feature_counts / np.maximum(counts, 1)
        return Traits(
            detections=self.detections + 1,
            misses=latest.misses,
            gaps=self.gaps + (self.misses > 0),
            score_sums=self.score_sums + latest.score_sums,
            class_counts=self.class_counts + latest.class_counts,
            feature_counts=counts,
            features=self.features + gains[:, None] * (latest.features - self.features),
        )


def joined_traits(parts: list[Traits]) -> Traits:
    """Those of several sets, one after another."""
    return Traits(*map(np.concatenate, zip(*parts, strict=True)))
