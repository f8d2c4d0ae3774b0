"""One pass through the scans, which finds a better association than the last.

It is a filter with one hypothesis, whose tracks are called *heads* here. But it also knows the futures of the last
association's tracks: at each scan, each has a *tail*, which is the likelihood of its later detections. A head that is
joined to a tail takes the detection that fits both. Two assignments are solved in a scan, and each can only raise the
posterior (Collins, "Multitarget data association with higher-order motion models", 2012):

1. Which of the scan's detections each head takes.
2. Which head goes on with which tail. That starts, ends, joins and uncrosses tracks.

Weights are the logs of odds. A head that has no tail is taken to be never detected again, and a tail that has no head
starts a track of its own, or is clutter.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE, gate_boxes, match_rows, starts_of

from ..filtering import Belief, Outcomes, Scan, Tracks
from ..links import tuned
from .association import PRUNE, Association
from .smoothing import Trajectories

CANDIDATES = 10  # tails for one head


class Swept(NamedTuple):
    """A new association, and the record's log likelihood with it, less `LEAST_ODDS` for each track."""

    association: Association
    log_likelihood: float


class _Heads(NamedTuple):
    """What is kept of n heads, beside their Bernoullis.

    Attributes:
        tail: (n,) the old track whose tail each has, or `NONE`.
        agility: (n,) the factor on its process noise.
        misses: (n, s + 1) each sensor's looks at it since that last detected it. The last is for the scans of none.
    """

    tail: Ints
    agility: Floats
    misses: Floats


def sweep(old: Trajectories, *, initiate: bool, rng: Generator | None = None) -> Swept:
    """Revise the association of some trajectories.

    Args:
        old: They give the tails.
        initiate: Whether a head with no tail takes a free detection as a filter would, in the hope of more.
        rng: Adds random numbers to the weights, for a sample in place of the best.
    """
    return _Sweep(old, initiate, rng).run()


