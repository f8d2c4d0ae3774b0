"""Splits and merges, as triples: one detection, the whole, and two parts in the next frame or in the one before.

A merge is a split with time reversed, so one model serves both, each with values of its own:

    the parts' centre ~ Student(the whole's place + its velocity, scale^2)
    the log of their distance apart ~ Student(log apart, spread^2), in any direction
    each part's log radius and log amplitude ~ Student(the whole's + shrink, change^2)
    P(it branches) depends on the time since the track last did, as a cell must grow before it divides again

The odds are against the whole ending and both parts starting, so that a triple and a link can be weighed together.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.problems import linking
from workbench.toolkit.association import NONE, number_tracks

from ..gating import gated_pairs
from . import noise, tuned
from .odds import Links, Model


class Triples(NamedTuple):
    whole: Ints  # (t,)
    parts: Ints  # (t, 2)
    centre: Floats  # (t, 3) the parts', from the whole: east, north and up, forward in time and over the time between
    apart: Floats  # (t, 2) the parts' distance on the level, and in height

    def take(self, rows: Ints | Bools) -> "Triples":
        return Triples._make(field[rows] for field in self)


class Branching:
    """The candidates of one direction, and the values that are fitted to those that were chosen.

    Args:
        data: The detections.
        forward: Whether these are splits, or else merges.
    """

    def __init__(self, data: linking.Observations, *, forward: bool) -> None:
        self.forward = forward
        self.gate = data.max_speed * data.step
        self.frame = data.frames()
        self.triples = _triples(data, forward)
        self.shares = np.full(len(data.times), tuned.FIRST_BRANCHES)
        self.fitted = 0.0
        self.scale, self.apart, self.spread = tuned.FIRST_BRANCH_SCALE * self.gate, self.gate, tuned.FIRST_SPREAD
        self.rises = np.full(2, self.scale)
        self.shrinks = np.array(tuned.SHRINKS)
        self.changes = np.full(2, tuned.JUMP_CHANGE)

    def edges(self, triples: Triples) -> Ints:
        """(2, t, 2) the earlier and the later detection of each one's two links."""
        whole = np.column_stack([triples.whole] * 2)
        return np.array([whole, triples.parts] if self.forward else [triples.parts, whole])

    def log_odds(self, model: Model) -> Floats:
        """(t,) of all the candidates."""
        triples = self.triples
        (earlier, later) = self.edges(self.triples)
        misfits, changes = self._misfits(triples, model)
        level = np.maximum(triples.apart[:, 0], tuned.LEAST_STEP * self.gate)
        # Either part may be the first, and the direction is uniform.
        odds = 2 * noise.plane_density(np.hypot(*misfits[:, :2].T), self.scale, tuned.FREEDOMS[0])
        odds *= noise.line_density(np.log(level / self.apart), self.spread) / (2 * np.pi * level**2)
        if model.law.rise:
            odds *= noise.line_density(np.column_stack([misfits[:, 2], triples.apart[:, 1]]), self.rises).prod(axis=1)
        odds *= noise.line_density(changes - self.shrinks, self.changes).prod(axis=(1, 2))
        going = model.starts["odds"][earlier]
        coming = model.ends["odds"][later]
        odds *= self.shares[triples.whole] * going[:, 0] * coming[:, 0] * (coming if self.forward else going)[:, 1]
        if not self.forward:  # the parts are there already, so their likelihood is over that of any two detections
            odds /= model.density[triples.parts].prod(axis=1) / model.density[triples.whole]
        return np.asarray(np.log(odds + 1e-300))

    def fit(self, chosen: Triples, links: Links, model: Model) -> None:
        """Refit the values to the chosen triples, beside these links."""
        misfits, changes = self._misfits(chosen, model)
        prior = np.ones(tuned.BRANCH_WEIGHT)
        quartile = noise.CHANGE_QUARTILE
        steps = np.append(np.hypot(*misfits[:, :2].T), prior * tuned.FIRST_BRANCH_SCALE * self.gate)
        self.scale = max(float(np.median(steps)) / noise.median_step(tuned.FREEDOMS[0]), model.law.scale)
        logs = np.log(np.append(np.maximum(chosen.apart[:, 0], tuned.LEAST_STEP * self.gate), self.gate))
        self.apart = float(np.exp(np.median(logs)))
        self.spread = _scale(logs - np.median(logs), tuned.FIRST_SPREAD * quartile, tuned.LEAST_BRANCH_SPREAD)
        self.rises = np.array(
            [
                _scale(own, tuned.FIRST_BRANCH_SCALE * self.gate, model.law.rise)
                for own in (misfits[:, 2], chosen.apart[:, 1])
            ]
        )
        for n, own in enumerate(changes.reshape(-1, 2).T):
            own = own[~np.isnan(own)]
            self.shrinks[n] = np.median(np.append(own, prior * tuned.SHRINKS[n]))
            self.changes[n] = _scale(own - self.shrinks[n], tuned.JUMP_CHANGE, model.law.changes[n])
        self.shares = self._shares(chosen, links)
        self.fitted = len(chosen.whole) / max(len(links.source), 1)

    def _misfits(self, triples: Triples, model: Model) -> tuple[Floats, Floats]:
        """(t, 3) of the centre; and (t, 2, 2) each part's log radius and log amplitude, less the whole's."""
        whole = (model.starts if self.forward else model.ends)[triples.whole]
        velocity = np.column_stack([whole[axis] for axis in ("east", "north", "up")])
        sizes = np.column_stack([model.starts["log_radius"], model.starts["log_amplitude"]])
        return triples.centre - velocity, sizes[triples.parts] - sizes[triples.whole, None]

    def _shares(self, chosen: Triples, links: Links) -> Floats:
        """(n,) the odds that each detection branches rather than goes on, by the age of a track that is a part."""
        frame = self.frame if self.forward else -self.frame
        track = number_tracks(self.frame.astype(np.float64), links.source, links.target).track
        count = len(frame)
        born = np.full(count, np.inf)
        born[track[chosen.parts]] = frame[chosen.parts]
        age = np.where(born[track] < np.inf, np.log2(np.maximum(frame - born[track], 0) + 1), NONE).astype(np.int64) + 1
        branched = np.bincount(age[chosen.whole], minlength=age.max() + 1)
        went_on = np.bincount(age[links.source if self.forward else links.target], minlength=age.max() + 1)
        usual = (branched.sum() + 1) / (went_on.sum() + 1 / tuned.USUAL_BRANCHES)
        return np.asarray(((branched + tuned.AGE_WEIGHT) / (went_on + tuned.AGE_WEIGHT / usual))[age])


