"""The posterior of an event where it is far from Gaussian: along its height, or along its range from the array.

That one coordinate is integrated numerically, on nodes that run each way from the best fit. At each node the other
coordinates are fitted and integrated out by Laplace's approximation. So the posterior becomes a mixture of Gaussians,
one for each node. The nodes are close where the posterior is high, and further apart where it is not.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import tuned
from .events import STATE, Z
from .fitting import fit_to_observed
from .location_prior import height_above_usual, log_profile_prior
from .scene import Scene
from .workspace import Record, Records, Workspace, copy_state

# The quadrature.
_MOST_NODES = 150  # each way
_FEWEST_NODES = 24  # across the stated heights
_STEP = 0.6  # in standard deviations along the axis
_LOW_STEP = 0.35  # a step may also be this share of the standard deviations by which the density is below its peak
_STEP_GROWTH = 1.3  # at most, over the last step: between mirror images the posterior is flat, and one may be overshot
_HEIGHT_STEP = 0.25  # at most this share of the height, where the arrivals say little
_RANGE_STEP = 0.12  # and of the range
_NEGLIGIBLE = 12.0  # the fall of the log density at which the nodes end

_NODE = np.dtype(
    [
        ("state", float, STATE),
        ("covariance", float, (STATE, STATE)),
        ("log_density", float),  # without the prior of the height, if the axis is vertical
        ("height", float),  # above the usual one
    ]
)


class Axes(NamedTuple):
    """The lines along which e events are profiled. A state's coordinate is its product with the direction."""

    directions: Floats  # (e, 4) unit vectors: all up, or all level and away from the sensors
    lows: Floats  # (e,) the least coordinate
    highs: Floats  # (e,) the greatest
    origins: Floats  # (e,) the sensors' coordinate, for a profile in range


class Fits(NamedTuple):
    """The least-squares problems of e events in c channels."""

    states: Floats  # (e, 4) the best
    observed: Floats  # (e, c) the times of their arrivals
    weights: Floats  # (e, c)


class Profiles(NamedTuple):
    """Each event's k nodes, which ascend along its axis. Those that were not reached have no weight."""

    states: Floats  # (e, k, 4)
    covariances: Floats  # (e, k, 4, 4) at a fixed coordinate
    weights: Floats  # (e, k) the share of the posterior at each
    modes: Ints  # (e, k) numbered along the axis, with a new number beyond each valley


def profile(scene: Scene, fits: Fits, axes: Axes, height_spreads: Floats) -> Profiles:
    """The events' posteriors along their axes.

    Args:
        scene: The model.
        fits: The events.
        axes: Theirs.
        height_spreads: (j,) how far events may be from the ground, all equally likely. A profile in height weighs
            each by all its events together, so that those which show their height widen the bars of the others.
    """
    nodes, reached = _trace_all(scene, fits, axes)
    states = nodes["state"]
    log_densities = np.maximum(nodes["log_density"], -1e300)
    densities = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))

    # The trapezoidal rule. A node that stands alone still gets a weight.
    coordinates = (states @ axes.directions[..., None])[..., 0]
    gaps = np.diff(coordinates) * (reached[:, 1:] & reached[:, :-1])
    widths = np.where(reached, 1e-100, 0.0)
    widths[:, 1:] += gaps
    widths[:, :-1] += gaps

    vertical = axes.directions[0, Z] > 0
    if vertical and not scene.heights.bounded:
        densities *= _height_prior(nodes["height"], densities * widths, height_spreads)
    modes = np.zeros(densities.shape, np.int64)
    _number_modes(densities, modes)

    masses = densities * widths
    return Profiles(states, nodes["covariance"], masses / masses.sum(axis=1, keepdims=True), modes)


def _trace_all(scene: Scene, fits: Fits, axes: Axes) -> tuple[Records, Bools]:
    """The nodes (e, k), as far as any event has one, and which were reached. The best fit always counts as reached."""
    middle = _MOST_NODES
    nodes = np.empty((len(fits.states), 2 * middle + 1), _NODE)
    nodes["log_density"] = -np.inf
    nodes["state"][:, middle] = fits.states

    work = Workspace.of(scene)
    bounds = zip(axes.lows.tolist(), axes.highs.tolist(), axes.origins.tolist(), strict=True)
    for e, (low, high, origin) in enumerate(bounds):
        work.channels["observed"] = fits.observed[e]
        work.channels["weight"] = fits.weights[e]
        work.event["held"] = axes.directions[e]
        for side in (1, -1):
            work.event["state"] = nodes["state"][e, middle]
            _trace(work.model, work.event, work.channels, side, low, high, origin, nodes[e])

    reached = nodes["log_density"] > -np.inf
    reached[:, middle] = True
    used = np.flatnonzero(reached.any(axis=0))
    columns = slice(used[0], used[-1] + 1)
    nodes = nodes[:, columns]

    unset = nodes["log_density"] == -np.inf
    nodes["state"][unset] = fits.states[np.nonzero(unset)[0]]
    nodes["covariance"][unset] = 0
    nodes["height"][unset] = 0
    return nodes, reached[:, columns]


