"""The first part of every filter's step: from its belief and a scan to the outcomes, by the dataset's parts."""

from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from workbench.arrays import Floats
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import kalman

from .births import SUREST, newborn, region_rate, targets_at_first_look
from .outcomes import Outcomes
from .pairing import Lagged, Pairs, pair_up, pair_up_at_own_times
from .scans import Scan
from .tracks import Tracks, flattened, take_mixtures

LEAST_CLUTTER = 1e-3  # a scan, so that no detection is impossible
BIRTH_GATE = 5.0  # standard deviations, about a birth place
TILE_GATE = 2.5  # the same about a tile, whose neighbours cover the rest
STRETCHES = 6  # the Gaussians of a new track whose detection does not locate it


class Belief(NamedTuple):
    """All that a filter keeps from one scan to the next.

    Attributes:
        time: That of the last scan; None before the first.
        tracks: Those of the targets that have been detected.
        undetected: (tiles + places,) the expected numbers of the others.
        approximated: In how many scans the association was too tangled to do as was asked.
        hypotheses: Whatever else the filter needs.
        experience: What a `LearningFilter` has learned.
    """

    time: float | None
    tracks: Tracks
    undetected: Floats
    approximated: int = 0
    hypotheses: Any = None
    experience: Any = None


class Model:
    """The parts as a filter uses them.

    Args:
        parts: With all their values.
        gate: The radius of a track's gate, in standard deviations.
        locating: Whether the sensors' readings fix a position, so that one Gaussian can start a track.
    """

    def __init__(self, parts: Parts, gate: float, *, locating: bool) -> None:
        self.parts = parts
        self.gate = gate
        self.stretches = 1 if locating else STRETCHES
        self.p_survive = min(parts.p_survive, SUREST)
        self.birth_rates = replace(parts.birth, rate=region_rate(parts.birth)).rates

        means, covariances = parts.birth.gaussians(parts.motion)
        self.sources = kalman.Mixtures(np.ones((len(means), 1)), means[:, None], covariances[:, None])
        self.tiles = len(parts.birth.shares)
        self.places = take_mixtures(self.sources, np.arange(self.tiles, len(means)))
        self._views: dict[int, tuple[bytes, Floats]] = {}  # each sensor's last pose, and its view of the sources
        self._models: dict[tuple[int, bool], tuple[bytes, kalman.Linearization]] = {}  # and its linear models of them

    @classmethod
    def of(cls, data: Observations, parts: Parts, gate: float) -> "Model":
        """For a record. A sensor locates if most of its readings do, since a false one may fit no place at all."""
        located = np.bincount(data.sensor, data.readings.located)
        return cls(parts, gate, locating=bool(np.all(2 * located >= np.bincount(data.sensor))))

    def start(self) -> Belief:
        """The belief before the first scan."""
        motion = self.parts.motion
        tracks = Tracks.none(self.stretches * len(motion.modes), len(motion.state))
        return Belief(None, tracks, self.birth_rates)

    def outcomes(
        self, belief: Belief, scan: Scan, agility: Floats | None = None, visibility: Floats | None = None
    ) -> Outcomes:
        """Predict the belief to the scan, and compare it with the detections.

        Tracks may differ in `agility` and `visibility`: factors (n,) on the process noise and on `p_detect`.
        """
        parts = self.parts
        detection = parts.detections[scan.sensor]
        p_detect = min(detection.p_detect, SUREST) if scan.sensor >= 0 else 0.0
        gap = 0.0 if belief.time is None else scan.time - belief.time
        survival = self.p_survive ** (gap / parts.step)

        tracks = belief.tracks
        predicted = parts.motion.predict(tracks.states, gap, agility)
        weight = survival * tracks.weight
        pairs = self._within_reach(self._pairs(tracks.states, predicted, gap, scan), scan)
        if scan.cues is not None and tracks.traits is not None:
            visibility = scan.cues.visibility(tracks.traits, p_detect)
        if visibility is None:
            missed, detection_chance = self._after_a_miss(predicted, scan, p_detect)
        else:
            missed, detection_chance = self._after_a_miss(predicted, scan, p_detect * visibility)
            pairs.density[:] *= visibility[pairs.rows]

        in_view = self.view_of_sources(scan.sensor, scan.pose)
        if belief.time is None:
            undetected = self.first_undetected(scan.sensor, len(scan.uniform), in_view)
        else:
            undetected = self.later_undetected(belief.undetected, survival)
        unseen, born = newborn(scan.starts, undetected, self._pairs_with_sources(scan), self.stretches)
        outcomes = Outcomes(
            missed=Tracks(missed, weight, tracks.name, tracks.last, tracks.outcome, traits=tracks.traits),
            detected_weight=weight * detection_chance,
            pairs=pairs,
            p_detect=p_detect,
            clutter=max(detection.clutter_rate, LEAST_CLUTTER) * scan.uniform,
            unseen=p_detect * unseen,
            newborn=parts.motion.in_every_mode(born),
            first=scan.first,
            undetected=undetected * (1 - p_detect * in_view),
            survival=survival,
        )
        if scan.cues is None or scan.traits is None:
            return outcomes
        return scan.cues.weighed(outcomes, scan.traits, scan.score_groups, parts.step)

    def view_of_sources(self, sensor: int, pose: Floats) -> Floats:
        """(tiles + places,) the share of each that a sensor sees from a pose."""
        key = pose.tobytes()
        if sensor not in self._views or self._views[sensor][0] != key:
            self._views[sensor] = (key, self.parts.detections[sensor].chance_in_view(*flattened(self.sources), pose))
        return self._views[sensor][1]

    def first_undetected(self, sensor: int, count: int, in_view: Floats) -> Floats:
        """(tiles + places,) the targets before the first scan, which has `count` detections."""
        present = targets_at_first_look(
            self.parts.birth, self.parts.detections[sensor], count, in_view[: self.tiles].mean()
        )
        undetected = self.birth_rates.copy()
        undetected[: self.tiles] += present * self.parts.birth.shares
        return undetected

    def later_undetected(self, undetected: Floats, survival: float) -> Floats:
        """The same after a time that a target lasts with the chance `survival`, with those that are born in it."""
        return survival * undetected + (1 - survival) / (1 - self.p_survive) * self.birth_rates

    def _after_a_miss(
        self, predicted: kalman.Mixtures, scan: Scan, p_detect: Floats | float
    ) -> tuple[kalman.Mixtures, Floats | float]:
        """The states if they are missed, which favours components that are out of view; and the chance of detection."""
        detection = self.parts.detections[scan.sensor]
        if detection.sees_everything:
            return predicted, p_detect
        chances = predicted.chances
        in_view = detection.chance_in_view(*flattened(predicted), scan.pose).reshape(chances.shape)
        if chances.shape[1] == 1:
            return predicted, p_detect * in_view[:, 0]
        missed = chances * (1 - p_detect * in_view.T).T
        miss_chance = missed.sum(axis=1)
        return predicted._replace(chances=missed / miss_chance[:, None]), 1 - miss_chance

    def _pairs(self, before: kalman.Mixtures, predicted: kalman.Mixtures, gap: float, scan: Scan) -> Pairs:
        if not len(scan.uniform) or not len(predicted.chances):
            none = np.zeros(0, np.int64)
            return Pairs(none, none, np.zeros(0), take_mixtures(predicted, none))
        sensor = self.parts.sensors[scan.sensor]
        if scan.lags is None:
            return pair_up(predicted, sensor, scan.pose, scan.readings, self.gate)
        plots = Lagged(scan.readings, scan.lags, scan.poses)
        return pair_up_at_own_times(before, predicted, gap, self.parts.motion, sensor, plots, self.gate)

    def _within_reach(self, pairs: Pairs, scan: Scan) -> Pairs:
        """A detected target was in view. That rules out some of the places which fit a reading that has no range."""
        detection = self.parts.detections[scan.sensor]
        if self.stretches == 1 or detection.sees_everything or scan.starts.located.all():
            return pairs
        chances, means, covariances = pairs.states
        in_range = detection.chance_in_range(*flattened(pairs.states), scan.pose).reshape(chances.shape)
        chances = chances * (in_range + 1e-12)
        totals = chances.sum(axis=1)
        states = kalman.Mixtures(chances / totals[:, None], means, covariances)
        return Pairs(pairs.rows, pairs.columns, pairs.density * totals, states)

    def _pairs_with_sources(self, scan: Scan) -> Pairs | None:
        """The places with all the detections, and the tiles with those that do not locate their target."""
        sensor = self.parts.sensors[scan.sensor]
        if not sensor.linear and not scan.starts.located.all():
            pairs = self._within_reach(self._pair_up_sources(scan, with_tiles=True), scan)
            if not scan.starts.located.any():
                return pairs
            kept = ((pairs.rows >= self.tiles) | ~scan.starts.located[pairs.columns]).nonzero()[0]
            return Pairs(pairs.rows[kept], pairs.columns[kept], pairs.density[kept], take_mixtures(pairs.states, kept))
        if not len(self.places.chances) or not len(scan.uniform):
            return None
        pairs = self._pair_up_sources(scan, with_tiles=False)
        return Pairs(pairs.rows + self.tiles, pairs.columns, pairs.density, pairs.states) if len(pairs.rows) else None

    def _pair_up_sources(self, scan: Scan, *, with_tiles: bool) -> Pairs:
        """The sources do not move, so a sensor's linear models of them last as long as its pose."""
        sensor = self.parts.sensors[scan.sensor]
        sources, gate = (self.sources, TILE_GATE) if with_tiles else (self.places, BIRTH_GATE)
        key = (scan.sensor, with_tiles)
        pose = scan.pose.tobytes()
        if key not in self._models or self._models[key][0] != pose:
            self._models[key] = (pose, sensor.linearize(*flattened(sources), scan.pose))
        return pair_up(sources, sensor, scan.pose, scan.readings, gate, self._models[key][1])


class Filter(Protocol):
    """An online method."""

    @property
    def model(self) -> Model:
        """It gives the first belief."""

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        """The belief after the scan, and the tracks to report."""
