"""`ranked-smoother`: from raw arrivals to a calibrated track with honest errors.

**The model.** A receiver at x(t) listens once a cycle for s beacons at known places. It stores up to r arrival times,
without their sources. Below, d is the slant range of beacon i, and u runs from 0 to 1 over the mission. The module on
the right is the place to change a line.

    dx = v dt + jitter dW,    dv = -v / memory dt + speed sqrt(2 / memory) dW'                          `motion`
    but the memory is short in a silence, and x takes a rare leap of a Cauchy-distributed length        `motion`
    fix = x + a Gaussian error                                                                          `mission`
    P(beacon i is detected) = audibility[t, i] * p_detect / (1 + exp((d - half range) / width))         `detection`
    audibility[t, i] is a slow Markov chain over three levels                                           `detection`
    arrival = sent[i] + offset[i] + (drift[i] + receiver drift) u + steps so far
              + (1 + slowness + path[i]) d / signal speed + delay(t) + error                            `clocks`
    delay(t) is 0, or a slow `Drift` of all the arrivals or of one beacon's                             `delay`
    error / sigma ~ Normal(0, 1), independently                                                         `model`
    offset, drift, slowness, path ~ Normal(0, (scale * widest)^2), where each scale is one of a few     `calibration`
    each clock may, rarely, add a step ~ Normal(0, step sigma^2) from some cycle on                     `clock_steps`
    clutter ~ Poisson(rate), uniform over the window; and second peaks at learnt lags from a signal     `clutter`
    speed, memory, jitter, sigma and the detection curve have broad priors about the stated values      `model`

With `clocks = "exact"` the offsets, drifts and steps are 0.

A detected signal is stored if it falls between the window's start and the cycle's cutoff. The cutoff is the last stored
arrival if the receiver keeps the earliest and is full, and otherwise the window's end. An arrival's label is the beacon
that sent it, or clutter.

**The inference** is a Gibbs sampler. One sweep of a `chain` draws, in turn,

1. the whole track and the delay with the labels summed out, so that a draw can take either of two mirror solutions. A
   Gaussian-sum filter runs `forward` (with `update` and `mixture`, and `recovery` and `crossings` where it is lost),
   and tracks are sampled `backward`;
2. the `labels` given that track, and the clocks of `rare_beacons` with their labels summed out;
3. the parameters of `detection` and `clutter`, given both;
4. the kind of delay (`delay_draw`), the `clock_steps` (with `step_scan`) and the `calibration`, and then by
   `metropolis` steps the motion, sigma and the delay's size, all given the labels and with the track integrated out
   (`linear`).

`sampling` starts several chains, most of them with a `search` for the clocks, and keeps those with the best evidence.

**The results.** `modes` reduces the draws to one track, `error_bars` adds the error that `refits` without each beacon
show, and `results` has the labels, fitted values and clocks. `checks` tests the fit, `causes` looks for the mistake
behind a bad one, `advice` tries the remedies, and `notices` has the other warnings.

All the work is done in the units of `mission`. The priors' numbers and the thresholds are in `tuned`. In the shapes of
arrays, n counts the mission's times, s the beacons, and r the arrivals of a cycle.
"""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, SearchRange, check_limit, method
from workbench.arrays import Floats
from workbench.problems import ranked

from . import modes, tuned
from .chain import Sweep
from .checks import Fit, diagnose
from .error_bars import unseen_error
from .mission import Units
from .model import MAX_STEPS, Options, make_model
from .notices import calibration_warnings, clock_warnings, track_warnings
from .results import LabelSummary, clock_table, fitted_values, summarize_labels
from .sampling import fix_errors, sample
from .update import MAX_ARRIVALS

MAX_SIGNALS = 200_000  # cycles times beacons; the labels of all the draws are kept


