"""Whether the model fits, and if it does not, what is seen and any remedy that has been shown to help.

A sampler always returns a track with error bars, also from a model that is wrong. So the fit is put to tests that the
sampler did not aim at. The residuals should be as small as stated, no fitted value should pass its limit, what is left
as clutter should look like clutter, the track should not jump or hang on one beacon, and chains from other starts
should find it too. A test that fails suggests remedies, and `advice` tries them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.problems import ranked

from . import tuned
from .advice import Remedy, best_remedy
from .causes import Mistake, find_mistakes
from .model import MAX_STEPS, Model, Parameters
from .results import LabelSummary, format_time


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
    parameters: Parameters  # the draw that gave those
    widening: Floats  # (n,) from `error_bars`


class Failure(NamedTuple):
    """A test that fails."""

    symptom: str
    remedy: Remedy | None = None  # one that is worth a try


class Diagnosis(NamedTuple):
    """The result of all the tests."""

    figures: dict[str, float]
    warnings: list[str]  # one of all the tests that fail, if any do
    is_sound: bool  # whether the track and its labels are good enough to judge a clock by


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


def diagnose(fit: Fit, rng: Generator) -> Diagnosis:
    """Test a fit, and try the remedies for what fails."""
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
        "widening": float(np.median(fit.widening)),
    }

    if labelled < tuned.MIN_LABELLED_SHARE * stored or not labelled:
        of_track = [Failure(f"only {labelled} of {stored} arrivals fit a beacon")]
        failures = of_track
    else:
        of_track = list(_track_failures(fit, figures["chain_agreement"], figures["widening"]))
        failures = [*_speed_failures(fit), *_clock_failures(fit), *of_track, *_noise_failures(fit)]
    if not failures:
        return Diagnosis(figures, [], is_sound=True)

    symptoms = "; ".join(failure.symptom for failure in failures)
    remedy = best_remedy(fit.data, fit.model.options, fit.parameters, _remedies(fit, failures), rng)
    if remedy is None:
        return Diagnosis(figures, [f"{symptoms}. The cause is unknown"], is_sound=not of_track)
    warning = f"{symptoms}. The likeliest cause is {remedy.advice}. That predicts held-out arrivals better"
    return Diagnosis(figures, [warning], is_sound=False)


def _remedies(fit: Fit, failures: list[Failure]) -> list[Remedy]:
    """Those of the mistakes that the arrivals about the fixes point to, and then those of the failures."""
    data = fit.data
    options = fit.model.options
    mistakes = find_mistakes(data, options.max_offset, options.max_speed_error)
    remedies = [Remedy(mistake.describe(), mistake.corrected(data), options) for mistake in mistakes]
    if fit.model.exact_clocks:
        with_clocks = replace(data, model=replace(data.model, clocks="fit"))
        remedies.append(Remedy('a clock that is not exact; set clocks = "fit"', with_clocks, options))
    remedies += [failure.remedy for failure in failures if failure.remedy is not None]
    return list({remedy.advice: remedy for remedy in remedies}.values())


def _speed_failures(fit: Fit) -> Iterator[Failure]:
    options = fit.model.options
    speed = fit.fitted["signal_speed"]
    stated_speed = fit.data.model.signal_speed
    sure_speed_error = abs(speed - stated_speed) - tuned.PLAUSIBLE_SIGMAS * fit.fitted["signal_speed_sd"]
    if sure_speed_error > options.max_speed_error * stated_speed:
        mistake = Mistake("speed", speed, score=0.0)
        remedy = Remedy(mistake.describe(), mistake.corrected(fit.data), options) if speed > 0 else None
        yield Failure(f"the fitted signal speed of {speed:.4g} is beyond max_speed_error", remedy)


def _clock_failures(fit: Fit) -> Iterator[Failure]:
    options = fit.model.options
    raised = tuned.OFFSET_RAISE * options.max_offset
    advice = f"a clock that is off or steps by more than max_offset; set that option to {raised:.3g}"
    remedy = None if fit.model.exact_clocks else Remedy(advice, fit.data, replace(options, max_offset=raised))

    period = _period_of_lined_up_clutter(fit)
    if period:
        symptom = f"arrivals that fit no beacon line up {period}, as those of a beacon that is missing would"
        yield Failure(symptom, remedy)

    offsets = np.array(list(fit.fitted["offset"].values()))
    deviations = np.array([deviation or 0.0 for deviation in fit.fitted["offset_sd"].values()])
    sure_errors = np.abs(offsets - fit.data.offset) - tuned.PLAUSIBLE_SIGMAS * deviations
    if np.any(sure_errors > options.max_offset):
        yield Failure(f"a fitted offset is beyond max_offset = {options.max_offset:.3g}", remedy)

    steps = len(fit.fitted["clock_steps"])
    if steps > tuned.MAX_USUAL_STEPS:
        yield Failure(f"it takes {steps} steps of clocks to explain the arrivals", remedy)
    if steps >= options.max_steps > 0:
        more_steps = steps + tuned.MAX_USUAL_STEPS
        advice = f"more steps of clocks than max_steps; set that option to {more_steps}"
        remedy = Remedy(advice, fit.data, replace(options, max_steps=more_steps)) if more_steps <= MAX_STEPS else None
        yield Failure(f"the steps of clocks have reached max_steps = {options.max_steps}", remedy)


def _track_failures(fit: Fit, chain_agreement: float, widening: float) -> Iterator[Failure]:
    data = fit.data
    times = fit.model.units.times
    jumps = _jumps(fit)
    is_placed = fit.tracks["beacons_heard"].to_numpy() >= tuned.LABELS_TO_PLACE
    for number, t in enumerate(np.searchsorted(times, data.fix_times).tolist()):
        # A sharp turn surprises the filter too, but the arrivals of the fix's own cycle then agree with it.
        is_surprise = fit.fix_errors[t] > tuned.IMPLAUSIBLE_SIGMAS and not is_placed[t]
        if is_surprise or t in jumps or t + 1 in jumps:
            when = format_time(data, times[t])
            symptom = f"the fix at {when} is far from where the arrivals put the receiver"
            yield Failure(symptom, _without_fix(fit, number))

    if len(jumps):
        when = format_time(data, times[jumps[0]])
        and_later = " and later" if len(jumps) > 1 else ""
        yield Failure(f"the track jumps at {when}{and_later}")
    if chain_agreement < tuned.MIN_CHAIN_AGREEMENT:
        yield Failure(f"no second chain finds more than {chain_agreement:.0%} of this track")
    if widening > tuned.MAX_WIDENING:
        yield Failure(f"the beacons disagree about the track, so its error bars are {widening**0.5:.2g} times as wide")


def _without_fix(fit: Fit, number: int) -> Remedy:
    """Remove a fix. The only one has to stay, so it gets an error as large as the track's longest move."""
    data = fit.data
    options = fit.model.options
    when = format_time(data, data.fix_times[number])
    if len(data.fix_times) > 1:
        others = replace(data, fix_times=np.delete(data.fix_times, number), fixes=np.delete(data.fixes, number, axis=0))
        return Remedy(f"a wrong fix; correct or remove that at {when}", others, options)

    positions = data.space.positions(fit.tracks)
    sigma = float(data.space.distance(positions[:-1], positions[1:]).max(initial=fit.model.units.chart.unit))
    advice = f"a wrong fix; correct it, or set the option fix_sigma to {sigma:.2g}"
    return Remedy(advice, data, replace(options, fix_sigma=sigma))


def _noise_failures(fit: Fit) -> Iterator[Failure]:
    data = fit.data
    sigma = fit.fitted["sigma"]
    if sigma > tuned.MAX_SIGMA_RATIO * data.model.sigma:
        advice = f"a sigma that is too small; set sigma = {sigma:.2g}"
        remedy = Remedy(advice, replace(data, model=replace(data.model, sigma=sigma)), fit.model.options)
        symptom = (
            f"the fitted sigma of {sigma:.2g}, which is used, is {sigma / data.model.sigma:.2g} times the stated one"
        )
        yield Failure(symptom, remedy)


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
