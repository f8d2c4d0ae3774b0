"""Kalman filters and smoothers, for many tracks at once.

    state' = F state + noise of covariance Q        a `Motion`
    seen   = H state + noise of covariance R

A state holds the position on each axis, and then the velocity on each. Means are (..., d) and covariances
(..., d, d), with any leading axes. A filter calls `predict` and `update` by turns, and `smooth` then adds hindsight.
The equations are those of Särkkä, "Bayesian filtering and smoothing" (2013).

A tracker's steps are `interact`, `gate_mixtures` and `blend`. They take `Mixtures`, with a Gaussian for each mode of
motion, so one mode gives the Kalman filter and several the interacting multiple models.

Inside a kernel, use `project` and `correct`. They are the update itself, for one number, and all else here calls them.
"""

from .filtering import expect, predict, sample, smooth, update, update_linearized
from .kernels import coast, correct, observe, predict_damped, project, shift
from .mixtures import Mixtures, Modes, blend, gate_mixtures, interact
from .motion import DampedSteps, Motion, constant_velocity, coordinated_turn, damped_steps, velocity_walk
from .regions import Ellipses, ellipses, radius95

__all__ = [
    "DampedSteps",
    "Ellipses",
    "Mixtures",
    "Modes",
    "Motion",
    "blend",
    "coast",
    "constant_velocity",
    "coordinated_turn",
    "correct",
    "damped_steps",
    "ellipses",
    "expect",
    "gate_mixtures",
    "interact",
    "observe",
    "predict",
    "predict_damped",
    "project",
    "radius95",
    "sample",
    "shift",
    "smooth",
    "update",
    "update_linearized",
    "velocity_walk",
]
