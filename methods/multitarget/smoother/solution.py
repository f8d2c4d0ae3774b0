"""A set of links under a set of values, with the messages that go with them."""

from copy import copy
from functools import cached_property

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import side_by_side, stretches
from workbench.toolkit.association import NONE, Chains, number_tracks

from .messages import BACKWARD, FORWARD, Messages, filter_all, motion_evidence, smooth
from .sweeping import Sweep, sweep
from .tuned import PIECE
from .values import Scene, Values, terms_of, velocity_volume


class Solution:
    """`links` (2, n) are each detection's predecessor and its successor, or `NONE`. One with neither is clutter."""

    def __init__(self, scene: Scene, values: Values) -> None:
        self.scene, self.links = scene, np.full((2, len(scene.seen)), NONE)
        self.adopt(values)
        self._messages = [Messages.empty(self.terms) for _ in (FORWARD, BACKWARD)]

    def adopt(self, values: Values) -> None:
        self.values, (self.terms, self.gaps, self.edges) = values, terms_of(self.scene, values)
        self._fresh: set[int] = set()

    def relink(self, links: Ints) -> None:
        self.links, self._fresh = links, set()
        self.__dict__.pop("chains", None)

    def relinked(self, links: Ints) -> "Solution":
        """Another, under the same values."""
        other = copy(self)
        other._messages = [Messages.empty(self.terms) for _ in (FORWARD, BACKWARD)]
        other.relink(links)
        return other

    def messages(self, direction: int) -> Messages:
        own = self._messages[direction]
        if direction not in self._fresh:
            filter_all(self.terms, self.gaps, self.links[direction], direction, own, np.empty(own.means.shape[1]))
            self._fresh.add(direction)
        return own

    def sweep(
        self, direction: int, *, hopeful: bool = False, quick: bool = False, jitter: Floats | None = None
    ) -> None:
        """A hopeful one takes every piece for a target's, so that tracks can grow from single detections.

        It leaves out the second assignment, as a quick one does.
        """
        hope = np.full(self.links.shape, -np.inf)
        if hopeful:
            hope[:] = velocity_volume(self.terms.speed)
            hope[1] += self.terms.odds
        before, after = self.links[direction], self.links[1 - direction]
        own = Sweep(
            direction, before, after, self._messages[direction], self.messages(1 - direction), hope,
            np.zeros(1) if jitter is None else jitter, not (hopeful or quick),
        )  # fmt: skip
        sweep(self.terms, self.gaps, self.scene.data.scans.starts, own)
        self.relink(self.links)
        self._fresh.add(direction)

    @cached_property
    def chains(self) -> Chains:
        earlier = np.flatnonzero(self.links[1] != NONE)
        return number_tracks(self.terms.times, earlier, self.links[1, earlier])

    @property
    def real(self) -> Bools:
        """(n,) whether each detection is in a track."""
        return np.asarray((self.links[0] != NONE) | (self.links[1] != NONE))

    def log_odds(self) -> Floats:
        """(tracks,) of each of `chains` against clutter."""
        direction = min(self._fresh, default=FORWARD)
        ends, odds = np.flatnonzero(self.links[1 - direction] == NONE), np.empty(np.sum(self.links[0] == NONE))
        odds[self.chains.track[ends]] = self.messages(direction).whole[ends]
        return odds

    def dissolve(self, least: float = 0.0) -> float:
        """Make clutter of the tracks whose log odds are below `least`, and return the others' sum above that."""
        odds = self.log_odds()
        weak = (odds < least)[self.chains.track] & self.real
        if weak.any():
            self.relink(np.where(weak, NONE, self.links))
        return float(np.maximum(odds - least, 0).sum())

    def smoothed(self, heads: Ints, tails: Ints, times: Floats) -> tuple[Floats, Floats]:
        return smooth(self.terms, *self._both(), heads, tails, times)

    def motion_evidence(self, heads: Ints, tails: Ints) -> Floats:
        both, pieces = self._both(), stretches(len(heads), PIECE)
        return np.hstack(side_by_side(lambda own: motion_evidence(self.terms, *both, heads[own], tails[own]), pieces))

    def _both(self) -> tuple[Messages, Messages]:
        forward, backward = side_by_side(self.messages, (FORWARD, BACKWARD), 1 if self._fresh else self.scene.threads)
        return forward, backward
