"""What a target looks like: the features that a network, or a histogram of colours, gives each of its detections.

They may have any number, unit or normalisation, and may be worth nothing. So all is learned from a record's own tracks.
A linear map takes the features to a *look*, whose entries are independent (probabilistic linear discriminant analysis):

    look = the target's own, of variance `spreads`^2  +  noise of variance 1

A piece of track is summed up by a *template*: the mean of its latest looks, and their number. That gives a closed form
for the odds that two pieces are one target. Real features do not keep to the model, since they drift with the light
and take on the look of whoever stands in front. So those odds are only a statistic, which is then calibrated:

    log likelihood ratio = intercept + slope * asinh(the model's log odds)

This is a logistic regression for each length of gap. It tells a track's own later piece from that of its nearest
neighbour, in stretches of the record that the map was not fitted to. Features that cannot do that get a slope of 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from ..core.arrays import Bools, Floats, Ints
from ..core.compiled import kernel, lean, lean_inline
from ..toolkit.association import NONE

MEMORY = 20.0  # looks in a template, beyond which the older ones fade
MOST_ENTRIES = 48  # of a look; they come from the features' first principal components
LAGS = (1, 4, 16, 64)  # detections along a track, at which the calibration is fitted
STRETCH = 8  # frames that go together, to the map's fit or to the calibration
MOST_EXAMPLES = 2000  # that are enough for either
LEAST_EXAMPLES = 10
SIGNIFICANCE = 3.0  # standard errors that a slope must exceed
NEWTON_STEPS = 25
SUREST = 25.0  # the greatest log ratio: about what it costs to end one track and start another


class Appearance(NamedTuple):
    """The model of f features, as looks of k entries. `fit_appearance` builds one, and kernels can take it.

    A template is an array (k + 1,): the mean look, and then the number of looks. All zeros is that of no look.

    Attributes:
        by_direction: Whether each row of features is first scaled to a length of 1.
        centre: (f,) their mean.
        projection: (f, k) from there to a look.
        spreads: (k,) the standard deviation of the targets' own looks.
        gaps: (g,) ascending times between two pieces, for which the ratio is calibrated.
        intercepts: (g,) of the calibration.
        slopes: (g,) the same.
    """

    by_direction: bool
    centre: Floats
    projection: Floats
    spreads: Floats
    gaps: Floats
    intercepts: Floats
    slopes: Floats

    @classmethod
    def worthless(cls, feature_count: int = 0) -> "Appearance":
        """That of features which say nothing: its looks have no entries, and its ratios are all 1.

        Args:
            feature_count: Their number f.
        """
        projection = np.zeros((feature_count, 0))
        return cls(False, np.zeros(feature_count), projection, np.zeros(0), np.ones(1), np.zeros(1), np.zeros(1))  # noqa: FBT003

    def templates(self, features: Floats) -> Floats:
        """(n, k + 1) that of each detection by itself.

        Args:
            features: (n, f). A row with a NaN, or of all zeros, has no look.
        """
        has_look = _has_look(features)
        rows = _directions(features[has_look]) if self.by_direction else features[has_look]
        templates = np.zeros((len(features), len(self.spreads) + 1))
        templates[has_look, :-1] = (rows - self.centre) @ self.projection
        templates[has_look, -1] = 1
        return templates

    def merged(self, templates: Floats, latest: Floats) -> Floats:
        """(m, k + 1) the templates of some tracks, after each has had one more detection.

        Args:
            templates: (m, k + 1) theirs so far.
            latest: (m, k + 1) those of the detections.
        """
        merged = np.array(latest, np.float64)
        _merge_all(np.ascontiguousarray(templates), merged)
        return merged

    def log_ratios(self, first: Floats, second: Floats, gaps: Floats) -> Floats:
        """(m,) the `appearance_log_ratio` of some pairs.

        Args:
            first: (m, k + 1) templates.
            second: (m, k + 1) the same.
            gaps: (m,) the time between the two.
        """
        statistics = _statistics(self.spreads, np.ascontiguousarray(first), np.ascontiguousarray(second))
        ratios = np.interp(gaps, self.gaps, self.intercepts) + np.interp(gaps, self.gaps, self.slopes) * statistics
        return np.where(first[:, -1] * second[:, -1] > 0, ratios.clip(-SUREST, SUREST), 0.0)

    def sample(self, track: Ints, rng: Generator) -> Floats:
        """A draw (n, k) of the looks of some detections.

        Args:
            track: (n,) each one's target, from 0.
            rng: For all of it.
        """
        of_targets = rng.normal(0, self.spreads, (track.max(initial=0) + 1, len(self.spreads)))
        return np.asarray(rng.normal(of_targets[track]))


@lean
def appearance_log_ratio(appearance: Appearance, first: Floats, second: Floats, gap: float) -> float:
    """A kernel for the log likelihood ratio of two pieces of track being one target, against their being two.

    Args:
        appearance: The model.
        first: (k + 1,) the template of one.
        second: (k + 1,) that of the other.
        gap: The time between them.
    """
    if first[-1] * second[-1] == 0:
        return 0.0
    gaps = appearance.gaps
    below = 0
    while below + 1 < len(gaps) and gaps[below + 1] <= gap:
        below += 1
    above = min(below + 1, len(gaps) - 1)
    share = max(gap - gaps[below], 0.0) / (gaps[above] - gaps[below]) if above > below else 0.0
    intercept = (1 - share) * appearance.intercepts[below] + share * appearance.intercepts[above]
    slope = (1 - share) * appearance.slopes[below] + share * appearance.slopes[above]
    return float(min(max(intercept + slope * _statistic(appearance.spreads, first, second), -SUREST), SUREST))


@lean_inline
def merge_template(earlier: Floats, latest: Floats, merged: Floats) -> None:
    """A kernel that fills in a track's template after one more detection.

    Args:
        earlier: (k + 1,) its template so far.
        latest: (k + 1,) that of the detection.
        merged: (k + 1,) for the result; it may be either of those.
    """
    count = min(earlier[-1] + latest[-1], MEMORY)
    gain = latest[-1] / max(count, 1.0)
    for entry in range(len(merged) - 1):
        merged[entry] = earlier[entry] + gain * (latest[entry] - earlier[entry])
    merged[-1] = count


def fit_appearance(features: Floats, track: Ints, times: Floats, points: Floats, *, online: bool = False) -> Appearance:
    """Learn the model from some tracks, which may have a few wrong links. Too few give `Appearance.worthless`.

    Args:
        features: (n, f) of the detections, which are in the order of time.
        track: (n,) each one's, or a negative number for clutter.
        times: (n,).
        points: (n, d) their positions, which show who could be taken for whom.
        online: Whether a track will be compared with single detections, and not with later pieces of track.
    """
    best = Appearance.worthless(features.shape[1])
    kept = (track >= 0) & _has_look(features)
    features = features[kept]
    examples = _Examples.of(track[kept], times[kept], points[kept])
    heads = np.flatnonzero((examples.successor != NONE) & ~examples.held_out)
    heads = _thinned(heads[~examples.held_out[examples.successor[heads]]])
    if len(heads) < LEAST_EXAMPLES:
        return best

    best_gain = 0.0
    for by_direction in (False, True):
        rows = _directions(features) if by_direction else features
        centre, projection, spreads = _discriminants(rows[heads], rows[examples.successor[heads]])
        mapped = best._replace(by_direction=by_direction, centre=centre, projection=projection, spreads=spreads)
        calibrated, gain = _calibrated(mapped, mapped.templates(features), examples, online=online)
        if gain > best_gain:
            best = calibrated
            best_gain = gain
    return best


class _Examples(NamedTuple):
    """For n detections of tracks, in the order of time."""

    times: Floats
    predecessor: Ints
    successor: Ints
    rival: Ints  # the nearest other detection of its frame, or `NONE`
    held_out: Bools  # from the map's fit

    @classmethod
    def of(cls, track: Ints, times: Floats, points: Floats) -> "_Examples":
        order = np.argsort(track, kind="stable")
        is_link = track[order[1:]] == track[order[:-1]]
        predecessor, successor = np.full((2, len(track)), NONE)
        successor[order[:-1][is_link]] = order[1:][is_link]
        predecessor[order[1:][is_link]] = order[:-1][is_link]
        frame = np.unique(times, return_inverse=True)[1]
        rival = _nearest_in_frame(frame, np.ascontiguousarray(points, np.float64))
        return cls(times, predecessor, successor, rival, frame // STRETCH % 2 == 1)


def _has_look(features: Floats) -> Bools:
    return np.asarray(np.isfinite(features).all(axis=1) & (features.any(axis=1) | (features.shape[1] == 1)))


def _directions(features: Floats) -> Floats:
    lengths = np.linalg.norm(features, axis=1, keepdims=True)
    return np.asarray(features / np.where(lengths > 0, lengths, 1))


def _thinned(examples: Ints) -> Ints:
    return examples[:: 1 + len(examples) // MOST_EXAMPLES]


def _discriminants(earlier: Floats, later: Floats) -> tuple[Floats, Floats, Floats]:
    """The `centre`, `projection` and `spreads`, from the features (m, f) at the two ends of some links."""
    centre = (earlier + later).mean(axis=0) / 2
    sums = (earlier + later - 2 * centre) / math.sqrt(2)  # of variance noise + 2 spread^2
    differences = (later - earlier) / math.sqrt(2)  # of variance noise

    # Each feature in units of its noise. One that never changes on a track has the noise that one change would give.
    units = np.sqrt(np.mean(differences**2, axis=0) + np.mean(sums**2, axis=0) / len(sums))
    scales = np.divide(1, units, out=np.zeros(len(units)), where=units > 1e-9 * np.abs(centre))
    variances, components = np.linalg.eigh((sums * scales).T @ (sums * scales) / len(sums))
    size = min(MOST_ENTRIES, len(sums) // 4, len(scales))
    if size < len(scales):
        size = min(size, int(np.sum(variances > _greatest_by_chance(len(scales), len(sums)))))
    projection = scales[:, None] * components[:, ::-1][:, :size]

    # Whiten the noise, with a pseudo-count of that unit on each axis. Then turn to the axes of the targets' spread.
    scatter = (differences @ projection).T @ (differences @ projection)
    variances, axes = np.linalg.eigh((scatter + size * np.eye(size)) / (len(sums) + size))
    projection = projection @ axes / np.sqrt(variances)
    variances, axes = np.linalg.eigh((sums @ projection).T @ (sums @ projection) / len(sums))
    is_telling = variances > _greatest_by_chance(size, len(sums))
    return centre, np.ascontiguousarray(projection @ axes[:, is_telling]), np.sqrt((variances[is_telling] - 1) / 2)


def _greatest_by_chance(size: int, links: int) -> float:
    """The variance of the first principal component of white noise (Marchenko and Pastur). Two links share a row."""
    return (1 + math.sqrt(2 * size / links)) ** 2


def _calibrated(
    appearance: Appearance, singles: Floats, examples: _Examples, *, online: bool
) -> tuple[Appearance, float]:
    """The model with its calibration, and the log likelihood that it gains. `singles` are the examples' templates."""
    count = len(singles)
    before = _along_tracks(singles, examples.predecessor, np.arange(count))
    after = singles if online else _along_tracks(singles, examples.successor, np.arange(count)[::-1].copy())
    fits: dict[float, tuple[float, float]] = {}
    total_gain = 0.0
    later = np.arange(count)
    for lag in range(1, LAGS[-1] + 1):
        later = np.where(later == NONE, NONE, examples.successor[later])
        if lag not in LAGS:
            continue
        heads = _thinned(np.flatnonzero((later != NONE) & examples.held_out[later] & (examples.rival[later] != NONE)))
        if len(heads) < LEAST_EXAMPLES:
            break
        tails = later[heads]
        same = _statistics(appearance.spreads, before[heads], after[tails])
        different = _statistics(appearance.spreads, before[heads], after[examples.rival[tails]])
        shared = 1.0 if online else min(MEMORY, count / np.sum(examples.successor == NONE))
        intercept, slope, gain = _logistic_fit(same, different, shared)
        if fits:  # looks say no more across a longer gap, though its few examples may have no mistake among them
            intercept, slope = min((intercept, slope), fits[max(fits)], key=lambda fit: fit[1])
        fits[float(np.median(examples.times[tails] - examples.times[heads]))] = intercept, slope
        total_gain += gain
    if not fits:
        return appearance, 0.0
    gaps = sorted(fits)
    intercepts, slopes = np.array([fits[gap] for gap in gaps]).T.copy()
    return appearance._replace(gaps=np.array(gaps), intercepts=intercepts, slopes=slopes), total_gain


