"""What stays fixed while a recording is solved, and the `Scene` that it makes with given `Parameters`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.models.errors import make_noise
from workbench.toolkit.clocks import BetweenKnots, between_knots
from workbench.toolkit.geometry import Sites

from ..recording import Recording
from . import tuned
from .clutter import echo_shapes
from .events import TRIPLE, Events
from .parameters import Parameters
from .scene import Heights, Scene

NO_LABEL = -1
NOT_FIXED = -1
_MOST_KNOTS = 1500  # of all the clocks together, since they make one dense system of equations


class Options(NamedTuple):
    """The options that never change during a run, with their defaults. The package's `robust` describes them."""

    min_sensors: int = 4
    reverberation: float = 0.06
    unseen_errors: float = 1.0
    resolution: float = 3.0
    arrivals_per_knot: float = 25.0
    max_offset: float = 1800.0


@dataclass(frozen=True)
class Setting:
    """A recording, and how it is to be solved.

    Attributes:
        recording: With its clocks aligned, if they are fitted.
        options: The user's.
        heights: The prior to start from.
        fit_speed: Whether the speeds and the flow are learnt.
        search_aloft: Whether events are sought far above and below the sensors.
        learn_spread: Whether the spread of their heights is learnt.
        layered: Whether the speeds grow with depth. They are then learnt, with their gradient.
        least_correlation: What neighbouring events' errors are taken to have, though their residuals show less.
        keeper: The sensor whose clock gives the times, if the others' are fitted.
        first_jumps: (c,) delays that are known to be there, if any are.
    """

    recording: Recording
    options: Options
    heights: Heights
    fit_speed: bool = False
    search_aloft: bool = False
    learn_spread: bool = False
    layered: bool = False
    least_correlation: float = 0.0
    keeper: int | None = None
    first_jumps: Floats | None = None

    @cached_property
    def speeds(self) -> dict[str, float]:
        """The stated speed of each phase, from the fastest. Without phases, there is one that has no name."""
        model = self.recording.data.model
        speeds = model.phase_speeds or {"": model.signal_speed}
        fastest_first = sorted(speeds, key=lambda name: -speeds[name])
        return {name: speeds[name] for name in fastest_first}

    @property
    def phase_count(self) -> int:
        return len(self.speeds)

    @cached_property
    def slowness(self) -> Floats:
        """(phases,) travel time over distance, as stated."""
        return np.divide(self.recording.chart.unit, list(self.speeds.values()))

    @cached_property
    def channel_phase(self) -> Ints:
        """(c,) the phase of each channel."""
        return np.repeat(np.arange(self.phase_count), len(self.recording.sites))

    @cached_property
    def channel_sensor(self) -> Ints:
        """(c,) the sensor of each channel."""
        return np.tile(np.arange(len(self.recording.sites)), self.phase_count)

    @property
    def fewest_sensors(self) -> int:
        """The fewest sensors that can give an event, if each hears all its phases."""
        return max(math.ceil(self.options.min_sensors / self.phase_count), TRIPLE)

    @property
    def fit_clocks(self) -> bool:
        return self.keeper is not None

    @property
    def calibrated(self) -> bool:
        """Whether something asks for a calibration. If not, only delays are learnt, and only on clear evidence."""
        return self.fit_speed or self.fit_clocks or self.phase_count > 1

    @property
    def has_heights(self) -> bool:
        """Whether events have heights, or else are in the sensors' plane."""
        data = self.recording.data
        return data.heights is not None or data.model.heights is not None or self.heights.spread > 0

    @cached_property
    def labels(self) -> Ints:
        """(n,) each arrival's stated phase, or NO_LABEL."""
        data = self.recording.data
        if data.phase is None or self.phase_count == 1:
            return np.full(len(self.recording.times), NO_LABEL)
        # The data number the phases as the model lists them, and have -1 for a blank.
        ranks = [list(self.speeds).index(name) for name in data.model.phase_speeds or {}]
        stated = data.phase[self.recording.row_of_arrival]
        return np.array([*ranks, NO_LABEL])[stated]

    @cached_property
    def echo_shapes(self) -> Floats:
        """(n, kinds) as from `clutter.echo_shapes`."""
        return echo_shapes(self.recording)

    @cached_property
    def knots(self) -> Floats:
        """(k,) the times between which a fitted clock runs evenly. There are none if the clocks are not fitted."""
        if not self.fit_clocks:
            return np.zeros(0)
        recording = self.recording
        wanted = np.median(recording.whole_counts) / self.options.arrivals_per_knot
        affordable = _MOST_KNOTS / len(recording.sites)
        count = max(int(min(wanted, affordable)), 2)

        first = recording.elapsed.min(initial=0)
        last = recording.elapsed.max(initial=first + recording.diameter)
        return np.linspace(first, last, count)

    @cached_property
    def between_knots(self) -> BetweenKnots:
        """Where each arrival lies among the knots."""
        return between_knots(self.recording.elapsed[self.recording.row_of_arrival], self.knots)

    @cached_property
    def _globe(self) -> Sites | None:
        recording = self.recording
        if not recording.curved:
            return None
        return recording.chart.sites(recording.data.sensors).take(self.channel_sensor)

    def sync_sensors(self, events: Events) -> Ints:
        """(e,) the sensor at which each event's tag is fixed, or NOT_FIXED if it is no sync tag."""
        sensor_of_tag = self.recording.data.tag_sites
        if sensor_of_tag is None or not len(sensor_of_tag):
            return np.full(events.size, NOT_FIXED)
        return np.asarray(sensor_of_tag[self.recording.tags_of(events.picks)])

    def clutter_rates(self, parameters: Parameters) -> Floats:
        """(n,) the rate of outliers and echoes at each arrival's sensor and time."""
        return parameters.outlier_rates[self.recording.sensor] + self.echo_shapes @ parameters.echoes

    def scene(self, parameters: Parameters) -> Scene:
        """The recording under these parameters."""
        recording = self.recording
        calibration = parameters.calibration
        phase = self.channel_phase
        sensor = self.channel_sensor
        sites = recording.sites[sensor]
        stated_slowness = self.slowness[phase]

        times = recording.times
        if self.fit_clocks:
            times = times - self.between_knots.errors(calibration.clocks, recording.sensor)
        # To first order, a flow adds slowness * flow . (event - sensor) to a travel time. The sensor's part of that
        # is a delay, and the event's part goes into the event's time.
        flow_delays = -stated_slowness * (sites[:, :2] @ calibration.flow)
        clutter = self.clutter_rates(parameters) * self._label_ratios(parameters.mislabelled)

        return Scene(
            sites=sites,
            globe=self._globe,
            straight=self.has_heights,
            sensor=sensor,
            phase=phase,
            slowness=stated_slowness * (1 + calibration.slowness[phase]),
            gradient=float(calibration.gradient[0]),
            delays=calibration.delays + flow_delays,
            sigmas=parameters.sigmas[phase],
            p_detect=np.where(recording.counts[sensor] > 0, parameters.p_detect, 0.0),
            times=times,
            starts=recording.starts,
            clutter=np.ascontiguousarray(clutter),
            ranges=tuned.HEARING_RANGES * recording.radius,
            range_log_priors=np.log(parameters.range_priors),
            noise=make_noise(late_share=parameters.late_share),
            event_rate=float(parameters.event_rate),
            radius=recording.radius,
            heights=parameters.heights,
            min_arrivals=self.options.min_sensors,
        )

    def _label_ratios(self, mislabelled: float) -> Floats:
        """(phases, n) the probability of each arrival's label if it is clutter, over that if it is of each phase."""
        phases = self.phase_count
        if phases == 1:
            return np.ones((1, len(self.labels)))
        label_counts = np.bincount(self.labels[self.labels != NO_LABEL], minlength=phases) + 1.0
        given_clutter = label_counts / label_counts.sum()
        given_phase = np.where(np.eye(phases), 1 - mislabelled, mislabelled / (phases - 1))
        ratios = np.column_stack([given_clutter / given_phase, np.ones(phases)])  # the last column is NO_LABEL's
        return ratios[:, self.labels]
