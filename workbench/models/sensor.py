"""What a sensor reads of a target.

    reading = read(state, pose) + offset + Gaussian noise

A `Sensor` measures some columns. Each comes from a registered function: the user's own, or else a built-in one. Poses
are arrays whose last axis has the fields of `Pose`, so that a moving sensor can have one for each state.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..core import registry
from ..core.arrays import Floats, Ints
from ..core.errors import InputError, unknown
from ..toolkit import gaussian, kalman
from .box import Box
from .calling import call, checked, options_among, runs_of_equals
from .readings import BUILT_IN, Pose

POSE = Pose._fields
KINEMATIC = ("x", "y", "z", "vx", "vy", "vz")
LENGTHS = ("x", "y", "z", "range")  # whose noise is plain `sigma`
FULL_CIRCLE = 360.0


class Source(NamedTuple):
    """A registered function with its options, whose `outputs` are the sensor's `columns`."""

    plugin: registry.Sensor
    options: dict[str, Any]
    outputs: list[int]
    columns: list[int]


@dataclass(frozen=True)
class Sensor:
    """A sensor with its values, which reads e numbers of a state of d entries. `make_sensor` builds one.

    Attributes:
        measures: The names of those numbers.
        state: The names of those entries.
        sources: The functions that give them.
        sigmas: (e,) of the noise; NaN where it is not known.
        periods: (e,) 360 for an angle, 180 for a box's heading, and else 0.
        box: If it reads boxes, their shape is the last numbers.
    """

    measures: tuple[str, ...]
    state: tuple[str, ...]
    sources: tuple[Source, ...]
    sigmas: Floats
    periods: Floats
    box: Box | None = None

    @property
    def noise(self) -> Floats:
        """(e, e) its covariance; for boxes, that of a usual one."""
        return np.diag(self.sigmas**2)

    @cached_property
    def built_in(self) -> bool:
        """Whether no function of it is a user's."""
        return all(source.plugin.function in BUILT_IN for source in self.sources)

    @cached_property
    def linear(self) -> bool:
        """Whether it reads just the first entries of the state, and any shape."""
        return self.built_in and self.before_shape == self.state[: len(self.before_shape)]

    @cached_property
    def before_shape(self) -> tuple[str, ...]:
        """Its `measures`, less a box's shape."""
        return self.measures if self.box is None else self.measures[: -len(self.box.entries)]

    @cached_property
    def noise_keys(self) -> tuple[str, ...]:
        """What `[model]` calls each of `sigmas`."""
        return tuple(noise_key(column) for column in self.measures)

    def read(self, states: Floats, poses: Floats) -> Floats:
        """(n, e) the readings without noise.

        Args:
            states: (n, d).
            poses: (7,), or (n, 7) one for each.
        """
        readings = np.empty((len(states), len(self.measures)))
        kinematic = self._kinematic(states)
        for source in self.sources:
            outputs = _read(source, kinematic if source.plugin.general else states, poses)
            for column, output in zip(source.columns, source.outputs, strict=True):
                readings[:, column] = outputs[:, output]
        return readings

    def sample(self, states: Floats, poses: Floats, rng: Generator) -> Floats:
        """A draw (n, e) of the readings.

        Args:
            states: (n, d).
            poses: (7,), or (n, 7) one for each.
            rng: For the noise.
        """
        exact = self.read(states, poses)
        return exact + rng.normal(0, self.sigmas_at(exact))

    def log_density(self, readings: Floats, states: Floats, poses: Floats) -> Floats:
        """(n,) that of each reading, given its state.

        Args:
            readings: (n, e), or one for all.
            states: (n, d).
            poses: (7,), or (n, 7) one for each.
        """
        exact = self.read(states, poses)
        sigmas = self.sigmas_at(exact)
        errors = kalman.wrap(readings - exact, self.periods) / sigmas
        return np.asarray(-np.sum(errors**2 / 2 + np.log(gaussian.ROOT_TWO_PI * sigmas), axis=1))

    def sigmas_at(self, readings: Floats) -> Floats:
        """(n, e) of the noise of each reading. They are `sigmas`, but for the centres of boxes in an image.

        Args:
            readings: (n, e).
        """
        sigmas = np.tile(self.sigmas, (len(readings), 1))
        if self.box is not None:
            sigmas[:, :2] *= self.box.scales(self.box.of(readings))[:, None]
        return sigmas

    def linearize(
        self, means: Floats, covariances: Floats, poses: Floats, *, extended: bool = False
    ) -> kalman.Linearization:
        """A linear model about each Gaussian, without the noise. A `linear` sensor has one Jacobian for all.

        Args:
            means: (n, d).
            covariances: (n, d, d).
            poses: (7,), or (n, 7) one for each.
            extended: Whether to take the tangent at the mean, and not the best fit over the Gaussian.
        """
        if self.linear:
            return kalman.Linearization(means, means.take(self._entries, axis=1), *self._linear_matrices)
        if poses.ndim == 2:
            poses = np.repeat(poses, 2 * self._leading + 1, axis=0)
        return kalman.linearize(
            lambda points: self.read(points, poses),
            means,
            covariances,
            self.periods,
            extended=extended,
            leading=self._leading,
        )

    @cached_property
    def _leading(self) -> int:
        """How many of the state's first entries it needs. Of the built-in readings, only a rate needs a velocity."""
        if not self.built_in or self.box is not None:
            return len(self.state)
        needed = KINEMATIC if "range_rate" in self.measures else KINEMATIC[:3]
        return 1 + max(index for index, entry in enumerate(self.state) if entry in needed)

    @cached_property
    def _entries(self) -> Ints:
        """Those of the state that a linear sensor reads."""
        return np.array([self.state.index(name) for name in self.measures])

    @cached_property
    def _linear_matrices(self) -> tuple[Floats, Floats]:
        e = len(self.measures)
        return np.eye(len(self.state))[self._entries][None], np.zeros((1, e, e))

    @cached_property
    def _kinematic_entries(self) -> list[tuple[int, int]]:
        """The places in the state and in `KINEMATIC` of the entries that both have."""
        return [(index, KINEMATIC.index(entry)) for index, entry in enumerate(self.state) if entry in KINEMATIC]

    def _kinematic(self, states: Floats) -> Floats:
        """(n, 6) from states, or from their leading entries. It is laid out by columns, as it is read."""
        kinematic = np.zeros((len(KINEMATIC), len(states))).T
        for entry, column in self._kinematic_entries:
            if entry < states.shape[1]:
                kinematic[:, column] = states[:, entry]
        return kinematic


