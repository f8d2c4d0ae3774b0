"""The Gaussian prior of a `Calibration`, with its unknown scales chosen by empirical Bayes.

The prior is written as `calibration = mean + root @ u`, where the q entries of u are independent standard normals.
The root's columns are in groups. How far delays spread and how much clocks wander is not known, so each such group
gets the scale under which the arrivals are most probable: that of the greatest evidence.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from workbench.arrays import Floats, Ints
from workbench.toolkit.least_squares import NormalEquations

from . import tuned
from .parameters import Parameters
from .setting import Setting

# The groups of columns.
KNOWN = -1  # with a scale that is not learnt
GROUND = 0  # delays that a sensor's ground gives to all its phases
WANDER = 1  # of the clocks about their lines
PHASE_DELAYS = 2  # this plus a phase's number is the group of its independent delays


class Prior(NamedTuple):
    """A prior of p values, and what the arrivals say about its u."""

    log_evidence: float
    root: Floats  # (p, q)
    equations: NormalEquations  # about u, from the arrivals alone
    common_root: Floats  # (p, q) that of each phase's mean delay


class _Block(NamedTuple):
    """The root of one part of the calibration."""

    root: Floats
    groups: Ints  # of its columns


def best_prior(setting: Setting, parameters: Parameters, equations: NormalEquations, discount: float = 1.0) -> Prior:
    """The prior under which these normal equations, which are about its mean, are most probable.

    In that probability, the arrivals count for 1 / `discount` each.
    """
    has_ground = setting.phase_count > 1 and not setting.fit_clocks
    penalty = 0.0 if setting.calibrated else tuned.UNASKED_DELAY_PENALTY
    priors = []
    for ground_power in tuned.GROUND_POWERS if has_ground else [None]:
        root, groups = _unscaled_root(setting, parameters, ground_power)
        common_root = common_delays(setting, parameters, root)
        fitted_root = root - common_root if setting.layered else root
        about_u = NormalEquations(
            fitted_root.T @ equations.information @ fitted_root, fitted_root.T @ equations.gradient
        )
        discounted = NormalEquations(about_u.information / discount, about_u.gradient / discount)
        scales, log_evidence = _best_scales(discounted, groups, penalty)
        scaled = NormalEquations(about_u.information * scales * scales[:, None], about_u.gradient * scales)
        priors.append(Prior(log_evidence, fitted_root * scales, scaled, common_root * scales))
    return max(priors, key=lambda prior: prior.log_evidence)


def common_delays(setting: Setting, parameters: Parameters, root: Floats) -> Floats:
    """The part of the `root` that is each phase's mean delay, over the arrivals at sound sensors. See `layers`."""
    sound = (parameters.jumps == 0).reshape(setting.phase_count, -1, 1)
    counts = sound * setting.recording.counts[:, None]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)

    entries = parameters.calibration.delay_entries
    delays = root[entries].reshape(setting.phase_count, -1, root.shape[1])
    means = np.sum(shares * delays, axis=1, keepdims=True)
    common_root = np.zeros_like(root)
    if setting.phase_count > 1:  # with one phase, the events' times take it up
        common_root[entries] = (sound * means).reshape(-1, root.shape[1])
    return common_root


def _best_scales(equations: NormalEquations, groups: Ints, penalty: float) -> tuple[Floats, float]:
    """The scale (q,) of each column, by coordinate ascent over the groups, and the log evidence there.

    Any scale but 0 is charged `penalty`.
    """
    scales = np.ones(len(groups))
    best = 0.0
    unknown_groups = np.unique(groups[groups != KNOWN]).tolist()
    penalties = np.where(tuned.PRIOR_SCALES > 0, penalty, 0.0)
    sweeps = 2 if len(unknown_groups) > 1 else 1
    for _ in range(sweeps):
        for group in unknown_groups:
            trials = [np.where(groups == group, scale, scales) for scale in tuned.PRIOR_SCALES]
            log_evidences = np.array([equations.log_evidence(trial) for trial in trials]) - penalties
            scales = trials[int(np.argmax(log_evidences))]
            best = float(log_evidences.max())
    return scales, best


