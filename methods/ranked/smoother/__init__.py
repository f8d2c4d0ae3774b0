"""`ranked-smoother`: from raw arrivals to a calibrated track with honest errors.

It draws from the joint posterior of the track, the labels and the model, by turns:

1. the whole track, with the labels summed out (`forward`, `backward`), so that a draw can take either mirror branch;
2. the labels, given that track (`labels`);
3. detection, audibility, clutter and second peaks, given both (`reception`, `clutter`);
4. the signal speed, the clocks, the noise and the motion, with the track integrated out (`linear`, `calibration`).

`chain` takes those turns, `sampling` starts the chains, and `branches` and `findings` sum up the draws.
"""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, check_limit, method
from workbench.problems import ranked

from .branches import summarize
from .findings import calibration_warnings, fitted_values, label_table, track_warnings
from .listening import MOST_ARRIVALS
from .mission import prepare
from .sampling import make_setting, sample

SEA_CLOCK_ERROR = 120.0  # seconds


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
) -> Estimate:
    """Label, calibrate and smooth a whole mission together, keeping mirror solutions apart."""
    if data.arrivals.shape[1] > MOST_ARRIVALS:
        raise InputError(f"it takes up to {MOST_ARRIVALS} arrivals in a cycle; keep only the strongest")
    check_limit("cycles times beacons", len(data.times) * len(data.names), 200_000)
    if max_offset is None:
        max_offset = max(np.ptp(data.model.window) / 30, SEA_CLOCK_ERROR * data.space.geographic)
    mission, units = prepare(data, fix_sigma)
    setting = make_setting(data, mission, units, max_offset, max_speed_error, hypotheses)
    draws = sample(setting, sweeps, rng)

    tracks = summarize(np.concatenate([sweep.tracks for sweep in draws]), units.chart)
    table, labels = label_table(data, setting, units, draws)
    heard = np.zeros(len(tracks), np.int64)
    heard[units.cycles] = np.sum(labels >= 0, axis=1)
    tracks.insert(tracks.columns.tolist().index("ambiguous"), "beacons_heard", heard)
    fitted = fitted_values(data, units, draws, labels)
    warnings = calibration_warnings(data, setting, units, draws, fitted)
    warnings += track_warnings(data, units, draws, tracks, table, fitted["sigma"])
    return Estimate(tracks.assign(track=0, time=units.times), table, fitted, warnings)
