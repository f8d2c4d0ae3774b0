"""How robots move where no odometry says: a velocity that persists, and a spring that keeps them where they have been.

    v(t) = persistence * v(t - 1) - spring * (p(t) - centre) + kick

That is a damped oscillator. Over a few steps the spring hardly matters. In a long gap it turns the estimate back
towards the centre, and stops its variance at that of the places seen, where a velocity alone would carry it away.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench.arrays import Bools, Floats, Ints

from ..network import Network
from . import tuned
from .system import Geometry, Linearized, on_axes


def seen_stride(network: Network, order: Ints) -> float:
    """The length of a step, from how much more a link's range changes over a long lag than over a short one.

    Args:
        network: The ranges.
        order: (m,) which sorts them by link, and then by time.
    """
    ends = network.ends[order]
    times = network.times[order]
    ranges = network.ranges[order]
    found = []
    for lag in tuned.LAGS:
        spans = times[lag:] - times[:-lag]
        near = np.all(ends[lag:] == ends[:-lag], axis=1) & (spans <= tuned.WHILE)
        if near.sum() < tuned.FEWEST_SUCCESSIVE:
            return 0.0
        found.append([np.quantile(np.abs(own[near]), 0.75) ** 2 for own in (ranges[lag:] - ranges[:-lag], spans)])
    change, span = np.diff(found, axis=0)[0]
    return math.sqrt(max(change, 0) / max(span, 1))  # a range shows most of a motion in a quarter of the cases


@dataclass(frozen=True)
class Motion:
    """The motion along some axes: the two horizontal ones, or the vertical."""

    geometry: Geometry
    axes: slice
    free: Bools  # ((steps - 1) * robots,) the moves that it applies to
    speed: float  # the standard deviation of a step on one axis
    persistence: float = tuned.FIRST_PERSISTENCE
    spring: float = 0.0
    centre: Floats | float = 0.0

    @classmethod
    def first(cls, geometry: Geometry, stride: float) -> list["Motion"]:
        """The horizontal motion, and in three dimensions the vertical, for steps of about that length."""
        network = geometry.network
        every = np.ones(geometry.states - len(geometry.network.names), bool)
        free = every if network.moves is None else ~network.moves.known.ravel()
        both = cls(geometry, slice(0, 2), free, stride / math.sqrt(2)), cls(geometry, slice(2, 3), every, stride / 2)
        return list(both[: network.dimensions - 1])

    @cached_property
    def kicks(self) -> sparse.csr_array:
        """The whitened kicks of one axis, from the positions about the centre. The first are whole velocities."""
        robots = len(self.geometry.network.names)
        now = np.flatnonzero(self.free)
        later = np.array([self.persistence, self.spring - 1 - self.persistence, 1]) / math.sqrt(1 - self.persistence**2)
        values = np.where(now[:, None] < robots, [0, -1, 1], later) / self.speed
        columns = np.column_stack([np.where(now < robots, now, now - robots), now, now + robots])
        entries = values.ravel(), columns.ravel(), 3 * np.arange(len(now) + 1)
        return sparse.csr_array(entries, shape=(len(now), self.geometry.states))

    @cached_property
    def rows(self) -> sparse.csr_array:
        """The kicks of all its axes, from the whole states."""
        return on_axes(self.kicks, range(self.axes.start, self.axes.stop), self.geometry.width)

    def refitted(self, flat: Floats, system: Linearized, draws: Floats, correlation: float, rng: Generator) -> "Motion":
        """MacKay's rule for the size of the kicks, and the moments of the velocities and places for the rest.

        Args:
            flat: (steps * robots, width) the states.
            system: The fit about them.
            draws: (steps * robots, width, n) from its posterior.
            correlation: Of the ranges' errors. Up to half of the kicks are put down to such errors.
            rng: For the degrees of freedom.
        """
        geometry = self.geometry
        robots = len(self.geometry.network.names)
        places = flat[:, self.axes]
        if self.kicks.shape[0] < tuned.FEWEST_STEPS * robots * geometry.network.driven.any():
            return self
        determined = system.freedom(self.rows, rng)
        share = (np.sum((self.kicks @ (places - self.centre)) ** 2) + tuned.KICK_WEIGHT) / (
            determined + tuned.KICK_WEIGHT
        )
        kick = share * self.speed**2 * (1 - self.persistence**2) * (1 - correlation / 2)
        spread = draws[:, self.axes].reshape(len(flat), -1) / math.sqrt(draws.shape[2])
        both = np.hstack([places, spread])
        velocities = both[robots:] - both[:-robots]
        now = velocities[:-robots]
        later = velocities[robots:]
        variance = float(np.vdot(velocities, velocities)) / (places.shape[1] * len(velocities))
        direct = np.vdot(now, later) / math.sqrt(np.vdot(now, now) * np.vdot(later, later))
        implied = math.sqrt(max(1 - kick / variance, tuned.LEAST_SQUARED_PERSISTENCE))
        persistence = float(np.clip(direct if direct < tuned.DIRECT_BELOW else implied, 0, tuned.MOST_PERSISTENCE))
        seen = places[geometry.seen] if len(geometry.seen) else places
        room = max(float(seen.var(axis=0).mean()), tuned.LEAST_ROOM * variance)
        spring = (1 + persistence) / 2 * variance / room  # which makes `room` the stationary variance
        return replace(
            self, speed=math.sqrt(variance), persistence=persistence, spring=spring, centre=seen.mean(axis=0)
        )
