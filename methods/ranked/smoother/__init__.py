"""`ranked-smoother`: from raw arrivals to a calibrated track with honest errors.

The model, for the receiver at x(t), beacon i at b[i], their slant distance d = |x(t) - b[i]|, and u from 0 to 1 over
the mission. The module on the right is the place to change it.

    x' = v + jitter * white noise,    v' = -v / memory + speed * sqrt(2 / memory) * white noise       `motion`
    but memory is short in a silence, and x leaps now and then by Cauchy's law                        `motion`
    arrival = sent[i] + offset[i] + (drift[i] + float drift) u + (1 + slowness + path[i]) d + error   `mission`
    and each clock may add a step ~ Normal(0, width^2) from any cycle on                              `steps`
    error ~ Normal(0, sigma^2)                                                                        `noise`
    P(detected) = audibility[t, i] * p_detect / (1 + exp((d - half range) / width))                   `reception`
    clutter ~ Poisson(rate), flat over the window; and second peaks at learnt lags from a signal      `clutter`
    offset, drift, slowness, path ~ Normal(0, (scale * widest)^2), each scale one of a few            `calibration`

A detected signal is stored if it falls between the window's start and the cycle's cutoff. Each constant is in `tuned`.

The method is a Gibbs sampler. It draws from the joint posterior of the track, the labels and the model, by turns:

1. the whole track, with the labels summed out (`forward`, `backward`), so that a draw can take either mirror branch,
   and with new hypotheses from the arrivals where it is lost (`recovery`);
2. the labels, given that track (`labels`), and the clocks of seldom-heard beacons with theirs summed out (`rare`);
3. detection, audibility, clutter and second peaks, given both (`reception`, `clutter`);
4. the signal speed, the clocks, the noise and the motion, with the track integrated out (`linear`, `steps`,
   `calibration`).

`chain` takes those turns, `sampling` starts the chains, and `branches` and `findings` sum up the draws.
`checks` then tests the fit, and `causes` looks for the mistake behind a bad one.
"""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, check_limit, method
from workbench.problems import ranked

from . import tuned
from .branches import summarize
from .checks import Fit, diagnose, persistence
from .findings import calibration_warnings, clock_table, fitted_values, label_table, track_warnings
from .sampling import fix_errors, make_setting, sample
from .update import MOST_ARRIVALS

MOST_SIGNALS = 200_000  # cycles times beacons; the draws' labels are all kept


@method("ranked-smoother", problem="ranked")
def ranked_smoother(
    data: ranked.Observations,
    rng: Generator,
    *,
    sweeps: Annotated[
        int | None, Field(ge=4, le=10_000, description="Turns that give draws; 80, or down to 20 where they cost most.")
    ] = None,
    hypotheses: Annotated[int, Field(ge=4, le=1000, description="Gaussians that the filter keeps.")] = 12,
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
        int, Field(ge=0, le=100, description="The most steps of all the clocks together; 0 if none can step.")
    ] = 12,
) -> Estimate:
    """Label, calibrate and smooth a whole mission together, keeping mirror solutions apart."""
    if data.arrivals.shape[1] > MOST_ARRIVALS:
        raise InputError(f"it takes up to {MOST_ARRIVALS} arrivals in a cycle; keep only the strongest")
    check_limit("cycles times beacons", len(data.times) * len(data.names), MOST_SIGNALS)
    if max_offset is None:
        at_sea = tuned.SEA_CLOCK_ERROR * data.space.geographic
        max_offset = max(np.ptp(data.model.window) / tuned.WINDOW_OVER_OFFSET, at_sea)
    setting = make_setting(data, max_offset, max_speed_error, fix_sigma, hypotheses, max_steps)
    (draws, chains) = sample(setting, sweeps, rng)
    units = setting.units

    found = label_table(data, setting, draws)
    lasting = persistence(found.labels, found.residuals)
    unseen = lasting - 1 if lasting > tuned.PERSISTENT else 0.0
    tracks = summarize(np.concatenate([sweep.tracks for sweep in draws]), units.chart, unseen)
    if data.receiver_heights is not None and len(data.times):
        tracks.insert(2, "z", np.interp(units.times, data.times, data.receiver_heights))
    heard = np.zeros(len(tracks), np.int64)
    heard[units.cycles] = np.sum(found.labels >= 0, axis=1)
    tracks.insert(tracks.columns.tolist().index("ambiguous"), "beacons_heard", heard)
    fitted = fitted_values(data, units, draws, found.labels)
    estimate = Estimate(tracks.assign(track=0, time=units.times), found.table, fitted)
    estimate.tables["clocks"] = clock_table(data, units, draws, found.labels)

    fit = Fit(data, units, tracks, found, fitted, chains, fix_errors(setting, draws[-1].state, rng))
    estimate.diagnostics, estimate.warnings = diagnose(fit, max_offset, max_speed_error)
    estimate.warnings += calibration_warnings(data, setting, draws, fitted)
    estimate.warnings += track_warnings(data, estimate)
    return estimate
