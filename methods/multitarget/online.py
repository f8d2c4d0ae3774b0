"""What the online filters share: their tracks, the model at each scan, and the record of what they report."""

from collections.abc import Iterator
from functools import cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from workbench import Estimate
from workbench.arrays import Floats, Ints
from workbench.compiled import kernel
from workbench.problems.multitarget import Observations
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE

from .births import SUREST, unseen_targets
from .smoother.findings import completed

Motion = Annotated[
    Literal["constant-velocity", "turns"], Field(description="With turns, a mixture of straight, left and right.")
]
TurnRate = Annotated[
    float, Field(gt=0, description="Of the turning modes, in degrees in the usual time between scans.")
]
Gate = Annotated[float, Field(gt=0, description="The radius of a track's gate, in standard deviations.")]
Prune = Annotated[float, Field(gt=0, lt=1, description="A track that is less probable than this is dropped.")]
Confirm = Annotated[float, Field(gt=0, lt=1, description="The probability from which a track is reported.")]

LEAST_CLUTTER = 1e-3  # a scan, so that no detection is impossible
MISFIT = 1.5  # times what the model expects, past which it is contradicted
STAYING = 0.9  # the chance of keeping a mode of motion for the usual time between scans


class Tracks(NamedTuple):
    """n tracks, or hypotheses of tracks.

    Attributes:
        states: Their positions and velocities.
        weight: (n,) the probability that each exists. In the PHD filter, the expected number of targets.
        name: (n,) the detection with which each began.
        last: (n,) the latest detection that each most probably took.
    """

    states: kalman.Mixtures
    weight: Floats
    name: Ints
    last: Ints


class Pairs(NamedTuple):
    """Tracks with the detections in their gates, and each one's density under its track."""

    rows: Ints
    columns: Ints
    density: Floats


class Scan(NamedTuple):
    """A scan of m detections, and the model as it stands then.

    Attributes:
        first: The number of its first detection in the record.
        points: (m, d).
        noise: (m, d, d).
        clutter: (m,) the intensity of false detections at each.
        unseen: (m,) that of first detections of targets.
        newborn: The track that each would start, which exists with probability unseen / (unseen + clutter).
        modes: The motion since the scan before.
        survival: The chance of lasting that time.
        p_detect: Within the sensor's reach.
        site: (2,) where the sensor is.
        reach: How far it sees.
    """

    first: int
    points: Floats
    noise: Floats
    clutter: Floats
    unseen: Floats
    newborn: Tracks
    modes: kalman.Modes
    survival: float
    p_detect: float
    site: Floats
    reach: float

    def predict(self, tracks: Tracks) -> Tracks:
        return Tracks(kalman.interact(tracks.states, self.modes), self.survival * tracks.weight, *tracks[2:])

    def detection_chance(self, tracks: Tracks) -> Floats:
        """(n,) p_detect, or next to nothing for a track that is out of reach."""
        if self.reach == np.inf:
            return np.full(len(tracks.weight), self.p_detect)
        apart = tracks.states.means[:, 0, :2] - self.site
        return self.p_detect * np.where(np.hypot(*apart.T) <= self.reach, 1, 1 - SUREST)

    def gate(self, tracks: Tracks, gate: float) -> Pairs:
        return Pairs(*kalman.gate_mixtures(tracks.states, self.points, self.noise, gate**2))

    def outcomes(self, tracks: Tracks, pairs: Pairs, weights: Floats, owners: Ints) -> Tracks:
        """The tracks after the scan. Each is the sum of the outcomes that it owns, and is named after the heaviest.

        Args:
            tracks: Before it.
            pairs: Their gates.
            weights: Of the outcomes: each track's miss, then each pair, then each detection's new track.
            owners: For each outcome, the track that it becomes a part of, as any number from 0; or `NONE`.
        """
        return _outcomes(tracks, self.newborn, self.points, self.noise, self.first, pairs, weights, owners)


