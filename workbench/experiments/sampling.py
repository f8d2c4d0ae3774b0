"""Which options to try next, given how the earlier tries scored.

The first tries are a Latin hypercube, which takes each option through its whole range however few they are: McKay,
Beckman and Conover, "A comparison of three methods for selecting values of input variables" (1979). The later ones
come from Optuna's tree-structured Parzen estimator, which samples where the good tries are dense and the bad ones are
not: Bergstra, Bardenet, Bengio and Kegl, "Algorithms for hyper-parameter optimization" (2011).

Optuna is slow to import, so this module is imported only when a search begins.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from .spaces import Axis, Choices, Space

LEAST_OPENING = 4  # tries of the hypercube, which has one more than there are options
MOST_REDRAWS = 1000  # after so many, rounding has left no value that is still untried

Point = dict[str, float]  # by option


class Sampler:
    """Proposes the tries of one method. They depend only on the seed and on the losses that it is told.

    Attributes:
        is_exhaustive: Whether the budget is enough for every point of the space, which are then tried in turn.
    """

    def __init__(self, space: Space, defaults: Mapping[str, Any], budget: int, seed: int) -> None:
        self._space = space
        self._distributions = {name: _distribution(axis) for name, axis in space.items()}
        default_point = {name: axis.point_of(defaults[name]) for name, axis in space.items()}
        has_defaults = None not in default_point.values()
        size = math.prod(axis.size for axis in space.values())
        self.is_exhaustive = size <= budget - (not has_defaults)

        rng = np.random.default_rng(seed)
        opening = _grid(space) if self.is_exhaustive else _hypercube(space, rng)
        self._opening = [point for point in opening if point != default_point]
        self._pending: Mapping[str, float | None] = default_point
        self._tried = [{name: defaults[name] for name in space}]
        self._rng = rng
        with _quiet():
            sampler = optuna.samplers.TPESampler(n_startup_trials=0, seed=int(rng.integers(2**32)))
            self._study = optuna.create_study(sampler=sampler)

    def tell(self, loss: float) -> None:
        """Note the loss of the last try, which at first is that of the defaults. Those may lie outside the space."""
        if self._space and None not in self._pending.values():
            trial = optuna.trial.create_trial(params=dict(self._pending), distributions=self._distributions, value=loss)
            self._study.add_trial(trial)

    def ask(self) -> dict[str, Any]:
        """The options of the next try. They are the defaults again if nothing is left to try."""
        if self.is_exhaustive and not self._opening:
            return {}
        point = self._opening.pop(0) if self._opening else self._suggestion()
        for _ in range(MOST_REDRAWS):  # the estimator tends to return to the best, whose score is known
            if self._options_at(point) not in self._tried:
                break
            point = {name: axis.point_at(self._rng.random()) for name, axis in self._space.items()}
        self._pending = point
        self._tried.append(self._options_at(point))
        return self._tried[-1]

    def _options_at(self, point: Point) -> dict[str, Any]:
        return {name: axis.value_at(point[name]) for name, axis in self._space.items()}

    def _suggestion(self) -> Point:
        with _quiet():
            trial = self._study.ask(self._distributions)
            # `tell` adds the point that is really tried, which may be another.
            self._study.tell(trial, state=optuna.trial.TrialState.FAIL)
        return trial.params


def _hypercube(space: Space, rng: np.random.Generator) -> list[Point]:
    count = max(len(space) + 1, LEAST_OPENING)
    shares = {name: (rng.permutation(count) + rng.random(count)) / count for name in space}
    return [{name: axis.point_at(float(shares[name][n])) for name, axis in space.items()} for n in range(count)]


def _grid(space: Space) -> list[Point]:
    """All the points of a space that has no continuous axis."""
    points = []
    for axis in space.values():
        first = 0 if isinstance(axis, Choices) else int(axis.ends.low)
        points.append(range(first, first + int(axis.size)))
    return [dict(zip(space, combination, strict=True)) for combination in product(*points)]


def _distribution(axis: Axis) -> BaseDistribution:
    if isinstance(axis, Choices):
        count = len(axis.values)
        return IntDistribution(0, count - 1) if axis.is_ordered else CategoricalDistribution(range(count))
    if axis.whole:
        return IntDistribution(int(axis.ends.low), int(axis.ends.high), log=axis.ends.log)
    return FloatDistribution(axis.ends.low, axis.ends.high, log=axis.ends.log)


@contextmanager
def _quiet() -> Iterator[None]:
    """Optuna's log is turned down, and then set as its other users had it."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)
