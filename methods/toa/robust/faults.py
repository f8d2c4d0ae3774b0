"""Tests of the residuals for one fault at a time: the speed, or one sensor's clock, drift or position."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from workbench.arrays import Floats

from . import tuned
from .calibration import Equations, rows
from .solving import Solution

OFFSET, DRIFT, POSITION = [0], [0, 1], [2, 3]  # which of a sensor's four values each fault changes


def speed_error(solution: Solution) -> Floats:
    """(phases,) the share by which travel times are clearly longer than the scene has them, or 0."""
    scene = solution.scene
    residuals = solution.residuals
    phases = len(solution.setting.speeds)
    travel = (residuals.distance * scene.slowness)[..., None] * (scene.phase[:, None] == np.arange(phases))
    weighted = residuals.weights[..., None] * residuals.slopes
    left = travel - residuals.slopes @ (residuals.covariances() @ (weighted.mT @ travel))  # what no event's move gives
    left = (residuals.weights[..., None] * left).reshape(-1, phases).T
    covariance = np.linalg.inv(left @ travel.reshape(-1, phases) + np.eye(phases) / tuned.SPEED_ERROR**2)
    excess = covariance @ left @ residuals.misfits.ravel()
    return np.asarray(excess * (excess**2 > tuned.CLEAR_SPEED**2 * np.diag(covariance)))


def faulty_sensors(solution: Solution) -> Iterator[str]:
    setting = solution.setting
    values = solution.values
    data = setting.recording.data
    sigma = values.sigmas[0]
    if setting.keeper is not None or len(solution.found.scores) < tuned.MANY_EVENTS:
        return
    delays = values.calibration.delays[: len(data.names)]
    jumped = np.flatnonzero(values.jumps[: len(data.names)])
    suspect, fault, sizes = _best_fault(solution)
    if solution.step is not None and solution.step.slower:  # a wrong speed is worst at the outermost sensor
        suspect = -1
    delays = delays - np.median(delays)
    for s in sorted({*jumped.tolist(), suspect} - {-1}):
        name = data.names[s]
        if s == suspect and fault == POSITION:
            east, north = sizes * data.model.signal_speed
            yield f"the arrivals put {name} about {east:.3g} east and {north:.3g} north of its position; check that"
        elif s == suspect and fault == DRIFT:
            yield f'the clock of {name} drifts against the others by {sizes[1]:.2g} s a second; set clocks = "fit"'
        elif abs(delay := values.jumps[s] + sizes[0] if s == suspect else delays[s]) > sigma:
            done = "were corrected" if delays[s] / delay > tuned.CORRECTED else "could not be corrected in full"
            yield (
                f"the arrivals at {name} are {abs(delay):.3g} s {'late' if delay > 0 else 'early'}, and {done}; "
                'check its clock and its position, and if that clock drifts, set clocks = "fit"'
            )
    if suspect < 0 and len(setting.speeds) == 1 and (spread := np.delete(delays, jumped).std()) > tuned.FAULT * sigma:
        yield (
            f"the sensors' arrivals have delays of their own, of about {spread:.2g} s, which were corrected; check "
            'signal_speed and the positions, and if the clocks drift, set clocks = "fit"'
        )


def _best_fault(solution: Solution) -> tuple[int, list[int], Floats]:
    """The sensor, its fault and that fault's values, if one explains most of what the residuals share; or sensor -1."""
    residuals = solution.residuals
    recording = solution.setting.recording
    sigma = solution.values.sigmas[0]
    sensor = solution.scene.sensor[np.nonzero(residuals.heard)[1]]
    count = len(recording.sites)
    elapsed = recording.elapsed[recording.row[solution.found.picks[residuals.heard]]]
    span = np.ptp(elapsed) + sigma
    slopes = np.column_stack(
        [np.ones(len(sensor)), (elapsed - elapsed.mean()) / span, -residuals.slopes[residuals.heard][:, :2]]
    )
    design = rows(4 * sensor[:, None] + np.arange(4), slopes, 4 * count)
    # The learnt delays are put back, since they may hide the fault; unless they are the phases', and to be expected.
    phased = len(solution.setting.speeds) > 1
    learnt = (solution.values.calibration.delays - solution.values.jumps) * (not phased)
    information, gradient, _ = Equations.of(residuals._replace(misfits=residuals.misfits + learnt), design)
    if phased:  # then a fault is what a delay of each channel would not explain
        delays = rows(np.nonzero(residuals.heard)[1][:, None], slopes[:, :1], residuals.heard.shape[1])
        both, pulls, _ = Equations.of(residuals, sparse.hstack([design, delays], "csr"))
        own = slice(4 * count)
        other = slice(4 * count, None)
        taken = np.linalg.solve(both[other, other] + np.eye(delays.shape[1]) / recording.diameter**2, both[other, own])
        information = information - both[own, other] @ taken
        gradient = gradient - pulls[other] @ taken
    information += np.eye(4 * count) / recording.diameter**2
    shared = gradient @ np.linalg.solve(information, gradient) - 4 * count  # beyond what noise would give
    blocks = information.reshape(count, 4, count, 4)[np.arange(count), :, np.arange(count)]
    best = []
    for fault in (OFFSET, DRIFT, POSITION):
        pulls = gradient.reshape(count, 4)[:, fault]
        sizes = np.linalg.solve(blocks[:, fault][..., fault], pulls[..., None])[..., 0]
        s = int(np.argmax(gains := np.sum(sizes * pulls, axis=1)))
        best.append((gains[s] - tuned.PER_VALUE * len(fault), s, fault, sizes[s]))
    gain, s, fault, sizes = max(best, key=lambda own: own[0])
    effect = slopes[sensor == s][:, fault] @ sizes
    effect -= phased * np.mean(effect if len(effect) else 0)
    if gain < max(tuned.CLEAR_FAULT, shared / 2) or np.mean(effect**2) < (tuned.FAULT * sigma) ** 2:
        return -1, OFFSET, sizes
    return s, fault, sizes / (span if fault == DRIFT else 1)