class Record:
    """Takes a filter through the scans, and makes an estimate of what it reports."""

    def __init__(self, data: Observations, motion: Motion, turn_rate: float) -> None:
        self.data, self.fitted = completed(data)
        self.rates = np.radians([0, turn_rate, -turn_rate] if motion == "turns" else [0]) / data.step
        self.noise = self.data.noise()
        self.unseen, self.newborn = unseen_targets(self.data, self.noise, len(self.rates))
        self._reports: dict[float, Tracks] = {}
        self._labels, self._now = np.full(len(data.points), NONE), 0.0

    def no_tracks(self) -> Tracks:
        return select(Tracks(self.newborn, self.unseen, self._labels, self._labels), self._labels[:0])

    def scans(self) -> Iterator[Scan]:
        data, scans, modes = self.data, self.data.scans, cache(self._modes)
        clutter = np.maximum(data.sensors.clutter_rate, LEAST_CLUTTER)[data.sensor] * data.uniform
        existence, numbers = self.unseen / (self.unseen + clutter), np.arange(len(clutter))
        p_detect, reach = np.append(np.minimum(data.sensors.p_detect, SUREST), 0), np.append(data.sensors.reach, np.inf)
        gaps, (chances, means, covariances) = np.diff(scans.times, prepend=scans.times[:1]), self.newborn
        survival = min(data.model.p_survive or 1, SUREST) ** (gaps / data.step)
        for k, (self._now, gap, sensor) in enumerate(zip(scans.times, gaps, scans.sensor, strict=True)):
            own = slice(scans.starts[k], scans.starts[k + 1])
            states = kalman.Mixtures(chances[own], means[own], covariances[own])
            yield Scan(
                own.start, data.points[own], self.noise[own], clutter[own], self.unseen[own],
                Tracks(states, existence[own], numbers[own], numbers[own]), modes(float(f"{gap:.6g}")), survival[k],
                p_detect[sensor], scans.sites[k], reach[sensor],
            )  # fmt: skip

    def report(self, tracks: Tracks) -> None:
        """Those that the filter believes in now. Of several scans at one time, the last counts."""
        self._reports[self._now], self._labels[tracks.last] = tracks, tracks.name

    def estimate(self, *doubts: str) -> Estimate:
        data, d, reports = self.data, self.data.dimensions, [self.no_tracks(), *self._reports.values()]
        chances, means, covariances = map(np.concatenate, zip(*(own.states for own in reports), strict=True))
        weight, name, last = map(np.concatenate, zip(*(own[1:] for own in reports), strict=True))
        points = np.einsum("nk,nka->na", chances, means[..., :d])
        apart = means[..., :d] - points[:, None]
        spread = np.einsum("nk,nkab->nab", chances, covariances[..., :d, :d] + apart[..., None] * apart[..., None, :])
        times = np.repeat(list(self._reports), [len(own.name) for own in reports[1:]])
        estimate = data.estimate(
            name, times, points, spread, labels=self._labels,
            sizes=None if data.sizes is None else data.sizes[last], existence=np.minimum(weight, 1),
        )  # fmt: skip
        estimate.fitted, estimate.warnings = self.fitted, [*doubts, *self._misfits(times, last, points, spread)]
        if self.fitted:
            estimate.warnings.append(
                f"{', '.join(self.fitted)}: not given, and so fitted to the whole record; to be strictly online, give "
                "them under [model]"
            )
        return estimate

    def _misfits(self, times: Floats, last: Ints, points: Floats, spread: Floats) -> Iterator[str]:
        """A filter believes its model, so the user is told where the record contradicts that."""
        data, now, advice = self.data, self.data.times[last] == times, "multi-smoother fits the model's values"
        noise = np.trace(self.noise[last[now]], 0, 1, 2)
        found = np.sum(np.sum((data.points[last[now]] - points[now]) ** 2, axis=1) / noise)
        expected = np.sum(np.maximum(1 - np.trace(spread[now], 0, 1, 2) / noise, 0))
        if found > MISFIT * expected + 5 * np.sqrt(expected + 1):
            yield (
                f"the detections are {np.sqrt(found / max(expected, 1)):.1f} times as far from the tracks as sigma and "
                f"sigma_a allow, so radius95 is too small; {advice}"
            )
        clutter = data.sensors.clutter_rate[data.scans.sensor[data.scans.sensor >= 0]].sum()
        if (left := np.sum(self._labels == NONE)) > MISFIT * (clutter + 3 * len(np.unique(self._labels))) + 5 * np.sqrt(
            clutter + 1
        ):
            yield f"{left} detections are in no track, where clutter_rate explains {clutter:.0f}; {advice}"

    def _modes(self, gap: float) -> kalman.Modes:
        d, k, sigma_a = self.data.dimensions, len(self.rates), self.data.model.sigma_a or 0.0
        straight, plane = kalman.constant_velocity(gap, sigma_a, d), np.ix_([0, 1, d, d + 1], [0, 1, d, d + 1])
        transitions = np.tile(straight.transition, (k, 1, 1))
        for transition, rate in zip(transitions[1:], self.rates[1:], strict=True):
            transition[plane] = kalman.coordinated_turn(gap, rate, sigma_a).transition
        kept = ((k * STAYING - 1) / max(k - 1, 1)) ** (gap / self.data.step) if k > 1 else 1
        return kalman.Modes(kept * np.eye(k) + (1 - kept) / k, transitions, np.tile(straight.noise, (k, 1, 1)))


