"""How the particles of a filter move: by the motion of `[model]`, or else by the paper's random walk.

A particle is a row: the motion's state, which begins with the position, and for a mixture also the number of its mode.
On the plane, the position is the dataset's own x and y. On the globe, it is metres east and north of the first fix.
"""

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats
from workbench.models import make_walk
from workbench.problems import ranked
from workbench.toolkit.geometry import Chart

AGILITY = 2.0


class Movement:
    """The motion of a recording's receiver, from its first fix through its cycles.

    Args:
        data: The recording.
        agility: The standard deviation of the random walk on each axis, as a multiple of `target_speed` times a cycle.

    Attributes:
        chart: The coordinates of the particles' positions.
        motion: The stated one, or a random walk that goes the typical distance in a unit of time.
        warnings: What the user should know about the choice.
    """

    def __init__(self, data: ranked.Observations, agility: float) -> None:
        self.chart = Chart(data.space, data.fixes[0] if data.space.geographic else np.zeros(2))
        self._first_fix = self.chart.flatten(data.fixes[0])
        self._walks = data.motion is None
        self.warnings = []
        if data.motion is None:
            self.motion = make_walk(agility * data.model.target_speed)
        else:
            self.motion = data.motion
            if agility != AGILITY:
                self.warnings.append(f"agility is not used, since the motion {data.motion.name} has its own noise")

    def start(self, count: int, rng: Generator) -> Floats:
        """Particles at the first fix, with any other entries drawn as for a new target."""
        spreads = self.motion.spreads[2:]
        columns = [np.tile(self._first_fix, (count, 1)), spreads * rng.standard_normal((count, len(spreads)))]
        if len(self.motion.modes) > 1:
            columns.append(rng.integers(len(self.motion.modes), size=(count, 1)).astype(np.float64))
        return np.hstack(columns)

    def start_moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of the particles that `start` draws."""
        mean = np.append(self._first_fix, np.zeros(len(self.motion.state) - 2))
        variances = np.append([0, 0], self.motion.spreads[2:] ** 2)
        modes = np.arange(len(self.motion.modes))
        if len(modes) > 1:
            mean = np.append(mean, modes.mean())
            variances = np.append(variances, modes.var())
        return mean, np.diag(variances)

    def advance(self, particles: Floats, gap: float, step: float, rng: Generator) -> Floats:
        """A draw of the particles after a time `gap`, where the usual time between cycles is `step`."""
        if self._walks:
            # Within one usual cycle the receiver goes straight, so there the variance grows as the time squared.
            gap *= min(gap, step)
        if len(self.motion.modes) == 1:
            return self.motion.sample(particles, gap, rng)
        modes = self.motion.sample_modes(particles[:, -1].astype(np.int64), gap, rng)
        return np.column_stack([self.motion.sample(particles[:, :-1], gap, rng, modes), modes])
