"""The law of a range's error: Student's, with a share of outliers that may be anything.

Its width may grow as a power of the distance, up to being a fixed share of it, as for ranges from signal strength
or from a camera. Errors are measured after the Box-Cox transform that evens that out. One side may be wider than
the other, as when walls only ever lengthen a range.

For another law, change `density` and `weight` together (a weight is minus the slope of the log density, over the
error), and the floor in `inflation`. Only `lifting`, which just finds a start, has a loss of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline

from . import tuned
from .tuned import FREEDOM

PEAK = math.gamma((FREEDOM + 1) / 2) / math.gamma(FREEDOM / 2) / math.sqrt(FREEDOM * math.pi)  # Student's density at 0


class Noise(NamedTuple):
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

    def errors(self, ranges: Floats, expected: Floats) -> Floats:
        """(2, m) the `error` of each range, and its slope."""
        found = np.empty((2, len(ranges)))
        _fill_errors(self, ranges, expected, found)
        return found

    def fits(self, errors: Floats) -> Floats:
        """(2, m) the `density` of each error, and its `weight`."""
        found = np.empty((2, len(errors)))
        _fill_fits(self, errors, found)
        return found

    def refitted(self, ranges: Floats, expected: Floats, counts: Floats, free: float, correlation: float) -> "Noise":
        """The law that fits the residuals best.

        Args:
            ranges: (m,) as measured.
            expected: (m,) as fitted.
            counts: (m,) what each range counts for, as part of a correlated run.
            free: The share of the degrees of freedom that the fit has left.
            correlation: Of a link's successive errors.
        """
        few = slice(0, None, 1 + len(ranges) // tuned.NOISE_SAMPLE)
        known = free * counts.sum()
        ranges = ranges[few].copy()
        expected = expected[few].copy()
        shares = counts[few] / counts[few].sum()
        tried = (self._replace(growth=growth, rounds=self.rounds + 1) for growth in tuned.GROWTHS)
        fits = [_settled(noise, ranges, expected, shares) for noise in tried]
        noise = max(fits, key=lambda fit: fit[1] * known - tuned.GROWTH_COST * (fit[0].growth > 0))[0]
        if self.rounds and not self.skew:  # once the width is known, and until they would show a skew that was assumed
            noise = noise._replace(skew=_skew(noise.errors(ranges, expected)[0], known))
        prior = tuned.SIGMA_WEIGHT
        sigma = math.sqrt((known * noise.sigma**2 / free + prior * self.given**2) / (known + prior))
        # The tracks absorb a link's slow errors, so the more those matter, the more the stated sigma is believed.
        return noise._replace(sigma=sigma * max(self.given / sigma, 1) ** correlation)


@lean_inline
def error(noise: Noise, measured: float, expected: float) -> tuple[float, float]:
    """In sigmas, and the slope of its prediction by the log of `expected`."""
    power = 1 - noise.growth
    floor = noise.typical * tuned.NEAR_SHARE
    raw = measured - expected
    slope = expected
    if noise.growth:
        unit = noise.typical + floor
        far = (measured + floor) / unit
        near = (expected + floor) / unit
        bent = _to_the(near, power)
        raw = unit * ((_to_the(far, power) - bent) / power if power else math.log(far / near))
        slope = expected * bent / near
    width = noise.sigma * (1 + noise.skew * ((raw > 0) - (raw < 0)))
    return raw / width, slope / width


@lean_inline
def density(noise: Noise, error: float) -> float:
    tails = 1 + error * error / FREEDOM
    return (1 - noise.outliers) * PEAK / (math.pow(tails, FREEDOM / 2) * math.sqrt(tails)) + _floor(noise)


@lean_inline
def weight(noise: Noise, error: float) -> float:
    """In reweighted least squares."""
    return (1 - _floor(noise) / density(noise, error)) * (FREEDOM + 1) / (FREEDOM + error * error)


@lean_inline
def _floor(noise: Noise) -> float:
    """The outliers' part of the density."""
    return noise.outliers * min(noise.sigma / (2 * noise.typical), tuned.DENSEST_OUTLIERS)


@lean_inline
def _to_the(base: float, power: float) -> float:
    return math.sqrt(base) if power == 0.5 else math.pow(base, power) if power else 1.0


@lean
def _fill_errors(noise: Noise, ranges: Floats, expected: Floats, found: Floats) -> None:
    for m in range(len(ranges)):
        found[0, m], found[1, m] = error(noise, ranges[m], expected[m])


@lean
def _fill_fits(noise: Noise, errors: Floats, found: Floats) -> None:
    for m in range(len(errors)):
        found[0, m], found[1, m] = density(noise, errors[m]), weight(noise, errors[m])


@lean
def _moments(noise: Noise, raw: Floats, shares: Floats) -> tuple[float, float]:
    """One round of EM, from errors in the ranges' unit: the share of outliers, and the variance of the rest."""
    stray = squares = 0.0
    for m in range(len(raw)):
        stray += shares[m] * _floor(noise) / density(noise, raw[m] / noise.sigma)
        squares += shares[m] * weight(noise, raw[m] / noise.sigma) * raw[m] * raw[m]
    return stray, squares / (1 - stray + 1e-9)


def _settled(noise: Noise, ranges: Floats, expected: Floats, shares: Floats) -> tuple[Noise, float]:
    """With sigma and the outliers fitted, and the mean log likelihood of a range."""
    raw = noise.errors(ranges, expected)[0] * noise.sigma
    (fewest, most) = tuned.OUTLIERS
    for _ in range(tuned.NOISE_ROUNDS):
        (stray, variance) = _moments(noise, raw, shares)
        before = noise.sigma
        sigma = max(math.sqrt(variance), noise.given * tuned.LEAST_SIGMA)
        noise = noise._replace(sigma=sigma, outliers=min(max(stray, fewest), most))
        if abs(sigma - before) < tuned.NOISE_SETTLED * sigma:
            break
    stretch = noise.growth * np.log((ranges / noise.typical + tuned.NEAR_SHARE) / (1 + tuned.NEAR_SHARE))
    return noise, float(shares @ (np.log(noise.fits(raw / noise.sigma)[0] / noise.sigma) - stretch))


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
