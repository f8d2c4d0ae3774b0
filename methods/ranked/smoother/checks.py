"""Whether the model fits, and if it does not, the likeliest cause and the setting that would help.

A sampler always returns a track with error bars, also from a model that is wrong. So the fit is put to tests that the
sampler did not aim at: residuals should be as small as stated and forget themselves from cycle to cycle, what is left
as clutter should look like clutter, the track should not jump, and chains from other starts should find it too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.arrays import Floats, Ints
from workbench.problems import ranked

from . import tuned
from .causes import Mistake, find_mistakes
from .findings import Labels, moment
from .mission import Units

WRONG_FIX = "a wrong fix, through which the track is forced; correct or remove it, or raise the option fix_sigma"


@dataclass(frozen=True)
class Fit:
    """A result, in the data's own units."""

    data: ranked.Observations
    units: Units
    tracks: pd.DataFrame  # at `units.times`
    found: Labels
    fitted: dict[str, Any]
    chains: Floats  # (chains, n, 2) the last track of each, on the chart
    fix_errors: Floats  # (n,) from `sampling.fix_errors`


class Failure(NamedTuple):
    symptom: str
    cause: str  # with its remedy


def persistence(labels: Ints, residuals: Floats) -> float:
    """For how many arrivals a beacon's residual lasts: its long-run variance over its variance, by Bartlett's window.

    It is 1 for independent errors, and less for their residuals, since the track has taken their slow part.
    """
    sums = np.zeros(tuned.PERSISTENCE_LAGS)
    lags = np.arange(tuned.PERSISTENCE_LAGS)
    for beacon in np.unique(labels[labels >= 0]):
        own = residuals[labels == beacon]
        sums += [own[lag:] @ own[: max(len(own) - lag, 0)] for lag in lags]
    return float(2 * sums @ (1 - lags / len(lags)) / sums[0] - 1) if sums[0] else 1.0


def diagnose(fit: Fit, max_offset: float, max_speed_error: float) -> tuple[dict[str, float], list[str]]:
    """The figures of the tests, and a warning of those that fail. The limits are the method's options."""
    data = fit.data
    heard = fit.found.labels >= 0
    labelled = int(heard.sum())
    stored = int(data.counts.sum())
    figures = {
        "explained": labelled / max(stored, 1),
        "residual_rms": float(np.sqrt(np.sum(fit.found.residuals[heard] ** 2) / max(labelled, 1))),
        "residual_persistence": persistence(fit.found.labels, fit.found.residuals),
        "chain_agreement": _agreement(fit),
    }
    if labelled < tuned.FEWEST_LABELLED * stored or not labelled:
        cause = "a wrong first fix, transmit time, z, signal speed or unit; check those"
        failures = [Failure(f"only {labelled} of {stored} arrivals fit a beacon", cause)]
    else:
        failures = list(_failures(fit, figures, max_offset, max_speed_error))
    if not failures:
        return figures, []
    causes = list(map(_describe, find_mistakes(data, max_offset, max_speed_error))) or [failures[0].cause]
    far_fixes = sum(failure.cause == WRONG_FIX for failure in failures)
    if far_fixes and WRONG_FIX not in causes:  # one would spoil the vote, but several are likelier to share a cause
        causes.insert(0 if failures[0].cause == WRONG_FIX and far_fixes == 1 else len(causes), WRONG_FIX)
    symptoms = "; ".join(failure.symptom for failure in failures)
    return figures, [f"{symptoms}. The likeliest cause is {'; or '.join(causes)}"]


