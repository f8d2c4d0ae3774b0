"""Whether the solution fits the arrivals, and if not, what is seen.

A setting is advised only if `alternatives` finds that it predicts held-out arrivals better, and a sensor is blamed only
on the like test of `faults` or of `blocked_paths`. Otherwise a warning says that the cause is unknown.
"""

from collections.abc import Iterator

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit.association import NONE

from . import tuned, wording
from .alignment import Alignment
from .alternatives import FreeHeights, better_clocks, better_heights, better_with_fitted_speed, better_with_free_heights
from .blocked_paths import Blockage
from .events import X, Y, Z
from .faults import DRIFTS, sensor_warnings, speed_error
from .setting import NOT_FIXED
from .solution import Solution

UNKNOWN_CAUSE = (
    "the cause is unknown, but it is often signal_speed or sigma, the units of positions and times, swapped axes, or "
    "clocks that differ"
)


def warnings(solution: Solution, alignment: Alignment | None, blockages: list[Blockage], sources: Ints) -> list[str]:
    """All the warnings, with those about the data first. `sources` are those of `images.sources_of`."""
    notes = list(_of_clocks(solution, alignment))
    if not solution.events.size:
        return [f"no event was found: {_why_empty(solution)}", *notes, *_of_blockages(solution, blockages)]
    silent = solution.setting.recording.whole_counts == 0
    if silent.any():
        notes.insert(0, f"these sensors recorded nothing, and were left out: {_names(solution, silent)}")

    blocked = [blockage.sensor for blockage in blockages]
    faults = list(sensor_warnings(solution, blocked))
    symptoms = [
        *_of_stray_sensors(solution, blocked),
        *faults,
        *_of_fit(solution),
        *_of_speed(solution),
        *_of_phases(solution),
    ]
    remedy = _remedy(solution, has_symptoms=bool(symptoms), has_faults=bool(faults))
    if remedy:  # which explains them all, though a drifting clock is worth its name
        symptoms = [*(fault for fault in faults if DRIFTS in fault), remedy]
        if solution.setting.recording.left_out.any():
            symptoms.append("without that, some arrivals fit only as reflections, and were left out")
    else:
        notes.extend(_of_blockages(solution, blockages))
    return [*notes, *symptoms, *_of_echoes(sources), *_of_events(solution), *_of_sync_tags(solution)]


def _of_blockages(solution: Solution, blockages: list[Blockage]) -> Iterator[str]:
    data = solution.setting.recording.data
    left_out = []
    for blockage in sorted(blockages, key=lambda blockage: blockage.excess):
        name = data.names[blockage.sensor]
        detour = blockage.excess * data.model.signal_speed
        if blockage.steady:
            yield (
                f"the arrivals at {name} are {blockage.excess:.3g} s late, and were corrected; its clock is ahead, or "
                f"its path is blocked and always longer by {wording.length(data, detour)}"
            )
        else:
            when = "" if blockage.always else f" for {blockage.share:.0%} of its arrivals"
            left_out.append(f"{name} by {wording.rounded(detour)}{when}")
    if left_out:
        yield (
            "some sensors seem to hear only reflections, as when a path is blocked, and those arrivals were left out. "
            f"Their paths are too long, in {data.length_unit or 'the unit of x, y'}: {'; '.join(left_out)}"
        )


def _of_echoes(sources: Ints) -> Iterator[str]:
    echoes = np.count_nonzero(sources != NONE)
    if echoes:
        yield (
            f"{echoes} of {len(sources)} events seem to be echoes: each was sent with a stronger one, and comes later "
            f"at every sensor; the column echo_of names that, and is blank for the other {len(sources) - echoes}"
        )


def _names(solution: Solution, sensors: Bools) -> str:
    return ", ".join(np.array(solution.setting.recording.data.names)[sensors])


