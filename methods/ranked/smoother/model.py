"""The parameters of the model, and their priors as the recording and the options set them."""

from dataclasses import dataclass, replace

import numpy as np

from workbench.arrays import Floats
from workbench.models.errors import make_noise
from workbench.problems import ranked

from . import clocks, tuned
from .calibration import Calibration, CalibrationPrior
from .clock_steps import StepPrior, Steps
from .clutter import Clutter, ClutterModel
from .delay import NO_DELAY, Delay
from .detection import DetectionCurve
from .linear import Process
from .mission import Mission, SensorModel, Units, prepare
from .motion import Motion

# The stated values are kept from these ends. From a p_detect of 1 its logit could not move, and without clutter one
# stray arrival would have to be a signal.
MAX_STATED_P_DETECT = 0.95
MIN_STATED_CLUTTER_RATE = 0.05

MAX_STEPS = 100  # the limit of the option max_steps

# Gaussian, since an arrival that is far off counts as clutter. `make_noise(4)` would give Student's t instead.
NOISE = make_noise()


@dataclass(frozen=True)
class Options:
    """The options of `ranked_smoother`, which describes them. They are in the data's units."""

    max_offset: float
    max_speed_error: float
    fix_sigma: float | None
    hypotheses: int
    max_steps: int
    step_labels: int
    memory: float
    prior_width: float
    lost_after: float
    beacon_sigma: float | None = None


@dataclass(frozen=True)
class Parameters:
    """One draw of everything but the track and the labels."""

    motion: Motion
    sigma: float  # the scale of the timing noise
    curve: DetectionCurve
    audibility: Floats  # (n, s)
    clutter: Clutter
    calibration: Calibration
    steps: Steps = ()
    delay: Delay = NO_DELAY
    audibility_log_occam: float = 0.0  # from `detection.draw_audibility`

    @property
    def process(self) -> Process:
        """Those that the linear model's filter needs."""
        return Process(self.motion, self.sigma, self.delay)

    def with_process(self, process: Process) -> "Parameters":
        """The same, but for those."""
        return replace(self, motion=process.motion, sigma=process.sigma, delay=process.delay)


@dataclass(frozen=True)
class Model:
    """What all the chains share: the data and the priors."""

    mission: Mission
    units: Units
    options: Options
    clutter_model: ClutterModel
    calibration_prior: CalibrationPrior
    step_prior: StepPrior
    stated: Parameters  # the centres of the priors
    exact_clocks: bool  # whether they have no offsets, drifts or steps
    beacon_sigma: float  # the error of a beacon's position on each axis

    def coefficient_sigmas(self, parameters: Parameters) -> Floats:
        """(p + k,) the standard deviations of the priors of the calibration, and then of the k steps' sizes."""
        of_calibration = self.calibration_prior.widest_under(parameters.delay)
        of_calibration *= tuned.SCALES[parameters.calibration.scales]
        return np.append(of_calibration, np.full(len(parameters.steps), self.step_prior.sigma))

    def sensor(self, parameters: Parameters) -> SensorModel:
        """The model of the arrivals under these parameters, as the kernels read it."""
        mission = self.mission
        calibration = parameters.calibration.values
        shared = mission.slow_basis @ calibration[clocks.TIDE] + calibration[clocks.MEAN_DELAY]
        return SensorModel(
            sigma=parameters.sigma,
            noise=NOISE,
            delay=parameters.delay,
            curve=parameters.curve,
            audibility=parameters.audibility,
            clutter=self.clutter_model.weights(parameters.clutter),
            clutter_rate=parameters.clutter.rate,
            pair_factors=self.clutter_model.pair_factors(parameters.clutter),
            slowness=calibration[clocks.SLOWNESS] + clocks.by_beacon(calibration).paths,
            sent=mission.sent + clocks.delays(calibration, parameters.steps, mission.elapsed) + shared[:, None],
        )


def make_model(data: ranked.Observations, options: Options) -> Model:
    """Convert a recording to the smoother's units, and centre the priors on its stated values."""
    mission, units = prepare(data, options.fix_sigma)
    max_offset = options.max_offset / units.sigma
    offset_sigma = max_offset / tuned.PLAUSIBLE_SIGMAS
    exact_clocks = data.model.clocks == "exact"
    slowness_sigma = options.max_speed_error / tuned.PLAUSIBLE_SIGMAS

    clutter_model = ClutterModel(mission, max(max_offset * tuned.PEAK_REACH_SHARE, tuned.MIN_PEAK_REACH))
    calibration_prior = CalibrationPrior(len(data.names), slowness_sigma, offset_sigma, exact_clocks=exact_clocks)
    step_prior = StepPrior(
        sigma=max(offset_sigma, tuned.MIN_STEP_SIGMA),
        min_size=max_offset * tuned.MIN_STEP_SHARE,
        min_labels=options.step_labels,
        max_count=0 if exact_clocks else options.max_steps,
    )

    speed_per_axis = float(data.model.target_speed * units.cycle / units.chart.unit / np.sqrt(2))
    stated = Parameters(
        motion=Motion(speed_per_axis, options.memory, speed_per_axis * tuned.JITTER_SHARE),
        sigma=1.0,
        curve=_stated_curve(data, mission),
        audibility=np.ones(mission.active.shape),
        clutter=clutter_model.initial(max(data.model.clutter_rate, MIN_STATED_CLUTTER_RATE)),
        calibration=calibration_prior.listed(scale=0),
    )
    beacon_sigma = tuned.FIX_ERROR if options.beacon_sigma is None else options.beacon_sigma / units.chart.unit
    return Model(
        mission, units, options, clutter_model, calibration_prior, step_prior, stated, exact_clocks, beacon_sigma
    )


def _stated_curve(data: ranked.Observations, mission: Mission) -> DetectionCurve:
    """The centre of the detection curve's prior.

    At sea, and wherever the strongest arrivals are stored, the nearer beacons are the likelier sources. Otherwise a
    distant beacon whose signal is due at the same time would explain the arrivals just as well. So there the curve
    halves at the last of the `keep` beacons nearest to the first fix, and elsewhere far beyond all of them.
    """
    horizontal = mission.sites.distances(np.zeros((1, 2)))[:, 0]
    ranges = np.sort(np.hypot(horizontal, mission.rises[0])) + 1  # never 0, since its log is taken
    if data.model.ranking == "strongest" or data.space.geographic:
        half_range = float(ranges[: data.model.keep][-1])
    else:
        half_range = float(tuned.FAR_HALF_RANGE * ranges[-1])
    p_detect = min(data.model.p_detect, MAX_STATED_P_DETECT)
    return DetectionCurve(p_detect, half_range, half_range * tuned.FALL_WIDTH_SHARE)