def _height_prior(heights: Floats, masses: Floats, spreads: Floats) -> Floats:
    """(e, k) the prior at each node, given what the other events say of the spread.

    For each spread it is a Gaussian, plus a Cauchy tail for the rare events that are far beyond any.
    """
    spread = spreads[:, None, None]
    widest = spreads.max()
    gaussian = np.exp(-((heights / spread) ** 2) / 2) / (ROOT_TWO_PI * spread)
    priors = gaussian + tuned.RARE * widest / (np.pi * (widest**2 + heights**2))

    evidence = np.sum(priors * masses, axis=2)  # (j, e)
    log_evidence_of_all = np.log(evidence).sum(axis=1)
    evidence_of_all = np.exp(log_evidence_of_all - log_evidence_of_all.max())
    evidence_of_others = evidence_of_all[:, None] / evidence
    return np.asarray(np.einsum("je,jek->ek", evidence_of_others, priors))


@lean
def _trace(
    model: Record, event: Record, channels: Records, side: int, low: float, high: float, origin: float, nodes: Records
) -> None:
    """Step the event along its `held` direction, to the `side` 1 or -1, and fill `nodes` that way from the middle."""
    vertical = event.held[Z] > 0
    peak = -np.inf
    previous = -np.inf
    first_height = 0.0
    step = np.inf
    for n in range(_MOST_NODES + 1):
        log_density = fit_to_observed(model, event, channels, model.radius if vertical else model.spread)
        log_density += log_profile_prior(model, event)
        height = height_above_usual(model, event, channels)
        if not vertical and model.spread > 0:
            log_density -= (height / model.spread) ** 2 / 2
        if not log_density > -np.inf:  # or is NaN
            return
        _store_node(event, nodes[_MOST_NODES + side * n], log_density, height)
        peak = max(peak, log_density)
        if n == 0:
            first_height = height

        # A mirror image in height is about as far from the ground, on its other side, so the nodes must pass that.
        past_mirror = log_density < previous and side * height > tuned.MIRROR_REACH * abs(first_height)
        if (past_mirror or not vertical) and log_density < peak - _NEGLIGIBLE:
            return
        previous = log_density

        coordinate = 0.0
        for axis in range(STATE):
            coordinate += event.state[axis] * event.held[axis]
        longest = _longest_height_step(model, height) if vertical else _RANGE_STEP * abs(coordinate - origin)
        deviations = max(_STEP, _LOW_STEP * math.sqrt(2 * (peak - log_density)))
        step = min(deviations * math.sqrt(event.held_variance), longest, _STEP_GROWTH * step)

        move = min(max(coordinate + side * step, low), high) - coordinate
        if not side * move > 1e-6 * step:  # it is at the bound
            return
        for axis in range(STATE):  # the other coordinates follow by their regression on this one
            event.state[axis] += event.held_covariance[axis] / event.held_variance * move


@lean_inline
def _store_node(event: Record, node: Record, log_density: float, height: float) -> None:
    """The node gets the event's state, and its covariance given the held coordinate."""
    node.log_density = log_density
    node.height = height
    copy_state(event.state, node.state)
    for i in range(STATE):
        for j in range(STATE):
            explained = event.held_covariance[i] * event.held_covariance[j] / event.held_variance
            node.covariance[i, j] = event.covariance[i, j] - explained


@lean_inline
def _longest_height_step(model: Record, height: float) -> float:
    if model.high < np.inf:
        return float((model.high - model.low) / _FEWEST_NODES)
    return float(max(_STEP * model.spread, _HEIGHT_STEP * abs(height)))


@lean
def _number_modes(densities: Floats, modes: Ints) -> None:
    """Number the modes of each row. A new one starts after a valley that is well below the peaks on both its sides."""
    for e in range(len(modes)):
        density = densities[e]
        peak = 0.0
        valley = 0  # the lowest node since the peak
        for k in range(len(density)):
            modes[e, k] = modes[e, max(k - 1, 0)]
            if density[valley] < tuned.VALLEY_SHARE * min(peak, density[k]):
                for beyond in range(valley + 1, k + 1):
                    modes[e, beyond] = modes[e, valley] + 1
                peak = 0.0
            if density[k] >= peak or density[k] < density[valley]:
                peak = max(peak, density[k])
                valley = k
