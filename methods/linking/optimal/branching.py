"""The model of splits and merges: their odds, and its M-step.

A merge is a split with time reversed, so one model serves both, each with parameters of its own:

    the velocity of the parts' centre = the whole's + centre_scale * e2, and in height + centre_height_scale * e1
    the log of the parts' distance = log(distance) + log_distance_scale * e1, in a uniform direction
    the parts' difference in height = height_difference_scale * e1
    each part's log radius and log amplitude = the whole's + size_change + size_scale * e1
    the odds of branching depend on the time since the track last did, as a cell must grow before it divides again

Here e2 and e1 are the step and the change of `noise`. The odds are against the whole ending and both parts starting, so
that a triple and a link can be weighed together.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems import linking
from workbench.toolkit import pseudo_counts
from workbench.toolkit.association import number_tracks

from . import noise, tuned
from .filtering import expected_velocities
from .model import TINY, Links, Model
from .triples import Triples, candidate_triples

SIZES = ("log_radius", "log_amplitude")
PRIOR_SIZE_CHANGES = (-tuned.LOG_TWO / 2, 0.0)  # each part has half the area, and the same amplitude


class BranchParameters(NamedTuple):
    """Those of the equations above. `size_changes` and `size_scales` have an entry for each of SIZES."""

    centre_scale: float
    centre_height_scale: float
    distance: float
    log_distance_scale: float
    height_difference_scale: float
    size_changes: tuple[float, ...]
    size_scales: tuple[float, ...]


class Branching:
    """The candidates of one direction in time, and the model that is fitted to those that were chosen.

    Args:
        data: The detections.
        splits: Whether these are splits, or else merges.

    Attributes:
        candidates: All the triples that may be chosen.
        branch_odds: (n,) that each detection branches, against its track going on.
        share: The triples that were last chosen, for each link.
    """

    def __init__(self, data: linking.Observations, *, splits: bool) -> None:
        self.splits = splits
        self.gate = data.max_speed * data.step
        self.step = data.step
        self.frame = data.frames()
        self.candidates = candidate_triples(data, splits=splits)
        self.share = 0.0

        # The first odds are even. That is eager, since a branch that is passed over would keep itself out.
        self.branch_odds = np.ones(len(data.times))
        step = tuned.PRIOR_BRANCH_STEP * self.gate
        self.parameters = BranchParameters(
            centre_scale=step,
            centre_height_scale=step,
            distance=self.gate,
            log_distance_scale=tuned.LOG_TWO,
            height_difference_scale=step,
            size_changes=PRIOR_SIZE_CHANGES,
            size_scales=(tuned.LOG_TWO, tuned.LOG_TWO),
        )

    def edges(self, triples: Triples) -> Ints:
        """The earlier and the later detection (2, 2 t) of each triple's two links, which stand side by side."""
        wholes = triples.whole.repeat(2)
        parts = triples.parts.ravel()
        return np.array([wholes, parts] if self.splits else [parts, wholes])

    def log_odds(self, model: Model) -> Floats:
        """Those (t,) of all the candidates."""
        whole = self.candidates.whole
        parts = self.candidates.parts
        source_odds = model.as_source["odds"]
        target_odds = model.as_target["odds"]
        odds = self.branch_odds[whole] * self._likelihoods(model)
        if self.splits:
            odds *= source_odds[whole] * target_odds[parts].prod(axis=1)
        else:
            odds *= source_odds[parts].prod(axis=1) * target_odds[whole]
            # Bayes' rule turns the density of the parts given the whole into that of the whole given the parts.
            odds *= model.feature_density[whole] / model.feature_density[parts].prod(axis=1)

        # Parts that are well within the error of a step cannot be told from one feature that was detected twice.
        separation = np.hypot(self.candidates.distance, self.candidates.height_difference)
        odds[separation < model.parameters.step_scale / 2] = 0
        return np.asarray(np.log(odds + TINY))

    def fit(self, chosen: Triples, links: Links, model: Model) -> None:
        """Refit the model to the chosen triples, beside these links. No scale may fall below that of a plain link."""
        plain = model.parameters
        prior_step = tuned.PRIOR_BRANCH_STEP * self.gate
        centre_errors, height_errors = self._centre_errors(chosen, model)
        centre_scale = noise.fit_step_scale(
            centre_errors, noise.STEP_SHAPES[0], prior_length=prior_step, pseudo_count=tuned.CHANGE_PSEUDO_COUNT
        )

        log_distances = np.log(np.append(self._distances(chosen), self.gate))  # with one pseudo-observation
        log_distance = np.median(log_distances)
        prior_size = tuned.LOG_TWO * noise.CHANGE_QUARTILE  # which makes the prior's scale LOG_TWO
        log_distance_scale = _fit_scale(log_distances - log_distance, prior_size, tuned.MIN_CHANGE_SCALE)

        size_changes = []
        size_scales = []
        plain_scales = (plain.radius_scale, plain.amplitude_scale)
        for size, prior, plain_scale in zip(SIZES, PRIOR_SIZE_CHANGES, plain_scales, strict=True):
            changes = _size_changes(chosen, model, size)
            changes = changes[~np.isnan(changes)]
            median = pseudo_counts.quantile(changes, 0.5, prior=prior, pseudo_count=tuned.CHANGE_PSEUDO_COUNT)
            size_changes.append(median)
            size_scales.append(_fit_scale(changes - median, tuned.LOG_TWO, plain_scale))

        self.parameters = BranchParameters(
            centre_scale=max(centre_scale, plain.step_scale),
            centre_height_scale=_fit_scale(height_errors, prior_step, plain.height_scale),
            distance=float(np.exp(log_distance)),
            log_distance_scale=log_distance_scale,
            height_difference_scale=_fit_scale(chosen.height_difference, prior_step, plain.height_scale),
            size_changes=tuple(size_changes),
            size_scales=tuple(size_scales),
        )
        self.branch_odds = self._fit_branch_odds(chosen, links)
        self.share = len(chosen.whole) / max(len(links.source), 1)

    def _likelihoods(self, model: Model) -> Floats:
        """The density (t,) of each candidate's parts, given its whole."""
        triples = self.candidates
        parameters = self.parameters
        centre_errors, height_errors = self._centre_errors(triples, model)
        densities = noise.step_densities(centre_errors, parameters.centre_scale, noise.STEP_SHAPES[0])

        # The Jacobian from a log distance and a uniform direction to the plane is 1 / (2 pi distance^2).
        distances = self._distances(triples)
        densities *= noise.change_densities(np.log(distances / parameters.distance), parameters.log_distance_scale)
        densities /= 2 * np.pi * distances**2
        densities *= 2  # either part may be the first

        if model.parameters.height_scale:
            densities *= noise.change_densities(height_errors, parameters.centre_height_scale)
            densities *= noise.change_densities(triples.height_difference, parameters.height_difference_scale)
        for size, change, scale in zip(SIZES, parameters.size_changes, parameters.size_scales, strict=True):
            errors = _size_changes(triples, model, size) - change
            densities *= noise.change_densities(errors, scale).prod(axis=1)
        return densities

    def _centre_errors(self, triples: Triples, model: Model) -> tuple[Floats, Floats]:
        """How far the velocity of the parts' centre is from the whole's: horizontally (t,), and upwards (t,)."""
        errors = triples.velocity - self._velocities(model)[triples.whole]
        return np.hypot(errors[:, 0], errors[:, 1]), errors[:, 2]

    def _velocities(self, model: Model) -> Floats:
        """Those (n, 3) to expect of each detection's track: after it for a split, and before it for a merge."""
        velocities = self.step * expected_velocities(model.dynamics, model.states)
        if not self.splits:  # only the track's later steps tell of it
            later = velocities[model.steps.target]
            velocities[:, : model.dynamics.drift.shape[1]] = self.step * model.dynamics.drift
            velocities[model.steps.source] = later
        velocities[:, 0] *= model.as_source["stretch"]
        return velocities

    def _distances(self, triples: Triples) -> Floats:
        return np.asarray(np.maximum(triples.distance, tuned.SMALL_LENGTH * self.gate))

    def _fit_branch_odds(self, chosen: Triples, links: Links) -> Floats:
        """The odds (n,) in each detection's age class, which lean to the odds over all classes."""
        age_class = self._age_classes(chosen, links)
        classes = age_class.max() + 1
        going_on = links.source if self.splits else links.target
        branch_counts = np.bincount(age_class[chosen.whole], minlength=classes)
        link_counts = np.bincount(age_class[going_on], minlength=classes)

        # These pseudo-counts are of links: as many as hold one branch, and then as hold AGE_PSEUDO_COUNT of them.
        prior = tuned.PRIOR_BRANCH_ODDS
        overall = pseudo_counts.mean(branch_counts.sum(), link_counts.sum(), prior=prior, pseudo_count=1 / prior)
        pseudo_count = tuned.AGE_PSEUDO_COUNT / overall
        by_class = pseudo_counts.mean(branch_counts, link_counts, prior=overall, pseudo_count=pseudo_count)
        return np.asarray(by_class[age_class])

    def _age_classes(self, chosen: Triples, links: Links) -> Ints:
        """Each detection's class (n,): 1 + log2(1 + the frames since its track was a part), or 0 if it never was."""
        frame = self.frame if self.splits else -self.frame
        track = number_tracks(self.frame.astype(np.float64), links.source, links.target).track
        first_frame = np.full(len(frame), np.nan)  # by track
        first_frame[track[chosen.parts]] = frame[chosen.parts]

        age = np.maximum(frame - first_frame[track], 0)
        return np.asarray(np.nan_to_num(1 + np.log2(1 + age)).astype(np.int64))


def _size_changes(triples: Triples, model: Model, size: str) -> Floats:
    """Each part's log size (t, 2) less the whole's, for one of SIZES."""
    log_sizes = model.as_source[size]
    return np.asarray(log_sizes[triples.parts] - log_sizes[triples.whole, None])


def _fit_scale(errors: Floats, prior_size: float, minimum: float) -> float:
    scale = noise.fit_change_scale(errors, prior_size=prior_size, pseudo_count=tuned.CHANGE_PSEUDO_COUNT)
    return max(scale, minimum)
