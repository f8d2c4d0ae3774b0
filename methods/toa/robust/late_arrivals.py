"""Each event's arrival at each sensor, however late it is, and a fit of the events to those with blocked paths.

The fit is EM. The E-step gives each sensor's residuals to a `BlockedPath`, whose hidden Markov chain says which of them
were blocked. The M-step refits the events, sigma, and how often, how much and for how long paths are blocked.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from workbench.arrays import Bools, Floats, Ints
from workbench.models.errors import BlockedPath, Noise, NoisePrior, Series, make_noise
from workbench.toolkit import pseudo_counts
from workbench.toolkit.association import NONE

from . import triples, tuned
from .events import TIME, TRIPLE, Events, Z, take
from .fitting import refit
from .residuals import Residuals
from .scene import Scene

_MOST_STEPS = 30
_STARTS = 3  # sets of sensors, from which EM is run
_SAMPLE_EVENTS = 40  # on which triples of sensors are tried
_RAREST_TRIPLE = 4  # a triple that heard so many times fewer of them than the best is passed over
_DISTRUSTED = 1e-4  # the weight of a sensor that is left out, which still holds an event that has few others
_SETTLED = 0.01  # EM has settled when a step changes the log density by less than this for each event
_NO_TIME = 1e-100  # the duration of a blockage that is new at each arrival


class Listener(NamedTuple):
    """One sensor's k arrivals."""

    sensor: int
    events: Ints  # (k,) whose they are, in order of time
    series: Series
    stray_share: float  # of them, that are expected to be clutter which has followed an event by chance
    reach: float  # the longest delay at which one was taken

    def noise(self, sigma: float) -> Noise:
        return make_noise(late_share=tuned.RARE, outlier_share=self.stray_share, outlier_span=self.reach / sigma)


class Paths(NamedTuple):
    """The states of the paths from e events to s sensors."""

    log_densities: Floats  # (s,)
    p_blocked: Floats  # (e, s) this and the next three are those of `Blockages`, and 0 where there is no arrival
    excesses: Floats
    weights: Floats
    working: Floats


class Fit(NamedTuple):
    """The events and their paths, fitted together."""

    events: Events
    residuals: Residuals  # with the weights of `paths`
    sigma: float  # of the clear arrivals
    path: BlockedPath
    paths: Paths
    log_evidence: float  # with the events' states integrated out, less a constant


def with_late_arrivals(scene: Scene, events: Events, duration: float) -> tuple[Events, list[Listener]]:
    """The events in order of time. Where a sensor has missed one, it gets the next arrival that is not spoken for.

    Blocked arrivals can make a weak event of their own, at sensors that have all missed a stronger one. Such an event
    does not speak for its arrivals, and is left out if it loses any.
    """
    events = _brought_back(scene, events)
    events = take(events, np.argsort(Residuals.of(scene, events).predicted.mean(axis=1)))
    predicted = Residuals.of(scene, events).predicted
    owners = events.owners(len(scene.times))
    picks = events.picks.copy()
    robbed = np.zeros(events.size + 1, bool)  # the spare entry takes the owners that are NONE
    clutter_rates = np.empty(scene.sensor_count)

    for sensor in range(scene.sensor_count):
        start, end = scene.starts[sensor : sensor + 2]
        clutter_rates[sensor] = (np.count_nonzero(owners[start:end] == NONE) + 1) / duration
        missed = np.flatnonzero(events.picks[:, sensor] == NONE)
        earliest = predicted[missed, sensor] - tuned.EARLIEST * scene.sigmas[sensor]
        following = start + np.searchsorted(scene.times[start:end], earliest)
        missed = missed[following < end]
        following = following[following < end]

        owner = owners[following]
        is_apart = ~np.any(events.heard[owner] & events.heard[missed], axis=1)
        is_fragment = is_apart & (events.scores[owner] < events.scores[missed])
        is_soon = scene.times[following] - predicted[missed, sensor] < tuned.STRAY_CHANCE / clutter_rates[sensor]
        is_soon &= (owner == NONE) | (scene.times[following] - predicted[missed, sensor] < 2 * scene.radius)
        taken = np.flatnonzero(((owner == NONE) | is_fragment) & is_soon)
        taken = taken[np.diff(following[taken], append=NONE) != 0]  # of several events, the last one gets it
        picks[missed[taken], sensor] = following[taken]
        robbed[owner[taken]] = True

    miss_counts = np.sum(~events.heard[~robbed[:-1]], axis=0)
    events = take(events._replace(picks=picks), ~robbed[:-1])
    listeners = []
    for sensor in np.flatnonzero(events.heard.any(axis=0)).tolist():
        heard = np.flatnonzero(events.heard[:, sensor])
        series = Series.of(scene.times[events.picks[heard, sensor]], np.zeros(len(heard), np.int64))
        stray_share = min(tuned.STRAY_CHANCE * (miss_counts[sensor] + 1) / len(heard), 1 - 2 * tuned.RARE)
        density = clutter_rates[sensor] * (miss_counts[sensor] + 1) / len(heard)
        listeners.append(Listener(sensor, heard, series, stray_share, stray_share / density))
    return events, listeners


