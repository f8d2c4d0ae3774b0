"""Whether the model fits, and if it does not, the likeliest cause and the setting that would help.

A sampler always returns a track with error bars, also from a model that is wrong. So the fit is put to tests that the
sampler did not aim at. The residuals should be as small as stated and uncorrelated from cycle to cycle, what is left as
clutter should look like clutter, the track should not jump, and chains from other starts should find it too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.arrays import Floats, Ints
from workbench.problems import ranked

from . import tuned
from .causes import find_mistakes
from .model import Model
from .results import LabelSummary, format_time

WRONG_FIX = "a wrong fix, through which the track is forced; correct or remove it, or raise the option fix_sigma"
LOST_TRACK = "too few signals to keep the track; add a fix or corrections.csv, or raise the option hypotheses"


@dataclass(frozen=True)
class Fit:
    """A result, in the data's units."""

    data: ranked.Observations
    model: Model
    tracks: pd.DataFrame  # at the mission's n times
    summary: LabelSummary
    fitted: dict[str, Any]
    last_tracks: Floats  # (chains, n, 2) of each chain, on the chart
    fix_errors: Floats  # (n,) from `sampling.fix_errors`


class Failure(NamedTuple):
    """A test that fails."""

    symptom: str
    cause: str  # with its remedy


def persistence(labels: Ints, residuals: Floats) -> float:
    """The integrated autocorrelation time of the beacons' residuals, in arrivals.

    It is their long-run variance, by Bartlett's window, over their variance. It is 1 for independent errors, and less
    for their residuals, since the track has absorbed their slow part.
    """
    lags = np.arange(tuned.PERSISTENCE_LAGS)
    lagged_products = np.zeros(len(lags))
    for beacon in np.unique(labels[labels >= 0]):
        series = residuals[labels == beacon]
        for lag in lags[: len(series)]:
            lagged_products[lag] += series[lag:] @ series[: len(series) - lag]
    if not lagged_products[0]:
        return 1.0
    window = 1 - lags / len(lags)
    return float(2 * lagged_products @ window / lagged_products[0] - 1)


def diagnose(fit: Fit) -> tuple[dict[str, float], list[str]]:
    """The figures of the tests, and one warning of all those that fail, if any do."""
    summary = fit.summary
    is_signal = summary.labels >= 0
    labelled = int(is_signal.sum())
    stored = int(fit.data.counts.sum())
    mean_square = np.sum(summary.residuals[is_signal] ** 2) / max(labelled, 1)
    figures = {
        "explained": labelled / max(stored, 1),
        "residual_rms": float(np.sqrt(mean_square)),
        "residual_persistence": persistence(summary.labels, summary.residuals),
        "chain_agreement": _chain_agreement(fit),
    }

    # The failures whose cause would explain the others too come first.
    if labelled < tuned.MIN_LABELLED_SHARE * stored or not labelled:
        cause = "a wrong first fix, transmit time, z, signal speed or unit; check those"
        failures = [Failure(f"only {labelled} of {stored} arrivals fit a beacon", cause)]
    else:
        failures = [
            *_calibration_failures(fit),
            *_track_failures(fit, figures["chain_agreement"]),
            *_residual_failures(fit, figures["residual_persistence"]),
        ]
    if not failures:
        return figures, []

    symptoms = "; ".join(failure.symptom for failure in failures)
    causes = "; or ".join(_likeliest_causes(fit, failures, figures["chain_agreement"]))
    return figures, [f"{symptoms}. The likeliest cause is {causes}"]


def _likeliest_causes(fit: Fit, failures: list[Failure], chain_agreement: float) -> list[str]:
    """The mistakes that the arrivals about the fixes point to, or else the cause of the first failure."""
    options = fit.model.options
    mistakes = find_mistakes(fit.data, options.max_offset, options.max_speed_error)
    causes = [mistake.describe() for mistake in mistakes] or [failures[0].cause]

    far_fixes = [failure for failure in failures if failure.cause == WRONG_FIX]
    if not far_fixes or WRONG_FIX in causes:
        return causes
    # One wrong fix would mislead the search for mistakes, but several far ones are likelier to share another cause.
    # And a track that no other chain finds may be far from a fix that is right.
    if far_fixes == failures[:1] and chain_agreement >= tuned.MIN_CHAIN_AGREEMENT:
        return [WRONG_FIX, *causes]
    return [*causes, WRONG_FIX]


def _calibration_failures(fit: Fit) -> Iterator[Failure]:
    fitted = fit.fitted
    options = fit.model.options
    stated_speed = fit.data.model.signal_speed
    sure_speed_error = abs(fitted["signal_speed"] - stated_speed) - tuned.PLAUSIBLE_SIGMAS * fitted["signal_speed_sd"]
    if sure_speed_error > options.max_speed_error * stated_speed:
        yield Failure(
            f"the fitted signal speed of {fitted['signal_speed']:.4g} is beyond max_speed_error",
            "a wrong signal_speed or z; correct it, or raise the option max_speed_error",
        )

    far_clock = f"a clock that is off or steps by more than max_offset = {options.max_offset:.3g}"
    period = _period_of_lined_up_clutter(fit)
    if period:
        yield Failure(
            f"arrivals that fit no beacon line up like signals {period}",
            f"a beacon that is missing or misplaced, or {far_clock}; check beacons.csv, or raise that option",
        )
    if len(fitted["clock_steps"]) > tuned.MAX_USUAL_STEPS:
        yield Failure(
            f"it takes {len(fitted['clock_steps'])} steps of clocks to explain the arrivals",
            f"a misplaced beacon or {far_clock}, unless the clocks do step; check beacons.csv, or raise that option",
        )


