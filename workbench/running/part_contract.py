"""Testing a motion or a sensor against the contract that the simulators and the trackers rely on.

They call it on batches of any size, whose rows are particles or the sigma points of unrelated tracks, and they take
its claims `linear` and `general` on trust. Each clause is tried on made-up states, of sizes from 1 to 100.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import registry
from ..core.arrays import Floats
from ..core.errors import InputError, RunError
from ..models import POSE, Motion, make_sensor
from ..models.motion import VELOCITIES, VERTICAL, Mode
from ..toolkit import kalman

Part = registry.Motion | registry.Sensor
Clause = Callable[[], str | None]  # raises an exception if it is broken, and may return a note
Outputs = Callable[[Floats], Floats]  # from states (n, d) to all that a part says of each, (n, k)

COUNT = 48  # of the states; enough for every direction from a sensor, at each size
GAPS = (0.1, 1.0, 10.0)
TRIAL_VALUE = 1  # of a required option that is not given
TOLERANCE = 1e-6  # relative; far above rounding, and far below a mistake
HALF_STEP_TOLERANCE = 0.05  # relative; a model that is cut into steps is rarely exact
TRIAL_POSES = np.array([[0.3, -0.2, 0, 30, 1, -2, 0], [-4, 7, 2, 250, 0, 0.5, 0.1]])  # with the fields of `POSE`
PLANAR = ("x", "y", "vx", "vy")
SPATIAL = ("x", "y", "z", "vx", "vy", "vz")
SENSED_STATES = (PLANAR, SPATIAL, (*SPATIAL, "ax", "ay", "az"))  # a sensor is tried on the first that it can read


def clauses_of(part: Part, given: Mapping[str, Any]) -> dict[str, Clause]:
    """The clauses of a part with some of its options. The later ones mean nothing if the first is broken."""
    fields = part.options.model_fields
    guessed = {key: TRIAL_VALUE for key, field in fields.items() if field.is_required() and key not in given}
    try:
        options = part.resolve(guessed | dict(given))
    except InputError as error:
        if not guessed:
            raise
        raise InputError(f"{error} (required options that are not set were tried at {TRIAL_VALUE})") from None

    contract = _MotionContract(part, options) if isinstance(part, registry.Motion) else _SensorContract(part, options)

    def gives_finite_arrays() -> str:
        notes = [f"{key} has no default, and was tried at {TRIAL_VALUE}" for key in guessed]
        return "; ".join(notes + contract.try_out())

    return {
        "gives finite arrays of the right shapes": gives_finite_arrays,
        "gives the same result each time": lambda: _check_repeats(contract.outputs, contract.states),
        "treats each state by itself": lambda: _check_rows(contract.outputs, contract.states),
        **contract.clauses(),
    }


class _MotionContract:
    """The clauses of one motion."""

    def __init__(self, plugin: registry.Motion, options: dict[str, Any]) -> None:
        self._plugin = plugin
        self._options = options
        self.states = _trial_states(plugin.state)

    def clauses(self) -> dict[str, Clause]:
        clauses: dict[str, Clause] = {
            "has a noise that is a covariance": self._has_a_covariance,
            "stays where it is at dt = 0": self._stays_at_zero,
            "goes as far in two half steps as in one": self._composes,
        }
        if self._plugin.linear:
            clauses["is linear, as it claims"] = self._is_linear
        if self._plugin.general:
            clauses["is general, as it claims"] = self._is_general
        return clauses

    def try_out(self) -> list[str]:
        for gap in GAPS:
            self._move(self.states, gap)
        return []

    def outputs(self, states: Floats, gaps: float | Floats = 1.0) -> Floats:
        means, noises = self._move(states, gaps)
        return np.hstack([means, noises.reshape(len(states), -1)])

    def _move(self, states: Floats, gaps: float | Floats) -> tuple[Floats, Floats]:
        """The means, and a noise for each. As a general one, the function gets the gaps just as they are."""
        count, d = states.shape
        mode = Mode(replace(self._plugin, general=True), self._options, np.arange(d))
        means, noise = Motion(self._plugin.state[:d], (mode,), np.zeros(d), 0.0, np.ones(d)).move(states, gaps)
        return means, np.broadcast_to(noise, (count, d, d))

    def _has_a_covariance(self) -> None:
        for gap in GAPS:
            noises = self._move(self.states, gap)[1]
            if _differ(noises, noises.mT):
                raise RunError(f"at dt = {gap:g} it is not symmetric; return the covariance, and not its square root")
            variances = np.linalg.eigvalsh(noises)
            if np.any(variances[:, 0] < -TOLERANCE * variances[:, -1]):
                raise RunError(f"at dt = {gap:g} it has a variance of {variances.min():.3g} in some direction")

    def _stays_at_zero(self) -> str | None:
        """Only a general motion is ever called so."""
        try:
            means, noises = self._move(self.states, 0.0)
        except InputError as error:
            finding = str(error)
        else:
            if _differ(means, self.states):
                finding = "it moves the states in no time"
            elif np.abs(noises).max() > TOLERANCE * np.abs(self._move(self.states, 1.0)[1]).max():
                finding = "it has noise in no time"
            else:
                return None
        if self._plugin.general:
            raise RunError(finding)
        return f"{finding}; that is harmless only where the steps are even"

    def _composes(self) -> str | None:
        """The noise of the first half goes through the tangent of the second."""
        means, noises = self._move(self.states, 1.0)
        halfway, first_noises = self._move(self.states, 0.5)
        arrived, second_noises = self._move(halfway, 0.5)
        spreads = np.tile(np.eye(halfway.shape[1]), (COUNT, 1, 1))
        tangents = kalman.linearize(lambda states: self._move(states, 0.5)[0], halfway, spreads, extended=True)
        summed = tangents.jacobians @ first_noises @ tangents.jacobians.mT + second_noises

        pairs = {
            "move": (means - self.states, arrived - self.states),
            "variance": (noises.diagonal(axis1=1, axis2=2), summed.diagonal(axis1=1, axis2=2)),
        }
        for what, (whole, halves) in pairs.items():
            sizes = np.maximum(np.abs(whole), np.abs(halves)).mean(axis=0)
            shares = np.abs(whole - halves).mean(axis=0) / np.maximum(sizes, TOLERANCE * sizes.max() + 1e-300)
            if shares.max() > HALF_STEP_TOLERANCE:
                entry = self._plugin.state[shares.argmax()]
                return (
                    f"the {what} of {entry} in two steps of 0.5 differs by {shares.max():.0%} from that in a step of "
                    "1, so results depend on the times of the measurements"
                )
        return None

    def _is_linear(self) -> None:
        for gap in GAPS:
            means, noises = self._move(self.states, gap)
            transposed, unit_noises = self._move(np.eye(self.states.shape[1]), gap)
            if _differ(means, self.states @ transposed):
                raise RunError("its means are not a matrix times the states, with nothing added; drop linear=True")
            if _differ(noises, unit_noises[0]):
                raise RunError("its noise depends on the state; drop linear=True")

    def _is_general(self) -> None:
        """With as many states as entries, a `dt` (n,) that is laid along the wrong axis raises no error."""
        planar = [entry not in VERTICAL for entry in self._plugin.state]
        for states in (self.states, self.states[:, planar]):
            for count in (COUNT, states.shape[1]):
                gaps = np.resize(GAPS, count)
                try:
                    together = self.outputs(states[:count], gaps)
                    singly = [self.outputs(states[[row]], float(gap)) for row, gap in enumerate(gaps)]
                except InputError as error:
                    raise RunError(f"it must take a dt for each state, and states without z, but {error}") from None
                if _differ(together, np.concatenate(singly)):
                    raise RunError("with a dt for each state, it gives other results; drop general=True")


class _SensorContract:
    """The clauses of one sensor."""

    def __init__(self, plugin: registry.Sensor, options: dict[str, Any]) -> None:
        self._plugin = plugin
        self._options = options
        self._use(SPATIAL if plugin.general else PLANAR)

    def clauses(self) -> dict[str, Clause]:
        clauses: dict[str, Clause] = {"has its angles in degrees": self._uses_degrees}
        if self._plugin.general:
            clauses["is general, as it claims"] = self._is_general
        return clauses

    def try_out(self) -> list[str]:
        """A sensor does not say which states it reads. If it can read none, the error is that for the smallest."""
        errors = []
        for state in [SPATIAL] if self._plugin.general else SENSED_STATES:
            self._use(state)
            try:
                for pose in TRIAL_POSES:
                    self.outputs(self.states, pose)
            except InputError as error:
                errors.append(error)
            else:
                return [f"it was tried on {len(state)} entries, since {errors[0]}"] if errors else []
        raise errors[0]

    def outputs(self, states: Floats, poses: Floats = TRIAL_POSES[0]) -> Floats:
        return self._sensor.read(states, poses)

    def _use(self, state: tuple[str, ...]) -> None:
        self.states = _trial_states(state)
        self._sensor = make_sensor(self._plugin.measures, state, self._options, self._plugin.name)

    def _uses_degrees(self) -> None:
        """The states are all round the sensor, so an angle that stays within a turn in radians is suspect."""
        readings = self.outputs(self.states)
        for column, largest in zip(self._plugin.measures, np.abs(readings).max(axis=0), strict=True):
            if column in self._plugin.angles and 0 < largest <= 2 * np.pi:
                raise RunError(f"{column} is never beyond {largest:.3g}, which looks like radians; use np.degrees")

        turned_pose = TRIAL_POSES[0].copy()
        turned_pose[POSE.index("heading")] += 360
        changes = kalman.wrap(self.outputs(self.states, turned_pose) - readings, self._sensor.periods)
        if _differ(readings + changes, readings):
            raise RunError(
                "its readings change when the sensor turns by 360; pose.heading is in degrees, and a reading that "
                "wraps must be among its angles"
            )

    def _is_general(self) -> None:
        poses = np.resize(TRIAL_POSES, (COUNT, len(POSE)))
        try:
            together = self.outputs(self.states, poses)
        except InputError as error:
            raise RunError(f"it must take a pose for each state, but {error}") from None
        singly = [self.outputs(self.states[[row]], pose) for row, pose in enumerate(poses)]
        if _differ(together, np.concatenate(singly)):
            raise RunError("with a pose for each state, it gives other readings; drop general=True")


def _trial_states(state: tuple[str, ...]) -> Floats:
    """(COUNT, d) positions of up to about 100, velocities of up to 10, and further entries of about 1."""
    sizes = np.resize([1.0, 10.0, 100.0], COUNT)
    powers = [1 if entry in ("x", "y", "z") else 0.5 if entry in VELOCITIES else 0 for entry in state]
    return np.asarray(np.random.default_rng(0).normal(size=(COUNT, len(state))) * sizes[:, None] ** powers)


def _check_repeats(outputs: Outputs, states: Floats) -> None:
    if not np.array_equal(outputs(states), outputs(states)):
        raise RunError("two calls on the same states differ; draw no noise in it, and keep no state")


def _check_rows(outputs: Outputs, states: Floats) -> None:
    """A batch with as many rows as columns hides a transposition, and one of a single row a `squeeze`."""
    together = outputs(states)
    if not np.array_equal(together, outputs(states)):
        raise RunError("that cannot be told while two calls differ")
    for rows in (slice(None, None, -1), slice(states.shape[1]), slice(2, 3)):
        if _differ(outputs(states[rows]), together[rows]):
            raise RunError(
                "a state's result depends on the others in its batch, or on their number; look for a sum, a mean or a "
                "norm without axis=1"
            )


def _differ(first: Floats, second: Floats) -> bool:
    """By more than rounding, which is judged by each column's own size."""
    sizes = np.abs(first).max(axis=0)
    return bool(np.any(np.abs(first - second) > TOLERANCE * (sizes + TOLERANCE * sizes.max())))