def _brought_back(scene: Scene, events: Events) -> Events:
    """Delays that the scene no longer has may have led the events far astray. Those that fit badly start afresh."""
    times = np.where(events.heard, scene.times[events.picks], np.nan)
    central = np.zeros(events.states.shape)
    central[:, TIME] = np.nanmin(times, axis=1)
    central[:, Z] = events.states[:, Z]
    afresh = _fitted_to(scene, events._replace(states=central), events.heard, scene.sigmas[0])

    misfits = [np.nanmedian(np.abs(times - Residuals.of(scene, each).predicted), axis=1) for each in (events, afresh)]
    astray = misfits[0] > misfits[1] + scene.sigmas[0]
    return events._replace(states=np.where(astray[:, None], afresh.states, events.states))


def fit_paths(scene: Scene, events: Events, listeners: list[Listener], stated_sigma: float) -> Fit:
    """The best fit that EM finds, from the events as they are and from sensors that agree."""
    gaps = np.diff(Residuals.of(scene, events).predicted.mean(axis=1))
    durations = np.median(gaps) * tuned.BLOCKAGE_DURATIONS

    def begin(start: Events, sigma: float) -> Fit:
        shortest = _shortest_excess(sigma, stated_sigma)
        path = BlockedPath(share=0.5, excess=shortest, duration=durations[0], shortest=shortest)
        return _expect(start, Residuals.of(scene, start), listeners, sigma, path)

    starts = [begin(events, stated_sigma)]
    for trusted in _agreeing_sensors(scene, events, stated_sigma):
        starts.append(begin(_fitted_to(scene, events, trusted, stated_sigma), stated_sigma))
    fit = max((_converge(scene, start, listeners, stated_sigma) for start in starts), key=_log_evidence)
    paths = [fit.path._replace(duration=duration) for duration in durations]
    return max((_expect(fit.events, fit.residuals, listeners, fit.sigma, path) for path in paths), key=_log_evidence)


def _log_evidence(fit: Fit) -> float:
    return fit.log_evidence


