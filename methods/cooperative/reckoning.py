"""Dead reckoning as the rows of odometry come: each robot's move from one step to the next, from earlier rows only.

Rows come at their own times, so at a step the last one is a little old. The robot is taken to have gone on as it went
over the last step. The next move is counted from that guess, so a wrong guess is taken back, and errors do not add up.
Vectors are complex numbers, as in `odometry`.
"""

import cmath
import math
import statistics
from collections import deque
from typing import NamedTuple

from workbench.problems import cooperative

from .odometry import DEFAULT_SHIFT_ERROR, DEFAULT_TURN_SIGMA, MAX_ROW_INTERVALS, MIN_SIGMA_SHARE

RECENT_ROWS = 31  # whose median duration is the usual interval


class Row(NamedTuple):
    """One move of `Odometry`."""

    since: float
    time: float
    move: list[float]
    sigmas: list[float]
    lost: bool


class Move(NamedTuple):
    """One robot's part of `Moves`, and the time within the step that its odometry covers."""

    known: bool = False
    shift: complex = 0j
    turn: float = 0.0
    shift_sigma: float = 1.0
    turn_sigma: float = 1.0
    covered: float = 0.0


class _Sums(NamedTuple):
    """Running sums over the rows, or their rates of change."""

    path: complex = 0j
    heading: float = 0.0
    shift_variance: float = 0.0
    turn_variance: float = 0.0
    covered: float = 0.0


class Reckoner:
    """One robot's odometry.

    Attributes:
        time: That of its last row.
    """

    def __init__(self, data: cooperative.Observations) -> None:
        self.time = -math.inf
        self._step = data.step
        self._speed = data.speed
        self._range_sigma = data.model.sigma
        self._durations: deque[float] = deque(maxlen=RECENT_ROWS)
        self._rows = 0
        self._distance = 0.0
        self._largest = [0.0, 0.0]  # length and turn of a row

        self._sums = _Sums()
        self._sums_at_step = self._sums  # as they were at the last step
        self._guess = self._sums  # what they were then taken to have come to
        self._rates: _Sums | None = None
        self._doubt = 0.0  # the distance by which that guess may be wrong
        self._velocity_change = 0.0

    def add(self, row: Row) -> None:
        """Take in the next row."""
        duration = row.time - row.since
        has_no_beginning = self.time == -math.inf and not duration
        self.time = row.time
        if duration:
            self._durations.append(duration)
        if has_no_beginning or self._is_too_long(duration):
            self._sums_at_step = self._sums
            self._rates = None
            return

        forward, left, turn = (0.0, 0.0, 0.0) if row.lost else row.move
        shift = complex(forward, left)
        shift_sigma, turn_sigma = self._sigmas(row, abs(shift), abs(turn))
        sums = self._sums
        self._sums = _Sums(
            path=sums.path + shift * cmath.exp(1j * sums.heading),
            heading=sums.heading + turn,
            shift_variance=sums.shift_variance + shift_sigma**2,
            turn_variance=sums.turn_variance + turn_sigma**2,
            covered=sums.covered + duration,
        )

    def move_to(self, time: float) -> Move:
        """The move since the last call, which was a step ago."""
        self._update_rates()
        before = self._guess
        age = time - self.time
        rates = self._rates
        if rates is None or self._is_too_long(age):
            self._guess = self._sums
            return Move()

        sums = self._sums
        self._guess = _Sums(sums.path + age * rates.path, sums.heading + age * rates.heading, 0, 0, sums.covered + age)
        covered = max(self._guess.covered - before.covered, 0)
        shift = (self._guess.path - before.path) * cmath.exp(-1j * before.heading)
        turn_variance = rates.turn_variance * covered

        # The robot may have changed its velocity again as it last did. Once a row is overdue, it may be doing anything.
        doubt = math.hypot(self._velocity_change * age, self._speed * max(age - self._usual_interval(), 0))
        shift_variance = rates.shift_variance * covered + max(doubt, self._doubt) ** 2
        self._doubt = doubt
        # A wrong turn within the step bends the rest of it, and the part that is not covered may be any move.
        shift_variance += turn_variance * abs(shift) ** 2 / 6
        shift_variance += ((self._step - covered) * self._speed) ** 2

        turn = self._guess.heading - before.heading
        return Move(covered > self._step / 2, shift, turn, math.sqrt(shift_variance), math.sqrt(turn_variance), covered)

    def _update_rates(self) -> None:
        """From the rows since the last step, if there are any."""
        now = self._sums
        then = self._sums_at_step
        if now is then:
            return
        span = max(now.covered - then.covered, self._usual_interval() / 2)  # rows that come in a burst show no speed
        rates = _Sums._make((later - earlier) / span for later, earlier in zip(now, then, strict=True))
        self._velocity_change = 0.0 if self._rates is None else abs(rates.path - self._rates.path)
        self._rates = rates
        self._sums_at_step = now

    def _sigmas(self, row: Row, length: float, turn: float) -> list[float]:
        """Of a row's shift and turn. A lost row counts as no move, with the largest so far as its error."""
        self._rows += 1
        self._distance += length
        self._largest = [max(self._largest[0], length), max(self._largest[1], turn)]
        typical_length = self._distance / self._rows or self._range_sigma
        defaults = (DEFAULT_SHIFT_ERROR * typical_length, DEFAULT_TURN_SIGMA)
        pairs = zip(self._largest if row.lost else row.sigmas, defaults, strict=True)
        return [default if math.isnan(stated) else max(stated, MIN_SIGMA_SHARE * default) for stated, default in pairs]

    def _usual_interval(self) -> float:
        return statistics.median_low(self._durations) if self._durations else self._step

    def _is_too_long(self, duration: float) -> bool:
        """Whether a row that spans it says too little of the way in between."""
        intervals = duration / MAX_ROW_INTERVALS
        return intervals > self._step and intervals > self._usual_interval()