def _of_clocks(solution: Solution, alignment: Alignment | None) -> Iterator[str]:
    data = solution.setting.recording.data
    if alignment is None:
        if data.tag_sites is not None:
            yield "the sync tags set no clock, since the model takes the sensors to share one"
        return

    if alignment.unmatched.any():
        minutes = solution.setting.options.max_offset / 60
        yield (
            f"the clocks of {_names(solution, alignment.unmatched)} were not found: each needs {tuned.FEWEST_VOTES} "
            f"arrivals or more in common with a neighbour, and an offset under {minutes:g} minutes"
        )
    keeper = data.names[alignment.keeper]
    if data.model.time_keeper not in (None, keeper):
        yield f"the clock of the time_keeper {data.model.time_keeper} was not found, so times are on that of {keeper}"
    if _clocks_are_loose(solution):
        yield (
            "the events come from too few places to fix the clocks, and may all be displaced together; "
            "a tag at a known sensor, in sync_tags.csv, would fix them"
        )
    if alignment.aliased.any():
        yield (
            f"the arrivals are so regular that the clocks of {_names(solution, alignment.aliased)} may be off by a "
            "whole interval; check their offsets in clocks.csv"
        )


def _clocks_are_loose(solution: Solution) -> bool:
    """Whether no sync tag is heard, and the clocks' errors move the events by a fair part of the array."""
    setting = solution.setting
    if not solution.events.size or np.any(setting.sync_sensors(solution.events) != NOT_FIXED):
        return False
    shared = solution.shared_covariances
    errors = np.sqrt(shared[:, X, X] + shared[:, Y, Y])
    return bool(np.median(errors) > tuned.LOOSE_CLOCKS * setting.recording.diameter)


def _of_stray_sensors(solution: Solution, blocked: list[int]) -> Iterator[str]:
    recording = solution.setting.recording
    judged = np.minimum(recording.counts, solution.events.size) >= tuned.MANY_EVENTS
    judged[blocked] = False
    if not judged.any():
        return
    explained = ~solution.events.unexplained(len(recording.times))
    counts = np.bincount(recording.sensor[explained], minlength=len(recording.sites))
    shares = counts / np.maximum(recording.counts, 1)

    # A noisy sensor also fits little of what it records, but it hears as many events as the others.
    low_share = shares < tuned.LAGGING_SHARE * np.median(shares[judged])
    low_count = counts < tuned.LAGGING_SHARE * np.median(counts[judged])
    stray = judged & ((low_share & low_count) | (shares < tuned.NEGLIGIBLE_SHARE))
    if stray.any():
        yield f"few arrivals at {_names(solution, stray)} fit an event; the cause is unknown"


def _of_fit(solution: Solution) -> Iterator[str]:
    noise_factor = solution.parameters.sigmas[0] / solution.setting.recording.data.model.sigma
    if solution.explained < tuned.EXPLAINED_BY_CHANCE:
        yield f"only {solution.explained:.0%} of the arrivals fit an event; {UNKNOWN_CAUSE}"
    elif noise_factor > tuned.IMPLAUSIBLE_NOISE:
        yield f"the arrivals scatter by {noise_factor:.0f} times sigma; {UNKNOWN_CAUSE}"
    elif solution.events.size > 2 and np.median(_lags_over_crossings(solution)) < tuned.NEGLIGIBLE_SHARE:
        # Only a source far overhead, or a wrong unit, gives lags so short.
        yield f"each event reaches its sensors almost at once, though they are far apart; {UNKNOWN_CAUSE}"
    elif solution.parameters.late_share >= tuned.MOST_LATE_SHARE:
        yield (
            f"late_share is at its bound of {tuned.MOST_LATE_SHARE:g}: more arrivals are late than the model allows; "
            "the cause is unknown"
        )


def _lags_over_crossings(solution: Solution) -> Floats:
    """For each event, the time from its first arrival to its last, over the time that crosses its sensors."""
    scene = solution.scene
    heard = solution.residuals.heard
    times = np.where(heard, scene.times[solution.events.picks], np.nan)
    lags = np.nanmax(times, axis=1) - np.nanmin(times, axis=1)
    sites = np.where(heard[..., None], scene.sites, np.nan)
    crossings = np.linalg.norm(np.nanmax(sites, axis=1) - np.nanmin(sites, axis=1), axis=1)
    return np.asarray(lags / (crossings + 1e-300))


