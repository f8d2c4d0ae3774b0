"""The state of the search: a set of links under a set of values, with the messages that go with them.

A link joins a detection to the next one of the same target. Tracks are what the links connect, and a detection with no
link is clutter. The messages of a direction are filtered when they are first needed, and kept until a link or a value
changes.
"""

from copy import copy
from functools import cached_property

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import side_by_side, stretches
from workbench.toolkit.association import NONE, Chains, number_tracks

from . import tuned
from .messages import BACKWARD, FORWARD, Messages, filter_all, motion_evidence, opposite, smooth
from .sweeping import Sweep, sweep
from .values import Scene, Values, terms_of, velocity_log_normalizer


class Solution:
    """The links between n detections.

    Attributes:
        scene: The detections.
        links: (2, n) each one's predecessor and its successor, or `NONE`. So `links[direction]` is the neighbour that a
            filter in that direction comes from.
        values: The model's values.
        terms: What they give each detection.
        gaps: What they give the time between two.
        edges: What they give the start and the end of a track.
    """

    def __init__(self, scene: Scene, values: Values) -> None:
        self.scene = scene
        self.links = np.full((2, len(scene.measurements)), NONE)
        self.set_values(values)
        self._messages = [Messages.empty(self.terms), Messages.empty(self.terms)]

    def set_values(self, values: Values) -> None:
        self.values = values
        self.terms, self.gaps, self.edges = terms_of(self.scene, values)
        self._up_to_date: set[int] = set()  # directions of messages

    def set_links(self, links: Ints) -> None:
        self.links = links
        self._up_to_date = set()
        self.__dict__.pop("numbering", None)

    def set_labels(self, labels: Ints) -> None:
        """Link each track of `labels` (n,), where clutter is `NONE`. A track has at most one detection in a scan."""
        order = np.argsort(labels, kind="stable")
        follows = (np.diff(labels[order]) == 0) & (labels[order[1:]] != NONE)
        heads = order[:-1][follows]
        tails = order[1:][follows]
        links = np.full(self.links.shape, NONE)
        links[0, tails] = heads
        links[1, heads] = tails
        self.set_links(links)

    def copy(self) -> "Solution":
        """Another under the same values, whose links can change without changing these."""
        other = copy(self)
        other._messages = [Messages.empty(self.terms), Messages.empty(self.terms)]
        other.set_links(self.links.copy())
        return other

    @property
    def predecessor(self) -> Ints:
        """(n,) each detection's, or `NONE`."""
        return np.asarray(self.links[0])

    @property
    def successor(self) -> Ints:
        """(n,) each detection's, or `NONE`."""
        return np.asarray(self.links[1])

    @property
    def in_track(self) -> Bools:
        """(n,) whether each detection has a link."""
        return np.asarray((self.predecessor != NONE) | (self.successor != NONE))

    @property
    def labels(self) -> Ints:
        """(n,) each detection's track in `numbering`, or `NONE` for clutter."""
        return np.where(self.in_track, self.numbering.track, NONE)

    @cached_property
    def numbering(self) -> Chains:
        """Each detection's track, and their order by track and time. A detection of clutter is a track by itself."""
        heads = np.flatnonzero(self.successor != NONE)
        return number_tracks(self.scene.data.times, heads, self.successor[heads])

    def messages(self, direction: int) -> Messages:
        """Those of the filter that runs `FORWARD`, or `BACKWARD`."""
        messages = self._messages[direction]
        if direction not in self._up_to_date:
            scratch = np.empty(messages.means.shape[1])
            filter_all(self.terms, self.gaps, self.links[direction], direction, messages, scratch)
            self._up_to_date.add(direction)
        return messages

    def sweep(self, direction: int, *, initiate: bool = False, perturbations: Floats | None = None) -> None:
        """Improve the links, in one pass through the scans.

        Args:
            direction: `FORWARD` or `BACKWARD`.
            initiate: An initiation pass takes every piece for a target's, so that tracks can grow from single
                detections. Any other is a pruning pass, which keeps only the links that raise the posterior.
            perturbations: Random numbers to add to the log odds of the links, for a sample in place of the best.
        """
        least_log_odds = np.full(self.links.shape, -np.inf)
        if initiate:
            # As if the start or the end of a track cost nothing. A tail also counts its first detection.
            least_log_odds[:] = velocity_log_normalizer(self.terms.half_prior_variance)
            least_log_odds[1] += self.terms.detection_log_odds
        state = Sweep(
            direction=direction,
            before=self.links[direction],
            after=self.links[opposite(direction)],
            heads=self._messages[direction],
            tails=self.messages(opposite(direction)),
            least_head_log_odds=least_log_odds[0],
            least_tail_log_odds=least_log_odds[1],
            perturbations=np.zeros(1) if perturbations is None else perturbations,
            reassign=not initiate,
        )
        sweep(self.terms, self.gaps, self.scene.data.scans.starts, state)
        self.set_links(self.links)  # which the sweep has changed in place
        self._up_to_date.add(direction)

    def log_odds(self) -> Floats:
        """(tracks,) of each track of `numbering` against clutter."""
        direction = min(self._up_to_date, default=FORWARD)  # either gives the same
        ends = np.flatnonzero(self.links[opposite(direction)] == NONE)
        log_odds = np.empty(len(ends))
        log_odds[self.numbering.track[ends]] = self.messages(direction).closed_log_odds[ends]
        return log_odds

    def prune_tracks(self, least: float = 0.0) -> float:
        """Make clutter of the tracks whose log odds are below `least`, and return the others' sum above that."""
        log_odds = self.log_odds()
        pruned = (log_odds < least)[self.numbering.track] & self.in_track
        if pruned.any():
            self.set_links(np.where(pruned, NONE, self.links))
        return float(np.maximum(log_odds - least, 0).sum())

    def log_likelihood(self) -> float:
        """That of all the detections: the tracks' log odds against clutter, and the density of their all being it."""
        scene = self.scene
        values = self.values
        clutter = values.clutter_rate[scene.data.sensor] * scene.data.uniform * values.clutter_map
        expected = values.clutter_rate @ scene.looks[-1] + values.birth_rate * scene.steps + values.initial_targets
        return float(np.maximum(self.log_odds(), 0).sum() + np.log(clutter).sum() - expected)

    def smoothed(self, heads: Ints, tails: Ints, times: Floats) -> tuple[Floats, Floats]:
        """The means and covariances of `messages.smooth`."""
        forward, backward = self._both_messages()
        return smooth(self.terms, forward, backward, heads, tails, times)

    def motion_evidence(self, heads: Ints, tails: Ints) -> Floats:
        """That of `messages.motion_evidence`, in threads if the links are many."""
        forward, backward = self._both_messages()
        parts = side_by_side(
            lambda part: motion_evidence(self.terms, forward, backward, heads[part], tails[part]),
            stretches(len(heads), tuned.DETECTIONS_PER_THREAD),
        )
        return np.concatenate(parts, axis=1)

    def _both_messages(self) -> tuple[Messages, Messages]:
        threads = 1 if self._up_to_date else self.scene.threads
        forward, backward = side_by_side(self.messages, (FORWARD, BACKWARD), threads)
        return forward, backward
