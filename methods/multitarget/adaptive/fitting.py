"""All that has been learned, and the steps that add to it."""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations

from ..filtering.history import History
from . import birth_places, counts, noise, search
from .counts import SmoothedTracks, TrackStarts
from .model import FittedModel, ModelFamily
from .parameters import Prior, Priors, Statistic, Statistics, Values, accumulated, posterior_means, weighted
from .priors import SPEED_PRECISION, Lengths, priors_of, rate_priors
from .scene import Scene, Units, extended, locates, relabelled, unused_sensors
from .search import DECISIVE, Candidate, Evidence
from .window import ROUNDS, Window

BLOCK = ROUNDS // 2  # rounds between two steps of EM, once the window slides. So each scan is in two of them
MEMORY = 200  # rounds, after which a statistic counts for 1/e
UNDECIDED = 8  # the latest rounds, in which a detection that is in no track may yet begin one
FASTER = 5.0  # times the targets' speed: about where their gates end


class Fit(NamedTuple):
    """It is never changed: each method gives a new one.

    Attributes:
        scene: Where targets and clutter may be.
        lengths: The point of the grid that the priors came from.
        priors: Of all the values.
        statistics: What the windows have shown of them.
        locating: Whether one Gaussian can start a track.
        has_targets: Whether the values are stated, or have explained some scans better than clutter alone does.
        is_decisive: Whether they have beaten the rest of the grid beyond doubt.
        tracked: How many detections have been in the tracks that the statistics are from.
        starts: Where the latest tracks began; None before any step of EM.
    """

    scene: Scene
    lengths: Lengths
    priors: Priors
    statistics: Statistics
    locating: bool
    has_targets: bool
    is_decisive: bool = False
    tracked: int = 0
    starts: TrackStarts | None = None

    @classmethod
    def first(cls, window: Window) -> "Fit":
        """From the first scans that have a detection."""
        joined = window.joined()
        scene = Scene.of(joined, extended({}, joined, window.first), Units.of(joined))
        data = scene.applied(joined)
        family = ModelFamily(scene, data)
        lengths = search.middle_of_grid(data)
        priors = priors_of(family, lengths, data)
        return cls(scene, lengths, priors, {}, _is_locating(data), has_targets=search.states_lengths(family))

    @property
    def values(self) -> Values:
        """The posterior means."""
        return posterior_means(self.priors, self.statistics)

    def model(self, data: Observations, gate: float, *, with_places: bool) -> FittedModel:
        """For the sensors of `data`, and with or without the learned places of birth.

        Boxes have none. Their tracks mostly begin where a target comes out of hiding, and a place there would teach
        the filter to give it a new name.
        """
        family = ModelFamily(self.scene, data)
        values = self.values
        places = None
        if with_places and self.starts is not None and family.stated.motion.box is None:
            speed = values.get("target_speed", 0.0)
            places = birth_places.fitted(self.starts, family.data.volume, speed, family.data.step)
        return FittedModel(family, values, family.parts(values, places), gate, locating=self.locating)

    def with_new_priors(self, window: Window) -> "Fit":
        """With the scene, the units and the priors that a window gives."""
        joined = window.joined()
        scene = Scene.of(joined, extended(self.scene.samples, joined, window.first), Units.of(joined))
        data = scene.applied(joined)
        return self._replace(scene=scene, priors=priors_of(ModelFamily(scene, data), self.lengths, data))

    def with_new_sensors(self, window: Window) -> "Fit":
        """With the scene that a window gives, and priors for any sensor that had none."""
        joined = window.joined()
        scene = Scene.of(joined, extended(self.scene.samples, joined, window.first), self.scene.units)
        data = scene.applied(joined)
        return self._replace(scene=scene, priors=priors_of(ModelFamily(scene, data), self.lengths, data) | self.priors)

    def after_search(self, window: Window) -> "Fit":
        """If a point of the grid explains the window better than the present values, EM starts again from there.

        Detections that gather in a place may be targets or clutter, so the grid is then tried with both. A stated
        model gives way only to one that finds targets, since a crowd looks much like clutter.
        """
        data = window.joined()
        even, uneven = (self._evidence_if_all(data, window.first, are_clutter=answer) for answer in (False, True))
        rivals = search.grid_search(even)
        if uneven.of_clutter > even.of_clutter + DECISIVE:
            rivals += search.grid_search(uneven)

        evidence = Evidence(self.scene, data, locating=self.locating, first=window.first)
        present = Candidate(self.lengths, evidence, evidence(self.values))
        lead_on_grid = present.log_evidence - max(rival.log_evidence for rival in rivals if not rival.has_stated_values)
        least_lead = math.log(len(rivals))  # the best of so many may beat clutter by chance
        if present.has_stated_values and search.states_lengths(evidence.family):
            rivals = [rival for rival in rivals if rival.lead_on_clutter > least_lead]
        best = max([present, *rivals], key=lambda candidate: candidate.log_posterior)
        fit = self._replace(
            has_targets=self.has_targets or best.lead_on_clutter > least_lead,
            is_decisive=best is present and min(lead_on_grid, best.lead_on_clutter) > DECISIVE,
        )
        if best is present:
            return fit
        priors = self.priors | priors_of(best.evidence.family, best.lengths, best.evidence.data)
        scene = best.evidence.scene
        return fit._replace(scene=scene, lengths=best.lengths, priors=priors, statistics={}, tracked=0, starts=None)

    def after_search_for_faster(self, window: Window) -> "Fit":
        """Targets far faster than the rest make no tracks, and EM would never see them. So the clutter is searched."""
        values = self.values
        clutter = self._known_clutter(window)
        if "target_speed" not in values or not len(clutter):
            return self
        data = window.joined().take(clutter)
        last_scan = data.scan[-1]
        first_scan = max(last_scan - len(data.scans.times) * BLOCK // ROUNDS, 0)
        evidence = Evidence(self.scene, data.take_scans(np.arange(first_scan, last_scan + 1)), locating=self.locating)
        speed = FASTER * values["target_speed"]
        rates = posterior_means(rate_priors(evidence.data, keeps_stated=False), {})
        if_faster = evidence(values | rates | {"target_speed": speed}) - DECISIVE
        if if_faster < evidence.of_clutter or if_faster < evidence(values | rates):  # false boxes may last, and be slow
            return self
        return self._replace(
            priors=self.priors | {"target_speed": Prior(speed, SPEED_PRECISION)},
            statistics=self.statistics | {"target_speed": Statistic()},
        )

    def after_em_step(self, window: Window, history: History, camera_moves: Floats) -> "Fit":
        """From the `history` of the filter in a window, and the camera's move (scans, 2) in each of its scans.

        Until the window slides, each step has seen all that the one before did, and so replaces it.
        """
        joined = window.joined()
        data = self.scene.applied(joined)
        family = ModelFamily(self.scene, data)
        values = self.values
        parts = family.parts(values)
        all_tracks = SmoothedTracks.of(history, family.motion(values).levels[0], window.first)
        tracks = all_tracks.long_ones()
        starts = counts.starts_of(tracks, data, values["birth_rate"])
        is_untracked = np.isin(np.arange(len(data.sensor)), all_tracks.detection, invert=True)

        past = self._replace(statistics={}, tracked=0, starts=None) if window.is_whole else self
        weight = 1.0 if window.is_whole else BLOCK / ROUNDS
        forgetting_factor = 1 - BLOCK / MEMORY
        new = counts.clutter(is_untracked, data) | counts.detections(tracks, data, parts)
        new |= counts.births_and_deaths(tracks, starts, data, parts, is_whole=window.is_whole)
        if parts.motion.has_velocity:
            new |= counts.speeds(tracks, data, is_whole=window.is_whole)
        if window.round <= UNDECIDED:  # targets that are not confirmed yet would count against a stated rate
            new = {key: value for key, value in new.items() if key not in self.priors or not self.priors[key].is_stated}
        new = weighted(new, weight)
        if len(tracks.track):
            likelihood = noise.Likelihood(family, tracks, data, parts, camera_moves)
            faded = weighted(past.statistics, forgetting_factor)
            new |= noise.statistics(likelihood, values, self.priors, faded, weight)

        # A map with the first detections of a slow target in it would keep that target from ever being confirmed
        is_decided = np.arange(len(is_untracked)) < window.first_of_last(UNDECIDED) - window.first
        is_decided[self._known_clutter(window)] = True
        samples = extended(self.scene.samples, joined, window.first)
        samples = relabelled(samples, window.first, is_untracked & is_decided)
        return self._replace(
            scene=Scene.of(joined, samples, self.scene.units),
            statistics=accumulated(past.statistics, forgetting_factor, new),
            tracked=past.tracked + round(weight * np.sum(~is_untracked)),
            starts=birth_places.latest(past.starts, starts, data.scans.times[0] + data.step / 2),
        )

    def _known_clutter(self, window: Window) -> Ints:
        """The window's detections that the scene has for clutter, ascending."""
        numbers = np.concatenate([sample.number[sample.is_clutter] for sample in self.scene.samples.values()])
        return np.sort(numbers[numbers >= window.first]) - window.first

    def _evidence_if_all(self, data: Observations, first: int, *, are_clutter: bool) -> Evidence:
        """With maps of all the remembered detections, or of none."""
        samples = {}
        for name, sample in self.scene.samples.items():
            samples[name] = sample._replace(is_clutter=np.full(len(sample.number), are_clutter))
        return Evidence(Scene.of(data, samples, self.scene.units), data, locating=self.locating, first=first)


def _is_locating(data: Observations) -> bool:
    """A user's sensor locates if most of its readings do, since a false one may fit no place at all."""
    for sensor in set(range(len(data.sensors.names))) - set(unused_sensors(data)):
        located = data.readings.located[data.sensor == sensor]
        is_plugin = "model" in data.sensors.stated[sensor]
        if not (2 * located.sum() >= len(located) if is_plugin else locates(data, sensor)):
            return False
    return True