def _logistic_fit(same: Floats, different: Floats, shared: float) -> tuple[float, float, float]:
    """The intercept, the slope and their gain in log likelihood, from the statistics (m,) of the two kinds of pair.

    All are 0 unless the gain is significant, given that about `shared` examples have their looks in common. Where the
    two kinds do not overlap, the likelihood has no peak. The prior then decides: it is centred on the ratio of two
    Gaussians, and is as wide as that is large.
    """
    statistics = np.append(same, different)
    middle = statistics.mean()
    design = np.column_stack([np.ones(len(statistics)), statistics - middle])
    signs = np.repeat([1.0, -1.0], len(same))
    separation = same.mean() - different.mean()
    if separation <= 0:
        return 0.0, 0.0, 0.0
    scatter = (same.var() + different.var()) / 2
    prior = np.array([0.0, separation / max(scatter, separation**2 / (4 * SUREST))])
    precisions = 1 / (1 + np.array([separation / 2, 1]) * prior[1]) ** 2
    weights = np.zeros(2)
    for _ in range(NEWTON_STEPS):
        doubts = expit(-signs * (design @ weights))
        information = (design.T * doubts * (1 - doubts)) @ design + np.diag(precisions)
        weights += np.linalg.solve(information, design.T @ (signs * doubts) - precisions * (weights - prior))
    gain = float(np.sum(math.log(2) - np.logaddexp(0, -signs * (design @ weights))))
    if weights[1] <= 0 or 2 * gain < shared * SIGNIFICANCE**2:
        return 0.0, 0.0, 0.0
    return float(weights[0] - weights[1] * middle), float(weights[1]), gain


