"""The ranked problem for likelihood-free samplers: simulate the arrivals that a receiver would store, and compare.

The receiver moves as it does for the particle filters. A simulated cycle has noise, losses and clutter, and is cut to
`keep` arrivals. So the samplers learn of lateness without a formula for it, and never label an arrival.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from workbench import Estimate, Guest, adapter
from workbench.arrays import Floats
from workbench.problems import ranked
from workbench.toolkit.likelihood_free import ForwardModel

from .filtering import expected_arrivals, filter_warnings
from .moving import AGILITY, Movement

# The paper's defaults are for counts. Here two simulations of one place differ in their losses and clutter, so the true
# state is seldom near the data: only the nearest of many draws say much. And mirror solutions are no Gaussian.
DEFAULTS = {"particles": 5000, "tolerance": "1%", "carry": "draws"}


@adapter("ranked-forward", problem="ranked", to=ForwardModel, online=True, defaults=DEFAULTS)
def ranked_forward(data: ranked.Observations, guest: Guest) -> Estimate:
    """Simulate a cycle's stored arrivals, with losses and clutter, and compare them with the real ones in order."""
    estimate = guest.run(Arrivals(data))
    estimate.warnings += filter_warnings(data)
    return estimate


class Arrivals(ForwardModel):
    """A scan is the observations of one cycle. It observes `keep` ascending times, padded with the window's end."""

    def __init__(self, data: ranked.Observations) -> None:
        self.data = data
        self.movement = Movement(data, AGILITY)
        self.sites = self.movement.chart.sites(data.beacons)
        mean, covariance = self.movement.start_moments()
        state = self.movement.motion.state + ("mode",) * (len(self.movement.motion.modes) > 1)
        super().__init__([0], float(data.fix_times[0]), mean[None], covariance[None], state, data.space)

    def scans(self) -> Iterator[tuple[float, ranked.Observations]]:
        return self.data.by_time()

    def move(self, states: np.ndarray, gap: float, scan: ranked.Observations, rng: Generator) -> Floats:
        particles = states[:, 0].copy()
        if "mode" in self.state:  # a draw from a Gaussian is no whole number
            particles[:, -1] = np.clip(np.round(particles[:, -1]), 0, len(self.movement.motion.modes) - 1)
        return self.movement.advance(particles, abs(gap), scan.step, rng)[:, None]

    def simulate(self, states: np.ndarray, scan: ranked.Observations, rng: Generator) -> Floats:
        expected = expected_arrivals(scan, self.sites, states[:, 0, :2])
        return ranked.draw_stored(expected.T, scan.model, rng)

    def observed(self, scan: ranked.Observations) -> Floats | None:
        if not scan.counts[0] or not scan.active.any():
            return None
        return np.pad(scan.arrivals[0], (0, scan.model.keep - scan.counts[0]), constant_values=scan.model.window[1])

    def distance(self, simulated: np.ndarray, observed: np.ndarray) -> Floats:
        """Cauchy's loss on each difference, whose noise is that of two arrivals.

        False arrivals differ by much of the window wherever the receiver is, and their squares would drown the rest.
        """
        variance = 2 * self.data.model.sigma**2
        return np.asarray(np.log1p((simulated - observed) ** 2 / variance).sum(axis=-1))

    def columns(self, times: Floats, states: Floats) -> dict[str, np.ndarray]:
        columns = dict(zip(self.space.columns, self.movement.chart.restore(states[:, :2]).T, strict=True))
        if self.data.height_profile is not None:
            columns["z"] = np.interp(times, *self.data.height_profile)
        return columns