def _unscaled_root(setting: Setting, parameters: Parameters, ground_power: float | None) -> _Block:
    """The root of the whole calibration, without its columns of zeros."""
    medium = medium_sigmas(setting)
    blocks = [_Block(np.diag(medium), np.full(len(medium), KNOWN)), _delay_block(setting, parameters, ground_power)]
    if setting.fit_clocks:
        blocks += _clock_blocks(setting, parameters.sigmas[0])
    root = block_diag(*[block.root for block in blocks])
    groups = np.concatenate([block.groups for block in blocks])
    used = root.any(axis=0)
    return _Block(root[:, used], groups[used])


def medium_sigmas(setting: Setting) -> Floats:
    """(phases + 3,) the prior's standard deviations of the speeds, their gradient and the flow.

    Unasked, a single speed is still fitted, so that its error is not taken for delays. With several phases, the delays
    are meant to hold the speeds' errors, unless the medium is layered.
    """
    speed_sigma = tuned.SPEED_ERROR if setting.fit_speed or setting.phase_count == 1 else 0.0
    gradient_sigma = 0.0
    if setting.layered:
        speed_sigma = tuned.SURFACE_SPEED_ERROR
        gradient_sigma = tuned.GRADIENT_SIGMA / setting.recording.radius
    flow_sigma = tuned.FLOW_SIGMA if setting.fit_speed else 0.0
    return np.array([speed_sigma] * setting.phase_count + [gradient_sigma, flow_sigma, flow_sigma])


def _delay_block(setting: Setting, parameters: Parameters, ground_power: float | None) -> _Block:
    """The delays. Slow ground delays each phase as `ground_power` of its slowness, if that is given."""
    phase = setting.channel_phase
    sigmas = parameters.sigmas[phase]
    jumped = parameters.jumps != 0

    spreads = sigmas.copy()
    if setting.fit_clocks:  # a fitted clock holds its sensor's delay of the first phase
        spreads[phase == 0] = 0
    spreads[jumped] = tuned.LATEST * sigmas[jumped]  # it owes nothing to the others, and is known to within the gate
    independent = _Block(np.diag(spreads), np.where(jumped, KNOWN, PHASE_DELAYS + phase))
    if ground_power is None:
        return independent

    # A phase's delays need not average to 0, and nor need the ground's.
    phases = np.arange(setting.phase_count)
    sensor_count = len(setting.recording.sites)
    phase_means = sigmas[:, None] * np.eye(len(phases))[phase]
    ground_mean = sigmas[0] * (setting.slowness[phase, None] / setting.slowness[0]) ** ground_power
    ground_by_sensor = ground_mean * np.eye(sensor_count)[setting.channel_sensor]

    root = np.column_stack([independent.root, phase_means, ground_mean, ground_by_sensor])
    groups = np.concatenate([independent.groups, PHASE_DELAYS + phases, np.full(1 + sensor_count, GROUND)])
    return _Block(root, groups)


def _clock_blocks(setting: Setting, sigma: float) -> list[_Block]:
    """Each clock's errors at the knots: a vague drift and offset, and a rate that takes a random walk."""
    knot_count = len(setting.knots)
    times = np.linspace(-1, 1, knot_count)
    line = np.column_stack([times, np.ones(knot_count)]) * setting.recording.diameter
    rate_changes = np.maximum(times[:, None] - times[1:-1], 0) / np.sqrt(knot_count)  # one at each inner knot
    root = np.column_stack([line, sigma * rate_changes])
    groups = np.where(np.arange(knot_count) < 2, KNOWN, WANDER)

    blocks = []
    for sensor in range(len(setting.recording.sites)):
        blocks.append(_Block(np.zeros_like(root) if sensor == setting.keeper else root, groups))
    return blocks
