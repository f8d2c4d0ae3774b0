"""The M-step of EM: the model's parameters, refitted to the events found so far.

Each is a count from the recording plus a pseudo-count from its prior, so a short recording leans on the stated values.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.models.errors import NoisePrior, make_noise
from workbench.toolkit import pseudo_counts

from . import calibration, clutter, tuned
from .events import Events, Z
from .fitting import refit
from .lags import find_jumps
from .parameters import Calibration, Parameters
from .residuals import Residuals
from .scene import Scene
from .setting import NO_LABEL, Setting

_MOST_ROUNDS = 8  # of the calibration, which takes several from a rough alignment, and of the noise
_SETTLED_SIGMA = 0.1  # a smaller relative change of sigma counts as none


class EMStep(NamedTuple):
    """The outcome of `learn`."""

    parameters: Parameters
    events: Events  # moved to fit them
    calibration_step: calibration.Step | None  # the last one, if any of the calibration is learnt
    settled: bool  # whether the parameters hardly changed
    residuals: Residuals  # of the events as they were given


def first_guess(setting: Setting, sigma: float, excess_slowness: float = 0.0) -> Parameters:
    """Parameters to start from. They err towards events: one that is passed over raises the clutter, and so stays out.

    Args:
        setting: The arrivals, and any stated values.
        sigma: The first phase's noise to start from.
        excess_slowness: The share by which all travel times exceed the stated ones.
    """
    recording = setting.recording
    sensor_count = len(recording.sites)
    channel_count = len(setting.channel_phase)

    arrival_rate = max(len(recording.times), 1) / max(recording.live_sensors, 1) / recording.duration
    outlier_rate = max(recording.data.model.outlier_rate or 0, arrival_rate / tuned.FIRST_OPTIMISM)
    first_p_detect = min(_stated_p_detect(setting), tuned.FIRST_P_DETECT)
    jumps = np.zeros(channel_count) if setting.first_jumps is None else setting.first_jumps
    uncalibrated = Calibration(
        slowness=np.full(setting.phase_count, excess_slowness),
        gradient=np.zeros(1),
        flow=np.zeros(2),
        delays=jumps,
        clocks=np.zeros((sensor_count, len(setting.knots))),
    )
    return Parameters(
        sigmas=_phase_sigmas(setting, sigma),
        late_share=tuned.RARE,
        p_detect=np.where(setting.channel_phase == 0, first_p_detect, tuned.UNSURE_P_DETECT),
        range_priors=tuned.HEARING_RANGE_PRIOR,
        outlier_rates=np.full(sensor_count, outlier_rate),
        echoes=np.full(len(tuned.ECHO_DELAYS), tuned.RARE),
        event_rate=tuned.FIRST_OPTIMISM * arrival_rate,
        mislabelled=tuned.RARE,
        heights=setting.heights,
        calibration=uncalibrated,
        jumps=jumps,
    )


def learn(setting: Setting, earlier: Parameters, scene: Scene, events: Events, *, may_stop: bool = False) -> EMStep:
    """Refit all the parameters.

    Args:
        setting: The arrivals, and the stated values.
        earlier: The parameters to start from.
        scene: The recording under those.
        events: The selected ones.
        may_stop: Whether the solver stops if the parameters have settled. The rest are then not refitted.
    """
    parameters = earlier
    events = events._replace(states=events.states.copy())
    given_residuals = Residuals.of(scene, events)
    residuals = given_residuals

    # The calibration and the noise are fitted by turns, with the events following the calibration.
    calibration_moved = False
    for _ in range(_MOST_ROUNDS):
        step = calibration.step(setting, parameters, scene, events, residuals)
        if step is None:
            parameters = _learn_noise(setting, parameters, residuals, 0.0)
            break
        parameters = replace(parameters, calibration=step.calibration)
        if not step.moved:
            parameters = _learn_noise(setting, parameters, residuals, step.absorbed)
            break

        calibration_moved = True
        scene = setting.scene(parameters)
        refit(scene, events, residuals)
        parameters = _learn_noise(setting, parameters, Residuals.of(scene, events), step.absorbed)
        scene = setting.scene(parameters)
        residuals = Residuals.of(scene, events)

    jumps = find_jumps(scene, events, residuals, setting.options.max_offset)
    sigma_change = np.abs(parameters.sigmas / earlier.sigmas - 1).max()
    settled = bool(sigma_change < _SETTLED_SIGMA and not calibration_moved and not jumps.any())
    if settled and may_stop:
        return EMStep(parameters, events, step, settled, given_residuals)

    parameters = replace(
        parameters,
        p_detect=_p_detect(setting, scene, events, residuals),
        range_priors=_range_priors(scene, events),
        mislabelled=_mislabelled(setting, events),
    )
    parameters = _learn_rates(setting, parameters, events)
    if jumps.any():
        parameters = _with_jumps(setting, parameters, jumps)
    if setting.learn_spread and events.size:
        parameters = _learn_height_spread(parameters, residuals)
    return EMStep(parameters, events, step, settled, given_residuals)


def _phase_sigmas(setting: Setting, sigma: float) -> Floats:
    """(phases,) from the first phase's sigma. Until it is learnt, a slower phase's is larger in proportion."""
    return np.asarray(sigma * setting.slowness / setting.slowness[0])


def _stated_p_detect(setting: Setting) -> float:
    p_miss = setting.recording.data.model.p_miss
    return 1 - (tuned.DEFAULT_P_MISS if p_miss is None else p_miss)


def _learn_noise(setting: Setting, parameters: Parameters, residuals: Residuals, absorbed: float) -> Parameters:
    """Each phase gets its sigma. `absorbed` is the degrees of freedom that the calibration took."""
    stated_sigmas = _phase_sigmas(setting, setting.recording.data.model.sigma)
    rounds = _MOST_ROUNDS if len(residuals.heard) >= tuned.MANY_EVENTS else tuned.NOISE_ROUNDS_WITH_FEW_EVENTS
    leverages = residuals.leverages() + absorbed / max(residuals.heard.sum(), 1)

    sigmas = parameters.sigmas.copy()
    late_shares = np.full(setting.phase_count, parameters.late_share)
    for phase in range(setting.phase_count):
        of_phase = residuals.heard & (setting.channel_phase == phase)
        errors = residuals.errors[of_phase]
        phase_absorbed = leverages[of_phase].sum()
        prior = NoisePrior(
            stated_sigmas[phase], tuned.SIGMA_PSEUDO_COUNT, tuned.RARE, share_count=tuned.PROBABILITY_PSEUDO_COUNT
        )
        for _ in range(rounds):
            noise = make_noise(late_share=late_shares[phase])
            noise, sigmas[phase] = noise.em_step(errors, sigmas[phase], prior, phase_absorbed)
            late_shares[phase] = min(noise.late_share, tuned.MOST_LATE_SHARE)
    return replace(parameters, sigmas=sigmas, late_share=float(late_shares.mean()))


def _p_detect(setting: Setting, scene: Scene, events: Events, residuals: Residuals) -> Floats:
    """(c,) each channel's leans on that of its phase at all sensors, which leans on the stated value."""
    in_range = (residuals.distances <= events.ranges[:, None]) & (scene.p_detect > 0)
    hits = np.sum(residuals.heard & in_range, axis=0).reshape(setting.phase_count, -1)
    chances = in_range.sum(axis=0).reshape(setting.phase_count, -1)

    stated = min(_stated_p_detect(setting), tuned.MOST_PRIOR_P_DETECT)
    pseudo_count = tuned.PROBABILITY_PSEUDO_COUNT
    pooled = pseudo_counts.mean(hits.sum(axis=1), chances.sum(axis=1), prior=stated, pseudo_count=pseudo_count)
    p_detect = pseudo_counts.mean(hits, chances, prior=pooled[:, None], pseudo_count=pseudo_count)
    return np.asarray(np.minimum(p_detect, tuned.MOST_P_DETECT).ravel())