def make_sensor(
    measures: Sequence[str],
    state: Sequence[str],
    values: Mapping[str, Any],
    model: str | None = None,
    box: Box | None = None,
) -> Sensor:
    """Build a sensor from the values of `sensors.csv` or `[model]`.

    Args:
        measures: The columns that it fills, such as ("range", "bearing").
        state: The motion's entries.
        values: `sigma` for a position or a range, `sigma_<column>` for the rest, and the options of its model. Others
            are ignored.
        model: A registered sensor's name. Columns that it does not have are the built-in ones.
        box: The motion's, if the last of the `measures` are its entries. Their noise is by default `Box.noise_like`.
    """
    plugins = [] if model is None else [registry.sensors[model]]
    plugins += [plugin for plugin in registry.sensors if plugin.function in BUILT_IN]

    sources = []
    periods = np.zeros(len(measures))
    wanted = list(measures)
    for plugin in plugins:
        its_measures = [column for column in wanted if column in plugin.measures]
        if not its_measures:
            continue
        outputs = [plugin.measures.index(column) for column in its_measures]
        columns = [list(measures).index(column) for column in its_measures]
        sources.append(Source(plugin, options_among(plugin, values), outputs, columns))
        periods[columns] = [FULL_CIRCLE if column in plugin.angles else 0 for column in its_measures]
        wanted = [column for column in wanted if column not in its_measures]
    if wanted:
        raise InputError(unknown("reading", wanted[0], [column for plugin in plugins for column in plugin.measures]))
    if "range_rate" in measures and "vx" not in state:
        raise InputError("a range_rate needs a motion that has a velocity")

    sigmas = np.array([_sigma(column, values) for column in measures])
    if box is not None:
        box.of(sigmas)[:] = np.where(np.isnan(box.of(sigmas)), box.noise_like(sigmas[0]), box.of(sigmas))
        box.of(periods)[:] = box.periods
    return Sensor(tuple(measures), tuple(state), tuple(sources), sigmas, periods, box)


def sensor_keys(model: str | None = None) -> list[str]:
    """The values that a registered sensor takes: its options, and the noise and the offset of each reading.

    Args:
        model: Its name. By default, those of all are listed.
    """
    keys: list[str] = []
    for plugin in registry.sensors if model is None else [registry.sensors[model]]:
        keys += plugin.options.model_fields
        keys += [f"{kind}_{column}" for kind in ("sigma", "offset") for column in plugin.measures]
    return list(dict.fromkeys(keys))


def noise_key(column: str) -> str:
    """What `[model]` calls the noise of a reading: `sigma` for a position or a range, and else `sigma_<column>`.

    Args:
        column: The reading's name.
    """
    return "sigma" if column in LENGTHS else f"sigma_{column}"


def _sigma(column: str, values: Mapping[str, Any]) -> float:
    for key in (f"sigma_{column}", noise_key(column)):
        sigma = values.get(key)
        if sigma is None:
            continue
        if not isinstance(sigma, int | float) or sigma <= 0:
            raise InputError(f"{key} = {sigma!r}: should be a positive number")
        return float(sigma)
    return np.nan


def _read(source: Source, states: Floats, poses: Floats) -> Floats:
    """All of a function's outputs. One that takes a single pose is called for each distinct one."""
    plugin = source.plugin
    shape = (len(states), len(plugin.measures))
    if plugin.function in BUILT_IN:
        pose = Pose._make(poses.tolist() if poses.ndim == 1 else poses.T)
        readings: Floats = plugin.function(states, pose)
        return readings.reshape(shape)
    if not len(states) or (poses.ndim == 2 and not plugin.general):
        readings = np.empty(shape)
        for rows in runs_of_equals(poses) if len(states) else ():
            readings[rows] = _read(source, states[rows], poses[rows[0]])
        return readings

    shapes = [shape, shape[:1]] if shape[1] == 1 else [shape]
    return checked(plugin, "readings", call(plugin, states, Pose(*poses.T), source.options), *shapes).reshape(shape)
