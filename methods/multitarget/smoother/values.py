"""The model's values, and the terms that they give each detection."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations
from workbench.toolkit.gaussian import log_density

from ..births import at_birth_places
from . import tuned
from .gaps import Gaps, log_silences
from .messages import Terms

Edges = tuple[tuple[Floats, ...], tuple[Floats, ...]]


@dataclass(frozen=True)
class Scene:
    """What stays as it is of n detections, with e measured numbers, of which the first v have a velocity."""

    data: Observations

    @property
    def threads(self) -> int | None:
        """For `side_by_side`, on pieces that each go over all the detections."""
        return 1 if len(self.seen) < tuned.PIECE else None

    @cached_property
    def seen(self) -> Floats:
        """(n, e)."""
        data = self.data
        return data.points if data.sizes is None else np.column_stack([data.points, np.log(data.sizes[:, ::-1])])

    @property
    def moving(self) -> int:
        """v."""
        return self.data.dimensions + (self.data.sizes is not None)

    @cached_property
    def units(self) -> Floats:
        """(n, e) the factor on each variance: a tall box is near, so it moves and errs by more pixels."""
        units = np.ones(self.seen.shape)
        units[:, :2] = self.data.scale[:, None] ** 2
        return units

    @cached_property
    def axes(self) -> Floats:
        """(n, 2, 2) rows along and across the line of sight, where the noise is independent; else x and y."""
        way = np.where(self.data.polar[:, None], self.data.sight, [1.0, 0.0])
        way /= np.hypot(*way.T)[:, None]
        return np.stack([way, way[:, ::-1] * [-1, 1]], axis=1)

    @cached_property
    def band(self) -> Ints:
        """(n,) of the scores, from the lowest."""
        if self.data.scores is None:
            return np.zeros(len(self.seen), np.int64)
        return np.unique(
            np.searchsorted(np.quantile(self.data.scores, tuned.BANDS), self.data.scores, "right"), False, True
        )[1]

    @cached_property
    def kind(self) -> Ints:
        """(n,) detections of one kind have one noise: that of their sensor, their form and their band of scores."""
        keys = (2 * self.data.sensor + self.data.polar) * (len(tuned.BANDS) + 1) + self.band
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def examples(self) -> Ints:
        """(kinds,) a detection of each."""
        return np.unique(self.kind, return_index=True)[1]

    @cached_property
    def within(self) -> Floats:
        """(n, s) whether each detection is in each sensor's reach, from where that looked last."""
        data, scans = self.data, self.data.scans
        within = np.ones((len(self.seen), len(data.sensors.names)))
        for sensor in np.intersect1d(np.flatnonzero(data.sensors.reach < np.inf), scans.sensor):
            own = np.flatnonzero(scans.sensor == sensor)
            sites = scans.sites[own[np.maximum(np.searchsorted(own, data.scan, "right") - 1, 0)]]
            within[:, sensor] = np.hypot(*(data.points[:, :2] - sites).T) <= data.sensors.reach[sensor]
        return within

    @cached_property
    def looks(self) -> Floats:
        """(k + 1, s) each sensor's number of scans before each."""
        own = self.data.scans.sensor[:, None] == np.arange(len(self.data.sensors.names))
        return np.pad(own.cumsum(axis=0, dtype=np.float64), [(1, 0), (0, 0)])

    @property
    def steps(self) -> float:
        """The record's length."""
        return float(np.ptp(self.data.scans.times) / self.data.step + 1)

    @cached_property
    def shape_density(self) -> Floats:
        """(n,) the log density of a box's size, for a new target and for clutter alike."""
        sizes = self.seen[:, self.data.dimensions :]
        if not sizes.size:
            return np.zeros(len(sizes))
        sizes = sizes - sizes.mean(axis=0)
        return log_density(sizes, sizes.T @ sizes / len(sizes) + tuned.SIZE_SPREAD**2 * np.eye(2))