def _scale(errors: Floats, prior: float, least: float) -> float:
    """That of `noise.line_density`."""
    sizes = np.append(np.abs(errors), [prior] * tuned.BRANCH_WEIGHT)
    return max(float(np.quantile(sizes, 0.75)) / noise.CHANGE_QUARTILE, least)


def _triples(data: linking.Observations, forward: bool) -> Triples:
    """Each detection with each two of its nearest in the neighbouring frame, whose centre is about within the gate."""
    pairs = gated_pairs(replace(data, max_speed=tuned.BRANCH_REACH * data.max_speed), 1)
    source = pairs.sources()
    target = pairs.target.astype(np.int64)
    ways = np.column_stack([pairs.shift, pairs.heights[target] - pairs.heights[source]])
    whole, part = (source, target) if forward else (target, source)
    order = np.lexsort((np.sum(ways**2, axis=1), whole))
    rank = np.arange(len(order)) - np.searchsorted(whole[order], whole[order])
    order = order[rank < tuned.NEAREST_PARTS]
    rank = rank[rank < tuned.NEAREST_PARTS]
    second = np.repeat(np.arange(len(order)), rank)
    two = order[np.column_stack([second - 1 - np.arange(len(second)) + (np.cumsum(rank) - rank)[second], second])]
    areas = data.radius[part[two]] ** 2
    weights = np.where(np.all(areas > 0, axis=1, keepdims=True), areas, 1.0)
    elapsed = (data.times[target] - data.times[source])[two[:, :1]] / data.step
    centre = np.sum(ways[two] * weights[..., None], axis=1) / weights.sum(axis=1, keepdims=True) / elapsed
    between = ways[two[:, 0]] - ways[two[:, 1]]
    parts = np.take_along_axis(
        part[two], np.argsort(-weights, axis=1, kind="stable"), axis=1
    )  # the larger or nearer first
    triples = Triples(whole[two[:, 0]], parts, centre, np.column_stack([np.hypot(*between[:, :2].T), between[:, 2]]))
    reach = tuned.CENTRE_REACH * data.max_speed * data.step * pairs.stretch[triples.whole]
    return triples.take(np.linalg.norm(centre, axis=1) < reach)