class _Sweep:
    def __init__(self, old: Trajectories, initiate: bool, rng: Generator | None) -> None:
        self.old = old
        self.world = old.world
        self.initiate = initiate
        self.rng = rng
        cells = old.cells
        self.first_scans = cells.scan[cells.firsts]
        self.last_scans = np.append(cells.scan[cells.lasts], -1)  # the last is for `NONE`
        self.cell_offsets = cells.firsts - self.first_scans
        self.old_track = old.association.track
        self.new = Association.none(old.world)
        self.log_odds = np.zeros(len(self.old_track))  # of each new track, by its name

    def run(self) -> Swept:
        model = self.world.model
        belief = model.start()
        heads = _Heads(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, len(self.world.p_detect))))
        for number, scan in enumerate(self.world.scans):
            visibility = self.world.parts.detections[scan.sensor].visibility(heads.misses[:, scan.sensor])
            outcomes = model.outcomes(belief, scan, heads.agility, visibility)
            self._count_looks(outcomes, heads, visibility, scan)
            heads.tail[self.last_scans[heads.tail] <= number] = NONE
            chosen = self._choose_detections(outcomes, heads.tail, scan, number)
            tracks, heads = self._update(outcomes, chosen, heads, scan)
            heads = self._choose_tails(tracks, heads, scan, number)
            belief = Belief(scan.time, tracks, outcomes.undetected)

        is_weak = self.log_odds[self.new.track] < tuned.LEAST_ODDS
        self.new.track[is_weak] = NONE
        log_odds = float(np.maximum(self.log_odds - tuned.LEAST_ODDS, 0).sum())
        return Swept(self.new, log_odds + self.world.log_likelihood_of_clutter)

    def _count_looks(self, outcomes: Outcomes, heads: _Heads, visibility: Floats, scan: Scan) -> None:
        """A head of one detection and no tail does not hide, or all the clutter would linger."""
        tracks = outcomes.missed
        in_view = outcomes.detected_weight / np.maximum(tracks.weight * outcomes.p_detect * visibility, 1e-300)
        heads.misses[:, scan.sensor] += np.where((tracks.last != tracks.name) | (heads.tail != NONE), in_view, 0)

    def _free_tails(self, tails: Ints, scan: Scan, number: int) -> Ints:
        """(m,) the tail after each detection, if it was an old track's, and no head has that."""
        old_tracks = self.old_track[scan.first : scan.first + len(scan.uniform)]
        is_free = self.last_scans > number
        is_free[tails] = False
        return np.where(is_free[old_tracks], old_tracks, NONE)

    def _choose_detections(self, outcomes: Outcomes, tails: Ints, scan: Scan, number: int) -> Ints:
        """The pairs that happen."""
        rows = outcomes.pairs.rows
        columns = outcomes.pairs.columns
        self.starting_tails = self._free_tails(tails, scan, number)
        if not len(rows):
            return rows
        silence = self.world.silence[number]
        head_silence = silence[self.world.parts.birth.tile_of(outcomes.missed.states.means[:, 0])]
        new_silence = silence[scan.starts.tile]

        if_missed = self._worth(outcomes.missed.states, outcomes.existence_if_missed, head_silence, tails, number)
        if_new = self._worth(outcomes.newborn, outcomes.existence_if_new, new_silence, self.starting_tails, number)
        certain = np.ones(len(rows))
        if_paired = np.maximum(
            self._worth(outcomes.pairs.states, certain, new_silence[columns], tails[rows], number),
            self._worth(outcomes.pairs.states, certain, new_silence[columns], self.starting_tails[columns], number),
        )
        hindsight = if_paired - if_missed[rows] - if_new[columns]
        if self.initiate:
            hindsight[(tails[rows] == NONE) & (self.old_track[scan.first + columns] == NONE)] = 0
        return self._best(rows, columns, np.log(outcomes.odds + 1e-300) + hindsight, len(scan.uniform))

    def _worth(self, states: kalman.Mixtures, existence: Floats, silence: Floats, tails: Ints, number: int) -> Floats:
        """The log odds of each Bernoulli's future: the better of going on with its tail, and never being seen again."""
        worth = np.log1p(-existence * (1 - silence))
        rows = (tails != NONE).nonzero()[0]
        if len(rows):
            worth[rows] = np.maximum(worth[rows], self._joined(states, existence, rows, tails[rows], number))
        return worth

    def _joined(self, states: kalman.Mixtures, existence: Floats, rows: Ints, tails: Ints, number: int) -> Floats:
        """The log odds of some Bernoullis' going on with some tails, over those of the tails alone."""
        old = self.old
        cells = self.cell_offsets[tails] + number
        integrals = old.log_integrals(states, rows, old.later, cells)
        return np.asarray(np.log(existence[rows] + 1e-300) + integrals - old.log_odds_alone[cells])

    def _best(self, rows: Ints, columns: Ints, weights: Floats, size: int) -> Ints:
        """The pairs of the best matching."""
        if self.rng is not None:
            weights = weights + self.rng.normal(0, tuned.PERTURBATION, len(weights))
        chosen = match_rows(starts_of(rows, 0), columns, np.fmax(weights, -1.0), size)
        return np.asarray(chosen[chosen != NONE])

    def _update(self, outcomes: Outcomes, chosen: Ints, heads: _Heads, scan: Scan) -> tuple[Tracks, _Heads]:
        """The heads after the chosen pairs, each with the tail that it has had, if any."""
        rows = outcomes.pairs.rows
        columns = outcomes.pairs.columns
        names = outcomes.missed.name
        log_factors = np.log1p(-outcomes.detected_weight)
        likelihoods = outcomes.missed.weight[rows[chosen]] * outcomes.p_detect * outcomes.pairs.density[chosen]
        log_factors[rows[chosen]] = np.log(likelihoods / outcomes.clutter[columns[chosen]])
        self.log_odds[names] += log_factors
        new_log_odds = np.log1p(outcomes.unseen / outcomes.clutter)
        new_log_odds[columns[chosen]] = 0
        self.log_odds[scan.first : scan.first + len(scan.uniform)] = new_log_odds

        existence = np.concatenate([outcomes.existence_if_missed, np.ones(len(rows)), outcomes.existence_if_new])
        is_kept = np.concatenate(
            [(outcomes.existence_if_missed > PRUNE) | (heads.tail != NONE), np.zeros(len(rows), bool), new_log_odds > 0]
        )
        is_kept[rows[chosen]] = False
        is_kept[len(names) + chosen] = True
        tracks = outcomes.reduce(existence, np.where(is_kept, np.arange(len(is_kept)), NONE))

        pair_tails = np.where(heads.tail[rows] == NONE, self.starting_tails[columns], heads.tail[rows])
        tails = np.concatenate([heads.tail, pair_tails, self.starting_tails])
        agility = np.concatenate([heads.agility, heads.agility[rows], np.ones(len(scan.uniform))])
        misses = np.concatenate(
            [heads.misses, heads.misses[rows], np.zeros((len(scan.uniform), heads.misses.shape[1]))]
        )
        misses[len(names) :, scan.sensor] = 0
        return tracks, _Heads(tails[is_kept], agility[is_kept], misses[is_kept])

    def _choose_tails(self, tracks: Tracks, heads: _Heads, scan: Scan, number: int) -> _Heads:
        """It also records the scan's detections. One whose head has a tail takes that tail's state for its guess."""
        old = self.old
        means, covariances = tracks.moments()
        rows, tails = self._candidates(means, covariances, heads.tail, number)
        silence = self.world.silence[number, self.world.parts.birth.tile_of(means)]
        alone = np.log1p(-np.minimum(tracks.weight, 1) * (1 - silence))
        weights = self._joined(tracks.states, tracks.weight, rows, tails, number) - alone[rows]
        chosen = self._best(rows, tails, weights, len(self.first_scans))

        joined = rows[chosen]
        cells = self.cell_offsets[tails[chosen]] + number
        heads.tail[:] = NONE
        heads.tail[joined] = tails[chosen]
        heads.agility[joined] = old.agility[cells]

        fresh = (tracks.last >= scan.first).nonzero()[0]
        if len(fresh):
            means = means.copy()
            covariances = covariances.copy()
            means[joined] = old.means[cells]
            covariances[joined] = old.covariances[cells]
            detections = tracks.last[fresh]
            self.new.track[detections] = tracks.name[fresh]
            self.new.means[detections] = means[fresh]
            self.new.covariances[detections] = covariances[fresh]
            self.new.agility[detections] = heads.agility[fresh]
        return heads

    def _candidates(self, means: Floats, covariances: Floats, present: Ints, number: int) -> tuple[Ints, Ints]:
        """Each head with its `present` tail, and with the tails of the old tracks that pass near it."""
        active = ((self.first_scans <= number) & (self.last_scans[:-1] > number)).nonzero()[0]
        if not len(active):
            return active, active
        cells = self.cell_offsets[active] + number
        usual_variance = self.old.covariances[cells, :2, :2].mean(axis=0).diagonal()
        reaches = tuned.GATE * np.sqrt(covariances.diagonal(0, 1, 2)[:, :2] + usual_variance)
        starts, near = gate_boxes(means[:, :2].copy(), reaches, self.old.means[cells], CANDIDATES)

        count = len(self.first_scans)
        with_tail = (present != NONE).nonzero()[0]
        near_keys = np.arange(len(means)).repeat(starts[1:] - starts[:-1]) * count + active[near]
        rows, tails = np.divmod(np.unique(np.concatenate([near_keys, with_tail * count + present[with_tail]])), count)
        return rows, tails