@dataclass(frozen=True)
class Values:
    """All that is learned. Variances are for a box of the usual height.

    Attributes:
        noise: (kinds, e) the variance on each axis; for a range and a bearing, of those.
        push: (v,) sigma_a squared.
        walk: (e,) the variance that a position gains in a unit of time, besides.
        speed: (v,) the variance of a new target's velocity.
        p_detect: (s,) of a target that is not hidden.
        clutter_rate: (s,).
        p_survive: A step.
        birth_rate: A step, apart from those of `births.csv`.
        present: The number of targets at the start.
        hiding: The chance of being hidden after a detection.
        hidden_steps: For how long, on average.
        clutter_map: (n,) the clutter's density at each detection, over an even one.
        birth_map: (n,) the same for births.
        merit: (n,) the log of how much more usual its score is for a target than for clutter.
        agility: (n,) a factor on `push` there.
        shift: (k, 2) how far the camera has moved everything, by each scan.
    """

    noise: Floats
    push: Floats
    walk: Floats
    speed: Floats
    p_detect: Floats
    clutter_rate: Floats
    p_survive: float
    birth_rate: float
    present: float
    hiding: float
    hidden_steps: float
    clutter_map: Floats
    birth_map: Floats
    merit: Floats
    agility: Floats
    shift: Floats

    def but(self, **values: object) -> "Values":
        return replace(self, **values)  # type: ignore[arg-type]


def variances(scene: Scene, values: Values) -> Floats:
    """(n, e) of the noise, along `scene.axes`."""
    own, polar = values.noise[scene.kind] * scene.units, scene.data.polar
    if polar.any():  # as `Observations.noise` has it
        squared = np.sum(scene.data.sight[polar] ** 2, axis=1)
        own[polar, 0] += 1.5 * squared * own[polar, 1] ** 2
        own[polar, 1] *= squared
    return np.asarray(own)


def terms_of(scene: Scene, values: Values) -> tuple[Terms, Gaps, Edges]:
    data, scans, (n, e), v = scene.data, scene.data.scans, scene.seen.shape, scene.moving
    own, noise, seen = variances(scene, values), np.zeros((n, e, e)), scene.seen.copy()
    noise.reshape(n, -1)[:, :: e + 1] = own
    if data.polar.any():
        noise[:, :2, :2] = scene.axes.mT @ noise[:, :2, :2] @ scene.axes
    seen[:, :2] -= values.shift[data.scan]
    gaps = Gaps(
        data.scan, np.pad(scans.times, 1, "edge"), scene.looks * np.log1p(-values.p_detect), scene.within,
        -np.log(values.p_survive) / data.step, values.hiding, 1 / (values.hidden_steps * data.step),
        data.step * scene.steps / len(scans.times),
    )  # fmt: skip
    clutter = values.clutter_rate[data.sensor] * data.uniform * values.clutter_map
    odds = np.log(values.p_detect[data.sensor] / clutter) + values.merit - scene.shape_density
    speed = 2 * values.speed * scene.units[:, :v]
    starts, ends = edge_weights(scene, values, gaps, noise)
    edge = np.log([np.sum(starts, axis=0), np.sum(ends, axis=0)]) + velocity_volume(speed)
    edge[0] += scene.shape_density
    push = values.push * scene.units[:, :v] * values.agility[:, None]
    terms = Terms(data.times, seen, noise, push, values.walk * scene.units, speed, odds, edge, bool(data.polar.any()))
    return terms, gaps, (starts, ends)


def velocity_volume(speed: Floats) -> Floats:
    """(n,) half the log of the constant which makes the two halves of the velocity's prior one density."""
    return np.asarray(np.log(4 * np.pi * speed) @ np.full(speed.shape[1], 1 / 4))


def edge_weights(scene: Scene, values: Values, gaps: Gaps, noise: Floats) -> Edges:
    """The ways (n,) for a track to start at each detection, and to end there.

    It was there from the record's start, or was born anywhere, or at a birth place. It lasts to the end, or dies.
    """
    data, every, d = scene.data, np.arange(len(scene.seen)), scene.data.dimensions
    missed = np.exp(scene.within @ gaps.misses[-1] / scene.steps)
    dying = 1 - values.p_survive
    unseen = 1 / (1 - values.p_survive * missed) + values.hiding / (1 / values.hidden_steps + dying)  # steps
    early, late = (np.exp(log_silences(gaps, every, np.full(len(every), end))) for end in (-1, len(data.scans.times)))
    placed = np.zeros(len(every))
    if len(data.births.rate):
        rows, places, density = at_birth_places(data, noise[:, :d, :d])
        placed += np.bincount(rows, data.births.rate[places] * density, len(every))
    starts = (
        values.present * early / data.volume,
        unseen * values.birth_rate * values.birth_map / data.volume,
        unseen * placed,
    )
    return starts, (late, unseen * dying * (1 - late))