def _range_priors(scene: Scene, events: Events) -> Floats:
    """The probability of each hearing range. One event is left out of each count, so that none vouches for itself."""
    counts = np.bincount(np.searchsorted(scene.ranges, events.ranges), minlength=len(scene.ranges))
    counts = np.maximum(counts - 1, 0)
    priors: Floats = pseudo_counts.mean(
        counts, counts.sum(), prior=tuned.HEARING_RANGE_PRIOR, pseudo_count=tuned.HEARING_RANGE_PSEUDO_COUNT
    )
    return priors


def _mislabelled(setting: Setting, events: Events) -> float:
    """The share of the events' labelled arrivals that fit as another phase."""
    labels = setting.labels[events.picks]
    labelled = events.heard & (labels != NO_LABEL)
    wrong = labelled & (labels != setting.channel_phase)
    share = pseudo_counts.mean(
        wrong.sum(), labelled.sum(), prior=tuned.RARE, pseudo_count=tuned.PROBABILITY_PSEUDO_COUNT
    )
    return float(min(share, tuned.MOST_MISLABELLED))


def _learn_rates(setting: Setting, parameters: Parameters, events: Events) -> Parameters:
    """The rates of outliers, of echoes and of events."""
    recording = setting.recording
    free = events.unexplained(len(recording.times))
    outlier_rates, echoes = clutter.refit(
        recording, setting.echo_shapes[free], recording.sensor[free], parameters.outlier_rates, parameters.echoes
    )

    # One wall gives many sensors an echo from the same mirror image, which independent clutter cannot explain.
    # So the more echoes a site has, the better the odds that an event must show.
    echo_penalty = 1 + (echoes.sum() / setting.options.reverberation) ** tuned.REVERBERATION_POWER
    span_of_events = recording.duration - recording.diameter / 2
    event_rate = max(events.size, 1) / span_of_events / echo_penalty
    return replace(parameters, outlier_rates=outlier_rates, echoes=echoes, event_rate=event_rate)


def _with_jumps(setting: Setting, parameters: Parameters, jumps: Floats) -> Parameters:
    """Add the `jumps` (c,) to the delays. One that is a sensor's fault moves all its channels, and their prior too."""
    first_phase_jumps = jumps[setting.channel_sensor]
    ordinary = 0.0
    if setting.phase_count > 1:
        ordinary = tuned.LARGEST_STATION_DELAY * setting.recording.data.model.sigma
    faulty = np.abs(first_phase_jumps) > ordinary

    delays = parameters.calibration.delays + np.where(faulty, first_phase_jumps, jumps)
    return replace(
        parameters,
        calibration=parameters.calibration._replace(delays=delays),
        jumps=np.where(faulty, delays, parameters.jumps),
    )


def _learn_height_spread(parameters: Parameters, residuals: Residuals) -> Parameters:
    """The root mean square of the events' heights, with the last value counting for one more event."""
    squares = residuals.heights**2 + residuals.covariances()[:, Z, Z]
    spread = pseudo_counts.sigma(squares.sum(), len(squares), prior=parameters.heights.spread, pseudo_count=1)
    return replace(parameters, heights=parameters.heights._replace(spread=float(spread)))
