"""What stays fixed while a recording is solved, the values that are learnt, and the scene that they make together."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit.geometry import Sites

from ..recording import Recording
from . import tuned
from .clutter import echo_shapes
from .scene import Heights, Scene


class Calibration(NamedTuple):
    """What all events share of their arrival times, in the order of `calibration.design`."""

    slowness: Floats  # (phases,) the share by which travel times exceed the stated ones
    flow: Floats  # (2,) the wind or current, over the signal speed
    delays: Floats  # (c,)
    clocks: Floats  # (s, k) how far each clock is ahead at the knots, beyond its first alignment


@dataclass(frozen=True)
class Parameters:
    sigmas: Floats  # (phases,)
    late: float
    p_detect: Floats  # (c,)
    ranges: Floats  # the probability of each of `tuned.RANGES`
    outlier_rate: Floats  # (s,)
    echoes: Floats  # expected echoes of each kind after an arrival
    rate: float
    mislabelled: float  # the share of arrivals whose stated phase is wrong
    heights: Heights
    calibration: Calibration
    jumps: Floats  # (c,) the prior means of the delays: 0, unless a channel's arrivals were found far from it


@dataclass(frozen=True)
class Setting:
    """A recording, and how it is to be solved.

    Attributes:
        recording: With its clocks aligned, if they are fitted.
        fewest: The arrivals that an event needs.
        heights: The prior to start from.
        fit_speed: Whether the speeds and the flow are learnt.
        free: Whether events are sought far above and below the sensors.
        learn_spread: Whether the spread of their heights is learnt.
        keeper: The sensor whose clock gives the times, if the others' are fitted.
    """

    recording: Recording
    fewest: int
    heights: Heights
    fit_speed: bool = False
    free: bool = False
    learn_spread: bool = False
    keeper: int | None = None

    @cached_property
    def speeds(self) -> dict[str, float]:
        """Of the phases, from the fastest."""
        model = self.recording.data.model
        return dict(sorted((model.phase_speeds or {"": model.signal_speed}).items(), key=lambda item: -item[1]))

    @cached_property
    def fewest_sensors(self) -> int:
        """That can give an event, each with all its phases."""
        return max(-(-self.fewest // len(self.speeds)), tuned.SEED)

    @cached_property
    def slowness(self) -> Floats:
        """(phases,) as stated."""
        return np.divide(self.recording.chart.unit, [*self.speeds.values()])

    @cached_property
    def channels(self) -> tuple[Ints, Ints]:
        """(c,) each one's phase, and its sensor."""
        return np.divmod(np.arange(len(self.speeds) * len(self.recording.sites)), len(self.recording.sites))

    @cached_property
    def labels(self) -> Ints:
        """(n,) each arrival's stated phase, or -1."""
        data = self.recording.data
        if data.phase is None or len(self.speeds) == 1:
            return np.full(len(self.recording.times), -1)
        places = [list(self.speeds).index(name) for name in data.model.phase_speeds or {}]
        return np.array([*places, -1])[data.phase[self.recording.row]]

    @cached_property
    def shapes(self) -> Floats:
        return echo_shapes(self.recording)

    @cached_property
    def knots(self) -> Floats:
        """(k,) the times between which a fitted clock runs evenly."""
        if self.keeper is None:
            return np.zeros(0)
        recording = self.recording
        count = min(np.median(np.diff(recording.starts)) / tuned.PER_KNOT, tuned.MOST_KNOTS / len(recording.sites))
        first = recording.elapsed.min(initial=0)
        return np.linspace(first, recording.elapsed.max(initial=first + recording.diameter), max(int(count), 2))

    @cached_property
    def between_knots(self) -> tuple[Ints, Floats]:
        """(n,) the knot before each arrival, and the share of the way from it to the next."""
        place = np.interp(self.recording.elapsed[self.recording.row], self.knots, np.arange(len(self.knots)))
        before = np.minimum(place.astype(np.int64), len(self.knots) - 2)
        return before, place - before

    @cached_property
    def _globe(self) -> Sites | None:
        recording = self.recording
        return recording.chart.sites(recording.data.sensors).take(self.channels[1]) if recording.curved else None

    @cached_property
    def _fixed(self) -> tuple[Floats, float, Bools]:
        """The channels' sites (c, 3), the array's radius, and (c,) whether each recorded something."""
        sites = self.recording.sites
        sensor = self.channels[1]
        return sites[sensor], float(np.hypot(*sites[:, :2].T).max()), np.diff(self.recording.starts)[sensor] > 0

    @property
    def calibrated(self) -> bool:
        """Whether something asks for a calibration. If not, only delays are learnt, and only on clear evidence."""
        return self.fit_speed or self.keeper is not None or len(self.speeds) > 1

    @property
    def in_space(self) -> bool:
        """Whether events have heights."""
        data = self.recording.data
        return data.heights is not None or data.model.heights is not None or self.heights.spread > 0

    def scene(self, values: Parameters) -> Scene:
        recording = self.recording
        (phase, sensor) = self.channels
        shared = values.calibration
        (sites, radius, live) = self._fixed
        times = recording.times
        slowness = self.slowness[phase]
        if self.keeper is not None:
            knot, share = self.between_knots
            before = shared.clocks[recording.sensor, knot]
            after = shared.clocks[recording.sensor, knot + 1]
            times = times - before - share * (after - before)
        clutter = values.outlier_rate[recording.sensor] + self.shapes @ values.echoes
        return Scene(
            sites,
            self._globe,
            self.in_space,
            sensor,
            phase,
            slowness * (1 + shared.slowness[phase]),
            shared.delays - slowness * (sites[:, :2] @ shared.flow),
            values.sigmas[phase],
            values.p_detect * live,
            times,
            recording.starts,
            np.ascontiguousarray(clutter * self._label_odds(values.mislabelled)),
            tuned.RANGES * radius,
            np.log(values.ranges),
            float(values.late),
            float(values.rate),
            radius,
            values.heights,
            self.fewest,
        )

    def _label_odds(self, mislabelled: float) -> Floats:
        """(phases, n) the chance of each arrival's label if it is clutter, over that if it is of each phase."""
        if (count := len(self.speeds)) == 1:
            return np.ones((1, len(self.labels)))
        usual = np.bincount(self.labels[self.labels >= 0], minlength=count) + 1.0
        chances = np.where(np.eye(count), 1 - mislabelled, mislabelled / max(count - 1, 1))
        return np.column_stack([usual / usual.sum() / chances, np.ones(count)])[:, self.labels]