def _failures(fit: Fit, figures: dict[str, float], max_offset: float, max_speed_error: float) -> Iterator[Failure]:
    """The tests that fail, beginning with those whose cause would explain the others too."""
    data = fit.data
    fitted = fit.fitted
    times = fit.units.times
    least = abs(fitted["signal_speed"] - data.model.signal_speed) - tuned.LIMIT_IN_SD * fitted["signal_speed_sd"]
    if least > max_speed_error * data.model.signal_speed:
        yield Failure(
            f"the fitted signal speed of {fitted['signal_speed']:.4g} is beyond max_speed_error",
            "a wrong signal_speed or z; correct it, or raise the option max_speed_error",
        )
    beyond = f"a clock that is off or steps by more than max_offset = {max_offset:.3g}"
    if lined_up := _lined_up(fit):
        yield Failure(
            f"arrivals that fit no beacon line up like signals {lined_up}",
            f"a beacon that is missing or misplaced, or {beyond}; check beacons.csv, or raise that option",
        )
    if len(fitted["clock_steps"]) > tuned.USUAL_STEPS:
        yield Failure(
            f"it takes {len(fitted['clock_steps'])} steps of clocks to explain the arrivals",
            f"a misplaced beacon or {beyond}, unless the clocks do step; check beacons.csv, or raise that option",
        )
    jumps = _jumps(fit)
    for fix in np.flatnonzero(np.isin(times, data.fix_times)):
        if fit.fix_errors[fix] > tuned.FAR_FIX or np.isin([fix, fix + 1], jumps).any():
            yield Failure(
                f"the fix at {moment(data, times[fix])} is far from where the arrivals put the receiver",
                WRONG_FIX,
            )
    lost = "too few signals to keep the track; add a fix or corrections.csv, or raise the option hypotheses"
    if len(jumps):
        yield Failure(f"the track jumps at {moment(data, times[jumps[0]])}" + " and later" * (len(jumps) > 1), lost)
    if figures["chain_agreement"] < tuned.AGREEMENT:
        yield Failure(f"no second chain finds more than {figures['chain_agreement']:.0%} of this track", lost)
    if (lasting := figures["residual_persistence"]) > tuned.PERSISTENT:
        yield Failure(
            f"residuals last for about {lasting:.0f} arrivals, and the errors are widened for that",
            "a signal speed that varies, or a small error in a position or a z; check beacons.csv, or add fixes",
        )
    if fitted["sigma"] > tuned.NOISIER * data.model.sigma:
        yield Failure(
            f"the timing noise is {fitted['sigma'] / data.model.sigma:.2g} times the stated one",
            f"a sigma that is too small; set sigma = {fitted['sigma']:.2g}",
        )


def _describe(mistake: Mistake) -> str:
    return {
        "speed": "a wrong signal_speed or unit: about the fixes the arrivals fit signal_speed = {:.4g}",
        "delay": "a wrong clock: about the fixes the arrivals fit {:+.4g} added to each beacon's offset",
        "depth": "a missing or wrong z: about the fixes the arrivals fit beacons {:.4g} below or above the receiver",
    }[mistake.kind].format(mistake.value)


def _agreement(fit: Fit) -> float:
    """The share of the times at which the second nearest chain is about the track. The nearest may have made it."""
    space = fit.data.space
    apart = space.distance(space.positions(fit.tracks), fit.units.chart.restore(fit.chains))
    return float(np.sort(np.mean(apart <= tuned.SAME_TRACK * fit.tracks["radius95"].to_numpy(), axis=1))[-2])


def _lined_up(fit: Fit) -> str:
    """When strays are followed by strays in the next cycle far more often than clutter is, or "" if never.

    Those a little further apart tell what chance gives, however the clutter is spread over the window.
    """
    data = fit.data
    way = max(fit.fitted["target_speed"], data.model.target_speed) * data.step / data.model.signal_speed
    reach = way + tuned.LINE_WIDTH * min(fit.fitted["sigma"], data.model.sigma)
    if reach > tuned.LINE_BLUR * (np.median(data.cutoffs) - data.model.window[0]):
        return ""
    strays = np.where(fit.found.strays, data.arrivals, np.nan)
    lags = np.abs(strays[1:, :, None] - strays[:-1, None, :]) / reach
    near = np.sum(lags < 1, axis=(1, 2))
    beside = np.sum((lags >= 1) & (lags < 3), axis=(1, 2)) / 2
    gain = np.concatenate([[0], np.cumsum(near - tuned.LINE_EXCESS * beside - tuned.LINE_COST)])
    last = int(np.argmax(gain - np.minimum.accumulate(gain)))
    first = int(np.argmin(gain[: last + 1]))
    if gain[last] - gain[first] < tuned.LINE_LENGTH:
        return ""
    return f"from {moment(data, data.times[first])} to {moment(data, data.times[last])}"


def _jumps(fit: Fit) -> Ints:
    """The indices of the times after moves that neither the track's usual pace nor its errors allow."""
    space = fit.data.space
    times = fit.units.times
    radius = fit.tracks["radius95"].to_numpy()
    places = space.positions(fit.tracks)
    gaps = np.diff(times)
    if not len(gaps):
        return np.zeros(0, np.int64)
    moves = space.distance(places[:-1], places[1:])
    pace = max(np.quantile(moves / gaps, 0.9), fit.data.model.target_speed)
    return 1 + np.flatnonzero(moves > tuned.JUMP * pace * gaps + radius[:-1] + radius[1:])
