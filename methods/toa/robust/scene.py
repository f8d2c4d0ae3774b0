"""A recording with its model, as kernels take it: the paths from an event to the sensors, and where events may be.

A channel is one phase at one sensor. The first phase, which is the fastest, has the first s channels.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.geometry import Sites, range_to, slant_range_to

from . import tuned
from .events import STATE, TIME, X, Y, Z


class Heights(NamedTuple):
    """Events are between `low` and `high` if those are finite, and otherwise about the ground."""

    spread: float  # of the Gaussian that stands for this in a fit; 0 if their height is known
    low: float = -np.inf
    high: float = np.inf


class Scene(NamedTuple):
    """Of c channels at s sensors, with n arrivals. Lengths are travel times at the stated speed."""

    sites: Floats  # (c, 3)
    globe: Sites  # (c,) the same, which is used only where its projection is curved
    straight: bool  # whether a path on the globe is a straight line, or else follows the surface
    sensor: Ints  # (c,)
    phase: Ints  # (c,)
    slowness: Floats  # (c,)
    delays: Floats  # (c,)
    sigmas: Floats  # (c,)
    p_detect: Floats  # (c,) 0 for a sensor that recorded nothing
    times: Floats  # (n,) by sensor, then by time
    starts: Ints  # (s + 1,)
    clutter: Floats  # (phases, n) the rate of clutter with each arrival's label, over that label's chance for a phase
    ranges: Floats  # (k,) of hearing, ascending to infinity
    range_priors: Floats  # (k,) the logs of their probabilities
    late: float  # the share of late arrivals
    rate: float  # events in a second
    radius: float  # of the array
    heights: Heights
    fewest: int


@lean_inline
def linearize(scene: Scene, c: int, state: Floats, slopes: Floats) -> tuple[float, float]:
    """The event's arrival time in channel c, and its distance. `slopes` (4,) gets those of the time, by the state."""
    if scene.globe.projection.curved:
        distance, dx, dy, dz = _on_the_globe(scene.globe, c, scene.sites[c, 2], state, scene.straight)
        scale = scene.slowness[c]
    else:
        dx, dy, dz = state[X] - scene.sites[c, 0], state[Y] - scene.sites[c, 1], state[Z] - scene.sites[c, 2]
        distance = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-300
        scale = scene.slowness[c] / distance
    slopes[X], slopes[Y], slopes[TIME], slopes[Z] = dx * scale, dy * scale, 1.0, dz * scale
    return state[TIME] + scene.slowness[c] * distance + scene.delays[c], distance


@lean
def _on_the_globe(globe: Sites, c: int, up: float, state: Floats, straight: bool) -> tuple[float, float, float, float]:
    if straight:
        return slant_range_to(globe, c, up, state[X], state[Y], state[Z])
    distance, dx, dy = range_to(globe, c, state[X], state[Y])
    return distance + 1e-300, dx, dy, 0.0


@lean
def usual_height(sites: Floats, heights: Heights, x: float, y: float, radius: float) -> float:
    """The middle of the stated heights; or the sensors' height about a place, weighted by inverse squared distance."""
    if heights.high < np.inf:
        return (heights.low + heights.high) / 2
    total = weights = 0.0
    for c in range(len(sites)):
        weight = 1 / ((x - sites[c, 0]) ** 2 + (y - sites[c, 1]) ** 2 + (radius * tuned.GROUND_SMOOTHING) ** 2)
        total, weights = total + weight * sites[c, 2], weights + weight
    return total / weights


def usual_heights(scene: Scene, states: Floats) -> Floats:
    """(e,) the `usual_height` at each state."""
    heights = np.empty(len(states))
    _fill_heights(scene.sites, scene.heights, scene.radius, states, heights)
    return heights


@lean
def _fill_heights(sites: Floats, heights: Heights, radius: float, states: Floats, found: Floats) -> None:
    for e in range(len(states)):
        found[e] = usual_height(sites, heights, states[e, X], states[e, Y], radius)


@lean_inline
def start_information(scene: Scene, state: Floats, spread: float, information: Floats) -> None:
    """The prior's: in the plane as vague as the event is far, and in height no tighter than a millionth of sigma."""
    for i in range(STATE):
        for j in range(STATE):
            information[i, j] = 0.0
    vague = (tuned.VAGUE_RADII * scene.radius) ** 2 + state[X] ** 2 + state[Y] ** 2
    information[X, X] = information[Y, Y] = 1 / vague
    information[Z, Z] = 1 / max(spread, 1e-6 * scene.sigmas[0]) ** 2


def seed_levels(heights: Heights, free: bool, sigma: float) -> Floats:
    """(k, 2) the heights above the usual one at which events are sought, and how far from each they may be.

    Args:
        heights: The prior.
        free: Whether events are sought far from the ground, as they are not when the sensors' own spread is theirs.
        sigma: Of an arrival.
    """
    if heights.high < np.inf:
        slab = (heights.high - heights.low) / tuned.SLABS
        levels = slab * (np.arange(tuned.SLABS) - (tuned.SLABS - 1) / 2) if slab > sigma else np.zeros(1)
        return np.column_stack([levels[np.argsort(np.abs(levels), kind="stable")], np.full(len(levels), slab / 2)])
    if not free or heights.spread < sigma:
        return np.array([[0.0, heights.spread]])
    levels = tuned.FREE_LEVELS * heights.spread
    return np.column_stack([levels, np.abs(levels) / 2])