def _of_speed(solution: Solution) -> Iterator[str]:
    setting = solution.setting
    if setting.fit_speed:
        return
    phased = setting.phase_count > 1
    step = solution.calibration_step
    excess = max(speed_error(solution), key=abs) if phased or step is None else step.excess_slowness
    if abs(excess) <= tuned.SMALL_SPEED_ERROR:
        return

    if phased:
        seen = "the arrivals do not fit phase_speeds"
    elif abs(excess) > 2 * tuned.SPEED_ERROR:
        seen = "the arrivals do not fit signal_speed"
    else:
        speed = max(setting.speeds.values()) / (1 + excess)
        seen = f"the arrivals suggest a signal speed near {wording.speed(setting.recording.data, speed)}"

    if not solution.resting and better_with_fitted_speed(solution):
        yield f"{seen}; set toa-robust.fit_speed=true to fit it"
    else:
        yield f"{seen}, but no held-out arrivals bear out a fitted speed; the cause is unknown"


def _of_phases(solution: Solution) -> Iterator[str]:
    setting = solution.setting
    for phase, name in enumerate(setting.speeds):
        labelled = np.flatnonzero(setting.labels == phase)
        if len(labelled) < tuned.MANY_EVENTS:
            continue
        picked = solution.events.picks[:, setting.channel_phase == phase]
        if np.isin(labelled, picked).mean() < tuned.LAGGING_SHARE * solution.explained:
            yield f"few arrivals of the phase {name} fit an event as that phase; the cause is unknown"
    if solution.parameters.mislabelled >= tuned.MOST_MISLABELLED:
        yield "mislabelled is at its bound: many arrivals fit another phase than their own; the cause is unknown"


def _of_events(solution: Solution) -> Iterator[str]:
    data = solution.setting.recording.data
    posterior = solution.posterior
    count = solution.events.size
    ambiguous = posterior.ambiguous
    if ambiguous.any():
        warning = f"{ambiguous.sum()} of {count} events have a second solution; see the column ambiguous"
        gaps = np.abs(posterior.mirrors - posterior.states[:, [X, Y, Z]])[ambiguous]
        mostly_vertical = gaps[:, 2] > np.hypot(gaps[:, 0], gaps[:, 1])
        if data.model.heights is None and mostly_vertical.any():
            warning += "; to choose between above and below the sensors, set heights = [low, high]"
        yield warning

    ranges = np.linalg.norm(posterior.states[:, :2], axis=1)
    unbounded = np.sum(posterior.radii > tuned.UNBOUNDED_RANGE * ranges)
    if unbounded and not (data.model.target_speed and data.tags):
        yield f"{unbounded} of {count} events are too far for the array to bound their range; rely on their bearing"
    if data.model.target_speed and data.tag is None:
        yield "target_speed is not used, since no arrival has a tag to say which events are of one source"


def _of_sync_tags(solution: Solution) -> Iterator[str]:
    data = solution.setting.recording.data
    sync_sensors = solution.setting.sync_sensors(solution.events)
    for sensor in np.unique(sync_sensors[sync_sensors != NOT_FIXED]):
        place = np.median(solution.posterior.states[sync_sensors == sensor, :2], axis=0)
        travel_time = np.linalg.norm(place - solution.scene.sites[sensor, :2])
        if travel_time > tuned.ELSEWHERE_SIGMAS * data.model.sigma:
            distance = wording.length(data, travel_time * data.model.signal_speed)
            name = data.names[sensor]
            yield f"the sync tag of {name} is heard at {distance} from that sensor; check sync_tags.csv"