@method("ranked-smoother", problem="ranked", label="Ranked-smoother")
def ranked_smoother(
    data: ranked.Observations,
    rng: Generator,
    *,
    sweeps: Annotated[
        int | None, Field(ge=4, le=10_000, description="Turns that give draws; 80, or down to 20 where they cost most.")
    ] = None,
    hypotheses: Annotated[
        int, Field(ge=4, le=1000, description="Gaussians that the filter keeps."), SearchRange(4, 48, log=True)
    ] = 12,
    max_offset: Annotated[
        float | None,
        Field(
            gt=0,
            description="The largest error of a beacon's clock; a thirtieth of the window, and at sea 120 s or more.",
        ),
    ] = None,
    max_speed_error: Annotated[
        float, Field(gt=0, le=0.5, description="The relative error that the signal speed is unlikely to exceed.")
    ] = 0.03,
    fix_sigma: Annotated[
        float | None, Field(gt=0, description="The error of a fix on each axis; a tenth of sigma * signal_speed.")
    ] = None,
    max_steps: Annotated[
        int, Field(ge=0, le=MAX_STEPS, description="The most steps of all the clocks together; 0 if none can step.")
    ] = 12,
    step_labels: Annotated[
        int, Field(ge=1, le=10_000, description="Labelled arrivals that a clock needs on each side of a step.")
    ] = 8,
    memory: Annotated[
        float,
        Field(ge=0.1, le=10_000, description="Cycles for which a velocity is expected to last; it is fitted."),
        SearchRange(3, 100, log=True),
    ] = tuned.MEMORY,
    prior_width: Annotated[
        float,
        Field(ge=0.01, le=4, description="A factor on the widths of the priors of motion, noise and detection."),
        SearchRange(0.25, 4, log=True),
    ] = 1.0,
    lost_after: Annotated[
        float,
        Field(gt=0, description="Signals missed, beyond the usual, after which it looks for the receiver anew."),
        SearchRange(0.5, 10, log=True),
    ] = 2.5,
    beacon_sigma: Annotated[
        float | None,
        Field(ge=0, description="The error of a beacon's position on each axis; a tenth of sigma * signal_speed."),
    ] = None,
) -> Estimate:
    """Label, calibrate and smooth a whole mission together, keeping mirror solutions apart."""
    if data.arrivals.shape[1] > MAX_ARRIVALS:
        raise InputError(f"it takes up to {MAX_ARRIVALS} arrivals in a cycle; keep only the strongest")
    check_limit("cycles times beacons", len(data.times) * len(data.names), MAX_SIGNALS)
    options = Options(
        max_offset=_default_max_offset(data) if max_offset is None else max_offset,
        max_speed_error=max_speed_error,
        fix_sigma=fix_sigma,
        hypotheses=hypotheses,
        max_steps=max_steps,
        step_labels=step_labels,
        memory=memory,
        prior_width=prior_width,
        lost_after=lost_after,
        beacon_sigma=beacon_sigma,
    )
    model = make_model(data, options)
    samples = sample(model, sweeps, rng)

    summary = summarize_labels(data, model, samples.sweeps)
    unseen = unseen_error(model, samples.sweeps)
    tracks = _track_table(data, model.units, samples.sweeps, summary, unseen.covariances)
    fitted = fitted_values(data, model.units, samples.sweeps, summary.labels)
    estimate = Estimate(tracks.assign(track=0, time=model.units.times), summary.table, fitted)
    estimate.tables["clocks"] = clock_table(data, model, samples.sweeps, summary.labels)

    parameters = samples.sweeps[-1].parameters
    errors_of_fixes = fix_errors(model, parameters, rng)
    fit = Fit(data, model, tracks, summary, fitted, samples.last_tracks, errors_of_fixes, parameters, unseen.widening)
    estimate.diagnostics, estimate.warnings, is_sound = diagnose(fit, rng)
    if is_sound:
        estimate.warnings += clock_warnings(data, model, samples.sweeps, fitted)
    estimate.warnings += calibration_warnings(data, model, samples.sweeps, fitted)
    estimate.warnings += track_warnings(data, estimate)
    if data.motion is not None:
        estimate.warnings.append(
            f"ranked-smoother fits its own motion, and does not use the motion {data.motion.name}; ranked-bp does"
        )
    return estimate


def _default_max_offset(data: ranked.Observations) -> float:
    opens, closes = data.model.window
    by_window = (closes - opens) * tuned.MAX_OFFSET_SHARE
    return max(by_window, tuned.MAX_OFFSET_AT_SEA) if data.space.geographic else by_window


def _track_table(
    data: ranked.Observations, units: Units, sweeps: list[Sweep], summary: LabelSummary, unseen: Floats
) -> pd.DataFrame:
    """The columns of `tracks.csv`, but for the track's number and the time."""
    draws = np.concatenate([sweep.tracks for sweep in sweeps])
    tracks = modes.summarize(draws, units.chart, unseen)

    if data.receiver_heights is not None and len(data.times):
        tracks.insert(2, "z", np.interp(units.times, data.times, data.receiver_heights))
    beacons_heard = np.zeros(len(tracks), np.int64)
    beacons_heard[units.cycles] = np.sum(summary.labels >= 0, axis=1)
    tracks.insert(tracks.columns.tolist().index("ambiguous"), "beacons_heard", beacons_heard)
    return tracks
