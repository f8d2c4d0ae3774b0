"""`toa-robust`: the most probable set of events, under a model that it learns from the recording.

Sensors record when they hear something, but not what. The method decides which arrivals belong together, and where
and when each event was. Lengths are travel times throughout, so the stated signal speed is 1.

THE MODEL. An event has a place p, a height and a time t. A channel c is one phase (a kind of wave) at one sensor, at a
distance d from the event. The module on the right is the place to change each line.

    events ~ Poisson(event_rate) in time                                                   `learning`
    p has the density 1 / (pi k (1 + |p|^2 / k)^2), with k half the array's radius squared `location_prior`
    height ~ Uniform(heights), or else Normal(that of the nearest sensors, spread^2)       `location_prior`
    hearing range ~ a learnt distribution on a few values                                  `scoring`
    P(heard) = p_detect[c] within that range, and a small share of it beyond               `scoring`
    arrival = t + d / speed[phase] + delay[c] + clock[sensor](t) + sigma[phase] * z        `travel`, `setting`
    z ~ (1 - late_share) Normal(0, 1) + late_share Normal(LATE_MEAN, LATE_WIDTH^2)         `models.errors`
    a sensor's path may be blocked, for a while or for ever, and is then longer            `late_arrivals`
    an arrival's stated phase is wrong with the probability `mislabelled`                  `setting`
    clutter ~ Poisson(outlier_rate[sensor] + an echo that decays after each arrival there) `clutter`

An event's score is the logarithm of its odds against "all these arrivals are clutter", with its state integrated out:

    log(event_rate * prior density * volume of the fit)
        + sum over c of log max(P(heard) * p(z) / (sigma * clutter rate), 1 - P(heard)).

That one number replaces every tolerance: an arrival joins an event if it raises the score, and an event exists if its
score is positive.

INFERENCE. `robust`, below, takes these stages in order.

1. If the sensors have clocks of their own, `alignment` sets them roughly, by the votes of `lags`.
2. `solving` repeats three steps until nothing changes, which is EM with hard assignments:
   - `search` makes candidates. It starts `seeds` from the arrivals at `triples` of sensors, and `scoring` fits them.
   - `selection` picks the candidates of the greatest total score that share no arrival.
   - `learning` refits the noise, the clutter and the hearing, and `calibration` the speeds, delays and clocks.
   With several phases, `layers` then tries speeds that grow with depth.
   `blocked_paths` then looks for sensors that hear only reflections, and solves again without them.
3. `relocation` tries unsynchronized events at other places, and `duplicates` merges events that were marked twice.
4. `uncertainty` gives each event's posterior, with `mirrors` for second solutions and `profiles` where it is not
   Gaussian. `tag_tracks` smooths the events of a moving tag, and `left_out` widens the bars if refits call for it.
5. `images` flags the events that echo another, and `reporting` makes the estimate. `checks` warns of a poor fit, with
   the tests of `faults`, `alternatives` and `held_out`.

Each step looks only at what is near in time, so the cost is linear in the recording's length. `segments` shares a
long recording among the cores.

THE OTHER FILES.

    setting, parameters, scene      what is fixed, what is learnt, and the two together
    events, solution                tables of events, and the solver's result
    workspace                       a scene as the compiled kernels take it
    fitting, residuals              least squares for one event, and the linearized model of many
    schur, calibration_prior        least squares for what events share, and its prior
    path_errors                     errors that neighbouring events share
    wording                         lengths as warnings give them
    tuned                           the constants

In shapes, n counts the arrivals, s the sensors, c the channels, and e the events.
"""

from typing import Annotated

from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, SearchRange, method
from workbench.problems import toa

from ..recording import Recording
from . import checks, tuned
from .alignment import align
from .blocked_paths import solve_around_blockages
from .duplicates import merge_duplicates
from .images import sources_of
from .layers import with_layers
from .relocation import relocate
from .reporting import report, set_echoes_aside
from .scene import Heights
from .setting import Options, Setting

