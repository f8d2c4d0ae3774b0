"""The state of the search: a set of links, under a set of values."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from workbench.arrays import Bools, Floats, Ints
from workbench.models import Appearance, Boxes, Classes, EdgeModel
from workbench.toolkit.association import NONE, Chains, number_tracks

from .clip import LONGEST_GAP, Clip
from .lives import FALSE, LONGEST_FALSE_CHAIN, TARGET, Lives, first_lives
from .relinking import relinked
from .weighing import Context, Terms, context_of

CLASS_MISTAKES = 0.1  # the share of readings that are guessed to be random


@dataclass(frozen=True)
class Solution:
    """For n boxes.

    Attributes:
        clip: The boxes.
        successor: (n,) the next of each one's chain, or `NONE`.
        motion: Of the edges.
        shifts: (frames, 2) how far the camera has moved everything.
        lives: Of the chains.
        classes: How they are read.
        appearance: What their looks are worth, with gaps in frames.
        looks: (n, k + 1) each box's template under that.
    """

    clip: Clip
    successor: Ints
    motion: EdgeModel
    shifts: Floats
    lives: Lives
    classes: Classes
    appearance: Appearance
    looks: Floats

    @classmethod
    def unlinked(cls, clip: Clip, motion: EdgeModel) -> "Solution":
        """With a still camera, and the priors of all else."""
        return cls(
            clip=clip,
            successor=np.full(len(clip), NONE),
            motion=motion,
            shifts=np.zeros((clip.frame_count, 2)),
            lives=first_lives(clip),
            classes=Classes.even(max(len(clip.data.class_names), 1), CLASS_MISTAKES),
            appearance=Appearance.worthless(),
            looks=np.zeros((len(clip), 1)),
        )

    @cached_property
    def terms(self) -> Terms:
        """The values as kernels take them."""
        clip = self.clip
        edges = clip.edges - self.shifts[clip.frame][:, :, None]
        readings = np.full(len(clip), NONE) if clip.data.classes is None else clip.data.classes
        longest = min(round(LONGEST_GAP / clip.tick), clip.instant_ticks[-1])
        return Terms(
            tables=self.motion.tables(clip.tick, max(longest, round(1 / clip.tick))),
            boxes=Boxes(edges, clip.ticks, self.motion.noise_factors(clip.ranks)),
            frame=clip.frame,
            frame_starts=clip.frame_starts,
            band=clip.band,
            lives=self.lives,
            class_priors=np.log(self.classes.of_targets),
            class_ratios=np.ascontiguousarray(self.classes.log_ratios(readings)),
            appearance=self.appearance,
            looks=self.looks,
        )

    @cached_property
    def context(self) -> Context:
        """The pieces of chain on both sides of each box."""
        return _context(self.terms, self.successor)

    @property
    def heads(self) -> Ints:
        """The boxes that have a successor."""
        return np.flatnonzero(self.successor != NONE)

    @cached_property
    def chains(self) -> Chains:
        """Each box's, and their order by chain and time."""
        return number_tracks(self.clip.data.times, self.heads, self.successor[self.heads])

    @property
    def _log_lives(self) -> Floats:
        """(n, 2) of each box's whole chain, as a target and as a false one."""
        return self.context.heads.lives + self.context.tails.lives

    @property
    def target_chances(self) -> Floats:
        """(n,) the probability that each box's chain is a target's."""
        log_lives = self._log_lives
        track = self.chains.track
        is_brief = np.bincount(track)[track] <= LONGEST_FALSE_CHAIN
        return np.where(is_brief, expit(log_lives[:, TARGET] - log_lives[:, FALSE]), 1.0)

    @property
    def in_track(self) -> Bools:
        """(n,) whether that is the likelier. One box alone is no track."""
        is_linked = (self.successor != NONE) | (self.context.heads.neighbour != NONE)
        return np.asarray(is_linked & (self.target_chances > 0.5))

    @property
    def labels(self) -> Ints:
        """(n,) each box's chain if that is a track, and else `NONE`."""
        return np.where(self.in_track, self.chains.track, NONE)

    @property
    def log_probability(self) -> float:
        """Of the boxes and the lives of all the chains."""
        of_lives = np.logaddexp.reduce(self._log_lives[self.successor == NONE], axis=1)
        return float(self.context.log_densities.sum() + of_lives.sum())

    def improved(self, passes: int, longest_gap: int = LONGEST_GAP) -> "Solution":
        """With better links, under the same values. The very first links skip no frame, as all ends are loose then."""
        successor = self.successor
        context = self.context
        for number in range(passes):
            if number > 0:
                context = _context(self.terms, successor)
            previous = successor
            successor = relinked(self.terms, context, longest_gap if np.any(successor != NONE) else 1)
            if np.array_equal(successor, previous):
                break
        return replace(self, successor=successor)


def _context(terms: Terms, successor: Ints) -> Context:
    heads = np.flatnonzero(successor != NONE)
    predecessor = np.full(len(successor), NONE)
    predecessor[successor[heads]] = heads
    return context_of(terms, predecessor, successor)
