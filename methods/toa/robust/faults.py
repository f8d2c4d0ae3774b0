"""Tests of the residuals for one fault at a time: the speed, or one sensor's clock, drift or position.

Each is a score test. The fault's values are fitted to the residuals, with the events left free, and it counts if
they explain a chi-squared that noise would hardly give. A sensor is named only if its fault, fitted without a stretch
of the events, also predicts that stretch better. Those refits are linearized.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from workbench.arrays import Floats, Ints
from workbench.toolkit import clocks
from workbench.toolkit.holdout import predicts_better
from workbench.toolkit.least_squares import NormalEquations

from . import tuned, wording
from .events import TIME, take
from .residuals import Residuals
from .schur import eliminate_events, sparse_rows
from .solution import Solution

# A sensor has four values: its clock's offset and drift, and its east and north. Each kind of fault changes some.
SENSOR_VALUES = 4
OFFSET = [0]
DRIFT = [0, 1]
POSITION = [2, 3]
DRIFTS = "drifts against the others"  # by which a warning of a drift is known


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


def sensor_warnings(solution: Solution, blocked: Collection[int]) -> Iterator[str]:
    """A warning for the sensor with the clearest fault, and for each whose delay has jumped; but none for `blocked`."""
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
    for sensor in sorted(suspects - set(blocked)):
        if fault is None or sensor != fault.sensor:
            if _holds_out(solution, sensor, OFFSET, parameters.jumps * (solution.scene.sensor == sensor)):
                yield from _delay_warning(solution, sensor, delays[sensor], delays[sensor])
        elif not _holds_out(solution, sensor, fault.kind, _hiding_delays(solution)):
            yield "the residuals at some sensor are uneven, but no one fault predicts them; the cause is unknown"
        elif fault.kind == OFFSET:
            yield from _delay_warning(solution, sensor, parameters.jumps[sensor] + fault.sizes[0], delays[sensor])
        else:
            yield _drift_or_position_warning(solution, fault)

    if fault is None and setting.phase_count == 1:
        spread = np.delete(delays, jumped).std()
        if spread > tuned.HARMFUL_FAULT * _harmless_error(solution):
            yield (
                f"the sensors' arrivals have delays of their own, of about {spread:.2g} s, which were corrected as far "
                "as the events show them; the cause is unknown"
            )


def _harmless_error(solution: Solution) -> float:
    """The learnt sigma; but that of a resting source is only its jitter, and then the stated one counts too."""
    stated_sigma = solution.setting.recording.data.model.sigma
    return float(max(solution.parameters.sigmas[0], stated_sigma if solution.resting else 0))


def _delay_warning(solution: Solution, sensor: int, delay: float, correction: float) -> Iterator[str]:
    if abs(delay) > solution.parameters.sigmas[0]:
        name = solution.setting.recording.data.names[sensor]
        direction = "late" if delay > 0 else "early"
        outcome = "were corrected" if correction / delay > tuned.CORRECTED_SHARE else "could not be corrected in full"
        yield f"the arrivals at {name} are {abs(delay):.3g} s {direction}, and {outcome}; check its clock and position"


def _drift_or_position_warning(solution: Solution, fault: Fault) -> str:
    data = solution.setting.recording.data
    name = data.names[fault.sensor]
    if fault.kind == DRIFT:
        return f"the clock of {name} {DRIFTS} by {fault.sizes[1]:.2g} s a second"
    east, north = (wording.length(data, size) for size in fault.sizes * data.model.signal_speed)
    return f"the arrivals put {name} about {east} east and {north} north of its position; check that"


def _clearest_fault(solution: Solution) -> Fault | None:
    """The fault that explains most of what the residuals share, if there is one and it is large enough to matter."""
    derivatives, span = _derivatives(solution)
    equations = _sensor_equations(solution, solution.residuals, derivatives, _hiding_delays(solution))
    kinds = (OFFSET, DRIFT) if solution.resting else (OFFSET, DRIFT, POSITION)  # from one place, a position is a delay
    fault = max((_best_of_kind(equations, kind) for kind in kinds), key=lambda fault: fault.gain)
    gain_of_all = float(equations.gradient @ equations.solve())
    gain_of_all -= len(equations.gradient)  # which noise alone would give
    if fault.gain < max(tuned.CLEAR_GAIN, gain_of_all / 2):
        return None

    at_sensor = solution.residuals.heard & (solution.scene.sensor == fault.sensor)
    effects = derivatives[at_sensor][:, fault.kind] @ fault.sizes
    if solution.setting.phase_count > 1:  # a steady delay is then to be expected
        effects -= effects.mean()
    if np.mean(effects**2) < (tuned.HARMFUL_FAULT * _harmless_error(solution)) ** 2:
        return None
    return fault._replace(sizes=fault.sizes / span) if fault.kind == DRIFT else fault


def _holds_out(solution: Solution, sensor: int, kind: list[int], put_back: Floats) -> bool:
    """Whether this fault, fitted without each stretch of the events in turn, predicts that stretch better than none.

    `put_back` (c,) are the delays that were learnt for it, which the refits must learn anew.
    """
    derivatives, _ = _derivatives(solution)
    entries = SENSOR_VALUES * sensor + np.array(kind)
    stretches = np.array_split(np.argsort(solution.events.states[:, TIME]), tuned.HELD_OUT_STRETCHES)
    parts = []
    for rows in filter(len, stretches):
        parts.append(_sensor_equations(solution, take(solution.residuals, rows), derivatives[rows], put_back, entries))

    information = sum(part.information for part in parts)
    gradient = sum(part.gradient for part in parts)
    gains = []
    for part in parts:
        sizes = NormalEquations(information - part.information, gradient - part.gradient).solve()
        gains.append(sizes @ part.gradient - sizes @ part.information @ sizes / 2)
    return predicts_better(np.array(gains), np.arange(len(gains)), tried=solution.scene.sensor_count)


def _hiding_delays(solution: Solution) -> Floats:
    """(c,) the delays that were learnt unasked. They may hide a fault, so the tests put them back.

    Those of a resting source stay, since its events would bear out any sensor's delay just by repeating it.
    """
    parameters = solution.parameters
    testable = solution.setting.phase_count == 1 and not solution.resting
    return (parameters.calibration.delays - parameters.jumps) * testable


def _derivatives(solution: Solution) -> tuple[Floats, float]:
    """(e, c, 4) those of the arrivals by their sensor's values, and the span of time over which a drift is given."""
    residuals = solution.residuals
    recording = solution.setting.recording
    heard = residuals.heard
    elapsed = recording.elapsed[recording.row_of_arrival[solution.events.picks[heard]]]
    span = float(np.ptp(elapsed) + solution.parameters.sigmas[0])

    derivatives = np.zeros((*heard.shape, SENSOR_VALUES))
    by_clock = clocks.jacobian((elapsed - elapsed.mean()) / span)
    derivatives[heard] = np.column_stack([by_clock, -residuals.jacobians[heard][:, :2]])
    return derivatives, span


def _sensor_equations(
    solution: Solution, residuals: Residuals, derivatives: Floats, put_back: Floats, entries: Ints | None = None
) -> NormalEquations:
    """The normal equations of every sensor's four values, or of these `entries` alone, with a vague prior."""
    heard = residuals.heard
    channel = np.nonzero(heard)[1]
    columns = SENSOR_VALUES * solution.scene.sensor[channel, None] + np.arange(SENSOR_VALUES)
    jacobian = sparse_rows(columns, derivatives[heard], SENSOR_VALUES * solution.scene.sensor_count)
    if entries is not None:
        jacobian = jacobian[:, entries]
    size = jacobian.shape[1]
    vague = 1 / solution.setting.recording.diameter**2

    if solution.setting.phase_count == 1 or entries is not None:
        equations, _ = eliminate_events(residuals._replace(working=residuals.working + put_back), jacobian)
        return equations.with_prior(vague * np.eye(size))

    # Phases have delays of their own. So a fault is what a delay of each channel would not explain.
    channel_count = solution.scene.channel_count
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