def _track_failures(fit: Fit, chain_agreement: float) -> Iterator[Failure]:
    data = fit.data
    times = fit.model.units.times
    jumps = _jumps(fit)
    for t in np.flatnonzero(np.isin(times, data.fix_times)):
        jumps_at_fix = t in jumps or t + 1 in jumps
        if fit.fix_errors[t] > tuned.IMPLAUSIBLE_SIGMAS or jumps_at_fix:
            when = format_time(data, times[t])
            yield Failure(f"the fix at {when} is far from where the arrivals put the receiver", WRONG_FIX)

    if len(jumps):
        when = format_time(data, times[jumps[0]])
        and_later = " and later" if len(jumps) > 1 else ""
        yield Failure(f"the track jumps at {when}{and_later}", LOST_TRACK)
    if chain_agreement < tuned.MIN_CHAIN_AGREEMENT:
        yield Failure(f"no second chain finds more than {chain_agreement:.0%} of this track", LOST_TRACK)


def _residual_failures(fit: Fit, residual_persistence: float) -> Iterator[Failure]:
    if residual_persistence > tuned.MAX_PERSISTENCE:
        yield Failure(
            f"residuals last for about {residual_persistence:.0f} arrivals, and the errors are widened for that",
            "a signal speed that varies, or a small error in a position or a z; check beacons.csv, or add fixes",
        )

    sigma = fit.fitted["sigma"]
    stated_sigma = fit.data.model.sigma
    if sigma > tuned.MAX_SIGMA_RATIO * stated_sigma:
        yield Failure(
            f"the timing noise is {sigma / stated_sigma:.2g} times the stated one",
            f"a sigma that is too small; set sigma = {sigma:.2g}",
        )


def _chain_agreement(fit: Fit) -> float:
    """The share of the times at which the second best-matching chain is near the track. The best may have made it."""
    space = fit.data.space
    distances = space.distance(space.positions(fit.tracks), fit.model.units.chart.restore(fit.last_tracks))
    is_near = distances <= 2 * fit.tracks["radius95"].to_numpy()  # as two draws within that radius are of each other
    return float(np.sort(is_near.mean(axis=1))[-2])


def _period_of_lined_up_clutter(fit: Fit) -> str:
    """The period in which unexplained arrivals recur from cycle to cycle as signals do, in words; or "" if none.

    It counts the pairs of such arrivals, in successive cycles, that are as close as one signal's would be. Pairs that
    are a little further apart tell how many chance gives, however the clutter is spread over the window. The period
    with the greatest excess is found as the maximum subarray.
    """
    data = fit.data
    speed = max(fit.fitted["target_speed"], data.model.target_speed)
    sigma = min(fit.fitted["sigma"], data.model.sigma)
    reach = speed * data.step / data.model.signal_speed + tuned.PLAUSIBLE_SIGMAS * sigma
    listening_time = np.median(data.cutoffs) - data.model.window[0]
    if reach > tuned.LINE_MAX_REACH_SHARE * listening_time:
        return ""

    unexplained = np.where(fit.summary.unexplained, data.arrivals, np.nan)
    lags = np.abs(unexplained[1:, :, None] - unexplained[:-1, None, :]) / reach
    close_pairs = np.sum(lags < 1, axis=(1, 2))
    chance_pairs = np.sum((lags >= 1) & (lags < 3), axis=(1, 2)) / 2  # that band is twice as wide
    excess = close_pairs - tuned.LINE_CHANCE_FACTOR * chance_pairs - tuned.LINE_COST_PER_CYCLE

    cumulative = np.concatenate([[0], np.cumsum(excess)])
    last = int(np.argmax(cumulative - np.minimum.accumulate(cumulative)))
    first = int(np.argmin(cumulative[: last + 1]))
    if cumulative[last] - cumulative[first] < tuned.LINE_MIN_EXCESS:
        return ""
    return f"from {format_time(data, data.times[first])} to {format_time(data, data.times[last])}"


def _jumps(fit: Fit) -> Ints:
    """The indices of the times after moves that neither the track's usual speed nor its errors allow."""
    gaps = np.diff(fit.model.units.times)
    if not len(gaps):
        return np.zeros(0, np.int64)

    space = fit.data.space
    positions = space.positions(fit.tracks)
    radii = fit.tracks["radius95"].to_numpy()
    moves = space.distance(positions[:-1], positions[1:])
    fast_speed = max(np.quantile(moves / gaps, 0.9), fit.data.model.target_speed)
    allowed = tuned.IMPLAUSIBLE_SIGMAS * fast_speed * gaps + radii[:-1] + radii[1:]
    return 1 + np.flatnonzero(moves > allowed)
