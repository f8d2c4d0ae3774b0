"""The parameters that the whole record shares: the ranges' scale and offsets, and the odometry's scale and drift.

    expected range = exp(log scale) * distance + common offset + the anchor's offset

Each has a Gaussian prior about 0. An offset can pass for a shift of the robots, so it is fitted only if it clearly
raises the marginal likelihood. What the offsets that are left out may do to the positions shows in `covariance`.
"""

import copy
import math
from typing import Any

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.toolkit.least_squares import NormalEquations

from ..network import Network
from . import tuned

# The first two entries of the parameters.
LOG_SCALE = 0
COMMON_OFFSET = 1

MAX_ANCHOR_OFFSETS = 24  # each costs a solve of the whole record


class Calibration:
    """The layout of the parameters, their priors, and which of them are fitted.

    Args:
        network: The ranges.
        scale_error: The standard deviation of the log scale's prior; 0 to trust the scale.

    Attributes:
        anchor_offsets: The entries for the offsets of the anchors that have enough ranges.
        odometry: The entries for each robot with odometry in turn: its log scale, and its turns' drift in a step.
        prior_sigmas: The standard deviation of each parameter's prior.
        fitted: Whether each parameter is fitted, or held at 0.
    """

    def __init__(self, network: Network, scale_error: float) -> None:
        self._network = network
        second_ends = network.ends[:, 1]
        range_counts = np.bincount(second_ends, minlength=network.nodes)[network.robots :]
        busiest = np.argsort(-range_counts, kind="stable")[:MAX_ANCHOR_OFFSETS]
        self._anchors = np.sort(busiest[range_counts[busiest] >= tuned.MIN_SAMPLE])

        self.anchor_offsets = slice(2, 2 + len(self._anchors))
        self.odometry = slice(self.anchor_offsets.stop, None)
        self._offsets = slice(COMMON_OFFSET, self.anchor_offsets.stop)
        self._anchor_entries = np.arange(self.anchor_offsets.start, self.anchor_offsets.stop)

        entry_of_node = np.full(network.nodes, -1)  # for a node that has no offset
        entry_of_node[network.robots + self._anchors] = self._anchor_entries
        self._entry_of_range = entry_of_node[second_ends]

        offset_sigmas = np.full(1 + len(self._anchors), tuned.OFFSET_PRIOR_SIGMAS * network.sigma)
        self.prior_sigmas = np.concatenate([[scale_error], offset_sigmas, _odometry_prior_sigmas(network)])
        self.fitted = self.prior_sigmas > 0
        self.fitted[self._offsets] = False

    def with_small_anchor_offsets(self) -> "Calibration":
        """A copy that fits the offsets of all anchors, under a narrow prior."""
        calibration = copy.copy(self)
        calibration.prior_sigmas = self.prior_sigmas.copy()
        calibration.prior_sigmas[self.anchor_offsets] *= tuned.SMALL_OFFSET_SHARE
        calibration.fitted = self.fitted.copy()
        calibration.fitted[self.anchor_offsets] = True
        return calibration

    def cost(self, parameters: Floats) -> float:
        """The negative log prior of the parameters, up to a constant."""
        whitened = parameters[self.fitted] / self.prior_sigmas[self.fitted]
        return float(whitened @ whitened) / 2

    def range_offsets(self, parameters: Floats) -> Floats | float:
        """(m,) the total offset of each range, or 0 if none has any."""
        if not parameters[self._offsets].any():
            return 0.0
        anchor_offsets = np.where(self._entry_of_range >= 0, parameters[self._entry_of_range], 0.0)
        return np.asarray(parameters[COMMON_OFFSET] + anchor_offsets)

    def corrected_ranges(self, parameters: Floats) -> Floats:
        """(m,) the distances that the ranges imply, without their offsets and scale."""
        without_offsets = np.maximum(self._network.ranges - self.range_offsets(parameters), 0)
        return without_offsets / math.exp(parameters[LOG_SCALE])

    def jacobian(self, scaled_distances: Floats, varied: Bools) -> Floats:
        """(m, varied.sum()) that of the expected ranges by the `varied` parameters."""
        entries = np.flatnonzero(varied).tolist()
        transposed = np.empty((len(entries), len(scaled_distances)))
        for row, entry in enumerate(entries):
            if entry == LOG_SCALE:
                transposed[row] = scaled_distances
            elif entry == COMMON_OFFSET:
                transposed[row] = 1
            else:
                transposed[row] = self._entry_of_range == entry
        return transposed.T

    def select_offsets(self, parameters: Floats, equations: NormalEquations, threshold: float) -> Floats:
        """Decide which parameters to fit, by their marginal likelihood. Returns them with the others set to 0.

        Args:
            parameters: Their present values.
            equations: What the data say about a step from there, for those whose prior sigma is not 0.
            threshold: The gain in log evidence that an offset needs.
        """
        possible = self.prior_sigmas > 0
        gradient_at_zero = equations.gradient + equations.information @ parameters[possible]
        about_zero = NormalEquations(equations.information, gradient_at_zero)

        def log_evidence(fitted: Bools, anchor_share: float = 1.0) -> float:
            sigmas = np.where(fitted, self.prior_sigmas, 0.0)
            sigmas[self.anchor_offsets] *= anchor_share
            return about_zero.log_evidence(sigmas[possible])

        def common_log_evidence(*, scale: bool, offset: bool) -> float:
            """Every anchor may be a little off. Otherwise, their differences could pass for a scale."""
            fitted = possible.copy()
            fitted[LOG_SCALE] = scale
            fitted[COMMON_OFFSET] = offset
            return log_evidence(fitted, tuned.SMALL_OFFSET_SHARE)

        neither = common_log_evidence(scale=False, offset=False)
        scale_only = common_log_evidence(scale=True, offset=False)
        offset_only = common_log_evidence(scale=False, offset=True)
        both = common_log_evidence(scale=True, offset=True)

        fitted = possible.copy()
        fitted[self.anchor_offsets] = False
        if both < max(scale_only, offset_only) + threshold:
            # One will do. Where either would, it is the offset: every radio has a delay, and few have a wrong scale.
            fitted[COMMON_OFFSET] = offset_only > max(neither + threshold, scale_only - threshold)
            fitted[LOG_SCALE] = not fitted[COMMON_OFFSET]

        # Add the anchors' offsets by forward selection, the best first.
        entries = np.arange(len(fitted))
        while not fitted[self.anchor_offsets].all():
            candidates = [fitted | (entries == entry) for entry in self._anchor_entries if not fitted[entry]]
            best = max(candidates, key=log_evidence)
            if log_evidence(best) < log_evidence(fitted) + threshold:
                break
            fitted = best

        self.fitted = fitted & possible
        return np.where(self.fitted, parameters, 0.0)

    def report(self, parameters: Floats) -> dict[str, Any]:
        """The parameters as a run's `fitted` shows them."""
        network = self._network
        report: dict[str, Any] = {"range_scale": math.exp(parameters[LOG_SCALE])}
        if self.fitted[COMMON_OFFSET]:
            report["range_offset"] = float(parameters[COMMON_OFFSET])

        anchor_offsets = {}
        for anchor, entry in zip(self._anchors, self._anchor_entries, strict=True):
            if self.fitted[entry]:
                anchor_offsets[network.data.anchor_names[anchor]] = float(parameters[entry])
        if anchor_offsets:
            report["anchor_offsets"] = anchor_offsets

        names = np.array(network.names)[network.has_odometry].tolist()
        if names:
            # The parameters correct the odometry, so its errors are their opposites.
            log_scales, drifts_per_step = -parameters[self.odometry].reshape(-1, 2).T
            scales = np.exp(log_scales)
            drifts = drifts_per_step / network.data.step
            report["odometry_scales"] = dict(zip(names, scales.tolist(), strict=True))
            report["turn_drifts"] = dict(zip(names, drifts.tolist(), strict=True))
        return report


def _odometry_prior_sigmas(network: Network) -> Floats:
    """Two for each robot with odometry: its log scale's, and its drift's, which may be as large as a turn's noise."""
    moves = network.moves
    if moves is None:
        return np.empty(0)
    turn_sigmas = np.where(moves.known, moves.turn_sigmas, np.nan)
    drift_sigmas = np.nanmedian(turn_sigmas[:, network.has_odometry], axis=0)
    scale_sigmas = np.full(len(drift_sigmas), tuned.ODOMETRY_SCALE_ERROR)
    return np.column_stack([scale_sigmas, drift_sigmas]).ravel()