def _remedy(solution: Solution, *, has_symptoms: bool, has_faults: bool = False) -> str:
    """The setting that predicts a sample's held-out arrivals better, if the solution gives cause to try one.

    Events at one place predict each other under any setting that fits one of them, so they can test none.
    """
    setting = solution.setting
    recording = setting.recording
    if not len(recording.times) or solution.resting:
        return ""

    long_enough = len(recording.times) >= tuned.ARRIVALS_FOR_CLOCKS * recording.live_sensors
    suspect_clocks = has_faults or solution.explained < tuned.POORLY_EXPLAINED
    if suspect_clocks and long_enough and not setting.fit_clocks:
        offsets = better_clocks(solution)
        if offsets is not None:
            return f'the sensors\' clocks seem to differ by up to {np.ptp(offsets):.3g} s; set clocks = "fit"'

    fits_poorly = has_symptoms or solution.noisy or solution.inflation > 1
    stated = recording.data.model.heights
    suspect_heights = stated or (fits_poorly and not setting.has_heights)
    heights = better_heights(solution) if suspect_heights else None
    if heights is None:
        return ""
    advice = _advise_heights(solution, heights) if stated is None else _question_heights(solution, heights, stated)
    return advice if advice and better_with_free_heights(solution) else ""


def _advise_heights(solution: Solution, heights: FreeHeights) -> str:
    """The remedy where the data have no heights."""
    height = np.median(np.abs([heights.best, heights.mirrored]))
    recording = solution.setting.recording
    distance = wording.length(recording.data, height, 2)
    advice = f"events fit far better some {distance} above or below the sensors; set heights"
    if height > solution.scene.radius * recording.chart.unit / 2:
        advice += (
            ", unless signal_speed is too low, since a signal from far above sweeps the array as a faster one does"
        )
    return advice


def _question_heights(solution: Solution, heights: FreeHeights, stated: list[float]) -> str:
    """The remedy if more than a few events are clearly beyond the `stated` heights, with both their solutions."""
    low, high = stated
    both = np.array([heights.best, heights.mirrored])
    outside = (both + 2 * heights.sds < low) | (both - 2 * heights.sds > high)
    if outside.all(axis=0).mean() <= tuned.NEGLIGIBLE_SHARE:  # so few may be phantoms
        return ""

    # If the sensors are outside the stated heights, and the events are about as near to them as that, blame the datum.
    data = solution.setting.recording.data
    sensor_heights = data.heights
    level = 0.0 if sensor_heights is None else float(np.median(sensor_heights))
    gap = max(low - level, level - high)
    rise = np.median(np.abs(heights.best - level))
    cause = "widen it (z is up)"
    if gap > 0 and rise <= max(gap, high - low):
        cause = (
            f"the sensors are at z = {wording.length(data, level, 4)}, and heights must count from the same level as "
            "their z: both from the ellipsoid, say, or both from the ground"
        )
    return f"the arrivals fit far better with events beyond heights = {stated}; {cause}"


def _why_empty(solution: Solution) -> str:
    recording = solution.setting.recording
    arrivals_needed = solution.setting.options.min_sensors
    sensors_needed = solution.setting.fewest_sensors
    live = recording.live_sensors
    if not live:
        return "there are no arrivals"
    if live < sensors_needed:
        return f"{live} sensors recorded an arrival, and an event needs {sensors_needed}"
    if len(recording.times) < arrivals_needed:
        return f"there are {len(recording.times)} arrivals, and an event needs {arrivals_needed}"

    cause = _remedy(solution, has_symptoms=True) or UNKNOWN_CAUSE
    times = np.sort(recording.times)
    spans = times[arrivals_needed - 1 :] - times[: len(times) - arrivals_needed + 1]
    if spans.min() > recording.diameter:
        return f"no {arrivals_needed} arrivals are within the {recording.diameter:.3g} s that cross the array; {cause}"

    candidates = solution.candidates
    if candidates.size:
        picks = candidates.picks[candidates.scores.argmax()]
        heard = len(np.unique(solution.scene.sensor[picks != NONE]))
        return f"the best candidate fits {heard} of {live} sensors, which chance explains better; {cause}"
    return f"no place and time fits arrivals at {sensors_needed} sensors better than chance would; {cause}"