def merged(tracks: Tracks, owners: Ints) -> Tracks:
    """As `Scan.outcomes`, between scans: `owners` (n,) says which of the tracks become one."""
    none = select(tracks, owners[:0])
    pairs = Pairs(none.name, none.name, none.weight)
    return _outcomes(tracks, none, np.empty((0, 2)), np.empty((0, 2, 2)), 0, pairs, tracks.weight, owners)


def select(tracks: Tracks, own: Ints) -> Tracks:
    (chances, means, covariances), weight, name, last = tracks
    states = kalman.Mixtures(chances.take(own, 0), means.take(own, 0), covariances.take(own, 0))
    return Tracks(states, weight[own], name[own], last[own])


@kernel
def _outcomes(
    tracks: Tracks, newborn: Tracks, points: Floats, noise: Floats, first: int, pairs: Pairs, weights: Floats,
    owners: Ints,
) -> Tracks:  # fmt: skip
    old, paired, count = len(tracks.weight), len(tracks.weight) + len(pairs.rows), 0
    number = np.full(owners.max() + 1 if len(owners) else 0, NONE)
    for owner in owners:
        if owner != NONE:
            number[owner] = 0
    for owner in range(len(number)):
        if number[owner] != NONE:
            number[owner], count = count, count + 1
    rows, columns, targets = np.empty(len(owners), np.int64), np.full(len(owners), NONE), np.full(len(owners), NONE)
    total, heaviest = np.zeros(count), np.full(count, -1.0)
    name, last = np.empty(count, np.int64), np.empty(count, np.int64)
    for term in range(len(owners)):
        row = rows[term] = term if term < old else pairs.rows[term - old] if term < paired else term - paired + old
        columns[term] = pairs.columns[term - old] if old <= term < paired else NONE
        if owners[term] != NONE:
            new = targets[term] = number[owners[term]]
            total[new] += weights[term]
            if weights[term] > heaviest[new]:
                heaviest[new], name[new] = weights[term], tracks.name[row] if row < old else newborn.name[row - old]
                last[new] = tracks.last[row] if term < old else first + columns[term] if row < old else name[new]
    states = kalman.Mixtures(
        np.concatenate((tracks.states.chances, newborn.states.chances)),
        np.concatenate((tracks.states.means, newborn.states.means)),
        np.concatenate((tracks.states.covariances, newborn.states.covariances)),
    )
    return Tracks(kalman.blend(states, points, noise, rows, columns, weights, targets, count), total, name, last)
