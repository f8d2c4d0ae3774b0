"""The values that the whole record shares: the ranges' scale and offsets, and the odometry's scale and drift.

An offset can pass for a shift of the robots, so each is fitted only once the evidence is for it. What the others
may do to the positions is for `sharing` to find.
"""

import math
from typing import Any

import numpy as np

from workbench.arrays import Floats

from ..network import Network
from . import tuned

SCALE = 0
OFFSET = 1


class Calibration:
    """The layout of the values, and their priors: the log scale, the common offset, the offsets of the anchors that
    have enough ranges, and then the log scale and the drift in a step of each robot that has odometry.

    Attributes:
        spreads: The standard deviation of each value's prior.
        fitted: Whether each is fitted, or held at 0.
    """

    def __init__(self, network: Network, scale_error: float) -> None:
        self.network = network
        robots = len(network.names)
        counts = np.bincount(network.ends[:, 1], minlength=robots + len(network.anchors))[robots:]
        busiest = np.argsort(-counts, kind="stable")[: tuned.MOST_OFFSETS]
        self.anchors = np.sort(busiest[counts[busiest] >= tuned.FEWEST_FOR_OFFSET])
        self.offsets = slice(OFFSET, OFFSET + 1 + len(self.anchors))
        self.own = slice(OFFSET + 1, self.offsets.stop)
        self.odometry = slice(self.offsets.stop, None)
        place = np.zeros(robots + len(network.anchors), np.int64)
        place[robots + self.anchors] = OFFSET + 1 + np.arange(len(self.anchors))
        self._own = place[network.ends[:, 1]]  # the value that is each range's own offset; 0 if it has none
        offset = tuned.OFFSET_SIGMAS * network.data.model.sigma
        drives = np.tile([tuned.ODOMETRY_SCALE, 0.0], (int(network.driven.sum()), 1))
        if network.moves is not None:
            sigmas = np.where(network.moves.known, network.moves.turn_sigmas, np.nan)[:, network.driven]
            drives[:, 1] = np.nanmedian(sigmas, axis=0)
        self.spreads = np.concatenate([[scale_error], np.full(1 + len(self.anchors), offset), drives.ravel()])
        self.fitted = self.spreads > 0
        self.fitted[self.offsets] = False

    def cost(self, values: Floats) -> float:
        scores = values[self.fitted] / self.spreads[self.fitted]
        return float(scores @ scores) / 2

    def added(self, values: Floats) -> Floats | float:
        """(m,) the offset of each range."""
        return values[OFFSET] + values[self._own] * (self._own > 0) if values[self.offsets].any() else 0.0

    def slopes(self, scaled: Floats, which: np.ndarray) -> Floats:
        """(m, values) of the expected ranges by the values numbered `which`, from the scaled distances."""
        slopes = np.empty((len(which), len(scaled)))
        for own, value in zip(slopes, which.tolist(), strict=True):
            own[:] = scaled if value == SCALE else 1 if value == OFFSET else self._own == value
        return slopes.T

    def distances(self, values: Floats) -> Floats:
        """(m,) what the ranges say, once corrected."""
        return np.maximum(self.network.ranges - self.added(values), 0) / math.exp(values[SCALE])

    def choose(self, values: Floats, information: Floats, score: Floats) -> Floats:
        """Fit the offsets that raise the marginal likelihood clearly, the best first. Returns the values to go on from.

        Args:
            values: Those of the fit.
            information: (values, values) of the data, for those that have a spread.
            score: (values,) the slope of the log likelihood by the same.
        """
        possible = self.spreads > 0
        own = np.arange(len(values))[self.own]
        score = score + information @ values[possible]

        def evidence(shares: Floats) -> float:
            """If each value's prior had that share of its spread."""
            spreads = (shares * self.spreads)[possible]
            precision = np.eye(len(spreads)) + spreads * information * spreads[:, None]
            return (
                float(spreads * score @ np.linalg.solve(precision, spreads * score) - np.linalg.slogdet(precision)[1])
                / 2
            )

        # Anchors at different distances, each a little off, would seem to tell a scale from an offset.
        shares = np.ones(len(values))
        shares[own] = tuned.UNSEEN_OFFSET
        neither, scale, offset, both = (
            evidence(np.append(pair, shares[2:])) for pair in ((0, 0), (1, 0), (0, 1), (1, 1))
        )
        shares[own] = 0
        if both < max(scale, offset) + tuned.OFFSET_COST:
            # One will do. Where either would, it is the offset: every radio has a delay, and few a wrong scale.
            shares[OFFSET] = offset > max(neither + tuned.OFFSET_COST, scale - tuned.OFFSET_COST)
            shares[SCALE] = 1 - shares[OFFSET]
        while trials := [shares + (np.arange(len(shares)) == n) for n in own if not shares[n]]:
            if evidence(best := max(trials, key=evidence)) < evidence(shares) + tuned.OFFSET_COST:
                break
            shares = best
        self.fitted = possible & (shares > 0)
        return values * self.fitted

    def report(self, values: Floats) -> dict[str, Any]:
        data = self.network.data
        found = dict[str, Any](range_scale=math.exp(values[SCALE]))
        if self.fitted[OFFSET]:
            found["range_offset"] = float(values[OFFSET])
        own = enumerate(self.anchors, OFFSET + 1)
        if offsets := {data.anchor_names[anchor]: float(values[n]) for n, anchor in own if self.fitted[n]}:
            found["anchor_offsets"] = offsets
        if names := np.array(self.network.names)[self.network.driven].tolist():
            scales, drifts = values[self.odometry].reshape(-1, 2).T
            found["odometry_scales"] = dict(zip(names, np.exp(-scales).tolist(), strict=True))
            found["turn_drifts"] = dict(zip(names, (-drifts / data.step).tolist(), strict=True))
        return found
