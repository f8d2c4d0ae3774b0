"""The filter's model, for any values."""

from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from workbench import InputError
from workbench.arrays import Floats
from workbench.models import Birth, Births, Motion, Sensor, noise_key
from workbench.problems.multitarget import Observations, Parts

from ..filtering import Belief, Model
from .manoeuvres import Manoeuvring
from .parameters import Values
from .scene import Scene, stated_axes

ACCELERATIONS = ("ax", "ay", "az")
KINEMATIC = ("x", "y", "z", "vx", "vy", "vz", *ACCELERATIONS)
LEAST_SURVIVAL = 0.9  # or broken tracks would teach that tracks are short, and so break more


class ModelFamily:
    """The models that a dataset's motion and sensors give, under any values.

    Attributes:
        data: The observations, in the setting of a scene. None of their rows is read.
        stated: Their `stated_parts`. The value `process_noise` is a factor on the noise of the kinematic entries.
        states_process_noise: Whether that noise is stated.
        is_other: (d,) the entries whose factor is `other_process_noise`, such as a turn rate. A box's shape has its
            own walks.
        rankings: The scene's.
        are_several: Whether several sensors have detected anything.
        noise_keys: For each sensor, the key of each reading's noise. Readings with one key share a value.
    """

    def __init__(self, scene: Scene, data: Observations) -> None:
        self.data = scene.setting_of(data)
        self.stated, self.states_process_noise = stated_parts(self.data)
        self.is_other = np.isin(self.stated.motion.state, KINEMATIC, invert=True)
        self.is_other[self.stated.motion.shape_entries] = False
        self.rankings = scene.rankings
        self.are_several = len(scene.samples) > 1
        self.noise_keys = []
        for name, measures, stated in zip(data.sensors.names, data.sensors.measures, data.sensors.stated, strict=True):
            self.noise_keys.append([(_noise_name(column, f"sigma_{column}" in stated), name) for column in measures])

    def steady_motion(self, values: Values) -> Motion:
        """Without manoeuvres."""
        motion = self.stated.motion
        scale = np.where(np.isin(motion.state, KINEMATIC), values["process_noise"], 1.0)
        scale[self.is_other] = values.get("other_process_noise", 1.0)
        spreads = motion.spreads.copy()
        if "target_acceleration" not in self.data.model.stated():  # then it follows from the noise
            spreads[np.isin(motion.state, ACCELERATIONS)] *= values["process_noise"]
        if motion.has_velocity:
            spreads[motion.dimensions : 2 * motion.dimensions] = values["target_speed"]
        box = motion.box
        if box is not None:
            walks = np.array([values[f"walk_{entry}"] for entry in box.entries])
            box = replace(box, walks=walks, sudden_change=1 + values["sudden_excess"])
        return replace(motion, noise_scale=scale, spreads=spreads, box=box)

    def motion(self, values: Values) -> Manoeuvring:
        """With them."""
        duration = values["manoeuvre_steps"] * self.data.step
        ratio = 1 + values["manoeuvre_excess"]  # so that the two levels cannot change places
        if self.stated.motion.box is not None:
            return Manoeuvring.of_boxes(self.steady_motion(values), ratio, duration)
        return Manoeuvring.of(self.steady_motion(values), ratio, values["manoeuvre_odds"], duration)

    def sensors(self, values: Values) -> tuple[Sensor, ...]:
        """One that has given no reading yet may have NaN for its noise.

        Among several, a stated noise is a floor. It may allow for errors that last, which no scatter about a track
        shows, and without it each sensor would make its own track of one target.
        """
        sensors = []
        for sensor, keys in zip(self.stated.sensors, self.noise_keys, strict=True):
            sigmas = np.array([values.get(key, np.nan) for key in keys])
            if self.are_several:
                sigmas = np.fmax(sigmas, sensor.sigmas)
            sensors.append(replace(sensor, sigmas=sigmas))
        return tuple(sensors)

    def parts(self, values: Values, learned_places: Births | None = None) -> Parts:
        """The rates of `learned_places` are shares, which they take of the region's births."""
        data = self.data
        views = []
        for name, view in zip(data.sensors.names, data.sensors.views, strict=True):
            clutter_rate = values.get(("clutter_rate", name), 0.0)
            views.append(replace(view, p_detect=values["p_detect", name], clutter_rate=clutter_rate))

        rate = values["birth_rate"]
        places = data.births
        if learned_places is not None:
            more = replace(learned_places, rate=rate * learned_places.rate)
            places = Births(*(np.concatenate([old, vars(more)[field]]) for field, old in vars(places).items()))
            rate -= more.rate.sum()
        return Parts(
            motion=self.motion(values),
            sensors=self.sensors(values),
            detections=tuple(views),
            birth=OpenBirth(data.region, rate, places, closed_axes=stated_axes(data)),
            p_survive=max(values["p_survive"], min(LEAST_SURVIVAL, data.model.p_survive or 1)),
            step=data.step,
        )


def stated_parts(data: Observations) -> tuple[Parts, bool]:
    """With NaN for what is not stated; and whether the motion's noise is. If not, it has a `sigma_a` of 1."""
    if data.model.sigma_a != 0:  # which no factor could widen
        with suppress(InputError):
            return data.parts(), True
    return data.with_values({"sigma_a": 1.0}).parts(), False


def _noise_name(column: str, is_stated_alone: bool) -> str:
    """A height seldom has the noise of a position in the plane."""
    return f"sigma_{column}" if is_stated_alone or column == "z" else noise_key(column)


@dataclass(frozen=True)
class OpenBirth(Birth):
    """Past its first `closed_axes`, the region is only the extent of some detections. Targets may appear beyond it."""

    closed_axes: int = 0

    def chance_inside(self, points: Floats, covariances: Floats) -> Floats:
        bounds = self.region.copy()
        bounds[self.closed_axes :] = [-np.inf, np.inf]
        return Birth(bounds, self.rate, self.places, self.shares).chance_inside(points, covariances)


class FittedModel(Model):
    """A filter's model, with the `family` and the `values` that its parts were made of."""

    def __init__(self, family: ModelFamily, values: Values, parts: Parts, gate: float, *, locating: bool) -> None:
        super().__init__(parts, gate, locating=locating)
        self.family = family
        self.values = values

    def first_undetected(self, sensor: int, count: int, in_view: Floats) -> Floats:
        undetected = self.birth_rates.copy()
        undetected[: self.tiles] += self.values["first_targets"] * self.parts.birth.shares
        return undetected

    def for_smoothing(self) -> Model:
        """That of the beliefs which `with_levels_merged` gives."""
        model = copy(self)
        model.parts = replace(self.parts, motion=self._motion.levels[0])
        return model

    def with_levels_merged(self, belief: Belief) -> Belief:
        """A belief, as it is remembered for smoothing.

        A smoother of the two levels of noise would need the very chances of switching that the filter had, and those
        change as it learns. That of their merged Gaussians needs only the predictions.
        """
        tracks = belief.tracks
        assert tracks.origin is not None
        outcomes = tracks.origin
        missed = outcomes.missed._replace(states=self._motion.with_levels_merged(outcomes.missed.states))
        origin = outcomes._replace(missed=missed)
        tracks = tracks._replace(states=self._motion.with_levels_merged(tracks.states), origin=origin)
        return belief._replace(tracks=tracks)

    @property
    def _motion(self) -> Manoeuvring:
        assert isinstance(self.parts.motion, Manoeuvring)
        return self.parts.motion
