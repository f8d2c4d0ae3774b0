"""`toa-robust`: the most probable set of events, under a model that it learns from the recording.

The model, for an event at place p and time t, and a channel c: one phase at one sensor, at distance d from the event.
The module on the right is the place to change it.

    events ~ Poisson(rate) in time, with a density in the plane of 1 / (pi k (1 + |p|^2 / k)^2)     `scoring.fit`
    height ~ Uniform(heights), or else Normal(that of the nearest sensors, spread^2)                `travel`
    P(heard) = p_detect[c] within the event's hearing range, and a small share of that beyond       `scoring`
    arrival = t + d / speed[phase] + delay[c] + clock[sensor](t) + sigma[phase] * error             `travel.linearize`
    error ~ (1 - late) Normal(0, 1) + late Normal(LATE_MEAN, LATE_WIDTH^2)                          `noise`
    clutter ~ Poisson(outlier_rate[sensor] + an echo that decays after each arrival there)          `clutter`

An event's score is the logarithm of its odds against "all these arrivals are clutter", with p and t integrated out:

    log(rate * density * volume of the fit) + sum over c of log max(P(heard) * p(error) / clutter, 1 - P(heard))

That one number replaces every tolerance: an arrival joins an event if it raises the score, and an event exists if its
score is positive. Each constant is in `tuned`. If the sensors have clocks of their own, `clocks` first aligns them
roughly. Then by turns, until nothing changes:

1. `search` seeds candidates from arrivals at three sensors, and grows them channel by channel;
2. `selection` picks the candidates of the greatest total score that share no arrival;
3. `learning` refits the noise, the clutter and the hearing, and `calibration` the speeds, delays and clocks.

`solving` takes the turns, and `restarts` tries other starts. `uncertainty` gives each event's posterior, `tracks` joins
a tag's events, `findings` reports and `checks` warns. Each step looks only at what is near in time, so the cost is
linear in the recording's length, and `pieces` shares a long one among the cores. Kernels work in a `workspace`.
"""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, method
from workbench.problems import toa

from ..recording import Recording
from . import checks, tuned
from .clocks import align
from .findings import report
from .restarts import from_other_places
from .scene import Heights
from .setting import Setting
from .solving import solve
from .twins import without_twins


@method("toa-robust", problem="toa")
def robust(
    data: toa.Observations,
    rng: Generator,
    *,
    fit_speed: Annotated[
        bool, Field(description="Fit the signal speed, which may then be 10% off, and a steady wind or current.")
    ] = False,
    min_sensors: Annotated[int, Field(ge=4, description="The fewest that an event may have; each phase counts.")] = 4,
    height_spread: Annotated[
        float | None, Field(ge=0, description="How far events are above or below the sensors; by default it is learnt.")
    ] = None,
) -> Estimate:
    """Find events among echoes and outliers with no tolerances to set, and say how sure each one is."""
    recording = Recording.of(data)
    sigma = data.model.sigma
    alignment = None
    if recording.flat_error > tuned.FLAT:
        recording = recording.on_the_globe()
    if data.model.clocks == "fit":
        alignment = align(recording)
        recording = alignment.apply(recording)
        sigma = max(sigma, alignment.sigma)
    setting = Setting(
        recording,
        min_sensors,
        _heights(recording, height_spread),
        fit_speed,
        free=height_spread is not None,
        keeper=None if alignment is None else alignment.keeper,
    )
    solution = without_twins(from_other_places(solve(setting, sigma)))
    estimate = report(solution, alignment)
    estimate.warnings = checks.warnings(solution, alignment)
    return estimate


def _heights(recording: Recording, spread: float | None) -> Heights:
    """With nothing stated, events start as near to the ground as the sensors are to one height."""
    data = recording.data
    unit = recording.chart.unit
    if data.model.heights is not None:
        if spread is not None:
            raise InputError("the model's heights and the option height_spread both say how high events are; drop one")
        low, high = np.divide(data.model.heights, unit).tolist()
        return Heights(tuned.BOUNDED_SPREAD * (high - low), low, high)
    if spread is not None:
        return Heights(spread / unit)
    return Heights(0.0 if data.heights is None else max(float(recording.sites[:, 2].std()), data.model.sigma))