@lean_inline
def _statistic(spreads: Floats, first: Floats, second: Floats) -> float:
    """The asinh of the model's log odds for two templates: the second's density given the first, over that without."""
    first_noise = 1 / max(first[-1], 1.0)
    second_noise = 1 / max(second[-1], 1.0)
    log_odds = 0.0
    for entry in range(len(spreads)):
        prior = spreads[entry] ** 2
        gain = prior / (prior + first_noise)
        if_same = gain * first_noise + second_noise
        if_different = prior + second_noise
        log_odds += second[entry] ** 2 / if_different - (second[entry] - gain * first[entry]) ** 2 / if_same
        log_odds += math.log(if_different / if_same)
    return math.asinh(log_odds / 2)


@kernel
def _statistics(spreads: Floats, first: Floats, second: Floats) -> Floats:
    statistics = np.empty(len(first))
    for pair in range(len(first)):
        statistics[pair] = _statistic(spreads, first[pair], second[pair])
    return statistics


@lean
def _merge_all(earlier: Floats, latest: Floats) -> None:
    for row in range(len(latest)):
        merge_template(earlier[row], latest[row], latest[row])


@kernel
def _along_tracks(singles: Floats, previous: Ints, order: Ints) -> Floats:
    """The template of the piece that leads up to each detection. In the `order`, its `previous` one comes first."""
    templates = singles.copy()
    for detection in order:
        if previous[detection] != NONE:
            merge_template(templates[previous[detection]], singles[detection], templates[detection])
    return templates


@kernel
def _nearest_in_frame(frame: Ints, points: Floats) -> Ints:
    nearest = np.full(len(frame), NONE)
    least = np.full(len(frame), np.inf)
    for first in range(len(frame)):
        for second in range(first + 1, len(frame)):
            if frame[second] != frame[first]:
                break
            distance = math.hypot(points[first, 0] - points[second, 0], points[first, 1] - points[second, 1])
            for one, other in ((first, second), (second, first)):
                if distance < least[one]:
                    least[one] = distance
                    nearest[one] = other
    return nearest
