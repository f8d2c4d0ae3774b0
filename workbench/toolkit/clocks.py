"""The error of a clock: how far it is ahead of a reference, as a function of time.

A crystal clock is well described by an offset and a steady drift,

    error(t) = offset + drift * t,

and what is left, its wander, by straight lines between errors at a few times, the knots. Both are linear in their
unknowns, so `jacobian` and `between_knots` give the columns of a least-squares fit.
"""

from typing import Any, NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints

__all__ = ["BetweenKnots", "LinearClock", "between_knots", "jacobian"]


class LinearClock(NamedTuple):
    """One clock, or as many as its arrays hold. These broadcast with the times.

    Attributes:
        offset: The error at a time of 0.
        drift: The error that it gains in a unit of time.
    """

    offset: Any
    drift: Any

    def error(self, times: Any) -> Any:
        """How far it is ahead.

        Args:
            times: Those of the reference.
        """
        return self.offset + self.drift * times

    def true_times(self, readings: Any) -> Any:
        """The times t of the reference at which it reads t + error(t).

        Args:
            readings: What it shows.
        """
        return (readings - self.offset) / (1 + self.drift)


def jacobian(times: Floats) -> Floats:
    """(n, 2) that of a `LinearClock`'s errors, by its offset and its drift.

    Args:
        times: (n,).
    """
    return np.column_stack([np.ones(len(times)), times])


class BetweenKnots(NamedTuple):
    """Where n times lie among the knots. The error at one is (1 - share) * error[knot] + share * error[knot + 1].

    Attributes:
        knot: (n,) the one before each time.
        share: (n,) of the way from it to the next.
    """

    knot: Ints
    share: Floats

    def errors(self, knot_errors: Floats, clock: Ints) -> Floats:
        """(n,) the error at each time.

        Args:
            knot_errors: (c, k) each clock's, at the knots.
            clock: (n,) the one that each time was read from.
        """
        before = knot_errors[clock, self.knot]
        after = knot_errors[clock, self.knot + 1]
        return before + self.share * (after - before)


def between_knots(times: Floats, knots: Floats) -> BetweenKnots:
    """Place times among the knots. One that lies outside them gets the error of the nearest.

    Args:
        times: (n,).
        knots: (k,) ascending, and at least two.
    """
    if len(knots) < 2:
        raise ValueError(f"a clock needs at least two knots, and has {len(knots)}")
    place = np.interp(times, knots, np.arange(len(knots)))
    knot = np.minimum(place.astype(np.int64), len(knots) - 2)
    return BetweenKnots(knot, place - knot)
