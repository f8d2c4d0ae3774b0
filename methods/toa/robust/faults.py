"""Tests of the residuals for one fault at a time: the speed, or one sensor's clock, drift or position.

Each is a score test. The fault's values are fitted to the residuals, with the events left free, and it counts if
they explain a chi-squared that noise would hardly give.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.arrays import Floats, Ints
from workbench.toolkit import clocks
from workbench.toolkit.least_squares import NormalEquations

from . import tuned
from .schur import eliminate_events, sparse_rows
from .solution import Solution

# A sensor has four values: its clock's offset and drift, and its east and north. Each kind of fault changes some.
SENSOR_VALUES = 4
OFFSET = [0]
DRIFT = [0, 1]
POSITION = [2, 3]


class Fault(NamedTuple):
    """One sensor's fault."""

    sensor: int
    kind: list[int]  # OFFSET, DRIFT or POSITION
    sizes: Floats  # of the values that it changes
    gain: float  # the chi-squared that it explains, less a charge for each value


def speed_error(solution: Solution) -> Floats:
    """(phases,) the share by which travel times are clearly longer than the scene has them, or 0."""
    scene = solution.scene
    residuals = solution.residuals
    phase_count = solution.setting.phase_count
    channel = np.nonzero(residuals.heard)[1]
    travel_times = (residuals.distances * scene.slowness)[residuals.heard]
    jacobian = sparse_rows(scene.phase[channel, None], travel_times[:, None], phase_count)

    equations, _ = eliminate_events(residuals, jacobian)
    equations = equations.with_prior(np.eye(phase_count) / tuned.SPEED_ERROR**2)
    excess = equations.solve()
    variances = np.diag(np.linalg.inv(equations.information))
    return np.where(excess**2 > tuned.CLEAR_DEVIATIONS**2 * variances, excess, 0.0)


def sensor_warnings(solution: Solution) -> Iterator[str]:
    """A warning for the sensor with the clearest fault, and for each whose delay has jumped."""
    setting = solution.setting
    parameters = solution.parameters
    if setting.fit_clocks or solution.events.size < tuned.MANY_EVENTS:
        return
    sensor_count = solution.scene.sensor_count
    jumped = np.flatnonzero(parameters.jumps[:sensor_count]).tolist()
    delays = parameters.calibration.delays[:sensor_count]
    delays = delays - np.median(delays)

    step = solution.calibration_step
    wrong_speed = step is not None and step.excess_slowness != 0  # which looks like a fault of the outermost sensor
    fault = None if wrong_speed else _clearest_fault(solution)

    suspects = set(jumped) if fault is None else {*jumped, fault.sensor}
    for sensor in sorted(suspects):
        if fault is None or sensor != fault.sensor:
            yield from _delay_warning(solution, sensor, delays[sensor], delays[sensor])
        elif fault.kind == OFFSET:
            yield from _delay_warning(solution, sensor, parameters.jumps[sensor] + fault.sizes[0], delays[sensor])
        else:
            yield _drift_or_position_warning(solution, fault)

    if fault is None and setting.phase_count == 1:
        spread = np.delete(delays, jumped).std()
        if spread > tuned.HARMFUL_FAULT * parameters.sigmas[0]:
            yield (
                f"the sensors' arrivals have delays of their own, of about {spread:.2g} s, which were corrected; check "
                'signal_speed and the positions, and if the clocks drift, set clocks = "fit"'
            )


def _delay_warning(solution: Solution, sensor: int, delay: float, correction: float) -> Iterator[str]:
    if abs(delay) > solution.parameters.sigmas[0]:
        name = solution.setting.recording.data.names[sensor]
        direction = "late" if delay > 0 else "early"
        outcome = "were corrected" if correction / delay > tuned.CORRECTED_SHARE else "could not be corrected in full"
        yield (
            f"the arrivals at {name} are {abs(delay):.3g} s {direction}, and {outcome}; "
            'check its clock and its position, and if that clock drifts, set clocks = "fit"'
        )


