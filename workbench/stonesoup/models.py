"""A dataset's `Motion` and `Sensor` as Stone Soup's models. Only this module imports Stone Soup as it loads.

Stone Soup has a state in each column, with a velocity after each position. Its angles are radians, and wrap.
"""

from datetime import timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.base import GaussianModel, ReversibleModel, TimeVariantModel
from stonesoup.models.measurement.base import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.base import TransitionModel
from stonesoup.models.transition.linear import LinearGaussianTransitionModel
from stonesoup.types.angle import Bearing
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors

from ..core.arrays import Floats, Ints
from ..models import Motion, Sensor
from ..problems.multitarget import Observations
from .layout import position_entries, soup_order


class NonlinearMotion(TransitionModel, GaussianModel, TimeVariantModel):
    """One mode of a motion."""

    motion: Motion = Property(doc="The dataset's.")
    mode: int = Property(doc="The number of the mode.")
    usual_state: Any = Property(doc="Where a noise that depends on the state is taken, if no prior is given.")

    @property
    def ndim_state(self) -> int:
        return len(self.motion.state)

    def function(self, state: Any, noise: Any = None, *, time_interval: timedelta, **_: Any) -> Any:
        order = soup_order(self.motion.state)
        moved = self.motion.move(_our_states(state, order), time_interval.total_seconds(), self.mode)[0]
        moved = moved[:, order].T + _noise(self, noise, len(moved), time_interval=time_interval, prior=state)
        return _as_vectors(moved)

    def covar(self, *, time_interval: timedelta, prior: Any = None, **_: Any) -> Any:
        order = soup_order(self.motion.state)
        about = self.usual_state[None] if prior is None else _our_states(prior, order).mean(axis=0, keepdims=True)
        noise = self.motion.move(about, abs(time_interval.total_seconds()), self.mode)[1]
        return CovarianceMatrix(noise.reshape(len(order), len(order))[np.ix_(order, order)])


class LinearMotion(NonlinearMotion, LinearGaussianTransitionModel):
    """One that Stone Soup's plain Kalman predictor takes too."""

    def matrix(self, *, time_interval: timedelta, **_: Any) -> Floats:
        order = soup_order(self.motion.state)
        moved = self.motion.move(np.eye(len(order)), time_interval.total_seconds(), self.mode)[0]
        return np.asarray(moved.T[np.ix_(order, order)])


class NonlinearSensor(MeasurementModel, GaussianModel, ReversibleModel):
    """A sensor in one pose."""

    sensor: Sensor = Property(doc="The dataset's.")
    pose: Any = Property(doc="(7,) its pose.")
    columns: Any = Property(doc="Which of its readings the detection has.")
    lag: float = Property(doc="The detection's own time less its scan's. The state is carried there by its velocity.")
    noise_covar: CovarianceMatrix = Property(doc="In Stone Soup's units.")
    data: Observations = Property(doc="They have a point for each detection that locates its target.")

    @property
    def ndim_meas(self) -> int:
        return len(self.columns)

    def covar(self, **_: Any) -> Any:
        return self.noise_covar

    def function(self, state: Any, noise: Any = None, **_: Any) -> Any:
        states = _our_states(state, soup_order(self.sensor.state))
        d = self.data.dimensions
        if self.lag and "vx" in self.sensor.state:
            states[:, :d] += self.lag * states[:, d : 2 * d]
        readings = self.sensor.read(states, self.pose)[:, self.columns] * _units(self.sensor)[self.columns]
        return _with_angles(readings.T + _noise(self, noise, len(states)), self.sensor.periods[self.columns])

    def inverse_function(self, detection: Any, **_: Any) -> Any:
        row = detection.metadata.get("index")
        if row is None or not self.data.readings.located[row]:
            raise NotImplementedError(f"{', '.join(self.sensor.measures)}: this reading does not fix a position")
        state = np.zeros(self.ndim_state)
        state[list(self.mapping)] = self.data.points[row]
        return StateVector(state)


def measurements(data: Observations, sensors: tuple[Sensor, ...], noise: Floats, rows: range) -> list[tuple[Any, Any]]:
    """The vector and the model of some detections. Equal models are one object, since Stone Soup caches by that."""
    readings = data.readings
    models: dict[tuple[Any, ...], Any] = {}
    pairs = []
    for row in rows:
        sensor = sensors[data.sensor[row]]
        columns = np.flatnonzero(~np.isnan(readings.values[row, : len(sensor.measures)]))
        units = _units(sensor)[columns]
        covariance = noise[row][np.ix_(columns, columns)] * np.outer(units, units)
        key = (data.sensor[row], readings.lags[row], *readings.poses[row], *columns, *covariance.ravel())
        if key not in models:
            models[key] = _sensor_model(data, sensor, row, columns, covariance)
        vector = _with_angles((readings.values[row, columns] * units)[:, None], sensor.periods[columns])
        pairs.append((vector, models[key]))
    return pairs


def _sensor_model(data: Observations, sensor: Sensor, row: int, columns: Ints, covariance: Floats) -> Any:
    positions = position_entries(sensor.state)
    lag = float(data.readings.lags[row])
    if set(sensor.measures) <= {"x", "y", "z"} and sensor.linear and lag == 0:
        return LinearGaussian(len(sensor.state), tuple(positions[columns]), covariance)
    return NonlinearSensor(
        ndim_state=len(sensor.state),
        mapping=tuple(positions),
        sensor=sensor,
        pose=data.readings.poses[row],
        columns=columns,
        lag=lag,
        noise_covar=CovarianceMatrix(covariance),
        data=data,
    )


def _units(sensor: Sensor) -> Floats:
    """(e,) one of ours in Stone Soup's."""
    return np.where(sensor.periods > 0, np.pi / 180, 1.0)


def _our_states(state: Any, order: Ints) -> Floats:
    """(n, d) from a Stone Soup state, which may hold several."""
    vectors = np.asarray(state.state_vector, np.float64)
    states = np.empty(vectors.T.shape)
    states[:, order] = vectors.T
    return states


def _noise(model: Any, noise: Any, count: int, **arguments: Any) -> Any:
    """By Stone Soup's rule: none, a draw, or what is given."""
    if noise is None or noise is False:
        return 0.0
    return np.asarray(model.rvs(num_samples=count, **arguments) if noise is True else noise, np.float64)


def _as_vectors(values: np.ndarray) -> Any:
    return values.view(StateVector if values.shape[1] == 1 else StateVectors)


def _with_angles(readings: Floats, periods: Floats) -> Any:
    """Readings (e, n) as vectors."""
    if not periods.any():
        return _as_vectors(readings)
    typed = readings.astype(object)
    for row in np.flatnonzero(periods):
        typed[row] = [Bearing(angle) for angle in readings[row]]
    return _as_vectors(typed)
