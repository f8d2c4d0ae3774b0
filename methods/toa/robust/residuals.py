"""The model linearized about a table of events: their residuals, Jacobians and weights, as arrays."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.compiled import lean
from workbench.toolkit.least_squares import normal_equations

from .events import STATE, Events
from .location_prior import height_above_usual, set_prior_information
from .scene import Scene
from .travel import predict_arrival
from .workspace import Record, Records, Workspace, copy_state


class _Predictions(NamedTuple):
    """The fields of `Residuals` that do not depend on the arrivals."""

    times: Floats
    distances: Floats
    jacobians: Floats
    prior_information: Floats
    heights: Floats


class Residuals(NamedTuple):
    """The residuals of e events in c channels. Errors, weights and working residuals are 0 where nothing is heard."""

    heard: Bools  # (e, c)
    predicted: Floats  # (e, c) the arrival times
    distances: Floats  # (e, c)
    jacobians: Floats  # (e, c, 4) of those times, by the state
    errors: Floats  # (e, c) each arrival less its predicted time
    weights: Floats  # (e, c) for least squares: those of `noise_terms`, over sigma squared
    working: Floats  # (e, c) what least squares takes in place of the errors; from `noise_terms`, in seconds
    prior_information: Floats  # (e, 4, 4) that which is not from the arrivals
    heights: Floats  # (e,) above the usual one

    @classmethod
    def of(cls, scene: Scene, events: Events) -> "Residuals":
        heard = events.heard
        predictions = _Predictions(
            times=np.empty(heard.shape),
            distances=np.empty(heard.shape),
            jacobians=np.empty((*heard.shape, STATE)),
            prior_information=np.empty((events.size, STATE, STATE)),
            heights=np.empty(events.size),
        )
        work = Workspace.of(scene)
        _predict(work.model, work.event, work.channels, events.states, predictions)

        errors = heard * (scene.times[events.picks] - predictions.times)
        _, weights, working = scene.noise.terms(errors / scene.sigmas)
        return cls(
            heard=heard,
            predicted=predictions.times,
            distances=predictions.distances,
            jacobians=predictions.jacobians,
            errors=errors,
            weights=heard * weights / scene.sigmas**2,
            working=heard * working * scene.sigmas,
            prior_information=predictions.prior_information,
            heights=predictions.heights,
        )

    @property
    def biases(self) -> Floats:
        """(e, c) the part of each error that the noise's skew explains, and that no fit should remove."""
        return self.errors - self.working

    def covariances(self) -> Floats:
        """(e, 4, 4) of the events' states."""
        equations = normal_equations(self.jacobians, self.working, self.weights).with_prior(self.prior_information)
        jitter = 1 + 1e-14 * np.eye(STATE)  # relative, so that rounding cannot undo it
        return np.asarray(np.linalg.inv(equations.information * jitter))

    def predicted_variances(self) -> Floats:
        """(e, c) those of the predicted times, from the uncertainty of the events."""
        return np.asarray(np.sum(self.jacobians @ self.covariances() * self.jacobians, axis=-1))

    def leverages(self) -> Floats:
        """(e, c) the share of a degree of freedom that its event's fit takes from each arrival."""
        return np.asarray(self.weights * self.predicted_variances())


@lean
def _predict(model: Record, event: Record, channels: Records, states: Floats, predictions: _Predictions) -> None:
    for e in range(len(states)):
        copy_state(states[e], event.state)
        predictions.heights[e] = height_above_usual(model, event, channels)

        set_prior_information(model, event, model.spread)
        for i in range(STATE):
            copy_state(event.covariance[i], predictions.prior_information[e, i])

        for c in range(len(channels)):
            predictions.times[e, c] = predict_arrival(model, event, channels[c])
            predictions.distances[e, c] = channels[c].distance
            copy_state(channels[c].jacobian, predictions.jacobians[e, c])