def _agreeing_sensors(scene: Scene, events: Events, sigma: float) -> Bools:
    """(k, s) a few sets of sensors that may be the clear ones, by a consensus of triples; the likeliest first.

    Several blocked sensors hide each other, by pulling the events to where they all fit fairly well, and EM stays
    there. But if three clear sensors place the events, the other clear ones agree, and the rest are late. See
    Rousseeuw, "Least median of squares regression" (1984).
    """
    sample = take(events, np.arange(0, events.size, math.ceil(events.size / _SAMPLE_EVENTS)))
    all_triples = triples.of_neighbours(scene)[:, :TRIPLE]
    triple, event = np.nonzero(sample.heard[:, all_triples].all(axis=2).T)
    trusted = np.zeros((len(triple), scene.sensor_count), bool)
    np.put_along_axis(trusted, all_triples[triple], values=True, axis=1)
    residuals = Residuals.of(scene, _fitted_to(scene, take(sample, event), trusted, sigma))

    errors = pd.DataFrame(np.where(residuals.heard, residuals.errors, np.nan))
    event_counts = np.unique(triple, return_counts=True)[1]
    often_heard = event_counts >= event_counts.max(initial=0) / _RAREST_TRIPLE
    sizes = errors.abs().groupby(triple).median().fillna(np.inf).to_numpy()[often_heard]
    earliest = errors.groupby(triple).median().min(axis=1).to_numpy()[often_heard]

    # A triple is judged by the worst of the better half of the sensors, and by any that it makes early.
    half = min(max(int(events.heard.any(axis=0).sum()) // 2, TRIPLE + 2), scene.sensor_count)
    limits = np.sort(sizes, axis=1)[:, half - 1]
    agreeing = (sizes <= limits[:, None])[np.argsort(limits - earliest)]
    _, firsts = np.unique(agreeing, axis=0, return_index=True)
    return np.asarray(agreeing[np.sort(firsts)[:_STARTS]])


def _fitted_to(scene: Scene, events: Events, trusted: Bools, sigma: float) -> Events:
    """The events by least squares on the arrivals that are `trusted`, which is (s,) or (e, s)."""
    events = events._replace(states=events.states.copy())
    residuals = Residuals.of(scene, events)
    weights = events.heard * np.where(trusted, 1, _DISTRUSTED) / sigma**2
    refit(scene, events, residuals._replace(weights=weights, working=residuals.errors))
    return events


def _converge(scene: Scene, fit: Fit, listeners: list[Listener], stated_sigma: float) -> Fit:
    for _ in range(_MOST_STEPS):
        events = fit.events._replace(states=fit.events.states.copy())
        refit(scene, events, fit.residuals)
        residuals = Residuals.of(scene, events)._replace(weights=fit.residuals.weights)
        sigma = _learn_sigma(residuals, fit.paths, fit.sigma, stated_sigma)
        path = _learn_path(fit.path, fit.paths)._replace(shortest=_shortest_excess(sigma, stated_sigma))

        earlier = fit
        fit = _expect(events, residuals, listeners, sigma, path)
        if abs(fit.log_evidence - earlier.log_evidence) < _SETTLED * events.size:
            break
    return fit


def _expect(events: Events, residuals: Residuals, listeners: list[Listener], sigma: float, path: BlockedPath) -> Fit:
    """The E-step, with Laplace's approximation for the events' states."""
    paths = infer_paths(path, listeners, residuals.errors, sigma)
    least_weights = residuals.heard * _DISTRUSTED / sigma**2  # which hold an event that no arrival fits
    weights = np.maximum(paths.weights, least_weights)
    residuals = residuals._replace(weights=weights, working=paths.working * paths.weights / (weights + 1e-300))
    log_volumes = np.linalg.slogdet(residuals.covariances()).logabsdet / 2
    return Fit(events, residuals, sigma, path, paths, float(paths.log_densities.sum() + log_volumes.sum()))


def infer_paths(path: BlockedPath, listeners: list[Listener], errors: Floats, sigma: float) -> Paths:
    """The E-step, from the `errors` (e, s)."""
    log_densities = np.zeros(errors.shape[1])
    tables = np.zeros((4, *errors.shape))
    for listener in listeners:
        sigmas = np.full(len(listener.events), sigma)
        found = path.infer(listener.series, errors[listener.events, listener.sensor], sigmas, listener.noise(sigma))
        log_densities[listener.sensor] = found.log_density
        tables[:, listener.events, listener.sensor] = found.p_blocked, found.excesses, found.weights, found.working
    return Paths(log_densities, *tables)


def persistence_evidence(fit: Fit, listeners: list[Listener]) -> Floats:
    """(s,) the log odds that each sensor's blockages last, against their being new at each arrival."""
    fleeting = infer_paths(fit.path._replace(duration=_NO_TIME), listeners, fit.residuals.errors, fit.sigma)
    unblocked = infer_paths(fit.path._replace(share=0.0), listeners, fit.residuals.errors, fit.sigma)
    return np.asarray(fit.paths.log_densities - np.maximum(fleeting.log_densities, unblocked.log_densities))


def _shortest_excess(sigma: float, stated_sigma: float) -> float:
    """The chain takes an error for a blockage from about half of this on. Less is noise, or a sensor's own delay."""
    return tuned.CLEAR_DEVIATIONS * max(2 * sigma, stated_sigma)


def _learn_sigma(residuals: Residuals, paths: Paths, sigma: float, stated_sigma: float) -> float:
    clear = residuals.heard & (paths.p_blocked < 0.5)
    noise = make_noise(late_share=tuned.RARE, outlier_share=tuned.RARE, outlier_span=tuned.EARLIEST + tuned.LATEST)
    prior = NoisePrior(stated_sigma / tuned.ROUGH_SIGMA, tuned.SIGMA_PSEUDO_COUNT)
    _, sigma = noise.em_step(residuals.errors[clear], sigma, prior, residuals.leverages()[clear].sum())
    return sigma


def _learn_path(path: BlockedPath, paths: Paths) -> BlockedPath:
    share = pseudo_counts.mean(
        paths.p_blocked.sum(),
        np.count_nonzero(paths.weights),
        prior=tuned.RARE,
        pseudo_count=tuned.PROBABILITY_PSEUDO_COUNT,
    )
    excess = pseudo_counts.quantile(paths.excesses[paths.p_blocked > 0.5], 0.5, prior=path.excess, pseudo_count=1)
    return path._replace(share=float(share), excess=excess)
