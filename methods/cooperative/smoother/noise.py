"""The law of a range's error: Student's, with a share of outliers that may be anything.

Its width may grow as a power of the distance, up to being a fixed share of it, as for ranges from signal strength
or from a camera. Errors are measured after the Box-Cox transform that evens that out. One side may be wider than
the other, as when walls only ever lengthen a range.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from workbench.arrays import Floats

FREEDOM, PEAK = 4.0, 0.375  # of Student's law: its degrees of freedom, and its density at 0


@dataclass(frozen=True)
class Noise:
    given: float  # the dataset's sigma
    typical: float  # the median range
    sigma: float  # Student's scale at that range
    growth: float = 0.0
    skew: float = 0.0  # errors above 0 are 1 + skew sigmas wide, and those below 1 - skew
    outliers: float = 0.002
    rounds: int = 0

    @classmethod
    def stated(cls, sigma: float, ranges: Floats) -> "Noise":
        return cls(sigma, max(float(np.median(ranges)), sigma) if len(ranges) else sigma, sigma)

    @property
    def caution(self) -> float:
        """The factor on a fit's covariance. Heavy tails tell less than their weights suggest, and errors that many
        ranges share do not show in the residuals, so a larger stated sigma is partly believed."""
        return float(np.clip((self.given / self.sigma) ** 2, (FREEDOM + 3) / (FREEDOM + 1), 4))

    def errors(self, ranges: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """In sigmas, and the slope of each one's prediction by the log of `expected`."""
        power, floor, errors, slopes = 1 - self.growth, self.typical / 10, ranges - expected, expected
        if self.growth:
            measured, near = ((values + floor) / (self.typical + floor) for values in (ranges, expected))
            errors = (self.typical + floor) * (
                (measured**power - near**power) / power if power else np.log(measured / near)
            )
            slopes = expected * near ** (power - 1)
        widths = self.sigma * (1 + self.skew * np.sign(errors))
        return errors / widths, slopes / widths

    def density(self, errors: Floats) -> Floats:
        tails = 1 + errors**2 / FREEDOM
        return np.asarray((1 - self.outliers) * PEAK / (tails * tails * np.sqrt(tails)) + self._floor)

    def shares(self, errors: Floats) -> Floats:
        """Each error's weight in reweighted least squares."""
        return np.asarray((1 - self._floor / self.density(errors)) * (FREEDOM + 1) / (FREEDOM + errors**2))

    def refitted(self, ranges: Floats, expected: Floats, weights: Floats, free: float, slow: float) -> "Noise":
        """`free` is the share of the degrees of freedom that is left, and `slow` the correlation of a link's errors."""
        few = slice(0, None, 1 + len(ranges) // 5000)
        known = free * weights.sum()
        ranges = ranges[few]
        expected = expected[few]
        weights = weights[few]
        fits = [
            replace(self, growth=growth, rounds=self.rounds + 1)._settled(ranges, expected, weights)
            for growth in (0.0, 0.5, 1.0)
        ]
        noise = max(fits, key=lambda fit: fit[1] * known - 3 * (fit[0].growth > 0))[0]
        if self.rounds == 1:  # once the width is known; later they would show the skew that was assumed
            errors = noise.errors(ranges, expected)[0]
            low, middle, high = np.quantile(errors[np.abs(errors) <= max(6, np.abs(errors).min())], [0.1, 0.5, 0.9])
            lean = (high + low - 2 * middle) / (high - low + 1e-300)
            noise = replace(
                noise, skew=float(np.clip(2.5 * lean, -0.7, 0.7)) * bool(abs(lean) > 3.5 / math.sqrt(known))
            )
        sigma = math.sqrt((known * noise.sigma**2 / free + 5 * self.given**2) / (known + 5))
        # The tracks absorb a link's slow errors, so the more those matter, the more the stated sigma is believed.
        return replace(noise, sigma=sigma * max(self.given / sigma, 1) ** slow)

    @property
    def _floor(self) -> float:
        return self.outliers * min(self.sigma / (2 * self.typical), 0.02)

    def _settled(self, ranges: Floats, expected: Floats, weights: Floats) -> tuple["Noise", float]:
        """With sigma and the outliers fitted, and the mean log likelihood of a range."""
        noise = self
        raw = self.errors(ranges, expected)[0] * self.sigma
        for _ in range(12):
            errors = raw / noise.sigma
            stray = float(np.average(noise._floor / noise.density(errors), weights=weights))
            variance = float(np.average(noise.shares(errors) * raw**2, weights=weights)) / (1 - stray + 1e-9)
            noise = replace(
                noise, sigma=max(math.sqrt(variance), self.given / 100), outliers=min(max(stray, 0.002), 0.5)
            )
        stretch = self.growth * np.log((ranges + self.typical / 10) / (1.1 * self.typical))
        return noise, float(
            np.average(np.log(noise.density(raw / noise.sigma) / noise.sigma) - stretch, weights=weights)
        )