_DEFAULTS = Options()
_FLAT_ENOUGH = 0.1  # sigmas: where a flat chart's paths are this near to the globe's, they are used, as they are faster


@method("toa-robust", problem="toa", label="ToA-robust")
def robust(
    data: toa.Observations,
    rng: Generator,
    *,
    fit_speed: Annotated[
        bool, Field(description="Fit the signal speed, which may then be 10% off, and a steady wind or current.")
    ] = False,
    min_sensors: Annotated[
        int, Field(ge=4, description="The fewest that an event may have; each phase counts."), SearchRange(4, 8)
    ] = _DEFAULTS.min_sensors,
    height_spread: Annotated[
        float | None, Field(ge=0, description="How far events are above or below the sensors; by default it is learnt.")
    ] = None,
    reverberation: Annotated[
        float,
        Field(ge=1e-6, description="The echoes for each arrival at which an event's prior odds are halved."),
        SearchRange(0.01, 0.5, log=True),
    ] = _DEFAULTS.reverberation,
    unseen_errors: Annotated[
        float, Field(ge=0, le=1e6, description="The factor on the variance of path errors that no residual shows.")
    ] = _DEFAULTS.unseen_errors,
    resolution: Annotated[
        float,
        Field(ge=0, le=1e6, description="Events whose arrivals differ by fewer sigmas than this are one."),
        SearchRange(1, 10, log=True),
    ] = _DEFAULTS.resolution,
    arrivals_per_knot: Annotated[
        float, Field(ge=1, description="A sensor's arrivals for each knot of its fitted clock.")
    ] = _DEFAULTS.arrivals_per_knot,
    max_offset: Annotated[
        float, Field(gt=0, le=1e6, description="The largest offset between two clocks that is sought, in seconds.")
    ] = _DEFAULTS.max_offset,
    keep_echoes: Annotated[
        bool, Field(description="Keep the events that echo another among the tracks, or else list them apart.")
    ] = True,
) -> Estimate:
    """Find events among echoes and outliers with no tolerances to set, and say how sure each one is."""
    recording = Recording.of(data)
    if recording.flat_error > _FLAT_ENOUGH:
        recording = recording.on_the_globe()

    sigma = data.model.sigma
    alignment = None
    if data.model.clocks == "fit":
        alignment = align(recording, max_offset)
        recording = alignment.apply(recording)
        sigma = max(sigma, alignment.sigma)

    setting = Setting(
        recording=recording,
        options=Options(min_sensors, reverberation, unseen_errors, resolution, arrivals_per_knot, max_offset),
        heights=_height_prior(recording, height_spread),
        fit_speed=fit_speed,
        search_aloft=height_spread is not None,
        keeper=None if alignment is None else alignment.keeper,
    )
    solution, blockages = solve_around_blockages(setting, sigma)
    solution = with_layers(solution)
    solution = relocate(solution)
    solution = merge_duplicates(solution)

    sources = sources_of(solution)
    estimate = report(solution, alignment, blockages, sources)
    estimate.warnings = checks.warnings(solution, alignment, blockages, sources)
    if not keep_echoes:
        set_echoes_aside(estimate)
    return estimate


def _height_prior(recording: Recording, spread: float | None) -> Heights:
    """With nothing stated, events start as near to the ground as the sensors are to one height."""
    data = recording.data
    unit = recording.chart.unit
    if data.model.heights is not None:
        if spread is not None:
            raise InputError("the model's heights and the option height_spread both say how high events are; drop one")
        low = data.model.heights[0] / unit
        high = data.model.heights[1] / unit
        return Heights(tuned.BOUNDED_SPREAD * (high - low), low, high)

    if spread is not None:
        return Heights(spread / unit)
    if data.heights is None:
        return Heights(0.0)
    sensor_spread = float(recording.sites[:, 2].std())
    return Heights(max(sensor_spread, data.model.sigma))
