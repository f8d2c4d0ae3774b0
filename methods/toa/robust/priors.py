"""The prior of a `Calibration`. How far delays spread and clocks wander is not known, and is chosen by evidence.

A prior is given by a root of its covariance, whose columns are in groups that each have one unknown scale.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dposv

from workbench.arrays import Floats, Ints

from . import tuned
from .setting import Parameters, Setting

KNOWN, GROUND, WANDER, OWN = range(-1, 3)  # the groups; each phase's own delays are one, from OWN on


class Prior(NamedTuple):
    evidence: float
    root: Floats  # (p, q)
    precision: Floats  # (q, q) of the arrivals alone, about the root's columns
    pull: Floats  # (q,)


def best_prior(setting: Setting, values: Parameters, information: Floats, gradient: Floats) -> Prior:
    """The one under which these normal equations, about its mean, are most probable."""
    tried = []
    for power in tuned.GROUND_POWERS if len(setting.speeds) > 1 and setting.keeper is None else [0]:
        root, group = _root(setting, values, power)
        prior = Prior(0.0, root, root.T @ information @ root, root.T @ gradient)
        tried.append(_scaled(prior, group, 0.0 if setting.calibrated else tuned.SCEPTICISM))
    return max(tried, key=lambda prior: prior.evidence)


def _root(setting: Setting, values: Parameters, power: float) -> tuple[Floats, Ints]:
    """The root (p, q) and its groups (q,). Slow ground delays each phase as this `power` of its slowness, if not 0."""
    (phase, sensor) = setting.channels
    phases = len(setting.speeds)
    knots = len(setting.knots)
    sigmas = values.sigmas[phase]
    jumped = values.jumps != 0
    # Unasked, one speed is fitted so that its error is not taken for delays. Phases' delays are meant to hold theirs.
    speed = tuned.SPEED_ERROR * (setting.fit_speed or phases == 1)
    medium = np.diag([speed] * phases + [tuned.FLOW * setting.fit_speed] * 2)
    # A fitted clock holds its sensor's first delay, and a channel that has jumped owes nothing to the others.
    delays = np.diag(np.where(jumped, tuned.JUMP, (phase > 0) | (knots == 0)) * sigmas)
    groups = [np.full(phases + 2, KNOWN), np.where(jumped, KNOWN, OWN + phase)]
    if power:
        ground = sigmas[0] * (setting.slowness[phase, None] / setting.slowness[0]) ** power
        means = sigmas[:, None] * (phase[:, None] == np.arange(phases))  # nor need a phase's delays average to 0
        delays = np.column_stack([delays, means, ground, ground * (sensor[:, None] == sensor[phase == 0])])
        groups += [OWN + np.arange(phases), np.full(len(phase) // phases + 1, GROUND)]
    clocks = []
    if knots:
        way = np.linspace(-1, 1, knots)
        bends = np.maximum(way[:, None] - way[1:-1], 0) / np.sqrt(knots)  # a clock's rate is a random walk
        clock = np.column_stack([np.vander(way, 2) * setting.recording.diameter, sigmas[0] * bends])
        clocks = [clock * (s != setting.keeper) for s in sensor[phase == 0]]
        groups += [np.where(np.arange(knots) < 2, KNOWN, WANDER)] * len(clocks)
    root = block_diag(medium, delays, *clocks)
    return root[:, root.any(axis=0)], np.concatenate(groups)[root.any(axis=0)]


def _scaled(prior: Prior, group: Ints, scepticism: float) -> Prior:
    """With each group in turn at the best of `tuned.SCALES`. Any but 0 is charged `scepticism`."""

    def evidence(scales: Floats) -> float:
        pull = prior.pull * scales
        factor, solved, failed = dposv(np.eye(len(pull)) + prior.precision * scales * scales[:, None], pull)
        return -np.inf if failed else float(pull @ solved / 2 - np.log(np.diag(factor)).sum())

    scales = np.ones(len(group))
    best = 0.0
    unknown = np.unique(group[group != KNOWN]).tolist()
    for own in unknown * min(len(unknown), 2):
        tried = [np.where(group == own, scale, scales) for scale in tuned.SCALES]
        scores = np.array([evidence(scales) for scales in tried]) - scepticism * (tuned.SCALES > 0)
        scales = tried[int(np.argmax(scores))]
        best = float(scores.max())
    return Prior(best, prior.root * scales, prior.precision * scales * scales[:, None], prior.pull * scales)
