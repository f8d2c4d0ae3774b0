"""The law of a range's error: Student's, with a share of outliers that may be anything.

Its width may grow as a power of the distance, up to being a fixed share of it, as for ranges from signal strength
or from a camera. Errors are measured after the Box-Cox transform that evens that out. One side may be wider than
the other, as when walls only ever lengthen a range.

For another law, change `density` and `weights` together (a weight is minus the slope of the log density, over the
error), and the floor in `inflation`. Only `lifting`, which just finds a start, has a loss of its own.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from workbench.arrays import Floats, Ints

from . import tuned
from .tuned import FREEDOM

PEAK = math.gamma((FREEDOM + 1) / 2) / math.gamma(FREEDOM / 2) / math.sqrt(FREEDOM * math.pi)  # Student's density at 0


@dataclass(frozen=True)
class Noise:
    given: float  # the dataset's sigma
    typical: float  # the median range
    sigma: float  # Student's scale at that range
    growth: float = 0.0
    skew: float = 0.0  # errors above 0 are 1 + skew sigmas wide, and those below 1 - skew
    outliers: float = tuned.OUTLIERS[0]
    rounds: int = 0

    @classmethod
    def stated(cls, sigma: float, ranges: Floats) -> "Noise":
        return cls(sigma, max(float(np.median(ranges)), sigma) if len(ranges) else sigma, sigma)

    @property
    def inflation(self) -> float:
        """The factor on a fit's covariance. Heavy tails tell less than their weights suggest, and errors that many
        ranges share do not show in the residuals, so a larger stated sigma is partly believed."""
        believed = np.clip((self.given / self.sigma) ** 2, (FREEDOM + 3) / (FREEDOM + 1), tuned.MOST_INFLATION)
        return tuned.INEFFICIENCY * float(believed)

    def errors(self, ranges: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """In sigmas, and the slope of each one's prediction by the log of `expected`."""
        power, floor, errors, slopes = 1 - self.growth, self.typical * tuned.NEAR_SHARE, ranges - expected, expected
        if self.growth:
            measured, near = ((values + floor) / (self.typical + floor) for values in (ranges, expected))
            errors = (self.typical + floor) * (
                (measured**power - near**power) / power if power else np.log(measured / near)
            )
            slopes = expected * near ** (power - 1)
        widths = self.sigma * (1 + self.skew * np.sign(errors)) if self.skew else self.sigma
        return errors / widths, slopes / widths

    def density(self, errors: Floats) -> Floats:
        tails = 1 + errors**2 / FREEDOM
        return np.asarray((1 - self.outliers) * PEAK / (tails ** (FREEDOM / 2) * np.sqrt(tails)) + self._floor)

    def weights(self, errors: Floats) -> Floats:
        """Each error's weight in reweighted least squares."""
        return np.asarray((1 - self._floor / self.density(errors)) * (FREEDOM + 1) / (FREEDOM + errors**2))

    def refitted(self, ranges: Floats, expected: Floats, counts: Floats, free: float, correlation: float) -> "Noise":
        """The law that fits the residuals best.

        Args:
            ranges: (m,) as measured.
            expected: (m,) as fitted.
            counts: (m,) what each range counts for, as part of a correlated run.
            free: The share of the degrees of freedom that the fit has left.
            correlation: Of a link's successive errors.
        """
        few, known = slice(0, None, 1 + len(ranges) // tuned.NOISE_SAMPLE), free * counts.sum()
        ranges, expected, counts = ranges[few], expected[few], counts[few]
        tried = (replace(self, growth=growth, rounds=self.rounds + 1) for growth in tuned.GROWTHS)
        fits = [noise._settled(ranges, expected, counts) for noise in tried]
        noise = max(fits, key=lambda fit: fit[1] * known - tuned.GROWTH_COST * (fit[0].growth > 0))[0]
        if self.rounds and not self.skew:  # once the width is known, and until they would show a skew that was assumed
            noise = replace(noise, skew=_skew(noise.errors(ranges, expected)[0], known))
        weight = tuned.SIGMA_WEIGHT
        sigma = math.sqrt((known * noise.sigma**2 / free + weight * self.given**2) / (known + weight))
        # The tracks absorb a link's slow errors, so the more those matter, the more the stated sigma is believed.
        return replace(noise, sigma=sigma * max(self.given / sigma, 1) ** correlation)

    @property
    def _floor(self) -> float:
        return self.outliers * min(self.sigma / (2 * self.typical), tuned.DENSEST_OUTLIERS)

    def _settled(self, ranges: Floats, expected: Floats, counts: Floats) -> tuple["Noise", float]:
        """With sigma and the outliers fitted, and the mean log likelihood of a range."""
        noise, raw, (fewest, most) = self, self.errors(ranges, expected)[0] * self.sigma, tuned.OUTLIERS
        shares = counts / counts.sum()
        for _ in range(tuned.NOISE_ROUNDS):
            errors, before = raw / noise.sigma, noise.sigma
            stray = noise._floor * float(shares @ (1 / noise.density(errors)))
            variance = float(shares @ (noise.weights(errors) * raw**2)) / (1 - stray + 1e-9)
            sigma = max(math.sqrt(variance), self.given * tuned.LEAST_SIGMA)
            noise = replace(noise, sigma=sigma, outliers=min(max(stray, fewest), most))
            if abs(sigma - before) < tuned.NOISE_SETTLED * sigma:
                break
        stretch = self.growth * np.log((ranges / self.typical + tuned.NEAR_SHARE) / (1 + tuned.NEAR_SHARE))
        fits = np.log(noise.density(raw / noise.sigma) / noise.sigma) - stretch
        return noise, float(shares @ fits)


def link_widths(widths: Floats, links: Ints, errors: Floats, freedoms: Floats) -> Floats:
    """How much wider than the usual each range's noise is, for links that clearly differ from the rest.

    Args:
        widths: (m,) the present ones.
        links: (m,) the number of each range's link.
        errors: (m,) whitened and reweighted, under those widths.
        freedoms: (m,) the degrees of freedom that the fit has left to each.
    """
    counts = np.maximum(np.bincount(links, freedoms), 0)
    squares = np.bincount(links, (errors * widths) ** 2)
    usual = squares.sum() / max(counts.sum(), 1) + 1e-300
    logs = np.log((squares / usual + tuned.LINK_WEIGHT) / (counts + tuned.LINK_WEIGHT))
    clear = np.abs(logs) > tuned.CLEAR_WIDTH * np.sqrt(2 / (counts + 1))
    return np.asarray(np.exp(logs * clear / 2)[links])


def _skew(errors: Floats, count: float) -> float:
    core = errors[np.abs(errors) <= max(tuned.SKEW_CLIP, np.abs(errors).min())]
    low, middle, high = np.quantile(core, tuned.SKEW_QUANTILES)
    lean = (high + low - 2 * middle) / (high - low + 1e-300)
    clear = bool(abs(lean) > tuned.CLEAR_SKEW / math.sqrt(count))
    return float(np.clip(tuned.SKEW_FACTOR * lean, -tuned.MOST_SKEW, tuned.MOST_SKEW)) * clear
