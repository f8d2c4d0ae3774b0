"""Which detections make which track, with a guess of the state at each, about which the model is first linearized."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from ..bernoulli import MultiBernoulli
from ..filtering import Belief, Model, Tracks, scans_of
from .world import World

PRUNE = 1e-5  # the existence below which a track is dropped
CONFIRM = 0.5
ANY_GATE = 1e3  # standard deviations


class Association(NamedTuple):
    """Of n detections. A track has at most one in a scan.

    Attributes:
        track: (n,) any number for each one's track, or `NONE` for clutter.
        means: (n, d) the guess of its target's state, at its scan.
        covariances: (n, d, d).
        agility: (n,) a factor on the process noise after it, which is large in a manoeuvre.
    """

    track: Ints
    means: Floats
    covariances: Floats
    agility: Floats

    @classmethod
    def none(cls, world: World) -> "Association":
        """All are clutter."""
        count = len(world.data.points)
        d = len(world.parts.motion.state)
        return cls(np.full(count, NONE), np.zeros((count, d)), np.zeros((count, d, d)), np.ones(count))

    def record(self, tracks: Tracks, first: int) -> None:
        """In place, for the tracks that have taken a detection of the scan which begins with the number `first`."""
        fresh = tracks.take((tracks.last >= first).nonzero()[0])
        self.track[fresh.last] = fresh.name
        self.means[fresh.last], self.covariances[fresh.last] = fresh.moments()


def by_filter(world: World) -> Association:
    """That of `bp-tracker`, with hindsight: a track that is ever confirmed also gets its earlier detections."""
    tracker = MultiBernoulli(world.model, 10 * PRUNE, CONFIRM, largest=1)
    belief = world.model.start()
    claims = []
    confirmed = []
    for scan in world.scans:
        belief, reported = tracker.step(belief, scan)
        claims.append(belief.tracks.take((belief.tracks.last >= scan.first).nonzero()[0]))
        confirmed.append(reported.name)

    claimants = Tracks.joined(claims)
    rows = np.flatnonzero(np.isin(claimants.name, np.concatenate(confirmed)))
    by_weight = rows[np.argsort(-claimants.weight[rows], kind="stable")]
    _, heaviest = np.unique(claimants.last[by_weight], return_index=True)
    association = Association.none(world)
    association.record(claimants.take(by_weight[heaviest]), first=0)
    return association


def by_labels(world: World, track: Ints) -> Association:
    """The given `track` (n,) of each detection, with the states of a filter that follows it."""
    labelled = np.flatnonzero(track != NONE)
    data = world.data.take(labelled)
    labels = track[labelled]
    last_scan = np.zeros(labels.max(initial=0) + 1, np.int64)
    last_scan[labels] = data.scan

    model = Model.of(world.data, world.parts, ANY_GATE)
    followed = Association.none(World(data, world.parts))
    belief = model.start()
    for number, scan in enumerate(scans_of(data, world.parts)):
        outcomes = model.outcomes(belief, scan)
        pairs = outcomes.pairs
        old_labels = labels[belief.tracks.name]
        new_labels = labels[scan.first : scan.first + len(scan.uniform)]
        is_detected = old_labels[pairs.rows] == new_labels[pairs.columns]
        is_missed = ~np.isin(old_labels, new_labels) & (last_scan[old_labels] > number)
        is_born = ~np.isin(new_labels, new_labels[pairs.columns[is_detected]])
        happened = np.concatenate([is_missed, is_detected, is_born])
        tracks = outcomes.reduce(np.ones(len(happened)), np.where(happened, np.arange(len(happened)), NONE))
        followed.record(tracks, scan.first)
        belief = Belief(scan.time, tracks, outcomes.undetected)

    association = Association.none(world)._replace(track=track)
    association.means[labelled] = followed.means
    association.covariances[labelled] = followed.covariances
    return association
