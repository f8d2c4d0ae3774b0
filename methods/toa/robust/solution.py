"""A set of events with the parameters that go with them, and what follows from the two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.arrays import Floats

from ..recording import Recording
from . import calibration, path_errors, tuned
from .events import STATE, TIME, Events, Rivals, X, Y
from .parameters import Parameters
from .residuals import Residuals
from .scene import Scene
from .setting import Setting
from .uncertainty import Posterior, posterior_of


@dataclass(frozen=True)
class Solution:
    """Where the solver has ended."""

    setting: Setting
    parameters: Parameters
    scene: Scene  # the setting under the parameters
    events: Events
    residuals: Residuals
    rivals: Rivals
    candidates: Events  # all that were considered
    calibration_step: calibration.Step | None  # the last one, which has the errors of the calibration
    common_error: float = 0.0  # how far the events may all be from here, since other clocks fit as well

    @cached_property
    def posterior(self) -> Posterior:
        """Of the events, given the calibration."""
        # Delays that were fitted with the events on one side of the sensors favour that side, unless it was stated.
        inflation = 1.0 if self.scene.heights.bounded else self.inflation
        return posterior_of(self.scene, self.events, self.rivals, self.residuals, self._height_spreads(), inflation)

    @cached_property
    def path_variances(self) -> Floats:
        """(c,) those of the paths' errors that no residual shows."""
        setting = self.setting
        parameters = self.parameters
        fitted = np.any(parameters.calibration.delays[parameters.jumps == 0]) and not setting.calibrated
        if fitted and self.resting:
            return np.zeros(self.scene.channel_count)  # they are the delays, whose errors the calibration has
        fitted_delays = calibration.fitted_delay_count(setting, self.parameters.calibration)
        correlation = path_errors.neighbour_correlation(self.events, self.residuals, fitted_delays)
        variances = path_errors.unseen_variances(correlation, self.scene.sigmas, setting.recording.data.model.sigma)
        return setting.options.unseen_errors * variances

    @property
    def inflation(self) -> float:
        """The variance of an arrival with those errors over that without; 1 if no calibration was fitted."""
        if self.calibration_step is None:
            return 1.0
        return 1 + float(np.median(self.path_variances / self.scene.sigmas**2))

    def _height_spreads(self) -> Floats:
        """The spreads that the heights may have: the one that was stated, or else doublings up to the widest."""
        spread = self.scene.heights.spread
        stated = self.setting.search_aloft and not self.setting.learn_spread
        if spread == 0 or stated:
            return np.array([spread])
        doublings = max(np.log2(widest_spread(self.setting.recording) / spread), 1)
        return np.asarray(spread * 2.0 ** np.arange(doublings))

    @cached_property
    def shared_covariances(self) -> Floats:
        """(e, 4, 4) what the errors of the calibration and of the paths add to each event's covariance."""
        covariances = np.zeros((self.events.size, STATE, STATE))
        step = self.calibration_step
        if step is not None and step.covariance.any():
            covariances = calibration.shared_covariances(
                self.setting, self.scene, self.events, self.residuals, step.covariance
            )
        if self.path_variances.any():
            covariances += path_errors.propagated(self.residuals, self.path_variances)
        for axis in (X, Y, TIME):
            covariances[:, axis, axis] += self.common_error**2
        return covariances

    @property
    def noisy(self) -> bool:
        """Whether the learnt sigma is well above the stated one."""
        return bool(self.scene.sigmas[0] > tuned.NOISY_FACTOR * self.setting.recording.data.model.sigma)

    @cached_property
    def explained(self) -> float:
        """The share of the arrivals that belong to events."""
        return float(self.events.heard.sum()) / max(len(self.scene.times), 1)

    @property
    def fragmented(self) -> bool:
        """Whether the events are heard in few channels or explain little, as under a model that is too tight."""
        arrivals_per_event = self.events.heard.sum() / max(self.events.size, 1)
        few_channels = arrivals_per_event < tuned.FRAGMENT_SHARE * np.count_nonzero(self.scene.p_detect)
        return bool(few_channels or self.explained < tuned.FRAGMENTS_EXPLAIN)

    @property
    def log_likelihood(self) -> float:
        """By which solutions are compared. Scores are odds against clutter, so its Poisson likelihood is added."""
        all_clutter = np.log(self.setting.clutter_rates(self.parameters)).sum() - self.expected_count
        return float(self.events.scores.sum() + all_clutter)

    @property
    def expected_count(self) -> float:
        """That of the outliers, the events and the echoes together."""
        parameters = self.parameters
        recording = self.setting.recording
        outliers_and_events = (parameters.outlier_rates.sum() + parameters.event_rate) * recording.duration
        return float(outliers_and_events + parameters.echoes.sum() * len(recording.times))

    @cached_property
    def resting(self) -> bool:
        """Whether the events are all at one place. They then repeat each other's evidence of any fault."""
        return path_errors.at_one_place(self.events, self.residuals)


def widest_spread(recording: Recording) -> float:
    """How high an event may be that is not near the ground: the array shows nothing of those much higher."""
    baselines = recording.distances[recording.distances > 0]
    return float(np.median(baselines)) / 2


def clear_gain(event_count: int) -> float:
    """The log likelihood by which another solution must be better, to replace one of so many events.

    One more fitted value for each event gains half a unit from the noise alone, as half of a chi-squared variable.
    """
    return tuned.CLEAR_GAIN + event_count / 2
