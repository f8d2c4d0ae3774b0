"""Kalman filters and smoothers, for many tracks at once.

    state' = F state + noise of covariance Q        a `Motion`
    seen   = H state + noise of covariance R

A state holds the position on each axis, and then the velocity on each. Means are (..., d) and covariances
(..., d, d), with any leading axes. A filter calls `predict` and `update` by turns, and `smooth` then adds hindsight.
The equations are those of Särkkä, "Bayesian filtering and smoothing" (2013).

A tracker's steps are `interact`, `gate_mixtures` and `blend`. They take `Mixtures`, with a Gaussian for each mode of
motion, so one mode gives the Kalman filter and several the interacting multiple models.

For any other motion or sensor, `linearize` makes matrices of a NumPy function. `predict_nonlinear`, `update_nonlinear`
and `smooth_nonlinear` are the extended, unscented and iterated filters, and a tracker uses `gate_readings` and
`update_pairs`.

Inside a kernel, use `project` and `correct`. They are the update itself, for one number, and all else here calls them.
"""

from .filtering import expect, predict, sample, smooth, update, update_linearized
from .kernels import coast, copy_gaussian, correct, observe, predict_damped, project, shift
from .linearization import Linearization, linearize, project_all, propagate, wrap, wrapped
from .mixtures import Mixtures, Modes, blend, gate_mixtures, interact
from .motion import DampedSteps, Motion, constant_velocity, coordinated_turn, damped_steps, velocity_walk
from .nonlinear import predict_nonlinear, smooth_nonlinear, update_nonlinear
from .pairing import Readings, condition, gate_readings, update_pairs
from .reduction import reduce_mixtures
from .regions import Ellipses, ellipses, radius95

__all__ = [
    "DampedSteps",
    "Ellipses",
    "Linearization",
    "Mixtures",
    "Modes",
    "Motion",
    "Readings",
    "blend",
    "coast",
    "condition",
    "constant_velocity",
    "coordinated_turn",
    "copy_gaussian",
    "correct",
    "damped_steps",
    "ellipses",
    "expect",
    "gate_mixtures",
    "gate_readings",
    "interact",
    "linearize",
    "observe",
    "predict",
    "predict_damped",
    "predict_nonlinear",
    "project",
    "project_all",
    "propagate",
    "radius95",
    "reduce_mixtures",
    "sample",
    "shift",
    "smooth",
    "smooth_nonlinear",
    "update",
    "update_linearized",
    "update_nonlinear",
    "update_pairs",
    "velocity_walk",
    "wrap",
    "wrapped",
]
