"""The binary problem as the paper's samplers see it: eq. 1 moves the targets, and eq. 10 compares their counts.

As in the paper, the counts that are simulated have no errors. The tolerance allows for those of the real ones.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from numpy.random import Generator

from workbench import Estimate, Guest, adapter
from workbench.arrays import Floats, Ints
from workbench.problems import binary
from workbench.toolkit import kalman
from workbench.toolkit.likelihood_free import ForwardModel

from .distance import squared_terms, tolerance_for
from .likelihood import total_of_terms
from .priors import centre_on_sensors, known_start, start_sigmas


@adapter("binary-forward", problem="binary", to=ForwardModel, online=True)
def binary_forward(data: binary.Observations, guest: Guest) -> Estimate:
    """Simulate each sensor's count, and sum the squared differences from the real ones."""
    return guest.run(Counts(data))


class Counts(ForwardModel):
    """A scan is the counts (s,) of one time. Positions are about the sensors' centre."""

    precision = np.float32
    gives_radius = False  # the paper gives none

    def __init__(self, data: binary.Observations) -> None:
        self.data = data
        self.centre, self.sensors = centre_on_sensors(data)
        mean = known_start(data) - self.centre
        covariance = np.tile(np.diag(start_sigmas(data) ** 2), (len(mean), 1, 1))
        super().__init__(data.names, data.start_time, mean, covariance, ("x", "y", "vx", "vy"))
        self._motion = cache(lambda gap: kalman.velocity_walk(gap, data.model.sigma_v))
        self._tolerance = cache(lambda rule: tolerance_for(rule, len(mean), data.model.p_error))

    def scans(self) -> Iterator[tuple[float, Ints]]:
        return ((time, scan.counts[0]) for time, scan in self.data.by_time())

    def move(self, states: np.ndarray, gap: float, scan: Ints, rng: Generator) -> Floats:
        return kalman.sample(states, self._motion(gap), rng)

    def predict(
        self, mean: Floats, covariance: Floats, gap: float, scan: Ints, rng: Generator
    ) -> tuple[Floats, Floats]:
        return kalman.predict(mean, covariance, self._motion(gap))

    def distances(self, states: np.ndarray, scan: Ints, rng: Generator) -> Floats:
        """One kernel both counts and compares."""
        return total_of_terms(states, self.sensors, squared_terms(scan, len(self.names)))

    def tolerance(self, rule: str, draw: Callable[[int], np.ndarray], scan: Ints, rng: Generator) -> float:
        return self._tolerance(rule)(scan)

    def p_value(self, draw: Callable[[int], np.ndarray], scan: Ints, rng: Generator) -> float:
        """Counts without errors are no match for real ones. Steps that accept nothing show a wrong model."""
        return np.nan

    def columns(self, times: Floats, states: Floats) -> dict[str, np.ndarray]:
        return super().columns(times, states + self.centre)