def _drift_or_position_warning(solution: Solution, fault: Fault) -> str:
    data = solution.setting.recording.data
    name = data.names[fault.sensor]
    if fault.kind == DRIFT:
        return f'the clock of {name} drifts against the others by {fault.sizes[1]:.2g} s a second; set clocks = "fit"'
    east, north = fault.sizes * data.model.signal_speed
    return f"the arrivals put {name} about {east:.3g} east and {north:.3g} north of its position; check that"


def _clearest_fault(solution: Solution) -> Fault | None:
    """The fault that explains most of what the residuals share, if there is one and it is large enough to matter."""
    residuals = solution.residuals
    recording = solution.setting.recording
    sigma = solution.parameters.sigmas[0]
    heard = residuals.heard
    sensor = solution.scene.sensor[np.nonzero(heard)[1]]

    # Each heard arrival's derivatives by its sensor's four values. The drift is fitted over the whole span.
    elapsed = recording.elapsed[recording.row_of_arrival[solution.events.picks[heard]]]
    span = np.ptp(elapsed) + sigma
    by_clock = clocks.jacobian((elapsed - elapsed.mean()) / span)
    by_position = -residuals.jacobians[heard][:, :2]
    derivatives = np.column_stack([by_clock, by_position])

    equations = _sensor_equations(solution, sensor, derivatives)
    faults = [_best_of_kind(equations, kind) for kind in (OFFSET, DRIFT, POSITION)]
    fault = max(faults, key=lambda fault: fault.gain)
    gain_of_all = float(equations.gradient @ equations.solve())
    gain_of_all -= len(equations.gradient)  # which noise alone would give
    if fault.gain < max(tuned.CLEAR_GAIN, gain_of_all / 2):
        return None

    effects = derivatives[sensor == fault.sensor][:, fault.kind] @ fault.sizes
    if solution.setting.phase_count > 1:  # a steady delay is then to be expected
        effects -= effects.mean()
    if np.mean(effects**2) < (tuned.HARMFUL_FAULT * sigma) ** 2:
        return None
    return fault._replace(sizes=fault.sizes / span) if fault.kind == DRIFT else fault


def _sensor_equations(solution: Solution, sensor: Ints, derivatives: Floats) -> NormalEquations:
    """The normal equations of every sensor's four values, with a vague prior."""
    residuals = solution.residuals
    parameters = solution.parameters
    size = SENSOR_VALUES * solution.scene.sensor_count
    columns = SENSOR_VALUES * sensor[:, None] + np.arange(SENSOR_VALUES)
    jacobian = sparse_rows(columns, derivatives, size)
    vague = 1 / solution.setting.recording.diameter**2

    if solution.setting.phase_count == 1:
        learnt_delays = parameters.calibration.delays - parameters.jumps  # put back, since they may hide the fault
        equations, _ = eliminate_events(residuals._replace(working=residuals.working + learnt_delays), jacobian)
        return equations.with_prior(vague * np.eye(size))

    # Phases have delays of their own. So a fault is what a delay of each channel would not explain.
    channel_count = solution.scene.channel_count
    channel = np.nonzero(residuals.heard)[1]
    delay_jacobian = sparse_rows(channel[:, None], np.ones((len(channel), 1)), channel_count)
    joint, _ = eliminate_events(residuals, sparse.hstack([jacobian, delay_jacobian], "csr"))
    information, gradient = joint.with_prior(vague * np.eye(size + channel_count))

    values = slice(size)
    delays = slice(size, None)
    regression = np.linalg.solve(information[delays, delays], information[delays, values])
    return NormalEquations(
        information[values, values] - information[values, delays] @ regression,
        gradient[values] - gradient[delays] @ regression,
    )


def _best_of_kind(equations: NormalEquations, kind: list[int]) -> Fault:
    """The sensor at which this kind of fault, and no other anywhere, explains most."""
    sensor_count = len(equations.gradient) // SENSOR_VALUES
    entries = SENSOR_VALUES * np.arange(sensor_count)[:, None] + kind
    by_sensor = NormalEquations(
        equations.information[entries[..., None], entries[:, None]], equations.gradient[entries]
    )
    sizes = by_sensor.solve()
    gains = np.sum(sizes * by_sensor.gradient, axis=1)
    sensor = int(np.argmax(gains))
    return Fault(sensor, kind, sizes[sensor], gains[sensor] - tuned.FAULT_PENALTY * len(kind))
